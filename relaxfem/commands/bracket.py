"""`bracket`, and its files. `bounds.energy_levels` finds the answer."""

from functools import partial
from pathlib import Path

from mpi4py import MPI

from relaxfem import parallel
from relaxfem.bounds.energy_levels import EnergyLevels
from relaxfem.bounds.energy_outcome import Bracket
from relaxfem.case import Case
from relaxfem.commands import bounding
from relaxfem.materials import tensors
from relaxfem.model import potential
from relaxfem.numerics.levels import Ending
from relaxfem.results import proof_files


class _BracketCommand(bounding.Command[Bracket]):
    name = folder_kind = "bracket"
    json_format = proof_files.BRACKET_FORMAT
    proves = True
    analysis: EnergyLevels

    def __init__(self, case: Case, stage: str | None, comm: parallel.Comm) -> None:
        super().__init__(case, partial(potential.pose, case, stage), comm)
        self.analysis = EnergyLevels(self.posed, comm, self.timer)

    def outcome(self, ending: Ending) -> Bracket:
        return self.analysis.outcome(ending)

    def write_fields(self, path: Path, outcome: Bracket) -> None:
        if not outcome.levels:
            return
        upper, lower, layering = self.analysis.upper, self.analysis.stress, self.analysis.layering
        in_cells = {"energy_density": upper.stored / upper.field.ground.volumes}
        if layering and layering.exact_share is not None:
            in_cells["laminate_excess"] = layering.shares
        proof_files.write_motion(path / proof_files.DISPLACEMENT, upper.field, in_cells)
        stress = tensors.to_matrix(lower.stress)
        proof_files.write_stress(path / proof_files.STRESS, lower.cell_loads, stress)


def bracket(
    case: Case,
    out: str | Path,
    *,
    stage: str | None = None,
    width: float = 0.001,
    max_cells: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = True,
    comm: parallel.Comm = MPI.COMM_WORLD,
) -> Bracket:
    """Bound the exact potential energy at the end of a stage, in plane strain.

    The mesh is refined until the bounds are at most `width` of their size apart. Call it on every rank of
    `comm`.
    """
    bounding.require_aim(width, max_cells)
    command = _BracketCommand(case, stage, comm)
    return command.run(Path(out), width, max_cells, overwrite, report, progress)
