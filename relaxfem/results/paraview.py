"""The time series for ParaView: a .vtu for each rank and step, under .pvtu and .pvd indexes.

A single growing file would be lost if a run were killed while writing. VTK's own writers are not
used because they do not raise on a full disk, and meshio's cannot write raw binary data.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np

from relaxfem.errors import InputError
from relaxfem.results import storage

INDEX, FOLDER = "fields.pvd", "fields"

_OPEN = (
    '<?xml version="1.0"?>\n'
    '<VTKFile type="{}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
)
_ROLES = {
    "PointData": ' Vectors="displacement" Tensors="stress"',
    "CellData": "",
    "Points": "",
    "Cells": "",
}


class Piece(NamedTuple):
    """A rank's cells, with their nodes in VTK's order, and named arrays on both."""

    points: np.ndarray
    cells: np.ndarray
    vtk_type: int
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]

    @property
    def sections(self) -> dict[str, Mapping[str, np.ndarray]]:
        """The arrays that both a piece and its index declare."""
        return {
            "PointData": self.point_data,
            "CellData": self.cell_data,
            "Points": {"points": self.points},
        }


def _attributes(name: str, array: np.ndarray) -> str:
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[array.dtype.kind] + str(8 * array.itemsize)
    return (
        f'type="{kind}" Name={quoteattr(name)} NumberOfComponents="{int(np.prod(array.shape[1:]))}"'
    )


def step_file(folder: Path, step: int, rank: int | None = None) -> Path:
    """A step's index, or one rank's piece of it."""
    return (
        folder / FOLDER / (f"step{step:06}.pvtu" if rank is None else f"step{step:06}_{rank}.vtu")
    )


def write_piece(path: Path, piece: Piece) -> None:
    """Write one rank's part of one step."""
    count, width = piece.cells.shape
    cells = {
        "connectivity": piece.cells.ravel(),
        "offsets": width * np.arange(1, count + 1, dtype=np.int32),
        "types": np.full(count, piece.vtk_type, np.uint8),
    }
    text = _OPEN.format("UnstructuredGrid")
    text += (
        f'<UnstructuredGrid><Piece NumberOfPoints="{len(piece.points)}" NumberOfCells="{count}">\n'
    )
    arrays, offset = [], 0
    for tag, named in (piece.sections | {"Cells": cells}).items():
        text += f"<{tag}{_ROLES[tag]}>\n"
        for name, array in named.items():
            text += f'<DataArray {_attributes(name, array)} format="appended" offset="{offset}"/>\n'
            arrays.append(np.ascontiguousarray(array, array.dtype.newbyteorder("<")))
            offset += 8 + array.nbytes
        text += f"</{tag}>\n"
    with storage.replacing(path) as file:
        file.write(f'{text}</Piece></UnstructuredGrid>\n<AppendedData encoding="raw">_'.encode())
        for array in arrays:
            file.write(array.nbytes.to_bytes(8, "little"))
            file.write(array.data)
        file.write(b"\n</AppendedData></VTKFile>\n")


def write_step_index(folder: Path, step: int, piece: Piece, ranks: Sequence[int]) -> None:
    """Join the pieces that `ranks` wrote. `piece` may be anyone's."""
    text = _OPEN.format("PUnstructuredGrid") + '<PUnstructuredGrid GhostLevel="0">\n'
    for tag, named in piece.sections.items():
        declared = "".join(f"<PDataArray {_attributes(*entry)}/>\n" for entry in named.items())
        text += f"<P{tag}{_ROLES[tag]}>\n{declared}</P{tag}>\n"
    text += "".join(f'<Piece Source="{step_file(folder, step, rank).name}"/>\n' for rank in ranks)
    storage.write_text(step_file(folder, step), text + "</PUnstructuredGrid></VTKFile>\n")


def write_series(folder: Path, times: Mapping[int, float]) -> None:
    """List the steps, each at its time: the number of finished stages plus the load factor."""
    rows = "".join(
        f'<DataSet timestep="{time!r}" file="{FOLDER}/{step_file(folder, step).name}"/>\n'
        for step, time in times.items()
    )
    text = f"{_OPEN.format('Collection')}<Collection>\n{rows}</Collection></VTKFile>\n"
    storage.write_text(folder / INDEX, text)


def read_series(folder: Path) -> dict[int, float]:
    """The time of each listed step."""
    if not (folder / INDEX).exists():
        return {}
    try:
        rows = ElementTree.parse(folder / INDEX).iterfind(".//DataSet")
        return {int(Path(r.attrib["file"]).stem[4:]): float(r.attrib["timestep"]) for r in rows}
    except (ElementTree.ParseError, KeyError, ValueError):
        raise InputError(f"{folder / INDEX} is damaged.") from None
