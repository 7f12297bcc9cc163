"""Each trait of other people's files, on a small mesh. A block under its own weight shows a misread."""

import re

import gmsh
import meshio
import numpy as np
import pytest
import pyvista
from dolfinx import io
from dolfinx import mesh as dolfinx_mesh
from mesh_formats import session
from mpi4py import MPI
from support import ROOT, commands, weighed
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

import relaxfem as rf
from relaxfem.meshing import topology
from relaxfem.meshing.formats.xdmf import load_h5py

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


@pytest.mark.slow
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


def test_sections_before_the_format_and_comments_anywhere(tmp_path):
    names = SQUARE[SQUARE.index("$PhysicalNames") : SQUARE.index("$Nodes")]
    note = "$Comments\n$Nodes are in m\n$EndComments\n"
    text = f"\n$Project\nDyke\n$EndProject\n{names}" + SQUARE.replace(names, note) + note
    (tmp_path / "a.msh").write_text(text, "utf-8")
    weighed(rf.read_mesh(tmp_path / "a.msh"), tmp_path, "Sohle Süd", ["whole"])


def test_an_unknown_format_says_how_to_convert_it(tmp_path):
    (tmp_path / "a.bdf").write_text("GRID")
    with pytest.raises(rf.InputError, match=r"gmsh a.bdf -save -o mesh.msh"):
        rf.read_mesh(tmp_path / "a.bdf")


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_text_arrays_name_groups_or_do_no_harm(suffix, tmp_path):
    grid = pyvista.ImageData(dimensions=(3, 3, 1), spacing=(0.5, 0.5, 1))
    grid = grid.cast_to_unstructured_grid() if suffix == ".vtu" else grid
    grid.cell_data["layer"] = ["clay", "clay", "soft sand", "soft sand"]
    grid.cell_data["MaterialIDs"] = [4, 4, 4, 5]
    grid.point_data["label"], grid.field_data["title"] = list("abcdefghi"), ["a", "b"]
    grid.save(tmp_path / f"a{suffix}")
    mesh = rf.read_mesh(tmp_path / f"a{suffix}")
    assert sizes(mesh) == {(2, 4): 3, (2, 5): 1, (2, "clay"): 2, (2, "soft sand"): 2}
    weighed(mesh, tmp_path, regions=["clay", "soft sand"])


def test_our_own_pieces_are_a_mesh():
    run = ROOT / "tests" / "format_1" / "run"
    mesh = rf.read_mesh(run / "fields" / "step000003.pvtu")
    assert len(mesh.cells) == rf.load(run).summary["cells"]


def test_node_groups_of_salomes_formats(tmp_path):
    load_h5py()
    square = meshio.Mesh(
        [[0, 0], [1, 0], [1, 1], [0, 1.0]],
        [("triangle", [[0, 1, 2], [0, 2, 3]])],
        point_data={"point_tags": np.array([1, 1, 0, 0])},
    )
    square.point_tags = {1: ["Base"]}
    meshio.write(tmp_path / "a.med", square)
    weighed(rf.read_mesh(tmp_path / "a.med"), tmp_path, "base")
    text = (ROOT / "tests" / "faults" / "other_formats" / "mesh.unv").read_text()
    group = "    -1\n  2467\n9 0 0 0 0 0 0 3\nfoot\n7 1 0 0 7 5 0 0\n7 2 0 0\n    -1\n"
    (tmp_path / "a.unv").write_text(text + group)
    assert sizes(rf.read_mesh(tmp_path / "a.unv"))[1, "foot"] == 2
    turned = "    -1\n  2420\n1\nPart\n1 0 0\nSite\n0 1 0\n-1 0 0\n0 0 1\n0 0 0\n    -1\n"
    (tmp_path / "a.unv").write_text(turned + text)
    with pytest.raises(rf.InputError, match="coordinate system 'Site'"):
        rf.read_mesh(tmp_path / "a.unv")


def test_xdmf_grids_with_points_of_their_own_in_a_folder_with_a_colon(tmp_path):
    (folder := tmp_path / "run 12:30").mkdir()
    corners = np.array([[0, 0], [1, 0], [1, 0.5], [0, 0.5]])
    with load_h5py().File(folder / "a.h5", "w") as file:
        file["x"] = np.vstack([corners, corners + np.array([0, 0.5])])
        file["cells"] = [[9] * 8, [4, 0, 1, 2, 4, 0, 2, 3]]
    points = '<Geometry GeometryType="XY"><DataItem ItemType="HyperSlab"><DataItem>{} 0 1 1 4 2'
    points += '</DataItem><DataItem Format="HDF">a.h5:/x</DataItem></DataItem></Geometry>'
    (folder / "a.xdmf").write_text(f"""<Xdmf><Domain><Grid GridType="Collection">
        <Grid Name="clay">{points.format(0)}<Topology Type="Quadrilateral">
          <DataItem Dimensions="1 4">0 1 2 3</DataItem></Topology></Grid>
        <Grid Name="sand">{points.format(4)}<Topology Type="Mixed">
          <DataItem Format="HDF" Dimensions="8">a.h5:/cells|1 0:1 1:1 8:2 8</DataItem></Topology></Grid>
        <Grid Name="base">{points.format(0)}<Topology Type="Polyline" NodesPerElement="2">
          <DataItem>0 1</DataItem></Topology></Grid></Grid></Domain></Xdmf>""")
    weighed(rf.read_mesh(folder / "a.xdmf"), tmp_path, "base", ["clay", "sand"])


@pytest.mark.parametrize(
    ("unit", "factor", "said"),
    [
        ("1  SI: Meter (newton)", "1.0E+0", []),
        ("5mm (milli-newton)", "1.0D+03", ["1000"]),
        ("2Foot (pound f)", "3.28083989501312334D+00", ["3.28084"]),
    ],
)
def test_a_universal_files_unit_is_named_and_not_converted(unit, factor, said, tmp_path):
    text = (ROOT / "tests" / "faults" / "other_formats" / "mesh.unv").read_text()
    units = f"    -1\n   164\n         {unit}  2\n {factor} 1.0 1.0\n 273.15\n    -1\n"
    (tmp_path / "a.unv").write_text(units + text)
    mesh = rf.read_mesh(tmp_path / "a.unv")
    assert mesh.points.max() == 4
    assert re.findall(r"gives (\S+) of them to a metre", "".join(mesh.warnings)) == said
