"""report.html of a collapse analysis."""

import numpy as np

from relaxfem.bounds import slide
from relaxfem.bounds.outcome import ROLES, Collapse
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.water.flow import Flow
from relaxfem.pictures import flow_net, mechanism, note, plots, report
from relaxfem.proofs.mechanism import Mechanism
from relaxfem.results.stored import REPORT

_QUESTIONS = {
    "safety": (
        "The factor of safety F is the number by which the cohesion c and tan φ of every soil can be divided "
        "before the ground collapses. Below 1, it does not stand. The loads are not factored."
    ),
    "multiplier": "The multiplier is the number by which the named load can be multiplied before the ground "
    "collapses, with the other loads and the strengths as they are given.",
    "force": "The limit force is that with which the named boundary brings the ground to collapse, with the "
    "other loads and the strengths as they are given.",
}
_MEANING = {
    "lower": (
        "The lower bound comes from a stress field that is in equilibrium and nowhere exceeds the strength."
    ),
    "upper": (
        "The upper bound comes from a mechanism on which the loads do more work than the soil can dissipate."
    ),
    "estimate": (
        "The estimate meets the strength at some points of each cell only, so it may lie on either side."
    ),
}
_CHECKED = (
    "Both fields are stored beside this report, and were checked apart from the solver. The command "
    "verify repeats that check, and solves nothing."
)
_STRUCTURES = (
    "F also divides the strength with which the soil holds a structure. It does not divide the structure's "
    "own limits, such as a plastic moment, unless that structure is listed as reduced."
)
_LIMITS = (
    "The result is for this model: its outline, its supports and its water. The soil is perfectly "
    "plastic, and dilates at its friction angle. Real soil dilates less, which can lower the result "
    "where the ground is confined. Stiffness and the order of loading play no part."
)


def _levels(found: Collapse) -> report.Chapter:
    roles = [role for role in ROLES if any(row[role] is not None for row in found.levels)]
    if not roles:
        return report.Chapter("Meshes")
    columns = {role: np.array([row[role] for row in found.levels], float) for role in roles}
    cells = [row["cells"] for row in found.levels]
    figure, axes = plots.panel((3.9, 2.4))
    plots.curves(axes, {role: (cells, values) for role, values in columns.items()}, "cells", "")
    counts = [", ".join(map(str, row["factorizations"])) for row in found.levels]
    table = zip(cells, *(values.tolist() for values in columns.values()), counts, strict=True)
    header = ("cells", *roles, "factorisations")
    return report.Chapter(
        "Meshes", ["Each row is a finer mesh."], [header, *table], [("", lambda: figure)]
    )


def write_report(
    subject: note.Subject,
    found: Collapse,
    stage: str | None,
    cell_loads: CellLoads,
    moving: tuple[Mechanism, float] | None,
    flow: Flow | None,
) -> None:
    """`stage` is None in a case that has only one."""
    when = [f"At the end of stage '{stage}'."] if stage else []
    where = slide.note(moving[0].cell_loads, moving[0].velocity) if moving else []
    picture = ("", lambda: mechanism.draw(cell_loads, moving))
    chapters = [
        report.Chapter(
            "How it would collapse" if moving else "The ground in this stage",
            [" ".join(when + where)] * bool(when + where),
            figures=[picture],
        ),
        flow_net.chapter(cell_loads.question.case, {"": flow} if flow else {}),
    ]
    stands = cell_loads.question.kind != "safety" or (found.lower or found.estimate or 0.0) >= 1
    answered = found.status in ("done", "cell_limit", "stalled")
    good = found.status == "no_collapse" or (answered and stands)
    roles = [role for role in ROLES if getattr(found, role) is not None]
    bounds = [*(_MEANING[role] for role in roles), *[_CHECKED] * (roles == ["lower", "upper"])]
    method = [_QUESTIONS[cell_loads.question.kind], " ".join([*bounds, _LIMITS])]
    method += [_STRUCTURES] * bool(cell_loads.frame_loads and cell_loads.question.kind == "safety")
    notes = [text for text in found.notes if text not in where]
    answer = note.Headline(found.verdict, good, found.warnings)
    note.page(subject, answer, chapters, method, notes, [_levels(found)]).write(
        subject.folder / REPORT
    )
