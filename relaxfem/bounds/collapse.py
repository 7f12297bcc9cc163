"""How a factor of safety or a capacity is found, from the posed question to the `Collapse`.

On each mesh, `solving` finds a stress and a mechanism, and `proofs` turns them into bounds. `levels` keeps
the best, and refines where they disagree. This module decides when that ends, with the help of `diagnoses`,
and `outcome` puts the result into words.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from threadpoolctl import threadpool_limits

from relaxfem import parallel
from relaxfem.bounds import diagnoses, outcome, table_cuts
from relaxfem.bounds.diagnoses import Slide
from relaxfem.bounds.levels import CollapseLevels
from relaxfem.bounds.outcome import Collapse
from relaxfem.materials.strength import MOST_FACTOR
from relaxfem.model.bounds_problem import PosedProblem
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.numerics.levels import DONE, Ending
from relaxfem.timing import Timer

_MOVED = 0.5  # of the aim: by how much the flow's last refinement may have moved the result
_MOST_FURTHER = 3  # levels for that, once the bracket has closed
_CLEARLY_STANDS = 0.2  # An estimate of F that is so far above 1 needs no finer mesh.


class _Search(CollapseLevels):
    """Levels that end when the bracket has closed, or the answer is out of range."""

    @property
    def line(self) -> str:
        return outcome.line(self) if self.rows else ""

    def ending(self, aim: float) -> Ending | None:
        closed = DONE if outcome.width(self) <= aim else None
        return diagnoses.no_collapse(self) or diagnoses.no_strength(self) or closed

    def solve(
        self, aim: float, most_cells: int | None = None, record: Callable[[], None] = lambda: None
    ) -> Ending:
        ending = super().solve(aim, most_cells, record)
        if ending.status == "cell_limit":
            diagnoses.require_values(self)
        return ending


class FixedLoads(_Search):
    """The factor of safety without the sought load. It is refined only until it is above or below 1."""

    @property
    def stands(self) -> bool:
        """Whether that is proven, or clear from the estimate."""
        lower, estimate = self.value("lower") or 0, self.value("estimate") or 0
        return lower > 1 or estimate > 1 + min(self.width, _CLEARLY_STANDS)

    def ending(self, aim: float) -> Ending | None:
        if self.stands or (self.value("upper") or 1) < 1:
            return DONE
        return super().ending(aim) or diagnoses.failing_solves(self)


class CollapseAnalysis(_Search):
    """`safety` or `capacity`. For a capacity, `fixed_loads` first shows that the body stands without it."""

    def __init__(self, posed: PosedProblem, comm: parallel.Comm, timer: Timer) -> None:
        question, seepage = posed.question, None
        if question.case.flows:
            from relaxfem.flow.refinement import FlowRefinement  # It is slow to import.

            problem = question.seepage_problem(posed.ground.dim)
            seepage = FlowRefinement(question.case, problem, posed.ground, comm)
            with timer("flow"), threadpool_limits(1):
                seepage.settled()
            seepage.poll = lambda: self.poll()
            question = replace(question, flow=seepage.flow)
        with timer("mesh"):
            ground, off_table = parallel.from_root(
                comm, lambda: table_cuts.cut_along_tables(CellLoads(question, posed.ground))
            )
            super().__init__(CellLoads(question, ground), seepage, comm, timer)
            self.notes = posed.notes + diagnoses.table_notes(self.start, off_table)
            self.warnings = posed.warnings + diagnoses.bare_edge_warning(self.start)
        if seepage:
            self.notes.append(seepage.sentence)
            self.warnings += seepage.settled_warnings()
        self.fixed_loads: FixedLoads | None = None
        self.moved: float | None = None  # the share of the result, by the flow's last refinement
        self._area = self.start.moving_area
        self._closings = 0  # levels on which the bracket has closed
        self._waits_for_flow = False
        self._slide: Slide | None = None

    def solve(
        self, aim: float, most_cells: int | None = None, record: Callable[[], None] = lambda: None
    ) -> Ending:
        if ending := diagnoses.without_solving(self.start) or self._collapsed(aim, most_cells):
            return ending
        ending = super().solve(aim, most_cells, record)
        if self._waits_for_flow:  # There was no room to, but the bracket itself has closed.
            ending = DONE
        elif self.seepage and ending.warnings:
            self.moved = self.moved_by_flow(aim)
        if (self.moved or 0.0) > _MOVED * aim:
            self.warnings.append(
                "The pore pressure has not settled: its last refinement moved the result by "
                f"{self.moved:.1%}. The true flow may move it as far again, so allow for that. `relaxfem "
                "seepage` shows how the flow changes with the mesh."
            )
        if ending.status != "no_strength":
            self.warnings += diagnoses.earthquake_warning(self, self.fixed_loads, aim)
        return ending

    def _collapsed(self, aim: float, most_cells: int | None) -> Ending | None:
        """A capacity has a meaning only if the body stands without that load."""
        if self.question.kind == "safety" or not self.start.load_stress:
            return None
        start = CellLoads(replace(self.question, idle=True), self.start.ground)
        self.fixed_loads = fixed = FixedLoads(start, self.seepage, self.comm, self.timer)
        fixed.poll = self.poll
        fixed.solve(aim, most_cells)
        lower, upper, estimate = map(fixed.value, outcome.ROLES)
        if fixed.stands and lower and len(fixed.rows) > 1:
            # Its mesh has a safe stress, so a first lower bound exists there.
            self.start = CellLoads(self.question, fixed.best["lower"].cell_loads.ground)
        if fixed.stands or (estimate or 0) > 1:
            return None
        falls = (upper or 1) < 1 or (estimate is not None and estimate < 1)
        verb = "collapses" if falls else "may collapse"
        reason = f"The body {verb} under its fixed loads alone. {outcome.sentence(fixed)}"
        return Ending("collapsed", reason)

    def ending(self, aim: float) -> Ending | None:
        ending = (
            super().ending(aim)
            or diagnoses.held_by_pins(self, aim)
            or diagnoses.failing_solves(self)
        )
        if not ending and diagnoses.far_from_closing(self, aim):
            ending = diagnoses.failing_at_an_edge(self)
            if not ending:
                self.notes += [n for n in diagnoses.slow_note(self.start) if n not in self.notes]
        if ending == DONE and self.seepage:
            self.moved = self.moved_by_flow(aim)
            self._closings += 1
            unsettled = (self.moved or 0.0) > _MOVED * aim
            self._waits_for_flow = unsettled and self._closings <= _MOST_FURTHER
        return None if self._waits_for_flow else ending

    def solve_level(self, ground: SimplexMesh, aim: float) -> None:
        super().solve_level(ground, aim)
        self.moved = None
        self._waits_for_flow = False

    # What has been found.

    def deciding(self, status: str) -> CollapseLevels:
        """The levels whose mechanism and flow belong to a result of that status."""
        return self.fixed_loads if self.fixed_loads and status == "collapsed" else self

    def slide(self, status: str) -> Slide | None:
        """The mechanism of the best upper bound, or else of the last estimate."""
        best = self.deciding(status).best
        for placed in (best.get("upper"), best.get("estimate")):
            if placed and placed.answer.value != math.inf:
                if not (self._slide and self._slide.velocity is placed.answer.velocity):
                    self._slide = Slide(placed)
                return self._slide
        return None

    def fixed_loads_values(self, status: str) -> outcome.Values | None:
        """The factor of safety without the sought load, if it shows that the body stands or falls."""
        fixed = self.fixed_loads
        lower = fixed and fixed.value("lower")
        if not (fixed and fixed.rows and (status == "collapsed" or (lower or 0) > 1)):
            return None
        values = outcome.best(fixed)
        if lower == math.inf:
            values["lower"] = MOST_FACTOR
        return values

    def outcome(self, ending: Ending) -> Collapse:
        """What is known now."""
        status, sentences = ending.status, ending.sentences
        values, pressure = dict.fromkeys(outcome.ROLES), None
        if self.rows and status != "no_collapse":
            sentences.append(outcome.sentence(self, self._area))
            values = outcome.best(self)
            if self.question.kind == "force":
                pressure = outcome.best(self, self._area)
        flow_figures = None
        if flow := self.deciding(status).flow:
            flow_figures = {"cells": flow.cells, "discharge": flow.by_outlet, "moved": self.moved}
            if sentences:
                sentences.append(outcome.flow_sentence(flow, self.moved))
        slide = self.slide(status)
        warnings = self.warnings + diagnoses.failed_solves_warning(self)
        if slide and status not in ("no_strength", "no_collapse", "collapsed"):
            warnings += diagnoses.side_warning(slide)
        return Collapse(
            **values,
            levels=outcome.rows(self),
            status=status,
            verdict=" ".join(sentences),
            notes=self.notes + (slide.notes if slide else []),
            warnings=warnings + ending.warnings,
            mean_pressure=pressure,
            flow=flow_figures,
        )
