"""The solves on one mesh, each until its field passes its check."""

import contextlib
import math
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple, cast

import numpy as np
from mpi4py import MPI

from relaxfem import parallel
from relaxfem.analyses.collapse import checks, elements
from relaxfem.analyses.collapse.checks import LEAST_FACTOR, MOST_FACTOR
from relaxfem.analyses.collapse.ground import Ground
from relaxfem.analyses.collapse.question import Conditions, Question
from relaxfem.analyses.collapse.solver import Search
from relaxfem.arrays import Floats
from relaxfem.elements.domain import Domain
from relaxfem.materials.cones import lanes
from relaxfem.meshing.places import Ruler
from relaxfem.model.problem import Layout, Problem
from relaxfem.solvers.structure import Structure
from relaxfem.solvers.system import Failure
from relaxfem.timing import Timer

_ITERATIONS = 150
_RIDGE = 1e-14  # Some equations of equilibrium repeat others, as at a free corner.
_STRICT_FROM = 30  # times the gap to reach. Until then, stragglers may take shorter steps.
_UNBOUNDED = 1e7  # times the typical stress


class Answer(NamedTuple):
    """One solve. `value` is None if it failed, and infinite if nothing collapses.

    The fields have a row for each cell of the ground, and only rank 0 has them.
    """

    value: float | None
    factorisations: int
    factor: float = 1.0  # the F that the solver had reached
    stress: Floats | None = None
    velocity: Floats | None = None
    slack: Floats | None = None
    dual: Floats | None = None


def typical_stress(question: Question, ground: Ground, conditions: Conditions) -> float:
    """The largest of the cohesions, the fixed tractions, and the weight of half the height."""
    weight = (
        np.average(np.abs(ground.force), axis=0, weights=ground.volumes)
        @ np.ptp(ground.points, axis=0)
        / 2
    )
    cohesions = [kind.cohesion for kind in question.strengths]
    return float(max(weight, np.abs(conditions.traction).max(), *cohesions))


class Level:
    """A ground, spread over the ranks. Only rank 0 has `ground` and `conditions`."""

    def __init__(
        self,
        question: Question,
        ground: Ground | None,
        comm: parallel.Comm,
        timer: Timer,
        poll: Callable[[], None],
    ) -> None:
        self.question, self.comm, self.timer, self.poll = question, comm, timer, poll
        self.ground = cast(Ground, ground)
        self.conditions = cast(
            Conditions, parallel.on_root(comm, lambda: question.conditions(self.ground))
        )
        self.scale = parallel.from_root(
            comm, lambda: typical_stress(question, self.ground, self.conditions)
        )
        self.domain = Domain(comm, parallel.on_root(comm, self._problem), len(question.strengths))
        solid = self.domain.layout.dim == 3
        self.roles = (
            ("estimate",) if question.axisymmetric else ("upper", "estimate" if solid else "lower")
        )

    def _problem(self) -> Problem:
        mesh = self.ground.mesh
        analysis = (
            "3d"
            if mesh.dim == 3
            else "axisymmetric"
            if self.question.axisymmetric
            else "plane_strain"
        )
        layout = Layout(
            mesh.cell_type,
            1,
            len(mesh.cells),
            analysis,
            False,
            (),
            (),
            None,
            Ruler.of(mesh),
            (),
            (),
        )
        return Problem(mesh, self.ground.region, layout)

    def _fields(self, search: Search) -> Answer:
        fe, widest = search.fe, max(len(part.unit) for part in search.parts)
        rows = [
            search.stress.reshape(*fe.weights.shape, fe.size),
            search.velocity[fe.dofs].reshape(*fe.nodes.shape, fe.dim),
        ]
        for values in (
            [p.true_slack(p.unknowns) for p in search.parts],
            [p.dual for p in search.parts],
        ):
            parts = [lanes.gather(v, p.points) for v, p in zip(values, search.parts, strict=True)]
            padded = np.vstack([np.pad(v, ((0, 0), (0, widest - v.shape[1]))) for v in parts])
            rows.append(padded.reshape(*fe.weights.shape, widest))
        return Answer(
            None, search.factorisations, search.factor, *(elements.whole(fe, part) for part in rows)
        )

    def _checked(self, search: Search, role: str) -> Answer:
        """The iterate's fields, with the value that they prove if they prove one."""
        found, own = self._fields(search), search.value

        def check() -> float | None:
            stress, velocity = cast(Floats, found.stress), cast(Floats, found.velocity)
            if role == "lower":
                tensors = np.tensordot(stress, elements.PLANE_BASIS, axes=1)
                return checks.lower_bound(
                    self.question, self.ground, self.conditions, tensors, search.border
                )
            size = 2 * np.linalg.norm(stress, axis=2).max(axis=1) + self.scale
            balance = checks.balance(
                self.question, self.ground, self.conditions, velocity, search.factor, size
            )
            return checks.upper_bound(self.question, balance, search.factor)

        value = own if role == "estimate" else parallel.from_root(self.comm, check)
        if value is None and role == "lower":  # Rounding upsets equilibrium less in softer steps.
            search.softness = min(4 * search.softness, 0.1)
        return found._replace(value=value)

    def _limit_load(self, search: Search, role: str, accuracy: float) -> Answer | None:
        value = search.value
        if (
            self.comm.allreduce(np.abs(search.stress).max(initial=0.0), MPI.MAX)
            > _UNBOUNDED * self.scale
            and value > 0
        ):
            return self._fields(search)._replace(value=math.inf)
        search.lenient &= search.gap > _STRICT_FROM * accuracy * abs(value)
        if search.gap > accuracy * abs(value) or search.remaining > accuracy:
            return None
        found = self._checked(search, role)
        return None if found.value is None else found

    def _out_of_range(self, search: Search, role: str, above: bool) -> Answer | None:
        """That F is out of range needs a proof only from the bound on that side."""
        if role != ("lower" if above else "upper"):
            return self._fields(search)._replace(value=math.inf if above else 0.0)
        found = self._checked(search, role)
        return None if found.value is None or (above and found.value < math.inf) else found

    def _safety(self, search: Search, role: str, accuracy: float) -> Answer | None:
        """Move Δ into k when it is known well enough. A bound ends a little to its own side of the answer."""
        k = 1 / search.factor
        wanted = {"lower": -0.5, "upper": 0.5, "estimate": 0.0}[role] * accuracy * k
        off = search.border - search.gap / 2 - wanted
        near = (0.25 if role == "upper" else 0.75) * accuracy * k
        search.lenient &= search.gap > _STRICT_FROM * accuracy * k
        if search.remaining > 0.1 or search.gap > max(abs(search.border), 0.02 * k):
            return None
        if max(search.gap, abs(off)) <= accuracy * k:
            found = self._checked(search, role)
            settled = search.remaining < 1e-12
            if found.value is not None and (
                settled or found.value > search.value * (1 - 2 * accuracy)
            ):
                return found
            # Without cohesion, a field that needs any Δ > 0 proves nothing where the stress is near zero.
            near = 0.0 if found.value is None and search.border > 0 else near
        if abs(off) <= max(search.gap / 2, near):
            return None
        if (search.factor >= MOST_FACTOR and off < 0) or (
            search.factor <= LEAST_FACTOR and off > 0
        ):
            return self._out_of_range(search, role, off < 0)
        if off > 4 * search.gap:
            off /= float(np.clip(search.leverage, 0.01, 1.0))
        factor = float(np.clip(1 / np.clip(k + off, 0.4 * k, 2.5 * k), LEAST_FACTOR, MOST_FACTOR))
        # N is renewed under Δ. If Δ is large, that puts the iterate far outside its cones.
        distant = off < -0.6 * k or (search.careful and off > 0.3 * k)
        (search.restart if distant else search.refreeze)(factor)
        return None

    def solve(self, role: str, accuracy: float, factor: float) -> Answer:
        """A lower bound, an upper bound or an estimate, within a relative `accuracy` of this mesh's best."""
        solid = role == "estimate" and self.domain.layout.dim == 3
        averaged = [solid and kind.frictionless for kind in self.question.strengths]
        with self.timer("setup"):
            fe = (
                elements.Equilibrium(self.domain)
                if role == "lower"
                else elements.Velocities(self.domain, role == "upper", averaged)
            )
            loads = elements.nodal(
                fe, parallel.on_root(self.comm, lambda: fe.cell_loads(self.ground, self.conditions))
            )
            structure = Structure(
                fe,
                self.question.case.solver.petsc_options,
                self.timer,
                definite=True,
                ridge=_RIDGE * (role == "lower"),
            )
            structure.fixed = loads.held
        decide, spent = self._safety if self.question.kind == "safety" else self._limit_load, 0
        try:
            for careful in (False, True):
                structure.exact = careful
                search = Search(structure, loads, self.question, self.scale, factor, careful)
                if role == "upper":  # What the softness adds to a velocity breaks its flow rule.
                    search.softness *= 1e-4 if careful or fe.dim == 3 else 1e-2
                with contextlib.suppress(Failure), self.timer("points"), np.errstate(all="ignore"):
                    for _ in islice(search.iterate(accuracy), _ITERATIONS):
                        self.poll()
                        if found := decide(search, role, accuracy):
                            return found._replace(factorisations=spent + search.factorisations)
                spent, factor = (
                    spent + search.factorisations,
                    2 * factor if self.question.kind == "safety" else factor,
                )
            return Answer(None, spent)
        finally:
            structure.linear.close()
