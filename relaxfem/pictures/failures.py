"""Marks on a mechanism's picture, where its structures hinge, break or pull out."""

import numpy as np
from matplotlib.lines import Line2D

from relaxfem.arrays import Floats
from relaxfem.model.structures.frame import Frame
from relaxfem.pictures import view
from relaxfem.pictures.sketch import Sketch
from relaxfem.proofs.mechanism import Mechanism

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


def mark(sketch: Sketch, mechanism: Mechanism, factor: float) -> None:
    """At that factor of safety. Without structures there is nothing to mark."""
    if not (mechanism.frame and (own := mechanism.frame_flow(factor))):
        return
    frame, flow = mechanism.frame.frame, mechanism.flow(factor)
    in_sand = _FRICTION * mechanism.conditions.load_stress * flow.shear.sum()
    least = _TAKES_PART * max(flow.dissipation.sum(), in_sand)
    for work, style in ((own.bending.sum(axis=1), _HINGE), (own.stretching, _BREAK)):
        if len(places := frame.ends[_peaks(frame, work, least)].mean(axis=1)):
            sketch.legend += sketch.axes.plot(*places.T, linestyle="", mec="k", zorder=6, **style)
    if (pulled := _pulled(frame, own.pulling, least)).any():
        view.lines(sketch.axes, frame.ends[pulled], _PULLED, _WIDE)
        sketch.legend.append(Line2D([], [], color=_PULLED, linewidth=_WIDE, label="pulls out"))
