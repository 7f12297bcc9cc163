"""Run the packaged examples, and draw each one's final state.

mpirun -n 2 python demos/gallery.py [strip_footing] [slope] [circular_footing] [plate_3d] ...
"""

from matplotlib.figure import Figure
from mpi4py import MPI

import relaxfem as rf

SHOWN = {
    "strip_footing": ("stage_displacement", "stress_yy", "failed_fraction"),
    "slope": ("displacement", "stress_xy", "failed_fraction"),
    "circular_footing": ("stage_displacement", "stress_yy", "failed_fraction"),
    "plate_3d": ("displacement", "stress_xx", "failed_fraction"),
    "excavation": ("displacement", "stress_yy", "strength_used"),
    "embankment": ("stage_displacement", "stress_xy", "strength_used"),
    "soft_clay": ("displacement", "stress_xy", "strength_used"),
}

with rf.program():
    parser = rf.Parser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(SHOWN))
    parser.add_output("out/gallery")
    options = parser.parse_args()
    for name in set(options.cases) - set(SHOWN):
        parser.error(f"unknown case '{name}'. Known: {', '.join(SHOWN)}")
    for name in options.cases:
        folder = options.out / name
        case = rf.read_case(rf.example(name, folder, overwrite=options.overwrite))
        result = rf.run(case, folder, resume=options.resume, overwrite=options.overwrite)
        if MPI.COMM_WORLD.rank == 0:
            figure = Figure(figsize=(14, 3.4), layout="compressed")
            for axes, field in zip(figure.subplots(1, 3), SHOWN[name], strict=True):
                result.contour(field, axes=axes)
            figure.savefig(folder.with_suffix(".png"), bbox_inches="tight")
            print(f"See {folder.with_suffix('.png')} and {folder / 'report.html'}.")
