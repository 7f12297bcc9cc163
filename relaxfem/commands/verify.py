"""`verify`: whether the fields that `safety`, `capacity` or `bracket` stored prove what they claim.

It solves nothing, and uses no element and no solver.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from relaxfem import errors, parallel
from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case
from relaxfem.errors import InputError
from relaxfem.materials import tensors
from relaxfem.materials.strength import MOST_FACTOR
from relaxfem.model import potential
from relaxfem.model.bounds_problem import BoundsProblem, PosedProblem, pose
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.water.flow import Flow
from relaxfem.proofs import Unproven, as_sizes, outline, written
from relaxfem.proofs.energy import DIGITS, Displacement, Stress
from relaxfem.proofs.mechanism import Mechanism
from relaxfem.proofs.stress_field import StressField
from relaxfem.results import proof_files, storage
from relaxfem.results.proof_files import (
    DISPLACEMENT,
    FLOW,
    MECHANISM,
    STANDING,
    STANDING_FLOW,
    STRESS,
)
from relaxfem.results.stored import FORMATS


class _EnergyFields:
    """What `bracket` stored. Each property raises `Unproven` if its file proves nothing."""

    def __init__(self, posed: PosedProblem, folder: Path) -> None:
        self.question, self.body, self.folder = posed.question, posed.ground, folder

    def _cell_loads(self, points: Floats, cells: Indices) -> CellLoads:
        return CellLoads(self.question, outline.as_ground(self.question, self.body, points, cells))

    @cached_property
    def displacement(self) -> Displacement:
        with proof_files.checking(self.folder / DISPLACEMENT) as path:
            points, cells, nodal = proof_files.read_motion(path, Displacement.noun)
            return Displacement(self._cell_loads(points, cells), nodal)

    @cached_property
    def stress(self) -> Stress:
        with proof_files.checking(self.folder / STRESS) as path:
            points, cells, stress, _ = proof_files.read_stress(path)
            return Stress(self._cell_loads(points, cells), tensors.from_matrix(stress, 4))

    @cached_property
    def upper(self) -> float:
        displacement = self.displacement
        with proof_files.checking(self.folder / DISPLACEMENT):
            return displacement.upper_bound(displacement.stored())

    @cached_property
    def lower(self) -> float:
        stress, displacement = self.stress, self.displacement
        with proof_files.checking(self.folder / STRESS):
            return stress.lower_bound(displacement)

    @property
    def stress_error(self) -> float:
        return self.stress.error(max(self.upper - self.lower, 0.0))

    def require(self, name: str, claimed: float) -> None:
        proved = getattr(self, name)
        if not (proved >= claimed if name == "lower" else proved <= claimed):
            raise Unproven(f"the fields prove only {written(proved, DIGITS)}")


def _energy_claims(
    posed: PosedProblem, folder: Path, stored: dict[str, Any]
) -> Iterator[tuple[str, Callable[[], None]]]:
    """Each claim in words, with the check that raises `Unproven` unless it holds."""
    fields = _EnergyFields(posed, folder)
    words = {
        "lower": "The lower bound",
        "upper": "The upper bound",
        "stress_error": "That the stress errs by at most a share of",
    }
    for name, text in words.items():
        if (value := stored.get(name)) is not None:
            yield f"{text} {value:.{DIGITS}g}", partial(fields.require, name, value)


_HUGE = 1e300  # A stored bound that is larger is damaged.
_FLOW_NOTE = (
    "The bounds are for the stored flow. It is checked against the case on its own mesh, which does not "
    "show how near it is to the true flow."
)


@dataclass(frozen=True)
class Verification:
    """Whether every stored claim is `proven`. `findings` has a sentence on each."""

    proven: bool
    findings: list[str]
    notes: list[str]

    @property
    def verdict(self) -> str:
        """All of that as text."""
        verb = "prove" if self.proven else "do not prove"
        lines = [f"  {line}" for line in self.findings] + [f"note: {note}" for note in self.notes]
        return "\n".join([f"The stored fields {verb} the stored result for this case.", *lines])

    def __bool__(self) -> bool:
        return self.proven

    def __repr__(self) -> str:
        return self.verdict


class _Claims:
    """Each method raises `Unproven` unless its claim holds."""

    def __init__(self, posed: PosedProblem, folder: Path) -> None:
        self.question, self.body, self.folder = posed.question, posed.ground, folder
        self.idle = replace(self.question, idle=True)
        self._flows: dict[str, Flow] = {}

    def _with_flow(self, question: BoundsProblem, name: str = FLOW) -> BoundsProblem:
        """The question with the stored flow, if the case's water flows."""
        if question.case.flows and name not in self._flows:
            with proof_files.checking(self.folder / name) as path:
                self._flows[name] = outline.checked_flow(
                    question, self.body, *proof_files.read_flow(path)
                )
        return replace(question, flow=self._flows.get(name))

    def _loaded(self, question: BoundsProblem) -> bool:
        return bool(CellLoads(self._with_flow(question), self.body).load_stress)

    def one_pore_pressure(self) -> None:
        """Both bounds have one mesh, since each takes the flow at its own vertices."""
        with proof_files.checking(self.folder / MECHANISM) as path:
            points, cells, _ = proof_files.read_motion(path, Mechanism.noun)
        with proof_files.checking(self.folder / STRESS) as path:
            others, their_cells, *_ = proof_files.read_stress(path)
            if not np.array_equal(points[cells], others[their_cells]):
                raise Unproven("its mesh is not that of the mechanism")

    def _on_stress[T](
        self, name: str, question: BoundsProblem, check: Callable[[StressField], T]
    ) -> T:
        question = self._with_flow(question, STANDING_FLOW if name == STANDING else FLOW)
        with proof_files.checking(self.folder / name) as path:
            points, cells, stress, pores = proof_files.read_stress(path)
            cell_loads = outline.cell_loads_on(question, self.body, points, cells)
            pores = cell_loads.pore_pressure if pores is None else pores
            in_plane = stress[..., :2, :2]
            apart = np.abs(stress - proof_files.with_mean_zz(in_plane))[..., 2, 2]
            if (apart > 1e-12 * np.abs(stress).max(axis=(2, 3))).any():
                raise Unproven("its stress out of the plane is not the mean of those in it")
            forces = proof_files.read_forces(path) if cell_loads.frame_loads else None
            return check(StressField(cell_loads, in_plane, pores, forces))

    def _upper_bound(self, question: BoundsProblem, factor: float) -> float:
        question = self._with_flow(question)
        with proof_files.checking(self.folder / MECHANISM) as path:
            points, cells, velocity = proof_files.read_motion(path, Mechanism.noun)
            cell_loads = outline.cell_loads_on(question, self.body, points, cells)
            frame_loads = cell_loads.frame_loads
            motion = proof_files.read_frame_motion(path, frame_loads.frame) if frame_loads else None
            return Mechanism(cell_loads, velocity, motion).upper_bound(factor)

    def _limit(self, upper: bool) -> float:
        if upper:
            return self._upper_bound(self.question, 1.0)
        return self._on_stress(STRESS, self.question, StressField.lower_bound)

    def _size(self, upper: bool, both: bool) -> float | None:
        """A bound on the size of a force rests on either field, or on `both` if its sign is open."""
        signed: list[float | None] = [None, None]
        lacks = []
        for side in (upper, not upper):
            try:
                signed[side] = self._limit(side)
            except Unproven as lack:
                lacks.append(lack)
        size = as_sizes(*signed)[upper]
        if lacks and (size is None or both):
            raise lacks[0]
        return size

    def bound(self, value: float, upper: bool, both: bool = False) -> None:
        """The value bounds the factor of safety, the multiplier, or the size of the force."""
        if self.question.kind == "safety" and upper:
            self._upper_bound(self.question, value)
        elif self.question.kind == "safety":
            self._on_stress(STRESS, self.question, lambda field: field.require_standing(value))
        else:
            force = self.question.kind == "force"
            proved = self._size(upper, both) if force else self._limit(upper)
            if proved is None:
                raise Unproven("the fields prove none")
            if not (proved <= value if upper else proved >= value):
                raise Unproven(f"the fields prove only {proved:.5g}")

    def stands_idle(self) -> None:
        """The body stands under the fixed loads alone."""
        if self._loaded(self.idle):
            self._on_stress(STANDING, self.idle, lambda field: field.require_standing(1.0))

    def falls_idle(self, factor: float) -> None:
        """The body collapses under the fixed loads alone, at this factor of safety."""
        self._upper_bound(self.idle, factor)

    def never_collapses(self) -> None:
        """It is elastic, unloaded or confined, or its factor of safety is out of range."""
        if not self.question.can_fail:
            return
        if self.question.kind != "safety":
            self._on_stress(STRESS, self.question, StressField.require_confined)
            self.stands_idle()
        elif self._loaded(self.question):
            self.bound(MOST_FACTOR, upper=False)


def _collapse_claims(
    claims: _Claims, stored: dict[str, Any]
) -> Iterator[tuple[str, Callable[[], None]]]:
    """A lower bound of zero claims nothing."""
    lower, upper, idle = stored["lower"], stored["upper"], stored.get("fixed_loads") or {}
    if stored["status"] == "no_collapse":
        yield "That it does not collapse", claims.never_collapses
    if lower:
        yield f"The lower bound {written(lower)}", lambda: claims.bound(lower, upper=False)
    if upper is not None:
        text = f"The upper bound {written(upper)}"
        yield text, lambda: claims.bound(upper, upper=True, both=lower == 0)
    if lower and upper is not None and claims.question.case.flows:
        yield "That both are for one pore pressure", claims.one_pore_pressure
    if stored["status"] == "collapsed" and idle.get("upper"):
        text = f"That F is at most {written(idle['upper'])} under the fixed loads"
        yield text, lambda: claims.falls_idle(idle["upper"])
    elif (idle.get("lower") or 0) > 0 and stored["status"] != "collapsed":
        yield "That it stands under the fixed loads", claims.stands_idle


def checked(
    posed: PosedProblem, folder: Path, stored: dict[str, Any], share: slice = slice(None)
) -> Verification:
    """Check each claim of a result, or a `share` of them, as it is stored in its JSON file."""
    findings, proven = [], True
    if posed.question.displaced:
        listed = _energy_claims(posed, folder, stored)
    else:
        listed = _collapse_claims(_Claims(posed, folder), stored)
    for claim, check in list(listed)[share]:
        try:
            check()
            findings.append(f"{claim} is proven.")
        except Unproven as lack:
            findings.append(f"{claim} is not proven: {lack}.")
            proven = False
    notes = [*posed.notes, _FLOW_NOTE] if posed.question.case.flows else posed.notes
    return Verification(proven, findings, notes)


def shared(
    comm: parallel.Comm, posed: PosedProblem, folder: Path, stored: dict[str, Any]
) -> Verification:
    """Share the claims of `checked` between two ranks. All ranks must call it."""
    # Rank 0 wrote it. The others may name a temporary folder of their own.
    folder = comm.bcast(folder)
    parts = parallel.on_two(comm, lambda k, n: checked(posed, folder, stored, slice(k, None, n)))
    parts = comm.bcast(parts)
    findings = [text for part in parts for text in part.findings]
    return Verification(all(parts), findings, parts[0].notes)


def _are_bounds(table: object, of_a_factor: bool) -> bool:
    """Whether it has a `lower` and an `upper` that are numbers or null. A factor is not negative."""
    if not isinstance(table, dict):
        return False
    least = 0.0 if of_a_factor else -_HUGE
    values = (table.get(key, "") for key in ("lower", "upper"))
    sound = all(v is None or (isinstance(v, int | float) and least <= v < _HUGE) for v in values)
    return sound and not (of_a_factor and table["upper"] == 0)


def _stored(folder: Path) -> tuple[bool, dict[str, Any]]:
    """Whether it is the result of `bracket`, and its JSON file."""
    paths = [folder / name for name in ("safety.json", "capacity.json", "bracket.json")]
    paths = [path for path in paths if path.exists()]
    if len(paths) != 1:
        raise InputError(f"{folder} must hold the result of one `safety`, `capacity` or `bracket`.")
    kind = paths[0].stem
    stored = storage.read_json(paths[0], FORMATS[kind])
    idle = stored.get("fixed_loads") or {}
    sound = isinstance(stored.get("load"), str if kind == "capacity" else type(None))
    sound &= all(isinstance(stored.get(key), str) for key in ("status", "stage"))
    sound &= isinstance(stored.get("stress_error"), int | float | None)
    sound &= _are_bounds(stored, kind == "safety") and (not idle or _are_bounds(idle, True))
    if not sound:
        raise InputError(f"{paths[0]} is damaged, or relaxfem did not write it.")
    return kind == "bracket", stored


def _verified(case: Case, folder: Path) -> Verification:
    of_energy, stored = _stored(folder)
    for key, items in (("stage", case.stages), ("load", case.loads)):
        names = [errors.folded(item.name) for item in items]
        if stored.get(key) and errors.folded(stored[key]) not in names:
            finding = f"The result is for the {key} '{stored[key]}', which the case lacks."
            return Verification(False, [finding], [])
    stage = stored["stage"]
    posed = potential.pose(case, stage) if of_energy else pose(case, stage, stored.get("load"))
    if (analysis := posed.problem.layout.analysis) != "plane_strain":
        raise InputError(f"`verify` is for plane strain, and this case's analysis is '{analysis}'.")
    verification = checked(posed, folder, stored)
    if not verification.findings:
        raise InputError(f"{folder} holds no bound to check. Its status is '{stored['status']}'.")
    return verification


def verify(case: Case, folder: str | Path, *, comm: parallel.Comm = MPI.COMM_WORLD) -> Verification:
    """Check the result of `safety`, `capacity` or `bracket` in `folder` against a case, in plane strain.

    The answer is true if the stored fields prove the stored bounds. Call it on every rank of `comm`.
    """
    return parallel.from_root(comm, lambda: _verified(case, Path(folder)))
