"""Steady seepage: its elements, its solver, its refinement and what it shows.

The folder is not called seepage, because importing it would then replace the function `relaxfem.seepage`.
"""
