from dataclasses import replace

import numpy as np
import pytest
from support import CELL_TYPES, REFERENCE, ROOT, block, volume

import relaxfem as rf
from relaxfem.meshing import search, topology, validity
from relaxfem.meshing.formats.geo import Script
from relaxfem.meshing.remesh import Geometry, refine
from relaxfem.model.selection import find_at
from relaxfem.studies import plate


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_refinement_keeps_the_volume_and_the_groups(cell_type):
    mesh = block(cell_type, 2, warp=0.2)
    places = [dict.fromkeys("xyz"[:count], 0.0) for count in range(1, mesh.dim + 1)]
    fine = refine(replace(mesh, groups=tuple(find_at(mesh, place) for place in places)))
    validity.untangled(fine)
    assert (len(fine.points), volume(fine)) == (5**mesh.dim, pytest.approx(1))
    for group, place in zip(fine.groups, places, strict=True):
        found, expected = (
            np.sort(topology.group_nodes(fine, g), axis=1).tolist()
            for g in (group, find_at(fine, place))
        )
        assert sorted(found) == sorted(expected)


@pytest.mark.parametrize("script", [None, plate.SCRIPT])
@pytest.mark.parametrize("adaptive", [False, True])
def test_the_hole_stays_round(script, adaptive):
    mesh = rf.read_mesh(plate.SCRIPT, parameters={"size": 0.1})
    geometry = Geometry(mesh, script and Script(script, {"size": 0.1}))
    fine = (
        geometry.remeshed(mesh, 0.01 + 0.05 * mesh.points[:, 0])
        if adaptive
        else geometry.refined(2)
    )
    (hole,) = (group for group in fine.groups if group.name == "hole")
    radii = np.linalg.norm(fine.points[topology.group_nodes(fine, hole)] - 0.5, axis=-1)
    # A chord of the first mesh would be 1e-3 off.
    assert np.abs(radii - 0.2).max() < (1e-8 if script else 1e-5)
    assert volume(fine) == pytest.approx(1 - np.pi * 0.04, rel=1e-5)
    assert len(fine.cells) > 4 * len(mesh.cells)


@pytest.mark.parametrize(
    ("path", "size"), [(ROOT / "meshes" / "footing.geo", 0.4), (REFERENCE / "block.msh", 0.08)]
)
def test_a_traced_outline_keeps_every_group(path, size):
    mesh = rf.read_mesh(path)
    new = Geometry(mesh, None).remeshed(mesh, np.full(len(mesh.points), size))
    assert len(new.groups) == len(mesh.groups)
    for old in mesh.groups:
        (group,) = (group for group in new.groups if group.name == old.name)
        before, after = (
            mesh.points[topology.group_nodes(mesh, old)],
            new.points[topology.group_nodes(new, group)],
        )
        assert np.ptp(after, axis=(0, 1)) == pytest.approx(np.ptp(before, axis=(0, 1)), abs=1e-9)
        if old.dim == 2:
            assert volume(new, group) == pytest.approx(volume(mesh, old), rel=1e-4)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_search_inverts_the_map(cell_type):
    mesh = block(cell_type, 3, warp=0.25)
    targets = np.random.default_rng(0).uniform(-0.1, 1.1, (300, mesh.dim))
    found = search.locate(mesh, targets)
    assert (found.inside == (np.abs(targets - 0.5) < 0.5).all(axis=1)).all()
    assert search.position(mesh, found.cells, found.points)[found.inside] == pytest.approx(
        targets[found.inside]
    )
