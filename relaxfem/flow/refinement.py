"""The flow on ever finer meshes, until it no longer changes."""

import math
from dataclasses import replace
from functools import partial
from typing import Self, cast

import numpy as np

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.case import Case
from relaxfem.flow import findings, meshes, newton, outcome
from relaxfem.flow.outcome import Seepage
from relaxfem.model import polygon, simplex_mesh
from relaxfem.model.actions import Actions
from relaxfem.model.problem import Layout, Problem
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.model.water.aquifer import Aquifer, SeepageProblem
from relaxfem.model.water.flow import Flow
from relaxfem.numerics.levels import DONE, Ending, Levels
from relaxfem.timing import Timer

WIDTH = {2: 0.005, 3: 0.01}  # by dimension: the usual aim
_MOST_CELLS = {2: 200_000, 3: 400_000}

_SPAN = 3.0
"""The levels that must agree span this factor in their cells. In a plane an error falls as one over the
cells, so the last is then off by half their spread. In 3D it is off by about all of it."""
_LEAST_SPLIT = 0.12  # of the cells


class FlowRefinement(Levels):
    """`levels` has the flow on each mesh so far, from the `ground` as it is given."""

    goal = "the flow settled"

    def __init__(
        self,
        case: Case,
        problem: SeepageProblem,
        ground: SimplexMesh,
        comm: parallel.Comm,
        timer: Timer | None = None,
    ) -> None:
        super().__init__(comm, timer or Timer())
        self.case, self.problem, self.ground = case, problem, ground
        self.default_cells = _MOST_CELLS[ground.dim]
        self.levels: list[Flow] = []
        self._samples: list[Floats] = []  # of each level's pressure head, on the first mesh

    @property
    def flow(self) -> Flow:
        """The latest."""
        return self.levels[-1]

    def solve_level(self, ground: SimplexMesh, aim: float = 0.0) -> None:
        with self.timer("flow"):
            aquifer, depths = Aquifer(self.problem, ground), None
            if self.levels:
                cell = np.unique(aquifer.nodes, return_index=True)[1] // (ground.dim + 1)
                depths = self.flow.field.at(aquifer.points, ground.corners[cell].mean(axis=1))
            self.levels.append(newton.solve(aquifer, self.comm, depths, self.poll))
            centres = self.levels[0].aquifer.ground.corners.mean(axis=1)
            self._samples.append(np.maximum(self.flow.field.at(centres, centres), 0.0))

    @property
    def _coarser(self) -> int | None:
        """The number of the level that the latest is compared back to, if there is one yet."""
        cells = np.array([level.cells for level in self.levels])
        far = np.flatnonzero(_SPAN * cells[:-2] <= cells[-1])
        return int(far[-1]) if len(far) else None

    @property
    def coarser_flow(self) -> Flow:
        """That level's, or else the first."""
        return self.levels[self._coarser or 0]

    @property
    def spread(self) -> float:
        """The most that a discharge has changed since then, over all that flows.

        Or the mean change of the pressure head, over the fall of the head, if that is more.
        """
        flow = self.flow
        if flow.still:
            return 0.0
        if (first := self._coarser) is None:
            return math.inf
        discharges = np.ptp([level.discharges for level in self.levels[first:]], axis=0).max()
        volumes = self.levels[0].aquifer.volumes
        heads = np.average(np.ptp(self._samples[first:], axis=0), weights=volumes)
        return float(max(discharges / flow.throughput, heads / flow.fall))

    @property
    def line(self) -> str:
        if not self.levels:
            return ""
        flow = self.flow
        text = f"{flow.cells:>8,} cells:  discharge {flow.throughput:<#11.5g}"
        text += f" solves {flow.solves:<3}"
        return f"{text} spread {self.spread:.2%}" if self.spread < 10 else text.rstrip()

    def withdraw(self) -> None:
        self.levels, self._samples = [], []

    def first_mesh(self) -> SimplexMesh:
        return parallel.from_root(self.comm, partial(meshes.first, self.ground, self.problem))

    def ending(self, aim: float) -> Ending | None:
        return DONE if self.spread <= aim else None

    def finer_mesh(self, aim: float, most_cells: int) -> SimplexMesh | None:
        split = partial(meshes.finer, self.flow.aquifer.ground, self.problem)
        errors = meshes.error_indicators(self.flow)
        return simplex_mesh.refined_by_error(split, errors, most_cells, _LEAST_SPLIT)

    def outcome(self, ending: Ending) -> Seepage:
        """What is known now. A flow that is still being refined has only its discharges."""
        seepage = Seepage(ending.status, ending.reason, self.notes, self.warnings)
        if not self.levels:
            return seepage
        flow, levels = self.flow, self.levels
        balance = 0.0 if flow.still else float(np.abs(flow.discharges.sum()) / flow.throughput)
        rows = [{"cells": f.cells, "solves": f.solves, "discharge": f.by_outlet} for f in levels]
        seepage = replace(seepage, discharge=flow.by_outlet, balance=balance, levels=rows)
        if ending.status == "running":
            return seepage
        return outcome.with_findings(seepage, ending, self.case, flow, self.coarser_flow)

    # Under a run or a collapse analysis.

    def settled(self, most_cells: int | None = None) -> Self:
        """At the usual aim. By default, a fine mesh to start from gets the room to show that."""
        room = max(self.default_cells, int(2 * _SPAN * len(self.ground.cells)))
        self.solve(WIDTH[self.ground.dim], most_cells or room)
        return self

    @property
    def sentence(self) -> str:
        """The discharges, in words."""
        return outcome.discharge_sentence(self.flow)

    def settled_warnings(self) -> list[str]:
        """For a flow that is `settled` as far as it will go."""
        case, flow = self.case, self.flow
        warnings = parallel.from_root(
            self.comm, lambda: list(findings.warnings(case, flow, findings.uplift(case, flow)))
        )
        if self.spread > WIDTH[self.ground.dim]:
            warnings.append(
                f"The flow has not settled on {flow.cells:,} cells: its last refinement changed it by "
                f"{self.spread:.1%}. The pore pressures are that uncertain. `relaxfem seepage` shows how "
                "the flow changes with the mesh."
            )
        return warnings

    def follow(self, points: Floats) -> Flow:
        """Refine once more where the vertices of another mesh lie closer than the flow's."""
        flow = self.flow
        crowded = meshes.crowded(flow, points)
        if crowded.any() and not flow.still:
            self.solve_level(meshes.finer(flow.aquifer.ground, self.problem, crowded))
        return self.flow


def with_flows(
    case: Case,
    problem: Problem | None,
    layout: Layout,
    comm: parallel.Comm,
    most_cells: int | None = None,
) -> Layout:
    """A run's layout, with the flow of each stage. Only rank 0 has the `problem`.

    A stage that changes nothing for the water keeps the flow before it.
    """
    flows: list[Flow | None] = []
    notes, warnings = list(layout.notes), list(layout.warnings)
    axisymmetric = layout.analysis == "axisymmetric"
    for stage, phase in enumerate(layout.phases, -1):
        seepage_problem = SeepageProblem.at_stage(case, stage, layout.dim, axisymmetric)
        before = flows[-1] if flows else None
        same_cells = np.array_equal(phase.present, layout.phases[stage].present)
        if stage < 0 and not Actions(case, 0, None).weight_shares.any():
            flows.append(None)  # The water comes on with the weight.
        elif before and same_cells and seepage_problem == before.aquifer.problem:
            flows.append(before)
        else:
            at_stage = partial(polygon.at_stage, case, cast(Problem, problem), stage)
            ground = parallel.from_root(comm, at_stage)[0]
            seepage = FlowRefinement(case, seepage_problem, ground, comm).settled(most_cells)
            flows.append(seepage.flow)
            when = "At the start" if stage < 0 else f"Stage '{case.stages[stage].name}'"
            notes.append(f"{when}: {seepage.sentence}")
            warnings += [f"{when}: {text}" for text in seepage.settled_warnings()]
    return replace(layout, flows=tuple(flows), notes=tuple(notes), warnings=tuple(warnings))
