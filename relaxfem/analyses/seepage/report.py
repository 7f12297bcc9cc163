"""report.html of `seepage`."""

from pathlib import Path
from typing import Any

from relaxfem.analyses.seepage.outcome import Seepage
from relaxfem.model.flow.field import Flow
from relaxfem.model.question import Question
from relaxfem.pictures import flow_net, report
from relaxfem.results.recorder import versions
from relaxfem.results.stored import REPORT

_METHOD = (
    "The mesh was refined where the flow bends most. The last levels show how far the result still moves. "
    "That is an estimate, not a bound."
)


def write_report(
    path: Path, found: Seepage, question: Question, flow: Flow | None, given: dict[str, Any]
) -> None:
    """The findings and the flow net come first."""
    case, (verdict, *findings) = question.case, found.verdict.splitlines()
    when = [f"At the end of stage '{case.stages[question.stage].name}'."] * (len(case.stages) > 1)
    sections = [report.Section("Findings", when + findings)]
    if flow:
        balance = f"Into the ground. They add up to {found.balance:.0e} of all that enters."
        rows = [(row["cells"], row["solves"], *row["discharge"].values()) for row in found.levels]
        sections += [
            flow_net.section(case, {"": flow}),
            report.Section(
                "Discharges", [balance], [("boundary", "discharge"), *found.discharge.items()]
            ),
            report.Section("Levels", [_METHOD], [("cells", "solves", *found.discharge), *rows]),
        ]
    sections += [
        report.Section("Notes", found.notes),
        report.Section("Input", table=[("key", "value"), *report.flattened(given)]),
        report.Section("Versions", table=[("library", "version"), *versions().items()]),
    ]
    title = given.get("title", path.resolve().name)
    report.Page(title, verdict, found.status == "done", sections, found.warnings).write(
        path / REPORT
    )
