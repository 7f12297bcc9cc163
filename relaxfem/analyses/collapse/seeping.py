"""The flow under a collapse analysis. It is refined with the bounds, so each level has its own."""

from dataclasses import replace
from typing import TYPE_CHECKING

from relaxfem.model.flow.field import Flow
from relaxfem.model.ground import Ground

if TYPE_CHECKING:
    from relaxfem.solvers.seepage.settling import Settling


class FlowSeries:
    """For one series of levels. Every rank must make every call, and only rank 0 has the grounds."""

    def __init__(self, settling: "Settling") -> None:
        self.settling = settling
        self._seen: list[tuple[int, Flow]] = []

    def under(self, ground: Ground) -> Flow:
        """The flow for the next level."""
        settling = self.settling
        if not self._seen:
            self._seen.append((0, replace(settling.levels[settling.coarser or 0], seen_on=ground)))
        points, cells = settling.comm.bcast(ground and (ground.points, len(ground.cells)))
        flow = settling.follow(points)
        self._seen.append((cells, replace(flow, seen_on=ground)))
        return flow

    @property
    def earlier(self) -> Flow:
        """The pore pressure of the last level with at most half the cells, or else of a coarser flow."""
        return [flow for cells, flow in self._seen if 2 * cells <= self._seen[-1][0]][-1]
