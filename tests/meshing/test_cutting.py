"""Collapsed and mixed cells become simplices that match."""

import itertools

import numpy as np
import pytest
from support import volume, weighed

import relaxfem as rf
from relaxfem.meshing import topology, validity
from relaxfem.meshing.cleaning import clean
from relaxfem.meshing.raw import Label, RawBlock, RawMesh

CORNERS = np.array(
    [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
)
CUTS = {
    "whole": [("hexahedron", "01234567")],
    "prisms": [("prism", "012456"), ("prism", "023467")],
    "collapsed prisms": [("hexahedron", "01224566"), ("hexahedron", "00234467")],
    "pyramids": [("pyramid", "01236"), ("hexahedron", "01546666"), ("pyramid", "03746")],
    "tetrahedra": [
        ("tetrahedron", corners) for corners in ("0126", "0236", "0376", "0746", "0456", "0516")
    ],
}


def cube(rng, cuts, warp):
    """3³ cubes, each cut in one of the ways, on shuffled and moved nodes."""
    numbers = rng.permutation(64).reshape(4, 4, 4)
    points = np.empty((64, 3))
    points[numbers.ravel()] = np.indices((4, 4, 4)).reshape(3, -1).T / 3
    points += rng.uniform(-warp, warp, points.shape) / 3 * ((points > 0) & (points < 1))
    blocks, floor = [], []
    for origin in itertools.product(range(3), repeat=3):
        nodes = numbers[*(origin + CORNERS).T]
        for shape, corners in CUTS[rng.choice(cuts)]:
            blocks.append(RawBlock(shape, nodes[None, list(map(int, corners))]))
        floor += [RawBlock("quadrilateral", nodes[None, :4])] if origin[2] == 0 else []
    return RawMesh(points, blocks, [Label(1, "base", floor)])


@pytest.mark.parametrize("seed", range(8))
def test_mixed_solid_cells_match_across_every_face(seed, tmp_path):
    cuts = list(CUTS) if seed % 2 else ["whole", list(CUTS)[1 + seed // 2]]
    mesh = clean(cube(np.random.default_rng(seed), cuts, warp=0.12))
    facets = topology.facets(mesh)
    assert (mesh.cell_type, (facets.uses == 1).sum(), volume(mesh)) == (
        "tetrahedron",
        108,
        pytest.approx(1),
    )
    assert validity.find_seams(mesh) == (None, None, None)
    weighed(mesh, tmp_path, "base")


def test_a_collapsed_quadrilateral_keeps_its_curved_edge():
    points = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0], [0.6, 0.6], [0, 0.5]])
    triangle = clean(RawMesh(points, [RawBlock("triangle", np.arange(6)[None])]))
    for turn in range(4):
        nodes = np.roll([[0, 1, 2, 2], [3, 4, 2, 5]], turn, axis=1).reshape(1, 8)
        mesh = clean(RawMesh(points, [RawBlock("quadrilateral", nodes)]))
        assert (len(mesh.cells), volume(mesh)) == (1, pytest.approx(volume(triangle)))


def test_curved_prisms_stay_curved(tmp_path):
    (tmp_path / "a.geo").write_text(
        'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.5;\n'
        "Extrude {0, 0, 2} { Surface{1}; Layers{2}; Recombine; }\n"
    )
    assert volume(rf.read_mesh(tmp_path / "a.geo")) == pytest.approx(2 * np.pi, rel=3e-4)


def test_a_cell_that_is_collapsed_flat_is_refused():
    flat = RawBlock("hexahedron", np.array([[0, 1, 2, 3, 0, 1, 2, 3]]))
    with pytest.raises(rf.InputError, match="flat"):
        clean(RawMesh(CORNERS.astype(float), [flat]))
