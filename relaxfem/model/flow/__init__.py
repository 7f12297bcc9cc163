"""Steady seepage: where the water meets the ground, what it has to obey there, and the flow as a field."""
