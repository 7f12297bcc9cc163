"""The mechanism, drawn on the ground with its layers, water, supports and loads."""

import numpy as np
from matplotlib import colormaps
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from relaxfem.arrays import Floats
from relaxfem.model.conditions import Conditions
from relaxfem.pictures import failures, plots, scales, view
from relaxfem.pictures.sketch import SOILS, Sketch
from relaxfem.proofs.mechanism import Mechanism

_PALER = 0.6  # of all shearing lies below the darkest shade, so that a peak does not hide the rest
_AT_REST = 1e-3  # of the top speed. Soil that is slower only shows the solver's rounding.
_LEVELS = np.linspace(0, 1, 17)
_SHEAR = colormaps[scales.INELASTIC](0.35 + 0.65 * _LEVELS)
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


def _surroundings(sketch: Sketch, conditions: Conditions) -> None:
    """The supports, the loads and the water."""
    seen = sketch.view
    corners = seen.points[conditions.ground.facets.vertices]
    if not seen.solid:
        view.lines(sketch.axes, corners[conditions.held.any(axis=1)], "0.25", 2.5)
        sketch.legend.append(Line2D([], [], color="0.25", linewidth=2.5, label="support"))
    places = corners.mean(axis=1)
    fixed = conditions.traction.mean(axis=1)
    sought = conditions.load.mean(axis=1) + conditions.moved
    if not seen.solid:
        along = view.along(corners)
        places = along.reshape(-1, 2)
        fixed, sought = (np.repeat(own, along.shape[1], axis=0) for own in (fixed, sought))
    if framing := conditions.framing:
        frame = framing.frame
        sketch.structures(frame)
        held = framing.held.any(axis=1) & ~frame.fixed & ~framing.moved.any(axis=1)
        sketch.axes.plot(*frame.points[held].T, "s", color="0.25", markersize=6, zorder=4)
        places = np.vstack([places, frame.ends.mean(axis=1), frame.points])
        fixed = np.vstack([fixed, (framing.line - framing.weight).mean(axis=1), framing.point])
        line = framing.line_load.mean(axis=1) * (not conditions.question.of_earthquake)
        sought = np.vstack([sought, line, framing.point_load + framing.moved])
    for label, colour, vectors in (
        ("fixed load", "#2e7d32", fixed),
        ("load to collapse", "#6a1b9a", sought),
    ):
        sizes = np.linalg.norm(vectors, axis=1)
        on = sizes > 0
        directions = seen.flat(vectors[on] / sizes[on, None])
        sketch.arrows(places[on], directions, label, colour, "tip")
    if water := conditions.question.actions.water:
        sketch.water(water, "water table")
    if flow := conditions.question.flow:
        sketch.flow(flow)
    sketch.own_waters(conditions.ground.region)
    question, quake = conditions.question, conditions.question.case.seismic
    if quake and (question.of_earthquake or question.actions.share(quake.schedule)):
        sketch.earthquake(quake)


def draw(conditions: Conditions, moving: tuple[Mechanism, float] | None) -> plots.Figure:
    """A mechanism at its factor of safety, or else the ground of the `conditions` alone."""
    conditions = moving[0].conditions if moving else conditions
    ground, case = conditions.ground, conditions.question.case
    if moving:
        shear_rate = moving[0].flow(moving[1]).shear / ground.volumes
        sketch = Sketch(case, view.showing(ground.mesh, conditions.up, shear_rate))
        _mechanism(sketch, moving[0], shear_rate)
    else:
        sketch = Sketch(case, view.View(ground.mesh, conditions.up))
        sketch.layers(ground.region)
    _surroundings(sketch, conditions)
    if moving:
        failures.mark(sketch, *moving)
    return sketch.finished()
