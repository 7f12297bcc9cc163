"""The flow under a collapse analysis. It is refined with the bounds, so each level has its own."""

from dataclasses import replace
from typing import TYPE_CHECKING

from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.model.water.flow import Flow

if TYPE_CHECKING:
    from relaxfem.flow.refinement import FlowRefinement


class FlowSeries:
    """For one series of levels. Every rank must make every call, and only rank 0 has the grounds."""

    def __init__(self, flow_refinement: "FlowRefinement") -> None:
        self.flow_refinement = flow_refinement
        self._seen: list[tuple[int, Flow]] = []

    def under(self, ground: SimplexMesh) -> Flow:
        """The flow for the next level."""
        flow_refinement = self.flow_refinement
        if not self._seen:
            self._seen.append(
                (0, replace(flow_refinement.levels[flow_refinement.coarser or 0], seen_on=ground))
            )
        points, cells = flow_refinement.comm.bcast(ground and (ground.points, len(ground.cells)))
        flow = flow_refinement.follow(points)
        self._seen.append((cells, replace(flow, seen_on=ground)))
        return flow

    @property
    def earlier(self) -> Flow:
        """The pore pressure of the last level with at most half the cells, or else of a coarser flow."""
        return [flow for cells, flow in self._seen if 2 * cells <= self._seen[-1][0]][-1]
