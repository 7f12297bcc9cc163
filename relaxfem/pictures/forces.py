"""The picture of the water's pressure at the end of each stage."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PathCollection
from matplotlib.image import imsave
from matplotlib.patches import Patch

from relaxfem.arrays import Floats, Indices
from relaxfem.case.units import STRESS, Units
from relaxfem.model import resultants
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.water.wetting import Wetting
from relaxfem.pictures import plots, view
from relaxfem.pictures.sketch import Sketch
from relaxfem.results import storage
from relaxfem.text import number

_COLOURS = {"open water": "#1565c0", "pore water": "#6a1b9a"}
_DOTS_PER_INCH = 110
_DEEPEST = 1 / 9  # of the picture's size: the depth of the diagram at the largest pressure
_PRESSED = 1e-9  # of a unit normal. Less thrust than that on a facet is rounding.
_SAME_LEVEL = 0.01  # of the body's size. Open water at one level has one label.
_LABELS_APART = 1 / 14  # of the picture's size


class _Diagram(NamedTuple):
    """The wet pieces of some lines or triangles, each with the normal towards its water."""

    kind: str
    corners: Floats
    normals: Floats
    pressure: Floats  # at the corners
    part: Indices  # Each part has a label at its peak.


def _diagram(
    kind: str, pieces: Wetting, corners: Floats, normals: Floats, part: Indices
) -> _Diagram:
    """All but the `pieces` are given for the whole simplices."""
    wet = pieces.wet
    parent = pieces.parent[wet]
    places = pieces.corners[wet] @ corners[parent]
    return _Diagram(kind, places, normals[parent], pieces.pressure[wet], part[parent])


def _diagrams(cell_loads: CellLoads) -> Iterator[_Diagram]:
    ground, facets = cell_loads.ground, cell_loads.ground.facets
    corners = ground.points[facets.vertices]
    pressed = ~facets.inner & (np.abs(cell_loads.water_thrust[:, 0]).max(axis=1) > _PRESSED)
    on_ground = cell_loads.on_facets.only(pressed).scaled(cell_loads.share[facets.cells[:, 0]])
    unit_weight = cell_loads.question.case.water_weight(cell_loads.question.stage) or 1.0
    depths = on_ground.at_vertices().max(axis=1) / unit_weight
    levels = depths + corners[..., cell_loads.up].min(axis=1)
    size = np.ptp(ground.points, axis=0).max()
    ponds = np.unique(np.round(levels / (_SAME_LEVEL * size)), return_inverse=True)[1]
    yield _diagram("open water", on_ground, corners, facets.normals, ponds)
    if ground.dim == 3:
        return
    for _, held in resultants.footings(cell_loads):
        under = cell_loads.pores_on(held)
        yield _diagram("pore water", under, corners[held], -facets.normals[held], 0 * held)
    if frame_loads := cell_loads.frame_loads:
        frame = frame_loads.frame
        ends = np.repeat(frame.ends, 2, axis=0)
        normals = -frame_loads.outwards.reshape(-1, 2)
        sides = (2 * frame.owner[:, None] + np.arange(2)).ravel()
        yield _diagram("open water", frame_loads.open_water, ends, normals, sides)
        on_plates = frame_loads.pore_water.only(np.repeat(frame.plate, 2))
        yield _diagram("pore water", on_plates, ends, normals, sides)


def _label_peaks(sketch: Sketch, diagrams: Sequence[_Diagram], scale: float) -> None:
    """The largest pressure of each part, from the largest on, as far as the labels have room."""
    peaks = []
    for diagram in diagrams:
        for part in np.unique(diagram.part):
            rows = np.flatnonzero(diagram.part == part)
            highest = np.argwhere(diagram.pressure[rows] >= 0.999 * diagram.pressure[rows].max())
            places = diagram.corners[rows[highest[:, 0]], highest[:, 1]]
            middle = np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()
            piece, corner = rows[highest[middle, 0]], highest[middle, 1]
            pressure = diagram.pressure[piece, corner]
            tip = sketch.view.flat(places[middle] + scale * pressure * diagram.normals[piece])
            peaks.append((pressure, tip, sketch.view.flat(diagram.normals[piece]), diagram.kind))
    room = _LABELS_APART * sketch.view.size / 2
    taken: list[Floats] = []
    for pressure, tip, normal, kind in sorted(peaks, key=lambda peak: -peak[0]):
        place = tip + normal * room
        if all(np.linalg.norm(place - other) > room for other in taken):
            taken.append(place)
            style = {"ha": "center", "va": "center", "fontsize": 10, "color": _COLOURS[kind]}
            sketch.axes.text(*place, number(pressure, 3), zorder=6, **style)
            sketch.axes.update_datalim([place])


def water_pressure(cell_loads: CellLoads) -> plots.Figure | None:
    """Draw it on each face and plate of one stage, on its water's side. A dry stage has no figure."""
    if not (diagrams := [diagram for diagram in _diagrams(cell_loads) if len(diagram.part)]):
        return None
    ground, question = cell_loads.ground, cell_loads.question
    sketch = Sketch(question.case, view.View(ground.mesh, cell_loads.up), headroom=True)
    sketch.layers(ground.region)
    sketch.legend.clear()
    if cell_loads.frame_loads:
        sketch.structures(cell_loads.frame_loads.frame)
    largest = max(diagram.pressure.max() for diagram in diagrams)
    scale = _DEEPEST * sketch.view.size / largest
    for kind, colour in _COLOURS.items():
        of_kind = [diagram for diagram in diagrams if diagram.kind == kind]
        for _, corners, normals, pressure, _ in of_kind:
            if ground.dim == 3:
                arrows = sketch.view.flat(-normals * pressure.mean(axis=1, keepdims=True) / largest)
                sketch.arrows(sketch.view.flat(corners.mean(axis=1)), arrows, kind, colour, "tip")
                continue
            tips = corners + scale * pressure[..., None] * normals[:, None]
            outline = view.joined(np.hstack([corners, tips[:, ::-1]]))
            area = PathCollection([outline], facecolors=colour, alpha=0.3, linewidths=0, zorder=2.5)
            sketch.axes.add_collection(area)
            view.lines(sketch.axes, tips, colour, 1.0)
        if of_kind and ground.dim == 2:
            sketch.legend.append(Patch(color=colour, alpha=0.3, label=f"pressure of {kind}"))
    _label_peaks(sketch, diagrams, scale if ground.dim == 2 else 0.0)
    stage = question.case.stages[question.stage].name
    title = Units.named(question.case.units).label("Water pressure", STRESS)
    sketch.axes.set_title(plots.literal(f"{title} at the end of stage '{stage}'"))
    return sketch.finished()


def save_stacked(figures: Sequence[plots.Figure], path: Path) -> None:
    """Write one PNG file, with these equally wide figures below each other."""
    pixels = []
    for figure in figures:
        figure.set_dpi(_DOTS_PER_INCH)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        pixels.append(np.asarray(canvas.buffer_rgba()))
    width = min(part.shape[1] for part in pixels)
    with storage.replacing(path) as file:
        imsave(file, np.vstack([part[:, :width] for part in pixels]), format="png")
