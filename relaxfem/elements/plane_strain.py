"""The two elements of a collapse analysis, for laws that have an energy.

Such a law sees four components, with ε_zz = 0. It has no strength that must hold at the vertices, so it
is taken at Gauss points, where its energy is integrated better.
"""

from dataclasses import replace

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.elements import equilibrium, velocities
from relaxfem.elements.rates import PLANE_BASIS
from relaxfem.elements.whole import WholeModel
from relaxfem.materials import tensors
from relaxfem.meshing import reference
from relaxfem.model.conditions import Conditions

_TO_FOUR = tensors.from_matrix(np.pad(PLANE_BASIS, ((0, 0), (0, 1), (0, 1))), 4).T

TO_VERTICES = np.linalg.inv(
    reference.shape_functions("triangle", 1, reference.quadrature("triangle", 2)[0])
)
"""From a linear field's values at the Gauss points."""


def _mixed(whole: WholeModel, points: Floats) -> WholeModel:
    (cells,) = whole.blocks
    operator = np.kron(points, _TO_FOUR) @ cells.operator
    return whole._replace(blocks=[replace(cells, operator=operator)])


def displacements(conditions: Conditions) -> WholeModel:
    """Continuous and quadratic."""
    return _mixed(velocities.whole(conditions, None), np.eye(3))


def stresses(conditions: Conditions) -> WholeModel:
    """Linear, and in equilibrium. The unknowns are the multipliers of that."""
    return _mixed(equilibrium.whole(conditions), TO_VERTICES.T)
