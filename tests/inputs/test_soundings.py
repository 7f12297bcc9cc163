"""Ground lines and soundings as CSV files, and materials as they are typed."""

from dataclasses import replace

import pytest

import relaxfem as rf

CASE = """[section]
ground = "ground.csv"
base = -8
[[material]]
model = "mohr_coulomb"
friction_angle = 0
cohesion = { table = "su.csv" }
"""
GROUND, SOUNDING = "x,height\n0,2.5\n10,0\n", "height,cohesion\n2.5,10\n-8,31.5\n"


def read(folder, ground=GROUND, sounding=SOUNDING, edit=("", ""), encoding="utf-8"):
    (folder / "ground.csv").write_text(ground, encoding)
    (folder / "su.csv").write_text(sounding, encoding)
    (folder / "case.toml").write_text(CASE.replace(*edit, 1))
    return rf.read_case(folder / "case.toml")


@pytest.mark.parametrize(
    "text",
    [
        "Chainage (m);Ground level (mAOD)\r\n10;0\r\n0;2,5\r\n",
        "Section A\n\nwater level\tdistance\tground level\n1\t0\t2.5\n-1\t10\t0\n",
        "X Y Z\n0 7 2.5\n10 7 0\n",
        "0,2.5\n10,0\n",
    ],
)
def test_a_ground_line_reads_as_the_clean_one(text, tmp_path):
    assert read(tmp_path, ground=text, encoding="utf-16").mesh.ground == ((0, 2.5), (10, 0))


@pytest.mark.parametrize(
    "text",
    [
        "CPT 12\nElevation (m);su (kPa)\n-8;31,5\n2,5;10\n",
        "depth [m],level [mAOD],qc [MPa],cu [kPa]\n0,2.5,0.2,10\n10.5,-8,0.6,31.5\n",
        "Undrained shear strength\tRL\nkPa\tm\n10\t2.5\n31.5\t-8\n",
    ],
)
def test_a_sounding_reads_as_the_clean_one(text, tmp_path):
    assert read(tmp_path, sounding=text).regions == read(tmp_path).regions


def test_depths_count_from_a_ground_level(tmp_path):
    edit = '"su.csv"', '"su.csv", ground_level = 2.5'
    case = read(tmp_path, sounding="Depth (m bgl),Su\n0,10\n10.5,31.5\n", edit=edit)
    assert case.regions == read(tmp_path).regions
    with pytest.raises(rf.InputError, match="needs a column of depths"):
        read(tmp_path, edit=edit)


@pytest.mark.parametrize(
    ("heading", "words"),
    [
        ("depth,cohesion", "'depth' is a depth"),
        ("Tiefe [m],cu", "is a depth"),
        ("level (m bgl),su", "is a depth"),
        ("height below ground,su", "is a depth"),
        ("z,su", "'z' could be a depth"),
        ("", "could be a depth"),
        ("height,qc", "'qc' is not known as the cohesion"),
    ],
)
def test_depths_are_never_read_as_heights(heading, words, tmp_path):
    with pytest.raises(rf.InputError, match=words):
        read(tmp_path, sounding=f"{heading}\n0,10\n8,31.5\n")


@pytest.mark.parametrize("heading", ["x,depth", "x,cover", "x,water level", "Depths\n\n"])
def test_a_ground_line_of_something_else_is_refused(heading, tmp_path):
    with pytest.raises(rf.InputError, match="head the columns 'x' and 'height'"):
        read(tmp_path, ground=f"{heading}\n0,2.5\n10,0\n")


def test_a_sounding_in_another_unit_is_caught(tmp_path):
    sounding = "height,su (MPa)\n2.5,0.01\n-8,0.03\n"
    assert "Are the case's stresses in that unit?" in read(tmp_path, sounding=sounding).notes[0]
    with pytest.raises(rf.InputError, match="not in the case's units"):
        read(tmp_path, sounding=sounding, edit=("[", 'units = { length = "m", force = "kN" }\n['))


def test_every_law_takes_young_and_poisson():
    soil = rf.MohrCoulomb(young_modulus=3.0, poisson_ratio=0.25, cohesion=1, friction_angle=20)
    assert (soil.bulk_modulus, soil.shear_modulus) == pytest.approx((2.0, 1.2))
    bare = rf.MohrCoulomb(cohesion={"table": [(0, 1), (1, 2)]}, friction_angle=20)
    assert not replace(bare, friction_angle=25).has_stiffness
    assert replace(bare, young_modulus=3.0, poisson_ratio=0.25).bulk_modulus == 2.0
    for wrong in (
        {"young_modulus": 3.0},
        {"young_modulus": 3.0, "poisson_ratio": 0.2, "bulk_modulus": 1},
    ):
        with pytest.raises(rf.InputError, match="or young_modulus and poisson_ratio"):
            rf.Elastic(**wrong)
