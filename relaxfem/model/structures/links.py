"""The five ways in which a frame resists, with the law and the size of the strength of each.

A force is divided by its structure's length, and a moment by a share of the square of that. Each is then
of the size of a stress in the soil, as the solver's tolerances need.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Joint, Member, Structure
from relaxfem.materials.strength import UNBREAKABLE, Strength
from relaxfem.materials.structural import ForceLimit, Friction, Resistance
from relaxfem.model.structures.frame import Frame

LEVER = 0.1
"""Of a plate's length. A pressure p bends it by about p times its length times this lever."""


class Links(NamedTuple):
    """A row for each element that resists so, or for each of its faces.

    `unit` is the force, the moment or the traction that a stress of one stands for, and `cohesion` the
    limit as such a stress. It is NaN where it is the soil's own.
    """

    elements: Indices
    sides: Indices
    law: Indices  # among `laws`
    laws: list[Resistance]
    cohesion: Floats
    unit: Floats
    smooth: np.ndarray  # whether it is a face that carries no shear


def _is_smooth(structure: Structure) -> bool:
    if isinstance(structure, Joint):
        return not (structure.cohesion or structure.friction_angle)
    return getattr(structure, "interface", 1.0) == 0


def smooth(frame: Frame) -> np.ndarray:
    """Which elements carry no shear on their faces."""
    return frame.each(_is_smooth) & ~frame.tied


def _friction(structure: Structure, soil: Strength) -> tuple[Friction, float]:
    """A face's law and its cohesion. A smooth face still opens where its soil would.

    A joint without cohesion has its apex at zero stress for any friction, and so it has for none.
    """
    if isinstance(structure, Joint):
        angle = structure.friction_angle
        cut_off = structure.tensile_strength
        if _is_smooth(structure):
            return Friction(Strength(math.inf, cut_off=cut_off or 0.0)), 0.0
        strength = Strength(1.0, angle, angle, math.inf if cut_off is None else cut_off)
        return Friction(strength), structure.cohesion
    if not soil.can_fail:
        return Friction(UNBREAKABLE), math.inf
    share = getattr(structure, "interface", 1.0)
    return Friction(replace(soil, cohesion=1.0, von_mises=False), share or 1.0), math.nan


def _faces(frame: Frame, soils: Sequence[Strength], region: Indices) -> Links:
    elements, sides = frame.faces
    keys = np.column_stack([frame.owner[elements], region[frame.cells[elements, sides]]])
    kinds, kind = np.unique(
        np.where(frame.tied[elements, None], -1, keys), axis=0, return_inverse=True
    )
    glued = Friction(UNBREAKABLE), math.inf
    found = [glued if k < 0 else _friction(frame.structures[k], soils[soil]) for k, soil in kinds]
    cohesion = np.array([each[1] for each in found])[kind]
    laws: list[Resistance] = [each[0] for each in found]
    return Links(elements, sides, kind, laws, cohesion, np.ones(len(kind)), smooth(frame)[elements])


def _limited(
    rows: tuple[Indices, Indices],
    limits: Floats,
    unit: Floats,
    pushes: np.ndarray,
    reduced: np.ndarray,
) -> Links:
    """All but `rows` are given for every element of the frame."""
    elements, bounded = rows[0], np.isfinite(limits)
    traits = np.column_stack([bounded, pushes, reduced & bounded])[elements]
    kinds, kind = np.unique(traits, axis=0, return_inverse=True)
    laws: list[Resistance] = [ForceLimit(*each) for each in kinds.tolist()]
    rough = np.zeros(len(elements), bool)
    return Links(*rows, kind, laws, (limits / unit)[elements], unit[elements], rough)


def frame_links(frame: Frame, soils: Sequence[Strength], region: Indices) -> dict[str, Links]:
    """Those that the frame has. `soils` has each region's strength, and `region` each cell's."""
    span, always = frame.spans[frame.owner], np.ones(len(frame), bool)
    reduced = frame.each(lambda structure: getattr(structure, "reduced", False))
    bonds, moments = frame.values("bond"), frame.values("plastic_moment")

    def rows(chosen: np.ndarray) -> tuple[Indices, Indices]:
        return np.flatnonzero(chosen), np.zeros(chosen.sum(), int)

    forces = frame.force_limits, span, frame.pushes, reduced
    found = {
        "faces": _faces(frame, soils, region),
        "bonds": _limited(frame.bonds, bonds, np.ones(len(frame)), always, always),
        "axial": _limited(rows(frame.of_kind(Member) & ~frame.free), *forces),
        "bending": _limited(rows(frame.plate), moments, LEVER * span**2, always, reduced),
        "bars": _limited(rows(frame.free & ~frame.jacked), *forces),
    }
    return {kind: links for kind, links in found.items() if len(links.elements)}
