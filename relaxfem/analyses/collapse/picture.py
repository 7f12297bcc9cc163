"""The mechanism, drawn on the ground with its layers, water, supports and loads."""

from itertools import product

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from relaxfem.analyses.collapse.files import Mechanism
from relaxfem.analyses.collapse.ground import Ground
from relaxfem.analyses.collapse.question import Question
from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import reference, topology
from relaxfem.results import plots

_SOILS = ("#f1e4c3", "#d5dcc0", "#d9d9d9", "#e3cdb5", "#cfdde3", "#e2d3e2")
_SHEAR = LinearSegmentedColormap.from_list(
    "shear",
    [(*colormaps["YlOrRd"](0.35 + 0.65 * x)[:3], min(1.0, 2.5 * x)) for x in np.linspace(0, 1, 21)],
)


def _spread_out(places: Floats, spacing: float) -> Indices:
    """One of the places in each box of a grid."""
    boxes = np.round(places / spacing)
    nearest = np.argsort(np.linalg.norm(places / spacing - boxes, axis=1))
    return nearest[np.unique(boxes[nearest], axis=0, return_index=True)[1]]


class _Drawing:
    """A plane ground as it is, and a solid's skin from above."""

    def __init__(self, question: Question, ground: Ground, moving: Mechanism | None) -> None:
        self.question, self.ground, self.facets = question, ground, topology.facets(ground.mesh)
        self.up, self.solid = question.case.up_axis(ground.dim), ground.dim == 3
        self.view = np.roll(plots.VIEW, self.up - 1, axis=1) if self.solid else np.eye(2)
        cells, local = self.facets.members.T
        self.corners = ground.cells[
            cells[:, None], reference.entities(ground.mesh.cell_type, ground.dim - 1)[local]
        ]
        self.shown = np.ones(len(cells), bool)
        if self.solid:  # Look from the corner that shows most of the shearing.
            areas = ground.volumes[cells, None] * ground.gradients[cells, local]
            worth = (self.facets.uses == 1) * (moving.shear_rate[cells] if moving else 1.0)
            flips = [np.insert(signs, self.up, 1) for signs in product((1, -1), repeat=2)]
            self.view = max(
                (self.view * flip for flip in flips),
                key=lambda view: worth @ np.maximum(-areas @ view[2], 0),
            )
            self.shown = (self.facets.uses == 1) & (areas @ self.view[2] < 0)
        self.points = self.flat(ground.points)
        self.size = float(np.ptp(self.points, axis=0).max())

    def flat(self, vectors: Floats) -> Floats:
        """As they are seen."""
        return vectors @ self.view[:2].T

    def _faces(self) -> tuple[Floats, Indices]:
        """The polygons to fill, from back to front, and their cells."""
        if not self.solid:
            return self.points[self.ground.cells], np.arange(len(self.ground.cells))
        seen = np.flatnonzero(self.shown)
        seen = seen[
            np.argsort((self.ground.points @ self.view[2])[self.corners[seen]].mean(axis=1))
        ]
        return self.points[self.corners[seen]], self.facets.members[seen, 0]

    def soil(self, axes: Axes, moving: Mechanism | None) -> list[Patch]:
        """The layers, under the shear rate. Return their legend."""
        (polygons, cells), ground = self._faces(), self.ground
        tints = to_rgba_array(_SOILS)[ground.region[cells] % len(_SOILS), :3]
        if moving:
            order = np.argsort(moving.shear_rate)
            flow = np.cumsum((moving.shear_rate * ground.volumes)[order])
            scale = Normalize(0, moving.shear_rate[order[np.searchsorted(flow, 0.6 * flow[-1])]])
            over = _SHEAR(scale(moving.shear_rate[cells]))
            tints = tints + over[:, 3:] * (over[:, :3] - tints)
        edges = 0.85 * tints if self.solid else tints
        axes.add_collection(
            PolyCollection(
                list(polygons),
                facecolors=tints,
                edgecolors=edges,
                linewidths=0.3 if self.solid else 0.6,
            )
        )
        if not self.solid:
            sums = np.bincount(self.facets.of_cells.ravel(), np.repeat(ground.region, 3))
            border = (self.facets.uses == 1) | (
                sums != 2 * ground.region[self.facets.members[:, 0]]
            )
            axes.add_collection(
                LineCollection(
                    list(self.points[self.corners[border]]), colors="0.3", linewidths=0.8
                )
            )
        legend = [
            Patch(color=_SOILS[k % len(_SOILS)], label=f"material {k + 1}")
            for k in np.unique(ground.region)[:12]
        ]
        return legend + [Patch(color=_SHEAR(0.8), label="shearing")] * bool(moving)

    def _arrows(
        self, axes: Axes, places: Floats, vectors: Floats, label: str, colour: str, pivot: str
    ) -> None:
        if len(places):
            chosen = _spread_out(places, self.size / 40)
            places, vectors = places[chosen], vectors[chosen] * self.size / 26
            axes.quiver(
                *places.T,
                *vectors.T,
                color=colour,
                pivot=pivot,
                angles="xy",
                scale_units="xy",
                scale=1,
                width=0.002,
            )
            axes.update_datalim(places + (vectors if pivot == "tail" else -vectors))
            axes.plot(
                [],
                [],
                color=colour,
                linestyle="",
                marker="$\\rightarrow$",
                markersize=12,
                label=label,
            )

    def motion(self, axes: Axes, moving: Mechanism) -> None:
        """Arrows where the soil moves."""
        polygons, cells = self._faces()
        velocity = moving.velocity[cells].mean(axis=1)
        speed = np.linalg.norm(velocity, axis=1)
        sizes = self.ground.volumes[cells] * speed
        usual = 1.5 * (sizes @ speed) / (sizes.sum() or 1.0)
        fast = speed > 0.08 * usual
        places = polygons[fast].mean(axis=1)
        if len(places) and np.ptp(places, axis=0).max() < self.size / 25:
            axes.scatter(
                places[:, 0].mean(),
                places[:, 1].mean(),
                s=450,
                facecolor="none",
                edgecolor="#b3261e",
                label="small slide",
            )
        arrows = self.flat(velocity[fast] / np.maximum(speed[fast], usual)[:, None])
        self._arrows(axes, places, 0.7 * arrows, "motion", "0.15", "tail")

    def surroundings(self, axes: Axes) -> None:
        """The supports, the loads and the water."""
        conditions, middles = (
            self.question.conditions(self.ground),
            self.points[self.corners].mean(axis=1),
        )
        if not self.solid:
            held = self.points[self.corners[conditions.held.any(axis=1)]]
            axes.add_collection(
                LineCollection(list(held), colors="0.25", linewidths=2.5, label="support")
            )
        for label, colour, vectors in (
            ("fixed load", "#2e7d32", conditions.traction),
            ("load to collapse", "#6a1b9a", conditions.load + conditions.moved),
        ):
            sizes = np.linalg.norm(vectors, axis=1)
            on = (sizes > 0) & self.shown
            self._arrows(
                axes, middles[on], self.flat(vectors[on] / sizes[on, None]), label, colour, "tip"
            )
        if water := self.question.case.water_in(self.question.stage):
            low, high, along = (
                self.ground.points.min(axis=0),
                self.ground.points.max(axis=0),
                int(self.up == 0),
            )
            line = np.tile(np.where(self.view[-1] > 0, high, low), (200, 1))
            line[:, along] = np.linspace(low[along], high[along], 200)
            line[:, self.up] = water.height(line, self.up)
            axes.plot(*self.flat(line).T, color="#1565c0", linestyle="--", label="water table")


def draw(question: Question, ground: Ground, moving: Mechanism | None) -> Figure:
    """The ground alone, if there is no mechanism."""
    drawing = _Drawing(question, moving.ground if moving else ground, moving)
    width, height = np.ptp(drawing.points, axis=0)
    figure, (axes,) = plots.panels(
        1, 1, (11.0, float(np.clip(10 * height / width, 1.5, 6.0)) + 1.2)
    )
    legend = drawing.soil(axes, moving)
    if moving:
        drawing.motion(axes, moving)
    drawing.surroundings(axes)
    axes.set(aspect="equal")
    axes.margins(0.02, 0.04)
    axes.autoscale_view()
    axes.spines[["top", "right"]].set_visible(False)
    if drawing.solid:
        axes.set_axis_off()
    figure.legend(
        handles=legend + axes.get_legend_handles_labels()[0],
        loc="outside lower center",
        ncols=9,
        frameon=False,
        columnspacing=1.0,
        handlelength=1.5,
    )
    return figure
