"""Newton's method, the primal-dual driver and linear solvers. Nothing here writes a result."""
