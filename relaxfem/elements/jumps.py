"""Facets on which the velocity may jump. Each is a cell of no thickness, in one side's material.

Its strain is sym(n ⊗ [v]) at the Bernstein coefficients of the jump [v], so the flow rule holds all
along it. It is divided by the facet's length, to be of a cell's size.
"""

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.elements import rates
from relaxfem.elements.block import Block
from relaxfem.meshing import reference
from relaxfem.model.ground import SHAPES, Ground


def block(
    ground: Ground, nodes: Indices, chosen: Indices, side: Indices
) -> tuple[Block, Indices, Floats]:
    """For the `chosen` facets, in the material of that `side` of each. `nodes` has each cell's.

    Also return the hosts and places that `Whole` wants.
    """
    facets, dim = ground.facets, ground.dim
    edges, count = reference.entities(SHAPES[dim], 1), facets.nodes.shape[2]
    # A coefficient is the value at a vertex, or twice that at an edge's middle less its ends' mean.
    at_vertices = np.vstack([np.eye(dim), np.eye(dim)[edges].mean(axis=1)])
    coefficients = 2 * np.eye(count) - np.pad(at_vertices, ((0, 0), (0, count - dim)))
    thickness = facets.areas[chosen] ** (1 / (dim - 1))
    across = facets.normals[chosen] / thickness[:, None]
    slopes = np.hstack([-coefficients, coefficients])[..., None] * across[:, None, None]
    weights = np.repeat((facets.areas[chosen] * thickness / count)[:, None], count, axis=1)
    hosts, both = facets.cells[chosen, side], facets.on_sides(nodes)[chosen].reshape(-1, 2 * count)
    places = at_vertices @ np.eye(dim + 1)[facets.nodes[chosen, side, :dim]]
    region = np.broadcast_to(ground.region[hosts, None], weights.shape)
    return Block(both, rates.operator(slopes), weights, region), hosts, places
