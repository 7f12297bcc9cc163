"""Run the case files in this folder, and draw each one's final state.

mpirun -n 2 python demos/gallery.py [strip_footing] [slope] [circular_footing] [plate_3d] ...
"""

from functools import partial
from pathlib import Path

import numpy as np
import pyvista

import relaxfem as rf
from relaxfem import parallel
from relaxfem.cli import Parser
from relaxfem.errors import choice
from relaxfem.results import rendering

STRESS_SHOWN = {
    "strip_footing": rendering.stress("yy", "kPa"),
    "slope": rendering.stress("xy", "kPa"),
    "circular_footing": rendering.stress("yy", "kPa"),
    "plate_3d": rendering.stress("xx", "MPa"),
    "excavation": rendering.stress("yy", "kPa"),
    "embankment": rendering.stress("xy", "kPa"),
}


def movement(grid: pyvista.UnstructuredGrid) -> np.ndarray:
    """How far each point has moved in the last stage, in mm."""
    name = "stage_displacement" if "stage_displacement" in grid.point_data else "displacement"
    return 1e3 * np.linalg.norm(grid[name], axis=1)


def draw(name: str, result: rf.Result) -> None:
    grid = result.mesh()
    state = rendering.FAILED if "failed_fraction" in grid.point_data else rendering.STRENGTH_USED
    fields = [rendering.Field("displacement (mm)", movement), STRESS_SHOWN[name], state]
    path = result.folder.with_suffix(".png")
    rendering.contours(path, {"": grid}, fields, columns=3)
    print(f"See {path} and {result.folder / 'report.html'}.")


with rf.program():
    parser = Parser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(STRESS_SHOWN))
    parser.add_output("out/gallery")
    options = parser.parse_args()
    for name in [choice("case", name, STRESS_SHOWN) for name in options.cases]:
        case = rf.read_case(Path(__file__).with_name(f"{name}.toml"))
        result = rf.run(
            case, options.out / name, resume=options.resume, overwrite=options.overwrite
        )
        parallel.once(partial(draw, name, result))
