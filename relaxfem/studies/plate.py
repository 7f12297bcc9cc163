"""The paper's plate with a hole, in m, MN and MPa.

The paper gives neither the size nor the load. Ours are a side of 1 m, a hole of radius 0.2 m, a
clamped left edge, and a right edge that moves by −2 mm in x and is free in y.
"""

import math
from functools import cache
from importlib import resources
from pathlib import Path

import numpy as np
from mpi4py import MPI

import relaxfem
from relaxfem import parallel
from relaxfem.case import Boundary, Case, Probe, Region, Stage
from relaxfem.errors import InputError, positive
from relaxfem.results import comparison
from relaxfem.results.result import Result

CELLS = {"coarse": 1793, "fine": 4917}
"""The cell counts of the paper's two meshes."""

SOIL = relaxfem.Relaxed(
    bulk_modulus=3900.0,
    shear_modulus=2800.0,
    hardening_modulus=532.0,
    yield_curve=relaxfem.Parabolic(
        tensile_strength=5.00046, cap_pressure=271.053, peak_pressure=179.923, peak_strength=89.6
    ),
)
"""The paper's material: y_min = −0.058, y_max = 0.00107, y_0 = −0.0385, r_max = 0.016, b = 0.095."""

SCRIPT = Path(str(resources.files("relaxfem.meshes") / "plate_hole.geo"))


@cache
def mesh_parameters(
    cells: int, side: float, radius: float, quadrilaterals: bool
) -> dict[str, float]:
    """The parameters of plate_hole.geo that give `cells` cells, within 1% if gmsh can."""
    if not positive("radius", radius) < positive("side", side) / 2:
        raise InputError(f"a hole of radius {radius:g} does not fit a plate of side {side:g}.")
    shape = {"side": side, "radius": radius, "quadrilaterals": int(quadrilaterals)}
    size = math.sqrt(
        (1 if quadrilaterals else 2.3) * (side**2 - math.pi * radius**2) / positive("cells", cells)
    )
    misses = {}
    for attempt in range(20):
        count = len(relaxfem.read_mesh(SCRIPT, parameters=shape | {"size": size}).cells)
        misses[size] = abs(count / cells - 1)
        if misses[size] < 0.01:
            break
        # The count jumps with the size, so full corrections would circle the target for ever.
        size *= (count / cells) ** (0.5 / (1 + attempt / 3))
    return shape | {"size": min(misses, key=misses.__getitem__)}


def case(
    cells: int,
    *,
    quadrilaterals: bool = False,
    displacement: float = -0.002,
    steps: int = 100,
    side: float = 1.0,
    radius: float = 0.2,
    comm: parallel.Comm = MPI.COMM_WORLD,
) -> Case:
    """The plate on six-node triangles, or on the paper's bilinear cells with 2×2 points."""
    parameters = parallel.from_root(
        comm, lambda: mesh_parameters(cells, side, radius, quadrilaterals)
    )
    centre, distance = side / 2, min(0.1 * radius, (side / 2 - radius) / 4)
    diagonal = centre + (radius + 2.5 * distance) / math.sqrt(2)
    return Case(
        mesh=SCRIPT,
        mesh_parameters=parameters,
        degree=1 if quadrilaterals else 2,
        dilatation="pointwise",
        regions=[Region(SOIL)],
        boundaries=[
            Boundary("left", "left", displacement={"x": 0.0, "y": 0.0}),
            Boundary("right", "right", displacement={"x": displacement}),
        ],
        stages=[Stage(steps=steps)],
        probes=[
            Probe("above", (centre, centre + radius + distance)),
            Probe("beside", (centre + radius + distance, centre)),
            Probe("diagonal", (diagonal, diagonal)),
        ],
    )


def compare(coarse: Result, fine: Result) -> list[list[object]]:
    """The closing table of the demo: a row for each quantity, with the relative difference."""
    runs = coarse.history, fine.history
    _, *common = np.intersect1d(runs[0]["load_factor"], runs[1]["load_factor"], return_indices=True)
    first, second = (run["right.reaction_x"][rows] for run, rows in zip(runs, common, strict=True))

    def last(label: str, column: str) -> list[object]:
        one, other = (float(run[column][-1]) for run in runs)
        return [label, one, other, f"{abs(one / other - 1):.3%}"]

    return [
        ["", "coarse", "fine", "difference"],
        *([key, coarse.summary[key], fine.summary[key], ""] for key in ("cells", "unknowns")),
        last("reaction (MN/m)", "right.reaction_x"),
        ["reaction, worst step", "", "", f"{np.abs(first / second - 1).max():.3%}"],
        last("stored energy (MJ/m)", "energy"),
        last("σ_xx above the hole (MPa)", "above.stress_xx"),
        last("σ_yy beside the hole (MPa)", "beside.stress_yy"),
        last("σ_xy on the diagonal (MPa)", "diagonal.stress_xy"),
        ["stress field, L²", "", "", f"{comparison.stress_difference(coarse, fine):.3%}"],
        [
            "first step outside Y1",
            *(
                next((int(k) for k in run["step"][run["failed_fraction"] > 0]), "none")
                for run in runs
            ),
            "",
        ],
        ["largest duality gap", *(f"{run['gap'].max():.1e}" for run in runs), ""],
        ["factorisations a step", *(f"{run['factorizations'].mean():.2f}" for run in runs), ""],
    ]
