"""The steady flow on one mesh, and on ever finer ones."""
