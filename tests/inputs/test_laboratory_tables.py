import numpy as np
import pytest
from support import CASE, write_case

import relaxfem as rf

CURVE = CASE[CASE.index("kind") : CASE.index("\n[[boundary]]")]
ROWS = "-10;0\n0;30\n150;90\n300;0\n"


def read(folder, table):
    (folder / "lab.csv").write_text(table, "utf-8")
    return rf.read_case(write_case(folder, CURVE, 'kind = "table"\nfile = "lab.csv"'))


@pytest.mark.parametrize(
    ("head", "factor"),
    [
        ("Borehole;7\nDepth;4,5;5,0\nDate;2024\nPressure (kPa);Strength [kN/m²]\n", 1),
        ("Sample;12\n\n", 1),
        ("Sample;12\nx;y\nkPa;kPa\n", 1),
        ("Triaxial tests\np′;q\n(kPa);(kPa)\n", np.sqrt(2 / 3)),
        ("Job;3\nMean stress / MPa;Deviator stress / MPa\n", np.sqrt(2 / 3)),
        ("p（kPa）;q（kPa）\n", np.sqrt(2 / 3)),
        ("pressure;q\n", np.sqrt(2 / 3)),
    ],
)
def test_header_blocks_units_and_p_q(head, factor, tmp_path):
    case = read(tmp_path, head + ROWS)
    points = np.array(case.regions[0].material.yield_curve.points)
    assert points == pytest.approx(np.array([[-10, 0], [0, 30], [150, 90], [300, 0]]) * [1, factor])
    assert any("gives the deviator stress q" in note for note in case.notes) == (factor != 1)


def test_q_before_p_among_other_columns(tmp_path):
    table = "test,q,p\n1,0,-10\n2,90,150\n3,0,300\n"
    curve = read(tmp_path, table).regions[0].material.yield_curve
    assert curve.strength(np.array(150.0)) == pytest.approx(90 * np.sqrt(2 / 3))


@pytest.mark.parametrize(
    ("head", "cause"),
    [
        ("p (MPa);q (kPa)\n", "differ in their unit"),
        ("p;q\nMPa;kPa\n", "differ in their unit"),
        ("sigma_n;tau\n", "not the mean pressure"),
        ("s';t\n", "not the mean pressure"),
        ("q;x\n", "stands before"),
        ("1;2\np;q\n", "Keep one table"),
        ("-2O;0\n", "is not a number"),
    ],
)
def test_what_could_be_misread_is_refused(head, cause, tmp_path):
    with pytest.raises(rf.InputError, match=cause):
        read(tmp_path, head + ROWS)


@pytest.mark.parametrize("style", [".1f", ".2f", ".3g", ".4g"])
@pytest.mark.parametrize("seed", range(5))
def test_a_straight_envelope_may_be_rounded(style, seed):
    rng = np.random.default_rng(seed)
    slope, tension = rng.uniform([0.3, 3], [1.2, 30])
    pressure = np.r_[-tension, np.sort(rng.uniform(0, 300, 12))]
    rows = [[float(f"{x:{style}}") for x in (p, slope * (p + tension))] for p in pressure]
    curve = rf.Tabulated([*rows, [700, 0]])
    assert curve.strength(pressure[1:-1]) == pytest.approx(
        slope * (pressure[1:-1] + tension), abs=1.2
    )
    assert np.diff(curve.pieces.c[1]).max() < 1e-12


def test_a_dent_beyond_the_rounding_is_refused():
    with pytest.raises(rf.InputError, match=r"point 3 .*concave"):
        rf.Tabulated([[-10, 0], [0, 8.03], [25, 28.02], [50, 48.21], [400, 0]])
