"""The model as a drawing: its layers, water, structures, supports, loads and probes."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Boundary, Case, Seismic, Water
from relaxfem.case.units import Units
from relaxfem.case.values import AXES
from relaxfem.case.water import along
from relaxfem.flow import findings
from relaxfem.meshing import reference, topology
from relaxfem.meshing.data import Group
from relaxfem.model import actions
from relaxfem.model.problem import Problem
from relaxfem.model.structures import loading
from relaxfem.model.structures.frame import Frame
from relaxfem.model.water.flow import Flow
from relaxfem.pictures import plots, view

_PALE = ("#f1e4c3", "#cdd8b4", "#d0d0d0", "#dfc2a5", "#c5d9e2", "#dfcbdf")
_DEEPER = ("#f3e27a", "#9ccfb8", "#f2bcb4", "#b3b8e0", "#bfae7e", "#a9b4b8")
SOILS = to_rgba_array([*_PALE, *_DEEPER])
_LOADS = ("#2e7d32", "#6a1b9a", "#c62828", "#ef6c00", "#00838f")
_SUPPORTS = (("0.15", "s"), ("#00695c", "o"), ("#5d4037", "^"), ("#283593", "D"), ("#827717", "v"))
_PROFILES = ("#c2185b", "#ef6c00", "#6a1b9a", "#827717")
STRUCTURES: dict[str, dict[str, Any]] = {
    "joint": {"color": "#8d4f00", "linewidth": 1.6},
    "plate": {"color": "#0d2b6b", "linewidth": 3.0},
    "geogrid": {"color": "#00796b", "linewidth": 1.4},
    "nail": {"color": "#37474f", "linewidth": 1.9},
    "free length": {"color": "#37474f", "linewidth": 0.8},
    "strut": {"color": "#0277bd", "linewidth": 2.2},
}
_MOST_LISTED = 3  # structures of a kind, whose names the legend has
_WATER, _POND = "#1565c0", "#d6e9f8"
_PROBE = "#d50000"
_MOST_NAMED = 12  # materials and water tables in the legend; twice as many probes get their names


class Sketch:
    """A figure on which a `View` is drawn, and the entries of its legend."""

    def __init__(
        self, case: Case, seen: view.View, with_bar: bool = False, headroom: bool = False
    ) -> None:
        self.case = case
        self.view = seen
        self.legend = list[Any]()
        self.load_colours, self.support_styles = cycle(_LOADS), cycle(_SUPPORTS)
        width, height = seen.inches(6.9, 4.2)
        side = (6.9 - width) / 2
        self.figure: Any
        self.axes: Any
        margins = 0.9 + side, 0.5, 0.1 + side, 0.75 if with_bar else 0.4 if headroom else 0.1
        self.figure, self.axes = plots.panel((width, height), margins)

    def plot(self, points: Floats, *form: str, **style: Any) -> None:
        """A line through, or marks at, some points of the picture. Its `label` goes into the legend."""
        self.legend += self.axes.plot(*points.T, *form, **style)

    def key(self, label: str, **style: Any) -> None:
        """Add a line or a marker to the legend alone."""
        self.legend.append(Line2D([], [], label=label, **style))

    def polylines(self, lines: Sequence, label: str, zorder: float, **style: Any) -> None:
        """Several lines with one entry in the legend."""
        self.axes.add_collection(LineCollection(lines, zorder=zorder, **style))
        self.key(label, **style)

    def colour_bar(self, scale: plots.Scale, label: str) -> None:
        """Above the picture, in a sketch that was made `with_bar`."""
        top = self.figure.dpi_scale_trans + ScaledTranslation(0.5, 1.0, self.figure.transFigure)
        bar = self.axes.inset_axes((-1.9, -0.25, 4.4, 0.13), transform=top)
        bar.imshow(scale.colours[None], aspect="auto", extent=(*scale.levels[[0, -1]], 0, 1))
        bar.set(xticks=scale.ticks, yticks=[])
        bar.set_ylabel(label, rotation=0, ha="right", va="center")
        bar.ticklabel_format(axis="x", useOffset=False)

    def layers(self, regions: Indices, colours: Floats = SOILS, shades: Indices | int = 0) -> None:
        """Tint each cell by its region. `colours` may hold further rows of all tints, for the `shades`."""
        tints = regions % len(SOILS) + len(SOILS) * shades
        self.view.fill(self.axes, colours, tints[self.view.cells])
        if not self.view.solid:
            view.lines(self.axes, self.view.borders(regions), "0.3", 0.8)
        for k in np.unique(regions)[:_MOST_NAMED]:
            region = self.case.regions[k]
            name = f"{k + 1}" if region.where is None else f"{k + 1}, {region.where}"
            self.legend.append(Patch(color=SOILS[k % len(SOILS)], label=f"material {name}"))

    def arrows(self, places: Floats, vectors: Floats, label: str, colour: str, pivot: str) -> None:
        """Some of the arrows at `places`. A vector of length one gets the standard length."""
        if not len(places):
            return
        chosen = view.spread_out(places, self.view.size / 32)
        places = places[chosen]
        vectors = vectors[chosen] * self.view.size / 22
        style = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "inches", "width": 0.014}
        self.axes.quiver(*places.T, *vectors.T, color=colour, pivot=pivot, zorder=4, **style)
        self.axes.update_datalim(places + (vectors if pivot == "tail" else -vectors))
        self.key(label, color=colour, ls="", marker=r"$\rightarrow$", ms=12)

    def soil_waters(self, regions: Indices) -> None:
        """The table of each soil that has its own, as far as that soil reaches."""
        mesh = self.view.mesh
        tables = {k: table for k in np.unique(regions) if (table := self.case.regions[k].water)}
        for count, (k, table) in enumerate(tables.items()):
            points = mesh.points[mesh.cells[regions == k].ravel()]
            dashes = (0, (1, 1, 3 + 3 * count, 1))
            self.water(table, f"water of material {k + 1}", dashes, points)

    def earthquake(self, quake: Seismic) -> None:
        """Name an earthquake in the legend. It has no place in the picture."""
        label = f"earthquake: {quake.horizontal:g} along x, {quake.vertical:g} up"
        self.key(label, color="0.15", ls="", marker=r"$\approx$", ms=10)

    def structures(self, frame: Frame) -> None:
        """A line for each, in the style of its kind. A strut's fixed end has a square."""
        kinds = frame.each(lambda structure: structure.kind)
        points = frame.at(np.linspace(0, 1, 3))[0]
        kinds = np.where(frame.free & (kinds == "nail"), "free length", kinds)
        for kind in (kind for kind in STRUCTURES if kind in kinds):
            gaps = np.full((np.sum(kinds == kind), 1, 2), np.nan)
            lines = np.hstack([points[kinds == kind], gaps])
            names = [frame.structures[k].name for k in np.unique(frame.owner[kinds == kind])]
            listed = len(names) <= _MOST_LISTED and names != [kind]
            label = f"{kind}: {', '.join(names)}" if listed else kind
            self.plot(lines.reshape(-1, 2), label=label, zorder=3, **STRUCTURES[kind])
        fixed = frame.points[np.intersect1d(frame.vertices, np.flatnonzero(frame.fixed))]
        self.axes.plot(*fixed.T, "s", markersize=6, color=STRUCTURES["strut"]["color"], zorder=3)

    def water(
        self, water: Water, label: str, style: Any = "--", over: Floats | None = None
    ) -> None:
        """The table, `over` some points or all. On a solid it is drawn on the near side."""
        points = self.view.mesh.points if over is None else over
        up = self.case.up_axis(self.view.mesh.dim)
        low = points.min(axis=0)
        high = points.max(axis=0)
        across = along(up)
        ends = np.array([low, high])
        first, last = np.column_stack([ends[:, across], water.height(ends, up)])
        within = (water.line[:, 0] > low[across]) & (water.line[:, 0] < high[across])
        rows = np.vstack([first, water.line[within], last])
        line = np.tile(np.where(self.view.axes[-1] > 0, high, low), (len(rows), 1))
        line[:, [across, up]] = rows
        self.plot(self.view.flat(line), linestyle=style, color=_WATER, label=label)

    def flow(self, flow: Flow) -> None:
        """In a plane: the free surface, and the open water on the ground."""
        aquifer, up = flow.aquifer, flow.aquifer.problem.up
        if self.view.solid:
            return
        if lines := findings.free_surface(flow):
            self.polylines(lines, "free surface", color=_WATER, linewidth=1.8, zorder=2.5)
        facets = aquifer.ground.facets
        flooded = (aquifer.facet_outlet >= 0) & aquifer.submerged[aquifer.facet_nodes].all(axis=1)
        nodes = aquifer.facet_nodes[flooded & ~facets.inner & (facets.normals[:, up] > 0)]
        floor = aquifer.points[nodes]
        surface = np.where(np.arange(2) == up, aquifer.given_head[nodes, None], floor)
        if (surface > floor).any():
            pond = view.joined(np.hstack([floor, surface[:, ::-1]]))
            self.axes.add_collection(
                PathCollection([pond], color=_POND, linewidths=0.3, zorder=0.5)
            )
            self.legend.append(Patch(color=_POND, label="open water"))

    def shores(self, groups: Sequence[Group]) -> None:
        """Marks along each water boundary, with its head at the start."""
        for water, group, marker in zip(self.case.water_boundaries, groups, cycle("x+1")):
            places = self.view.flat(_places(self.view, group)[0])
            chosen = places[view.spread_out(places, self.view.size / 48)]
            label = f"{water.name}: head {water.head:.12g}"
            self.plot(chosen, marker, color=_WATER, ms=5, zorder=4, label=label)

    def finished(self) -> plots.Figure:
        """The figure, made taller for its legend."""
        self.view.frame(self.axes, 0.02)
        self.view.coordinates(self.axes, Units.named(self.case.units))
        width, height = self.figure.get_size_inches()
        box = self.axes.get_position()
        labels = [plots.literal(entry.get_label()[:70]) for entry in self.legend]
        columns = min(max(78 // (max(map(len, labels)) + 3), 1), 3)
        below = 0.1 + 0.235 * -(-len(labels) // columns)
        taller = height + below
        self.figure.set_size_inches(width, taller)
        bottom = (box.y0 * height + below) / taller
        self.axes.set_position((box.x0, bottom, box.width, box.height * height / taller))
        style: dict[str, Any] = {"fontsize": 11, "frameon": False, "borderaxespad": 0.1}
        self.figure.legend(self.legend, labels, loc="lower center", ncols=columns, **style)
        return self.figure


def _places(seen: view.View, group: Group) -> tuple[Floats, Floats]:
    """Places on a group's members, with the inward unit normal of those that are facets."""
    mesh, (cells, local) = seen.mesh, group.members.T
    middles = mesh.points[topology.group_nodes(mesh, group)].mean(axis=1)
    inward = np.zeros_like(middles)
    if group.dim == mesh.dim - 1:
        cycles = np.array(reference.outward_facets(mesh.cell_type))[local]
        corners = mesh.points[mesh.cells[cells[:, None], cycles]]
        edges = corners[:, 1:] - corners[:, :1]
        first = edges[:, 0]
        normals = np.cross(edges[:, 1], first) if seen.solid else first @ [[0, 1], [-1, 0]]
        inward = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        if not seen.solid:
            places = view.along(corners)
            middles = places.reshape(-1, 2)
            inward = np.repeat(inward, places.shape[1], axis=0)
    loose = topology.node_positions(mesh, group.loose)
    return np.vstack([middles, loose]), np.vstack([inward, 0 * loose])


def _on_plate(case: Case, frame: Frame, boundary: Boundary) -> tuple[Floats, Floats]:
    """The same for a boundary on a plate. Its pressure pushes to the right."""
    place = loading.place(case, frame, boundary)
    if place.elements.any():
        return frame.ends[place.elements].mean(axis=1), -frame.normals[place.elements]
    return frame.points[place.vertices], 0 * frame.points[place.vertices]


def _boundary(sketch: Sketch, boundary: Boundary, places: Floats, inward: Floats) -> None:
    """Arrows if it is loaded or moved, else marks."""
    seen, when = sketch.view, boundary.schedule.stage
    held = boundary.displacement or {}
    vectors = actions.surface_load(boundary, seen.mesh.dim).at(places, -inward)
    vectors = vectors + (boundary.force or 0.0)
    if not vectors.any():
        vectors = vectors + [held.get(axis, 0.0) for axis in AXES[: seen.mesh.dim]]
    name = boundary.name + (f" (from {when})" if when not in (None, boundary.name) else "")
    if vectors.any():
        vectors /= np.linalg.norm(vectors, axis=1).max()
        pivot = "tip" if (vectors * inward).sum() >= 0 else "tail"
        label = f"{name}: {'loaded' if boundary.loaded else 'moved'}"
        sketch.arrows(
            seen.flat(places), seen.flat(vectors), label, next(sketch.load_colours), pivot
        )
    elif boundary.supports and len(places):
        colour, marker = next(sketch.support_styles)
        chosen = view.spread_out(seen.flat(places), seen.size / (14 if seen.solid else 32))
        directions = [*held] if boundary.rotation is None else [*held, "rotation"]
        label = f"{name}: held in {', '.join(directions)}"
        style: dict[str, Any] = {"markersize": 4, "color": colour, "zorder": 4, "label": label}
        if seen.solid and (inward @ seen.axes[2]).mean() > 0:
            style |= {"fillstyle": "none", "alpha": 0.45, "label": f"{label} (hidden side)"}
        sketch.plot(seen.flat(places[chosen]), marker, **style)


def _construction(sketch: Sketch, problem: Problem) -> None:
    """Outline the cells that each stage removes or adds, and name the stage in them."""
    phases, seen = problem.layout.phases, sketch.view
    for stage, before, now in zip(sketch.case.stages, phases, phases[1:], strict=False):
        for sign, cells in (("−", before.present & ~now.present), ("+", now.replaced)):
            if not cells.any():
                continue
            if not seen.solid:
                view.lines(sketch.axes, seen.borders(cells.astype(int)), "0.3", 0.8)
            shown = seen.centres[cells]
            middle = (shown.min(axis=0) + shown.max(axis=0)) / 2
            nearest = shown[np.linalg.norm(shown - middle, axis=1).argmin()]
            text = plots.literal(f"{sign} {stage.name}")
            sketch.axes.text(*nearest, text, ha="center", va="center", fontsize=9, style="italic")
    if any(stage.remove or stage.add for stage in sketch.case.stages):
        label = "− removed, + added, by that stage"
        sketch.legend.append(Patch(facecolor="none", edgecolor="0.3", label=label))


def _probes(sketch: Sketch) -> None:
    """A dot for each probe. Its name lies to the right, unless that is near the picture's edge."""
    seen, axes, probes = sketch.view, sketch.axes, sketch.case.probes
    places = seen.flat(np.array([probe.at for probe in probes]))
    sketch.plot(places, "o", color=_PROBE, mec="white", zorder=5, label="probe")
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.8}
    style = {"textcoords": "offset points", "va": "top", "color": _PROBE, "bbox": box, "zorder": 5}
    for probe, place in zip(probes[: 2 * _MOST_NAMED], places, strict=False):
        has_room = place[0] < seen.points[:, 0].max() - 0.15 * seen.size
        offset, anchor = (5, "left") if has_room else (-5, "right")
        axes.annotate(plots.literal(probe.name), place, (offset, -4), ha=anchor, **style)


def draw(case: Case, problem: Problem) -> plots.Figure:
    """Draw the model, with all that any of its stages has."""
    sketch = Sketch(case, view.View(problem.mesh, case.up_axis(problem.mesh.dim)))
    sketch.layers(problem.cell_region)
    _construction(sketch, problem)
    if case.flows:
        by_water = zip(*problem.layout.waters[::-1], strict=True)
        sketch.shores([max(by_stage, key=lambda g: len(g.members)) for by_stage in by_water])
    else:
        waters = [("water table", case.water)] if case.water else []
        waters += [(f"water after {s.name}", s.water) for s in case.stages if s.water]
        for (label, water), dashes in zip(waters[:_MOST_NAMED], cycle(("--", ":", "-."))):
            sketch.water(water, label, dashes)
    sketch.soil_waters(problem.cell_region)
    if case.seismic:
        sketch.earthquake(case.seismic)
    for profile, colour in zip(case.profiles, _PROFILES, strict=False):
        line = sketch.view.flat(np.array(profile.line))
        sketch.plot(line, ":|", color=colour, label=f"profile {profile.name}")
    structures = problem.layout.structures
    if structures:
        sketch.structures(structures.frame)
    for boundary, group in zip(case.boundaries, problem.layout.boundaries, strict=True):
        on_plate = structures and boundary.on and _on_plate(case, structures.frame, boundary)
        _boundary(sketch, boundary, *(on_plate or _places(sketch.view, group)))
    if case.probes:
        _probes(sketch)
    return sketch.finished()
