"""A first load step of conic soil, on relaxfem's own strain operator and cones, solved by Clarabel.

The unknowns are the stresses: they minimise the complementary energy, in equilibrium and within
their cones. That programme has a diagonal quadratic term, and no unknown that it could do without.
"""

import clarabel
import numpy as np
from peer_clarabel import Answer, strain_matrix
from scipy import sparse

from relaxfem.stepping.simulation import Simulation


def solve(simulation: Simulation, support: str, tolerance: float, method: str) -> Answer:
    """The whole first stage of a plane case with one material. Only the solver is timed."""
    body, at = simulation.staging.begin(simulation.staging.start())
    (law,), free, size = body.materials, ~body.fixed, body.size
    strain, cones = strain_matrix(body.fe), law.cones(size)
    affine, weights = np.vstack([cone.affine for cone in cones]), body.weights / body.weights.mean()
    moved = simulation.staging.displacement(0, 1.0, at.origin)
    given = at.state.strain(body) + body.strain(moved)
    unit = law.cohesion  # of stress. Strains are in units of that over 2μ.
    modulus, count = 2 * law.shear_modulus, affine.shape[1] - 1

    def padded(values: np.ndarray) -> np.ndarray:
        return (weights[:, None] * np.pad(values, ((0, 0), (0, count - size)))).ravel()

    each = sparse.eye_array(len(weights))
    to_force = strain.T @ sparse.kron(sparse.diags_array(weights), sparse.eye_array(size, count))
    to_force = sparse.csr_array(to_force)
    matrix = sparse.vstack([to_force[free], sparse.kron(each, sparse.csr_array(-affine[:, 1:]))])
    force = simulation.staging.force(0, 1.0) / body.weights.mean() / unit
    offsets = np.concatenate([force[free], np.tile(affine[:, 0] / unit, len(weights))])
    sizes = [len(cone.affine) for cone in cones]
    kinds = [clarabel.SecondOrderConeT(n) if n > 1 else clarabel.NonnegativeConeT(1) for n in sizes]

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, method
    settings.tol_gap_rel = settings.tol_gap_abs = settings.tol_feas = tolerance
    found = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.diags_array(padded(modulus / body.moduli))),
        -padded(given * modulus / unit),
        sparse.csc_matrix(matrix),
        offsets,
        [clarabel.ZeroConeT(int(free.sum())), *kinds * len(weights)],
        settings,
    ).solve()
    if "Solved" not in str(found.status):
        raise RuntimeError(f"Clarabel ended with {found.status}")
    stress = unit * np.reshape(found.x, (-1, count))[:, :size]
    residual = body.force(stress) - simulation.staging.force(0, 1.0)
    energy = body.weights @ (stress**2 / body.moduli).sum(axis=1) / 2
    return Answer(
        found.solve_time,
        energy,
        simulation.staging.reactions(1.0, residual)[support][1],
        found.iterations,
    )
