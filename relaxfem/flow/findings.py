"""What an engineer reads from a flow: where water comes out, how steeply, and whether it lifts the soil."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from relaxfem.arrays import Floats
from relaxfem.case import Case
from relaxfem.meshing.places import Ruler, point_text
from relaxfem.model import overburden
from relaxfem.model.water.flow import SATURATED, Flow

_TRICKLE = 1e-3  # of all that flows. A seepage face that gives less is not listed.
_SHALLOW = 0.01  # of the fall of the head. Soil under less cover may be lifted at any sharp corner.
# Of the body's height:
_NOTABLE_HEAD = 1e-3  # the least step or depth of water that is worth a warning
_NEARLY_EMPTY = 0.05  # A line with less pressure head was hardly meant to feed.
_ASSUMED_WEIGHT = 2.0
"""Times the water's, for soil that has none. Its critical gradient is then one."""


class Peak(NamedTuple):
    """The largest value of something, and its place."""

    value: float
    at: Floats


def free_surface(flow: Flow) -> list[list[list[float]]]:
    """In a plane: its lines, each from its higher end, and the longest first."""
    if flow.aquifer.ground.dim == 3 or not len(flow.free_surface):
        return []
    merged = shapely.line_merge(shapely.multilinestrings(shapely.linestrings(flow.free_surface)))
    lines = sorted(shapely.get_parts(merged), key=lambda line: -line.length)
    up = flow.aquifer.problem.up
    chains = map(shapely.get_coordinates, lines)
    return [(chain if chain[0, up] >= chain[-1, up] else chain[::-1]).tolist() for chain in chains]


def exits(flow: Flow) -> list[Peak]:
    """For each seepage face, from the highest: what leaves through it, and its highest point."""
    aquifer = flow.aquifer
    seeping = np.flatnonzero(aquifer.exposed & ~aquifer.in_empty_drain & (flow.inflows < 0))
    faces = aquifer.connected(aquifer.exposed & flow.open)[seeping]
    outflows = np.bincount(faces, -flow.inflows[seeping])
    falling = np.argsort(-aquifer.heights[seeping], kind="stable")
    tops = falling[np.sort(np.unique(faces[falling], return_index=True)[1])]
    peaks = (Peak(float(outflows[faces[top]]), aquifer.points[seeping[top]]) for top in tops)
    return [face for face in peaks if face.value > _TRICKLE * flow.throughput]


def exit_gradient(flow: Flow) -> Peak | None:
    """The steepest hydraulic gradient with which water leaves the ground's surface."""
    aquifer, facets = flow.aquifer, flow.aquifer.ground.facets
    cells = facets.cells[:, 0]
    leaving = (aquifer.facet_outlet >= 0) & ~facets.inner
    leaving &= flow.open[aquifer.facet_nodes].all(axis=1)
    leaving &= np.vecdot(flow.velocities[cells], facets.normals) > 0
    if flow.still or not leaving.any():
        return None
    sizes = np.linalg.norm(flow.gradients[cells], axis=1) * leaving
    steepest = aquifer.facet_nodes[sizes.argmax()]
    return Peak(float(sizes.max()), aquifer.points[steepest].mean(axis=0))


def uplift(case: Case, flow: Flow) -> Peak | None:
    """The largest share of the buoyant weight above a point that the water carries. At one, it lifts.

    In a column, that is the gradient over the critical one. It counts no load and no strength.
    """
    ground = flow.aquifer.ground
    shared = np.array([region.shares_water for region in case.regions])[ground.region]
    centres = ground.corners[shared & (flow.field.depths > 0).all(axis=1)].mean(axis=1)
    if flow.still or not len(centres):
        return None
    weight = _ASSUMED_WEIGHT * flow.unit_weight
    regions = [r if r.heavy else replace(r, unit_weight=weight) for r in case.regions]
    case = replace(case, regions=regions)
    at_rest = flow.pressure(centres, flow.aquifer.problem.up)
    above = overburden.of_present_cells(case, ground.mesh, ground.region, np.ones(flow.cells, bool))
    buoyant = above.total(case, flow, centres) - at_rest
    covered = buoyant > _SHALLOW * flow.fall * flow.unit_weight
    excess = flow.pore_pressure(centres[:, None])[:, 0] - at_rest
    shares = np.divide(excess, buoyant, out=0 * excess, where=covered)
    return Peak(float(shares.max()), centres[shares.argmax()]) if shares.max() > _TRICKLE else None


def _head_jumps(flow: Flow) -> Iterator[str]:
    """Warn of open water that ends against air, or against lower water."""
    aquifer, problem = flow.aquifer, flow.aquifer.problem
    passing = np.flatnonzero(aquifer.facet_outlet >= 0)
    nodes = aquifer.facet_nodes[passing]
    outlets = aquifer.facet_outlet[passing]
    beside = np.maximum(problem.levels(outlets)[:, None], aquifer.heights[nodes])
    steps = np.nan_to_num(aquifer.given_head[nodes] - beside)
    if steps.max(initial=0.0) > _NOTABLE_HEAD * aquifer.reach:
        facet, corner = np.unravel_index(steps.argmax(), steps.shape)
        node, outlet = nodes[facet, corner], outlets[facet]
        other = f"'{problem.names[outlet]}'" if outlet < len(problem.names) else "a bare face"
        yield (
            f"The water of '{problem.names[aquifer.outlet[node]]}' meets {other} at "
            f"{point_text(aquifer.ground.mesh, aquifer.points[node])}, and its head drops by "
            f"{steps.max():.3g} there. No finite flow does that, so the discharge depends on the mesh. "
            "Give the water all the surface that it covers, or close a stretch between the two with a "
            "plate or a support."
        )


def _feeding_drains(flow: Flow) -> Iterator[str]:
    """Warn of lines within the ground that give water, though they have next to no pressure."""
    aquifer, problem = flow.aquifer, flow.aquifer.problem
    for k, (name, head) in enumerate(zip(problem.names, problem.heads, strict=True)):
        buried = aquifer.facet_nodes[(aquifer.facet_outlet == k) & aquifer.ground.facets.inner]
        nodes = np.unique(buried)
        given = np.maximum(flow.inflows[nodes], 0.0).sum()
        depth = head - aquifer.heights[nodes].min(initial=np.inf)
        if given > _TRICKLE * flow.throughput and depth < _NEARLY_EMPTY * aquifer.reach:
            yield (
                f"'{name}' lies within the ground, and its head is only {depth:.2g} above its lowest point. "
                f"So it is full of water, and feeds {given:.3g} into the ground. If it is a drain, give it "
                "a head no higher than that point."
            )


def _shut_in(flow: Flow) -> Iterator[str]:
    """Warn of water that nothing feeds or drains."""
    aquifer = flow.aquifer
    saturated = flow.nodal.saturation >= SATURATED
    bodies = aquifer.connected(saturated)
    fed = aquifer.submerged.copy()
    fed[aquifer.edges[flow.moving]] = True
    deep = flow.depths > _NOTABLE_HEAD * aquifer.reach
    alone = saturated & deep & ~np.isin(bodies, bodies[fed])
    if alone.any():
        node = np.where(alone, flow.depths, 0.0).argmax()
        ruler = Ruler.for_mesh(aquifer.ground.mesh)
        yield (
            f"No water boundary reaches the soil near {ruler.point(aquifer.points[node])}, so the flow "
            "does not decide its water. It is taken as full up to "
            f"{ruler.coordinate(flow.nodal.head[node])}. Give it a [[water.boundary]], or its material a "
            "`water` of its own."
        )


def warnings(case: Case, flow: Flow, lift: Peak | None) -> Iterator[str]:
    """All warnings about a flow. `lift` is its `uplift`."""
    if not flow.aquifer.submerged.any():
        yield (
            "Each water boundary lies above its head, or is an empty drain, so the ground is dry. A head "
            "is a level, not a depth."
        )
    yield from _head_jumps(flow)
    yield from _feeding_drains(flow)
    yield from _shut_in(flow)
    if lift and lift.value >= 1:
        assumption = ""
        if not all(region.heavy for region in case.regions):
            assumption = " Soil with no unit_weight is taken as twice as heavy as water."
        yield (
            f"Water lifts the soil near {point_text(flow.aquifer.ground.mesh, lift.at)}: it pushes up "
            f"with {lift.value:.0%} of the buoyant weight above. The ground may heave or pipe there: "
            f"check it with `relaxfem safety`.{assumption}"
        )
