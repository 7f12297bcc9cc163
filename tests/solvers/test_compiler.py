import pytest
from support import launch, write_case

import relaxfem as rf

pytestmark = pytest.mark.slow

WATCHED = """
import sys
import ffcx.compiler, numba.core.event
from relaxfem.commands import cli
ffcx.compiler.compile_ufl_objects = None
with numba.core.event.install_recorder("numba:compile") as compilations:
    cli.main(sys.argv[1:])
sys.exit(len(compilations.buffer))
"""


def test_the_cache_serves_other_values_and_survives_a_killed_compilation(tmp_path):
    cache = tmp_path / "cache"

    def run(name, *replacements, program=("-m", "relaxfem"), ranks=1):
        case = write_case(tmp_path, *replacements)
        done = launch(
            *program,
            "run",
            case,
            "--out",
            tmp_path / name,
            "--no-report",
            ranks=ranks,
            RELAXFEM_CACHE=str(cache),
        )
        assert done.returncode == 0, done.stderr
        return rf.load(tmp_path / name).history["energy"][-1]

    first = run("first")
    other = (
        "3900.0",
        "3500.0",
        "532.0",
        "400.0",
        "= 5.0",
        "= 4.0",
        "-0.002",
        "-0.003",
        "0.2 }",
        "0.15 }",
    )
    assert run("second", *other, program=("-c", WATCHED)) != first

    # What a kill leaves: a claim with no library, and a claim with half of one.
    for k, ready in enumerate(sorted(cache.glob("*.c.cached"))[:2]):
        (library,) = cache.glob(ready.name.partition(".")[0] + "*.so")
        ready.unlink()
        library.write_bytes(library.read_bytes()[:1000]) if k else library.unlink()
    assert abs(run("third", ranks=2) / first - 1) < 1e-8
