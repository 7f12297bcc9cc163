"""The time series for ParaView: a .vtu for each rank and step, under .pvtu and .pvd indexes.

A single growing file would be lost if a run were killed while writing. VTK's own writers are not
used because they do not raise on a full disk, and meshio's cannot write raw binary data. Reading our
own files back here spares a report the import of VTK.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np

from relaxfem.errors import InputError
from relaxfem.results import storage

INDEX, STRUCTURES_INDEX, FOLDER = "fields.pvd", "structures.pvd", "fields"
VTK_LINES = {2: 3, 3: 21, 4: 35}  # VTK's cell type for a line with so many nodes

_OPEN = (
    '<?xml version="1.0"?>\n'
    '<VTKFile type="{}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
)
_PIECE_START = _OPEN.format("UnstructuredGrid") + "<UnstructuredGrid><Piece "
_DATA_START = '<AppendedData encoding="raw">_'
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

    @classmethod
    def from_grid(cls, grid: Any) -> "Piece":
        """A piece as it is, or a view of a PyVista grid with one type of cell."""
        if isinstance(grid, Piece):
            return grid
        cells = grid.cell_connectivity.reshape(grid.n_cells, -1)
        points, vtk_type = np.asarray(grid.points), int(grid.celltypes[0])
        return cls(points, cells, vtk_type, dict(grid.point_data), dict(grid.cell_data))

    @property
    def sections(self) -> dict[str, Mapping[str, np.ndarray]]:
        """The arrays that both a piece and its index declare."""
        points = {"points": self.points}
        return {"PointData": self.point_data, "CellData": self.cell_data, "Points": points}


def in_space(vectors: np.ndarray) -> np.ndarray:
    """Rows of vectors with three components, as VTK wants them."""
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def _attributes(name: str, array: np.ndarray) -> str:
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[array.dtype.kind] + str(8 * array.itemsize)
    components = int(np.prod(array.shape[1:]))
    return f'type="{kind}" Name={quoteattr(name)} NumberOfComponents="{components}"'


def step_file(folder: Path, step: int, rank: int | None = None) -> Path:
    """A step's index, or one rank's piece of it."""
    name = f"step{step:06}.pvtu" if rank is None else f"step{step:06}_{rank}.vtu"
    return folder / FOLDER / name


def structures_file(folder: Path, step: int) -> Path:
    """A step's lines along the structures."""
    return folder / FOLDER / f"step{step:06}_structures.vtu"


def write_piece(path: Path, piece: Piece) -> None:
    """Write one rank's part of one step."""
    count, width = piece.cells.shape
    cells = {
        "connectivity": piece.cells.ravel(),
        "offsets": width * np.arange(1, count + 1, dtype=np.int32),
        "types": np.full(count, piece.vtk_type, np.uint8),
    }
    text = f'{_PIECE_START}NumberOfPoints="{len(piece.points)}" NumberOfCells="{count}">\n'
    arrays, offset = [], 0
    for tag, named in (piece.sections | {"Cells": cells}).items():
        text += f"<{tag}{_ROLES[tag]}>\n"
        for name, array in named.items():
            text += f'<DataArray {_attributes(name, array)} format="appended" offset="{offset}"/>\n'
            arrays.append(np.ascontiguousarray(array, array.dtype.newbyteorder("<")))
            offset += 8 + array.nbytes
        text += f"</{tag}>\n"
    with storage.replacing(path) as file:
        file.write(f"{text}</Piece></UnstructuredGrid>\n{_DATA_START}".encode())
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


def _parsed(content: bytes) -> Piece:
    """A file as `write_piece` has left it."""
    head, _, data = content.partition(_DATA_START.encode())
    arrays: dict[str, dict[str, np.ndarray]] = {tag: {} for tag in _ROLES}
    for section in ElementTree.fromstring(head + b"</VTKFile>").iterfind(".//Piece/*"):
        for entry in (array.attrib for array in section):
            kind = np.dtype(entry["type"].lower()).newbyteorder("<")
            start = int(entry["offset"]) + 8  # after the count of its bytes
            width = int(entry["NumberOfComponents"])
            count = int.from_bytes(data[start - 8 : start], "little") // kind.itemsize
            values = np.frombuffer(data, kind, count, start)
            arrays[section.tag][entry["Name"]] = values.reshape(-1, width) if width > 1 else values
    types, points = arrays["Cells"]["types"], arrays["Points"]["points"]
    cells = arrays["Cells"]["connectivity"].reshape(len(types), -1)
    return Piece(points, cells, int(types[0]), arrays["PointData"], arrays["CellData"])


def _read_by_vtk(path: Path) -> Piece:
    """A file in any of VTK's encodings. VTK only complains of damage, and leaves the arrays half filled."""
    import pyvista
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as complaints:
        reader.Update()
    grid = pyvista.wrap(reader.GetOutput())
    if complaints.error_events or not grid.n_cells:
        raise ValueError("VTK cannot read it")
    return Piece.from_grid(grid)


def read_piece(path: Path) -> Piece:
    """One of our files, also if VTK has saved it again. Damage raises a ValueError or a LookupError."""
    content = path.read_bytes()
    if not content.startswith(_PIECE_START.encode()):
        return _read_by_vtk(path)
    try:
        return _parsed(content)
    except (ElementTree.ParseError, OverflowError) as error:
        raise ValueError(error) from None


def concatenated(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Join the arrays of each name."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def read_step(folder: Path, step: int) -> Piece:
    """The ranks' pieces as one, with the cells in the input's order and the points in that of their use."""
    index = step_file(folder, step)
    try:
        sources = ElementTree.parse(index).iterfind(".//Piece")
        pieces = [read_piece(index.parent / source.attrib["Source"]) for source in sources]
        at_points = concatenated([piece.point_data for piece in pieces])
        at_cells = concatenated([piece.cell_data for piece in pieces])
        starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
        by_id = np.argsort(at_cells["cell_id"])
        nodes = np.concatenate([p.cells + start for p, start in zip(pieces, starts, strict=False)])
        nodes = nodes[by_id]
        node_ids = at_points.pop("node_id")[nodes]
        _, first, cells = np.unique(node_ids, return_index=True, return_inverse=True)
    except (OSError, ElementTree.ParseError, LookupError, ValueError, TypeError):
        raise InputError(f"{index} or one of its pieces is missing or damaged.") from None
    by_use = np.argsort(first)
    kept = nodes.ravel()[first[by_use]]
    return Piece(
        np.concatenate([piece.points for piece in pieces])[kept],
        np.argsort(by_use)[cells],
        pieces[0].vtk_type,
        {name: values[kept] for name, values in at_points.items()},
        {name: values[by_id] for name, values in at_cells.items()},
    )


def write_series(folder: Path, times: Mapping[int, float], index: str = INDEX) -> None:
    """List the steps, each at its time: the number of finished stages plus the load factor.

    The `STRUCTURES_INDEX` lists only those steps that have any structure.
    """
    text = f"{_OPEN.format('Collection')}<Collection>\n"
    for step, time in times.items():
        path = step_file(folder, step) if index == INDEX else structures_file(folder, step)
        if index == INDEX or path.exists():
            text += f'<DataSet timestep="{time!r}" file="{FOLDER}/{path.name}"/>\n'
    storage.write_text(folder / index, text + "</Collection></VTKFile>\n")


def read_series(folder: Path) -> dict[int, float]:
    """The time of each listed step."""
    if not (folder / INDEX).exists():
        return {}
    try:
        rows = ElementTree.parse(folder / INDEX).iterfind(".//DataSet")
        return {int(Path(r.attrib["file"]).stem[4:]): float(r.attrib["timestep"]) for r in rows}
    except (ElementTree.ParseError, KeyError, ValueError):
        raise InputError(f"{folder / INDEX} is damaged.") from None
