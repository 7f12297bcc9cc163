"""A flow for ParaView. Beside a collapse analysis, it is also what the bounds are for."""

from pathlib import Path

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import reference
from relaxfem.model.flow.field import Flow, NodalHeads
from relaxfem.results import paraview, proof_files

FORMAT = 1
SEEPAGE, FLOW, FREE_SURFACE = "seepage.json", "flow.vtu", "free_surface.vtu"
STANDING_FLOW = "standing_flow.vtu"

_NODAL = ("head", "head_remainder", "saturation")
_VTK_LINE = 3


def write(path: Path, flow: Flow) -> None:
    """A plate's two sides have their own points. `vertex` tells which are the same."""
    aquifer = flow.aquifer
    vertices = np.empty(len(aquifer.points), np.int64)
    vertices[aquifer.nodes] = aquifer.ground.cells
    at_points: dict[str, np.ndarray] = dict(zip(_NODAL, flow.nodal, strict=True))
    at_points |= {"pore_pressure": flow.pressure_of(flow.depths), "vertex": vertices}
    in_cells = {"velocity": proof_files.spatial(flow.velocities)}
    proof_files.write_cells(
        path, aquifer.ground, aquifer.points, aquifer.nodes, at_points, in_cells
    )


def write_free_surface(path: Path, flow: Flow) -> None:
    """Segments or triangles."""
    count, corners, dim = flow.free_surface.shape
    points = proof_files.spatial(flow.free_surface.reshape(-1, dim))
    cells = np.arange(len(points), dtype=np.int32).reshape(count, corners)
    kind = _VTK_LINE if dim == 2 else reference.VTK_TYPES["triangle"][0]
    paraview.write_piece(path, paraview.Piece(points, cells, kind, {}, {}))


def read(path: Path) -> tuple[Floats, Indices, NodalHeads]:
    """The points and cells of a plane one, and its values at each cell's vertices."""
    piece = proof_files.read_cells(path, 3)
    keys = np.column_stack([piece.point_data["vertex"], piece.points])
    vertices, numbers = np.unique(keys, axis=0, return_inverse=True)
    values = (piece.point_data[name][piece.cells].astype(float) for name in _NODAL)
    return vertices[:, 1:], numbers[piece.cells], NodalHeads(*values)
