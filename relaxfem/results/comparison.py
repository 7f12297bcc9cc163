"""Stored fields as meshes: to compare them across meshes, and to sample them along lines."""

from typing import Any

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Profile
from relaxfem.case.values import AXES
from relaxfem.materials import tensors
from relaxfem.meshing import reference, search
from relaxfem.meshing.data import MeshData
from relaxfem.results.columns import POINT_FIELDS, point_columns
from relaxfem.results.paraview import Piece
from relaxfem.results.stored import StoredRun


def as_mesh(grid: Any) -> MeshData:
    """The cells of a result's grid, so that they can be searched and integrated over."""
    piece = Piece.from_grid(grid)
    cell_type, order = next(
        (name, order)
        for name, types in reference.VTK_TYPES.items()
        for order, vtk_type in enumerate(types, 1)
        if (vtk_type, len(reference.node_points(name, order)))
        == (piece.vtk_type, piece.cells.shape[1])
    )
    cells = piece.cells[:, np.argsort(reference.vtk_nodes(cell_type, order))]
    return MeshData(piece.points[:, : reference.DIMENSIONS[cell_type]], cells, cell_type, order)


def integration(mesh: MeshData) -> tuple[Floats, Floats]:
    """The (points, nodes) shape functions and (cells, points) weights of a rule for squares of fields."""
    points, weights = reference.quadrature(mesh.cell_type, mesh.order)
    jacobians = reference.jacobians(mesh.cell_type, mesh.order, mesh.points[mesh.cells], points)
    return reference.shape_functions(mesh.cell_type, mesh.order, points), jacobians * weights


def stress_difference(coarse: StoredRun, fine: StoredRun) -> float:
    """‖σ_coarse − σ_fine‖ / ‖σ_fine‖ in L², of the last step's recovered stress, on the fine mesh."""
    grids = coarse.fields(), fine.fields()
    other, mesh = map(as_mesh, grids)
    shapes, weights = integration(mesh)
    points = (shapes @ mesh.points[mesh.cells]).reshape(-1, mesh.dim)
    weights = weights.ravel()
    if fine.summary["input"]["mesh"]["analysis"] == "axisymmetric":
        weights = weights * points[:, 0]
    exact = (shapes @ grids[1].point_data["stress"][mesh.cells]).reshape(-1, 6)
    located = search.locate(other, points, candidates=63)
    at = reference.shape_functions(other.cell_type, other.order, located.points)
    misfit = np.vecmat(at, grids[0].point_data["stress"][other.cells[located.cells]]) - exact
    size = weights @ tensors.norm_squared(exact)
    return float(np.sqrt(weights @ tensors.norm_squared(misfit) / size)) if size else 0.0


def along_profile(piece: Piece, profile: Profile, stage: int) -> dict[str, Floats]:
    """A profile's rows for one stage. They are NaN where the line lies outside the cells that are present."""
    mesh = as_mesh(piece)
    distances, places = profile.samples
    located = search.locate(mesh, places, candidates=127)
    shapes = reference.shape_functions(mesh.cell_type, mesh.order, located.points)
    shapes[~located.inside] = np.nan
    fields = {
        field: np.vecmat(shapes, np.atleast_3d(piece.point_data[field][mesh.cells[located.cells]]))
        for field in POINT_FIELDS
        if field in piece.point_data
    }
    columns = {"stage": np.full(len(places), stage), "distance": distances}
    return columns | dict(zip(AXES, places.T, strict=False)) | point_columns(fields, mesh.dim)
