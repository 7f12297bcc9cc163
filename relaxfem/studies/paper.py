"""The paper's figures, which are public as `relaxfem.paper`.

Call each on all ranks. It writes its pictures into `out`, and returns its table as text.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from mpi4py import MPI

from relaxfem import parallel
from relaxfem.commands.result import Result
from relaxfem.commands.run import run
from relaxfem.materials import tensors
from relaxfem.materials.relaxed.scalar_model import ScalarModel
from relaxfem.pictures import plots
from relaxfem.pictures.report import text_table
from relaxfem.pictures.view import Surface
from relaxfem.results import storage
from relaxfem.studies import bar as _bar
from relaxfem.studies import condensed, diagrams, plate_pictures
from relaxfem.studies import plate as _plate
from relaxfem.studies.bar import LOADS, MODEL

__all__ = ["bar", "condensed_plate", "energies", "plate"]

_WORLD = MPI.COMM_WORLD
_LAMINATE_ELEMENTS = (20, 80, 320, 1280)

_Table = list[list[object]]


def _drawn(path: Path, overwrite: bool, draw: Callable[[], tuple[plots.Figure, _Table]]) -> str:
    """Save the figure that `draw` gives on rank 0, and return its table as text on all."""

    def save() -> str:
        storage.require_room(path.parent, [path.name], overwrite)
        figure, table = draw()
        plots.save(figure, path)
        return text_table(table)

    return parallel.from_root(_WORLD, save)


def _energies() -> tuple[plots.Figure, _Table]:
    figure, grid = plots.panels(2, 4, (4.0, 3.8))
    for row, (b, top, points) in enumerate([(0.095, 0.125, 400), (1.5, 0.2, 150)]):
        model = ScalarModel(b, _bar.CURVE)
        curve, level, section, diagram = grid[4 * row : 4 * row + 4]
        size = "small" if model.small_b else "large"

        y1, p = diagrams.grid(model, top, 300)[0, :, 0], model.parameters
        r0 = np.sqrt(b) * np.maximum(p.s - np.abs(y1 - p.y_mid), 0)
        plots.curves(curve, {"r": (y1, model.r(y1)), "r₀": (y1, r0)}, "y₁", "y₂")
        curve.set_title(f"b = {b} ({size}): yield curve")

        y = diagrams.grid(model, top, points // 2)
        mesh = y[..., 0], y[..., 1]
        heights = level.contour(*mesh, model.condensed(y)[0], 10, colors="tab:blue").levels
        level.contour(*mesh, model.envelope(y).value, heights, colors="tab:orange", linestyles="--")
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
    return figure, []


def _bar_experiment(seed: int) -> tuple[plots.Figure, _Table]:
    """The bar's strains from a random start, and each minimum's energy above f_c."""
    figure, grid = plots.panels(4, 2, (5.6, 2.9))
    head = ["load case", "f_c", "relaxed", "condensed", "exchanged", "affine"]
    table: _Table = [[*head, *(f"laminate {n}" for n in _LAMINATE_ELEMENTS)]]
    for row, (name, load) in enumerate(LOADS.items()):
        start = _bar.random_start(load, seed=seed)
        minima = {
            "relaxed": _bar.minimise_relaxed(MODEL, start),
            "condensed": _bar.minimise_condensed(MODEL, start),
        }
        exchanged = _bar.exchange(MODEL, minima["condensed"])
        predicted = MODEL.envelope(load)

        along, diagram = grid[2 * row : 2 * row + 2]
        diagrams.phase_diagram(diagram, MODEL, top=0.125)
        for (label, minimum), colour in zip(minima.items(), ("tab:blue", "tab:red"), strict=True):
            along.stairs(minimum.strains[:, 1], np.linspace(0, 1, 81), baseline=None, color=colour)
            diagram.plot(*minimum.strains.T, ".", color=colour, label=label)
        diagram.plot(*exchanged.strains.T, "k+", label="exchanged")
        phases = predicted.phases[predicted.fractions > 0]
        diagram.plot(
            *phases.T, "ko", markerfacecolor="none", markersize=11, label="predicted phases"
        )
        along.set(title=name, xlabel="x", ylabel="y₂ = v′")
        along.set_ylim(min(along.get_ylim()[0], 0), max(along.get_ylim()[1], 2 * load[1]))

        affine = MODEL.condensed(load)[0] / predicted.value - 1
        starts = [_bar.laminate_start(MODEL, load, n) for n in _LAMINATE_ELEMENTS]
        excess = [minima["relaxed"].excess, minima["condensed"].excess, exchanged.excess, affine]
        excess += [_bar.minimise_condensed(MODEL, laminate).excess for laminate in starts]
        table.append([name, float(predicted.value), *(f"{value:.1e}" for value in excess)])

    handles = diagram.get_legend_handles_labels()[0] + diagrams.region_key()
    figure.legend(handles=handles, loc="outside upper center", ncols=9, columnspacing=1)
    return figure, table


def _condensed_plates(runs: list[tuple[Result, condensed.Minimum]]) -> tuple[plots.Figure, _Table]:
    """The plastic strain and the energy of the relaxed and the condensed plate, on each mesh."""
    head = ["cells", "relaxed energy", "condensed", "excess"]
    table: _Table = [[*head, "imbalance", "iterations", "TAO's reason"]]
    figure, grid = plots.panels(2, len(runs), (4.4, 3.8))
    for column, (relaxed, minimum) in enumerate(runs):
        energy = relaxed.history["energy"][-1]
        cells = relaxed.summary["cells"]
        excess = f"{minimum.energy / energy - 1:.1%}"
        search = f"{minimum.imbalance:.2g}", minimum.iterations, minimum.reason
        table.append([cells, energy, minimum.energy, excess, *search])

        surface = Surface(relaxed.fields())
        data = surface.skin.cell_data
        mixed = sum(
            data[f"{phase}_fraction"][:, None] * data[f"{phase}_plastic_strain"]
            for phase in ("tension", "crushed")
        )
        data["relaxed"], data["condensed"] = np.sqrt(tensors.norm_squared(mixed)), minimum.plastic
        for axes, name in zip(grid[column :: len(runs)], ("relaxed", "condensed"), strict=True):
            surface.draw(axes, f"{name}, {cells} cells", data[name], (0, 0.012), cmap="YlOrRd")
    figure.suptitle("the size of the plastic strain, at 2 mm")
    return figure, table


def plate(coarse: Result, fine: Result, out: str | Path) -> str:
    """Compare two runs of the plate that have its probes: curves, meshes, contours and bands."""

    def share(first: int, stride: int) -> str:
        storage.make_folder(Path(out))
        plate_pictures.draw({"coarse": coarse, "fine": fine}, Path(out), first, stride)
        if first:
            return ""
        table = text_table(_plate.compare(coarse, fine))
        storage.write_text(Path(out, "comparison.txt"), table + "\n")
        return table

    return _WORLD.bcast("".join(parallel.on_two(_WORLD, share)))


def energies(out: str | Path, *, overwrite: bool = False) -> str:
    """The yield curve, both energies and the phase diagram, for a small and a large b. It has no table."""
    return _drawn(Path(out, "energies.png"), overwrite, _energies)


def bar(out: str | Path, *, seed: int = 0, overwrite: bool = False) -> str:
    """The bar of 80 elements from a random start, with the condensed and the relaxed energy."""
    return _drawn(Path(out, "bar.png"), overwrite, lambda: _bar_experiment(seed))


def condensed_plate(
    out: str | Path,
    *,
    cells: Sequence[int] = (600, *_plate.CELLS.values()),
    iterations: int = 500,
    overwrite: bool = False,
) -> str:
    """The plate with the condensed energy, after TAO's `iterations`, beside the relaxed one."""
    runs = []
    for count in cells:
        case, folder = _plate.case(count, steps=1), Path(out, f"relaxed_{count}")
        relaxed = run(case, folder, overwrite=overwrite, report=False, progress=False)
        runs.append((relaxed, condensed.minimise(case, iterations)))
    return _drawn(Path(out, "condensed.png"), True, lambda: _condensed_plates(runs))
