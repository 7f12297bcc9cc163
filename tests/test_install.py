import tomllib

import pytest
from support import ROOT, launch

# Root can write anywhere, so the script makes every place that Numba would try refuse.
READ_ONLY = """
import sys, tempfile
real = tempfile.TemporaryFile
def refusing(*args, dir=None, **options):
    if dir and not str(dir).startswith(tempfile.gettempdir() + "/relaxfem-"):
        raise PermissionError(dir)
    return real(*args, dir=dir, **options)
tempfile.TemporaryFile = refusing
from relaxfem.commands import cli
cli.main(["--version"])
"""


def test_a_read_only_install_with_a_read_only_home_starts():
    done = launch(
        "-c", READ_ONLY, HOME="/proc/none", XDG_CACHE_HOME="/proc/none", RELAXFEM_CACHE=""
    )
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("name", "needed"), [("numpy", "2.2"), ("pyvista", "0.47"), ("numba", "0.61.2")]
)
def test_the_floors_are_those_that_the_code_needs(name, needed):
    """np.matvec, `extract_surface(algorithm=)`, and a Numba for that NumPy. See benchmarks/floors.sh."""
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (floor,) = (entry.partition(">=")[2] for entry in listed if entry.startswith(f"{name}>="))
    assert tuple(map(int, floor.split("."))) >= tuple(map(int, needed.split(".")))


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(path.parent.relative_to(ROOT).parts)
        for path in ROOT.glob("relaxfem/**/__init__.py")
    }
    assert found <= set(listed)
