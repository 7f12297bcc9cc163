"""A case's frame on its mesh, with every check of where and when its structures are."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from relaxfem.arrays import Indices
from relaxfem.case import Case, Joint, Plate, Strut
from relaxfem.errors import InputError, located
from relaxfem.materials import strength
from relaxfem.materials.strength import UNBREAKABLE, Strength
from relaxfem.meshing import topology
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.places import point_text
from relaxfem.model import supports
from relaxfem.model.construction import Phase
from relaxfem.model.structures import frame as frames
from relaxfem.model.structures import loading, routes
from relaxfem.model.structures.frame import Frame

_NEAR_MISS = 0.03  # of a bar's length. An end so near to a plate may have been meant to lie on it.


def soil_strengths(case: Case) -> list[Strength]:
    """Each region's, as a face takes it in load steps. A soil without c and φ is glued to the face."""
    found = [UNBREAKABLE] * len(case.regions)
    for k, region in enumerate(case.regions):
        with contextlib.suppress(InputError):
            found[k] = strength.strength_of(region.material.at(np.zeros(1)))[0]
    return found


def _when(case: Case, stage: int) -> str:
    return f" in stage '{case.stages[stage].name}'" if len(case.stages) > 1 else ""


def _require_apart(case: Case, mesh: MeshData, found: Sequence[routes.Route]) -> None:
    owner = np.full(len(topology.facets(mesh).uses), -1)
    for k, route in enumerate(found):
        if len(shared := route.facets[owner[route.facets] >= 0]):
            place = point_text(
                mesh, mesh.points[routes.facet_ends(mesh, shared[:1])[0]].mean(axis=0)
            )
            raise InputError(
                f"'{case.structures[owner[shared[0]]].name}' and '{case.structures[k].name}' lie on "
                f"each other near {place}. Structures may meet and cross, but not overlap."
            )
        owner[route.facets] = k


def _require_bare(case: Case, mesh: MeshData, phase: Phase, now: Frame, stage: int) -> None:
    """A support or a load on the soil must not lie on a structure: it would have no side."""
    now = now.select(~now.tied & (now.facet >= 0))
    for boundary, group in zip(case.boundaries, phase.boundaries, strict=True):
        if not (case.acts(boundary.schedule, stage) and len(group.members)):
            continue
        if group.dim:
            on = np.isin(now.facet, topology.facets(mesh).of_cells[*group.members.T])
        else:
            ends = routes.facet_ends(mesh, now.facet)
            on = np.isin(ends, mesh.cells[*group.members.T]).any(axis=1) & now.cuts
        if on.any():
            structure = case.structures[now.owner[on.argmax()]]
            remedy = f', or give it on = "{structure.name}"' * isinstance(structure, Plate)
            raise InputError(
                f"[[boundary]] '{boundary.name}' lies on '{structure.name}' near "
                f"{point_text(mesh, now.ends[on.argmax()].mean(axis=0))}{_when(case, stage)}. Keep it "
                f"clear of that{remedy}."
            )


def _require_plates(case: Case, mesh: MeshData, now: Frame, stage: int) -> None:
    """Each strut and each anchor needs the plates that it bears on."""
    on_plate = np.isin(now.vertices, now.vertices[now.plate])
    for k in np.flatnonzero(now.free).tolist():
        structure = case.structures[now.owner[k]]
        pinned = (
            ~now.fixed[now.vertices[k]] if isinstance(structure, Strut) else np.array([1, 0]) > 0
        )
        with located(structure.label):
            if not pinned.any():
                raise InputError(
                    "it meets nothing: neither of its ends lies on a plate. Move one there."
                )
            if (lacking := pinned & ~on_plate[k]).any():
                raise InputError(
                    f"its end at {point_text(mesh, now.ends[k, lacking.argmax()])} meets no plate"
                    f"{_when(case, stage)}. It needs one there for as long as it acts."
                )


def _require_presence(case: Case, stages: Sequence[Frame]) -> None:
    for k, structure in enumerate(case.structures):
        if not any(((now.owner == k) & ~now.tied & ~now.free).any() for now in stages):
            if isinstance(structure, Strut):
                continue
            soil = "soil on both sides" if isinstance(structure, Joint) else "soil beside it"
            raise InputError(f"{structure.label}: it has no {soil} in any of its stages. Move it.")


def _require_places(case: Case, mesh: MeshData, whole: Frame) -> None:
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
    soils, (elements, sides) = soil_strengths(case), whole.faces
    pairs = np.column_stack([whole.owner[elements], region[whole.cells[elements, sides]]])
    for k, soil in np.unique(pairs, axis=0).tolist():
        structure, law = case.structures[k], case.regions[soil].material
        if soils[soil].can_fail or not 0 < getattr(structure, "interface", 0) < 1:
            continue
        text = f"material {soil + 1} has no cohesion and friction angle, of which `interface` is a share"
        if law.model != "elastic":
            raise InputError(f"{structure.label}: {text}. Give it 1 or 0.")
        warnings.append(
            f"'{structure.name}' is glued to material {soil + 1}, which is elastic and has no "
            "strength of which `interface` could be a share. For a smooth face, give interface = 0."
        )


def _open_ends(whole: Frame) -> tuple[Indices, Indices]:
    """The element and the end, wherever a structure ends without meeting another."""
    counts = np.bincount(whole.vertices.ravel())
    element, end = np.nonzero((counts[whole.vertices] == 1) & ~whole.of_kind(Joint)[:, None])
    return element, end


def _near_misses(case: Case, whole: Frame) -> Iterator[str]:
    """Ends that nearly meet a plate."""
    element, end = _open_ends(whole)
    if not (whole.plate.any() and len(element)):
        return
    plates = whole.select(whole.plate)
    segment, _, off = routes.nearest(plates.ends, whole.ends[element, end])
    near = ~whole.plate[element] & (off < _NEAR_MISS * whole.spans[whole.owner[element]])
    for k in np.flatnonzero(near).tolist():
        own, plate = (
            case.structures[f.owner[e[k]]].name for f, e in ((whole, element), (plates, segment))
        )
        yield (
            f"'{own}' ends {off[k]:.2g} short of the plate '{plate}', so the two are not joined. To join "
            "them, put its end on the plate."
        )


def _unheld_ends(case: Case, mesh: MeshData, whole: Frame, phase: Phase) -> Iterator[str]:
    """Ends on a support of the soil, which does not hold them."""
    element, end = _open_ends(whole)
    held, points = loading.supported(case, whole), whole.ends[element, end]
    for boundary, nodes in supports.supported_nodes(case, mesh, phase.boundaries):
        apart = np.linalg.norm(mesh.points[nodes] - points[:, None], axis=2).min(
            axis=1, initial=np.inf
        )
        loose = ~held[whole.vertices[element, end]] & (apart <= whole.tolerance)
        for k in np.flatnonzero(loose).tolist():
            structure = case.structures[whole.owner[element[k]]]
            yield (
                f"The {structure.kind} '{structure.name}' ends on the support '{boundary.name}', which "
                "holds only the soil. To hold that end, as on a plane of symmetry, add a [[boundary]] "
                f'with on = "{structure.name}", that end as its `where`, and a displacement of zero.'
            )


def checked_frame(
    case: Case,
    mesh: MeshData,
    found: Sequence[routes.Route],
    region: Indices,
    phases: Sequence[Phase],
    warnings: list[str],
) -> Frame:
    """The frame of all stages, from the structures' routes. `region` has each cell's."""
    _require_apart(case, mesh, found)
    whole = frames.frame_on_mesh(case.structures, mesh, found)
    stages = [whole.during(case, k, phase.present) for k, phase in enumerate(phases[1:])]
    for stage, now in enumerate(stages):
        _require_bare(case, mesh, phases[stage + 1], now, stage)
        _require_plates(case, mesh, now, stage)
    _require_presence(case, stages)
    _require_places(case, mesh, whole)
    _require_friction(case, whole, region, warnings)
    warnings += [*_near_misses(case, whole), *_unheld_ends(case, mesh, whole, phases[-1])]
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
