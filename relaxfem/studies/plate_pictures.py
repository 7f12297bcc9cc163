"""The pictures that compare runs of the plate on several meshes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.commands.result import Result
from relaxfem.pictures import maps, plots
from relaxfem.results import comparison

Runs = Mapping[str, Result]


def _edge_displacement(run: Result) -> float:
    return run.summary["input"]["boundary"][1]["displacement"]["x"]


def _draw(axes: plots.Axes, runs: Runs, label: str, column: str, factor: float = 1.0) -> None:
    """One line for each run, from the unloaded state."""
    lines = {}
    for name, run in runs.items():
        millimetres = -1e3 * _edge_displacement(run) * run.history["load_factor"]
        lines[name] = np.r_[0, millimetres], np.r_[0, factor * run.history[column]]
    plots.curves(axes, lines, "boundary displacement −u_x (mm)", label)


def _patch_means(run: Result) -> Floats:
    """The (steps, 2, 6) mean strain and stress on the hole's upper right, out to 1.5 radii.

    Over the whole plate, symmetry and equilibrium would make both mean stresses nearly zero.
    """
    mesh = comparison.as_mesh(run.fields())
    shapes, weights = comparison.integration(mesh)
    offsets = mesh.points - mesh.points.max(axis=0) / 2
    offsets = shapes @ offsets[mesh.cells] / np.linalg.norm(offsets, axis=1).min()
    inside = (offsets > 0).all(axis=-1) & (np.linalg.norm(offsets, axis=-1) < 1.5)
    nodal = np.bincount(mesh.cells.ravel(), ((weights * inside) @ shapes).ravel())
    steps = run.field_steps[:: -max(len(run.field_steps) // 25, 1)][::-1]
    fields = (run.fields(step).point_data for step in steps)
    means = [[nodal @ data[name] / nodal.sum() for name in ("strain", "stress")] for data in fields]
    return np.array([np.zeros((2, 6)), *means])


def curves(runs: Runs, folder: Path) -> None:
    """probes.png and load_curve.png."""
    figure = plots.Figure(figsize=(12.6, 6.6))
    spacing = {"left": 0.06, "right": 0.985, "bottom": 0.08, "top": 0.97}
    spacing |= {"wspace": 0.28, "hspace": 0.27}
    grid = list(figure.subplots(2, 3, gridspec_kw=spacing).ravel())
    _draw(grid[0], runs, "σ_xx at 'above' (MPa)", "above.stress_xx")
    _draw(grid[1], runs, "σ_yy at 'beside' (MPa)", "beside.stress_yy")
    _draw(grid[2], runs, "σ_xy at 'diagonal' (MPa)", "diagonal.stress_xy")
    _draw(grid[3], runs, "u_x at 'beside' (mm)", "beside.u_x", 1e3)
    means = {name: _patch_means(run) for name, run in runs.items()}
    for axes, part, k in zip(grid[4:], ("yy", "xy"), (1, 3), strict=True):
        paths = {name: (mean[:, 0, k], mean[:, 1, k]) for name, mean in means.items()}
        plots.curves(axes, paths, f"mean ε_{part}", f"mean σ_{part} beside the hole (MPa)")
    plots.save(figure, folder / "probes.png")
    figure, axes = plots.panel((5.0, 3.3))
    _draw(axes, runs, "force on the right edge, −R_x (MN/m)", "right.reaction_x", -1.0)
    plots.save(figure, folder / "load_curve.png")


def meshes(runs: Runs, folder: Path) -> None:
    """meshes.png, and microstructure.png of the last run."""
    figure = plots.Figure(figsize=(5.5 * len(runs), 5.7))
    spacing = {"left": 0.01, "right": 0.99, "bottom": 0.01, "top": 0.94, "wspace": 0.04}
    panels = figure.subplots(1, len(runs), squeeze=False, gridspec_kw=spacing)[0]
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    for axes, (name, run) in zip(panels, runs.items(), strict=True):
        surface = maps.surface_of(run)
        surface.draw_cells(axes, f"{name}: {run.summary['cells']} cells")
        for probe in run.summary["input"]["probe"]:
            label, at = probe["name"], probe["at"]
            axes.plot(*at, "o", color="red")
            axes.annotate(label, at, (7, 5), textcoords="offset points", color="red", bbox=box)
    plots.save(figure, folder / "meshes.png")
    figure = plots.Figure(figsize=(10.6, 4.7))
    spacing = {"left": 0.07, "right": 0.98, "bottom": 0.19, "top": 0.93, "wspace": 0.2}
    left, right = figure.subplots(1, 2, gridspec_kw=spacing)
    maps.contour(surface, "failed_fraction", left)
    maps.contour(surface, "incompatibility", right)
    plots.save(figure, folder / "microstructure.png")


def _marks(run: Result) -> list[Any]:
    """Hatching along the clamped edge, and arrows on the one that is moved."""
    import pyvista

    side = run.fields().points[:, 0].max()
    heights = np.linspace(0.05, 1, 20)[:, None, None] * [0, 1, 0]
    tick = np.array([[0, 0, 0], [-0.05, -0.05, 0]])
    arrow = np.array(
        [[0, 0, 0], [0.09, 0, 0], [0, 0, 0], [0.03, 0.018, 0], [0, 0, 0], [0.03, -0.018, 0]]
    )
    if _edge_displacement(run) >= 0:
        arrow = [0.09, 0, 0] + arrow * [-1, 1, 1]
    marks = heights + tick, heights[1:-1:2] + arrow + [1.005, 0.025, 0]
    return [pyvista.line_segments_from_points(side * ends.reshape(-1, 3)) for ends in marks]


def contours(runs: Runs, folder: Path) -> None:
    """contours.png."""
    from relaxfem.pictures import rendering  # Only the rank that draws this one needs PyVista.

    grids = {name: run.mesh() for name, run in runs.items()}
    fields = [*(rendering.stress(part, "MPa") for part in ("xx", "yy", "xy")), rendering.FAILED]
    rendering.contours(
        folder / "contours.png", grids, fields, 2 * len(grids), _marks(next(iter(runs.values())))
    )


def draw(runs: Runs, folder: Path, first: int = 0, stride: int = 1) -> None:
    """Write the pictures into `folder`: all, or one of two ranks' shares."""
    for share in [[curves, meshes], [contours]][first::stride]:
        for picture in share:
            picture(runs, folder)
