"""Cell sizes that spread a result's stress error evenly."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from relaxfem.arrays import Floats
from relaxfem.case import Case
from relaxfem.meshing.data import MeshData
from relaxfem.results import comparison

GROWTH = 2.0
"""The cells of each adaptive level over those of the one before."""

_AT_PROBES = 0.2
"""The share of the cells that gathers at the probes, above degree 2.

There the indicator leaves cells large. But when a front of yielding passes a probe, no degree helps.
"""

_CORE = 1 / 6  # of the mean cell size. Nearer to a probe than that, the cells shrink no further.

# The volume of a regular cell with edges of length one.
_UNIT_VOLUMES = {"triangle": 3**0.5 / 4, "quadrilateral": 1.0, "tetrahedron": 2**0.5 / 12}


def _near_probes(case: Case, points: Floats, spacing: float) -> Floats:
    """A density for cells that grow with their distance from a probe. It fades beyond `spacing`."""
    squares = (cdist(points, np.array([probe.at for probe in case.probes])) / spacing) ** 2
    return (((squares + _CORE**2) * (squares + 1)) ** (-points.shape[1] / 2)).sum(axis=1)


def size_field(case: Case, mesh: MeshData, errors: Floats, cells: float) -> Floats:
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

    def count(density: Floats) -> float:
        return (unit_cells * density[mesh.cells].mean(axis=1)).sum()

    sizes *= (count(sizes**-mesh.dim) / cells) ** (1 / mesh.dim)
    if case.degree <= 2 or not case.probes:
        return sizes
    near = _near_probes(case, mesh.points, (unit_cells.sum() / cells) ** (1 / mesh.dim))
    density = (1 - _AT_PROBES) * sizes**-mesh.dim + _AT_PROBES * cells * near / count(near)
    return density ** (-1 / mesh.dim)
