"""What a sweep gives: a row for each variant."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from relaxfem.model.description import plain

FORMAT = 1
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
        given, about = (
            {name: [row[name] for row in self.rows] for name in own} for own in (self.varied, ABOUT)
        )
        return (
            given
            | {name: np.array([r.get(name) for r in self.rows], float) for name in self.results}
            | about
        )

    @property
    def unanswered(self) -> int:
        """How many variants have no result."""
        return sum(row["status"] in UNANSWERED for row in self.rows)

    @property
    def verdict(self) -> str:
        """How the variants have ended."""
        ends = ", ".join(
            f"{count} {status}" for status, count in Counter(r["status"] for r in self.rows).items()
        )
        warned = sum(bool(row["warnings"]) for row in self.rows)
        return f"{len(self.rows)} variants: {ends}." + f" Read the warnings of {warned}." * bool(
            warned
        )

    def __repr__(self) -> str:
        return self.verdict


def shown(variant: dict[str, Any]) -> dict[str, Any]:
    """Its values as numbers, or else as text."""
    return {
        name: v if isinstance(v, int | float) and np.isfinite(v) else plain(v)
        for name, v in variant.items()
    }


def row_of(command: str, found: Any) -> dict[str, Any]:
    """The numbers of what a command returned, and how it ended."""
    numbers: dict[str, Any]
    if command == "run":
        numbers = {name: float(column[-1]) for name, column in found.history.items()}
        numbers = {name: value for name, value in numbers.items() if np.isfinite(value)}
        status, warnings = found.summary["status"], found.summary["warnings"]
    else:
        numbers = {name: getattr(found, name, None) for name in ("lower", "upper", "estimate")}
        numbers |= {f"{name}.discharge": q for name, q in getattr(found, "discharge", {}).items()}
        status, warnings = found.status, found.warnings
    message = "" if status == "done" else found.verdict.replace("\n", " ")
    return numbers | {"status": status, "message": message, "warnings": " ".join(warnings)}
