"""Where compiled forms and kernels are kept."""

import contextlib
import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from multiprocessing.util import Finalize
from pathlib import Path
from typing import Any

import numba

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


def _numba_cache(function: Callable, digest: str) -> Any:
    """Numba's cache of a function, with `digest` in its files' names. All of this is private to Numba.

    Numba looks only at a kernel's own file. A stamp inside the cached files would not do: Numba renews
    the index before the code, and a second rank can load the old code in between.
    """
    from numba.core.caching import FunctionCache, IndexDataCacheFile

    try:
        store = FunctionCache(function)
    except RuntimeError:  # Numba's usual places are read-only.
        usual = numba.config.CACHE_DIR
        try:
            numba.config.CACHE_DIR = str(cache_folder() / "numba")
            store = FunctionCache(function)
        finally:
            numba.config.CACHE_DIR = usual
    del store._cache_file  # If Numba renames it, this fails. Setting it would let stale code load.
    name = f"{store._impl.filename_base}.{digest}"
    stamp = store._impl.locator.get_source_stamp()
    store._cache_file = IndexDataCacheFile(store.cache_path, name, stamp)
    return store


_failures: list[str] = []


def _warn_once(error: Exception) -> None:
    """It is printed, because a filter could turn a Python warning into an error."""
    _failures.append(repr(error))
    if len(_failures) == 1:
        print(
            f"warning: the cache of Numba {numba.__version__} cannot be used ({error!r}), so kernels "
            "are compiled at every start. If this persists, install the Numba of requirements.lock.",
            file=sys.stderr,
        )


class _KernelCache:
    """Passes a dispatcher's calls to Numba's cache, and those that fail there to `no_cache`."""

    def __init__(self, function: Callable, no_cache: Any) -> None:
        self._no_cache = no_cache
        self._source = Path(function.__code__.co_filename)
        self._digest = _digest(self._source)
        self._store = _numba_cache(function, self._digest)

    def __getattr__(self, name: str) -> Any:
        if callable(attribute := getattr(self._no_cache, name)):
            return partial(self._call, name)
        return getattr(self._store, name, attribute)

    def _call(self, method: str, /, *arguments: Any, **options: Any) -> Any:
        try:
            if method == "save_overload":
                self._remove_other_versions()
            return getattr(self._store, method)(*arguments, **options)
        except Exception as error:
            _warn_once(error)
            return getattr(self._no_cache, method)(*arguments, **options)

    def _remove_other_versions(self) -> None:
        for path in Path(self._store.cache_path).glob(f"{self._source.stem}.*.nb[ic]"):
            if self._digest not in path.name:
                with contextlib.suppress(OSError):
                    path.unlink()


def kernel(**options: Any) -> Callable[[Callable], Any]:
    """`numba.njit` with a cache, which holds until the kernel's file or one that it imports changes."""

    def compiled(function: Callable) -> Any:
        dispatcher = numba.njit(**options)(function)
        if dispatcher is function:  # NUMBA_DISABLE_JIT is set.
            return function
        try:
            dispatcher._cache = _KernelCache(function, no_cache=dispatcher._cache)
        except Exception as error:  # Whatever has changed in Numba, the kernel works without.
            _warn_once(error)
        return dispatcher

    return compiled
