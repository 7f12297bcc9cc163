"""Seeded properties of all readers: the same ground gives the same answer, and damage no traceback."""

import mesh_formats
import numpy as np
import pytest
from mesh_formats import FORMATS, SHAPES
from support import ELASTIC, solve, volume, walls

import relaxfem as rf
from relaxfem.meshing import validity
from relaxfem.model.selection import find_group

CASES = [
    (name, shape, order)
    for name in FORMATS
    for shape in SHAPES
    for order in (1, 2)
    if mesh_formats.writable(name, shape, order)
]


@pytest.mark.parametrize(("name", "shape", "order"), CASES)
def test_the_same_volume_groups_and_reaction(name, shape, order, tmp_path):
    seed = CASES.index((name, shape, order))
    groups = mesh_formats.write(tmp_path / name, shape, order, np.random.default_rng(seed))
    mesh = rf.read_mesh(tmp_path / name)
    assert (mesh.order, mesh.warnings, validity.find_seams(mesh)) == (order, (), (None, None, None))
    layers = [volume(mesh, find_group(mesh, groups[g], cells=True)) for g in ("lower", "upper")]
    assert [volume(mesh), *layers] == pytest.approx([1, 0.4, 0.6])
    if seed % 3:
        return  # The solver takes most of the time, and sees the same cells from every format.
    up, down = "xyz"[mesh.dim - 1], -np.eye(mesh.dim)[-1]
    case = rf.Case(
        mesh=mesh,
        regions=[
            rf.Region(ELASTIC, groups["lower"], body_force=2 * down),
            rf.Region(ELASTIC, groups["upper"], body_force=down),
        ],
        boundaries=[
            *walls(mesh.dim),
            rf.Boundary("base", groups["base"], displacement={up: 0}),
            rf.Boundary("load", groups["top"], pressure=3.0),
        ],
        probes=[rf.Probe("top", np.ones(mesh.dim))],
    )
    history = solve(case, tmp_path / "out").history
    assert history[f"base.reaction_{up}"] == pytest.approx(4.4)
    modulus = ELASTIC.bulk_modulus + 4 * ELASTIC.shear_modulus / 3
    assert history[f"top.u_{up}"] == pytest.approx(-(3.3 * 0.6 + 4.0 * 0.4) / modulus)


@pytest.mark.parametrize("name", FORMATS)
def test_a_damaged_file_is_answered_or_refused(name, tmp_path):
    rng = np.random.default_rng(FORMATS.index(name))
    mesh_formats.write(tmp_path / name, "both", 2, rng)
    assert mesh_formats.outcomes(tmp_path / name, 12, rng)["refused"] > 0
