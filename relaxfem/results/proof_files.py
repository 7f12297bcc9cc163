"""The files of `safety`, `capacity`, `bracket` and `seepage`. The fields of bounds are their proofs."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.interpolate import BPoly
from scipy.spatial import KDTree

from relaxfem.arrays import Floats, Indices
from relaxfem.materials import tensors
from relaxfem.meshing import reference, topology
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.simplex_mesh import SimplexMesh, resolution
from relaxfem.model.structures.frame import Frame
from relaxfem.model.water.flow import Flow, NodalHeads
from relaxfem.proofs import Unproven
from relaxfem.proofs.frame_forces import Forces
from relaxfem.proofs.frame_motion import Motion
from relaxfem.proofs.mechanism import Kinematics, Mechanism
from relaxfem.results import paraview
from relaxfem.results.paraview import VTK_LINES, in_space

MECHANISM, STRESS, STANDING = "mechanism.vtu", "stress.vtu", "standing.vtu"
FLOW, STANDING_FLOW, FREE_SURFACE = "flow.vtu", "standing_flow.vtu", "free_surface.vtu"
DISPLACEMENT = "displacement.vtu"

_NODAL = ("head", "head_remainder", "saturation")
_FORCES = ("axial_force", "moment")


def write_cells(
    path: Path, ground: SimplexMesh, points: Floats, cells: Indices, at_points: dict, in_cells: dict
) -> None:
    """Write fields on a mesh, whose linear or quadratic `cells` have these `points`."""
    kind = ground.mesh.cell_type
    order = 1 if cells.shape == ground.cells.shape else 2
    in_cells = in_cells | {"material": (ground.region + 1).astype(np.int32)}
    cells = cells[:, reference.vtk_nodes(kind, order)]
    vtk_type = reference.VTK_TYPES[kind][order - 1]
    piece = paraview.Piece(in_space(points), cells.astype(np.int32), vtk_type, at_points, in_cells)
    paraview.write_piece(path, piece)


def structures_file(path: Path) -> Path:
    """The file that has the structures' part of a field."""
    return path.with_stem(f"{path.stem}_structures")


_FIELDS = (MECHANISM, STRESS, STANDING)
OF_COLLAPSE = (*_FIELDS, *(structures_file(Path(f)).name for f in _FIELDS), FLOW, STANDING_FLOW)


def _write_frame(path: Path, frame: Frame, places: Floats, at_points: dict, in_cells: dict) -> None:
    points = in_space(frame.at(places)[0].reshape(-1, 2))
    cells = np.arange(len(points), dtype=np.int32).reshape(len(frame), -1)
    in_cells = in_cells | {"structure": (frame.owner + 1).astype(np.int32)}
    piece = paraview.Piece(points, cells, VTK_LINES[len(places)], at_points, in_cells)
    paraview.write_piece(structures_file(path), piece)


def write_forces(path: Path, frame: Frame, forces: Forces) -> None:
    """Write the forces beside the stress in `path`. Only their coefficients are the proof."""
    places = np.array([0, 3, 1, 2]) / 3
    at_points, in_cells = {}, {}
    for name, values in zip(_FORCES, forces, strict=True):
        at_points[name] = BPoly(values.T[:, None], [0, 1])(places).T.ravel()
        in_cells[f"{name}_coefficients"] = values
    _write_frame(path, frame, places, at_points, in_cells)


def read_forces(path: Path) -> Forces:
    """The structures' forces that are stored beside the stress in `path`."""
    with checking(structures_file(path)) as file:
        stored = paraview.read_piece(file).cell_data
        return Forces(*(stored[f"{name}_coefficients"].astype(float) for name in _FORCES))


def read_frame_motion(path: Path, frame: Frame) -> Motion:
    """The structures' motion that is stored beside the mechanism in `path`."""
    with checking(structures_file(path)) as file:
        piece = paraview.read_piece(file)
        count = len(frame.points)
        if len(piece.cells) != len(frame):
            raise Unproven("its motion does not fit the case's structures")
        motion = Motion(
            piece.point_data["velocity"][piece.cells, :2], np.zeros((count, 2)), np.zeros(count)
        )
        motion.vertices[frame.vertices] = piece.cell_data["vertex_velocity"].reshape(-1, 2, 2)
        motion.rotations[frame.vertices] = piece.cell_data["vertex_rotation"]
        return motion


def write_motion(path: Path, motion: Kinematics, in_cells: dict[str, Floats]) -> None:
    """The cells share their nodes, so the file is a mesh. The array NAME_jump is what each cell adds."""
    ground, values, name = motion.ground, motion.velocity, motion.noun
    cells = np.hstack(
        [ground.cells, len(ground.points) + topology.mesh_entities(ground.mesh, 1).of_cells]
    )
    once = np.unique(cells, return_index=True)[1]
    points, shared = (each.reshape(cells.size, -1)[once] for each in (ground.nodes(), values))
    jumps = (values - shared[cells])[:, reference.vtk_nodes(ground.mesh.cell_type, 2)]
    in_cells = in_cells | {f"{name}_jump": jumps.reshape(len(cells), -1)}
    write_cells(path, ground, points, cells, {name: in_space(shared)}, in_cells)


def write_mechanism(path: Path, mechanism: Mechanism, factor: float) -> None:
    """Write a mechanism, with its dissipation at that factor of safety."""
    flow = mechanism.flow(factor)
    volumes = mechanism.ground.volumes
    dissipation = np.nan_to_num(
        flow.dissipation if flow.obeys_the_rule else flow.nominal, posinf=0.0
    )
    write_motion(
        path, mechanism, {"dissipation": dissipation / volumes, "shear_rate": flow.shear / volumes}
    )
    if mechanism.frame and (frame_flow := mechanism.frame_flow(factor)):
        frame, motion = mechanism.frame.frame, mechanism.frame.motion
        in_cells = {
            "vertex_velocity": motion.vertices[frame.vertices].reshape(-1, 4),
            "vertex_rotation": motion.rotations[frame.vertices],
            "dissipation": frame_flow.in_members / frame.lengths,
        }
        at_points = {"velocity": in_space(motion.own.reshape(-1, 2))}
        _write_frame(path, frame, np.array([0, 1, 0.5]), at_points, in_cells)


def with_mean_zz(stress: Floats) -> Floats:
    """The 3×3 stress of a collapse analysis, from that in the plane. Any zz between the other two is safe."""
    full = np.pad(stress, ((0, 0), (0, 0), (0, 1), (0, 1)))
    full[..., 2, 2] = np.trace(stress, axis1=2, axis2=3) / 2
    return full


def write_stress(path: Path, cell_loads: CellLoads, stress: Floats) -> None:
    """Each cell has its own points, so that the 3×3 stress may jump. `vertex` tells which are the same."""
    ground = cell_loads.ground
    at_points = {
        "stress": tensors.entries(stress).reshape(-1, 6),
        "pore_pressure": cell_loads.pore_pressure.ravel(),
        "vertex": ground.cells.ravel(),
    }
    cells = np.arange(ground.cells.size).reshape(ground.cells.shape)
    write_cells(path, ground, ground.corners.reshape(-1, 2), cells, at_points, {})


@contextlib.contextmanager
def checking(path: Path) -> Iterator[Path]:
    """Read and check a file in this block. Whatever it lacks becomes `Unproven`, with its name."""
    try:
        with np.errstate(all="ignore"):
            yield path
    except Unproven as lack:
        raise Unproven(f"in {path.name}, {lack}") from None
    except (OSError, ValueError, LookupError, TypeError):
        raise Unproven(f"{path.name} is missing or damaged") from None


def read_cells(path: Path, nodes: int) -> paraview.Piece:
    """Read a file of a plane mesh, which must have so many nodes in each cell."""
    piece = paraview.read_piece(path)
    points, cells = piece.points, piece.cells
    if cells.shape[1] != nodes or cells.min() < 0 or not np.isfinite(points).all():
        raise Unproven("its mesh is damaged")
    return piece._replace(points=points[:, :2].astype(float), cells=cells.astype(np.int64))


def read_motion(path: Path, name: str) -> tuple[Floats, Indices, Floats]:
    """The points and cells of a plane motion, and its velocity or displacement at each cell's nodes."""
    piece = read_cells(path, 6)
    velocity = piece.point_data[name][piece.cells]
    if velocity[..., 2].any():
        raise Unproven(f"its {name} leaves the plane")
    jumps = piece.cell_data.get(f"{name}_jump", np.zeros(velocity[..., :2].shape))
    velocity = velocity[..., :2] + jumps.reshape(len(velocity), 6, 2)
    used, cells = np.unique(piece.cells[:, :3], return_inverse=True)
    return piece.points[used], cells, velocity[:, np.argsort(reference.vtk_nodes("triangle", 2))]


def read_stress(path: Path) -> tuple[Floats, Indices, Floats, Floats | None]:
    """The points and cells, and the 3×3 stress and the pore pressure at each cell's vertices.

    The second release stored neither `vertex` nor `pore_pressure`.
    """
    piece = read_cells(path, 3)
    points, same = piece.points, piece.point_data.get("vertex")
    if same is None:
        near = KDTree(points).query_ball_point(points, resolution(points), return_sorted=True)
        points = points[[each[0] for each in near]]
        same = np.zeros(len(points))
    vertices, numbers = np.unique(np.column_stack([points, same]), axis=0, return_inverse=True)
    full = piece.point_data["stress"][piece.cells].astype(float)
    pores = piece.point_data.get("pore_pressure")
    if full[..., 4:].any():
        raise Unproven("its stress has a shear out of the plane")
    pores = None if pores is None else pores[piece.cells].astype(float)
    return vertices[:, :2], numbers[piece.cells], tensors.from_entries(full), pores


def write_flow(path: Path, flow: Flow) -> None:
    """A plate's two sides have their own points. `vertex` tells which are the same."""
    aquifer = flow.aquifer
    vertices = np.empty(len(aquifer.points), np.int64)
    vertices[aquifer.nodes] = aquifer.ground.cells
    at_points: dict[str, np.ndarray] = dict(zip(_NODAL, flow.nodal, strict=True))
    at_points |= {"pore_pressure": flow.pressure_of(flow.depths), "vertex": vertices}
    in_cells = {"velocity": in_space(flow.velocities)}
    write_cells(path, aquifer.ground, aquifer.points, aquifer.nodes, at_points, in_cells)


def write_free_surface(path: Path, flow: Flow) -> None:
    """Write the free surface, as segments in a plane and as triangles in a solid."""
    count, corners, dim = flow.free_surface.shape
    points = in_space(flow.free_surface.reshape(-1, dim))
    cells = np.arange(len(points), dtype=np.int32).reshape(count, corners)
    kind = VTK_LINES[2] if dim == 2 else reference.VTK_TYPES["triangle"][0]
    paraview.write_piece(path, paraview.Piece(points, cells, kind, {}, {}))


def read_flow(path: Path) -> tuple[Floats, Indices, NodalHeads]:
    """The points and cells of a plane flow, and its values at each cell's vertices."""
    piece = read_cells(path, 3)
    keys = np.column_stack([piece.point_data["vertex"], piece.points])
    vertices, numbers = np.unique(keys, axis=0, return_inverse=True)
    values = (piece.point_data[name][piece.cells].astype(float) for name in _NODAL)
    return vertices[:, 1:], numbers[piece.cells], NodalHeads(*values)
