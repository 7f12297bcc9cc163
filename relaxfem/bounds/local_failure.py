"""Soil with little cohesion can fail at one point of a free surface, where it has next to no strength.

Such a failure has no size, so a mechanism on a mesh comes near it only slowly, and it hides the slide that
the user asks about. Nothing here is part of a proof: it only tells the user what has happened.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relaxfem.materials.strength import Strength
from relaxfem.meshing.places import Ruler
from relaxfem.model.cell_loads import CellLoads

_BARE = 1e-6  # of the largest pressure. A smaller one is what rounding leaves of a load that tapers off.
_USUAL_FACTOR = 2.0  # Advice that is given before any solve is for such a factor of safety.
_AT_ITS_LIMIT = 1.03  # A lower bound on a fan of cells comes so near to Prandtl's value.
_SPARE = 1.2  # of the cohesion that is advised
_LEAST_FRICTION = 1e-6  # radians. Prandtl's formula is 0/0 without any.


class LoadEdge(NamedTuple):
    """A vertex where a pressure ends beside a bare surface. The soil there fills an `angle`."""

    place: str
    strength: Strength
    cohesion: float
    pressure: float
    angle: float

    def needs(self, factor: float) -> float:
        """The cohesion with which it has that factor of safety, from Prandtl's fan. Weight plays no part."""
        davis, phi = self.strength.divided(factor)
        phi = max(phi, _LEAST_FRICTION)
        fan = math.exp(min(max(2 * self.angle - math.pi, 0.0) * math.tan(phi), 100.0))
        bearing = (fan * math.tan(math.pi / 4 + phi / 2) ** 2 - 1) / math.tan(phi)
        return factor * self.pressure / (davis * bearing)


def _surface(cell_loads: CellLoads) -> np.ndarray:
    """The outer facets that nothing holds or lines."""
    return ~cell_loads.ground.facets.inner & ~cell_loads.held.any(axis=1) & ~cell_loads.cut


def _edges(cell_loads: CellLoads) -> Iterator[LoadEdge]:
    """Of the fixed loads in a plane, where one soil lies all round."""
    ground, surface = cell_loads.ground, _surface(cell_loads)
    if ground.dim != 2:
        return
    vertices = ground.facets.vertices[surface]
    pressures = -np.matvec(cell_loads.traction[surface], ground.facets.normals[surface])
    loaded = pressures > _BARE * np.abs(pressures).max(initial=0.0)
    ends = np.intersect1d(vertices[loaded], vertices[~loaded])
    for vertex in np.setdiff1d(ends, ground.facets.vertices[cell_loads.cut]):
        around = ground.cells == vertex
        region, *others = np.unique(ground.region[around.any(axis=1)])
        if not others and (strength := cell_loads.question.strengths[region]).can_fail:
            yield LoadEdge(
                Ruler.for_mesh(ground.mesh).point(ground.points[vertex], 4),
                strength,
                float(cell_loads.cohesion.least[around].max()),
                float(pressures[vertices == vertex].max()),
                float(ground.angles[around].sum()),
            )


def edge_warning(cell_loads: CellLoads) -> list[str]:
    """Without cohesion, the soil at a load's edge fails however small the load is."""
    return [
        f"A load ends at {edge.place} on soil without cohesion, with nothing beside it. Such soil always "
        "fails at the load's edge, so the result is for that point, and says nothing of the ground as a "
        f"whole. Give a thin top layer a cohesion of {_SPARE * edge.needs(_USUAL_FACTOR):.2g}, or let the "
        "load cover the whole surface."
        for edge in _edges(cell_loads)
        if not edge.cohesion
    ][:1]


def at_an_edge(cell_loads: CellLoads, lower: float, upper: float) -> str | None:
    """The reason, if a load's edge keeps the lower bound on F from rising."""
    for edge in _edges(cell_loads):
        if not edge.cohesion or (lower and edge.cohesion <= _AT_ITS_LIMIT * edge.needs(lower)):
            return (
                f"The bounds hold, but are far apart. The soil fails on its own at the edge of the load at "
                f"{edge.place}, and the lower bound is that of this tiny failure. To find the factor of "
                "safety of the ground as a whole, give a thin top layer a cohesion of "
                f"{_SPARE * edge.needs(max(upper, 1.0)):.2g} or more."
            )
    return None


def slow_note(cell_loads: CellLoads) -> list[str]:
    """For bounds that approach each other slowly."""
    ground = cell_loads.ground
    regions = np.unique(ground.region[ground.facets.cells[_surface(cell_loads), 0]])
    loose = regions[cell_loads.question.cohesionless[regions]] + 1
    if not len(loose):
        return []
    return [
        "The bounds approach each other slowly. A likely cause is soil without cohesion, which can fail "
        f"at a single point of its surface: material {' or '.join(map(str, loose))}. A small cohesion "
        "there is much quicker, and shows the deeper slide. A larger width also ends sooner."
    ]
