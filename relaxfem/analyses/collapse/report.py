"""report.html of a collapse analysis."""

from pathlib import Path
from typing import Any

import numpy as np

from relaxfem.analyses.collapse.outcome import ROLES, Collapse
from relaxfem.model.conditions import Conditions
from relaxfem.model.flow.field import Flow
from relaxfem.pictures import flow_net, mechanism, plots, report
from relaxfem.proofs.mechanism import Mechanism
from relaxfem.results.recorder import versions
from relaxfem.results.stored import REPORT

_MEANING = {
    "lower": "The lower bound comes from a stress field in equilibrium that nowhere exceeds the "
    "strength. It was checked apart from the solver, and is in stress.vtu.",
    "upper": "The upper bound comes from a mechanism that obeys the flow rule, and on which the loads "
    "do more work than it dissipates. It was checked apart from the solver, and is in mechanism.vtu.",
    "estimate": "The estimate meets the strength at Gauss points only. It may lie on either side.",
}


def _levels(found: Collapse) -> report.Section:
    roles = [role for role in ROLES if any(row[role] is not None for row in found.levels)]
    if not roles:
        return report.Section("Levels")
    columns = {role: np.array([row[role] for row in found.levels], float) for role in roles}
    cells = [row["cells"] for row in found.levels]
    figure, axes = plots.panel((3.9, 2.4))
    plots.curves(axes, {role: (cells, values) for role, values in columns.items()}, "cells", "")
    counts = [", ".join(map(str, row["factorizations"])) for row in found.levels]
    table = zip(cells, *(values.tolist() for values in columns.values()), counts, strict=True)
    meanings = [_MEANING[role] for role in roles]
    header = ("cells", *roles, "factorisations")
    return report.Section("Levels", meanings, [header, *table], [("", lambda: figure)])


def write_report(
    path: Path,
    found: Collapse,
    stage: str | None,
    conditions: Conditions,
    moving: tuple[Mechanism, float] | None,
    flow: Flow | None,
    given: dict[str, Any],
) -> None:
    """The verdict and the mechanism come first. `stage` is None in a case that has only one."""
    when = [f"At the end of stage '{stage}'."] if stage else []
    picture = ("", lambda: mechanism.draw(conditions, moving))
    sections = [
        report.Section("Mechanism" if moving else "Ground", when, figures=[picture]),
        flow_net.section(conditions.question.case, {"": flow} if flow else {}),
        report.Section("Notes", found.notes),
        _levels(found),
        report.Section("Input", table=[("key", "value"), *report.flattened(given)]),
        report.Section("Versions", table=[("library", "version"), *versions().items()]),
    ]
    stands = conditions.question.kind != "safety" or (found.lower or found.estimate or 0.0) >= 1
    answered = found.status in ("done", "cell_limit", "stalled")
    good = found.status == "no_collapse" or (answered and stands)
    page = report.Page(
        given.get("title", path.resolve().name), found.verdict, good, sections, found.warnings
    )
    page.write(path / REPORT)
