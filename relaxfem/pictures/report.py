"""report.html: one file, with no script and nothing to fetch. Jinja escapes every name in it."""

import base64
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2

from relaxfem.model.description import plain
from relaxfem.pictures import plots
from relaxfem.results import storage
from relaxfem.text import number

Picture = tuple[str, Callable[[], plots.Figure]]
"""A caption, and what draws the figure."""


class Chapter(NamedTuple):
    """A part of a report: sentences, a table whose first row is its head, and pictures."""

    title: str
    text: Sequence[str] = ()
    table: Sequence[Sequence[object]] = ()
    figures: Sequence[Picture] = ()
    minor: bool = False  # whether it belongs to the chapter before it


def _cell(value: object) -> str:
    return number(value, 6, commas=False) if isinstance(value, float) else plain(value)


def text_table(rows: Sequence[Sequence[object]]) -> str:
    """The same kind of table for a terminal, with its columns lined up."""
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


class Page(NamedTuple):
    """The `heading`, the verdict and the warnings stand at the top."""

    title: str
    verdict: str
    good: bool
    chapters: Sequence[Chapter]
    warnings: Sequence[str]
    heading: Sequence[tuple[str, str]] = ()

    def pictures(self, first: int = 0, stride: int = 1) -> dict[int, bytes]:
        """A share of the pictures as PNG data, by their position on the page."""
        drawers = [draw for chapter in self.chapters for _, draw in chapter.figures]
        with warnings.catch_warnings():
            # A name in a script that the font lacks is also in the text.
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            return {k: drawers[k]()._repr_png_() for k in range(first, len(drawers), stride)}

    def html(self, template: str = "report.html", pictures: dict[int, bytes] | None = None) -> str:
        """Fill a template, and draw the pictures unless they are given."""
        loader = jinja2.PackageLoader("relaxfem.pictures", ".")
        environment = jinja2.Environment(
            loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
        )
        environment.filters.update(cell=_cell)
        pictures = pictures or self.pictures()
        drawn = (base64.b64encode(pictures[k]).decode() for k in sorted(pictures))
        shown = [s for s in self.chapters if s.text or s.table or s.figures]
        content = self._replace(chapters=shown)._asdict()
        return environment.get_template(template).render(content, png=drawn.__next__)

    def write(self, path: Path, pictures: dict[int, bytes] | None = None) -> None:
        """Replace the file."""
        storage.write_text(path, self.html(pictures=pictures))
