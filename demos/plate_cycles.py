"""The plate with memory on two meshes: pushed by 1, 2 and 2.5 mm, and let back in between.

mpirun -n 2 python demos/plate_cycles.py
"""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import relaxfem as rf

CYCLES = rf.Schedule(table=[(0, 0), (0.2, 0.5), (0.3, 0), (0.6, 1), (0.7, 0), (1, 1.25)])

with rf.program():
    parser = rf.Parser(description=__doc__)
    parser.add_output("out/plate_cycles")
    parser.add_argument("--steps", type=int, default=60, help="a multiple of 10 (default: 60)")
    options = parser.parse_args()

    plate = rf.read_case(
        rf.example("plate_hole", options.out / "example", overwrite=options.overwrite)
    )
    left, right = plate.boundaries
    soil = replace(plate.regions[0].material, memory=True)
    plate = replace(
        plate,
        regions=[rf.Region(soil)],
        boundaries=[left, replace(right, schedule=CYCLES)],
        stages=[rf.Stage(steps=options.steps)],
        fields_every=max(options.steps // 10, 1),
    )
    flags = {"resume": options.resume, "overwrite": options.overwrite}
    coarse, fine = (
        rf.run(rf.remesh(plate, cells), options.out / name, **flags)
        for name, cells in (("coarse", 1793), ("fine", 4917))
    )

    loads = [run.history["right.load"] for run in (coarse, fine)]
    apart = np.abs(loads[0] - loads[1]).max() / loads[1].max()
    rf.say(f"Over the cycles, the two meshes' forces differ by at most {apart:.2%} of the peak.")
    if MPI.COMM_WORLD.rank == 0:
        figure = Figure(figsize=(13, 3.8), layout="constrained")
        force, failed, contour = figure.subplots(1, 3)
        for name, run in (("coarse", coarse), ("fine", fine)):
            run.curve(axes=force, label=name)
            run.curve("right.settlement", "failed_fraction", axes=failed, label=name)
        force.set(xlabel="push (m)", ylabel="force (MN/m)")
        failed.set(xlabel="push (m)", ylabel="failed share of the plate")
        fine.contour("failed_fraction", axes=contour)
        figure.savefig(options.out / "plate_cycles.png")
        print(f"The picture is {options.out / 'plate_cycles.png'}.")
