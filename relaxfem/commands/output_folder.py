"""How every analysis claims its folder, stops and finishes."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from relaxfem import parallel
from relaxfem.case import Case
from relaxfem.case.values import file_name_of
from relaxfem.errors import ConvergenceError, InputError, Interrupted, RelaxfemError, option
from relaxfem.results import proof_files, recorder, storage
from relaxfem.results import sweep_table as sweep
from relaxfem.results.stored import FORMAT, PROFILES, REPORT, STRUCTURES, SUMMARY, table_file

_IN_LEVELS = [f"level[0-9]*/{entry}" for entry in recorder.ENTRIES]
# For each kind of analysis: the files that show it, and all else that it writes.
_KINDS = {
    "run": ((SUMMARY,), recorder.ENTRIES),
    "collapse": (("safety.json", "capacity.json"), (*proof_files.OF_COLLAPSE, REPORT)),
    "seepage": (("seepage.json",), (proof_files.FLOW, proof_files.FREE_SURFACE, REPORT)),
    "bracket": (("bracket.json",), (proof_files.DISPLACEMENT, proof_files.STRESS, REPORT)),
    "sweep": ((sweep.SWEEP,), (sweep.TABLE, sweep.PICTURE, REPORT, sweep.VARIANTS)),
    "study": (("study.json",), ("study.csv", REPORT, *_IN_LEVELS)),
}
_STATUS = {ConvergenceError: "not_converged", Interrupted: "interrupted"}


def _entries(kind: str) -> list[str]:
    markers, others = _KINDS[kind]
    return [*(name for name in markers if name not in others), *others]


def _tables(path: Path, kind: str, case: Case | None) -> list[str]:
    """The tables that an earlier run has left, and that this one will write. Others are the user's."""
    files = []
    if case and kind == "run":
        files += [table_file(PROFILES, profile.name) for profile in case.profiles]
        files += [table_file(STRUCTURES, structure.name) for structure in case.structures]
    summaries = [path / SUMMARY]
    if kind == "study" or (path / "study.json").exists():
        summaries += path.glob(f"level[0-9]*/{SUMMARY}")
    for summary in summaries:
        folder = summary.parent.relative_to(path)
        with contextlib.suppress(InputError, LookupError, TypeError, AttributeError):
            stored = storage.read_json(summary, FORMAT)
            for profile in stored["input"].get("profile", []):
                files.append(folder / table_file(PROFILES, file_name_of("name", profile["name"])))
            for name in stored.get("structures", []):
                files.append(folder / table_file(STRUCTURES, file_name_of("name", name)))
    return list(map(str, files))


def _claim(
    path: Path, kind: str, case: Case | None, resume: bool | None, overwrite: bool
) -> storage.Folder:
    """A folder holds one analysis. Another kind's results are replaced whole, or not at all."""
    foreign = []
    with storage.writing(path):
        for other, (markers, _) in _KINDS.items():
            if other != kind and any((path / name).exists() for name in markers):
                foreign += _entries(other)
    if foreign and not overwrite:
        raise InputError(
            f"{path} already holds results of another analysis. Choose another folder, or pass "
            f"{option('overwrite')} to replace them."
        )
    mesh = case and case.mesh
    if isinstance(mesh, str | Path) and Path(mesh).resolve() in [
        (path / name).resolve() for name in foreign
    ]:
        raise InputError(f"the case's mesh is among the results in {path}. Choose another folder.")
    # The tables are removed before the summaries, which name them.
    names = list(dict.fromkeys([*_tables(path, kind, case), *foreign, *_entries(kind)]))
    return storage.Folder(path, names, resume or overwrite, resume is not None)


@contextlib.contextmanager
def claim(
    comm: parallel.Comm,
    path: Path,
    kind: str,
    case: Case | None,
    resume: bool | None,
    overwrite: bool,
) -> Iterator[storage.Folder | None]:
    """Hold an output folder for a block. Only rank 0 gets it. `resume` is None without such a flag."""
    if resume and overwrite:
        raise InputError(
            f"{option('resume')} keeps earlier results and {option('overwrite')} replaces them. Pass one."
        )
    folder = parallel.on_root(comm, lambda: _claim(path, kind, case, resume, overwrite))
    try:
        yield folder
    finally:
        if folder:
            folder.release()


@contextlib.contextmanager
def stoppable(
    comm: parallel.Comm, store: Callable[[str, RelaxfemError], object], kept: Callable[[str], str]
) -> Iterator[Callable[..., None]]:
    """Solve in this block, and call the function that it yields often: a signal stops all ranks there.

    After an error, `store` gets the status and the error, and what `kept` says of that status ends
    the message.
    """
    try:
        with parallel.deferred_signals(comm) as poll:
            yield poll
    except RelaxfemError as error:
        status = _STATUS.get(type(error), "failed")
        with contextlib.suppress(InputError):  # The disk may be full; the first error matters.
            store(status, error)
        error.args = (f"{error} {kept(status)}".strip(),)
        raise
