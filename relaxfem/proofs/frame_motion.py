"""The upper bound's proof for structures: what their motion dissipates, and the work of the loads on it.

The velocity is quadratic along an element. A plate is continuous, and may turn at every vertex. A nail or
a geogrid may also jump there, which stretches it.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Member
from relaxfem.model.cohesion import Cohesion
from relaxfem.model.frame_loads import FrameLoads
from relaxfem.proofs import Unproven
from relaxfem.proofs.criterion import Coulomb, Limits

_NEGLIGIBLE_RATE = 1e-12  # of the top speed. A hinge's rotation counts times its element's length.
_RUNAWAY = 1e3
"""Times the top speed. Beside a faster motion, the digits of the others would be lost."""
LINE_MOMENTS = np.array([[1, 0, 2], [0, 1, 2]]) / 6
"""Along a line, the mean of each linear shape function times each quadratic one."""


class Motion(NamedTuple):
    """The velocity at each element's start, end and middle. Then each vertex's, and its spin."""

    own: Floats
    vertices: Floats
    rotations: Floats


class FrameFlow(NamedTuple):
    """Dissipation by element: at its start, along it and at its end for `bending`. The rest is by face."""

    bending: Floats
    stretching: Floats
    pulling: Floats  # of a nail through the soil
    sliding: Floats
    missed: Floats  # the rate of volume that breaks the flow rule
    slip: Floats  # the integral of the jump's size

    @property
    def in_members(self) -> Floats:
        """All but the faces'."""
        return self.bending.sum(axis=1) + self.stretching + self.pulling


def _coefficients(nodal: Floats) -> Floats:
    """Bernstein's, from start to end."""
    start, end, middle = np.moveaxis(nodal, -2, 0)
    return np.stack([start, 2 * middle - (start + end) / 2, end], axis=-2)


def _times(limits: Floats, rates: Floats) -> Floats:
    """An infinite limit dissipates nothing at rest."""
    return np.where(rates > 0, limits, 0.0) * rates


class FrameMotion:
    """The motion of a frame, beside a (cells, nodes, 2) velocity of the soil."""

    def __init__(self, frame_loads: FrameLoads, motion: Motion | None, soil: Floats) -> None:
        self.loads = frame_loads
        self.frame = frame = frame_loads.frame
        shapes = [(len(frame), 3, 2), frame.points.shape, (len(frame.points),)]
        if motion is None or [values.shape for values in motion] != shapes:
            raise Unproven("its motion does not fit the case's structures")
        if not all(np.isfinite(values).all() for values in motion):
            raise Unproven("its motion of the structures is not a number everywhere")
        along = motion.own.copy()
        self._ends = motion.vertices[frame.vertices]
        along[frame.plate | frame.free, :2] = self._ends[frame.plate | frame.free]
        along[frame.free, 2] = along[frame.free, :2].mean(axis=1)
        self.motion = motion._replace(own=along)
        self._soil = frame_loads.on_sides(soil)
        self.top_speed = max(self._plate_speed(), float(np.abs(soil).max()))
        if max(np.abs(along).max(), np.abs(self._ends).max()) > _RUNAWAY * self.top_speed:
            raise Unproven("a structure runs away in a direction in which nothing resists it")

    def _plate_speed(self) -> float:
        """Without a smooth plate's sliding, which costs nothing and must not set the size of rounding."""
        frame, along = self.frame, self.motion.own
        first = np.searchsorted(frame.owner, frame.owner)
        sliding = np.vecdot(along[first, 0], frame.tangents[first])[:, None] * frame.tangents[first]
        smooth = frame.each(lambda structure: getattr(structure, "interface", 1.0) == 0)
        resisted = along - (sliding * smooth[:, None])[:, None]
        return float(np.abs(resisted[frame.plate]).max(initial=0.0))

    def _denoised(self, rates: Floats) -> Floats:
        return np.where(np.abs(rates) > _NEGLIGIBLE_RATE * self.top_speed, rates, 0.0)

    def _past_soil(self, elements: np.ndarray, sides: np.ndarray) -> Floats:
        return _coefficients(self.motion.own[elements] - self._soil[elements, sides])

    @cached_property
    def _links(self) -> Floats:
        """The differences along the control polygon, from vertex to vertex."""
        control = _coefficients(self.motion.own)
        return np.diff(np.hstack([self._ends[:, :1], control, self._ends[:, 1:]]), axis=1)

    def flow(self, factor: float, cohesion: Cohesion, pressure: float, times: float) -> FrameFlow:
        """With the strength divided by `factor`. A face's miss costs so many `times` a `pressure`."""
        frame, lengths = self.frame, self.frame.lengths
        limits = Limits.reduced(self.loads, factor)
        stretch = self._denoised(np.matvec(self._links, frame.tangents))
        stretch = np.where(frame.pushes[:, None], np.abs(stretch), stretch.clip(min=0.0))
        turned = self.motion.rotations[frame.vertices] * lengths[:, None]
        within = 2 * np.matvec(self._links[:, 1:3], frame.normals)
        slopes = np.hstack([turned[:, :1], within, turned[:, 1:]])
        hinges = np.abs(self._denoised(np.diff(slopes))) * (frame.plate / lengths)[:, None]
        pulled = np.zeros(len(frame))
        nails = frame.bonds[0]
        slips = self._denoised(np.matvec(self._past_soil(*frame.bonds), frame.tangents[nails]))
        pulled[nails] = lengths[nails] * np.abs(slips).mean(axis=1)

        elements = frame.faces[0]
        jumps = self._past_soil(*frame.faces)
        opening = self._denoised(np.matvec(jumps, self.loads.outwards[frame.faces]))
        slip = self._denoised(np.matvec(jumps, frame.tangents[elements]))
        law = Coulomb.reduced(self.loads, factor, self.loads.mean_cohesion(cohesion))
        high = times * (pressure + np.nan_to_num(law.cohesion, posinf=0.0))
        sliding = law.dissipation(opening, slip, high)
        densities = sliding, law.missed(opening, slip), np.hypot(opening, slip)
        return FrameFlow(
            _times(limits.moment[:, None], hinges),
            _times(limits.force, stretch.sum(axis=1) * frame.of_kind(Member)),
            _times(limits.bond, pulled),
            *(lengths[elements] * density.mean(axis=1) for density in densities),
        )

    def work(self, line: Floats, point: Floats) -> float:
        """Of loads that are linear along each element, and of those on the vertices."""
        along = self.frame.lengths @ (line * (LINE_MOMENTS @ self.motion.own)).sum(axis=(1, 2))
        return float(along + (point * self.motion.vertices).sum())

    @property
    def fixed_work(self) -> float:
        """Of the fixed loads, of the open water, and of the pore water as the faces open."""
        loads = self.loads
        yielding = np.matvec(self.motion.own[:, None], loads.outwards)
        opening = np.matvec(self.motion.own[:, None] - self._soil, loads.outwards)
        water = loads.pressures[0] * yielding + loads.pressures[1] * opening
        of_water = float(self.frame.lengths @ water.sum(axis=(1, 2)))
        return of_water + self.work(loads.line, loads.point)

    @property
    def support_speed(self) -> float:
        """Of the support whose force is sought, if it is on a plate."""
        moving = self.loads.moved.any(axis=1)
        return float((self.loads.moved * self.motion.vertices).sum() / max(moving.sum(), 1))

    def leaving(self, multiple: float) -> np.ndarray:
        """Which elements leave a support that has that `multiple` of its motion."""
        loads, frame, motion = self.loads, self.frame, self.motion
        slip = np.abs((motion.vertices - multiple * loads.moved) * loads.held).max(axis=1)
        slip += np.abs(motion.rotations) * loads.clamped * frame.spans.max()
        along = (motion.own - multiple * loads.moved_along[:, None]) * loads.held_along[:, None]
        return self._denoised(slip[frame.vertices].max(axis=1) + np.abs(along).max(axis=(1, 2))) > 0
