"""The plate with the non-convex condensed energy, beside the relaxed one, on three meshes.

mpirun -n 2 python demos/plate_condensed.py
"""

from pathlib import Path

import numpy as np

import relaxfem as rf
from relaxfem import parallel
from relaxfem.cli import Parser
from relaxfem.materials import tensors
from relaxfem.results import plots
from relaxfem.results.report import text_table
from relaxfem.studies import condensed, plate


def conclude(runs: list[tuple[rf.Result, condensed.Minimum]], out: Path) -> None:
    table = [
        [
            "cells",
            "relaxed energy",
            "condensed",
            "excess",
            "imbalance",
            "iterations",
            "TAO's reason",
        ]
    ]
    figure, grid = plots.panels(2, len(runs), (4.4, 3.8))
    for column, (relaxed, found) in enumerate(runs):
        energy = relaxed.history["energy"][-1]
        excess, cells = f"{found.energy / energy - 1:.1%}", relaxed.summary["cells"]
        table.append(
            [
                cells,
                energy,
                found.energy,
                excess,
                f"{found.imbalance:.2g}",
                found.iterations,
                found.reason,
            ]
        )

        mesh = relaxed.mesh()
        mixed = sum(
            mesh[f"{phase}_fraction"][:, None] * mesh[f"{phase}_plastic_strain"]
            for phase in ("tension", "crushed")
        )
        mesh["relaxed"], mesh["condensed"] = np.sqrt(tensors.norm_squared(mixed)), found.plastic
        surface = plots.Surface(mesh)
        for axes, name in zip(grid[column :: len(runs)], ("relaxed", "condensed"), strict=True):
            surface.draw(
                axes,
                f"{name}, {cells} cells",
                surface.skin.cell_data[name],
                (0, 0.012),
                cmap="YlOrRd",
            )
    figure.suptitle("the size of the plastic strain, at 2 mm")
    plots.save(figure, out / "condensed.png")
    print(f"{text_table(table)}\nThe picture is {out / 'condensed.png'}.")


with rf.program():
    parser = Parser(description=__doc__)
    parser.add_output("out/plate_condensed", resume=False)
    parser.add_argument("--cells", type=int, nargs="+", default=[600, *plate.CELLS.values()])
    parser.add_argument("--iterations", type=int, default=500, help="TAO's limit (default: 500)")
    options = parser.parse_args()
    runs = []
    for cells in options.cells:
        case = plate.case(cells, steps=1)
        folder = options.out / f"relaxed_{cells}"
        relaxed = rf.run(case, folder, overwrite=options.overwrite, report=False, progress=False)
        runs.append((relaxed, condensed.minimise(case, options.iterations)))
    parallel.once(lambda: conclude(runs, options.out))
