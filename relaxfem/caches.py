"""Where compiled forms and kernels are kept."""

import contextlib
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from multiprocessing.util import Finalize
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

# A statement's module after `from`, and its names. Parsing whole files would slow every start.
_IMPORT = re.compile(r"(?m)^[ \t]*(?:from ([\w.]+) )?import (\((?:#.*|[^)#])*\)|.*)")


@cache
def _temporary_folder() -> Path:
    """Only the process that made it removes it. With `atexit`, a fork would, and a worker would not."""
    folder = tempfile.mkdtemp(prefix="relaxfem-")
    # A negative priority waits until this process's workers have ended.
    Finalize(None, shutil.rmtree, (folder,), {"ignore_errors": True}, exitpriority=-1)
    return Path(folder)


def cache_folder() -> Path:
    """RELAXFEM_CACHE, else the user's cache folder, else a temporary one if that is read-only."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    folder = Path(os.environ.get("RELAXFEM_CACHE") or Path(home, "relaxfem"))
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else _temporary_folder()


@cache
def _source_of(module: str) -> Path | None:
    """The file of a module, if it is one of relaxfem's."""
    top, *rest = module.split(".")
    if top != __package__:
        return None
    base = Path(__file__).parent.joinpath(*rest)
    return next(filter(Path.is_file, (base / "__init__.py", base.with_suffix(".py"))), None)


@cache
def _read(path: Path) -> tuple[bytes, set[Path]]:
    """A source and the files that it imports from, as they were when this process first needed them."""
    source = path.read_bytes()
    imported = set()
    for origin, listed in _IMPORT.findall(source.decode()):
        for name in re.findall(r"([\w.*]+)(?:\s+as\s+\w+)?", re.sub("#.*", "", listed)):
            module = f"{origin}.{name}" if origin else name
            if file := _source_of(module) or _source_of(origin):  # A module, or a name in one.
                imported.add(file)
    return source, imported


@cache
def _digest(path: Path) -> str:
    """A hash of all that a file's kernels can inline: itself, its imports, and theirs."""
    files = [path]
    digest = hashlib.sha256()
    for file in files:
        source, imported = _read(file)
        digest.update(hashlib.sha256(source).digest())
        files += sorted(imported - set(files))
    return digest.hexdigest()[:16]


class _KernelCache(FunctionCache):
    """Numba looks only at a kernel's own file. Here the cached files' names hold `_digest`.

    A stamp inside them would not do: Numba renews the index before the code, and a second rank can
    load the old code in between.
    """

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        self._source = Path(function.__code__.co_filename)
        self._digest = _digest(self._source)
        name = f"{self._impl.filename_base}.{self._digest}"
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = IndexDataCacheFile(self.cache_path, name, stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a compiled kernel, and remove all that other versions of its file have left."""
        for path in Path(self.cache_path).glob(f"{self._source.stem}.*.nb[ic]"):
            if self._digest not in path.name:
                with contextlib.suppress(OSError):
                    path.unlink()
        super().save_overload(signature, compiled)


def _kernel_cache(function: Callable) -> Any:
    """In Numba's usual places, or in ours if those are read-only."""
    with contextlib.suppress(RuntimeError):  # Numba found no place.
        return _KernelCache(function)
    theirs = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(cache_folder() / "numba")
        return _KernelCache(function)
    except (RuntimeError, OSError):
        return NullCache()
    finally:
        numba.config.CACHE_DIR = theirs


def kernel(**options: Any) -> Callable[[Callable], Any]:
    """`numba.njit` with a cache, which holds until the kernel's file or one that it imports changes."""

    def compiled(function: Callable) -> Any:
        dispatcher = numba.njit(**options)(function)
        dispatcher._cache = _kernel_cache(function)
        return dispatcher

    return compiled
