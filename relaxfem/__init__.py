"""Pressure-dependent soil plasticity with a convex relaxed energy."""

import importlib
from typing import TYPE_CHECKING, Any

# The DOLFINx wheel finds libmpi only after mpi4py has loaded it.
from mpi4py import MPI  # noqa: F401

from relaxfem.arguments import Parser
from relaxfem.case import (
    Boundary,
    Case,
    Geogrid,
    Joint,
    Layer,
    Nail,
    Plate,
    Probe,
    Profile,
    Region,
    Schedule,
    Section,
    Seismic,
    Solver,
    Stage,
    Strut,
    Water,
    WaterBoundary,
    Zone,
)
from relaxfem.case.reading import read_case
from relaxfem.commands.result import Result, load
from relaxfem.errors import ConvergenceError, InputError, RelaxfemError
from relaxfem.materials import Elastic, Incremental, MohrCoulomb, Relaxed
from relaxfem.materials.base import ByHeight
from relaxfem.materials.relaxed.scalar_model import ScalarModel
from relaxfem.materials.yield_curves import R0, DruckerPrager, Parabolic, Tabulated, VonMises
from relaxfem.parallel import program, say

if TYPE_CHECKING:
    from relaxfem.commands.bounding import bracket, capacity, safety, seepage
    from relaxfem.commands.element_tests import element_test
    from relaxfem.commands.run import run
    from relaxfem.commands.sizing import remesh
    from relaxfem.commands.study import study
    from relaxfem.commands.sweep import sweep
    from relaxfem.commands.verify import verify
    from relaxfem.examples import example
    from relaxfem.meshing.files import read_mesh
    from relaxfem.studies import paper

# These bring in DOLFINx, PETSc or Matplotlib, which reading a case or a result does without.
_ON_DEMAND = {
    "read_mesh": "meshing.files",
    "run": "commands.run",
    "element_test": "commands.element_tests",
    "safety": "commands.bounding",
    "capacity": "commands.bounding",
    "bracket": "commands.bounding",
    "seepage": "commands.bounding",
    "sweep": "commands.sweep",
    "study": "commands.study",
    "remesh": "commands.sizing",
    "example": "examples",
    "verify": "commands.verify",
}

__all__ = [
    "R0",
    "Boundary",
    "ByHeight",
    "Case",
    "ConvergenceError",
    "DruckerPrager",
    "Elastic",
    "Geogrid",
    "Incremental",
    "InputError",
    "Joint",
    "Layer",
    "MohrCoulomb",
    "Nail",
    "Parabolic",
    "Parser",
    "Plate",
    "Probe",
    "Profile",
    "Region",
    "Relaxed",
    "RelaxfemError",
    "Result",
    "ScalarModel",
    "Schedule",
    "Section",
    "Seismic",
    "Solver",
    "Stage",
    "Strut",
    "Tabulated",
    "VonMises",
    "Water",
    "WaterBoundary",
    "Zone",
    "bracket",
    "capacity",
    "element_test",
    "example",
    "load",
    "paper",
    "program",
    "read_case",
    "read_mesh",
    "remesh",
    "run",
    "safety",
    "say",
    "seepage",
    "study",
    "sweep",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name == "paper":
        return importlib.import_module("relaxfem.studies.paper")
    if name not in _ON_DEMAND:
        raise AttributeError(f"module 'relaxfem' has no attribute {name!r}")
    return getattr(importlib.import_module(f"relaxfem.{_ON_DEMAND[name]}"), name)
