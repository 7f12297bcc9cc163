"""The pictures that compare runs of the plate on several meshes."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.results import comparison, plots, rendering
from relaxfem.results.result import Result

Column = Callable[[Mapping[str, Floats]], Floats]


def _draw(
    axes: plots.Axes, runs: Mapping[str, Result], x: tuple[str, Column], y: tuple[str, Column]
) -> None:
    """One line for each run, from the unloaded state."""
    lines = {
        name: (np.r_[0, x[1](run.history)], np.r_[0, y[1](run.history)])
        for name, run in runs.items()
    }
    plots.curves(axes, lines, x[0], y[0])


def _patch_means(run: Result) -> Floats:
    """The (steps, 2, 6) mean strain and stress on the hole's upper right, out to 1.5 radii.

    Over the whole plate, symmetry and equilibrium would make both mean stresses nearly zero.
    """
    mesh = comparison.as_mesh(run.mesh())
    shapes, weights = comparison.integration(mesh)
    shape = run.summary["input"]["mesh"]["parameters"]
    offsets = (shapes @ mesh.points[mesh.cells] - shape["side"] / 2) / shape["radius"]
    inside = (offsets > 0).all(axis=-1) & (np.linalg.norm(offsets, axis=-1) < 1.5)
    nodal = np.bincount(mesh.cells.ravel(), ((weights * inside) @ shapes).ravel())
    grids = map(run.mesh, run.field_steps[::-2][::-1])
    means = [[nodal @ grid[name] / nodal.sum() for name in ("strain", "stress")] for grid in grids]
    return np.array([np.zeros((2, 6)), *means])


def _curves(runs: Mapping[str, Result], folder: Path) -> None:
    moved = next(iter(runs.values())).summary["input"]["boundary"][1]["displacement"]["x"]
    push = "boundary displacement −u_x (mm)", lambda history: -1e3 * moved * history["load_factor"]
    figure, grid = plots.panels(2, 3)
    _draw(grid[0], runs, push, ("σ_xx at 'above' (MPa)", lambda h: h["above.stress_xx"]))
    _draw(grid[1], runs, push, ("σ_yy at 'beside' (MPa)", lambda h: h["beside.stress_yy"]))
    _draw(grid[2], runs, push, ("σ_xy at 'diagonal' (MPa)", lambda h: h["diagonal.stress_xy"]))
    _draw(grid[3], runs, push, ("u_x at 'beside' (mm)", lambda h: 1e3 * h["beside.u_x"]))
    means = {name: _patch_means(run) for name, run in runs.items()}
    for axes, part, k in zip(grid[4:], ("yy", "xy"), (1, 3), strict=True):
        paths = {name: (mean[:, 0, k], mean[:, 1, k]) for name, mean in means.items()}
        plots.curves(axes, paths, f"mean ε_{part}", f"mean σ_{part} beside the hole (MPa)")
    plots.save(figure, folder / "probes.png")
    figure, (axes,) = plots.panels(1, 1, (6, 4))
    _draw(
        axes, runs, push, ("force on the right edge, −R_x (MN/m)", lambda h: -h["right.reaction_x"])
    )
    plots.save(figure, folder / "load_curve.png")


def draw(runs: Mapping[str, Result], folder: Path) -> None:
    """Write the meshes, curves, contours and bands into `folder`."""
    _curves(runs, folder)
    grids = {name: run.mesh() for name, run in runs.items()}
    figure, panels = plots.panels(1, len(runs), (5.5, 5.5))
    for axes, (name, run) in zip(panels, runs.items(), strict=True):
        plots.Surface(grids[name]).draw_cells(axes, f"{name}: {run.summary['cells']} cells")
        for probe in run.summary["input"]["probe"]:
            axes.plot(*probe["at"], "o", color="red")
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axes.annotate(
                probe["name"],
                probe["at"],
                (7, 5),
                textcoords="offset points",
                color="red",
                bbox=box,
            )
    plots.save(figure, folder / "meshes.png")
    plots.save(
        plots.microstructure(plots.Surface(list(grids.values())[-1])), folder / "microstructure.png"
    )
    fields = [*(rendering.stress(part, "MPa") for part in ("xx", "yy", "xy")), rendering.FAILED]
    rendering.contours(folder / "contours.png", grids, fields, columns=2 * len(grids))
