"""A case's frame on its mesh, with every check of where and when its structures are."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np
import shapely

from relaxfem.arrays import Indices
from relaxfem.case import Case, Joint, Nail, Plate, Structure, Strut
from relaxfem.errors import InputError, located
from relaxfem.materials import strength
from relaxfem.materials.strength import UNBREAKABLE, Strength
from relaxfem.meshing import topology
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.places import Ruler, point_text
from relaxfem.model import supports
from relaxfem.model.actions import in_stage
from relaxfem.model.construction import Phase
from relaxfem.model.structures import frame as frames
from relaxfem.model.structures import loading, routes
from relaxfem.model.structures.frame import Frame

_BAR_MISS = 0.03  # of a bar's length. An end so near to a plate may have been meant to lie on it.
_NEAR_MISS = (
    10 * routes.SNAP
)  # of the body's size: the same between two structures, or a plate and a face
_SHALLOW_ANGLE = 0.1  # radians. An end that has crossed a line at a larger one is joined to it.
_ARCHING = 3.0  # widths of a pile. Up to about that spacing, the soil arches from pile to pile.
_SLENDERNESS = 30.0  # a pile's length over its width, where no stiffness tells the width


def soil_strengths(case: Case) -> list[Strength]:
    """Each region's strength, as a face takes it in load steps. A soil without c and φ is glued to it."""
    strengths = [UNBREAKABLE] * len(case.regions)
    for k, region in enumerate(case.regions):
        with contextlib.suppress(InputError):
            strengths[k] = strength.strength_of(region.material.at(np.zeros(1)))[0]
    return strengths


def _require_apart(case: Case, mesh: MeshData, their_routes: Sequence[routes.Route]) -> None:
    owner = np.full(len(topology.facets(mesh).uses), -1)
    for k, route in enumerate(their_routes):
        if len(shared := route.facets[owner[route.facets] >= 0]):
            middle = mesh.points[routes.facet_ends(mesh, shared)[0]].mean(axis=0)
            raise InputError(
                f"'{case.structures[owner[shared[0]]].name}' and '{case.structures[k].name}' lie on "
                f"each other near {point_text(mesh, middle)}. Structures may meet and cross, but not "
                "overlap."
            )
        owner[route.facets] = k


def _require_boundaries_clear(
    case: Case, mesh: MeshData, phase: Phase, frame: Frame, stage: int
) -> None:
    """A support or a load on the soil must not lie on a structure: it would have no side."""
    frame = frame.select(~frame.tied & (frame.facet >= 0))
    for boundary, group in zip(case.boundaries, phase.boundaries, strict=True):
        if not (case.acts(boundary.schedule, stage) and len(group.members)):
            continue
        if group.dim:
            on = np.isin(frame.facet, topology.facets(mesh).of_cells[*group.members.T])
        else:
            ends = routes.facet_ends(mesh, frame.facet)
            on = np.isin(ends, mesh.cells[*group.members.T]).any(axis=1) & frame.cuts
        if on.any():
            structure = case.structures[frame.owner[on.argmax()]]
            remedy = f', or give it on = "{structure.name}"' if isinstance(structure, Plate) else ""
            raise InputError(
                f"[[boundary]] '{boundary.name}' lies on '{structure.name}' near "
                f"{point_text(mesh, frame.ends[on.argmax()].mean(axis=0))}{in_stage(case, stage)}. Keep it "
                f"clear of that{remedy}."
            )


def _require_plates(case: Case, mesh: MeshData, frame: Frame, stage: int) -> None:
    """Each strut and each anchor needs the plates that it bears on."""
    for k in np.unique(frame.owner[frame.free]).tolist():
        structure = case.structures[k]
        spans = frame.vertices[frame.free & (frame.owner == k)]
        ends = spans[[0, -1], [0, 1]]
        bearing = ends[~frame.fixed[ends]] if isinstance(structure, Strut) else ends[:1]
        with located(structure.label):
            if frame.fixed[spans].all():
                raise InputError(
                    "it meets nothing: neither of its ends lies on a plate. Move one there."
                )
            if len(lacking := np.setdiff1d(bearing, frame.vertices[frame.plate])):
                raise InputError(
                    f"its end at {point_text(mesh, frame.points[lacking[0]])} meets no plate"
                    f"{in_stage(case, stage)}. It needs one there for as long as it acts."
                )


def _require_no_stub(mesh: MeshData, whole: Frame) -> None:
    """A strut that overshoots its plate by a little would be a rigid support there."""
    short = whole.lengths < _BAR_MISS * whole.spans[whole.owner]
    if len(stubs := np.argwhere(whole.fixed[whole.vertices] & short[:, None])):
        element, end = stubs[0]
        raise InputError(
            f"{whole.structures[whole.owner[element]].label}: its end at "
            f"{point_text(mesh, whole.ends[element, end])} lies {whole.lengths[element]:.2g} beyond a "
            "plate. It would be fixed there, and so hold that plate still. Put the end on the plate."
        )


def _require_presence(case: Case, stages: Sequence[Frame]) -> None:
    """A joint, a geogrid or a nail needs its soil in some stage."""
    present = np.concatenate([frame.owner[~frame.tied & ~frame.free] for frame in stages])
    for k, structure in enumerate(case.structures):
        if not (k in present or isinstance(structure, Strut)):
            soil = "soil on both sides" if isinstance(structure, Joint) else "soil beside it"
            raise InputError(f"{structure.label}: it has no {soil} in any of its stages. Move it.")


def _require_places(case: Case, mesh: MeshData, whole: Frame) -> None:
    """Each boundary on a structure must take a part of it that suits its support or load."""
    held = []
    for boundary in (boundary for boundary in case.boundaries if boundary.on):
        place = loading.place(case, whole, boundary)
        with located(f"[[boundary]] '{boundary.name}'"):
            if not place.vertices.any():
                raise InputError(f"no point of '{boundary.on}' lies at {boundary.where}.")
            if not isinstance(case.member_of(boundary), Plate) and place.elements.any():
                raise InputError(
                    "a geogrid or a nail is held at a point only. Give its end, as in where = { x = 0 }."
                )
            spread = boundary.traction is not None or boundary.pressure is not None
            if spread and not place.elements.any():
                raise InputError(
                    "a traction or a pressure needs a stretch of the plate. Give a force."
                )
        held.append((boundary, place))
    points = replace(mesh, points=whole.points)
    supports.require_agreement(case, points, [(b, np.flatnonzero(p.vertices)) for b, p in held])
    turned = [(b, np.flatnonzero(p.ends)) for b, p in held if b.rotation is not None]
    supports.require_agreement(case, points, turned, turning=True)


def _require_friction(case: Case, whole: Frame, region: Indices, warnings: list[str]) -> None:
    """An interface between 0 and 1 needs a soil that has a strength to share."""
    soils = soil_strengths(case)
    elements, sides = whole.faces
    pairs = np.column_stack([whole.owner[elements], region[whole.cells[elements, sides]]])
    for k, soil in np.unique(pairs, axis=0).tolist():
        structure = case.structures[k]
        if soils[soil].can_fail or not 0 < getattr(structure, "interface", 0) < 1:
            continue
        text = f"material {soil + 1} has no cohesion and friction angle, of which `interface` is a share"
        if case.regions[soil].material.model != "elastic":
            raise InputError(f"{structure.label}: {text}. Give it 1 or 0.")
        warnings.append(
            f"'{structure.name}' is glued to material {soil + 1}, which is elastic and has no "
            "strength of which `interface` could be a share. For a smooth face, give interface = 0."
        )


def _open_ends(whole: Frame) -> tuple[Indices, Indices]:
    """The structure and the vertex, wherever one ends without meeting another."""
    counts = np.bincount(whole.vertices.ravel())
    element, end = np.nonzero(counts[whole.vertices] == 1)
    return whole.owner[element], whole.vertices[element, end]


def _can_join(case: Case, first: Structure, second: Structure) -> bool:
    """A strut is joined to plates only."""
    pair = first, second
    if any(isinstance(s, Strut) for s in pair) and not any(isinstance(s, Plate) for s in pair):
        return False
    return first is not second and routes.are_contemporary(case, first, second)


def _near_misses(case: Case, whole: Frame, size: float) -> Iterator[str]:
    """Warn of ends that nearly meet another structure."""
    owners, vertices = _open_ends(whole)
    ends = whole.points[vertices]
    of_bars = np.array([structure.straight for structure in case.structures])[owners]
    joinable = whole.pushes | ~whole.free  # all but the free lengths of anchors
    told = set()
    for target, other in enumerate(case.structures):
        gaps = routes.nearest(whole.ends[joinable & (whole.owner == target)], ends)[2]
        near = gaps < _BAR_MISS * whole.spans[owners]
        near &= (gaps < _NEAR_MISS * size) | (of_bars & isinstance(other, Plate))
        for k in np.flatnonzero(near).tolist():
            structure = case.structures[owners[k]]
            of_both = (whole.vertices[whole.owner == owner] for owner in (owners[k], target))
            to_junctions = np.linalg.norm(whole.points[np.intersect1d(*of_both)] - ends[k], axis=1)
            crossed = (_SHALLOW_ANGLE * to_junctions <= gaps[k]).any()
            pair = frozenset([structure.name, other.name])
            if _can_join(case, structure, other) and not crossed and pair not in told:
                told.add(pair)
                yield (
                    f"'{structure.name}' ends {gaps[k]:.2g} short of the {other.kind} '{other.name}', so "
                    f"the two are not joined. To join them, put its end on the {other.kind}."
                )


def _gaps_behind_plates(
    case: Case, mesh: MeshData, phases: Sequence[Phase], stages: Sequence[Frame]
) -> Iterator[str]:
    """Warn of plates that run along a face of the soil, a little way off it."""
    told = set()
    reach = _NEAR_MISS * Ruler.for_mesh(mesh).size
    for stage, (phase, frame) in enumerate(zip(phases[1:], stages, strict=True)):
        uses = topology.uses_by(mesh, 1, phase.present)
        faces = mesh.points[routes.facet_ends(mesh, np.flatnonzero(uses == 1))]
        elements, sides = np.nonzero(frame.plate[:, None] & (frame.cells < 0))
        middles = frame.ends[elements].mean(axis=1)
        outwards = frames.LEFT_AND_RIGHT[sides, None] * frame.normals[elements]
        rays = middles[:, None] + np.array([[frame.tolerance], [reach]]) * outwards[:, None]
        tree = shapely.STRtree(shapely.linestrings(faces))
        ray, face = tree.query(shapely.linestrings(rays), "intersects")
        parallel = np.abs(np.vecdot(outwards[ray], routes.tangents(faces[face]))) < _SHALLOW_ANGLE
        for k in ray[parallel].tolist():
            plate = case.structures[frame.owner[elements[k]]]
            if plate.name not in told:
                told.add(plate.name)
                yield (
                    f"The plate '{plate.name}' runs along the soil near {point_text(mesh, middles[k])}"
                    f"{in_stage(case, stage)}, but does not touch it. So neither bears on the other there. "
                    "Give its line the points of the soil's outline."
                )


def _loose_crossings(case: Case, mesh: MeshData, whole: Frame) -> Iterator[str]:
    """Warn where an anchor's free length passes a plate, and where a strut passes a strut."""
    for first, second in permutations(range(len(case.structures)), 2):
        bar, other = case.structures[first], case.structures[second]
        if isinstance(bar, Nail) and bar.free_length and isinstance(other, Plate):
            what = f"The free length of '{bar.name}'"
            remedy = "To join them, end it there, or let its bond start there"
        elif isinstance(bar, Strut) and isinstance(other, Strut) and first < second:
            what = f"The strut '{bar.name}'"
            remedy = "To join them, make one of them a plate"
        else:
            continue
        parts = whole.ends[whole.free & (whole.owner == first)], whole.ends[whole.owner == second]
        for point in routes.crossings(*parts, whole.tolerance):
            at_pins = [np.linalg.norm(p - point, axis=2).min() <= whole.tolerance for p in parts]
            if not all(at_pins) and routes.are_contemporary(case, bar, other):
                yield (
                    f"{what} passes the {other.kind} '{other.name}' at {point_text(mesh, point)} "
                    f"without touching it. {remedy}."
                )
                break


def _pile_rows(case: Case, stages: Sequence[Frame]) -> Iterator[str]:
    """Warn of plates in the ground whose members stand so far apart that soil would pass between them."""
    for k, plate in enumerate(case.structures):
        if not (isinstance(plate, Plate) and plate.spacing):
            continue
        width = stages[0].spans[k] / _SLENDERNESS
        if plate.bending_stiffness and plate.axial_stiffness:
            width = 4 * np.sqrt(plate.bending_stiffness / plate.axial_stiffness)  # of a round pile
        beside = np.vstack([frame.cells[frame.plate & (frame.owner == k)] for frame in stages])
        buried = (beside >= 0).all(axis=1).any()
        if buried and plate.spacing > _ARCHING * width:
            yield (
                f"The plate '{plate.name}' is taken as a solid wall: its spacing of {plate.spacing:g} only "
                "shares out its stiffness and strength. No soil passes between its members, so a row of "
                "separate piles holds less than this. Check the flow of soil around the piles apart. If "
                "the wall is closed, give its values for a unit of length, with no spacing."
            )


def _other_changes(case: Case, stage: int) -> Iterator[str]:
    """In words, all but the jacks that loads the structures in a stage."""
    changes = case.stages[stage]
    if changes.remove:
        yield "removes soil"
    if changes.add:
        yield "adds soil"
    if changes.water:
        yield "changes the water"
    loads = [(f"'{b.name}'", b.schedule) for b in case.boundaries if b.loaded or b.moves]
    growing = [region for region in case.regions if region.heavy and not region.prestressed]
    loads += [("the soil's weight", region.schedule) for region in growing]
    heavy = [structure for structure in case.structures if structure.value("weight", 0)]
    loads += [(f"the weight of '{structure.name}'", structure.schedule) for structure in heavy]
    if case.seismic and (case.seismic.horizontal or case.seismic.vertical):
        loads.append(("the earthquake", case.seismic.schedule))
    for name, schedule in loads:
        factors = [None, *(row[0] for row in schedule.table)]
        if len({case.multiplier(schedule, stage, factor) for factor in factors}) > 1:
            yield f"applies {name}"
    for part in (*case.loads, *case.structures):
        if case.end_index(part.schedule) == stage:
            yield f"takes '{part.name}' away"


def jack_warnings(case: Case) -> Iterator[str]:
    """Warn of each prestress whose stage also does something else. It matters only in load steps."""
    for structure in (s for s in case.structures if s.value("prestress", 0.0)):
        stage = case.stage_index(structure.schedule)
        if change := next(_other_changes(case, stage), None):
            yield (
                f"'{structure.name}' is prestressed in stage '{case.stages[stage].name}', which also "
                f"{change}. In a run, its jack holds the given force throughout that stage, so it has no "
                "stiffness and takes none of that load. Give the prestress a stage of its own."
            )


class PullOut(NamedTuple):
    """An anchor whose bond holds only that `share` of the prestress that a `stage` gives it."""

    stage: int
    share: float
    cause: str
    warning: str


def pull_outs(case: Case, whole: Frame, stages: Sequence[Frame]) -> Iterator[PullOut]:
    """The anchors that only their bond holds, if that is less than their prestress."""
    held = loading.supported(case, whole)
    for k, anchor in enumerate(case.structures):
        if not (isinstance(anchor, Nail) and anchor.prestress and anchor.bond):
            continue
        stage = case.stage_index(anchor.schedule)
        frame = stages[stage]
        bonded = (frame.owner == k) & ~frame.free
        vertices = frame.vertices[bonded]
        length = frame.lengths[bonded].sum()
        tied_back = held[vertices].any() or np.isin(vertices, frame.vertices[frame.plate]).any()
        if anchor.prestress >= (holds := anchor.bond * length) and not tied_back:
            cause = (
                f"anchor '{anchor.name}' pulls out under its jack: its bond holds {anchor.bond:g} × "
                f"{length:.4g} = {holds:.4g}, and its prestress is {anchor.prestress:g}."
            )
            warning = (
                f"The {cause} So a run stops{in_stage(case, stage)}, even if the ground stands. Lower the "
                "prestress, or lengthen the anchor."
            )
            yield PullOut(stage, holds / anchor.prestress, f"the {cause}", warning)


def _unheld_ends(case: Case, mesh: MeshData, whole: Frame, phase: Phase) -> Iterator[str]:
    """Warn of ends on a support of the soil, which does not hold them."""
    owners, vertices = _open_ends(whole)
    of_joints = np.array([isinstance(structure, Joint) for structure in case.structures])[owners]
    unheld = ~loading.supported(case, whole)[vertices] & ~of_joints
    for boundary, nodes in supports.supported_nodes(case, mesh, phase.boundaries):
        apart = np.linalg.norm(mesh.points[nodes] - whole.points[vertices, None], axis=2)
        for k in owners[unheld & (apart <= whole.tolerance).any(axis=1)].tolist():
            structure = case.structures[k]
            yield (
                f"The {structure.kind} '{structure.name}' ends on the support '{boundary.name}', which "
                "holds only the soil. To hold that end, as on a plane of symmetry, add a [[boundary]] "
                f'with on = "{structure.name}", that end as its `where`, and a displacement of zero.'
            )


def checked_frame(
    case: Case,
    mesh: MeshData,
    their_routes: Sequence[routes.Route],
    region: Indices,
    phases: Sequence[Phase],
    warnings: list[str],
) -> Frame:
    """The frame of all stages, from the structures' routes. `region` has each cell's."""
    _require_apart(case, mesh, their_routes)
    whole = frames.frame_on_mesh(case.structures, mesh, their_routes)
    stages = [whole.during(case, k, phase.present) for k, phase in enumerate(phases[1:])]
    _require_no_stub(mesh, whole)
    for stage, frame in enumerate(stages):
        _require_boundaries_clear(case, mesh, phases[stage + 1], frame, stage)
        _require_plates(case, mesh, frame, stage)
    _require_presence(case, stages)
    _require_places(case, mesh, whole)
    _require_friction(case, whole, region, warnings)
    warnings += _near_misses(case, whole, Ruler.for_mesh(mesh).size)
    warnings += _gaps_behind_plates(case, mesh, phases, stages)
    warnings += _loose_crossings(case, mesh, whole)
    warnings += _unheld_ends(case, mesh, whole, phases[-1])
    warnings += _pile_rows(case, stages)
    return whole


def cut_mesh(mesh: MeshData, frame: Frame) -> MeshData:
    """The mesh with nodes of their own on the two sides of each structure that parts the soil."""
    parted = frame.select(frame.cuts & (frame.cells >= 0).all(axis=1))
    opened = topology.opened(mesh, parted.facet)
    sides = topology.facets(opened).of_cells[parted.cells]
    if (shut := (sides[:, 0, :, None] == sides[:, 1, None]).any(axis=(1, 2))).any():
        raise InputError(
            f"{frame.structures[parted.owner[shut.argmax()]].label}: it lies on a single facet, between "
            "whose ends the soil cannot part. Make the mesh finer there."
        )
    return opened
