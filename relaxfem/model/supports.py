"""The checks that the supports agree with each other and hold every body."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Boundary, Case
from relaxfem.case.values import AXES
from relaxfem.errors import InputError
from relaxfem.meshing import topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.places import Ruler, box_text, point_text
from relaxfem.model.construction import Phase

Support = tuple[Boundary, Indices]

_ON_AXIS = 1e-9  # of the largest radius: a smaller one is zero but for rounding
_NO_LEVER = 1e-7  # of a body's size: supports that are this near to one line cannot stop a rotation


def supported_nodes(case: Case, mesh: MeshData, groups: Sequence[Group]) -> list[Support]:
    """Each boundary that holds the soil, with those of its nodes that the mesh has."""

    def nodes(group: Group) -> Indices:
        loose = group.loose[group.loose[:, 1] < mesh.cells.shape[1]]
        return np.union1d(topology.group_nodes(mesh, group), mesh.cells[*loose.T])

    pairs = zip(case.boundaries, groups, strict=True)
    return [(b, nodes(group)) for b, group in pairs if b.displacement and not b.on]


def _given(boundary: Boundary, turning: bool) -> Mapping[str, float]:
    if turning:
        return {"rotations": boundary.rotation or 0.0}
    return {f"{axis} displacements": u for axis, u in (boundary.displacement or {}).items()}


def _compatible(case: Case, first: Support, second: Support, axis: str, turning: bool) -> bool:
    """Whether two supports of the same nodes can both be meant."""
    earlier, later = sorted((first[0], second[0]), key=lambda b: case.stage_index(b.schedule))
    one, other = (_given(b, turning)[axis] for b in (earlier, later))
    if case.end_index(earlier.schedule) <= case.stage_index(later.schedule):
        return True
    if case.stage_index(earlier.schedule) == case.stage_index(later.schedule):
        return one == other and (one == 0 or earlier.schedule.table == later.schedule.table)
    # A later stage may hold what an earlier one left, or take over that very boundary.
    return other == 0 or np.array_equal(first[1], second[1])


def require_agreement(
    case: Case, mesh: MeshData, supports: Sequence[Support], turning: bool = False
) -> None:
    """Refuse two different displacements of one node or, if `turning`, two rotations."""
    for first, second in itertools.combinations(supports, 2):
        shared = np.intersect1d(first[1], second[1], assume_unique=True)
        for axis in sorted(set(_given(first[0], turning)) & set(_given(second[0], turning))):
            if len(shared) and not _compatible(case, first, second, axis, turning):
                raise InputError(
                    f"the supports '{first[0].name}' and '{second[0].name}' conflict: they give "
                    f"different {axis} at {point_text(mesh, mesh.points[shared[0]])}. Make "
                    "them equal, or shorten one boundary."
                )


def on_axis(points: Floats, extent: float) -> np.ndarray:
    """Which points lie on the axis of an axisymmetric mesh of radial size `extent`."""
    return np.abs(points[:, 0]) <= _ON_AXIS * extent


def require_fixed_axis(mesh: MeshData, supports: list[Support]) -> None:
    """Refuse a negative radius, and a radial displacement of the axis."""
    axis = on_axis(mesh.points, mesh.points[:, 0].max())
    if (mesh.points[~axis, 0] < 0).any():
        raise InputError(
            f"an axisymmetric mesh has x as its radius, but this one reaches x = "
            f"{Ruler.for_mesh(mesh).coordinate(mesh.points[:, 0].min())}. Move it to x ≥ 0."
        )
    for boundary, nodes in supports:
        if (boundary.displacement or {}).get("x") and axis[nodes].any():
            raise InputError(f"'{boundary.name}' conflicts with the axis, which cannot move in x.")


def rigid_motions(points: Floats, axisymmetric: bool) -> dict[str, Floats]:
    """The displacement of each point in each motion that causes no strain."""
    dim = points.shape[1]
    motions = {f"move in {AXES[k]}": np.tile(np.eye(dim)[k], (len(points), 1)) for k in range(dim)}
    if axisymmetric:
        return {"move in y": motions["move in y"]}
    for i, j in itertools.combinations(range(dim), 2):
        motions[f"rotate about {AXES[3 - i - j]}"] = turn = np.zeros(points.shape)
        turn[:, i], turn[:, j] = -points[:, j], points[:, i]
    return motions


def body_text(mesh: MeshData, cells: np.ndarray) -> str:
    """One of several bodies, for a message."""
    of_cells = [group for group in mesh.groups if group.dim == mesh.dim and len(group.members)]
    own = [group for group in of_cells if cells[group.members].all()]
    names = ", ".join(repr(group.name or group.number) for group in own[:5])
    box = f"from {box_text(mesh, mesh.points[mesh.cells[cells]])}"
    return f"the body {names + ' ' if names else ''}{box}, which shares no facet with the rest,"


def held_components(
    case: Case, mesh: MeshData, phase: Phase, stage: int, axisymmetric: bool
) -> np.ndarray:
    """Which components of each node's displacement are prescribed in a stage."""
    held = np.zeros(mesh.points.shape, bool)
    held[:, 0] = axisymmetric & on_axis(mesh.points, mesh.points[:, 0].max())
    for boundary, nodes in supported_nodes(case, mesh, phase.boundaries):
        if case.acts(boundary.schedule, stage):
            held[np.ix_(nodes, [AXES.index(axis) for axis in boundary.displacement or {}])] = True
    return held


def _free_motion(
    mesh: MeshData, cells: np.ndarray, held: np.ndarray, axisymmetric: bool
) -> str | None:
    nodes = np.unique(mesh.cells[cells])
    points = mesh.points[nodes] - mesh.points[nodes].mean(axis=0)
    motions = rigid_motions(points / np.abs(points).max(), axisymmetric)
    restraint = np.array([motion[held[nodes]] for motion in motions.values()])
    for count, name in enumerate(motions, 1):
        if not restraint.size or np.linalg.matrix_rank(restraint[:count], tol=_NO_LEVER) < count:
            return name
    return None


def require_held(
    case: Case, mesh: MeshData, phases: Sequence[Phase], axisymmetric: bool, splits: Sequence[str]
) -> None:
    """Refuse a body that some stage leaves free to move. `splits` in the mesh may be why."""
    for number in range(-case.prestressed, len(case.stages)):
        if number > 0 and not case.changes_in(number):
            continue
        phase = phases[number + 1]
        held = held_components(case, mesh, phase, max(number, 0), axisymmetric)
        bodies = topology.bodies(mesh, phase.present)
        for body in range(bodies.max() + 1):
            if motion := _free_motion(mesh, bodies == body, held, axisymmetric):
                which = body_text(mesh, bodies == body) if bodies.max() else "the body"
                stage = case.stages[max(number, 0)]
                when = f" in stage '{stage.name}'" if len(case.stages) > 1 else ""
                raise InputError(
                    f"{which} is free to {motion}{when}. Add a [[boundary]] with a displacement that "
                    "holds it." + "".join(f" {split}" for split in splits if bodies.max())
                )
