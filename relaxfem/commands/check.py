"""`check`: what a case was understood to be, in words and as a picture."""

from pathlib import Path

from relaxfem import parallel
from relaxfem.case import Case
from relaxfem.errors import InputError, located
from relaxfem.model import resultants
from relaxfem.model.description import describe
from relaxfem.model.problem import Problem, prepare
from relaxfem.model.water.flow import Flow

_ROUGH_CELLS = 3000  # A flow on so many takes a moment.
_ROUGH_FLOW = "note: The pore water's forces are those of a rough flow. A run refines it further."


def _lines(
    case: Case, problem: Problem, flows: tuple[Flow | None, ...], picture: Path | None
) -> list[str]:
    lines = describe(case, problem)
    stages = list(resultants.loads_by_stage(case, problem, flows))
    lines += resultants.in_words([resultants.stage_forces(stage) for stage in stages])
    if flows:
        lines.append(_ROUGH_FLOW)
    lines += [f"note: {note}" for note in problem.layout.notes]
    lines += [f"warning: {warning}" for warning in problem.layout.warnings]
    if not picture:
        return [*lines, "The case is valid."]
    from relaxfem.pictures import forces, sketch  # The plotting libraries are slow to import.

    pressures = filter(None, map(forces.water_pressure, stages))
    forces.save_stacked([sketch.draw(case, problem), *pressures], picture)
    return [*lines, f"The case is valid. See {picture}."]


def check(case: Case, picture: Path | None, comm: parallel.Comm) -> list[str]:
    """The lines to print. Of all that a command would solve, only a rough flow is."""
    if picture and picture.suffix.lower() != ".png":
        raise InputError(
            f"--picture writes a PNG file. Give a name that ends in .png, not {picture}."
        )
    problem = parallel.from_root(comm, lambda: prepare(case))
    flows: tuple[Flow | None, ...] = ()
    if case.flows:
        from relaxfem.flow.refinement import with_flows  # It needs DOLFINx, on every rank.

        with located(case.source):
            flows = with_flows(case, problem, problem.layout, comm, _ROUGH_CELLS).flows
    return parallel.from_root(comm, lambda: _lines(case, problem, flows, picture))
