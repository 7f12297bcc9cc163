"""The paper's figures, which are public as `relaxfem.paper`.

Call each on all ranks. It writes its pictures into `out`, and returns its table as text.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from mpi4py import MPI

from relaxfem import parallel
from relaxfem.commands.result import Result
from relaxfem.commands.run import run
from relaxfem.pictures import plots
from relaxfem.pictures.report import text_table
from relaxfem.results import storage
from relaxfem.studies import plate as _plate
from relaxfem.studies import plate_pictures

__all__ = ["bar", "condensed_plate", "energies", "plate"]

_WORLD = MPI.COMM_WORLD


def _drawn(path: Path, overwrite: bool, draw: Callable[[], tuple[plots.Figure, list]]) -> str:
    """Save the figure that `draw` gives on rank 0, and return its table as text on all."""

    def save() -> str:
        storage.require_room(path.parent, [path.name], overwrite)
        figure, table = draw()
        plots.save(figure, path)
        return text_table(table)

    return parallel.from_root(_WORLD, save)


def plate(coarse: Result, fine: Result, out: str | Path) -> str:
    """Compare two runs of the plate that have its probes: curves, meshes, contours and bands."""
    runs: Mapping[str, Result] = {"coarse": coarse, "fine": fine}

    def share(first: int, stride: int) -> str:
        storage.make_folder(Path(out))
        plate_pictures.draw(runs, Path(out), first, stride)
        if first:
            return ""
        table = text_table(_plate.compare(coarse, fine))
        storage.write_text(Path(out, "comparison.txt"), table + "\n")
        return table

    return _WORLD.bcast("".join(parallel.on_two(_WORLD, share)))


def energies(out: str | Path, *, overwrite: bool = False) -> str:
    """The yield curve, both energies and the phase diagram, for a small and a large b. It has no table."""
    from relaxfem.studies import pictures  # Its optimisers would slow the start of `plate`.

    return _drawn(Path(out, "energies.png"), overwrite, lambda: (pictures.energies(), []))


def bar(out: str | Path, *, seed: int = 0, overwrite: bool = False) -> str:
    """The bar of 80 elements from a random start, with the condensed and the relaxed energy."""
    from relaxfem.studies import pictures

    return _drawn(Path(out, "bar.png"), overwrite, lambda: pictures.bar_experiment(seed))


def condensed_plate(
    out: str | Path,
    *,
    cells: Sequence[int] = (600, *_plate.CELLS.values()),
    iterations: int = 500,
    overwrite: bool = False,
) -> str:
    """The plate with the condensed energy, after TAO's `iterations`, beside the relaxed one."""
    from relaxfem.studies import condensed, pictures

    runs = []
    for count in cells:
        case, folder = _plate.case(count, steps=1), Path(out, f"relaxed_{count}")
        relaxed = run(case, folder, overwrite=overwrite, report=False, progress=False)
        runs.append((relaxed, condensed.minimise(case, iterations)))
    return _drawn(Path(out, "condensed.png"), True, lambda: pictures.condensed_plates(runs))
