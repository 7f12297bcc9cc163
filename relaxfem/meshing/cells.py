"""Cells that carry their own coordinates, as they are completed, turned and cut."""

from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import reference
from relaxfem.meshing.raw import RawBlock


class Cells(NamedTuple):
    """Cells by their vertex numbers and all their node coordinates, in Basix's order."""

    shape: str
    vertices: Indices
    nodes: Floats


def complete(block: RawBlock, points: Floats, order: int) -> Cells:
    """Reorder a block for Basix, and add the nodes that a linear or serendipity cell lacks."""
    shape, given = block.shape, block.nodes.shape[1]
    sites = reference.node_entities(shape, order)
    nodes = np.empty((len(block.nodes), len(sites), points.shape[1]))
    positions = reference.vtk_nodes(shape, order)
    nodes[:, positions[:given]] = points[block.nodes]
    for k in sorted(positions[given:]):
        edges = [j for j, on in enumerate(sites) if len(on) == 2 and set(on) < set(sites[k])]
        nodes[:, k] = nodes[:, sites[k]].mean(axis=1)
        if edges:  # the serendipity map at the centre of a face or of a hexahedron
            weight = len(edges) / (len(sites[k]) // 2)
            nodes[:, k] += weight * (nodes[:, edges].mean(axis=1) - nodes[:, k])
    return Cells(shape, block.vertices[:, np.argsort(reference.vtk_nodes(shape, 1))], nodes)


def spanned(cells: Cells, order: int, shape: str, corners: list[int]) -> Cells:
    """The cells of `shape` that are spanned by some vertices of `cells`."""
    linear = reference.shape_functions(shape, 1, reference.node_points(shape, order))
    at = linear @ reference.node_points(cells.shape, 1)[corners]
    nodes = reference.shape_functions(cells.shape, order, at) @ cells.nodes
    return Cells(shape, cells.vertices[:, corners], nodes)


def oriented(cells: Cells, order: int) -> Cells:
    """Mirror the cells that run clockwise. Of a curved cell that folds, its vertices decide."""
    points, weights = reference.quadrature(cells.shape, 2)
    volumes = reference.jacobians(cells.shape, order, cells.nodes, points) @ weights
    if order == 2:
        corners = reference.node_points(cells.shape, 1)
        signed = reference.jacobians(cells.shape, 2, cells.nodes, corners) * volumes[:, None]
        folds = signed.min(axis=1) < -1e-6 * volumes**2
        straight = cells.nodes[folds, : len(corners)]
        volumes[folds] = reference.jacobians(cells.shape, 1, straight, points) @ weights
    flip = volumes < 0
    swap_x_and_y = [0, 2, 1, 3, 4, 6, 5, 7][: cells.vertices.shape[1]]
    flipped = Cells(cells.shape, cells.vertices[flip], cells.nodes[flip])
    _, cells.vertices[flip], cells.nodes[flip] = spanned(flipped, order, cells.shape, swap_x_and_y)
    return cells
