"""report.html of `bracket`."""

import numpy as np

from relaxfem.bounds.energy_levels import ROLES
from relaxfem.bounds.energy_outcome import Bracket
from relaxfem.bounds.layering import EXACT
from relaxfem.case.units import Units
from relaxfem.pictures import maps, note, plots, report
from relaxfem.pictures.view import Surface
from relaxfem.results import paraview
from relaxfem.results.proof_files import DISPLACEMENT
from relaxfem.results.stored import REPORT

_ENERGY = (
    "The potential energy is the stored energy less the work of the loads, for each unit of length out of "
    "the plane.",
    "The upper bound comes from a continuous displacement that meets the supports, in displacement.vtu. "
    "The lower bound comes from a stress in equilibrium, in stress.vtu. Both were checked apart from the "
    "solver.",
)
_LAYERS = (
    "The true relaxation lies between the envelope and the best laminate of two compatible phases. In the "
    f"grey cells these agree within {100 * EXACT:g}%, or the material is elastic. So the envelope is exact "
    "there. The colours show the most that it can lack elsewhere."
)


def _excess(surface: Surface) -> plots.Figure:
    shares = surface.skin.cell_data["laminate_excess"]
    shown = np.where(shares < EXACT, np.nan, 100 * shares)
    figure, axes, bar = maps.panel(surface)
    limits = 0.0, max(np.nan_to_num(shown).max(), 100 * EXACT)
    surface.draw(axes, "laminate above envelope (%)", shown, limits, plots.INELASTIC, bar, True)
    return figure


def _mesh(surface: Surface) -> plots.Figure:
    figure, axes = plots.panel(surface.inches(3.9, 3.4), (0.05, 0.1, 0.05, 0.35))
    surface.draw_cells(axes, f"{len(surface.mesh.cells):,} cells")
    return figure


def _levels(found: Bracket, surface: Surface) -> report.Chapter:
    cells, *bounds = ([row[key] for row in found.levels] for key in ("cells", *ROLES))
    figure, axes = plots.panel((3.9, 2.4), (1.0, 0.5, 0.2, 0.25))
    lines = {role: (cells, values) for role, values in zip(ROLES, bounds, strict=True)}
    plots.curves(axes, lines, "cells", "potential energy")
    counts = [", ".join(map(str, row["factorizations"])) for row in found.levels]
    table = [("cells", *ROLES, "factorisations"), *zip(cells, *bounds, counts, strict=True)]
    return report.Chapter(
        "Meshes",
        ["Each row is a finer mesh."],
        table,
        [("", lambda: figure), ("", lambda: _mesh(surface))],
    )


def write_report(subject: note.Subject, found: Bracket) -> None:
    """From the stored displacement, if there is one."""
    chapters, levels = [], []
    if found.levels:
        surface = Surface(
            paraview.read_piece(subject.folder / DISPLACEMENT),
            units=Units.from_input(subject.given or {}),
        )
        if found.exact_share is not None:
            picture = ("", lambda: _excess(surface))
            chapters.append(
                report.Chapter("Where the envelope is exact", [_LAYERS], figures=[picture])
            )
        levels.append(_levels(found, surface))
    answer = note.Headline(found.verdict, bool(found.levels), found.warnings)
    note.page(subject, answer, chapters, _ENERGY, found.notes, levels).write(
        subject.folder / REPORT
    )
