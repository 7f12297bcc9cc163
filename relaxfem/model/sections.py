"""A section's mesh, with what its case asks of it: nodes at loads, structures and steps of water."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Boundary, Case, Section, WaterBoundary
from relaxfem.errors import folded, unknown
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.section import triangles
from relaxfem.meshing.section.drawing import Drawing
from relaxfem.model.structures import routes

_AT_LOAD = 1 / 4  # of the cell size
_ACROSS_LOAD = 8  # A narrow load's ends get cells that are this many times smaller than it.
_AT_STRUCTURE = 1 / 2  # of the cell size: along a structure
_ALONG_STRUCTURE = 8  # the fewest cells along one
_LEAST_SIDE = 1 / 8  # of the size along a structure


def _bare(case: Case, drawing: Drawing) -> np.ndarray:
    """The edges that are, or may become, a surface."""
    staged = {folded(str(name)) for stage in case.stages for name in (*stage.remove, *stage.add)}
    areas = [
        own for name, own in {**drawing.layers, **drawing.zones}.items() if folded(name) in staged
    ]
    return np.any([drawing.outer, *map(drawing.border, areas)], axis=0)


def _ends(boundary: Boundary | WaterBoundary, drawing: Drawing, bare: np.ndarray) -> Floats:
    """Where a boundary that is given by coordinates ends on the section's edges."""
    spans = dict(boundary.where) if isinstance(boundary.where, Mapping) else {}
    if "ground" in spans:
        spans, bare = {"x": spans["ground"]}, bare & ~drawing.lines["base"]
    given = [np.ravel(spans.get(axis, (-np.inf, np.inf))) for axis in "xy"]
    box = np.array([span[[0, -1]] for span in given]).T - drawing.origin
    on_plane = [len(span) == 1 for span in given]
    ends, found = drawing.ends[bare | any(on_plane)], [np.empty((0, 2))]
    for axis in (k for k in range(2) if all(on_plane) or not on_plane[k]):
        for end in box[np.isfinite(box[:, axis]), axis]:
            start, stop = ends.transpose(1, 0, 2)
            with np.errstate(all="ignore"):
                shares = (end - start[:, axis]) / (stop - start)[:, axis]
            on = (shares >= 0) & (shares <= 1)
            found.append(start[on] + shares[on, None] * (stop - start)[on])
            found[-1][:, axis] = end
    points = np.vstack(found)
    return points[
        ((points >= box[0] - drawing.tolerance) & (points <= box[1] + drawing.tolerance)).all(
            axis=1
        )
    ]


def _structure_lines(case: Case, drawing: Drawing) -> list[Floats]:
    """The segments of each that touch the soil, in the drawing's coordinates."""

    def group(where: str | int) -> Floats:
        drawn = {name: drawing.origin + drawing.ends[own] for name, own in drawing.lines.items()}
        parts = [*drawn.items(), *((name, own) for name, (own, _) in drawing.beyond.items())]
        if not (
            found := [own for name, own in parts if folded(name) == folded(str(where)) and len(own)]
        ):
            raise unknown("group", where, [name for name, own in parts if len(own)])
        return np.vstack(found)

    ends = drawing.origin + drawing.ends[drawing.sides.max(axis=1) >= 0]
    found = routes.structure_paths(
        case, routes.Surroundings(drawing.size, ends.reshape(-1, 2), ends, group), []
    )
    pairs = zip(case.structures, found, strict=True)
    return [path[~routes.in_free_length(s, path)] - drawing.origin for s, path in pairs]


def _step_lines(case: Case, drawing: Drawing) -> list[Floats]:
    """An upright segment at each step of a water table, through the whole section."""
    waters = [
        *map(case.water_in, range(-1, len(case.stages))),
        *map(case.own_water, case.regions),
    ]
    found, (low, high) = [], drawing.bounds
    for water in filter(None, waters):
        for x in water.steps:
            x, top = np.array([x, water.line[water.line[:, 0] == x, 1].max()]) - drawing.origin
            if low[0] < x < high[0] and top > low[1]:
                found.append(np.array([[[x, low[1]], [x, high[1]]]]))
    return found


def _with_lines(case: Case, drawing: Drawing, size: float) -> tuple[Drawing, Floats]:
    """The drawing with the lines that the case adds, and the size of the cells along each of those edges."""
    lines = _structure_lines(case, drawing) if case.structures else []
    sizes = [
        min(_AT_STRUCTURE * size, routes.lengths(own).sum() / _ALONG_STRUCTURE) for own in lines
    ]
    steps = _step_lines(case, drawing)
    if not lines + steps:
        return drawing, np.full(len(drawing.ends), np.inf)
    drawing, marks = drawing.with_lines(lines + steps)
    along = np.where(marks.T, sizes + [size] * len(steps), np.inf).min(axis=1)
    # The short sides of a polygon, such as a lining's, get cells of their own size.
    short = np.minimum(along, np.maximum(routes.lengths(drawing.ends), _LEAST_SIDE * along))
    return drawing, short


def _with_drawn_structures(case: Case, drawing: Drawing, made: MeshData) -> MeshData:
    """A structure keeps what is drawn of it outside the soil, such as a strut."""
    wanted = {folded(str(structure.where)) for structure in case.structures if structure.where}
    for name, (segments, warning) in drawing.beyond.items():
        if folded(name) in wanted:
            named = [group for group in made.groups if (group.dim, group.name) == (1, name)]
            own = replace(
                named[0] if named else Group(1, None, name, np.empty((0, 2), int)), beyond=segments
            )
            groups = *(group for group in made.groups if group not in named), own
            made = replace(
                made, groups=groups, warnings=tuple(w for w in made.warnings if w != warning)
            )
    return made


def mesh(case: Case, section: Section) -> MeshData:
    """The cells are finer at those nodes, unless they lie on a side of the section."""
    size = section.size or triangles.default_size(section.drawing)
    drawing, along = _with_lines(case, section.drawing, size)
    bare = _bare(case, drawing)
    nodes, sizes = [np.empty((0, 2))], [np.empty(0)]
    for boundary in (boundary for boundary in case.boundaries if not boundary.on):
        if len(ends := _ends(boundary, drawing, bare)):
            width = np.ptp(ends, axis=0).max() or np.inf
            on_side = np.abs(ends[:, :1] - drawing.bounds[:, 0]).min(axis=1) <= drawing.tolerance
            nodes.append(ends)
            sizes.append(np.minimum(np.where(on_side, size, _AT_LOAD * size), width / _ACROSS_LOAD))
    for water in case.water_boundaries:
        nodes.append(_ends(water, drawing, bare))
        sizes.append(np.full(len(nodes[-1]), size))
    made = triangles.mesh(drawing, size, bare, np.vstack(nodes), np.concatenate(sizes), along)
    return _with_drawn_structures(case, drawing, made)
