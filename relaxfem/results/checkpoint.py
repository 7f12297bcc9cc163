"""Checkpoints, format 2: a NumPy archive for each rank, and a manifest that is written last.

Every array has a row for each cell, and `cell_id` names the cell in the input mesh. So any number
of ranks can pick their rows out of the archives of any other number.
Format 1 is the same without the arrays of a stage that starts out of balance.
"""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.elements.displacements import Displacements
from relaxfem.errors import InputError, option
from relaxfem.results import storage
from relaxfem.solvers.certificate import State
from relaxfem.solvers.stepping import Progress

FORMAT, FOLDER = 2, "checkpoint"

_COUNTERS = ("step", "stage", "done", "stride", "multipliers", "increment")


def _archive(folder: Path, step: int, rank: int) -> Path:
    return folder / FOLDER / f"step{step:06}_{rank}.npz"


def _by_cell(fe: Displacements, at: Progress) -> dict[str, Floats]:
    cells, points = fe.weights.shape
    widest = max(history.shape[1] for history in at.state.histories)
    histories = np.zeros((cells * points, widest))
    for rows, history in zip(fe.regions, at.state.histories, strict=True):
        histories[rows, : history.shape[1]] = history
    arrays = {
        "displacement": at.state.displacement[fe.dofs],
        "displacement_before": at.before.displacement[fe.dofs],
        "displacement_origin": at.origin[fe.dofs],
        "stress": at.state.stress.reshape(cells, points, fe.size),
        "stress_before": at.before.stress.reshape(cells, points, fe.size),
        "history": histories.reshape(cells, points, widest),
    }
    for name, values in (("strain_offset", at.state.offset), ("initial_strain", at.initial_strain)):
        arrays |= {} if values is None else {name: values.reshape(cells, points, fe.size)}
    return arrays | ({} if at.release is None else {"release": at.release[fe.dofs]})


def write_part(folder: Path, fe: Displacements, at: Progress) -> None:
    """Write this rank's archive. It counts only once `commit` has named it."""
    arrays: dict[str, Any] = {"cell_id": fe.domain.cell_ids} | _by_cell(fe, at)
    with storage.replacing(_archive(folder, at.step, fe.comm.rank)) as file:
        np.savez(file, **arrays)


def commit(folder: Path, at: Progress, ranks: int, warnings: dict[str, str]) -> None:
    """Make the archives of this step the checkpoint, and remove all others."""
    counters = {name: getattr(at, name) for name in _COUNTERS}
    manifest = folder / FOLDER / "manifest.json"
    about = {"format": FORMAT, "ranks": ranks, "warnings": warnings}
    storage.write_json(manifest, about | counters)
    current = {_archive(folder, at.step, rank) for rank in range(ranks)}
    with storage.writing(manifest.parent):
        for path in set(manifest.parent.glob("step*.npz")) - current:
            path.unlink()


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The manifest, or None if no step has been committed."""
    path = folder / FOLDER / "manifest.json"
    return storage.read_json(path, FORMAT) if path.exists() else None


def _gather(
    folder: Path, manifest: dict[str, Any], fe: Displacements, arrays: dict[str, Floats]
) -> None:
    found = 0
    try:
        for rank in range(manifest["ranks"]):
            with np.load(_archive(folder, manifest["step"], rank)) as archive:
                rows, cells = fe.domain.find(archive["cell_id"])
                found += len(rows)
                for name in {*arrays, *archive.files} - {"cell_id"}:
                    stored = archive[name]
                    blank = np.zeros((len(fe.dofs), *stored.shape[1:]))
                    arrays.setdefault(name, blank)[cells] = stored[rows]
        if found != len(fe.dofs):
            raise ValueError("cells are missing")
    except (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"the checkpoint in {folder / FOLDER} is damaged ({error}). Run again with "
            f"{option('overwrite')}."
        ) from None


def read(folder: Path, manifest: dict[str, Any], fe: Displacements, virgin: Progress) -> Progress:
    """Load this rank's cells. `virgin` gives the shapes."""
    arrays = {name: array.copy() for name, array in _by_cell(fe, virgin).items()}
    with parallel.together(fe.comm):
        _gather(folder, manifest, fe, arrays)

    def nodal(name: str) -> Floats:
        # A node's owner may have none of the node's present cells.
        vector, holders = fe.zeros(), fe.zeros()
        vector[fe.dofs], holders[fe.dofs] = arrays[name], 1.0
        total = fe.share(vector, add_ghosts=True)
        return total / np.maximum(fe.share(holders, add_ghosts=True), 1.0)

    def at_points(name: str) -> Any:
        return arrays[name].reshape(-1, fe.size) if name in arrays else None

    stored = arrays["history"].reshape(fe.weights.size, arrays["history"].shape[2])
    pairs = zip(fe.regions, virgin.state.histories, strict=True)
    histories = [stored[rows, : blank.shape[1]] for rows, blank in pairs]
    offset = at_points("strain_offset")
    state = State(nodal("displacement"), at_points("stress"), histories, offset)
    before = State(nodal("displacement_before"), at_points("stress_before"), histories, offset)
    counters = {name: manifest[name] for name in _COUNTERS}
    return Progress(
        state,
        before,
        nodal("displacement_origin"),
        release=nodal("release") if "release" in arrays else None,
        initial_strain=at_points("initial_strain"),
        **counters,
    )
