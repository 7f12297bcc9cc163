"""Cell sizes that spread a result's stress error evenly."""

import numpy as np
from scipy import sparse

from relaxfem.arrays import Floats
from relaxfem.meshing.data import MeshData
from relaxfem.results import comparison

GROWTH = 2.0
"""The cells of each adaptive level over those of the one before."""

# The volume of a regular cell with edges of length one.
_UNIT_VOLUMES = {"triangle": 3**0.5 / 4, "quadrilateral": 1.0, "tetrahedron": 2**0.5 / 12}


def size_field(mesh: MeshData, errors: Floats, cells: float) -> Floats:
    """The edge length at each of the mesh's points, for a new mesh of `cells` cells.

    The indicator is Zienkiewicz and Zhu's: the field `stress_error`. Taking it to fall in proportion
    to h, each cell's share of the squared error is equal when h ∝ h_old (error² · volume)^(−1/(2+d)).
    """
    volumes = comparison.integration(mesh)[1].sum(axis=1)
    shares = np.asarray(errors, float) ** 2 * volumes + 1e-300
    shrink = np.clip((shares / shares.mean()) ** (-1 / (2 + mesh.dim)), 1 / 3, 3)
    unit_cells = volumes / _UNIT_VOLUMES[mesh.cell_type]
    log_sizes = np.log(shrink * unit_cells ** (1 / mesh.dim))

    # A mean around each point, by position, so that it also smooths across materials.
    places = np.unique(mesh.points, axis=0, return_inverse=True)[1]
    starts = mesh.cells.shape[1] * np.arange(len(volumes) + 1)
    touches = sparse.csr_array((np.ones(mesh.cells.size), places[mesh.cells].ravel(), starts))
    sizes = np.exp(log_sizes @ touches / touches.sum(axis=0))[places]
    expected = (unit_cells * (sizes[mesh.cells] ** -mesh.dim).mean(axis=1)).sum()
    return sizes * (expected / cells) ** (1 / mesh.dim)
