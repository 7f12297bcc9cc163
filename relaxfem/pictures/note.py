"""The one layout of every report: that of a calculation note."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from relaxfem.case.units import STRESS, Units
from relaxfem.pictures import forces, inputs, plots
from relaxfem.pictures.report import Chapter, Page
from relaxfem.results.recorder import versions

_NO_UNITS = 'not stated. The case can name them: units = { length = "m", force = "kN" }'
_SIGNS = (
    "Tension is positive. Stresses are effective ones, unless a soil has no water. A limit of a "
    "structure that is not listed is infinite."
)


class Headline(NamedTuple):
    """What stands at the top. It is `good` unless the ground fails or the command did."""

    verdict: str
    good: bool
    warnings: Sequence[str] = ()


class Subject(NamedTuple):
    """What a report is on. `given` is the resolved input, and `drawing` draws the model."""

    command: str
    folder: Path
    source: Path | None  # the case file
    given: Mapping[str, Any] | None = None
    drawing: Callable[[], plots.Figure] | None = None
    resultants: Sequence[dict[str, Any]] = ()  # the forces of its stages, as they are stored


def _heading(subject: Subject) -> list[tuple[str, str]]:
    rows = [
        ("Date", f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}"),
        ("Case file", str(subject.source or "none: the case was made in Python")),
        ("Program", f"relaxfem {metadata.version('relaxfem')}, {subject.command}"),
    ]
    if subject.given:
        units = Units.from_input(subject.given)
        named = filter(None, (units.length, units.force, units.name(STRESS)))
        rows.append(("Units", ", ".join(named) or _NO_UNITS))
    return rows


def page(
    subject: Subject,
    answer: Headline,
    results: Sequence[Chapter],
    method: Sequence[str],
    notes: Sequence[str] = (),
    solver: Sequence[Chapter] = (),
) -> Page:
    """The answer, the model, the `results`, the `method` with its `notes`, and the `solver`'s figures."""
    model = []
    if subject.given:
        figures = [("", subject.drawing)] if subject.drawing else []
        model = [Chapter("Model", [_SIGNS], figures=figures), *inputs.chapters(dict(subject.given))]
        if subject.resultants:
            model.append(forces.chapter(subject.resultants, Units.from_input(subject.given)))
    libraries = ", ".join(f"{name} {version}" for name, version in versions().items())
    chapters = [
        *model,
        *results,
        Chapter("Method and limits", method),
        Chapter("Notes on this case", notes, minor=True),
        Chapter(
            "The solver's figures", [f"These serve to check the computation. It used {libraries}."]
        ),
        *(chapter._replace(minor=True) for chapter in solver),
    ]
    title = (subject.given or {}).get("title", subject.folder.resolve().name)
    return Page(title, answer.verdict, answer.good, chapters, answer.warnings, _heading(subject))
