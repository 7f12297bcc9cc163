"""The mechanism, drawn on the ground with its layers, water, supports and loads."""

from itertools import product

import numpy as np
from matplotlib import colormaps
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from relaxfem.analyses.collapse.files import Mechanism
from relaxfem.analyses.collapse.ground import Ground
from relaxfem.analyses.collapse.question import Question
from relaxfem.meshing import reference, topology
from relaxfem.pictures import plots, scales, view
from relaxfem.pictures.sketch import SOILS, Sketch

_LEVELS = np.linspace(0, 1, 17)
_SHEAR = colormaps[scales.INELASTIC](0.35 + 0.65 * _LEVELS)
_SHEARED_SOILS = SOILS + np.minimum(2.5 * _LEVELS, 1.0)[:, None, None] * (_SHEAR[:, None] - SOILS)


def _view(ground: Ground, up: int, moving: Mechanism | None) -> view.View:
    """A solid is seen from the corner that shows most of the shearing."""
    if ground.dim == 2 or not moving:
        return view.View(ground.mesh, up)

    def shearing(seen: view.View) -> float:
        corners = seen.points[seen.faces]
        return (
            np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) @ moving.shear_rate[seen.cells]
        )

    flips = [np.insert(signs, up, 1.0) for signs in product((1, -1), repeat=2)]
    return max((view.View(ground.mesh, up, flip) for flip in flips), key=shearing)


def _mechanism(sketch: Sketch, moving: Mechanism) -> None:
    """The layers under the shear rate, and arrows where the soil moves."""
    ground, seen = moving.ground, sketch.view
    order = np.argsort(moving.shear_rate)
    flow = np.cumsum((moving.shear_rate * ground.volumes)[order])
    strong = max(moving.shear_rate[order[np.searchsorted(flow, 0.6 * flow[-1])]], 1e-300)
    shades = np.round(np.clip(moving.shear_rate / strong, 0, 1) * (len(_LEVELS) - 1)).astype(int)
    sketch.layers(ground.region, _SHEARED_SOILS.reshape(-1, 4), shades)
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


def _surroundings(sketch: Sketch, question: Question, ground: Ground) -> None:
    """The supports, the loads and the water."""
    seen, conditions = sketch.view, question.conditions(ground)
    cells, local = topology.facets(ground.mesh).members.T
    corners = seen.points[
        ground.cells[
            cells[:, None], reference.entities(ground.mesh.cell_type, ground.dim - 1)[local]
        ]
    ]
    if not seen.solid:
        view.lines(sketch.axes, corners[conditions.held.any(axis=1)], "0.25", 2.5)
        sketch.legend.append(Line2D([], [], color="0.25", linewidth=2.5, label="support"))
    for label, colour, vectors in (
        ("fixed load", "#2e7d32", conditions.traction),
        ("load to collapse", "#6a1b9a", conditions.load + conditions.moved),
    ):
        sizes = np.linalg.norm(vectors, axis=1)
        on = sizes > 0
        sketch.arrows(
            corners[on].mean(axis=1), seen.flat(vectors[on] / sizes[on, None]), label, colour, "tip"
        )
    if water := question.case.water_in(question.stage):
        sketch.water(water, "water table")


def draw(question: Question, ground: Ground, moving: Mechanism | None) -> plots.Figure:
    """The ground alone, if there is no mechanism."""
    ground = moving.ground if moving else ground
    sketch = Sketch(question.case, _view(ground, question.case.up_axis(ground.dim), moving))
    if moving:
        _mechanism(sketch, moving)
    else:
        sketch.layers(ground.region)
    _surroundings(sketch, question, ground)
    return sketch.finished()
