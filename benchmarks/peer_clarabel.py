"""The relaxed problem as a cone programme, on relaxfem's own strain operator, solved by Clarabel.

f_c is the convex hull of three phases, so it is the least sum of their perspective functions. It
rises with y₂, so one cone y₂ ≥ ‖dev y‖ leaves only scalars: the smallest such programme we know.
"""

from collections.abc import Sequence
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from relaxfem.stepping.displacements import Displacements
from relaxfem.stepping.simulation import Simulation

# At each point: the two failed fractions, each failed phase's fraction times its y₁ and its y₂, the
# intact phase's fraction times its y₂, and the three phases' energies.
LOCAL = ("l+", "l-", "a+", "a-", "d+", "d-", "d0", "t0", "t+", "t-")


class Answer(NamedTuple):
    seconds: float
    energy: float
    reaction: float
    iterations: int


def _rows(b: float, y_min: float, y_max: float, size: int) -> list[dict[str, float]]:
    """A point's cone entries. "1" is a constant, and y0, y1, ... are the scaled strain."""
    soft, root = np.sqrt(b / (b + 1)), np.sqrt(2)
    rows = [{"a+": 1, "l+": -y_max}, {"a-": -1, "l-": y_min}]
    rows += [{"d0": 1, "d+": 1, "d-": 1}, *({f"y{k}": 1} for k in range(1, size))]
    # 2 t l ≥ a² + d² is the cone (t + l, t − l, √2 a, √2 d).
    rows += [{"t0": 1, "1": sign, "l+": -sign, "l-": -sign} for sign in (1, -1)]
    rows += [{"y0": root, "a+": -root, "a-": -root}, {"d0": root}]
    for side in "+-":
        rows += [{f"t{side}": 1, f"l{side}": sign} for sign in (1, -1)]
        rows += [{f"a{side}": root}, {f"d{side}": root * soft}]
    return rows


def strain_matrix(fe: Displacements) -> sparse.csr_array:
    """B, with a row for each component at each point."""
    columns = np.broadcast_to(fe.dofs[:, None], fe.cells.operator.shape).ravel()
    starts = fe.dofs.shape[1] * np.arange(fe.weights.size * fe.size + 1)
    strain = sparse.csr_array((fe.cells.operator.ravel().copy(), columns.copy(), starts))
    strain.eliminate_zeros()
    return strain


def solve(simulation: Simulation, load_factor: float, tolerance: float, method: str) -> Answer:
    """One step of a plate case with one material, on one thread. Only the solver is timed."""
    fe, law = simulation.fe, simulation.case.regions[0].material
    p, points, size = law.parameters, fe.weights.size, fe.size
    fixed = simulation.loads.fixed(0)
    prescribed = simulation.loads.displacement(0, load_factor, fe.zeros())
    unit = np.abs(prescribed).max()  # of strain and displacement, so that the unknowns are near 1

    strain = strain_matrix(fe)
    rows = _rows(p.b, p.y_min / unit, p.y_max / unit, size)

    def table(names: Sequence[str]) -> np.ndarray:
        return np.array([[row.get(name, 0.0) for name in names] for row in rows], float)

    to_y = table([f"y{k}" for k in range(size)]) * [p.c * np.sqrt(3), *[1] * (size - 1)]
    each = sparse.eye_array(points)
    from_nodes = sparse.kron(each, sparse.csr_array(to_y), format="csc") @ strain
    local = sparse.kron(each, sparse.csr_array(table(LOCAL)), format="csc")
    matrix = sparse.csc_matrix(-sparse.hstack([from_nodes[:, ~fixed], local]))
    moved = from_nodes @ prescribed / unit
    weights = fe.weights.ravel() / fe.weights.mean()
    cost = np.concatenate(
        [np.zeros((~fixed).sum()), np.outer(weights, [n[0] == "t" for n in LOCAL]).ravel()]
    )
    second = [clarabel.SecondOrderConeT(n) for n in (size, 4, 4, 4)]
    cones = [clarabel.NonnegativeConeT(2), *second] * points

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, method
    settings.tol_gap_rel = settings.tol_gap_abs = settings.tol_feas = tolerance
    offsets = moved + np.tile(table(["1"])[:, 0], points)
    none = sparse.csc_matrix((len(cost), len(cost)))
    found = clarabel.DefaultSolver(none, cost, matrix, offsets, cones, settings).solve()
    if "Solved" not in str(found.status):
        raise RuntimeError(f"Clarabel ended with {found.status}")
    scale = law.two_mu * unit**2 * fe.weights.mean()
    # The reaction is the energy's derivative by the moved edge's displacement, which is −unit.
    return Answer(
        found.solve_time, scale * found.obj_val, scale * (moved @ found.z) / unit, found.iterations
    )
