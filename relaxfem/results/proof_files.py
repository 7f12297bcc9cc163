"""The files of `safety`, `capacity` and `bracket`. The fields in them are their proofs."""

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

COLLAPSE_FORMAT = BRACKET_FORMAT = 1
MECHANISM, STRESS, STANDING = "mechanism.vtu", "stress.vtu", "standing.vtu"
BRACKET, DISPLACEMENT = "bracket.json", "displacement.vtu"

_VTK_LINES = {3: 21, 4: 35}  # by their nodes
_FORCES = ("axial_force", "moment")


def spatial(vectors: Floats) -> Floats:
    """With three components, as VTK wants them."""
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def write_cells(
    path: Path, ground: SimplexMesh, points: Floats, cells: Indices, at_points: dict, in_cells: dict
) -> None:
    """A ground, whose cells have these nodes."""
    kind = ground.mesh.cell_type
    order = 1 if cells.shape == ground.cells.shape else 2
    in_cells = in_cells | {"material": (ground.region + 1).astype(np.int32)}
    cells = cells[:, reference.vtk_nodes(kind, order)]
    vtk_type = reference.VTK_TYPES[kind][order - 1]
    piece = paraview.Piece(spatial(points), cells.astype(np.int32), vtk_type, at_points, in_cells)
    paraview.write_piece(path, piece)


def of_structures(path: Path) -> Path:
    """The file that has the structures' part of a field."""
    return path.with_stem(f"{path.stem}_structures")


def _write_frame(path: Path, frame: Frame, places: Floats, at_points: dict, in_cells: dict) -> None:
    points = spatial(frame.at(places)[0].reshape(-1, 2))
    cells = np.arange(len(points), dtype=np.int32).reshape(len(frame), -1)
    in_cells = in_cells | {"structure": (frame.owner + 1).astype(np.int32)}
    piece = paraview.Piece(points, cells, _VTK_LINES[len(places)], at_points, in_cells)
    paraview.write_piece(of_structures(path), piece)


def write_forces(path: Path, frame: Frame, forces: Forces) -> None:
    """Beside the stress in `path`. The coefficients are the proof, and the points' values a view."""
    places = np.array([0, 3, 1, 2]) / 3
    at_points, in_cells = {}, {}
    for name, values in zip(_FORCES, forces, strict=True):
        at_points[name] = BPoly(values.T[:, None], [0, 1])(places).T.ravel()
        in_cells[f"{name}_coefficients"] = values
    _write_frame(path, frame, places, at_points, in_cells)


def read_forces(path: Path) -> Forces:
    """Those beside the stress in `path`."""
    with checking(of_structures(path)) as own:
        stored = paraview.read_piece(own).cell_data
        return Forces(*(stored[f"{name}_coefficients"].astype(float) for name in _FORCES))


def read_frame_motion(path: Path, frame: Frame) -> Motion:
    """That beside the mechanism in `path`."""
    with checking(of_structures(path)) as own:
        piece, count = paraview.read_piece(own), len(frame.points)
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
    write_cells(path, ground, points, cells, {name: spatial(shared)}, in_cells)


def write_mechanism(path: Path, mechanism: Mechanism, factor: float) -> None:
    """With its flow at that factor of safety."""
    flow, volumes = mechanism.flow(factor), mechanism.ground.volumes
    dissipation = np.nan_to_num(
        flow.dissipation if flow.obeys_the_rule else flow.nominal, posinf=0.0
    )
    write_motion(
        path, mechanism, {"dissipation": dissipation / volumes, "shear_rate": flow.shear / volumes}
    )
    if mechanism.frame and (own := mechanism.frame_flow(factor)):
        frame, motion = mechanism.frame.frame, mechanism.frame.motion
        in_cells = {
            "vertex_velocity": motion.vertices[frame.vertices].reshape(-1, 4),
            "vertex_rotation": motion.rotations[frame.vertices],
            "dissipation": own.in_members / frame.lengths,
        }
        _write_frame(
            path,
            frame,
            np.array([0, 1, 0.5]),
            {"velocity": spatial(motion.own.reshape(-1, 2))},
            in_cells,
        )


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
    """A plane one, with so many nodes in each cell."""
    piece = paraview.read_piece(path)
    points, cells = piece.points, piece.cells
    if cells.shape[1] != nodes or cells.min() < 0 or not np.isfinite(points).all():
        raise Unproven("its mesh is damaged")
    return piece._replace(points=points[:, :2].astype(float), cells=cells.astype(np.int64))


def read_motion(path: Path, name: str) -> tuple[Floats, Indices, Floats]:
    """The points and cells of a plane one, and its velocity or displacement at each cell's nodes."""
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
        points, same = points[[each[0] for each in near]], np.zeros(len(points))
    vertices, numbers = np.unique(np.column_stack([points, same]), axis=0, return_inverse=True)
    full = piece.point_data["stress"][piece.cells].astype(float)
    pores = piece.point_data.get("pore_pressure")
    if full[..., 4:].any():
        raise Unproven("its stress has a shear out of the plane")
    pores = None if pores is None else pores[piece.cells].astype(float)
    return vertices[:, :2], numbers[piece.cells], tensors.from_entries(full), pores


# A flow for ParaView. Beside a collapse analysis, it is also what the bounds are for.

SEEPAGE_FORMAT = 1
SEEPAGE, FLOW, FREE_SURFACE = "seepage.json", "flow.vtu", "free_surface.vtu"
STANDING_FLOW = "standing_flow.vtu"

_NODAL = ("head", "head_remainder", "saturation")
_VTK_LINE = 3


def write_flow(path: Path, flow: Flow) -> None:
    """A plate's two sides have their own points. `vertex` tells which are the same."""
    aquifer = flow.aquifer
    vertices = np.empty(len(aquifer.points), np.int64)
    vertices[aquifer.nodes] = aquifer.ground.cells
    at_points: dict[str, np.ndarray] = dict(zip(_NODAL, flow.nodal, strict=True))
    at_points |= {"pore_pressure": flow.pressure_of(flow.depths), "vertex": vertices}
    in_cells = {"velocity": spatial(flow.velocities)}
    write_cells(path, aquifer.ground, aquifer.points, aquifer.nodes, at_points, in_cells)


def write_free_surface(path: Path, flow: Flow) -> None:
    """Segments or triangles."""
    count, corners, dim = flow.free_surface.shape
    points = spatial(flow.free_surface.reshape(-1, dim))
    cells = np.arange(len(points), dtype=np.int32).reshape(count, corners)
    kind = _VTK_LINE if dim == 2 else reference.VTK_TYPES["triangle"][0]
    paraview.write_piece(path, paraview.Piece(points, cells, kind, {}, {}))


def read_flow(path: Path) -> tuple[Floats, Indices, NodalHeads]:
    """The points and cells of a plane one, and its values at each cell's vertices."""
    piece = read_cells(path, 3)
    keys = np.column_stack([piece.point_data["vertex"], piece.points])
    vertices, numbers = np.unique(keys, axis=0, return_inverse=True)
    values = (piece.point_data[name][piece.cells].astype(float) for name in _NODAL)
    return vertices[:, 1:], numbers[piece.cells], NodalHeads(*values)
