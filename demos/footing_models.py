"""One strip footing on the same soil, as the relaxed model and as Mohr-Coulomb: pushed, let back, pushed.

mpirun -n 2 python demos/footing_models.py
"""

from pathlib import Path

from matplotlib.figure import Figure
from mpi4py import MPI

import relaxfem as rf

# m, kN and kPa
ELASTICITY = {"bulk_modulus": 25000.0, "shear_modulus": 11500.0}
STRENGTH = {"cohesion": 12.0, "friction_angle": 22.0}
CURVE = rf.DruckerPrager(**STRENGTH, cap_pressure=6000.0, cap_onset=4000.0)
SOILS = {
    "relaxed": rf.Relaxed(**ELASTICITY, yield_curve=CURVE),
    "Mohr–Coulomb": rf.MohrCoulomb(**ELASTICITY, **STRENGTH),
}
PATH = rf.Schedule(table=[(0, 0), (0.4, 0.5), (0.5, 0.35), (0.6, 0.5), (1, 1)])
SETTLEMENT = 0.08


def footing(soil: rf.Relaxed | rf.MohrCoulomb, steps: int) -> rf.Case:
    return rf.Case(
        mesh=Path(__file__).with_name("footing.geo"),
        mesh_parameters={"size": 1.1, "edge_size": 0.08},
        regions=[rf.Region(soil, unit_weight=18.0, k0=0.65)],
        boundaries=[
            rf.Boundary("base", "base", displacement={"x": 0, "y": 0}),
            rf.Boundary("sides", "sides", displacement={"x": 0}),
            rf.Boundary("footing", "footing", displacement={"y": -SETTLEMENT}, schedule=PATH),
        ],
        stages=[rf.Stage(steps=steps)],
    )


def draw(results: dict[str, rf.Result], path: Path) -> None:
    figure = Figure(figsize=(13.8, 3.2), layout="constrained")
    left, *others = figure.subplots(1, 3)
    for axes, (name, result) in zip(others, results.items(), strict=True):
        result.curve(axes=left, label=name)
        result.contour("displacement", axes=axes, limits=(0, SETTLEMENT))
        axes.set_title(f"{name}: movement (m)")
    left.set(
        xlabel="settlement (m)", ylabel="pressure (kPa)"
    )  # This half of the footing is 1 m wide.
    figure.savefig(path)
    print(f"The picture is {path}.")


with rf.program():
    parser = rf.Parser(description=__doc__)
    parser.add_output("out/footing_models")
    parser.add_argument("--steps", type=int, default=40, help="a multiple of 10 (default: 40)")
    options = parser.parse_args()
    flags = {"resume": options.resume, "overwrite": options.overwrite}
    runs = {
        name: rf.run(footing(soil, options.steps), options.out / soil.model, **flags)
        for name, soil in SOILS.items()
    }
    if MPI.COMM_WORLD.rank == 0:
        draw(runs, options.out / "footing_models.png")
