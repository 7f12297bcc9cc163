"""report.html of `seepage`."""

from relaxfem.case.units import number
from relaxfem.flow.outcome import Seepage
from relaxfem.model.bounds_problem import BoundsProblem
from relaxfem.model.water.flow import Flow
from relaxfem.pictures import flow_net, note, report
from relaxfem.results.stored import REPORT

_METHOD = (
    "The flow is steady, and obeys Darcy's law. Above the free surface the pore pressure is zero: there "
    "is no suction and no rain. Water enters only through the water boundaries, and can leave through "
    "any bare face. Supports and plates let none through. The mesh was refined until the discharges and "
    "the heads had settled, which is an estimate of their error, and no bound. A discharge has the unit "
    "of the permeability, times a length in a plane and times an area otherwise. The exit gradient is "
    "that at the surface: a filter between two soils needs its own check."
)


def write_report(
    subject: note.Subject, found: Seepage, question: BoundsProblem, flow: Flow | None
) -> None:
    """`flow` is None if there is none yet."""
    case, chapters, levels = question.case, [], []
    if flow:
        when = f"At the end of stage '{case.stages[question.stage].name}'" * (len(case.stages) > 1)
        balance = (
            "A discharge into the ground is positive. They balance to "
            f"{max(found.balance or 0, 1e-9):.0e} of all that enters."
        )
        rows = [
            (row["cells"], row["solves"], *map(number, row["discharge"].values()))
            for row in found.levels
        ]
        table = [("boundary", "discharge"), *zip(found.discharge, rows[-1][2:], strict=True)]
        chapters = [
            flow_net.chapter(case, {when: flow}),
            report.Chapter("Discharges", [balance], table),
        ]
        levels = [
            report.Chapter(
                "Meshes",
                ["Each row is a finer mesh."],
                [("cells", "solves", *found.discharge), *rows],
            )
        ]
    answer = note.Headline(found.verdict, found.status == "done", found.warnings)
    note.page(subject, answer, chapters, [_METHOD], found.notes, levels).write(
        subject.folder / REPORT
    )
