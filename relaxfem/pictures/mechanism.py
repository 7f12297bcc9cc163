"""The mechanism, drawn on the ground with its layers, water, supports and loads."""

import numpy as np
from matplotlib import colormaps
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from relaxfem.arrays import Floats
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.structures.frame import Frame
from relaxfem.pictures import plots, view
from relaxfem.pictures.sketch import SOILS, Sketch
from relaxfem.proofs.mechanism import Mechanism

# Marks on a mechanism's picture, where its structures hinge, break or pull out.

_TAKES_PART = 1e-3  # of all the work. A structure with less only shows the solver's rounding.
_FRICTION = 0.1  # of the loads' stress: the work of a unit of shear in sand, which dissipates none
_NOTABLE = 0.1  # of the most along one structure
_ONE_HINGE = 0.08  # of a structure's length. What yields within that is one hinge, or one break.
_HINGE = {"label": "hinge", "marker": "o", "color": "white", "markersize": 8}
_BREAK = {"label": "breaks", "marker": "X", "color": "#ffd600", "markersize": 9}
_PULLED, _WIDE = "#ffab00", 5.5


def _peaks(frame: Frame, work: Floats, least: float) -> list[int]:
    """Wherever a structure dissipates at least that much, the element that yields most."""
    found, density = [], work / frame.lengths
    for k in np.unique(frame.owner[work > 0]).tolist():
        own = np.flatnonzero(frame.owner == k)
        near = (
            np.abs(frame.distance[own, None] - frame.distance[own]) <= _ONE_HINGE * frame.spans[k]
        )
        gathered = near @ work[own]
        highest = np.where(near, density[own], 0.0).argmax(axis=1) == np.arange(len(own))
        found += own[highest & (gathered > max(least, _NOTABLE * gathered.max()))].tolist()
    return found


def _pulled(frame: Frame, work: Floats, least: float) -> np.ndarray:
    """Which elements of nails slide through the soil."""
    density, most = work / frame.lengths, np.zeros(len(frame.structures))
    np.maximum.at(most, frame.owner, density)
    takes_part = np.bincount(frame.owner, work) > least
    return takes_part[frame.owner] & (density > _NOTABLE * most[frame.owner])


def mark_failures(sketch: Sketch, mechanism: Mechanism, factor: float) -> None:
    """At that factor of safety. Without structures there is nothing to mark."""
    if not (mechanism.frame and (own := mechanism.frame_flow(factor))):
        return
    frame, flow = mechanism.frame.frame, mechanism.flow(factor)
    in_sand = _FRICTION * mechanism.cell_loads.load_stress * flow.shear.sum()
    least = _TAKES_PART * max(flow.dissipation.sum(), in_sand)
    for work, style in ((own.bending.sum(axis=1), _HINGE), (own.stretching, _BREAK)):
        if len(places := frame.ends[_peaks(frame, work, least)].mean(axis=1)):
            sketch.legend += sketch.axes.plot(*places.T, linestyle="", mec="k", zorder=6, **style)
    if (pulled := _pulled(frame, own.pulling, least)).any():
        view.lines(sketch.axes, frame.ends[pulled], _PULLED, _WIDE)
        sketch.legend.append(Line2D([], [], color=_PULLED, linewidth=_WIDE, label="pulls out"))


_PALER = 0.6  # of all shearing lies below the darkest shade, so that a peak does not hide the rest
_AT_REST = 1e-3  # of the top speed. Soil that is slower only shows the solver's rounding.
_LEVELS = np.linspace(0, 1, 17)
_SHEAR = colormaps[plots.INELASTIC](0.35 + 0.65 * _LEVELS)
_SHEARED_SOILS = SOILS + np.minimum(2.5 * _LEVELS, 1.0)[:, None, None] * (_SHEAR[:, None] - SOILS)


def _mechanism(sketch: Sketch, moving: Mechanism, shear_rate: Floats) -> None:
    """The layers under the shear rate, and arrows where the soil moves."""
    ground, seen = moving.ground, sketch.view
    order = np.argsort(shear_rate)
    flow = np.cumsum((shear_rate * ground.volumes)[order])
    strong = max(shear_rate[order[np.searchsorted(flow, _PALER * flow[-1])]], 1e-300)
    at_rest = np.abs(moving.velocity).max() < _AT_REST * (moving.frame or moving).top_speed
    strong = np.inf if at_rest else strong
    shades = np.round(np.clip(shear_rate / strong, 0, 1) * (len(_LEVELS) - 1)).astype(int)
    sketch.layers(ground.region, _SHEARED_SOILS.reshape(-1, 4), shades)
    if at_rest:  # Only a plate moves.
        return
    sketch.legend.append(Patch(color=_SHEAR[13], label="shearing"))

    velocity = moving.velocity[seen.cells].mean(axis=1)
    speed = np.linalg.norm(velocity, axis=1)
    sizes = ground.volumes[seen.cells] * speed
    usual = 1.5 * (sizes @ speed) / (sizes.sum() or 1.0)
    fast = speed > 0.08 * usual
    places = seen.points[seen.faces[fast]].mean(axis=1)
    if len(places) and np.ptp(places, axis=0).max() < seen.size / 25:
        ring = {"markersize": 20, "fillstyle": "none", "color": "#b3261e", "label": "small slide"}
        sketch.legend += sketch.axes.plot(*places.mean(axis=0), "o", **ring)
    arrows = seen.flat(velocity[fast] / np.maximum(speed[fast], usual)[:, None])
    sketch.arrows(places, 0.7 * arrows, "motion", "0.15", "tail")


def _surroundings(sketch: Sketch, cell_loads: CellLoads) -> None:
    """The supports, the loads and the water."""
    seen = sketch.view
    corners = seen.points[cell_loads.ground.facets.vertices]
    if not seen.solid:
        view.lines(sketch.axes, corners[cell_loads.held.any(axis=1)], "0.25", 2.5)
        sketch.legend.append(Line2D([], [], color="0.25", linewidth=2.5, label="support"))
    places = corners.mean(axis=1)
    fixed = cell_loads.traction.mean(axis=1)
    sought = cell_loads.load.mean(axis=1) + cell_loads.moved
    if not seen.solid:
        along = view.along(corners)
        places = along.reshape(-1, 2)
        fixed, sought = (np.repeat(own, along.shape[1], axis=0) for own in (fixed, sought))
    if frame_loads := cell_loads.frame_loads:
        frame = frame_loads.frame
        sketch.structures(frame)
        held = frame_loads.held.any(axis=1) & ~frame.fixed & ~frame_loads.moved.any(axis=1)
        sketch.axes.plot(*frame.points[held].T, "s", color="0.25", markersize=6, zorder=4)
        places = np.vstack([places, frame.ends.mean(axis=1), frame.points])
        fixed = np.vstack(
            [fixed, (frame_loads.line - frame_loads.weight).mean(axis=1), frame_loads.point]
        )
        line = frame_loads.line_load.mean(axis=1) * (not cell_loads.question.of_earthquake)
        sought = np.vstack([sought, line, frame_loads.point_load + frame_loads.moved])
    for label, colour, vectors in (
        ("fixed load", "#2e7d32", fixed),
        ("load to collapse", "#6a1b9a", sought),
    ):
        sizes = np.linalg.norm(vectors, axis=1)
        on = sizes > 0
        directions = seen.flat(vectors[on] / sizes[on, None])
        sketch.arrows(places[on], directions, label, colour, "tip")
    if water := cell_loads.question.actions.water:
        sketch.water(water, "water table")
    if flow := cell_loads.question.flow:
        sketch.flow(flow)
    sketch.own_waters(cell_loads.ground.region)
    question, quake = cell_loads.question, cell_loads.question.case.seismic
    if quake and (question.of_earthquake or question.actions.share(quake.schedule)):
        sketch.earthquake(quake)


def draw(cell_loads: CellLoads, moving: tuple[Mechanism, float] | None) -> plots.Figure:
    """A mechanism at its factor of safety, or else the ground of the `cell_loads` alone."""
    cell_loads = moving[0].cell_loads if moving else cell_loads
    ground, case = cell_loads.ground, cell_loads.question.case
    if moving:
        shear_rate = moving[0].flow(moving[1]).shear / ground.volumes
        sketch = Sketch(case, view.showing(ground.mesh, cell_loads.up, shear_rate))
        _mechanism(sketch, moving[0], shear_rate)
    else:
        sketch = Sketch(case, view.View(ground.mesh, cell_loads.up))
        sketch.layers(ground.region)
    _surroundings(sketch, cell_loads)
    if moving:
        mark_failures(sketch, *moving)
    return sketch.finished()
