"""A flow, drawn on its ground: the heads, the flow lines and the free surface."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.tri import Triangulation
from scipy import sparse
from scipy.sparse import csgraph, linalg

from relaxfem.arrays import Floats
from relaxfem.case import Case
from relaxfem.case.units import LENGTH, Units
from relaxfem.flow import findings
from relaxfem.model.water.flow import Flow
from relaxfem.model.water.wetting import clipped
from relaxfem.pictures import plots, report, view
from relaxfem.pictures.sketch import SOILS, STRUCTURES, Sketch

_CHANNELS = 8  # between the flow lines
_CLOSED = 1e-4  # of all that flows: by how much a stream function may miss itself around a node
_HEADS = "GnBu"
_PLANE = (
    f"The water between two flow lines is 1/{_CHANNELS} of all that flows. Soil above the free surface "
    "keeps its own colour."
)
_SOLID = (
    "The head on the surface, where it is saturated. ParaView's Stream Tracer draws the flow lines."
)


def _stream(flow: Flow) -> tuple[Triangulation, Floats]:
    """The cells in which the stream function has one value, and that value at their points.

    From a cell to its neighbour it rises by what their common edge carries. Around a buried drain or well
    it cannot close.
    """
    aquifer, count = flow.aquifer, flow.cells
    anticlockwise = [[0, 1], [2, 0], [1, 2]]  # in the order of `cell_edges`
    ends = aquifer.nodes[:, anticlockwise].reshape(-1, 2)
    order = np.argsort(aquifer.cell_edges.ravel(), kind="stable")
    edges = aquifer.cell_edges.ravel()[order]
    inner = np.flatnonzero(np.diff(edges) == 0)
    first, second = order[inner] // 3, order[inner + 1] // 3
    edges = edges[inner]
    rises = flow.fluxes[edges] * np.where(ends[order[inner], 0] == aquifer.edges[edges, 0], 1, -1)

    # A tree through the edges that carry most leaves any cut where it shows least.
    rank = np.argsort(np.argsort(-np.abs(rises)))
    graph = sparse.csr_array(
        (rank + 1.0, (first.astype(np.int32), second.astype(np.int32))), (count, count)
    )
    tree = np.argsort(rank)[csgraph.minimum_spanning_tree(graph).data.astype(int) - 1]
    roots = np.unique(csgraph.connected_components(graph, directed=False)[1], return_index=True)[1]
    same = sparse.eye_array(count, format="csr")
    steps = sparse.vstack([same[second[tree]] - same[first[tree]], same[roots]], format="csc")
    in_cells = linalg.spsolve(steps, np.r_[rises[tree], 0.0 * roots])
    missed = np.abs(in_cells[second] - in_cells[first] - rises) > _CLOSED * flow.throughput
    # A cell's own share of each flux leads to the middle of that edge, and the middles to its corners.
    shares = aquifer.cell_conductances * flow.nodal.carried(ends).reshape(-1, 3)
    at_corners = (in_cells + shares.sum(axis=1))[:, None] - 2 * shares[:, ::-1]
    patches = aquifer.patches
    x, y = np.empty((2, patches.max() + 1))
    x[patches], y[patches] = aquifer.ground.corners.transpose(2, 0, 1)
    means = np.bincount(patches.ravel(), at_corners.ravel()) / np.bincount(patches.ravel())
    cut = np.isin(aquifer.nodes, aquifer.edges[edges[missed]]).any(axis=1)
    return Triangulation(x, y, patches, cut), means - (in_cells[:, None] + shares).min()


def _flow_lines(sketch: Sketch, flow: Flow) -> None:
    cells, stream = _stream(flow)
    channel = flow.throughput / _CHANNELS
    levels = np.arange(channel, stream.max() - channel / 2, channel)
    if len(levels) and len(cells.get_masked_triangles()):
        contours = sketch.axes.tricontour(cells, stream, levels)
        contours.remove()
        # No flow line is a loop. Those are ripples of the mesh beside a thin stream.
        lines = [
            line for level in contours.allsegs for line in level if np.any(line[:1] != line[-1:])
        ]
        sketch.polylines(lines, "flow line", color="0.1", linewidth=0.7, zorder=2)


def _plane(sketch: Sketch, flow: Flow, scale: plots.Scale) -> None:
    aquifer, axes, region = flow.aquifer, sketch.axes, flow.aquifer.ground.region
    heads = np.clip(flow.depths + aquifer.heights, *scale.levels[[0, -1]])
    cells = Triangulation(aquifer.points[:, 0], aquifer.points[:, 1], aquifer.nodes)
    axes.tricontourf(cells, heads, levels=scale.levels, colors=scale.colours, zorder=1.1)
    values = np.column_stack([-flow.depths, aquifer.points])[aquifer.nodes]
    dry, _, parents = clipped((values, np.ones(flow.cells), np.arange(flow.cells)), 0)
    present = np.unique(region[parents])
    paths = [view.joined(dry[region[parents] == k, :, 1:]) for k in present]
    tints = SOILS[present % len(SOILS)]
    axes.add_collection(
        PathCollection(paths, facecolors=tints, edgecolors=tints, linewidths=0.3, zorder=1.2)
    )
    view.lines(axes, sketch.view.borders(region), "0.3", 0.8, zorder=1.3)
    if not flow.still:
        _flow_lines(sketch, flow)
    if aquifer.sealed.any():
        style = STRUCTURES["plate"]
        plates = aquifer.points[aquifer.facet_nodes[aquifer.sealed]]
        view.lines(axes, plates, style["color"], style["linewidth"], zorder=3)
        sketch.key("plate", **style)
    if faces := findings.exits(flow):
        places = np.array([face.at for face in faces])
        sketch.plot(places, "o", color="#d50000", mec="white", zorder=5, label="exit point")


def draw(case: Case, flow: Flow) -> plots.Figure:
    """The flow net of a plane, or the heads on the skin of a solid."""
    aquifer, ground = flow.aquifer, flow.aquifer.ground
    seen = view.showing(ground.mesh, aquifer.problem.up, np.linalg.norm(flow.gradients, axis=1))
    sketch = Sketch(case, seen, with_bar=not flow.still)
    wet = flow.nodal.head[flow.depths > 0]
    limits = (wet.min(), wet.max()) if len(wet) and np.ptp(wet) > 1e-6 * aquifer.reach else None
    scale = plots.colour_scale(wet, limits, _HEADS, (0.1, 0.8))
    sketch.layers(ground.region)
    if seen.solid:
        depths = flow.field.depths.mean(axis=1)
        bands = scale.bands(depths + aquifer.heights[aquifer.nodes].mean(axis=1))
        chosen = np.where(depths > 0, len(SOILS) + bands, ground.region % len(SOILS))
        seen.fill(sketch.axes, np.vstack([SOILS, scale.colours]), chosen[seen.cells])
    else:
        _plane(sketch, flow, scale)
    sketch.flow(flow)
    if not flow.still:
        sketch.colour_bar(scale, plots.literal(Units.named(case.units).label("head", LENGTH)))
    return sketch.finished()


def chapter(case: Case, flows: Mapping[str, Flow]) -> report.Chapter:
    """A picture of each flow, under its caption."""
    text = [_PLANE if flow.aquifer.ground.dim == 2 else _SOLID for flow in flows.values()][:1]
    figures = [(caption, partial(draw, case, flow)) for caption, flow in flows.items()]
    return report.Chapter("Flow", text, figures=figures)
