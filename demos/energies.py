"""The yield curve, both energies and the phase diagram, for a small and a large b.

python demos/energies.py
"""

from argparse import Namespace

import numpy as np

import relaxfem as rf
from relaxfem import parallel
from relaxfem.cli import Parser
from relaxfem.results import plots, storage
from relaxfem.studies import bar, diagrams


def main(options: Namespace) -> None:
    storage.require_room(options.out, ["energies.png"], options.overwrite)
    figure, grid = plots.panels(2, 4, (4.0, 3.8))
    for row, (b, top, points) in enumerate([(0.095, 0.125, 400), (1.5, 0.2, 150)]):
        model = rf.ScalarModel(b, bar.CURVE)
        curve, level, section, diagram = grid[4 * row : 4 * row + 4]
        size = "small" if model.small_b else "large"

        y1, p = diagrams.grid(model, top, 300)[0, :, 0], model.parameters
        r0 = np.sqrt(b) * np.maximum(p.s - np.abs(y1 - p.y_mid), 0)
        plots.curves(curve, {"r": (y1, model.r(y1)), "r₀": (y1, r0)}, "y₁", "y₂")
        curve.set_title(f"b = {b} ({size}): yield curve")

        y = diagrams.grid(model, top, points // 2)
        lines = level.contour(y[..., 0], y[..., 1], model.condensed(y)[0], 10, colors="tab:blue")
        level.contour(
            y[..., 0],
            y[..., 1],
            model.envelope(y).value,
            lines.levels,
            colors="tab:orange",
            linestyles="--",
        )
        level.set(title="f (solid) and f_c (dashed)", xlabel="y₁", ylabel="y₂")
        level.locator_params(axis="x", nbins=4)

        y = np.column_stack([y1, np.full_like(y1, top / 2)])
        energies = {
            "condensed f": (y1, model.condensed(y)[0]),
            "envelope f_c": (y1, model.envelope(y).value),
        }
        plots.curves(section, energies, "y₁", "energy")
        section.set_title(f"both energies at y₂ = {top / 2}")

        diagrams.phase_diagram(diagram, model, top, points)
        diagram.set_title("phase diagram with tie lines")
    figure.legend(handles=diagrams.region_key(), loc="outside right center")
    plots.save(figure, options.out / "energies.png")
    print(f"The picture is {options.out / 'energies.png'}.")


with rf.program():
    parser = Parser(description=__doc__)
    parser.add_output("out/energies", resume=False)
    arguments = parser.parse_args()
    parallel.once(lambda: main(arguments))
