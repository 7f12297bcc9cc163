"""What a stored bracket claims, checked against a case for `verify`. Its laminates claim nothing."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from relaxfem.arrays import Floats, Indices
from relaxfem.materials import tensors
from relaxfem.model.conditions import Conditions
from relaxfem.model.question import PosedQuestion
from relaxfem.proofs import Unproven, outline, written
from relaxfem.proofs.energy import DIGITS, Displacement, Stress
from relaxfem.results import proof_files
from relaxfem.results.proof_files import DISPLACEMENT, STRESS


class _Fields:
    """Each property raises `Unproven` if its file proves nothing."""

    def __init__(self, posed: PosedQuestion, folder: Path) -> None:
        self.question, self.body, self.folder = posed.question, posed.ground, folder

    def _conditions(self, points: Floats, cells: Indices) -> Conditions:
        return Conditions(self.question, outline.as_ground(self.question, self.body, points, cells))

    @cached_property
    def displacement(self) -> Displacement:
        with proof_files.checking(self.folder / DISPLACEMENT) as path:
            points, cells, nodal = proof_files.read_motion(path, Displacement.noun)
            return Displacement(self._conditions(points, cells), nodal)

    @cached_property
    def stress(self) -> Stress:
        with proof_files.checking(self.folder / STRESS) as path:
            points, cells, stress, _ = proof_files.read_stress(path)
            return Stress(self._conditions(points, cells), tensors.from_matrix(stress, 4))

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


def listed(
    posed: PosedQuestion, folder: Path, stored: dict[str, Any]
) -> Iterator[tuple[str, Callable[[], None]]]:
    """Each claim in words, with the check that raises `Unproven` unless it holds."""
    fields = _Fields(posed, folder)
    words = {
        "lower": "The lower bound",
        "upper": "The upper bound",
        "stress_error": "That the stress errs by at most a share of",
    }
    for name, text in words.items():
        if (value := stored.get(name)) is not None:
            yield f"{text} {value:.{DIGITS}g}", partial(fields.require, name, value)
