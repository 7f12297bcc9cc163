"""A run in load steps: its elements, its stages, the step solvers and their certificate."""
