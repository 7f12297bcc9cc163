"""The files of a collapse analysis, format 1. The fields in them are its proofs."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import reference, topology
from relaxfem.model.conditions import Conditions
from relaxfem.model.ground import Ground, resolution
from relaxfem.proofs import Unproven
from relaxfem.proofs.mechanism import Mechanism
from relaxfem.results import paraview

FORMAT = 1
MECHANISM, STRESS, STANDING = "mechanism.vtu", "stress.vtu", "standing.vtu"
_IN_PLANE = np.array([[0, 3], [3, 1]])  # among VTK's components xx, yy, zz, xy, yz and xz


def _spatial(vectors: Floats) -> Floats:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def _write(
    path: Path, ground: Ground, points: Floats, cells: Indices, at_points: dict, in_cells: dict
) -> None:
    kind = ground.mesh.cell_type
    order = 1 if cells.shape == ground.cells.shape else 2
    in_cells = in_cells | {"material": (ground.region + 1).astype(np.int32)}
    cells = cells[:, reference.vtk_nodes(kind, order)]
    vtk_type = reference.VTK_TYPES[kind][order - 1]
    piece = paraview.Piece(_spatial(points), cells.astype(np.int32), vtk_type, at_points, in_cells)
    paraview.write_piece(path, piece)


def write_mechanism(path: Path, mechanism: Mechanism, factor: float) -> None:
    """The cells share their nodes, so the file is a mesh. `velocity_jump` is what each cell adds."""
    ground, velocity, flow = mechanism.ground, mechanism.velocity, mechanism.flow(factor)
    cells = np.hstack([ground.cells, len(ground.points) + topology.of(ground.mesh, 1).of_cells])
    once = np.unique(cells, return_index=True)[1]
    points, shared = (values.reshape(cells.size, -1)[once] for values in (ground.nodes(), velocity))
    jumps = (velocity - shared[cells])[:, reference.vtk_nodes(ground.mesh.cell_type, 2)]
    dissipation = flow.dissipation if flow.obeys_the_rule else flow.nominal
    in_cells = {
        "dissipation": np.nan_to_num(dissipation, posinf=0.0) / ground.volumes,
        "shear_rate": flow.shear / ground.volumes,
        "velocity_jump": jumps.reshape(len(cells), -1),
    }
    _write(path, ground, points, cells, {"velocity": _spatial(shared)}, in_cells)


def write_stress(path: Path, conditions: Conditions, stress: Floats) -> None:
    """Each cell has its own points, so that the stress may jump. `vertex` tells which are the same."""
    ground, full = conditions.ground, np.zeros((conditions.ground.cells.size, 6))
    full[:, _IN_PLANE] = stress.reshape(-1, 2, 2)
    full[:, 2] = (full[:, 0] + full[:, 1]) / 2  # Any value between the other two is safe.
    at_points = {
        "stress": full,
        "pore_pressure": conditions.pore_pressure.ravel(),
        "vertex": ground.cells.ravel(),
    }
    cells = np.arange(ground.cells.size).reshape(ground.cells.shape)
    _write(path, ground, ground.corners.reshape(-1, 2), cells, at_points, {})


def _read(path: Path, nodes: int) -> paraview.Piece:
    piece = paraview.read_piece(path)
    points, cells = piece.points, piece.cells
    if cells.shape[1] != nodes or cells.min() < 0 or not np.isfinite(points).all():
        raise Unproven("its mesh is damaged")
    return piece._replace(points=points[:, :2].astype(float), cells=cells.astype(np.int64))


def read_mechanism(path: Path) -> tuple[Floats, Indices, Floats]:
    """The points and cells of a plane one, and the velocity at each cell's nodes."""
    piece = _read(path, 6)
    velocity = piece.point_data["velocity"][piece.cells]
    if velocity[..., 2].any():
        raise Unproven("its velocity leaves the plane")
    jumps = piece.cell_data.get("velocity_jump", np.zeros(velocity[..., :2].shape))
    velocity = velocity[..., :2] + jumps.reshape(len(velocity), 6, 2)
    used, cells = np.unique(piece.cells[:, :3], return_inverse=True)
    return piece.points[used], cells, velocity[:, np.argsort(reference.vtk_nodes("triangle", 2))]


def read_stress(path: Path) -> tuple[Floats, Indices, Floats, Floats | None]:
    """The points and cells, and the stress and pore pressure at each cell's vertices.

    The second release stored neither `vertex` nor `pore_pressure`.
    """
    piece = _read(path, 3)
    points, same = piece.points, piece.point_data.get("vertex")
    if same is None:
        near = KDTree(points).query_ball_point(points, resolution(points), return_sorted=True)
        points, same = points[[each[0] for each in near]], np.zeros(len(points))
    vertices, numbers = np.unique(np.column_stack([points, same]), axis=0, return_inverse=True)
    full = piece.point_data["stress"][piece.cells].astype(float)
    pores = piece.point_data.get("pore_pressure")
    apart = np.abs(full[..., 2] - (full[..., 0] + full[..., 1]) / 2)
    if full[..., 4:].any() or (apart > 1e-12 * np.abs(full).max(axis=2)).any():
        raise Unproven("its stress out of the plane is not the mean of those in it")
    pores = None if pores is None else pores[piece.cells].astype(float)
    return vertices[:, :2], numbers[piece.cells], full[..., _IN_PLANE], pores
