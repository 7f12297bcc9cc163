"""Bounds on the exact potential energy."""
