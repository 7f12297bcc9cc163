"""The output folder of a run, kept whole and readable after every step."""

import platform
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import dolfinx
from mpi4py import MPI
from petsc4py import PETSc

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.errors import InputError, option
from relaxfem.model.description import differences
from relaxfem.model.resultants import StageForces
from relaxfem.results import checkpoint, comparison, paraview, storage
from relaxfem.results.fields import Sampler
from relaxfem.results.stored import FORMAT, HISTORY, PROFILES, REPORT, SUMMARY, table_file
from relaxfem.results.structure_tables import StructureTables
from relaxfem.stepping import stepper
from relaxfem.stepping.simulation import Simulation

_STEP = "step" + 6 * "[0-9]"
# In this order, a kill during an overwrite leaves no index of files that are gone.
ENTRIES = (
    f"{checkpoint.FOLDER}/manifest.json",
    HISTORY,
    paraview.INDEX,
    paraview.STRUCTURES_INDEX,
    REPORT,
    f"{checkpoint.FOLDER}/{_STEP}_*.npz",
    f"{paraview.FOLDER}/{_STEP}.pvtu",
    f"{paraview.FOLDER}/{_STEP}_*.vtu",
    f"*/.{_STEP}*.partial",
    SUMMARY,
)


@cache
def versions() -> dict[str, str]:
    """The versions of relaxfem and of what it stands on."""
    by_name = {"python": platform.python_version(), "dolfinx": dolfinx.__version__}
    by_name["petsc"] = ".".join(map(str, PETSc.Sys.getVersion()))
    by_name["mpi"] = " ".join(MPI.Get_library_version().splitlines()[0].strip("\0").split())
    # relaxfem does not use meshio, but the key is part of the summary's format.
    for name in ("relaxfem", "fenics-ufl", "gmsh", "meshio", "mpi4py", "numba", "numpy", "pyvista"):
        installed = (dist.version for dist in metadata.distributions(name=name))
        by_name[name] = next(installed, "unknown")
    return by_name


def resumable(folder: storage.Folder, resolved: dict[str, Any]) -> dict[str, Any] | None:
    """The checkpoint's manifest if there is one. A folder of another case is refused."""
    if not folder.entries():
        return None
    if changes := differences(storage.read_json(folder.path / SUMMARY, FORMAT)["input"], resolved):
        raise InputError(
            f"{folder.path} cannot be resumed, because the case has changed: {'; '.join(changes[:5])}. "
            "Undo that, or run into another folder."
        )
    manifest = checkpoint.read_manifest(folder.path)
    history = folder.path / HISTORY
    if manifest is None and history.exists() and len(storage.read_csv(history)["step"]) > 1:
        raise InputError(
            f"{folder.path} has results but no checkpoint. Pass {option('overwrite')} to start again."
        )
    return manifest


class Recorder:
    """Writes a step's fields, then its row, then the checkpoint. So every row has its fields."""

    def __init__(
        self,
        path: Path,
        simulation: Simulation,
        resolved: dict[str, Any],
        forces: Sequence[StageForces],
    ) -> None:
        self.forces = forces
        self._resultants = [stage.as_data() for stage in forces]
        self.path, self.simulation, self.resolved = path, simulation, resolved
        self.comm = simulation.fe.comm
        self._sampler: Sampler | None = None
        self.warnings = {text: text for text in simulation.fe.domain.layout.warnings}
        self._times: dict[int, float] = {}
        self._earlier_seconds: dict[str, float] = {}
        self._unwritten: stepper.Step | None = None
        self._profile_rows: dict[int, list[dict[str, Floats]]] = {}  # by step, for each profile
        staged = simulation.fe.staged
        self._structures = None
        if staged and staged.here:
            self._structures = StructureTables(path, simulation.case, staged)

    @property
    def _further(self) -> dict[str, Floats]:
        """What a checkpoint keeps besides the state."""
        return {"envelope": self._structures.envelope} if self._structures else {}

    @property
    def sampler(self) -> Sampler:
        """The sampler of the cells that are present in the current stage."""
        if self._sampler is None or self._sampler.fe is not self.simulation.fe:
            self._sampler = Sampler(self.simulation)
            cells = self.comm.allgather(len(self.simulation.fe.dofs))
            self._ranks_with_cells = [rank for rank, count in enumerate(cells) if count]
        return self._sampler

    def begin(self, manifest: dict[str, Any] | None) -> stepper.Progress:
        """Load the checkpoint if there is one, and drop what a kill left beyond it."""
        staging = self.simulation.staging
        if manifest:
            staging.select(manifest["stage"])
            virgin = stepper.unloaded(staging.body)
            start = checkpoint.read(self.path, manifest, staging.body.fe, virgin, self._further)
            self.warnings |= manifest["warnings"]
        else:
            start = staging.start()
            self.warnings |= staging.warnings
        self._reached = start

        def rewind() -> None:
            if manifest:
                earlier = storage.read_json(self.path / SUMMARY, FORMAT)
                self._earlier_seconds = earlier["seconds"]
                stored_stages = earlier.get("resultants", ())
                for stage, stored in zip(self._resultants, stored_stages, strict=False):
                    if "reactions" in stored:
                        stage["reactions"] = stored["reactions"]
                storage.keep_rows(self.path / HISTORY, start.step)
                times = paraview.read_series(self.path)
                self._times = {step: time for step, time in times.items() if step <= start.step}
                paraview.write_series(self.path, self._times)
            storage.make_folder(self.path / paraview.FOLDER)
            storage.make_folder(self.path / checkpoint.FOLDER)
            self.write_summary("running")
            self._write_profiles()

        parallel.on_root(self.comm, rewind)
        return start

    def _write_profiles(self) -> None:
        """Their tables have rows for each stored step that ends a stage."""
        profiles, rows = self.simulation.case.profiles, self._profile_rows
        ends = {step: int(time) for step, time in self._times.items() if float(time).is_integer()}
        if not (profiles and ends):
            return
        for step in ends.keys() - rows.keys():
            piece = paraview.read_step(self.path, step)
            rows[step] = [comparison.along_profile(piece, line, ends[step]) for line in profiles]
        storage.make_folder(self.path / PROFILES)
        for k, profile in enumerate(profiles):
            columns = paraview.concatenated([rows[step][k] for step in sorted(ends)])
            storage.write_csv(self.path / table_file(PROFILES, profile.name), columns)

    def _write_fields(self, step: stepper.Step, piece: paraview.Piece) -> None:
        number = step.progress.step
        with parallel.together(self.comm):
            if self.comm.rank in self._ranks_with_cells:
                paraview.write_piece(paraview.step_file(self.path, number, self.comm.rank), piece)
        self._times[number] = step.progress.stage + step.load_factor
        self._unwritten = None
        with parallel.together(self.comm):
            if self.comm.rank == 0:
                paraview.write_step_index(self.path, number, piece, self._ranks_with_cells)
                paraview.write_series(self.path, self._times)
                if self._structures:
                    self._structures.write(step, self._times)
                if step.load_factor == 1:
                    self._write_profiles()

    def record(self, step: stepper.Step) -> None:
        """Store a converged step."""
        case, at = self.simulation.case, step.progress
        due = at.step % case.fields_every == 0 or step.load_factor == 1
        smooth = self.sampler.smooth(step, project=due or bool(case.probes))
        row = self.sampler.row(step, smooth)
        self._unwritten = step
        if self._structures and (staged := self.simulation.fe.staged):
            row |= self._structures.take(staged, step)
        if due:
            self._write_fields(step, self.sampler.piece(step, smooth))
        with parallel.together(self.comm):
            checkpoint.write_part(self.path, self.simulation.fe, at, self._further)
        with parallel.together(self.comm):
            if self.comm.rank == 0:
                storage.append_csv(self.path / HISTORY, row)
                checkpoint.commit(self.path, at, self.comm.size, self.warnings)
                (self.path / REPORT).unlink(missing_ok=True)  # It would describe an earlier end.
        self._reached = at

    def keep_reactions(self, stage: int, reactions: Floats) -> None:
        """Store their sum at the end of a stage. That comes before its checkpoint, so a kill keeps it."""
        self._resultants[stage]["reactions"] = reactions.tolist()
        parallel.on_root(self.comm, lambda: self.write_summary("running"))

    def write_last_fields(self) -> None:
        """Store the fields of the last step, if `fields_every` passed over it."""
        if step := self._unwritten:
            self._write_fields(step, self.sampler.piece(step, self.sampler.smooth(step)))

    def write_summary(self, status: str, message: str = "") -> None:
        """Replace summary.json. Only rank 0 calls this."""
        simulation, at = self.simulation, self._reached
        layout, stage = simulation.fe.domain.layout, simulation.case.stages[at.stage]
        seconds, earlier = simulation.timer.seconds, self._earlier_seconds
        summary = {
            "format": FORMAT,
            "status": status,
            "message": message,
            "steps": at.step,
            "stage": stage.name,
            "load_factor": at.done / stage.steps,
            "cells": layout.cells,
            "cells_by_stage": [int(p.present.sum()) for p in layout.phases[1:]],
            "unknowns": simulation.fe.unknowns,
            "method": simulation.method,
            "ranks": self.comm.size,
            "seconds": {k: seconds[k] + earlier.get(k, 0.0) for k in earlier | seconds},
            "notes": layout.notes,
            "warnings": list(self.warnings.values()),
            "resultants": self._resultants,
            "input": self.resolved,
            "versions": versions(),
        }
        if self._structures:
            summary["structures"] = self._structures.largest()
        storage.write_json(self.path / SUMMARY, summary)
