"""Points that lie at one place.

Reading a section needs this on rank 0 alone, so it must not import DOLFINx: that waits for every rank.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from relaxfem.arrays import Floats, Indices


def components(count: int, first: Indices, second: Indices) -> Indices:
    """Number the connected components of `count` items, where each `first` is linked to its `second`."""
    links = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    return csgraph.connected_components(links, directed=False)[1]


def leaders(points: Floats, tolerance: float) -> Indices:
    """For each point, the first of those that it is one with."""
    distinct, first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(tolerance, output_type="ndarray")
    labels = components(len(distinct), *pairs.T)
    found = np.full(len(distinct), len(points))
    np.minimum.at(found, labels, first)
    return found[labels[same]]
