"""Checkpoints, format 3: a NumPy archive for each rank, and a manifest that is written last.

Every array has a row for each cell, and `cell_id` names the cell in the input mesh. So any number
of ranks can pick their rows out of the archives of any other number.
The arrays of a frame are whole in the first archive, under names that begin with `frame_`.
Format 2 is the same without those, and format 1 without the arrays of a stage that starts out of balance.
"""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.errors import InputError, option
from relaxfem.results import storage
from relaxfem.stepping.certificate import State
from relaxfem.stepping.displacements import Displacements
from relaxfem.stepping.stepper import Progress

FORMAT, FOLDER = 3, "checkpoint"

_COUNTERS = ("step", "stage", "done", "stride", "multipliers", "increment")
_FRAME = "frame_"


def _archive(folder: Path, step: int, rank: int) -> Path:
    return folder / FOLDER / f"step{step:06}_{rank}.npz"


def _present(arrays: dict[str, Any]) -> dict[str, Floats]:
    return {name: values for name, values in arrays.items() if values is not None}


def _vectors(at: Progress) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The nodal vectors, and the arrays at the points."""
    nodal = {
        "displacement": at.state.displacement,
        "displacement_before": at.before.displacement,
        "displacement_origin": at.origin,
        "release": at.release,
    }
    at_points = {
        "stress": at.state.stress,
        "stress_before": at.before.stress,
        "strain_offset": at.state.offset,
        "initial_strain": at.initial_strain,
    }
    return _present(nodal), _present(at_points)


def _cell_arrays(fe: Displacements, at: Progress) -> dict[str, Floats]:
    cells, points = fe.weights.shape
    nodal, at_points = _vectors(at)
    soils = at.state.histories[: len(fe.regions)]
    at_points["history"] = np.zeros((cells * points, max(history.shape[1] for history in soils)))
    for rows, history in zip(fe.regions, soils, strict=True):
        at_points["history"][rows, : history.shape[1]] = history
    arrays = {
        name: v[: cells * points].reshape(cells, points, v.shape[1])
        for name, v in at_points.items()
    }
    return arrays | {name: vector[fe.dofs] for name, vector in nodal.items()}


def _frame_arrays(fe: Displacements, at: Progress) -> dict[str, Floats]:
    if not (fe.staged and fe.staged.here):
        return {}
    nodal, at_points = _vectors(at)
    arrays = {name: vector[fe.staged.dofs] for name, vector in nodal.items()}
    arrays |= {name: values[fe.weights.size :] for name, values in at_points.items()}
    arrays |= {f"history_{k}": link for k, link in enumerate(at.state.histories[len(fe.regions) :])}
    return arrays | _present({"datum": at.datum})


def write_part(folder: Path, fe: Displacements, at: Progress, further: dict[str, Floats]) -> None:
    """Write this rank's archive, with `further` arrays of the frame. It counts once `commit` names it."""
    arrays: dict[str, Any] = {"cell_id": fe.domain.cell_ids} | _cell_arrays(fe, at)
    arrays |= {_FRAME + name: values for name, values in (_frame_arrays(fe, at) | further).items()}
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


class _OtherFrame(Exception):
    """The stored structures have other elements or laws than the case's."""


def _take_frame(archive: Any, frame: dict[str, Floats]) -> None:
    """Replace each array of the `frame`, and add those that only a later state has."""
    stored = {name.removeprefix(_FRAME) for name in archive.files if name.startswith(_FRAME)}
    for name in {*frame, *stored}:
        if name not in stored:
            raise _OtherFrame
        values = archive[_FRAME + name]
        blank = frame.get(name, values)
        if values.size == blank.size:
            frame[name] = values.reshape(blank.shape)
        # Version 0.3 kept no history for a joint without strength. Such a joint starts closed.
        elif values.shape != (len(blank), 0):
            raise _OtherFrame


def _gather(
    folder: Path,
    manifest: dict[str, Any],
    fe: Displacements,
    arrays: dict[str, Floats],
    frame: dict[str, Floats],
) -> None:
    cells_read = 0
    try:
        for rank in range(manifest["ranks"]):
            with np.load(_archive(folder, manifest["step"], rank)) as archive:
                rows, cells = fe.domain.find(archive["cell_id"])
                cells_read += len(rows)
                if frame and not rank:
                    _take_frame(archive, frame)
                of_cells = {name for name in archive.files if not name.startswith(_FRAME)}
                for name in {*arrays, *of_cells} - {"cell_id"}:
                    stored = archive[name]
                    blank = np.zeros((len(fe.dofs), *stored.shape[1:]))
                    arrays.setdefault(name, blank)[cells] = stored[rows]
        if cells_read != len(fe.dofs):
            raise ValueError("cells are missing")
    except _OtherFrame:
        raise InputError(
            f"the checkpoint in {folder / FOLDER} has other structures than this version makes of the case. "
            "Version 0.3 did not join a strut to a plate that it crosses, and let a joint without strength "
            f"carry tension. Its results can still be read. To solve the case, pass {option('overwrite')}."
        ) from None
    except (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"the checkpoint in {folder / FOLDER} is damaged ({error}). Run again with "
            f"{option('overwrite')}."
        ) from None


def read(
    folder: Path,
    manifest: dict[str, Any],
    fe: Displacements,
    virgin: Progress,
    further: dict[str, Floats],
) -> Progress:
    """Load this rank's cells. `virgin` gives the shapes. The `further` arrays are filled in."""
    arrays = {name: array.copy() for name, array in _cell_arrays(fe, virgin).items()}
    frame = _frame_arrays(fe, virgin) | further
    with parallel.together(fe.comm):
        _gather(folder, manifest, fe, arrays, frame)
    for name, values in further.items():
        values[:] = frame[name]

    def nodal(name: str) -> Floats:
        # A node's owner may have none of the node's present cells.
        vector, holders = fe.zeros(), fe.zeros()
        vector[fe.dofs] = arrays[name]
        holders[fe.dofs] = 1.0
        if fe.staged and frame:
            vector[fe.staged.dofs] = frame[name]
        total = fe.share(vector, add_ghosts=True)
        return total / np.maximum(fe.share(holders, add_ghosts=True), 1.0)

    def at_points(name: str) -> Any:
        parts = [part[name].reshape(-1, fe.size) for part in (arrays, frame) if name in part]
        return np.vstack(parts) if parts else None

    stored = arrays["history"].reshape(fe.weights.size, arrays["history"].shape[2])
    pairs = zip(fe.regions, virgin.state.histories, strict=False)
    histories = [stored[rows, : blank.shape[1]] for rows, blank in pairs]
    histories += [
        frame.get(f"history_{k}", blank)
        for k, blank in enumerate(virgin.state.histories[len(histories) :])
    ]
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
        datum=frame.get("datum"),
        **counters,
    )
