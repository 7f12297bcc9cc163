import unicodedata
from dataclasses import replace

import numpy as np
import pytest
from support import CASE, ELASTIC, block, commands, launch, rollers, solve, write_case

import relaxfem as rf
from relaxfem.case.tables import read_table
from relaxfem.commands import cli

ROWS = [(-30.5, 0.0), (0.0, 25.0), (1200.0, 150.25), (2000.0, 0.0)]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_case_file_in_any_encoding(encoding, newline, tmp_path):
    path = write_case(tmp_path, 'name = "A"', 'name = "Böschung Süd"')
    expected = rf.read_case(path)
    path.write_bytes(path.read_text().replace("\n", newline).encode(encoding))
    case = rf.read_case(path)
    assert case == expected
    assert bool(case.notes) == (encoding == "cp1252")


def test_letter_case_spaces_and_windows_paths(tmp_path):
    expected = rf.read_case(write_case(tmp_path, 'name = "A"', 'name = "é"'))
    edits = (
        "[mesh]",
        "[Mesh]",
        "bulk_modulus",
        '"Bulk Modulus"',
        '"relaxed"',
        '"Relaxed "',
        "{ x = 0.0",
        "{ X = 0",
    )
    edits += (
        '"plate.geo"',
        f"'..\\{tmp_path.name}\\PLATE.geo'",
        '"A"',
        unicodedata.normalize("NFD", '" é"'),
    )
    case = rf.read_case(write_case(tmp_path, *edits))
    assert replace(case, mesh=case.mesh.resolve()) == expected


@pytest.mark.parametrize(
    "text",
    [
        "-30.5,0\n0,25\n1200,150.25\n2000,0",
        "Laboratory results, 2024 series\n\nPressure (kPa),Strength [kPa]\n"
        "-30.5,0\n,\n0,25\n\n1200,150.25\n2e3,0\n,\n",
        "sep=;\r\nDruck;Festigkeit\r\n-30,5;0\r\n0;25\r\n1.200,0;150,25\r\n2 000;0\r\n",
        "strength\tsample\tpressure\n0\ta\t\u221230,5\n25\tb\t0\n150,25\tc\t1200\n0\td\t2000\n",
        '# made by hand\n"-30.5","0"\n"0","25"\n"1,200.00","150.25"\n"2000","0"\n',
        "  -30.5   0\n  0   25\n1200   150.25\n2000   0\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_spreadsheets_save_them(text, encoding, tmp_path):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert read_table(tmp_path / "a.csv", ("pressure", "strength"), []).rows == ROWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0;0\n1.200;5\n", "line 2: '1.200' is ambiguous"),
        ('0,0\n"1,200",5\n', "line 2: '1,200' is ambiguous"),
        ("0,5;0\n1.5;5\n2,5;0\n", "line 2: .*decimal mark"),
        ("0,0\n1,5,2,5\n", "4 columns.*semicolons"),
        ("-3O,0\n1,5\n2,0\n", "line 1: '-3O' is not a number"),
        ("0,0\n1,\n2,0\n", "line 2"),
        ("p,s\n,0\n1,5\n2,0\n", "line 2"),
        ("p,s\n#DIV/0!,0\n1,5\n2,0\n", "line 2: .#DIV"),
        ("p,s\n0,0\n#N/A,5\n2,0\n", "line 3"),
        ("0,0\n1,nan\n", "line 2"),
        ("strength,x\n0,0\n1,5\n", "Head the columns"),
        ("only words\n", "no rows"),
    ],
)
def test_an_ambiguous_table_is_refused(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(rf.InputError, match=message):
        read_table(tmp_path / "a.csv", ("pressure", "strength"), [])


def test_load_tables_and_held_loads_from_a_case_file(tmp_path):
    (tmp_path / "path.csv").write_text("load factor;multiplier\n0;0\n0,5;1\n1;0,25\n")
    edits = (
        "steps = 2",
        'steps = 2\ntable = "path.csv"',
        "hardening",
        "body_force = [0, -1e-3]\nhold = true\nhardening",
    )
    history = solve(
        rf.read_case(write_case(tmp_path, *edits, "-0.002", "-1e-5")), tmp_path / "out"
    ).history
    assert history["left.reaction_y"] == pytest.approx(1e-3 * (1 - 0.04 * np.pi), rel=1e-4)
    assert history["right.reaction_x"][1] == pytest.approx(
        0.25 * history["right.reaction_x"][0], rel=1e-2
    )


def test_supports_on_points_and_a_traction_on_inner_facets(tmp_path):
    boundaries = [
        rf.Boundary("pin", {"x": 0, "y": 0}, displacement={"x": 0, "y": 0}),
        rf.Boundary("roller", {"x": 1, "y": 0}, displacement={"y": 0}),
        rf.Boundary("inner", {"x": 0.25}, traction=[0, -1]),
    ]
    history = solve(
        rf.Case(mesh=block(cells=4), regions=[rf.Region(ELASTIC)], boundaries=boundaries), tmp_path
    ).history
    assert (history["pin.reaction_y"][0], history["roller.reaction_y"][0]) == pytest.approx(
        (0.75, 0.25)
    )


def test_pressure_on_a_solid_with_a_support_along_a_line(tmp_path):
    boundaries = [
        *rollers(3)[1:],
        rf.Boundary("edge", {"x": 0, "y": 0}, displacement={"x": 0}),
        rf.Boundary("top", {"z": 1}, pressure=2),
    ]
    case = rf.Case(
        mesh=block("hexahedron", 2),
        regions=[rf.Region(ELASTIC)],
        boundaries=boundaries,
        probes=[rf.Probe("P", [1, 1, 1])],
    )
    history = solve(case, tmp_path).history
    assert (history["P.u_z"][0], history["P.u_x"][0]) == pytest.approx((-2e-3, 0.3 * 2e-3))


@pytest.mark.slow
def test_a_probe_on_a_partition_boundary_gives_one_value(tmp_path):
    # Some of the mesh's vertices lie between the ranks, wherever the partition runs.
    mesh = rf.read_mesh(write_case(tmp_path).with_name("plate.geo"), parameters={"size": 0.2})
    vertices = mesh.points[np.unique(mesh.cells[:, :3])]
    probes = "".join(
        f'[[probe]]\nname = "p{k}"\nat = {point}\n' for k, point in enumerate(vertices.tolist())
    )
    (tmp_path / "case.toml").write_text(CASE.replace("-0.002", "-1e-4") + probes)
    commands([["run", tmp_path / "case.toml", "--out", tmp_path / "two", "--no-report"]], 2)
    one, two = (
        solve(rf.read_case(tmp_path / "case.toml"), tmp_path / "one"),
        rf.load(tmp_path / "two"),
    )
    for name in one.history:
        assert two.history[name] == pytest.approx(one.history[name], abs=1e-9), name
    assert (one.mesh().cell_connectivity == two.mesh().cell_connectivity).all()
    assert np.asarray(one.mesh()["stress"]) == pytest.approx(
        np.asarray(two.mesh()["stress"]), abs=1e-6
    )


def test_check_and_mesh_info_describe_without_solving(tmp_path, capsys):
    case = write_case(tmp_path)
    cli.main(["check", str(case)])
    cli.main(["mesh-info", str(tmp_path / "plate.geo")])
    printed = capsys.readouterr().out
    unknowns = solve(rf.read_case(case), tmp_path / "out").summary["unknowns"]
    for part in (
        f"{unknowns:,} unknowns",
        "boundary 'right' on 5 edges, from (1, 0) to (1, 1)",
        "ignores",
        '"hole", number 5',
        "(0, 0) to (1, 1)",
    ):
        assert part in printed


def test_an_ascii_locale_does_not_stop_the_output(tmp_path):
    done = launch("-m", "relaxfem", "check", write_case(tmp_path), PYTHONIOENCODING="ascii")
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "The case is valid.")
