"""A section from a DXF drawing. Closed outlines are zones, and other lines are groups, named by layer."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import shapely
from scipy.spatial import KDTree

from relaxfem.arrays import Floats
from relaxfem.errors import InputError, folded
from relaxfem.meshing.places import Ruler
from relaxfem.meshing.section.drawing import Drawing, inner_points, origin_of, require_simple
from relaxfem.meshing.section.dxf import Curves
from relaxfem.meshing.section.network import Network, network

_SNAP = 1e-4  # of the drawing's size. Nearer points were meant as one. A seam may be ten times as thick.
_OPEN = 1e-3  # of that size: the widest opening that is closed in an outline
_WIDE = 2000.0  # Many drawings in metres claim millimetres. One that is wider probably is in them.
_SLIT = 20  # widths: the least outline of a gap that is a slit, and no corner
_MOST_LAYERS = 200
_STEEP = 0.05  # run over rise. A steeper end of the section was probably meant to be upright.


class _Layer:
    """The `area` that a layer's lines enclose, and those `lines` that enclose nothing."""

    def __init__(self, lines: list[Floats], others: KDTree, size: float) -> None:
        self.opening = 0.0
        edges = self._closed(network(lines, _SNAP * size), others, size)
        faces = edges.faces()
        self.area = shapely.union_all(faces)
        self.nested = bool(shapely.get_num_interior_rings(faces).any())
        segments = shapely.linestrings(edges.points[edges.edges])
        loose = edges.edges[~shapely.covered_by(segments, self.area)]
        ends = edges.points[loose]
        # What overshoots a corner is no line of its own.
        stub = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) < _OPEN * size
        stub &= shapely.intersects(self.area, shapely.points(ends)).any(axis=1)
        self.lines = ends[~stub]

    def _closed(self, edges: Network, others: KDTree, size: float) -> Network:
        """Join loose ends that lie near each other: at the one that another line shares, or the first."""
        ends = np.flatnonzero(np.bincount(edges.edges.ravel()) == 1)
        points = edges.points.copy()
        pairs = ends[KDTree(points[ends]).query_pairs(_OPEN * size, output_type="ndarray")]
        pairs = pairs[(np.bincount(pairs.ravel(), minlength=len(points))[pairs] == 1).all(axis=1)]
        if not len(pairs):
            return edges
        shared = others.query_ball_point(points[pairs], _SNAP * size, return_length=True)
        pairs = np.where(shared[:, 1:] > shared[:, :1], pairs[:, ::-1], pairs)
        self.opening = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1).max()
        points[pairs[:, 1]] = points[pairs[:, 0]]
        return network(list(points[edges.edges]), _SNAP * size)


def _require_one_body(section: Drawing) -> None:
    parts = shapely.get_parts(section.body)
    if len(parts) > 1:
        smallest = parts[shapely.area(parts).argmin()]
        face = section.face_at(inner_points(np.array([smallest])))[0]
        name = next(name for name, in_zone in section.zones.items() if in_zone[face])
        near = shapely.shortest_line(smallest, shapely.union_all(parts[parts != smallest]))
        raise InputError(
            f"it leaves a gap near {section.place(shapely.get_coordinates(near)[0])}, where an outline on "
            f"layer '{name}' does not join the rest. Let them meet, or delete it."
        )
    reach = _OPEN * section.size
    grown = section.body.buffer(reach, join_style="mitre")
    filled = grown.buffer(
        -1.01 * reach, join_style="mitre"
    )  # A little more leaves no rim of rounding.
    slits = shapely.get_parts(filled - section.body)
    if len(slits := slits[shapely.length(slits) > _SLIT * reach]):
        raise InputError(
            f"it leaves a gap near {section.place(inner_points(slits)[0])}, a narrow slit. Let the outlines "
            "meet there."
        )


def _name_lines(section: Drawing, lines: dict[str, np.ndarray]) -> None:
    """A layer that is called after a side takes that side's place."""
    inside = section.in_body
    outline = section.outline()
    for name, on_layer in lines.items():
        if (on_layer & ~inside).any():
            outside = section.ends[on_layer & ~inside]
            warning = (
                f"Lines on layer '{name}' lie outside every closed outline, as near "
                f"{section.place(outside[0].mean(axis=0))}, and are left out there. If they are meant to "
                "enclose soil, close them."
            )
            section.warnings.append(warning)
            section.beyond[name] = section.origin + outside, warning
    drawn = {
        name: on_layer & inside for name, on_layer in lines.items() if (on_layer & inside).any()
    }
    for side in list(outline):
        for name in [name for name in drawn if folded(name) == side]:
            outline[side] = drawn.pop(name)
    section.lines = outline | drawn
    run, rise = np.abs(section.ends[:, 1] - section.ends[:, 0]).T
    for side, x in zip(("left", "right"), section.bounds[:, 0], strict=True):
        at_end = (np.abs(section.ends[..., 0] - x) <= section.tolerance).any(axis=1)
        if (section.outer & at_end & (run < _STEEP * rise) & (run > section.tolerance)).any():
            section.warnings.append(
                f"The section's {side} end is nearly upright, but not quite. So it is not a sliding side: "
                "it is free where it leans in, and part of the base where it leans out. If it is the "
                "side of the model, draw it exactly upright."
            )


def drawing(path: Path, ignored: Collection[str], scale: float | None) -> Drawing:
    """Read a file, without the layers that are `ignored`."""
    curves = Curves(path, ignored, scale or 1.0)
    if len(curves.lines) > _MOST_LAYERS:
        raise InputError(f"it has lines on more than {_MOST_LAYERS} layers. Keep only the section.")
    points = np.vstack([line for lines in curves.lines.values() for line in lines])
    origin = origin_of(points)
    size = float(np.ptp(points, axis=0).max())
    everything = KDTree(points - origin)
    layers = {}
    for name, lines in curves.lines.items():
        for line, closed in zip(lines, curves.closed[name], strict=True):
            if closed:
                require_simple(line - origin, origin, f"an outline on layer '{name}'")
        layers[name] = _Layer([line - origin for line in lines], everything, size)
    areas = {name: layer.area for name, layer in layers.items() if layer.area.area}
    if not areas:
        first = next(line for lines in curves.lines.values() for line in lines)[0]
        raise InputError(
            f"it has no closed outline. Its first line starts at {Ruler(size).point(first)}. Draw each "
            "soil's whole outline, on a layer of its name."
        )
    rings = [shapely.get_rings(shapely.get_parts(area)) for area in areas.values()]
    lines = [shapely.get_coordinates(ring) for of_area in rings for ring in of_area]
    numbers = {}
    for name, layer in layers.items():
        numbers[name] = range(len(lines), len(lines) + len(layer.lines))
        lines += list(layer.lines)
    # A far line must not coarsen what counts as one point in the body.
    bounds = np.reshape(shapely.total_bounds(list(areas.values())), (2, 2))
    size = float(np.ptp(bounds, axis=0).max())
    edges = network(lines, _SNAP * size)
    faces = edges.faces()
    inner = inner_points(faces).T
    zones = {name: shapely.contains_xy(area, *inner) for name, area in areas.items()}
    kept = np.any(list(zones.values()), axis=0)
    zones = {name: in_zone[kept] for name, in_zone in zones.items()}
    section = Drawing(origin, edges, _SNAP * size, faces[kept], layers={}, zones=zones)
    _require_one_body(section)
    _name_lines(section, {name: edges.along(rows) for name, rows in numbers.items() if rows})
    _add_remarks(section, curves, layers)
    if curves.unit and scale is None and section.size > _WIDE:
        section.warnings.append(
            f"The drawing is {section.size:,.0f} across, and says that it is in {curves.unit}. Nothing is "
            "converted. If the case has another unit, give a scale, such as 0.001."
        )
    return section


def _add_remarks(section: Drawing, curves: Curves, layers: dict[str, _Layer]) -> None:
    if curves.left_out:
        listed = ", ".join(f"{count:,} {what}" for what, count in curves.left_out.most_common(30))
        section.notes.append(f"Left out of the drawing: {listed}.")
    if curves.curved:
        section.notes.append(
            "The drawing's curves are taken as polygons, with a side for every 4° of an arc."
        )
    for name, layer in layers.items():
        if layer.opening:
            section.notes.append(f"On layer '{name}', an opening of {layer.opening:.2g} is closed.")
        if layer.nested:
            section.warnings.append(
                f"On layer '{name}', one outline lies within another. Both are filled. For a cavity, give "
                "the inner one a layer of its own, and let a stage remove it."
            )
    section.warn_of_slivers()
