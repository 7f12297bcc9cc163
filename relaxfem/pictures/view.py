"""A mesh as a picture shows it: a plane one as it is, and a solid's skin from above."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.tri import Triangulation

from relaxfem.arrays import Floats, Indices
from relaxfem.case.units import LENGTH, Units
from relaxfem.meshing import reference, topology
from relaxfem.meshing.data import MeshData
from relaxfem.pictures import plots
from relaxfem.results import comparison
from relaxfem.results.paraview import Piece
from relaxfem.text import number

_VIEW = np.array([[0.82, 0.0, -0.57], [-0.24, 0.91, -0.34], [0.52, 0.42, 0.74]])  # right, up, out
_PLACES = 9  # on a facet. With its middle alone, an even load would get uneven arrows.
_BANDS_ACROSS = 26  # marks of bands, in the longer direction of a picture
_LIGHT = np.array([-0.25, 0.55, 0.8])
_NO_UNITS = Units()
_NO_VALUE = (0.85, 0.85, 0.85, 1.0)  # the colour of NaN


def _triangles(mesh: MeshData, cycle: Indices) -> list[list[int]]:
    """The local nodes of the flat triangles that cover one face."""
    if mesh.order > 2:
        return reference.small_triangles(mesh.order).tolist()
    sites = reference.node_entities(mesh.cell_type, mesh.order)
    node = {frozenset(on): k for k, on in enumerate(sites)}
    if mesh.order == 1:
        return [[cycle[0], cycle[k], cycle[k + 1]] for k in range(1, len(cycle) - 1)]
    middles = [node[frozenset(edge)] for edge in zip(cycle, np.roll(cycle, -1), strict=True)]
    corners = [[middles[k - 1], cycle[k], middles[k]] for k in range(len(cycle))]
    if len(cycle) == 3:
        return [*corners, middles]
    return corners + [[middles[k - 1], middles[k], node[frozenset(cycle)]] for k in range(4)]


def joined(polygons: Floats) -> Path:
    """Many (n, corners, 2) polygons or segments as one path, which is drawn at once and has no seams."""
    if polygons.shape[1] > 2:
        return Path.make_compound_path_from_polys(polygons)
    return Path(polygons.reshape(-1, 2), np.tile([Path.MOVETO, Path.LINETO], len(polygons)))


def lines(axes: Any, segments: Floats, colour: str, width: float, **style: Any) -> None:
    """Draw (n, 2, 2) segments."""
    if len(segments):
        path = PathCollection(
            [joined(segments)], facecolors="none", edgecolors=colour, linewidths=width, **style
        )
        axes.add_collection(path, autolim=False)


class View:
    """Flat triangles, from back to front. `cells` has the cell of each. `flip` turns a solid's corners."""

    def __init__(self, mesh: MeshData, up: int = 1, flip: Floats | float = 1.0) -> None:
        self.mesh, self.solid = mesh, mesh.dim == 3
        self.axes = np.roll(_VIEW, up - 1, axis=1) * flip if self.solid else np.eye(2)
        self.points = self.flat(mesh.points)
        if self.solid:
            facets = topology.facets(mesh)
            cells, local = facets.members[facets.uses == 1].T
            cycles = reference.outward_facets(mesh.cell_type)
        else:
            cells = np.arange(len(mesh.cells))
            local = np.zeros_like(cells)
            cycles = [reference.vtk_nodes(mesh.cell_type, 1)]
        table = np.array([_triangles(mesh, cycle) for cycle in cycles])
        self.faces = mesh.cells[cells[:, None, None], table[local]].reshape(-1, 3)
        self.cells = np.repeat(cells, table.shape[1])
        self.shade = np.ones(len(self.faces))
        if self.solid:
            corners = mesh.points[self.faces]
            normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            normals = normals @ self.axes.T
            order = np.argsort(corners.mean(axis=1) @ self.axes[2], kind="stable")
            order = order[normals[order, 2] > 0]
            self.faces, self.cells, normals = self.faces[order], self.cells[order], normals[order]
            lit = normals @ _LIGHT / np.linalg.norm(normals, axis=1)
            self.shade = 0.68 + 0.32 * lit.clip(0, 1)
        self.extent = np.ptp(self.points, axis=0)
        self.size = float(self.extent.max())

    def flat(self, vectors: Floats) -> Floats:
        """Project vectors onto the picture."""
        return vectors @ self.axes[:2].T

    def inches(self, width: float, height: float) -> tuple[float, float]:
        """The largest size within these that has the mesh's shape, or nearly so for a sliver."""
        fitted = self.extent * min(width / self.extent[0], height / self.extent[1])
        return max(float(fitted[0]), 0.4 * width), max(float(fitted[1]), 0.3 * height)

    def fill(self, axes: Any, colours: Floats, chosen: Indices) -> None:
        """Paint each triangle in its `chosen` row of the RGB or RGBA `colours`."""
        polygons = self.points[self.faces]
        if self.solid:
            shaded = colours[chosen, :3] * self.shade[:, None]
            skin = PolyCollection(polygons, facecolors=shaded, edgecolors=shaded, linewidths=0.4)
            axes.add_collection(skin)
            return
        used = np.unique(chosen)
        paths = [joined(polygons[chosen == k]) for k in used]
        areas = PathCollection(paths, facecolors=colours[used], edgecolors="face", linewidths=0.3)
        axes.add_collection(areas)

    def borders(self, parts: Indices | None = None) -> Floats:
        """The segments of a plane mesh's outline, and of the lines between the `parts` of its cells."""
        edges = np.stack([self.faces, np.roll(self.faces, -1, axis=1)], axis=-1).reshape(-1, 2)
        part = np.zeros(len(edges), int) if parts is None else np.repeat(parts[self.cells], 3)
        labels, _ = topology.label_sets(np.column_stack([edges, -1 - part]))
        return self.points[edges[np.bincount(labels)[labels] == 1]]

    @cached_property
    def centres(self) -> Floats:
        """The centre of each cell in the picture."""
        return self.points[self.mesh.cells].mean(axis=1)

    def frame(self, axes: Any, margin: float = 0.01) -> None:
        """Show all that has been drawn, at its true shape."""
        axes.update_datalim([self.points.min(axis=0), self.points.max(axis=0)])
        low, high = axes.dataLim.get_points() + margin * self.size * np.array([[-1], [1]])
        axes.set(aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]))

    def coordinates(self, axes: Any, units: Units) -> None:
        """Draw coordinates along two sides of a plane picture, or the directions of a solid's axes."""
        if not self.solid:
            axes.spines[["top", "right"]].set_visible(False)
            axes.ticklabel_format(useOffset=False, scilimits=(-4, 9))
            axes.locator_params(nbins=5)
            axes.set_xlabel(plots.literal(units.label("x", LENGTH)))
            axes.set_ylabel(plots.literal(units.label("y", LENGTH)))
            return
        axes.set_axis_off()
        corner = {"xy": (0.03, 0.08), "xycoords": "axes fraction", "textcoords": "offset points"}
        style = {"arrowprops": {"arrowstyle": "<-", "shrinkB": 0}, "ha": "center", "va": "center"}
        for name, direction in zip("xyz", self.flat(np.eye(3)), strict=True):
            axes.annotate(name, xytext=28 * direction, **corner, **style)


def showing(mesh: MeshData, up: int, values: Floats) -> View:
    """A solid is seen from the corner that shows most of some values in its cells."""
    if mesh.dim == 2:
        return View(mesh, up)

    def shown(seen: View) -> float:
        corners = seen.points[seen.faces]
        return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) @ values[seen.cells]

    flips = [np.insert(signs, up, 1.0) for signs in product((1, -1), repeat=2)]
    return max((View(mesh, up, flip) for flip in flips), key=shown)


def along(ends: Floats) -> Floats:
    """The (segments, places, dim) points along some segments, from which evenly spaced ones can be picked."""
    shares = (np.arange(_PLACES)[:, None] + 0.5) / _PLACES
    return ends[:, :1] + shares * np.diff(ends, axis=1)


def spread_out(places: Floats, spacing: float) -> Indices:
    """One of the places in each box of a grid."""
    boxes = np.round(places / spacing)
    nearest = np.argsort(np.linalg.norm(places / spacing - boxes, axis=1))
    return nearest[np.unique(boxes[nearest], axis=0, return_index=True)[1]]


class Surface(View):
    """A view with a step's fields in `skin`, from a `Piece` or a PyVista grid. `moved` shifts its points.

    The materials that are `stiff`, by their numbers from 1, do not count in the range of the colours.
    """

    def __init__(
        self,
        grid: Any,
        up: int = 1,
        moved: Floats | float = 0.0,
        units: Units = _NO_UNITS,
        stiff: Sequence[int] = (),
    ) -> None:
        self.skin, self.up, self.units, self.stiff = Piece.from_grid(grid), up, units, stiff
        mesh = comparison.as_mesh(self.skin)
        super().__init__(replace(mesh, points=mesh.points + moved), up)

    def draw(
        self,
        axes: Any,
        title: str,
        values: Floats,
        limits: tuple[float, float] | None = None,
        cmap: str | None = None,
        bar: Any = None,
        on_cells: bool | None = None,
    ) -> None:
        """Colour by an array of the points or of the cells, and grey for NaN. `bar` is the scale's axes."""
        values = np.asarray(values, float)
        on_cells = len(values) != len(self.points) if on_cells is None else on_cells
        shown = values[self.cells] if on_cells else values[self.faces].mean(axis=1)
        in_soil = shown
        if self.stiff:
            in_soil = shown[~np.isin(self.skin.cell_data["material"][self.cells], self.stiff)]
        scale = plots.colour_scale(in_soil if len(in_soil) else shown, limits, cmap)
        scale = scale if limits else scale.reaching(values)
        if on_cells or self.solid:
            bands = np.where(np.isnan(shown), len(scale.colours), scale.bands(shown))
            self.fill(axes, np.vstack([scale.colours, _NO_VALUE]), bands)
        else:
            margin = 1e-6 * np.diff(scale.levels).min()
            inside = values.clip(scale.levels[0] + margin, scale.levels[-1] - margin)
            triangles = Triangulation(self.points[:, 0], self.points[:, 1], self.faces)
            axes.tricontourf(triangles, inside, scale.levels, colors=scale.colours)
        if not self.solid:
            lines(axes, self.borders(), "0.35", 0.6)
        norm = BoundaryNorm(scale.levels, len(scale.colours))
        colours = ScalarMappable(norm, ListedColormap(scale.colours))
        digits = 3 + max(int(np.log10(np.abs(scale.levels).max() / np.ptp(scale.levels))), 0)
        numbers = ticker.FuncFormatter(lambda value, _: number(value, digits).replace("-", "−"))
        bar = axes.figure.colorbar(
            colours, bar, None if bar else axes, ticks=scale.ticks, format=numbers
        )
        bar.minorticks_off()
        self._finish(axes, title)

    def _finish(self, axes: Any, title: str) -> None:
        axes.set_title(title, fontsize=11, y=1.0)
        self.frame(axes)
        self.coordinates(axes, self.units)

    def draw_cells(self, axes: Any, title: str) -> None:
        """Outline the cells of a plane mesh. A solid shows each cell in a tint of its own."""
        if self.solid:
            tints = np.linspace(0.75, 1, 7)[:, None] * np.ones(3)
            chosen = np.random.default_rng(0).integers(7, size=len(self.mesh.cells))
            self.fill(axes, tints, chosen[self.cells])
        else:
            edges = self.mesh.cells[:, reference.entities(self.mesh.cell_type, 1)].reshape(-1, 2)
            lines(axes, self.points[edges], "0.3", min(0.5, 15 / len(self.mesh.cells) ** 0.5))
        self._finish(axes, title)
        axes.set_axis_off()

    def draw_bands(self, axes: Any) -> None:
        """Draw both band directions, thinned to an even grid."""
        spacing = self.size / _BANDS_ACROSS
        handles = []
        chosen = spread_out(self.centres, spacing)
        for k, colour in enumerate(("black", "#1565c0"), 1):
            half = 0.4 * spacing * np.nan_to_num(self.skin.cell_data[f"band_{k}"][chosen, :2])
            segments = np.stack([self.centres[chosen] - half, self.centres[chosen] + half], axis=1)
            lines(axes, segments[half.any(axis=1)], colour, 0.9)
            handles.append(Line2D([], [], color=colour, linewidth=0.9, label=f"band {k}"))
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.0), "borderaxespad": 4.0}
        axes.legend(handles=handles, ncols=2, frameon=False, fontsize="small", **below)
