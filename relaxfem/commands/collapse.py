"""One question on collapse, answered level by level, with all that it has found so far."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from threadpoolctl import threadpool_limits

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.bounds import local_failure, outcome, sides, slide, table_cuts
from relaxfem.bounds.levels import Levels, typical_stress
from relaxfem.bounds.outcome import Collapse
from relaxfem.bounds.seeping import FlowSeries
from relaxfem.case import Case
from relaxfem.commands import verify
from relaxfem.commands.bounding import Ending, subject
from relaxfem.errors import ConvergenceError, option
from relaxfem.materials.strength import MOST_FACTOR
from relaxfem.model.bounds_problem import BoundsProblem, pose
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.description import resolved_input
from relaxfem.model.water.flow import Flow
from relaxfem.proofs.mechanism import Mechanism
from relaxfem.results import proof_files, storage
from relaxfem.results.proof_files import MECHANISM, STANDING, STRESS
from relaxfem.results.recorder import versions
from relaxfem.timing import Timer

if TYPE_CHECKING:
    from relaxfem.flow.refinement import FlowRefinement

_MOST_FAILED_LEVELS = 3
_MOVED = 0.5  # of the aim: by how much the flow's last refinement may have moved the result
_MOST_FURTHER = 3  # levels for that, once the bracket has closed
_SLOW_LEVELS = 2  # in a row. One slow level is common, and tells nothing.
_FAR_APART = 3.0  # times the aim. Nearer bounds may still meet.
_WAVERS = (
    "Its table of cohesion rises and falls within single cells. A lower bound must take the least value "
    "there, so the bounds will approach each other slowly. For a quicker result, give a design line of a "
    "few rows."
)
_FLUID = 1e-5  # of the loads' stress. With less strength, a soil may get no lower bound.
_MOST_CELLS = {2: 40_000, 3: 12_000}  # by dimension


class Analysis:
    """A `bounding.Analysis`. Only rank 0 has `posed`, `input` and the `cell_loads` on the first ground."""

    kind = "collapse"

    def __init__(
        self, case: Case, stage: str | None, load: str | None, comm: parallel.Comm
    ) -> None:
        self.comm, self.timer = comm, Timer()
        self.poll: Callable[..., None] = lambda *_: None  # It may raise, to stop a long solve.
        self.cell_loads = cast(CellLoads, None)
        with self.timer("mesh"):
            self.question = parallel.from_root(comm, lambda: self._pose(case, stage, load))
        flow_refinement = self._settled_flow() if case.flows else None
        with self.timer("mesh"):
            self.dim, self.area, self.notes, self.warnings = parallel.from_root(comm, self._prepare)
        if flow_refinement:
            self.notes.append(flow_refinement.sentence)
            self.warnings += flow_refinement.warnings(self.question.case)
        self._written: tuple = ()  # what the fields in the folder came from
        self.moved: float | None = None  # the share of the result, by the flow's last refinement
        self.levels, self.idle = (
            Levels(
                own,
                self.dim,
                comm,
                self.timer,
                lambda *team: self.poll(*team),
                FlowSeries(flow_refinement) if flow_refinement else None,
            )
            for own in (self.question, replace(self.question, idle=True))
        )

    def _pose(self, case: Case, stage: str | None, load: str | None) -> BoundsProblem:
        self.posed = pose(case, stage, load)
        self.input = resolved_input(case, self.posed.problem)
        return self.posed.question

    def _settled_flow(self) -> "FlowRefinement":
        from relaxfem.flow.refinement import FlowRefinement  # It is slow to import.

        ground = parallel.from_root(self.comm, lambda: self.posed.ground)
        with self.timer("flow"), threadpool_limits(1):
            flow_refinement = FlowRefinement(
                self.question.seepage_problem(ground.dim), ground, self.comm
            ).settled()
        self.question, flow_refinement.poll = (
            replace(self.question, flow=flow_refinement.flow),
            lambda: self.poll(),
        )
        return flow_refinement

    def _prepare(self) -> tuple:
        question, (_, _, ground, notes, warnings) = self.question, self.posed
        ground, off = table_cuts.cut_along_tables(CellLoads(question, ground))
        self.cell_loads = CellLoads(question, ground)
        if off:
            notes = [
                *notes,
                f"The first mesh follows a simpler water table, at most {off:.2g} away. The result is for "
                "the table as it is given: what the mesh misses of it widens the bracket.",
            ]
        notes = notes + [f"Material {k + 1}: {_WAVERS}" for k in self.cell_loads.cohesion.rough]
        warnings = warnings + local_failure.edge_warning(self.cell_loads)
        return ground.dim, self.cell_loads.moving_area, notes, warnings

    def _plain_answer(self) -> Ending | None:
        """Where no solve is needed."""
        if not self.question.can_fail:
            return "no_collapse", "The body cannot collapse: all of it is elastic."
        if self.question.kind == "safety" and not self.cell_loads.load_stress:
            return "no_collapse", (
                "The body cannot collapse: it has no weight, traction or pressure in this stage. "
                "For the force that a displacement takes, use `relaxfem capacity`."
            )
        if not typical_stress(self.cell_loads):
            return "no_strength", (
                "The body has no strength: its soil has no cohesion, and no weight or surcharge presses "
                "it together. Unless it is confined, it carries nothing. Give it a cohesion or a "
                "unit_weight."
            )
        return None

    def _under_fixed_loads(self, aim: float, most_cells: int) -> Ending | None:
        """A capacity has a meaning only if the body stands without that load."""
        idle = self.idle
        loaded = parallel.from_root(self.comm, lambda: self.cell_loads.load_stress)
        if self.question.kind == "safety" or not loaded:
            return None
        for _ in idle.refine(self.cell_loads, aim, most_cells):
            lower, upper, estimate = map(idle.value, outcome.ROLES)
            if (lower or 0) > 1 or (estimate or 0) > 1 + min(idle.width, 0.2):
                # Its mesh has a safe stress, so a first lower bound exists.
                if lower and len(idle.rows) > 1:
                    self.cell_loads = idle.best["lower"].cell_loads
                return None
            if (upper or 1) < 1 or outcome.ending(idle, aim):
                break
            if self._failing(idle):
                break
        else:
            self._require_values(idle)
        if (estimate or 0) > 1:
            return None
        falls = min(upper or 1, 1 if estimate is None else estimate) < 1
        verb = "collapses" if falls else "may collapse"
        return "collapsed", f"The body {verb} under its fixed loads alone. {outcome.sentence(idle)}"

    def _held_by_pins(self, aim: float) -> Ending | None:
        """A lower bound cannot use a support without area, so more cells may not close the bracket."""
        levels = self.levels
        lower, upper = levels.value("lower"), levels.value("upper")
        if not levels.slow or lower is None or upper is None:
            return None
        if not parallel.from_root(self.comm, lambda: self.cell_loads.pins.any()):
            return None
        free = levels.without_pins(aim)
        if free is None or not upper - free > max(free - lower, aim * abs(free)):
            return None
        return "stalled", (
            "The bounds cannot meet, because a support without area, such as a point, holds the "
            "mechanism. The upper bound counts on it, and the lower bound is that of the body without "
            "it. For a prop, put a [[plate]] there, and a [[strut]] on that. Otherwise give that support "
            "facets, which also keeps them from turning, or put its force in its place as a traction."
        )

    def _locally_failing(self) -> Ending | None:
        """For bounds that are slow and far apart. Only a load's edge is a cause sure enough to stop for."""
        lower, uppers = self.levels.value("lower"), self.levels.series("upper")
        if self.question.kind == "safety" and lower is not None and uppers:
            # The first mesh is too coarse for a tiny failure, so its upper bound is the whole ground's.
            check = partial(
                local_failure.at_an_edge, self.cell_loads, lower, min(uppers[0], MOST_FACTOR)
            )
            if reason := parallel.from_root(self.comm, check):
                return "stalled", reason
        notes = parallel.from_root(self.comm, lambda: local_failure.slow_note(self.cell_loads))
        self.notes += [note for note in notes if note not in self.notes]
        return None

    def _hint(self) -> str:
        """A likely cause of failed solves."""
        stress = parallel.from_root(self.comm, lambda: self.cell_loads.load_stress)
        for k, kind in enumerate(self.question.strengths, 1):
            if not kind.friction_angle and kind.cohesion < _FLUID * stress:
                return (
                    f" Material {k} is so weak beside the loads that rounding could make it fail. Give "
                    f"it a cohesion of {_FLUID * stress:.1g} or more."
                )
        cohesions = [kind.cohesion for kind in self.question.strengths if kind.can_fail]
        if cohesions and min(cohesions) < _FLUID * max(cohesions) > stress:
            return (
                " The strengths differ so much that rounding may be the cause. Make the strongest soil "
                'weaker, or give it model = "elastic".'
            )
        return ""

    def _failing(self, levels: Levels) -> Ending | None:
        """If solves fail on mesh after mesh, the two bounds so far are the result."""
        recent = [row.values() for _, row in levels.rows[-_MOST_FAILED_LEVELS:]]
        if sum(any(a.value is None for a in row) for row in recent) < _MOST_FAILED_LEVELS:
            return None
        failed = f"a solve failed on each of the last {_MOST_FAILED_LEVELS} meshes.{self._hint()}"
        if not (levels.series("lower") and levels.series("upper")):
            raise ConvergenceError(failed)
        return "stalled", f"The bounds hold, but the bracket has not closed: {failed}"

    def _require_values(self, levels: Levels) -> None:
        if missing := " or the ".join(sorted(set(levels.roles) - set(levels.best))):
            raise ConvergenceError(f"no solve for the {missing} value converged.{self._hint()}")

    @property
    def line(self) -> str:
        return outcome.line(self.levels) if self.levels.rows else ""

    def solve(self, aim: float, most_cells: int | None, record: Callable[[], None]) -> Ending:
        levels, most_cells = self.levels, most_cells or _MOST_CELLS[self.dim]
        plain = parallel.from_root(self.comm, self._plain_answer)
        if end := plain or self._under_fixed_loads(aim, most_cells):
            return end
        end = self._refined(aim, most_cells, record)
        if levels.seeping and end[0] in ("cell_limit", "stalled"):
            self.moved = levels.moved_by_flow(aim)
        if (self.moved or 0.0) > _MOVED * aim:
            self.warnings.append(
                "The pore pressure has not settled: its last refinement moved the result by "
                f"{self.moved:.1%}. The true flow may move it as far again, so allow for that. `relaxfem "
                "seepage` shows how the flow changes with the mesh."
            )
        return end

    def _refined(self, aim: float, most_cells: int, record: Callable[[], None]) -> Ending:
        levels, further, slow, end = self.levels, 0, 0, None
        for _ in levels.refine(self.cell_loads, aim, most_cells):
            self.moved, slow = None, (slow + 1) * levels.slow
            record()
            end = outcome.ending(levels, aim) or self._held_by_pins(aim) or self._failing(levels)
            if not end and slow >= _SLOW_LEVELS and levels.width > _FAR_APART * aim:
                end = self._locally_failing()
            if end and end[0] == "done" and levels.seeping:
                self.moved, further = levels.moved_by_flow(aim), further + 1
                if (self.moved or 0.0) > _MOVED * aim and further <= _MOST_FURTHER:
                    continue
            if end:
                break
        if end:
            return end
        self._require_values(levels)
        what = "last three estimates agree" if "estimate" in levels.best else "bounds agree"
        return "cell_limit", (
            f"The limit of {most_cells:,} cells came before the {what} within {100 * aim:g}%. "
            f"The result stands as it is given. For a sharper one, raise {option('max_cells', '')}."
        )

    def _deciding(self, status: str) -> Levels:
        return self.idle if status == "collapsed" else self.levels

    @staticmethod
    def _flow(levels: Levels) -> Flow | None:
        """On rank 0: the one that their best values are for."""
        questions = (found.cell_loads.question for found in levels.best.values())
        return next(questions, levels.question).flow

    def mechanism(self, status: str) -> tuple[Mechanism, float] | None:
        """On rank 0: that of the best upper bound, or else of the last estimate, with its factor F."""
        best = self._deciding(status).best
        for found in (best.get("upper"), best.get("estimate")):
            if found and found.answer.value != math.inf:
                velocity = cast(Floats, found.answer.velocity)
                return Mechanism(
                    found.cell_loads, velocity, found.answer.motion
                ), found.answer.factor
        return None

    def _warnings(self, status: str) -> list[str]:
        answers = [answer for _, row in self.levels.rows for answer in row.values()]
        warnings, moving = list(self.warnings), self.mechanism(status)
        if failed := sum(answer.value is None for answer in answers):
            warnings.append(
                f"{failed} of {len(answers)} solves proved nothing, and are left out. The result rests on "
                "the others, and holds. It may be less sharp than you asked for."
            )
        if moving and status not in ("no_strength", "no_collapse", "collapsed"):
            warnings += sides.warning(moving[0].cell_loads, moving[0].velocity)
        return warnings

    def result(self, status: str, reason: str) -> Collapse:
        levels, warnings, verdict = self.levels, self._warnings(status), reason
        if status in ("cell_limit", "stalled"):
            verdict, warnings = "", [*warnings, reason]
        values, pressure = dict.fromkeys(outcome.ROLES), None
        if levels.rows and status != "no_collapse":
            verdict = f"{verdict} {outcome.sentence(levels, self.area)}".strip()
            values = outcome.best(levels)
            pressure = outcome.best(levels, self.area) if self.question.kind == "force" else None
        flow = self._flow(self._deciding(status))
        if flow and verdict:
            verdict = f"{verdict} {outcome.of_flow(flow, self.moved)}"
        of_flow = (
            {"cells": flow.cells, "discharge": flow.by_outlet, "moved": self.moved}
            if flow
            else None
        )
        moving = self.mechanism(status)
        notes = self.notes + (
            slide.note(moving[0].cell_loads, moving[0].velocity) if moving else []
        )
        told = outcome.rows(levels), status, verdict, notes, warnings, pressure, of_flow
        return Collapse(values["lower"], values["upper"], values["estimate"], *told)

    def _write_fields(self, path: Path, status: str) -> None:
        """Those that prove the bounds."""
        if moving := self.mechanism(status):
            with np.errstate(all="ignore"):
                proof_files.write_mechanism(path / MECHANISM, *moving)
        if flow := self._flow(self._deciding(status)):
            proof_files.write_flow(path / proof_files.FLOW, flow)
        if self.idle.best and (flow := self._flow(self.idle)):
            proof_files.write_flow(path / proof_files.STANDING_FLOW, flow)
        for name, levels in ((STRESS, self.levels), (STANDING, self.idle)):
            found = levels.best.get("lower")
            if found and found.answer.stress is not None:
                stress = proof_files.with_mean_zz(found.answer.stress)
                proof_files.write_stress(path / name, found.cell_loads, stress)
                if found.cell_loads.frame_loads and found.answer.forces:
                    proof_files.write_forces(
                        path / name, found.cell_loads.frame_loads.frame, found.answer.forces
                    )

    def _data(self, found: Collapse) -> dict[str, Any]:
        """The content of the JSON file."""
        question, idle = self.question, self.idle
        standing = idle.rows and (found.status == "collapsed" or (idle.value("lower") or 0) > 1)
        fixed_loads = outcome.best(idle) if standing else None
        if fixed_loads and idle.value("lower") == math.inf:
            fixed_loads["lower"] = MOST_FACTOR
        asked = {
            "stage": question.case.stages[question.stage].name,
            "load": None if question.load is None else question.sought.name,
            "fixed_loads": fixed_loads,
        }
        about = {"input": self.input, "seconds": dict(self.timer.seconds), "versions": versions()}
        return {"format": proof_files.COLLAPSE_FORMAT} | asdict(found) | asked | about

    def write(self, path: Path, found: Collapse) -> None:
        fields = len(self.levels.rows), len(self.idle.rows), found.status == "collapsed"
        if fields != self._written:
            self._write_fields(path, found.status)
            self._written = fields
        name = "safety.json" if self.question.load is None else "capacity.json"
        storage.write_json(path / name, self._data(found))

    def write_report(self, path: Path, found: Collapse) -> None:
        # Not at the top: the plotting libraries are slow to import.
        from relaxfem.commands.collapse_report import write_report

        stages, number = self.question.case.stages, self.question.stage
        stage = stages[number].name if len(stages) > 1 else None
        moving, flow = self.mechanism(found.status), self._flow(self._deciding(found.status))
        command = "safety" if self.question.load is None else "capacity"
        about = subject(command, path, self.posed, self.input)
        write_report(about, found, stage, self.cell_loads, moving, flow)

    def verified(self, path: Path, found: Collapse) -> verify.Verification:
        if "lower" not in self.levels.roles:  # Only plane strain has proofs.
            return verify.Verification(True, [], [])
        shared = parallel.from_root(
            self.comm, lambda: (self.posed._replace(problem=cast(Any, None)), self._data(found))
        )
        return verify.shared(self.comm, shared[0], path, shared[1])

    def withdraw(self) -> None:
        self.levels.best, self.levels.rows = {}, []
