"""A cached kernel is as new as every source that it inlines."""

import ast
import shutil

import pytest
from support import ROOT, launch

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


def test_no_import_is_relative():
    """The search for what a kernel can inline follows only absolute ones."""
    relative = [
        path
        for path in ROOT.glob("relaxfem/**/*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.level
    ]
    assert relative == []
