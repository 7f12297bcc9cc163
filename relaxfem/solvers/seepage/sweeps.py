"""Gauss–Seidel sweeps, which balance each node by itself. They decide which nodes are saturated."""

from typing import NamedTuple

from relaxfem.arrays import Floats, Indices
from relaxfem.caches import kernel
from relaxfem.model.flow.field import NodalHeads

_MOST_PIECES = 50  # of a node's outflow, which is convex and piecewise linear in its head


class NodeGraph(NamedTuple):
    """Node i has the `neighbours` from `starts[i]` to `starts[i + 1]`, each with a conductance."""

    starts: Indices
    neighbours: Indices
    conductances: Floats


@kernel()
def _outflow(
    network: NodeGraph, nodal: NodalHeads, i: int, head: float, remainder: float
) -> tuple[float, float, float]:
    """If node i is saturated and has that head: what it sends, what it gets, and the net slope."""
    sent = received = slope = 0.0
    for entry in range(network.starts[i], network.starts[i + 1]):
        k, conductance = network.neighbours[entry], network.conductances[entry]
        drop = (head - nodal.head[k]) + (remainder - nodal.remainder[k])
        if conductance < 0:
            received -= conductance * drop
        elif drop >= 0:
            sent += conductance * drop
        else:
            conductance *= nodal.saturation[k]
            received -= conductance * drop
        slope += conductance
    return sent, received, slope


@kernel()
def sweep(
    network: NodeGraph, nodal: NodalHeads, order: Indices, heights: Floats, exposed: Indices
) -> None:
    """Balance the nodes in that order. An `exposed` one lets out what it cannot pass on."""
    for i in order:
        capacity, received, _ = _outflow(network, nodal, i, heights[i], 0.0)
        if received < capacity or exposed[i]:
            nodal.head[i], nodal.remainder[i] = heights[i], 0.0
            if received > capacity or capacity > 0:
                nodal.saturation[i] = 1.0 if received > capacity else max(received, 0.0) / capacity
            continue
        if received > 0:
            nodal.saturation[i] = 1.0
        remainder = nodal.remainder[i]
        for _ in range(_MOST_PIECES):
            sent, received, slope = _outflow(network, nodal, i, nodal.head[i], remainder)
            if slope <= 0 or abs(sent - received) <= 1e-14 * (sent + abs(received)):
                break
            earlier, remainder = remainder, remainder - (sent - received) / slope
            if abs(remainder - earlier) <= 1e-15 * abs(remainder):
                break
        head = nodal.head[i] + remainder
        nodal.head[i], nodal.remainder[i] = head, remainder - (head - nodal.head[i])
