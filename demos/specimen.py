"""A specimen of the paper's soil between rough platens, as b passes from small to large. m, MN, MPa.

mpirun -n 2 python demos/specimen.py
"""

from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure
from mpi4py import MPI

import relaxfem as rf

CURVE = rf.Parabolic(tensile_strength=5, cap_pressure=271, peak_pressure=180, peak_strength=89.6)
SOIL = rf.Relaxed(bulk_modulus=3900, shear_modulus=2800, hardening_modulus=532, yield_curve=CURVE)
BLOCK = Path(__file__).with_name("block.geo")
HELD = rf.Schedule(table=[(0, 1), (1, 1)])
B_VALUES = (0.095, 0.25, 0.5, 1.0)  # The small-b condition holds up to 0.257.


def specimen(b: float, steps: int) -> rf.Case:
    """A square in plane strain. It is confined by 30 MPa, and then shortened by 2.5%."""
    soil = replace(SOIL, hardening_modulus=b * 2 * SOIL.shear_modulus)
    return rf.Case(
        BLOCK,
        [rf.Region(soil, initial_stress=dict.fromkeys(("xx", "yy", "zz"), -30.0))],
        [
            rf.Boundary("base", {"y": 0}, displacement={"x": 0, "y": 0}),
            rf.Boundary("platen", {"y": 1}, displacement={"x": 0, "y": -0.025}),
            *(rf.Boundary(f"side {x}", {"x": x}, pressure=30.0, schedule=HELD) for x in (0, 1)),
        ],
        [rf.Stage("push", steps)],
        mesh_parameters={"cells": 24},
        fields_every=steps,
    )


with rf.program():
    parser = rf.Parser(description=__doc__)
    parser.add_output("out/specimen")
    parser.add_argument("--steps", type=int, default=25, help="load steps (default: 25)")
    options = parser.parse_args()
    flags = {"resume": options.resume, "overwrite": options.overwrite, "report": False}
    runs = {b: rf.run(specimen(b, options.steps), options.out / f"b{b}", **flags) for b in B_VALUES}

    if MPI.COMM_WORLD.rank == 0:
        figure = Figure(figsize=(16, 6.2), layout="constrained")
        left, right = figure.subfigures(1, 2, width_ratios=(1, 2.9))
        curves = left.subplots()
        for (b, run), (top, bottom) in zip(runs.items(), right.subplots(2, 4).T, strict=True):
            run.curve("platen.settlement", "platen.load", axes=curves, label=f"b = {b}")
            run.contour("tension_fraction", axes=top)
            top.set_title(f"b = {b}\nfailed in tension")
            if "yielded_fraction" in run.mesh().cell_data:
                run.contour("yielded_fraction", axes=bottom)
                bottom.set_title("yielded on the curve")
            else:
                bottom.text(0.42, 0.5, "Small b has no\nyielded phase.", ha="center", va="center")
                bottom.set_axis_off()
        curves.set(xlabel="axial strain", ylabel="axial stress (MPa)")
        figure.savefig(options.out / "specimen.png")
        print(f"The picture is {options.out / 'specimen.png'}.")
