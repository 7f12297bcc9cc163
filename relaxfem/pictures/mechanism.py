"""The mechanism, drawn on the ground with its layers, water, supports and loads."""

from itertools import product

import numpy as np
from matplotlib import colormaps
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from relaxfem.arrays import Floats
from relaxfem.model.conditions import Conditions
from relaxfem.model.ground import Ground
from relaxfem.model.structures import loading
from relaxfem.model.structures.frame import Frame
from relaxfem.pictures import plots, scales, view
from relaxfem.pictures.sketch import SOILS, Sketch
from relaxfem.proofs.frame_motion import FrameFlow
from relaxfem.proofs.mechanism import Mechanism

_PALER = 0.6  # of all shearing lies below the darkest shade, so that a peak does not hide the rest
_TAKES_PART = (
    1e-3  # of all dissipation. A structure that has less only shows the solver's rounding.
)
_SLIPS = 0.1  # of the most along one structure
_ONE_HINGE = 0.08  # of a structure's length. What yields within that is one hinge, or one break.
_FRICTION = (
    0.1  # of the loads' stress: the work of sand, which dissipates nothing, for a unit of shear
)
_PULLED = "#ffab00"
_LEVELS = np.linspace(0, 1, 17)
_SHEAR = colormaps[scales.INELASTIC](0.35 + 0.65 * _LEVELS)
_SHEARED_SOILS = SOILS + np.minimum(2.5 * _LEVELS, 1.0)[:, None, None] * (_SHEAR[:, None] - SOILS)


def _view(ground: Ground, up: int, shear_rate: Floats) -> view.View:
    """A solid is seen from the corner that shows most of the shearing."""
    if ground.dim == 2:
        return view.View(ground.mesh, up)

    def shearing(seen: view.View) -> float:
        corners = seen.points[seen.faces]
        return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) @ shear_rate[seen.cells]

    flips = [np.insert(signs, up, 1.0) for signs in product((1, -1), repeat=2)]
    return max((view.View(ground.mesh, up, flip) for flip in flips), key=shearing)


def _mechanism(sketch: Sketch, moving: Mechanism, shear_rate: Floats) -> None:
    """The layers under the shear rate, and arrows where the soil moves."""
    ground, seen = moving.ground, sketch.view
    order = np.argsort(shear_rate)
    flow = np.cumsum((shear_rate * ground.volumes)[order])
    strong = max(shear_rate[order[np.searchsorted(flow, _PALER * flow[-1])]], 1e-300)
    strong = strong if np.abs(moving.velocity).max() > _TAKES_PART * moving.top_speed else np.inf
    shades = np.round(np.clip(shear_rate / strong, 0, 1) * (len(_LEVELS) - 1)).astype(int)
    sketch.layers(ground.region, _SHEARED_SOILS.reshape(-1, 4), shades)
    sketch.legend.append(Patch(color=_SHEAR[13], label="shearing"))

    velocity = moving.velocity[seen.cells].mean(axis=1)
    speed = np.linalg.norm(velocity, axis=1)
    if speed.max() < _TAKES_PART * moving.top_speed:  # Only a plate moves.
        return
    sizes = ground.volumes[seen.cells] * speed
    usual = 1.5 * (sizes @ speed) / (sizes.sum() or 1.0)
    fast = speed > 0.08 * usual
    places = seen.points[seen.faces[fast]].mean(axis=1)
    if len(places) and np.ptp(places, axis=0).max() < seen.size / 25:
        ring = {"markersize": 20, "fillstyle": "none", "color": "#b3261e", "label": "small slide"}
        sketch.legend += sketch.axes.plot(*places.mean(axis=0), "o", **ring)
    arrows = seen.flat(velocity[fast] / np.maximum(speed[fast], usual)[:, None])
    sketch.arrows(places, 0.7 * arrows, "motion", "0.15", "tail")


def _failures(sketch: Sketch, frame: Frame, flow: FrameFlow, total: float) -> None:
    """Mark where the structures yield. `total` is what the whole mechanism dissipates."""
    middles, marks = frame.ends.mean(axis=1), {"linestyle": "", "zorder": 6, "markeredgecolor": "k"}
    for label, work, style in (
        ("hinge", flow.bending.sum(axis=1), {"marker": "o", "color": "white", "markersize": 8}),
        ("breaks", flow.stretching, {"marker": "X", "color": "#ffd600", "markersize": 9}),
    ):
        found = middles[_peaks(frame, work, _TAKES_PART * total)]
        if len(found):
            sketch.legend += sketch.axes.plot(
                *sketch.view.flat(found).T, label=label, **marks, **style
            )
    pulled = np.bincount(frame.owner, flow.pulling)[frame.owner] > _TAKES_PART * total
    rates = flow.pulling / frame.lengths
    most = np.zeros(len(frame.structures))
    np.maximum.at(most, frame.owner, rates)
    if (pulled := pulled & (rates > _SLIPS * most[frame.owner])).any():
        view.lines(
            sketch.axes,
            sketch.view.flat(frame.ends[pulled].reshape(-1, 2)).reshape(-1, 2, 2),
            _PULLED,
            5.5,
        )
        sketch.legend.append(Line2D([], [], color=_PULLED, linewidth=5.5, label="pulls out"))


def _peaks(frame: Frame, work: Floats, least: float) -> list[int]:
    """Wherever a structure dissipates at least that much, the element that yields most."""
    found, density = [], work / frame.lengths
    for k in np.unique(frame.owner[work > 0]).tolist():
        own = np.flatnonzero(frame.owner == k)
        reach = _ONE_HINGE * frame.spans[k]
        near = np.abs(frame.distance[own, None] - frame.distance[own]) <= reach
        gathered = near @ work[own]
        highest = np.where(near, density[own], 0.0).argmax(axis=1) == np.arange(len(own))
        found += own[highest & (gathered > max(least, _SLIPS * gathered.max()))].tolist()
    return found


def _surroundings(sketch: Sketch, conditions: Conditions) -> None:
    """The supports, the loads and the water."""
    seen = sketch.view
    corners = seen.points[conditions.ground.facets.vertices]
    if not seen.solid:
        view.lines(sketch.axes, corners[conditions.held.any(axis=1)], "0.25", 2.5)
        sketch.legend.append(Line2D([], [], color="0.25", linewidth=2.5, label="support"))
    places = corners.mean(axis=1)
    fixed, sought = (
        conditions.traction.mean(axis=1),
        conditions.load.mean(axis=1) + conditions.moved,
    )
    if framing := conditions.framing:
        frame = framing.frame
        sketch.structures(frame)
        held = seen.flat(
            frame.points[framing.held.any(axis=1) & ~frame.fixed & ~framing.moved.any(axis=1)]
        )
        sketch.axes.plot(*held.T, "s", color="0.25", markersize=6, zorder=4)
        places = np.vstack([places, seen.flat(frame.ends.mean(axis=1)), seen.flat(frame.points)])
        weight = sum(
            np.multiply(share, own)
            for share, own in zip(
                (1, conditions.question.shaken[0]), loading.weights(sketch.case, frame), strict=True
            )
        )
        applied = framing.line.mean(axis=1) - weight
        fixed = np.vstack(
            [fixed, applied * ~np.isclose(framing.line.mean(axis=1), weight), framing.point]
        )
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
    sketch.own_waters(conditions.ground.region)
    question, quake = conditions.question, conditions.question.case.seismic
    if quake and (question.of_earthquake or question.actions.share(quake.schedule)):
        sketch.earthquake(quake)


def draw(conditions: Conditions, moving: tuple[Mechanism, float] | None) -> plots.Figure:
    """A mechanism at its factor of safety, or else the ground of the `conditions` alone."""
    conditions = moving[0].conditions if moving else conditions
    ground, case = conditions.ground, conditions.question.case
    if moving:
        flow = moving[0].flow(moving[1])
        shear_rate = flow.shear / ground.volumes
        sketch = Sketch(case, _view(ground, conditions.up, shear_rate))
        _mechanism(sketch, moving[0], shear_rate)
    else:
        sketch = Sketch(case, view.View(ground.mesh, conditions.up))
        sketch.layers(ground.region)
    _surroundings(sketch, conditions)
    if moving and conditions.framing and (own := moving[0].frame_flow(moving[1])):
        _failures(
            sketch,
            conditions.framing.frame,
            own,
            max(flow.dissipation.sum(), flow.shear.sum() * conditions.load_stress * _FRICTION),
        )
    return sketch.finished()
