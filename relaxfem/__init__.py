"""Pressure-dependent soil plasticity with a convex relaxed energy."""

# The DOLFINx wheel finds libmpi only after mpi4py has loaded it.
from mpi4py import MPI  # noqa: F401
