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

from relaxfem import parallel
from relaxfem.case import Boundary, Case, Probe, Region, Stage
from relaxfem.commands.result import Result
from relaxfem.commands.sizing import fitted
from relaxfem.errors import InputError, positive
from relaxfem.materials import Relaxed
from relaxfem.materials.yield_curves import Parabolic
from relaxfem.meshing.files import read_mesh

CELLS = {"coarse": 1793, "fine": 4917}
"""The cell counts of the paper's two meshes."""

SOIL = Relaxed(
    bulk_modulus=3900.0,
    shear_modulus=2800.0,
    hardening_modulus=532.0,
    yield_curve=Parabolic(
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
    area = side**2 - math.pi * radius**2
    per_square = 1 if quadrilaterals else 2.3  # An equilateral triangle covers size²/2.3.
    size = math.sqrt(per_square * area / positive("cells", cells))
    size, _ = fitted(lambda h: read_mesh(SCRIPT, parameters=shape | {"size": h}), size, cells, 0.01)
    return shape | {"size": size}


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
    """The closing table of the demo: a row for each quantity, with the relative difference.

    A curve may pass zero, so no step's difference is taken over less than a tenth of its peak.
    """
    runs = coarse.history, fine.history
    _, *common = np.intersect1d(runs[0]["load_factor"], runs[1]["load_factor"], return_indices=True)

    def last(label: str, column: str) -> list[object]:
        one, other = (float(run[column][-1]) for run in runs)
        return [label, one, other, f"{abs(one / other - 1):.3%}"]

    def worst(label: str, column: str) -> list[object]:
        one, other = (run[column][rows] for run, rows in zip(runs, common, strict=True))
        apart = np.abs(one - other) / np.maximum(np.abs(other), 0.1 * np.abs(other).max())
        at = apart.argmax()
        step = common[1][at] + 1
        return [f"{label}, worst step ({step})", one[at], other[at], f"{apart[at]:.3%}"]

    def first_failure(run: dict[str, np.ndarray]) -> object:
        return next((int(k) for k in run["step"][run["failed_fraction"] > 0]), "none")

    return [
        ["", "coarse", "fine", "difference"],
        *([key, coarse.summary[key], fine.summary[key], ""] for key in ("cells", "unknowns")),
        last("reaction (MN/m)", "right.reaction_x"),
        worst("reaction", "right.reaction_x"),
        last("stored energy (MJ/m)", "energy"),
        last("σ_xx above the hole (MPa)", "above.stress_xx"),
        worst("σ_xx above", "above.stress_xx"),
        last("σ_yy beside the hole (MPa)", "beside.stress_yy"),
        worst("σ_yy beside", "beside.stress_yy"),
        last("σ_xy on the diagonal (MPa)", "diagonal.stress_xy"),
        worst("σ_xy diagonal", "diagonal.stress_xy"),
        ["stress field, L²", "", "", f"{coarse.stress_difference(fine):.3%}"],
        ["first step outside Y1", *map(first_failure, runs), ""],
        ["largest duality gap", *(f"{run['gap'].max():.1e}" for run in runs), ""],
        ["factorisations a step", *(f"{run['factorizations'].mean():.2f}" for run in runs), ""],
    ]
