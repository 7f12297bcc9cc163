"""The mechanism, drawn on the ground with its layers, water, supports and loads."""

import numpy as np
from matplotlib import colormaps
from matplotlib.patches import Patch

from relaxfem.arrays import Floats
from relaxfem.bounds.diagnoses import Slide
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.structures.frame import Frame
from relaxfem.pictures import plots, view
from relaxfem.pictures.sketch import SOILS, Sketch

_TAKES_PART = 1e-3  # of all the work. A structure with less only shows the solver's rounding.
_FRICTION = 0.1  # of the loads' stress: the work of a unit of shear in sand, which dissipates none
_NOTABLE = 0.1  # of the most along one structure
_ONE_HINGE = 0.08  # of a structure's length. What yields within that is one hinge, or one break.
_HINGE = {"label": "hinge", "marker": "o", "color": "white", "markersize": 8}
_BREAK = {"label": "breaks", "marker": "X", "color": "#ffd600", "markersize": 9}
_PULLED, _WIDE = "#ffab00", 5.5


def _peaks(frame: Frame, work: Floats, least: float) -> list[int]:
    """Wherever a structure dissipates at least that much, the element that yields most."""
    density = work / frame.lengths
    peaks = []
    for k in np.unique(frame.owner[work > 0]).tolist():
        elements = np.flatnonzero(frame.owner == k)
        apart = np.abs(frame.distance[elements, None] - frame.distance[elements])
        near = apart <= _ONE_HINGE * frame.spans[k]
        gathered = near @ work[elements]
        highest = np.where(near, density[elements], 0.0).argmax(axis=1) == np.arange(len(elements))
        peaks += elements[highest & (gathered > max(least, _NOTABLE * gathered.max()))].tolist()
    return peaks


def _pulled(frame: Frame, work: Floats, least: float) -> np.ndarray:
    """Which elements of nails slide through the soil."""
    density, most = work / frame.lengths, np.zeros(len(frame.structures))
    np.maximum.at(most, frame.owner, density)
    takes_part = np.bincount(frame.owner, work) > least
    return takes_part[frame.owner] & (density > _NOTABLE * most[frame.owner])


def _mark_failures(sketch: Sketch, slide: Slide) -> None:
    """Where its structures hinge, break or pull out, if it has any."""
    if not (slide.frame and (in_frame := slide.frame_flow(slide.factor))):
        return
    frame, flow = slide.frame.frame, slide.flow(slide.factor)
    in_sand = _FRICTION * slide.cell_loads.load_stress * flow.shear.sum()
    least = _TAKES_PART * max(flow.dissipation.sum(), in_sand)
    for work, style in ((in_frame.bending.sum(axis=1), _HINGE), (in_frame.stretching, _BREAK)):
        if len(places := frame.ends[_peaks(frame, work, least)].mean(axis=1)):
            sketch.plot(places, linestyle="", mec="k", zorder=6, **style)
    if (pulled := _pulled(frame, in_frame.pulling, least)).any():
        view.lines(sketch.axes, frame.ends[pulled], _PULLED, _WIDE)
        sketch.key("pulls out", color=_PULLED, linewidth=_WIDE)


_PALER = 0.6  # of all shearing lies below the darkest shade, so that a peak does not hide the rest
_FULL_ARROW = 1.5  # times the slide's typical speed. Faster soil gets no longer arrow.
_LEVELS = np.linspace(0, 1, 17)
_SHEAR = colormaps[plots.INELASTIC](0.35 + 0.65 * _LEVELS)
_SHEARED_SOILS = SOILS + np.minimum(2.5 * _LEVELS, 1.0)[:, None, None] * (_SHEAR[:, None] - SOILS)


def _mechanism(sketch: Sketch, slide: Slide, shear_rate: Floats) -> None:
    """The layers under the shear rate, and arrows where the soil moves."""
    ground, seen = slide.ground, sketch.view
    if not slide.moving.any():  # Only a plate moves.
        sketch.layers(ground.region)
        return
    order = np.argsort(shear_rate)
    flow = np.cumsum((shear_rate * ground.volumes)[order])
    strong = max(shear_rate[order[np.searchsorted(flow, _PALER * flow[-1])]], 1e-300)
    shades = np.round(np.clip(shear_rate / strong, 0, 1) * (len(_LEVELS) - 1)).astype(int)
    sketch.layers(ground.region, _SHEARED_SOILS.reshape(-1, 4), shades)
    sketch.legend.append(Patch(color=_SHEAR[13], label="shearing"))

    moving = slide.moving[seen.cells]
    places = seen.points[seen.faces[moving]].mean(axis=1)
    if len(places) and slide.is_local:
        ring = {"markersize": 20, "fillstyle": "none", "color": "#b3261e", "label": "small slide"}
        sketch.plot(places.mean(axis=0), "o", **ring)
    velocity = slide.velocity[seen.cells[moving]].mean(axis=1)
    full = np.maximum(np.linalg.norm(velocity, axis=1), _FULL_ARROW * slide.typical_speed)
    sketch.arrows(places, 0.7 * seen.flat(velocity / full[:, None]), "motion", "0.15", "tail")


def _surroundings(sketch: Sketch, cell_loads: CellLoads) -> None:
    """The supports, the loads and the water."""
    seen, question = sketch.view, cell_loads.question
    corners = seen.points[cell_loads.ground.facets.vertices]
    places = corners.mean(axis=1)
    fixed = cell_loads.traction.mean(axis=1)
    sought = cell_loads.load.mean(axis=1) + cell_loads.moved
    if not seen.solid:
        view.lines(sketch.axes, corners[cell_loads.held.any(axis=1)], "0.25", 2.5)
        sketch.key("support", color="0.25", linewidth=2.5)
        along = view.along(corners)
        places = along.reshape(-1, 2)
        fixed, sought = (np.repeat(loads, along.shape[1], axis=0) for loads in (fixed, sought))
    if frame_loads := cell_loads.frame_loads:
        frame = frame_loads.frame
        sketch.structures(frame)
        held = frame_loads.held.any(axis=1) & ~frame.fixed & ~frame_loads.moved.any(axis=1)
        sketch.axes.plot(*frame.points[held].T, "s", color="0.25", markersize=6, zorder=4)
        places = np.vstack([places, frame.ends.mean(axis=1), frame.points])
        fixed = np.vstack(
            [fixed, (frame_loads.line - frame_loads.weight).mean(axis=1), frame_loads.point]
        )
        line = frame_loads.line_load.mean(axis=1)
        if question.of_earthquake:  # It has an arrow of its own.
            line = np.zeros_like(line)
        sought = np.vstack([sought, line, frame_loads.point_load + frame_loads.moved])
    for label, colour, vectors in (
        ("fixed load", "#2e7d32", fixed),
        ("load to collapse", "#6a1b9a", sought),
    ):
        sizes = np.linalg.norm(vectors, axis=1)
        on = sizes > 0
        directions = seen.flat(vectors[on] / sizes[on, None])
        sketch.arrows(places[on], directions, label, colour, "tip")
    if water := question.actions.water:
        sketch.water(water, "water table")
    if flow := question.flow:
        sketch.flow(flow)
    sketch.soil_waters(cell_loads.ground.region)
    quake = question.case.seismic
    if quake and (question.of_earthquake or question.actions.share(quake.schedule)):
        sketch.earthquake(quake)


def draw(cell_loads: CellLoads, slide: Slide | None) -> plots.Figure:
    """A mechanism at its factor of safety, or else the ground of the `cell_loads` alone."""
    cell_loads = slide.cell_loads if slide else cell_loads
    ground, case = cell_loads.ground, cell_loads.question.case
    if slide:
        shear_rate = slide.flow(slide.factor).shear / ground.volumes
        sketch = Sketch(case, view.showing(ground.mesh, cell_loads.up, shear_rate))
        _mechanism(sketch, slide, shear_rate)
    else:
        sketch = Sketch(case, view.View(ground.mesh, cell_loads.up))
        sketch.layers(ground.region)
    _surroundings(sketch, cell_loads)
    if slide:
        _mark_failures(sketch, slide)
    return sketch.finished()
