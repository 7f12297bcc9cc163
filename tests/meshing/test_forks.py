"""A parameter study forks workers from a process that has read meshes."""

import pytest
from support import ROOT, launch

# The alarms end a process that hangs.
START = """
import atexit, multiprocessing, os, signal, sys, threading, time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
import relaxfem as rf
from relaxfem.caches import cache_folder

signal.alarm(40)
os.register_at_fork(after_in_child=lambda: signal.alarm(20))
fork = multiprocessing.get_context("fork")
block, folder = map(Path, sys.argv[1:])

def count(cells):
    return len(rf.read_mesh(block, parameters={"cells": cells, "quadrilaterals": 1}).cells)

def leave(status):
    "As sys.exit, but without MPI_Finalize, which in a fork breaks the parent's MPI."
    atexit._run_exitfuncs()
    os._exit(status)
"""
POOLS = """
assert count(1) == 1
with ProcessPoolExecutor(2, fork) as executor:
    assert list(executor.map(count, [2, 3])) == [4, 9]
left_open = fork.Pool(1)
assert left_open.map(count, [4]) == [16]
assert count(5) == 25
idle = fork.Process(target=time.sleep, args=(60,), daemon=True)
idle.start()
"""
DURING_A_READ = """
wait = f"touch {folder}/begun; timeout 20 sh -c 'until [ -e {folder}/go ]; do sleep 0.02; done'"
(folder / "slow.geo").write_text(f'SystemCall "{wait}";\\nInclude "{block}";\\n')
meshes = []
thread = threading.Thread(target=lambda: meshes.append(rf.read_mesh(folder / "slow.geo")))
thread.start()
while not (folder / "begun").exists():
    time.sleep(0.02)
if not os.fork():
    leave(count(2))
status = os.waitstatus_to_exitcode(os.wait()[1])
(folder / "go").touch()
thread.join()
assert (status, len(meshes), count(3)) == (4, 1, 9)
"""
TEMPORARY_CACHE = """
worker = fork.Process(target=cache_folder)
worker.start()
worker.join()
cache = cache_folder()
if not os.fork():
    leave(0)
os.wait()
assert cache.is_dir()
"""


@pytest.mark.parametrize(
    "program", [POOLS, DURING_A_READ, TEMPORARY_CACHE], ids=["pools", "thread", "cache"]
)
def test_forks_and_their_parent_work_and_leave_nothing(program, tmp_path):
    temporary = tmp_path / "temporary"
    temporary.mkdir()
    done = launch(
        *("-c", START + program, ROOT / "meshes" / "block.geo", tmp_path),
        TMPDIR=str(temporary),
        RELAXFEM_CACHE="/proc/none",
    )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    assert list(temporary.iterdir()) == []
