"""Each trait of other people's files, on a small mesh. A block under its own weight shows a misread."""

import gmsh
import meshio
import numpy as np
import pytest
import pyvista
from dolfinx import io
from dolfinx import mesh as dolfinx_mesh
from mpi4py import MPI
from support import ELASTIC, ROOT, commands, solve
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

import relaxfem as rf
from relaxfem.meshing import topology
from relaxfem.meshing.formats.gmsh_model import session
from relaxfem.meshing.formats.meshio_formats import load_h5py

SQUARE = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
5
1 1 "Sohle Süd"
1 2 "all edges"
2 1 "left"
2 2 "right"
2 3 "whole"
$EndPhysicalNames
$Nodes
7
48 0 0 0
50 0.5 0 0
51 1 0 0
60 1 1 0
61 0.5 1 0
62 0 1 0
99 5 5 0
$EndNodes
$Elements
10
1 1 2 1 1 48 50
2 1 2 1 1 50 51
3 1 2 2 1 48 50
4 15 2 0 9 99
5 3 2 1 1 48 62 61 50
6 2 2 2 1 50 51 60
7 2 2 2 1 50 61 60
8 3 2 3 1 48 62 61 50
9 2 2 3 1 50 51 60
10 2 2 3 1 50 61 60
$EndElements
"""
DECK = """*Heading
** a comment
*Part, name=Block
*Node
 10, 0., 0.
 11, 0.5, 0.
 12, 1., 0.
 20, 0., 1.
 21, 0.5, 1.
 22, 1., 1.
*Element, type=CPE4R
1, 10, 11, 21, 20
*Element, type=CPE3, elset=Right
2, 11, 12, 22
3, 11, 22,
   21
*Elset, elset=Left
1,
*Elset, elset=Whole
left, right
*Elset, elset=_S1, internal, generate
1, 2, 1
*Nset, nset=Base, generate
10, 12, 1
*Nset, nset=Corner
22
*Surface, type=ELEMENT, name=Floor
_S1, S1
*End Part
"""


def weighed(mesh, folder, base=None, regions=(None,)):
    """Solve a unit block between walls under its weight, and check it against the closed form."""
    up = "xyz"[mesh.dim - 1]
    walls = [
        rf.Boundary(f"{a}{x}", {a: x}, displacement={a: 0})
        for a in "xyz"[: mesh.dim - 1]
        for x in (0, 1)
    ]
    case = rf.Case(
        mesh=mesh,
        regions=[rf.Region(ELASTIC, where, body_force=-np.eye(mesh.dim)[-1]) for where in regions],
        boundaries=[*walls, rf.Boundary("base", base or {up: 0}, displacement={up: 0})],
        probes=[rf.Probe("top", np.ones(mesh.dim))],
    )
    history = solve(case, folder / "out").history
    assert history[f"base.reaction_{up}"] == pytest.approx(1, rel=1e-8)
    assert history[f"top.u_{up}"] == pytest.approx(
        -0.5 / (ELASTIC.bulk_modulus + 4 * ELASTIC.shear_modulus / 3)
    )


def sizes(mesh):
    return {(group.dim, group.name or group.number): len(group.members) for group in mesh.groups}


def save_block(path, dim, recombine, order=1, **options):
    with session():
        gmsh.parser.setNumber("solid", [dim - 2])
        gmsh.parser.setNumber("quadrilaterals", [recombine])
        gmsh.parser.setNumber("cells", [2])
        gmsh.merge(str(ROOT / "meshes" / "block.geo"))
        if options.pop("groups", True):
            floor = gmsh.model.getEntitiesInBoundingBox(
                -1, -1, -1, 2, 2 if dim == 3 else 0.1, 0.1, dim - 1
            )
            gmsh.model.addPhysicalGroup(dim - 1, [tag for _, tag in floor], 1, "base")
            gmsh.model.addPhysicalGroup(
                dim, [tag for _, tag in gmsh.model.getEntities(dim)], 1, "soil"
            )
        for name, value in (options | {"ElementOrder": order}).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(dim)
        gmsh.write(str(path))
    return path


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
@pytest.mark.parametrize(("dim", "recombine"), [(2, 0), (2, 1), (3, 0), (3, 1)])
@pytest.mark.parametrize(("order", "incomplete"), [(1, 0), (2, 0), (2, 1)])
def test_msh_of_every_kind(version, binary, dim, recombine, order, incomplete, tmp_path):
    options = {"MshFileVersion": version, "Binary": binary, "SecondOrderIncomplete": incomplete}
    mesh = rf.read_mesh(save_block(tmp_path / "a.msh", dim, recombine, order, **options))
    assert mesh.order == order
    weighed(mesh, tmp_path, "base", ["soil"])


@pytest.mark.parametrize(
    "options", [{"groups": False}, {"SaveAll": 1}, {"SaveAll": 1, "MshFileVersion": 2.2}]
)
def test_no_groups_and_save_all(options, tmp_path):
    weighed(rf.read_mesh(save_block(tmp_path / "a.msh", 2, 0, **options)), tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_gaps_unused_nodes_overlapping_groups_clockwise_and_mixed_cells(encoding, tmp_path):
    (tmp_path / "a.msh").write_bytes(SQUARE.replace("\n", "\r\n").encode(encoding))
    mesh = rf.read_mesh(tmp_path / "a.msh")
    assert (len(mesh.points), len(mesh.cells)) == (6, 4)
    assert sizes(mesh) == {
        (1, "Sohle Süd"): 2,
        (1, "all edges"): 1,
        (2, "left"): 2,
        (2, "right"): 2,
        (2, "whole"): 4,
    }
    weighed(mesh, tmp_path, "sohle süd", [1, "RIGHT"])


def test_abaqus_sets_and_surfaces(tmp_path):
    (tmp_path / "a.inp").write_text(DECK)
    mesh = rf.read_mesh(tmp_path / "a.inp")
    assert sizes(mesh) == {
        (2, "Right"): 2,
        (2, "Left"): 2,
        (2, "Whole"): 4,
        (1, "Floor"): 2,
        (1, "Base"): 2,
        (0, "Corner"): 1,
    }
    assert mesh.points[topology.group_nodes(mesh, mesh.groups[0]), 0].min() == 0.5
    weighed(mesh, tmp_path, "Floor", ["Left", "Right"])


@pytest.mark.parametrize(("dim", "recombine"), [(2, 1), (3, 0), (3, 1)])
def test_abaqus_from_gmsh(dim, recombine, tmp_path):
    path = save_block(
        tmp_path / "a.inp", dim, recombine, 2, SecondOrderIncomplete=1, SaveGroupsOfNodes=1
    )
    weighed(rf.read_mesh(path), tmp_path, "base", ["soil"])


def test_vtu_where_zero_is_a_material(tmp_path):
    block = meshio.gmsh.read(save_block(tmp_path / "a.msh", 2, 0, groups=False))
    cells = block.get_cells_type("triangle")
    data = {"MaterialIDs": [np.arange(8) // 6], "other": [np.arange(8)]}
    meshio.write(
        tmp_path / "a.vtu",
        meshio.Mesh(block.points[:, [0, 2, 1]], [("triangle", cells)], cell_data=data),
    )
    mesh = rf.read_mesh(tmp_path / "a.vtu")
    assert sizes(mesh) == {(2, 0): 6, (2, 1): 2}
    assert "x and z" in mesh.notes[0]
    weighed(mesh, tmp_path, regions=[0, 1])


@pytest.mark.parametrize(("dim", "recombine"), [(2, 0), (2, 1), (3, 0), (3, 1)])
@pytest.mark.parametrize(("compressed", "encoded"), [(0, 0), (0, 1), (1, 1)])
def test_vtu_with_appended_data_and_boundary_cells(dim, recombine, compressed, encoded, tmp_path):
    block = meshio.gmsh.read(save_block(tmp_path / "a.msh", dim, recombine, 2, MshFileVersion=2.2))
    writer = vtkXMLUnstructuredGridWriter(
        file_name=str(tmp_path / "a.vtu"), encode_appended_data=encoded
    )
    writer.SetCompressorType(compressed)
    writer.SetInputData(pyvista.from_meshio(block))
    writer.Write()
    weighed(rf.read_mesh(tmp_path / "a.vtu"), tmp_path, 1, [1])
    whole = (tmp_path / "a.vtu").read_bytes()
    (tmp_path / "a.vtu").write_bytes(whole[:-150] + whole[-30:])
    with pytest.raises(rf.InputError, match="damaged"):
        rf.read_mesh(tmp_path / "a.vtu")


def test_xdmf_with_a_facet_file_of_its_own_numbering(tmp_path):
    load_h5py()
    block = meshio.gmsh.read(save_block(tmp_path / "a.msh", 2, 0))
    meshio.write(
        tmp_path / "a.xdmf",
        meshio.Mesh(block.points, [("triangle", block.get_cells_type("triangle"))]),
    )
    lines = len(block.points) - 1 - block.get_cells_type("line")
    meshio.write(
        tmp_path / "b.xdmf",
        meshio.Mesh(block.points[::-1], [("line", lines)], cell_data={"tags": [[7, 7]]}),
    )
    weighed(rf.read_mesh(tmp_path / "a.xdmf", facet_file=tmp_path / "b.xdmf"), tmp_path, 7)


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_xdmf_as_dolfinx_writes_it(cell_type, tmp_path):
    kind = dolfinx_mesh.CellType[cell_type]
    plane = cell_type in ("triangle", "quadrilateral")
    mesh = (
        dolfinx_mesh.create_unit_square(MPI.COMM_SELF, 2, 2, kind)
        if plane
        else dolfinx_mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2, kind)
    )
    dim = mesh.topology.dim
    floor = dolfinx_mesh.locate_entities_boundary(mesh, dim - 1, lambda x: x[dim - 1] == 0)
    with io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(
            dolfinx_mesh.meshtags(mesh, dim - 1, floor, np.full_like(floor, 5)), mesh.geometry
        )
    weighed(rf.read_mesh(tmp_path / "a.xdmf"), tmp_path, 5)


@pytest.mark.parametrize(
    "kind", ["text2.msh", "binary2.msh", "text4.msh", "binary4.msh", "a.vtu", "a.xdmf"]
)
def test_a_cut_off_file_is_refused(kind, tmp_path):
    path = tmp_path / kind
    if kind.endswith(".msh"):
        save_block(path, 2, 0, MshFileVersion=2.2 if "2" in kind else 4.1, Binary="binary" in kind)
    else:
        load_h5py()
        block = meshio.gmsh.read(save_block(tmp_path / "b.msh", 2, 0))
        meshio.write(path, meshio.Mesh(block.points, [block.cells[-1]]))
    whole = path.read_bytes()
    for length in np.linspace(0, len(whole) - 4, 25).astype(int):
        path.write_bytes(whole[:length])
        with pytest.raises(rf.InputError, match=kind):
            rf.read_mesh(path)


def test_a_mesh_file_never_runs_as_a_script(tmp_path):
    script = f'Printf("ran") > "{tmp_path / "ran"}";\n'
    (tmp_path / "b.msh").write_text(script)
    with pytest.raises(rf.InputError, match="not a gmsh mesh"):
        rf.read_mesh(tmp_path / "b.msh")
    (tmp_path / "a.msh.opt").write_text(script)
    rf.read_mesh(save_block(tmp_path / "a.msh", 2, 0))
    assert not (tmp_path / "ran").exists()


def test_fewer_cells_than_ranks(tmp_path):
    (tmp_path / "case.toml").write_text(f"""
        mesh.file = "{ROOT / "meshes" / "block.geo"}"
        mesh.parameters = {{ cells = 1, quadrilaterals = 1 }}
        boundary = [{{ name = "base", where.y = 0, displacement = {{ x = 0, y = 0 }} }}]
        probe = [{{ name = "top", at = [1, 1] }}]
        [[material]]
        model = "relaxed"
        bulk_modulus = 3900
        shear_modulus = 2800
        hardening_modulus = 532
        body_force = [0, -8]
        yield = {{ kind = "r0", tensile_strength = 5, cap_pressure = 271 }}
    """)
    run = ["run", tmp_path / "case.toml", "--out", tmp_path / "out", "--quiet", "--resume"]
    assert commands([run, run], 3) == [[[0, ""]] * 3] * 2
    result = rf.load(tmp_path / "out")
    assert result.history["base.reaction_y"] == pytest.approx(8, rel=1e-8)
    assert result.history["failed_fraction"] > 0
    assert result.mesh().n_cells == 1
