"""What the user wrote, and reading it."""

from relaxfem.case.definition import RAMP, Boundary, Case, Probe, Region, Schedule, Solver, Stage
from relaxfem.case.water import Water

__all__ = ["RAMP", "Boundary", "Case", "Probe", "Region", "Schedule", "Solver", "Stage", "Water"]
