"""Material laws at a point. Nothing here knows a mesh."""

from relaxfem.materials.base import Material
from relaxfem.materials.elastic import Elastic
from relaxfem.materials.incremental import Incremental
from relaxfem.materials.mohr_coulomb import MohrCoulomb
from relaxfem.materials.relaxed.law import Relaxed

MODELS: dict[str, type[Material]] = {
    law.model: law for law in (Relaxed, MohrCoulomb, Incremental, Elastic)
}
"""The laws that a case file can name."""
