"""What the user wrote, and reading it."""

from relaxfem.case.definition import Case
from relaxfem.case.parts import (
    RAMP,
    Boundary,
    Probe,
    Profile,
    Region,
    Schedule,
    Seismic,
    Solver,
    Stage,
)
from relaxfem.case.section import Layer, Section, Zone
from relaxfem.case.water import Water

__all__ = [
    "RAMP",
    "Boundary",
    "Case",
    "Layer",
    "Probe",
    "Profile",
    "Region",
    "Schedule",
    "Section",
    "Seismic",
    "Solver",
    "Stage",
    "Water",
    "Zone",
]
