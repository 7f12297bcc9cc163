"""Complete investigations, built on the solver."""
