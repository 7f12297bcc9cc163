"""`sweep`: many variants of a case. Each rank takes the next one that no other has taken."""

import contextlib
import gc
import hashlib
import inspect
import io
import itertools
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from relaxfem import errors, parallel
from relaxfem.case import Case
from relaxfem.case.reading import read_variant
from relaxfem.commands import output_folder
from relaxfem.commands.bounding import bracket, capacity, safety, seepage
from relaxfem.commands.run import run
from relaxfem.errors import ConvergenceError, InputError, Interrupted, RelaxfemError
from relaxfem.results import storage, sweep_table
from relaxfem.results.sweep_table import Sweep

type Variant = dict[str, Any]
"""A value for each name that varies."""

_RELEASED_NAMES = {"SeepageOnly": "Lawless"}  # Stored sweeps have these in their variants' names.
_UNNAMED = ("source", "method")  # Neither changes a bound, and stored names do not have them.
_NAME_LENGTH = 12
"""Hexadecimal digits. Among a million variants, two share a name in one sweep of 500."""

_COMMANDS: dict[str, Callable] = {f.__name__: f for f in (safety, capacity, seepage, bracket, run)}
_ROW = "row.json"  # A variant that has it is finished.
_FIXED_OPTIONS = {"overwrite": True, "report": False, "progress": False, "comm": MPI.COMM_SELF}


def _is_list(values: object) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str | Mapping)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def variants_of(given: Mapping[str, Iterable] | Iterable[Mapping[str, Any]]) -> list[Variant]:
    """Every combination of the values under each name, or else the rows as they are given."""
    if isinstance(given, Mapping):
        for name, values in given.items():
            if not _is_list(values):
                raise InputError(
                    f"'{name}' needs a list of values, such as [5, 10], not {values!r}."
                )
        rows: list = [
            dict(zip(given, row, strict=True)) for row in itertools.product(*given.values())
        ]
    else:
        rows = list(given) if _is_list(given) else [given]
    alike = all(isinstance(row, Mapping) and row and set(row) == set(rows[0]) for row in rows)
    if not (rows and alike):
        raise InputError(
            "give the variants as lists of values by name, or as rows that all have the same names."
        )
    return [{name: _plain(row[name]) for name in rows[0]} for row in rows]


def _content(value: Any) -> Iterator[bytes]:
    if is_dataclass(value):
        named = (f.name for f in fields(value) if f.repr and f.name not in _UNNAMED)
        parts = {key: getattr(value, key) for key in named}
        name = type(value).__name__
        yield from _content([_RELEASED_NAMES.get(name, name), parts])
    elif isinstance(value, Mapping | list | tuple):
        yield b"%d" % len(value)
        for part in value.items() if isinstance(value, Mapping) else value:
            yield from _content(part)
    elif isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, Path) and value.is_file():
        yield value.read_bytes()
    else:
        yield repr(value).encode()


def variant_name(*content: object) -> str:
    """The name of a variant's folder. It changes with any value in the case, and with its mesh file."""
    digest = hashlib.sha256()
    for part in _content(content):
        digest.update(part + b"\0")
    return digest.hexdigest()[:_NAME_LENGTH]


@contextlib.contextmanager
def _counter(comm: parallel.Comm) -> Iterator[Callable[[int], int]]:
    """The function adds to a number that all ranks share, and returns what that was."""
    window = MPI.Win.Allocate(8 if comm.rank == 0 else 0, 8, comm=comm)
    window.Lock_all()
    if comm.rank == 0:
        np.frombuffer(window.tomemory(), np.int64)[0] = 0
        window.Sync()
    comm.Barrier()

    def add(amount: int) -> int:
        before = np.zeros(1, np.int64)
        window.Fetch_and_op(np.array([amount], np.int64), before, 0)
        window.Flush(0)
        return int(before[0])

    def free() -> None:
        window.Unlock_all()
        window.Free()

    try:
        yield add
    except RelaxfemError:
        # Freeing is collective, and after any other error some ranks may not come.
        free()
        raise
    free()


class _Work:
    """Solves variants on this rank. It keeps their `rows` and their `answers` by their number."""

    def __init__(
        self, make: Callable[..., Case], command: str, options: dict[str, Any], path: Path
    ) -> None:
        self.make, self.command, self.options, self.path = make, command, options, path
        self.rows: dict[int, dict[str, Any]] = {}
        self.answers: dict[int, list[str]] = {}

    def _solved(self, case: Case, folder: Path) -> dict[str, Any]:
        if (folder / _ROW).exists():
            return storage.read_json(folder / _ROW, sweep_table.FORMAT)["row"]
        with contextlib.redirect_stderr(io.StringIO()):  # Its warnings go into its row.
            outcome = _COMMANDS[self.command](case, folder, **self.options, **_FIXED_OPTIONS)
        row = sweep_table.row_of(self.command, outcome)
        storage.write_json(folder / _ROW, {"format": sweep_table.FORMAT, "row": row})
        return row

    def take(self, number: int, variant: Variant) -> None:
        """Whatever goes wrong in one variant, in the user's function too, is only its own failure."""
        about = {"warnings": "", "folder": ""}
        try:
            if not isinstance(case := self.make(**variant), Case):
                raise InputError(f"the function must return a Case, not {case!r}.")
            given = replace(case, mesh=Path(case.mesh)) if isinstance(case.mesh, str) else case
            name = variant_name(variant, given, self.command, sorted(self.options.items()))
            about["folder"] = f"{sweep_table.VARIANTS}/{name}"
            row = self._solved(case, self.path / about["folder"])
            load = self.options.get("load")
            self.answers[number] = sweep_table.answers(self.command, case, load, row)
        except Interrupted:
            raise
        except Exception as error:
            status = "not_converged" if isinstance(error, ConvergenceError) else "failed"
            message = str(error) if isinstance(error, RelaxfemError) else repr(error)
            row = {"status": status, "message": message}
        self.rows[number] = about | row


def _share_out(
    work: _Work, todo: list[Variant], comm: parallel.Comm, poll: Callable[..., None], show: bool
) -> None:
    def loop(_: int, alone: parallel.Comm) -> None:
        try:
            while (number := add(1)) < len(todo):
                bar.update(number - bar.n)
                poll(alone)
                work.take(number, todo[number])
                gc.collect()
        except Interrupted:
            add(len(todo))
            raise

    with (
        _counter(comm) as add,
        parallel.progress_bar(comm, work.path.name, len(todo), 0, show) as bar,
    ):
        gc.freeze()  # An analysis leaves cycles that hold its arrays. So they are quick to find.
        try:
            parallel.in_teams(comm, comm.size, loop)
        finally:
            gc.unfreeze()
        bar.update(len(todo) - bar.n)


def _check_options(command: str, options: dict[str, Any], rows: list[Variant]) -> None:
    takes = inspect.signature(_COMMANDS[command]).parameters
    known = [name for name in takes if name not in ("case", "out", "resume", *_FIXED_OPTIONS)]
    for name in options:
        errors.choice(f"option of {command}", name, known)
    if command == "capacity" and "load" not in options:
        raise InputError(
            f"capacity needs {errors.option('load', '')}, the boundary that is loaded."
        )
    for name in set(rows[0]) & {*sweep_table.ABOUT, "lower", "upper", "estimate"}:
        raise InputError(f"'{name}' names a column of the results. Call that value something else.")


def _require_readable(path: str | Path, rows: list[Variant]) -> None:
    """If no variant of a case file can be read, the file or a key is at fault."""
    for row in rows[:0:-1]:
        with contextlib.suppress(InputError):
            read_variant(path, row)
            return
    read_variant(path, rows[0])


def _gathered[T](comm: parallel.Comm, by_number: dict[int, T]) -> dict[int, T]:
    """All ranks' entries, in the order of their numbers."""
    return dict(sorted(ChainMap(*comm.allgather(by_number)).items()))


@parallel.terminable()
def sweep(
    case: Callable[..., Case] | str | Path,
    values: Mapping[str, Iterable] | Iterable[Mapping[str, Any]],
    out: str | Path,
    *,
    command: str = "safety",
    resume: bool = False,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = True,
    comm: parallel.Comm = MPI.COMM_WORLD,
    **options: Any,
) -> Sweep:
    """Run a command on many variants of a case. Call it on every rank of `comm`.

    `values` has lists by name, of which every combination is taken, or else rows. `case` is a function of
    those names; or a case file, whose keys they are, such as "material.clay.cohesion". The `options` go to
    the command. A variant that fails has its row too, and raises nothing.
    """
    path, command = Path(out), errors.choice("command", command, _COMMANDS)
    rows = parallel.from_root(comm, lambda: variants_of(values))
    _check_options(command, options, rows)
    if not (callable(case) or isinstance(case, str | Path)):
        raise InputError(
            "a sweep takes a function that makes the case, or the path of a case file."
        )
    if not callable(case):
        parallel.on_root(comm, lambda: _require_readable(case, rows))
    make = case if callable(case) else lambda **variant: read_variant(case, variant)
    distinct = list({repr(row): row for row in rows}.values())
    numbers = {repr(row): k for k, row in enumerate(distinct)}
    work = _Work(make, command, options, path)

    def write(outcome: Sweep, answers: list[str], finished: bool) -> None:
        storage.write_csv(path / sweep_table.TABLE, outcome.table)
        storage.write_json(
            path / sweep_table.SWEEP, {"format": sweep_table.FORMAT} | asdict(outcome)
        )
        if report and finished:
            from relaxfem.commands import reports  # The plotting libraries are slow to import.

            reports.write_sweep(path, outcome, answers, None if callable(case) else Path(case))

    def store(*_: object) -> Sweep:
        solved = _gathered(comm, work.rows)
        answers = list(dict.fromkeys(itertools.chain(*_gathered(comm, work.answers).values())))
        waiting = dict.fromkeys(sweep_table.ABOUT, "") | {"status": "waiting"}
        table = [sweep_table.shown(row) | solved.get(numbers[repr(row)], waiting) for row in rows]
        outcome = Sweep(command, list(rows[0]), table)
        parallel.on_root(comm, lambda: write(outcome, answers, len(solved) == len(distinct)))
        return outcome

    kept = f"Finished variants are kept in {path}: {errors.option('resume')} goes on from them."
    with output_folder.claim(comm, path, "sweep", None, resume, overwrite) as folder:
        parallel.on_root(comm, lambda: folder.clear() if folder and not resume else None)
        store()
        with output_folder.stoppable(comm, store, lambda _: kept) as poll:
            _share_out(work, distinct, comm, poll, progress)
        return store()
