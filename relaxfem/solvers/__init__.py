"""Discretisation, Newton method and load stepping. Nothing here writes a result."""
