"""The packaged case files. Each opens with a sentence on what it is, and names only files beside it."""

import re
from pathlib import Path

from mpi4py import MPI

from relaxfem import parallel
from relaxfem.errors import InputError, choice, option
from relaxfem.results import storage

CASE = "case.toml"


def listing() -> dict[str, str]:
    """The first sentence of each example, by name. The plate comes first."""
    files = sorted(
        Path(__file__).parent.glob("*.toml"), key=lambda p: (p.stem != "plate_hole", p.stem)
    )
    return {path.stem: re.split(r"\.\s", path.read_text("utf-8"))[0][2:] + "." for path in files}


def _files(name: str) -> dict[str, bytes]:
    """The case file and all that it names, as they are to lie in one folder."""
    path = Path(__file__).with_name(f"{name}.toml")
    named = re.findall(r'file = "([^"]+)"', path.read_text("utf-8"))
    return {CASE: path.read_bytes()} | {file: path.with_name(file).read_bytes() for file in named}


def example(
    name: str,
    folder: str | Path | None = None,
    *,
    overwrite: bool = False,
    comm: parallel.Comm = MPI.COMM_WORLD,
) -> Path:
    """Copy an example into `folder`, by default one of its name. Return the path of its case.toml."""
    name = choice("example", name, listing())
    target = Path(name if folder is None else folder)

    def copy() -> None:
        files = {target / file: content for file, content in _files(name).items()}
        with storage.writing(target):
            changed = [
                path
                for path, content in files.items()
                if path.exists() and path.read_bytes() != content
            ]
            if changed and not overwrite:
                raise InputError(
                    f"{changed[0]} exists, and differs from the example. Choose another folder, or pass "
                    f"{option('overwrite')} to replace it."
                )
            target.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            with storage.replacing(path) as file:
                file.write(content)

    parallel.on_root(comm, copy)
    return target / CASE
