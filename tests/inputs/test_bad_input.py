"""Bad input gets status 2 and one message that names the file, the place and a remedy."""

import os

import pytest
from support import CASE, ROOT, commands, launch, write_case

import relaxfem as rf
from relaxfem import limits

MESH = 'file = "plate.geo"\nparameters = { size = 0.2 }'
LEFT = "displacement = { x = 0.0, y = 0.0 }"
STONE = '[[material]]\nmodel = "elastic"\nyoung_modulus = 1\npoisson_ratio = 0.2\n'


def msh(nodes, elements):
    rows = [[f"{k} {row}" for k, row in enumerate(part, 1)] for part in (nodes, elements)]
    sections = [
        f"${name}\n{len(part)}\n" + "\n".join(part) + f"\n$End{name}\n"
        for name, part in zip(("Nodes", "Elements"), rows, strict=True)
    ]
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(sections)


CORNERS = ["0 0 0", "1 0 0", "1 1 0", "0 1 0"]
HALVES = ["2 2 1 1 1 2 3", "2 2 2 1 1 3 4"]
FILES = {
    "halves.msh": msh(CORNERS, [*HALVES, "1 2 3 1 1 4", "1 2 4 1 1 3", "15 2 5 1 3"]),
    "bow_tie.msh": msh(CORNERS, ["3 2 1 1 1 2 4 3"]),
    "folded.msh": msh([*CORNERS[:3], "0.8 0.2 0"], HALVES),
    "nan.msh": msh([*CORNERS[:3], "nan 1 0"], HALVES),
    "lines.msh": msh(CORNERS, ["1 2 1 1 1 2"]),
    "cubic.msh": msh(CORNERS, ["26 2 1 1 1 2 3 4"]),
    "apart.msh": msh([*CORNERS, "2 1 0", "2 2 0"], [*HALVES, "2 2 7 1 3 5 6", "1 2 3 1 1 4"]),
    "huge.msh": msh(CORNERS, HALVES).replace("$Elements\n2", "$Elements\n900000000"),
    "cut.msh": msh(CORNERS, HALVES)[:-30],
    "broken.geo": "Point(1) = {0, 0;",
    "exit.geo": "Point(1) = {0, 0, 0};\nExit;\n",
    "dip.csv": "p,s\n-1,0\n1,1\n2,1.1\n3,3\n9,0\n",
}


def on(mesh, right="{ x = 1 }"):
    return (
        MESH,
        f'file = "{mesh}"',
        'region = "soil"\n',
        "",
        'where = "left"',
        "where = 3",
        'where = "right"',
        f"where = {right}",
    )


CURVE = CASE[CASE.index("kind") : CASE.index("\n[[boundary]]")]
BAD = {
    "unknown key": (
        ("shear_modulus", "sheer_modulus"),
        "[[material]] 1",
        "Did you mean 'shear_modulus'",
    ),
    "unknown table": (("[loading]", "[loadnig]"), "Did you mean 'loading'"),
    "unknown group": (('where = "left"', 'where = "lfet"'), "'left'", "Did you mean 'left'"),
    "unknown model": (('"relaxed"', '"relax"'), "Did you mean 'relaxed'"),
    "unknown stage": ((LEFT, LEFT + '\nstage = "loadin"'), "Did you mean 'loading'"),
    "unknown parameter": (("size =", "sise ="), "Did you mean 'size'"),
    "group of cells": (('where = "left"', 'where = "soil"'), "holds cells", "mesh-info"),
    "missing key": (("hardening_modulus = 532.0", ""), "'hardening_modulus' is missing"),
    "key twice": (("steps = 2", "steps = 2\nSTEPS = 3"), "'steps' is given twice"),
    "key of another model": (('"relaxed"', '"elastic"'), "takes no 'hardening_modulus'"),
    "text for a number": (("3900.0", '"stiff"'), "bulk_modulus must be a number"),
    "true for a number": (("3900.0", "true"), "bulk_modulus must be a number"),
    "fraction of a step": (("steps = 2", "steps = 2.5"), "steps must be a whole number"),
    "list for a table": ((LEFT, "displacement = [0, 0]"), "displacement must be a table"),
    "nan": (("-0.002", "nan"), "displacement.x must be a finite number"),
    "inf": (("2800.0", "inf"), "shear_modulus must be a finite number"),
    "decimal comma": (("3900.0", "3900,0"), "line 8", "with a point"),
    "negative modulus": (("3900.0", "-3900.0"), "bulk_modulus must be greater than zero"),
    "poisson ratio": (
        ("bulk_modulus = 3900.0\nshear_modulus = 2800.0", "young_modulus = 1\npoisson_ratio = 0.5"),
        "between -1 and 0.5",
    ),
    "mixed moduli": (("shear_modulus", "young_modulus"), "give bulk_modulus and shear_modulus, or"),
    "memory with large b": (("532.0", "5320.0\nmemory = true"), "memory needs the small-b"),
    "constant curve": (
        (CURVE, 'kind = "von_mises"\nyield_stress = 1'),
        'use model = "incremental"',
    ),
    "not concave": ((CURVE, 'kind = "table"\nfile = "dip.csv"'), "dip.csv", "point 3", "concave"),
    "no cap": (
        (CURVE, 'kind = "drucker_prager"\ncohesion = 1\nfriction_angle = 20'),
        "cap_pressure",
        "mohr_coulomb",
    ),
    "no friction": (
        (CURVE, 'kind = "drucker_prager"\ncohesion = 1\nfriction_angle = 0\ncap_pressure = 9'),
        "mohr_coulomb",
    ),
    "cohesion in another model": (
        ("532.0", "532.0\ncohesion = 3"),
        "takes no 'cohesion'",
        "mohr_coulomb",
    ),
    "two weights": (("532.0", "532.0\nunit_weight = 1\nbody_force = [0, -1]"), "not both"),
    "k0 without weight": (("532.0", "532.0\nk0 = 0.5"), "k0 needs a unit_weight"),
    "k0 with a table": (("532.0", "532.0\nk0 = 0.5\nunit_weight = 1\nhold = true"), "Remove hold"),
    "unknown component": (("532.0", "532.0\ninitial_stress.xxx = 1"), "Did you mean 'xx'"),
    "two waters": (
        ("[loading]", "[water]\nlevel = 1\ntable = [[0, 1], [1, 1]]\n[loading]"),
        "[water]",
        "one of the two",
    ),
    "until its own stage": ((LEFT, LEFT + '\nuntil = "loading"'), "a later stage"),
    "later format": (("format = 1", "format = 2"), "later relaxfem"),
    "no material": (
        (*on("halves.msh"), "model =", "region = 1\nmodel ="),
        "no material",
        "cell 2",
        "region 2",
    ),
    "two materials": (("[loading]", STONE + "[loading]"), "two materials", "cell 1"),
    "conflict": (
        ("[loading]", '[[boundary]]\nname = "top"\nwhere = "top"\ndisplacement.x = 0\n[loading]'),
        "'right' and 'top' conflict",
        "(1, 1)",
    ),
    "same name": (('name = "right"', 'name = "Left"'), "have the name"),
    "free to move": ((LEFT, "displacement.x = 0"), "free to move in y", "Add a [[boundary]]"),
    "free to turn": (
        (
            'where = "left"',
            "where = { x = 0, y = 0 }",
            "displacement = { x = -0.002 }",
            "pressure = 1",
        ),
        "free to rotate about z",
    ),
    "loose body": (
        (*on("apart.msh", "{ y = 0 }"), "displacement = { x = -0.002 }", "pressure = 1"),
        "the body 7 from (1, 1)",
        "free to",
    ),
    "bow tie": (on("bow_tie.msh"), "bow_tie.msh", "cell 1", "tangled"),
    "folded": (on("folded.msh"), "folded.msh", "overlaps"),
    "nan node": (on("nan.msh"), "nan.msh", "not finite"),
    "no cells": (on("lines.msh"), "Physical Surface"),
    "third order": (on("cubic.msh"), "type 26", "not supported"),
    "inner pressure": (
        (*on("halves.msh", "4"), "displacement = { x = -0.002 }", "pressure = 1"),
        "inside the mesh",
        "traction",
    ),
    "traction on a point": (
        (*on("halves.msh", "5"), "displacement = { x = -0.002 }", "traction = [1, 0]"),
        "holds points",
    ),
    "empty plane": (
        ('where = "left"', "where = { x = 2 }"),
        "no edges",
        "reaches from (0, 0) to (1, 1)",
    ),
    "range between nodes": (
        ('where = "right"', "where = { x = 1, y = [0, 0.5] }"),
        "y = 0.5, between nodes at 0.4 and 0.6",
    ),
    "z in 2D": (("{ x = -0.002 }", "{ z = -0.002 }"), "no z"),
    "wrong analysis": ((MESH, MESH + '\nanalysis = "3D"'), "does not suit a 2D mesh"),
    "probe outside": (("[0.5, 0.8]", "[1.5, 0.8]"), "[[probe]] 'A'", "outside"),
    "probe just in the hole": (("[0.5, 0.8]", "[0.6413, 0.6413]"), "[[probe]] 'A'", "outside"),
    "missing mesh": (on("none.msh"), "none.msh", "no such file"),
    "cut-off mesh": (on("cut.msh"), "cut.msh", "cut off"),
    "broken script": (on("broken.geo"), "broken.geo", "syntax error"),
    "script that exits": (on("exit.geo"), "exit.geo", "Remove that line"),
    "cut-off case": (("[0.5, 0.8]\n", "[0.5,"), "not valid TOML"),
    "too many steps": (("steps = 2", "steps = 1000000000"), "limit of 100,000"),
    "too many cells": (on("huge.msh"), "limit of 20,000,000"),
    "too large a file": (on("large.msh"), "large.msh", "past the limit"),
}


@pytest.fixture(scope="module", params=[1, pytest.param(2, marks=pytest.mark.slow)])
def outcomes(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bad")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    (folder / "large.msh").touch()
    os.truncate(folder / "large.msh", limits.MESH_BYTES + 1)
    cases = [
        write_case(folder, *edits, name=f"case{k}.toml")
        for k, (edits, *_) in enumerate(BAD.values())
    ]
    found = commands([["run", case, "--out", folder / "out"] for case in cases], request.param)
    assert not (folder / "out").exists()
    return dict(zip(BAD, zip(cases, found, strict=True), strict=True))


@pytest.mark.parametrize("name", BAD)
def test_bad_case(outcomes, name):
    case, ((status, message), *others) = outcomes[name]
    assert status == 2
    assert message.startswith(f"relaxfem: {case}: ")
    assert message.count("\n") == 1
    assert [part for part in BAD[name][1:] if part not in message] == [], message
    assert all(other == [2, ""] for other in others)


@pytest.mark.slow
def test_bad_commands_on_two_ranks(tmp_path):
    case = write_case(tmp_path)
    (tmp_path / "ground.txt").write_text("no mesh")
    expected = {
        "no such file": ["check", tmp_path / "none.toml"],
        "cannot be written": ["run", case, "--out", case / "out"],
        "required: --out": ["run", case],
        "mesh format": ["mesh-info", tmp_path / "ground.txt"],
        "limit of 20,000,000": ["study", case, "--levels", "20", "--out", tmp_path / "out"],
        "one of the two": ["element-test", case, "triaxial", "--out", tmp_path / "out"],
    }
    for part, (first, second) in zip(expected, commands(expected.values(), 2), strict=True):
        assert (first[0], part in first[1], second) == (2, True, [2, ""]), first


@pytest.mark.parametrize(
    ("fault", "status", "words"),
    [
        ("OSError(28, 'disk is full')", 2, "disk is full"),
        ("KeyError('a bug')", 1, "KeyError: 'a bug'"),
    ],
)
@pytest.mark.slow
def test_an_error_on_one_rank_ends_all_with_one_message(fault, status, words, tmp_path):
    script = f"""
import sys, numpy
from relaxfem.commands import cli
def fail(*_, **__): raise {fault}
if cli.WORLD.rank == 1:
    numpy.savez = fail
cli.main(sys.argv[1:])
"""
    done = launch(
        "-c", script, "run", write_case(tmp_path), "--out", tmp_path / "out", "--quiet", ranks=2
    )
    assert (done.returncode, done.stderr.count(words)) == (status, 1), done.stderr


@pytest.mark.slow
def test_a_bug_between_collective_calls_does_not_hang(tmp_path):
    script = """
import sys
from relaxfem.commands import cli
from relaxfem.numerics.discretisation import Discretisation
if cli.WORLD.rank == 1:
    Discretisation.force = None
cli.main(sys.argv[1:])
"""
    done = launch(
        "-c", script, "run", write_case(tmp_path), "--out", tmp_path / "out", "--quiet", ranks=2
    )
    assert (done.returncode, done.stderr.count("Traceback")) == (1, 1)


def test_python_users_get_the_same_checks():
    with pytest.raises(rf.InputError, match="regions must be a list of Region"):
        rf.Case(
            mesh=ROOT / "meshes" / "block.geo",
            regions=[rf.Elastic(bulk_modulus=1, shear_modulus=1)],
        )


@pytest.mark.slow
def test_bad_input_on_one_rank_of_a_script_does_not_hang():
    script = """
import relaxfem as rf
from mpi4py import MPI
with rf.program():
    rf.Stage(steps=1 - MPI.COMM_WORLD.rank)
    MPI.COMM_WORLD.Barrier()
"""
    done = launch("-c", script, ranks=2)
    assert (done.returncode, done.stderr.count("steps must lie")) == (2, 1)
