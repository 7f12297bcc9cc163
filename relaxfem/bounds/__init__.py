"""Bounds on collapse and on the energy: their elements, solvers, refinement and diagnoses."""
