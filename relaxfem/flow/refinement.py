"""The flow on ever finer meshes, until it no longer changes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Self, cast

import numpy as np

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.case import Case
from relaxfem.case.water import BARE
from relaxfem.flow import findings, meshes, newton
from relaxfem.model import polygon, simplex_mesh
from relaxfem.model.actions import Actions
from relaxfem.model.problem import Layout, Problem
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.model.water.aquifer import Aquifer, SeepageProblem
from relaxfem.model.water.flow import Flow

WIDTH = {2: 0.005, 3: 0.01}  # by dimension: the usual aim
MOST_CELLS = {2: 200_000, 3: 400_000}

_SPAN = 3.0
"""The levels that must agree span this factor in their cells. In a plane an error falls as one over the
cells, so the last is then off by half their spread. In 3D it is off by about all of it."""
_LEAST_SPLIT = 0.12  # of the cells


class FlowRefinement:
    """`levels` has the flow on each mesh so far. Every rank has all of them, and must make every call."""

    def __init__(self, problem: SeepageProblem, ground: SimplexMesh, comm: parallel.Comm) -> None:
        self.problem, self.ground, self.comm = problem, ground, comm
        self.poll: Callable[[], None] = lambda: None  # It may raise, to stop a long solve.
        self.levels: list[Flow] = []
        self._samples: list[Floats] = []  # of each level's pressure head, on the first mesh

    @property
    def flow(self) -> Flow:
        """The latest."""
        return self.levels[-1]

    def _solve(self, ground: SimplexMesh) -> None:
        aquifer, depths = Aquifer(self.problem, ground), None
        if self.levels:
            cell = np.unique(aquifer.nodes, return_index=True)[1] // (ground.dim + 1)
            depths = self.flow.field.at(aquifer.points, ground.corners[cell].mean(axis=1))
        self.levels.append(newton.solve(aquifer, self.comm, depths, self.poll))
        centres = self.levels[0].aquifer.ground.corners.mean(axis=1)
        self._samples.append(np.maximum(self.flow.field.at(centres, centres), 0.0))

    @property
    def coarser(self) -> int | None:
        """The number of the level that the latest is compared back to, if there is one yet."""
        cells = np.array([level.cells for level in self.levels])
        far = np.flatnonzero(_SPAN * cells[:-2] <= cells[-1])
        return int(far[-1]) if len(far) else None

    @property
    def spread(self) -> float:
        """The most that a discharge has changed since then, over all that flows.

        Or the mean change of the pressure head, over the fall of the head, if that is more.
        """
        flow = self.flow
        if flow.still:
            return 0.0
        if (first := self.coarser) is None:
            return math.inf
        discharges = np.ptp([level.discharges for level in self.levels[first:]], axis=0).max()
        volumes = self.levels[0].aquifer.volumes
        heads = np.average(np.ptp(self._samples[first:], axis=0), weights=volumes)
        return float(max(discharges / flow.throughput, heads / flow.fall))

    @property
    def sentence(self) -> str:
        """The discharges."""
        flow = self.flow
        if flow.still:
            return "The water is at rest."
        parts = [
            f"{abs(q):.4g} {'in' if q > 0 else 'out'} through {'bare faces' if name == BARE else repr(name)}"
            for name, q in flow.by_outlet.items()
            if q
        ]
        per = "the whole ring" if self.problem.axisymmetric else "each unit of length"
        per = "the part that is modelled" if self.ground.dim == 3 else per
        return (
            f"The discharge is {flow.throughput:.4g} for {per}: {', '.join(parts)}. It is a volume in the "
            "permeability's unit of time."
        )

    def warnings(self, case: Case) -> list[str]:
        """For a flow that is `settled` as far as it will go."""

        def found() -> list[str]:
            return list(findings.warnings(case, self.flow, findings.uplift(case, self.flow)))

        unsettled = (
            f"The flow has not settled on {self.flow.cells:,} cells: its last refinement changed it by "
            f"{self.spread:.1%}. The pore pressures are that uncertain. `relaxfem seepage` shows how the "
            "flow changes with the mesh."
        )
        return parallel.from_root(self.comm, found) + [unsettled] * (
            self.spread > WIDTH[self.ground.dim]
        )

    def refine(self, aim: float, most_cells: int) -> Iterator[None]:
        """Stop after each level. It ends at the aim, or at the cell limit."""
        ground: SimplexMesh | None = meshes.first(self.ground, self.problem)
        while ground:
            self._solve(ground)
            yield
            if self.spread <= aim:
                return
            split = partial(meshes.finer, ground, self.problem)
            ground = simplex_mesh.refined_by_error(
                split, meshes.error_indicators(self.flow), most_cells, _LEAST_SPLIT
            )

    def settled(self) -> Self:
        """At the usual aim. A fine mesh to start from gets the room to show that."""
        dim = self.ground.dim
        most_cells = max(MOST_CELLS[dim], int(2 * _SPAN * len(self.ground.cells)))
        for _ in self.refine(WIDTH[dim], most_cells):
            pass
        return self

    def follow(self, points: Floats) -> Flow:
        """Refine once more where the vertices of another mesh lie closer than the flow's."""
        flow = self.flow
        crowded = meshes.crowded(flow, points)
        if crowded.any() and not flow.still:
            self._solve(meshes.finer(flow.aquifer.ground, self.problem, crowded))
        return self.flow


# The flow of each stage of a run.


def with_flows(case: Case, problem: Problem | None, layout: Layout, comm: parallel.Comm) -> Layout:
    """A stage that changes nothing for the water keeps the flow before it. Only rank 0 has the `problem`."""
    flows: list[Flow | None] = []
    notes, warnings = list(layout.notes), list(layout.warnings)
    for stage, phase in enumerate(layout.phases, -1):
        seepage_problem = SeepageProblem.at_stage(
            case, stage, layout.dim, layout.analysis == "axisymmetric"
        )
        before = flows[-1] if flows else None
        if stage < 0 and not Actions(case, 0, None).weight_shares.any():
            flows.append(None)  # The water comes on with the weight.
        elif (
            before
            and seepage_problem == before.aquifer.problem
            and np.array_equal(phase.present, layout.phases[stage].present)
        ):
            flows.append(before)
        else:
            ground = parallel.from_root(
                comm, partial(polygon.at_stage, case, cast(Problem, problem), stage)
            )[0]
            flow_refinement = FlowRefinement(seepage_problem, ground, comm).settled()
            flows.append(flow_refinement.flow)
            when = "At the start" if stage < 0 else f"Stage '{case.stages[stage].name}'"
            notes.append(f"{when}: {flow_refinement.sentence}")
            warnings += [f"{when}: {text}" for text in flow_refinement.warnings(case)]
    return replace(layout, flows=tuple(flows), notes=tuple(notes), warnings=tuple(warnings))
