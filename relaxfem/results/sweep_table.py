"""What a sweep gives: a row for each variant."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from relaxfem import errors
from relaxfem.case import Case, Plate
from relaxfem.model.description import plain
from relaxfem.results.stored import FORMATS

FORMAT = FORMATS["sweep"]
SWEEP, TABLE, PICTURE, VARIANTS = "sweep.json", "sweep.csv", "sweep.png", "variants"
ABOUT = ("status", "message", "warnings", "folder")
"""The last columns of every row. They are text."""

UNANSWERED = ("failed", "not_converged", "waiting")


@dataclass(frozen=True)
class Sweep:
    """Each of the `rows` has the values that are `varied`, its results, and then `status`, `message`,
    `warnings` and `folder`.
    """

    command: str
    varied: list[str]
    rows: list[dict[str, Any]]

    @property
    def results(self) -> list[str]:
        """The names of the columns that some variant has found."""
        names = dict.fromkeys(name for row in self.rows for name in row if row[name] is not None)
        return [name for name in names if name not in (*self.varied, *ABOUT)]

    @property
    def table(self) -> dict[str, Any]:
        """The columns by name. A result that a variant lacks is `nan`."""
        results = self.results
        table: dict[str, Any] = {}
        for name in (*self.varied, *results, *ABOUT):
            values = [row.get(name) for row in self.rows]
            table[name] = np.array(values, float) if name in results else values
        return table

    @property
    def unanswered(self) -> int:
        """How many variants have no result."""
        return sum(row["status"] in UNANSWERED for row in self.rows)

    @property
    def verdict(self) -> str:
        """How the variants have ended."""
        counts = Counter(row["status"] for row in self.rows)
        ends = ", ".join(f"{count} {status}" for status, count in counts.items())
        verdict = f"{len(self.rows)} variants: {ends}."
        warned = sum(bool(row["warnings"]) for row in self.rows)
        return f"{verdict} Read the warnings of {warned}." if warned else verdict

    def __repr__(self) -> str:
        return self.verdict


def shown(variant: dict[str, Any]) -> dict[str, Any]:
    """Its values as numbers, or else as text."""
    return {
        name: v if isinstance(v, int | float) and np.isfinite(v) else plain(v)
        for name, v in variant.items()
    }


def row_of(command: str, outcome: Any) -> dict[str, Any]:
    """The numbers of what a command returned, and how it ended."""
    numbers: dict[str, Any]
    if command == "run":
        numbers = {name: float(column[-1]) for name, column in outcome.history.items()}
        numbers = {name: value for name, value in numbers.items() if np.isfinite(value)}
        status, warnings = outcome.summary["status"], outcome.summary["warnings"]
    else:
        numbers = {name: getattr(outcome, name, None) for name in ("lower", "upper", "estimate")}
        numbers |= {f"{name}.discharge": q for name, q in getattr(outcome, "discharge", {}).items()}
        status, warnings = outcome.status, outcome.warnings
    message = "" if status == "done" else outcome.verdict.replace("\n", " ")
    return numbers | {"status": status, "message": message, "warnings": " ".join(warnings)}


def _answers_of_a_run(case: Case) -> Iterator[str]:
    """A load answers a prescribed motion, and a settlement a prescribed load."""
    for boundary in case.boundaries:
        moved = [axis for axis, motion in (boundary.displacement or {}).items() if motion]
        if boundary.loaded:
            yield f"{boundary.name}.settlement"
            # Its column `load` is then the prescribed one, and not the force of its motion.
            yield from (f"{boundary.name}.reaction_{axis}" for axis in moved)
        elif moved:
            yield f"{boundary.name}.load"
        if boundary.rotation:
            yield f"{boundary.name}.reaction_moment"
    for structure in case.structures:
        if isinstance(structure, Plate):
            yield f"{structure.name}.largest_deflection"


def answers(command: str, case: Case, load: str | None, row: Mapping[str, Any]) -> list[str]:
    """What a variant has found, as against what its case prescribes. `load` is the option of `capacity`.

    These are columns of its `row`, or words for what its bounds enclose. A column of zeros answers nothing.
    """
    if command == "capacity":
        for boundary in case.boundaries:
            if boundary.moves and errors.folded(boundary.name) == errors.folded(load or ""):
                return [f"force of '{load}' at collapse"]
        return [f"multiplier on '{load}' at collapse"]
    if command == "run":
        up = case.up or ("z" if any(name.endswith(".u_z") for name in row) else "y")
        probes = [f"{probe.name}.u_{up}" for probe in case.probes]
        for columns in (_answers_of_a_run(case), probes, ["energy"]):
            if responding := [name for name in columns if row.get(name)]:
                return responding
        return []
    if command == "seepage":
        return [name for name in row if name.endswith(".discharge") and row[name]]
    return ["factor of safety" if command == "safety" else "potential energy"]
