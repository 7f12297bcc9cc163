"""Blocks of points, their assembly, the primal-dual driver and the linear solvers."""
