"""Collapse without load steps: factors of safety and limit loads, between bounds."""
