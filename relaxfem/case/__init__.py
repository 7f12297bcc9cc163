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
from relaxfem.case.structures import Geogrid, Joint, Member, Nail, Plate, Structure, Strut
from relaxfem.case.water import Water, WaterBoundary

__all__ = [
    "RAMP",
    "Boundary",
    "Case",
    "Geogrid",
    "Joint",
    "Layer",
    "Member",
    "Nail",
    "Plate",
    "Probe",
    "Profile",
    "Region",
    "Schedule",
    "Section",
    "Seismic",
    "Solver",
    "Stage",
    "Structure",
    "Strut",
    "Water",
    "WaterBoundary",
    "Zone",
]
