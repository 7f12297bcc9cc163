"""Points that lie at one place.

Reading a section needs this on rank 0 alone, so it must not import DOLFINx: that waits for every rank.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from relaxfem.arrays import Floats, Indices


def leaders(points: Floats, tolerance: float) -> Indices:
    """For each point, the first of those that it is one with."""
    distinct, first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(tolerance, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), pairs.T), (len(distinct),) * 2)
    labels = csgraph.connected_components(links, directed=False)[1]
    found = np.full(len(distinct), len(points))
    np.minimum.at(found, labels, first)
    return found[labels[same]]
