"""Griffiths and Lane's first slope beside xslope: python benchmarks/peer_xslope.py [PYTHON]

PYTHON is an interpreter that has xslope[fem], by default this one. Each program gets one core.
"""

import contextlib
import importlib.util
import io
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CASE = """format = 1
[mesh]
file = "slope.msh"
[[material]]
model = "mohr_coulomb"
young_modulus = 1e5
poisson_ratio = 0.3
cohesion = 10
friction_angle = 20
unit_weight = 20
[[boundary]]
name = "base"
where = { y = 0 }
displacement = { x = 0, y = 0 }
[[boundary]]
name = "side"
where = { x = 0 }
displacement = { x = 0 }
"""


def theirs() -> dict:
    """With its default solver settings: a bracket from 1 to 2, narrowed to 0.01."""
    import xslope
    from xslope import fem, fileio, mesh

    soil = {
        "name": "soil",
        "option": "mc",
        "c": 10.0,
        "phi": 20.0,
        "gamma": 20.0,
        "u": "none",
        "E": 1e5,
        "nu": 0.3,
    }
    top = {"mat_id": 0, "coords": [(0, 10), (12, 10), (32, 0)]}
    given = {
        "unit_system": "si",
        "gamma_water": 9.81,
        "materials": [soil],
        "profile_lines": [top],
        "max_depth": 0.0,
    }
    given |= {"tcrack_depth": 0.0, "tcrack_water": 0.0, "k_seismic": 0.0}
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        fileio.save_slope_data_to_xlsx(
            given, book := f"{folder}/slope.xlsx", fileio.default_template_path()
        )
        slope = fileio.load_slope_data(book)
        cells = mesh.build_mesh_from_polygons(mesh.get_material_polygons(slope), 0.72, "tri6")
        data, start = fem.build_fem_data(slope, cells), time.perf_counter()
        factor = fem.solve_ssrm(data)["FS"]
    return {
        "seconds": time.perf_counter() - start,
        "factor": factor,
        "version": xslope.__version__,
        "kernel": importlib.util.find_spec("xslope._fem_kernel") is not None,
        "points": cells["nodes"].tolist(),
        "cells": cells["elements"][:, :3].tolist(),
    }


def ours(peer: dict, folder: Path) -> bool:
    """On xslope's mesh."""
    import meshio
    from launching import launch

    import relaxfem as rf

    meshio.Mesh(peer["points"], [("triangle", peer["cells"])]).write(folder / "slope.msh", "gmsh22")
    (path := folder / "slope.toml").write_text(CASE)
    for _ in range(2):  # The first call loads the libraries, as xslope's were loaded.
        start = time.perf_counter()
        one = rf.safety(
            rf.read_case(path), folder, max_cells=1, overwrite=True, report=False, progress=False
        )
        both = time.perf_counter() - start
    start = time.perf_counter()
    said = launch("-m", "relaxfem", "safety", path, "--out", folder, "--overwrite").stdout
    whole, seconds = time.perf_counter() - start, peer["seconds"]
    print(
        f"xslope {peer['version']}, compiled kernel {peer['kernel']}, {len(peer['cells'])} cells:"
    )
    print(f"  F = {peer['factor']:.3f} in {seconds:.1f} s")
    print(
        f"Both bounds, {one.lower} to {one.upper}: {both:.2f} s, {seconds / both:.0f} times as fast (100)"
    )
    print(f"The whole command: {whole:.1f} s, {seconds / whole:.1f} times as fast (15)\n{said}")
    return seconds >= 100 * both and seconds >= 15 * whole


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    if sys.argv[1:] == ["theirs"]:
        print(json.dumps(theirs()))
    else:
        output = subprocess.check_output([*(sys.argv[1:] or [sys.executable]), __file__, "theirs"])
        with tempfile.TemporaryDirectory() as name:
            sys.exit(0 if ours(json.loads(output.splitlines()[-1]), Path(name)) else 1)
