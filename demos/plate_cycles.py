"""The plate with memory, pushed, let back and pushed further, on its coarse and its fine mesh.

mpirun -n 2 python demos/plate_cycles.py
"""
