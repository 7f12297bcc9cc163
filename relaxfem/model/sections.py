"""A section's mesh, with what its case asks of it: nodes at loads, and facets along lines in the ground."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import shapely

from relaxfem.arrays import Floats
from relaxfem.case import Boundary, Case, Section, WaterBoundary
from relaxfem.errors import folded, unknown
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.section import triangles
from relaxfem.meshing.section.drawing import Drawing
from relaxfem.model.structures import routes

_AT_LOAD = 1 / 4  # of the cell size
_ACROSS_LOAD = 8  # A narrow load's ends get cells that are this many times smaller than it.
_AT_LINE = 1 / 2  # of the cell size: along a structure, or a boundary within the ground
_ALONG_LINE = 8  # the fewest cells along one
_LEAST_SIDE = 1 / 8  # of the size along one
_LEAST_LINE = 1e-6  # of the section's size. A shorter stretch of a line is rounding.


def _bare(case: Case, drawing: Drawing) -> np.ndarray:
    """Which edges are, or may become, a surface."""
    staged = {folded(str(name)) for stage in case.stages for name in (*stage.remove, *stage.add)}
    areas = [faces for name, faces in drawing.areas.items() if folded(name) in staged]
    return np.any([drawing.outer, *map(drawing.border, areas)], axis=0)


def _boundary_ends(
    boundary: Boundary | WaterBoundary, drawing: Drawing, bare: np.ndarray
) -> Floats:
    """Where a boundary that is given by coordinates ends on the section's edges."""
    where = boundary.where
    if isinstance(where, Mapping) and "ground" in where:
        where = {"x": where["ground"]}
        bare = bare & ~drawing.lines["base"]
    box = routes.box_of(where) - drawing.origin
    flat = box[0] == box[1]
    axes = np.flatnonzero(~flat | flat.all()).tolist()
    return routes.box_crossings(box, axes, drawing.ends[bare | flat.any()], drawing.tolerance)


def _structure_lines(case: Case, drawing: Drawing) -> list[Floats]:
    """The segments of each structure that touch the soil, in the drawing's coordinates."""

    def group_segments(where: str | int) -> Floats:
        lines = [(name, drawing.origin + drawing.ends[on]) for name, on in drawing.lines.items()]
        lines += [(name, segments) for name, (segments, _) in drawing.beyond.items()]
        lines = [(name, segments) for name, segments in lines if len(segments)]
        named = [segments for name, segments in lines if folded(name) == folded(str(where))]
        if not named:
            raise unknown("group", where, [name for name, _ in lines])
        return np.vstack(named)

    edges = drawing.origin + drawing.ends[drawing.in_body]
    surroundings = routes.Surroundings(drawing.size, np.empty((0, 2)), edges, group_segments)
    pairs = zip(case.structures, routes.structure_paths(case, surroundings, []), strict=True)
    return [path[~routes.in_free_length(s, path)] - drawing.origin for s, path in pairs]


def _step_lines(case: Case, drawing: Drawing) -> list[Floats]:
    """An upright segment at each step of a water table, through the whole section."""
    waters = [*map(case.water_in, range(-1, len(case.stages))), *map(case.own_water, case.regions)]
    low, high = drawing.bounds
    lines = []
    for water in filter(None, waters):
        for x in water.steps:
            x, top = np.array([x, water.line[water.line[:, 0] == x, 1].max()]) - drawing.origin
            if low[0] < x < high[0] and top > low[1]:
                lines.append(np.array([[[x, low[1]], [x, high[1]]]]))
    return lines


def _shared_length(box: Floats, segments: Floats, tolerance: float) -> float:
    """How much of some segments lies on the level or upright line between a flat box's corners."""
    flat = box[0] == box[1]
    in_line = (np.abs(segments - box[0])[..., flat] <= tolerance).all(axis=(1, 2))
    return float(routes.lengths(np.clip(segments[in_line], *box)).sum())


def _buried_lines(case: Case, drawing: Drawing, followed: Floats) -> list[Floats]:
    """The segment of each drain, support or load within the ground that the mesh would not follow anyway.

    That needs both its ends. One that runs along a surface means only that surface.
    """
    places = [boundary.where for boundary in case.boundaries if not boundary.on]
    places += [water.where for water in case.water_boundaries]
    lines = []
    for where in places:
        box = routes.box_of(where) - drawing.origin
        flat = box[0] == box[1]
        if not (np.isfinite(box).all() and flat.sum() == 1):
            continue
        inside = shapely.LineString(box) & drawing.body
        on_surface = _shared_length(box, drawing.ends[_bare(case, drawing)], drawing.tolerance)
        unfollowed = inside.length - _shared_length(box, followed, drawing.tolerance)
        if on_surface < _LEAST_LINE * drawing.size < unfollowed:
            lines.append(np.reshape(inside.bounds, (1, 2, 2)))
    return lines


def _with_lines(case: Case, drawing: Drawing, size: float) -> tuple[Drawing, Floats]:
    """The drawing with the lines that the case adds, and the size of the cells along each of its edges."""
    steps = _step_lines(case, drawing)
    lines = _structure_lines(case, drawing) if case.structures else []
    followed = np.vstack([drawing.ends[drawing.followed], *lines, *steps])
    lines += _buried_lines(case, drawing, followed)
    if not lines + steps:
        return drawing, np.full(len(drawing.ends), np.inf)
    sizes = [min(_AT_LINE * size, routes.lengths(line).sum() / _ALONG_LINE) for line in lines]
    drawing, on_lines = drawing.with_lines(lines + steps)
    along = np.where(on_lines.T, sizes + [size] * len(steps), np.inf).min(axis=1)
    # The short sides of a polygon, such as a lining's, get cells of their own size.
    return drawing, np.clip(routes.lengths(drawing.ends), _LEAST_SIDE * along, along)


def _with_drawn_structures(case: Case, drawing: Drawing, meshed: MeshData) -> MeshData:
    """A structure keeps what is drawn of it outside the soil, such as a strut."""
    wanted = {folded(str(structure.where)) for structure in case.structures if structure.where}
    for name, (segments, warning) in drawing.beyond.items():
        if folded(name) in wanted:
            named = [group for group in meshed.groups if (group.dim, group.name) == (1, name)]
            in_soil = named[0] if named else Group(1, None, name, np.empty((0, 2), int))
            others = [group for group in meshed.groups if group not in named]
            meshed = replace(
                meshed,
                groups=(*others, replace(in_soil, beyond=segments)),
                warnings=tuple(text for text in meshed.warnings if text != warning),
            )
    return meshed


def mesh(case: Case, section: Section) -> MeshData:
    """The section's mesh. Cells are finer at the ends of loads, unless those lie on a side."""
    size = section.size or triangles.default_size(section.drawing)
    drawing, along = _with_lines(case, section.drawing, size)
    bare = _bare(case, drawing)
    nodes, sizes = [np.empty((0, 2))], [np.empty(0)]
    for boundary in (boundary for boundary in case.boundaries if not boundary.on):
        if len(ends := _boundary_ends(boundary, drawing, bare)):
            width = np.ptp(ends, axis=0).max() or np.inf
            on_side = np.abs(ends[:, :1] - drawing.bounds[:, 0]).min(axis=1) <= drawing.tolerance
            nodes.append(ends)
            sizes.append(np.minimum(np.where(on_side, size, _AT_LOAD * size), width / _ACROSS_LOAD))
    for water in case.water_boundaries:
        nodes.append(_boundary_ends(water, drawing, bare))
        sizes.append(np.full(len(nodes[-1]), size))
    meshed = triangles.mesh(drawing, size, bare, np.vstack(nodes), np.concatenate(sizes), along)
    return _with_drawn_structures(case, drawing, meshed)
