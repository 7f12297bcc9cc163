"""VTK's files: .vtu, its pieces under a .pvtu, and the legacy .vtk."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from relaxfem import limits
from relaxfem.errors import InputError, located
from relaxfem.meshing import clusters
from relaxfem.meshing.formats import isolated, refusing_damage
from relaxfem.meshing.raw import RawBlock, RawMesh, add_groups, unsupported

# For each shape and count of nodes, VTK's cell types. Its Lagrange hexahedron and wedge have changed
# their node order between versions.
_TYPES: dict[str, dict[int, tuple[int, ...]]] = {
    "vertex": {1: (1, 2)},
    "line": {2: (3, 4, 68), 3: (21, 68)},
    "triangle": {3: (5, 7, 69), 6: (22, 69)},
    "quadrilateral": {4: (7, 8, 9, 70), 8: (23,), 9: (28, 70)},
    "tetrahedron": {4: (10, 71), 10: (24, 71)},
    "pyramid": {5: (14,), 13: (27,)},
    "prism": {6: (13, 73), 15: (26,), 18: (32,)},
    "hexahedron": {8: (11, 12, 72), 20: (25,), 27: (29,)},
}
_PIXEL = 8
_VOXEL = 11
_DUPLICATE = 1  # the bit of vtkGhostType for a cell that another piece owns


def _block(number: int, nodes: np.ndarray) -> RawBlock:
    count = nodes.shape[1]
    shapes = [shape for shape, types in _TYPES.items() if number in types.get(count, ())]
    if not shapes:
        raise unsupported(f"{number} in VTK's list, with {count} nodes,")
    if number in (_PIXEL, _VOXEL):
        nodes = nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][:count]]
    return RawBlock(shapes[0], nodes)


def _convert(grid: dict[str, Any]) -> RawMesh:
    data = grid["cell_data"]
    starts = grid["offsets"][:-1]
    kinds = np.column_stack([grid["types"], np.diff(grid["offsets"])])
    ghosts = data.pop("vtkGhostType", np.zeros(len(kinds))).astype(int) & _DUPLICATE > 0
    raw = RawMesh(grid["points"], [])
    chosen = []
    for number, count in kinds[np.sort(np.unique(kinds, axis=0, return_index=True)[1])].tolist():
        rows = np.flatnonzero((kinds == [number, count]).all(axis=1) & ~ghosts)
        nodes = grid["connectivity"][starts[rows, None] + np.arange(count)]
        chosen.append(rows)
        raw.blocks.append(_block(number, nodes))
    arrays = {name: values for name, values in data.items() if not name.startswith("vtk")}
    add_groups(raw, {name: [values[rows] for rows in chosen] for name, values in arrays.items()})
    # meshio keeps gmsh's names as field data: a number and a dimension for each.
    pairs = {
        n: v.ravel() for n, v in grid["field_data"].items() if v.size == 2 and v.dtype.kind in "iu"
    }
    names = {(int(dim), int(number)): name for name, (number, dim) in pairs.items()}
    raw.labels = [
        label._replace(name=label.name or names.get((label.blocks[0].dim, label.number or 0)))
        for label in raw.labels
    ]
    return raw


def read(path: Path) -> RawMesh:
    """Read one grid. A piece of a larger one may be empty."""
    data = path.read_bytes()
    legacy = path.suffix.lower() == ".vtk"
    with refusing_damage(), isolated.scratch_folder() as folder:
        if not legacy and not data.rstrip().endswith(b"</VTKFile>"):
            raise ValueError("its last tag is missing")
        if legacy and data.startswith(b"\xef\xbb\xbf"):
            path = folder / "mesh.vtk"
            path.write_bytes(data[3:])
        # Compression shrinks a regular mesh a hundredfold. A damaged count asks for far more.
        budget = isolated.Budget(20 + len(data) / 1e5, 2000 + len(data) // 2000)
        if (grid := isolated.call("vtk", "read", budget, path=str(path), legacy=legacy)) is None:
            raise ValueError("VTK cannot read it")
        return _convert(grid) if grid else RawMesh(np.empty((0, 3)), [])


def read_pieces(path: Path) -> RawMesh:
    """Read the pieces of a .pvtu file, and join them where they meet."""
    with refusing_damage():
        sources = [piece.attrib["Source"] for piece in ElementTree.parse(path).iterfind(".//Piece")]
    if not sources:
        raise InputError("it lists no pieces. Export it again.")
    pieces = []
    for source in sources:
        with located(source):
            limits.require_file(path.parent / source, limits.MESH_BYTES)
            pieces.append(read(path.parent / source))
    return clusters.joined(pieces)
