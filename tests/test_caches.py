"""A cached kernel is as new as every source that it inlines."""

import ast
import shutil

import numba
import pytest
from numba.core import caching, dispatcher
from support import ROOT, launch

from relaxfem import caches

SOURCES = {
    "__init__.py": "",
    "deep/__init__.py": "",
    "deep/constants.py": "FACTOR = 2\n",
    "deep/offsets.py": "OFFSET = 10\n",
    "unrelated.py": "",
    "helpers.py": """import numba
from relaxfem.deep.constants import (  # (a remark)
    FACTOR as TIMES,
)
@numba.njit(inline="always")
def scaled(x):
    return TIMES * x
""",
    "loops.py": """from relaxfem.caches import kernel
from relaxfem.deep import offsets
from relaxfem.helpers import scaled
@kernel()
def loop(x):
    return scaled(x) + offsets.OFFSET
""",
}
PROGRAM = """
from relaxfem.loops import loop
print(loop(1), "cached" if loop.stats.cache_hits else "compiled", end="")
"""


@pytest.mark.parametrize("read_only", [False, True])
def test_a_kernel_follows_what_it_inlines_and_nothing_else(read_only, tmp_path):
    package = tmp_path / "relaxfem"
    (package / "deep").mkdir(parents=True)
    shutil.copy(ROOT / "relaxfem" / "caches.py", package)
    for name, text in SOURCES.items():
        (package / name).write_text(text)
    if read_only:  # Root can write anywhere, but not into a file as if it were a folder.
        (package / "__pycache__").touch()

    def after(name, text):
        (package / name).write_text(text)
        done = launch(
            *("-BP", "-c", PROGRAM),
            PYTHONPATH=str(tmp_path),
            NUMBA_CACHE_DIR="",
            XDG_CACHE_HOME="/proc/none",
            RELAXFEM_CACHE=str(tmp_path / "cache"),
        )
        return done.stdout or done.stderr

    assert after("unrelated.py", "") == "12 compiled"
    assert after("unrelated.py", "CHANGED = True\n") == "12 cached"
    if read_only:
        assert after("deep/offsets.py", "OFFSET = 20\n") == "22 compiled"
    else:
        assert after("deep/constants.py", "FACTOR = 3\n") == "13 compiled"
        assert after("loops.py", "\n" + SOURCES["loops.py"]) == "13 compiled"
    kept = (tmp_path / "cache" if read_only else package).rglob("*.nb?")
    assert sorted(path.suffix for path in kept) == [".nbc", ".nbi"]


def _renamed_index(self, function, made=caching.FunctionCache.__init__):
    made(self, function)
    self._index = vars(self).pop("_cache_file")


GONE = object()
CHANGES = {
    "no class": (caching, "IndexDataCacheFile", GONE),
    "no attribute": (caching.CacheImpl, "filename_base", GONE),
    "renamed index": (caching.FunctionCache, "__init__", _renamed_index),
    "other constructor": (caching.IndexDataCacheFile, "__init__", lambda self, path: None),
    "other load": (caching.IndexDataCacheFile, "load", lambda self, key, more: None),
    "other save": (caching.Cache, "save_overload", lambda self, signature, data, more: None),
    "renamed slot": (dispatcher.Dispatcher, "_cache", None),
}


@pytest.mark.parametrize("change", CHANGES)
def test_kernels_work_when_numba_changes_its_cache(change, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(caches, "_failures", [])
    owner, name, replacement = CHANGES[change]
    with monkeypatch.context() as patch:
        if change == "renamed slot":
            patch.setattr(owner, name, property(fset=_set_slot), raising=False)
        elif replacement is GONE:
            patch.delattr(owner, name)
        else:
            patch.setattr(owner, name, replacement)
        double, triple = caches.kernel()(lambda x: 2 * x), caches.kernel()(lambda x: 3 * x)
        if change == "renamed slot":
            patch.undo()
        assert (double(2), triple(2)) == (4, 6)
    assert capsys.readouterr().err.count("kernels are compiled at every start") == 1
    assert change == "other load" or not list(tmp_path.rglob("*.nb?"))


def _set_slot(self, store):
    """A dispatcher keeps its cache, but does not show it under the name that we know."""
    vars(self)["_cache"] = store


def test_no_import_is_relative():
    """The search for what a kernel can inline follows only absolute ones."""
    relative = [
        path
        for path in ROOT.glob("relaxfem/**/*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.level
    ]
    assert relative == []
