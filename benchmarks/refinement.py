"""The plate's uniform study, and the adaptive one against a uniform mesh of 20,000 cells.

mpirun -n 2 python benchmarks/refinement.py --out DIR
"""

import sys
from dataclasses import replace

from mpi4py import MPI

import relaxfem as rf
from relaxfem import parallel
from relaxfem.commands.cli import Parser
from relaxfem.results.comparison import stress_difference
from relaxfem.studies import plate


def even(cells: int) -> rf.Case:
    """The plate in one step, with cells of one size throughout."""
    size = (2.03 / cells) ** 0.5
    return replace(
        plate.case(100, steps=1),
        mesh_parameters=dict.fromkeys(("size", "hole_size", "corner_size"), size),
    )


def conclude() -> bool:
    reaction = uniform.estimates["right.reaction_x"]
    miss = abs(reaction.limit / -2.483 - 1)
    print(
        f"{uniform.text()}\nThe reaction extrapolates to {reaction.limit:.5f}, {miss:.3%} from −2.483."
    )
    errors = {run: stress_difference(run, finest) for run in (rival, *adaptive.levels)}
    for run, error in errors.items():
        kind = "uniform" if run is rival else "adaptive"
        print(
            f"{kind}: {run.summary['cells']} cells, {run.summary['unknowns']} unknowns, "
            f"stress error {error:.3%}"
        )
    needed = min(run.summary["unknowns"] for run, error in errors.items() if error <= errors[rival])
    share = needed / rival.summary["unknowns"]
    print(
        f"Against {finest.summary['cells']} cells, the adaptive mode needs {share:.0%} of the unknowns."
    )
    return miss <= 5e-4 and share <= 0.5


with rf.program():
    parser = Parser(description=__doc__)
    parser.add_output("out/refinement")
    options = parser.parse_args()
    flags = {"resume": options.resume, "overwrite": options.overwrite, "progress": False}
    uniform = rf.study(
        plate.case(plate.CELLS["coarse"], steps=1), options.out / "uniform", levels=3, **flags
    )
    adaptive = rf.study(even(1100), options.out / "adaptive", levels=3, adaptive=True, **flags)
    rival = rf.run(even(20_000), options.out / "rival", report=False, **flags)
    # A mesh that shares nothing with either: fine everywhere, and finer at the hole and the clamp.
    sizes = {"size": 0.0075, "hole_size": 0.0035, "corner_size": 0.0015}
    finest = rf.run(
        replace(even(1), mesh_parameters=sizes), options.out / "finest", report=False, **flags
    )
    sys.exit(not parallel.from_root(MPI.COMM_WORLD, conclude))
