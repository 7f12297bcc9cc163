"""Writing that leaves a whole file or none, and the folder that it goes to."""

import contextlib
import csv
import fcntl
import io
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.errors import InputError, option

_FORMULA_STARTS = ("=", "+", "-", "@", "'")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure of the file system as an error that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Choose another folder, or make "
            "room or give permission there."
        ) from None


def make_folder(path: Path) -> None:
    """Make a folder, unless it is there."""
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with writing(path):
            with partial.open("wb") as file:
                yield file
            partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Replace a UTF-8 text file."""
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    """Replace a JSON file."""
    write_text(path, json.dumps(data, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    """Read one of our JSON files, unless a later release wrote it."""
    try:
        data = json.loads(path.read_bytes())
        newer = data["format"] > newest_format
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Is this the output folder of a run?") from None
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(f"{path} is damaged, or relaxfem did not write it.") from None
    if newer:
        raise InputError(f"{path} has format {data['format']}, which needs a later relaxfem.")
    return data


def _cell(value: float | str) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(value, str):
        return "'" + value if value.startswith(_FORMULA_STARTS) else value
    return value if isinstance(value, int | np.integer) else repr(float(value))


def _row(values: Iterable[float | str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(_cell, values))
    return line.getvalue()


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    """Replace a table."""
    write_text(path, "".join(map(_row, [columns, *zip(*columns.values(), strict=True)])))


def append_csv(path: Path, row: Mapping[str, float]) -> None:
    """Add a row, or nothing if the disk fills up on the way. An older table keeps its own columns."""
    if not path.exists():
        write_csv(path, {name: [value] for name, value in row.items()})
        return
    with writing(path), path.open(encoding="utf-8", newline="") as table:
        line = _row(row[name.removeprefix("'")] for name in next(csv.reader(table))).encode()
    with writing(path), path.open("ab", buffering=0) as file:
        size = file.tell()
        if file.write(line) != len(line):
            file.truncate(size)
            raise OSError("No space left on device")


def keep_rows(path: Path, count: int) -> None:
    """Cut a table after its first `count` rows."""
    with writing(path):
        lines = path.read_bytes().splitlines(keepends=True)
        if len(lines) <= count:
            raise InputError(
                f"{path} has lost rows: it should have {count}. Use {option('overwrite')}."
            )
        os.truncate(path, sum(map(len, lines[: count + 1])))


def read_csv(path: Path) -> dict[str, Floats]:
    """The columns of one of our tables. A last line without its end is not a row."""
    header, *rows = csv.reader(io.StringIO(path.read_text("utf-8").rpartition("\n")[0]))
    values = np.array(rows, float).reshape(len(rows), len(header))
    return {name.removeprefix("'"): column for name, column in zip(header, values.T, strict=True)}


class Folder:
    """An output folder, held by one run. Only the entries `names` are ever replaced."""

    def __init__(
        self, path: Path, names: Sequence[str], may_exist: bool, resumable: bool = False
    ) -> None:
        self.path, self.names, self._resumable = path, names, resumable
        make_folder(path)
        with writing(path):
            if not os.access(path, os.W_OK):
                raise OSError("Permission denied")
            self._lock = os.open(path, os.O_RDONLY)
        try:
            self._claim(may_exist)
        except InputError:
            self.release()
            raise

    def _claim(self, may_exist: bool) -> None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another run is writing to {self.path}. Choose another folder."
            ) from None
        except OSError:
            pass  # Some cluster file systems have no locks.
        if (entries := self.entries()) and not may_exist:
            going_on = f" An unfinished run goes on with {option('resume')}."
            raise InputError(
                f"{self.path} already holds results ({entries[0].name}). Choose another folder, or "
                f"pass {option('overwrite')} to replace them.{going_on if self._resumable else ''}"
            )

    def entries(self) -> list[Path]:
        """The files and folders there that match our `names`."""
        return [entry for pattern in self.names for entry in sorted(self.path.glob(pattern))]

    def clear(self) -> None:
        """Remove our entries in the order of their names, and leave the user's own files."""
        for entry in self.entries():
            with writing(entry):
                if entry.is_dir() and not entry.is_symlink():
                    shutil.rmtree(entry)
                else:
                    entry.unlink(missing_ok=True)

    def release(self) -> None:
        """Let another run have the folder."""
        os.close(self._lock)


def require_room(path: Path, names: Sequence[str], overwrite: bool) -> None:
    """Make a folder for a few files, and refuse one that has them already unless `overwrite`."""
    Folder(path, names, overwrite).release()
