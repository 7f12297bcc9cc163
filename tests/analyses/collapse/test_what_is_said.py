"""What a collapse analysis says beside its numbers: an earthquake's worse sign, and a slide's place."""

import re

import numpy as np
import pytest
from fault_cases import RANKS, outcomes, text

from relaxfem.meshing.data import MeshData
from relaxfem.meshing.places import Ruler, box_text

SLOPE = "[[0, 0], [12, 0], [24, 6], [40, 6]]"
MIRRORED = "[[0, 6], [16, 6], [28, 0], [40, 0]]"
# Its right side is the gentler one, and yet it is the side that slides under a push to the right.
EMBANKMENT = "[[0, 0], [8, 0], [17, 6], [21, 6], [33, 0], [42, 0]]"
FOOTING = (
    '[[boundary]]\nname = "footing"\nwhere = { ground = [24, 28] }\npressure = 100\n\n[seismic]'
)
CANTILEVER = """
[section]
ground = [[0, 0], [4, 0]]
base = -1
size = 1

[[material]]
model = "elastic"

[[plate]]
name = "mast"
line = [[2, 0], [2, 2], [5, 2]]
plastic_moment = 90
weight = 2

[[boundary]]
name = "foot"
on = "mast"
where = { y = 0 }
displacement = { x = 0, y = 0 }
rotation = 0

[seismic]
horizontal = -0.5
"""
QUICK = "--width 0.1 --no-report"


def quake(*replacements):
    return text("quake_into_slope", *replacements)


def worse_sign(outcome):
    """The signs that the warning names, and what it says of them."""
    warnings = [w for w in outcome.result.warnings if "The earthquake holds back" in w]
    assert all(outcome.said.count(warning) == 1 for warning in warnings)
    return re.search(r"with (.*?), (.*)\. Give", warnings[0]).groups() if warnings else None


def bound(effect):
    return float(effect.split("at most ")[1])


@pytest.mark.parametrize("ranks", RANKS)
def test_the_milder_sign_of_an_earthquake_gets_a_warning(ranks, tmp_path):
    jobs = {
        "into": (quake(), f"safety {QUICK}"),
        "mirrored": (quake(SLOPE, MIRRORED), f"safety {QUICK}"),
        "mast": (CANTILEVER, f"capacity --load seismic {QUICK}"),
    }
    done = outcomes(jobs, tmp_path, ranks)
    signs, effect = worse_sign(done["into"])
    mirrored = done["mirrored"].result
    assert signs == "horizontal = -0.15" and worse_sign(done["mirrored"]) is None
    assert mirrored.lower <= bound(effect) <= 1.05 * mirrored.upper < done["into"].result.lower

    # At the foot, the weight bends by 2 · 3 · 1.5, and each unit of the coefficient by 2 · (2 + 3 · 2).
    signs, effect = worse_sign(done["mast"])
    assert done["mast"].result.lower <= (90 + 9) / 8 <= done["mast"].result.upper
    assert signs == "horizontal = 0.5" and bound(effect) == pytest.approx((90 - 9) / 8, rel=0.03)


def test_the_worse_sign_is_found_whatever_the_mechanism_and_the_question(tmp_path):
    footing, coarse = ("[seismic]", FOOTING), f"{QUICK} --max-cells 1"
    vertical = ("horizontal = 0.15", "vertical = 0.2", "angle = 25", "angle = 0", "n = 8", "n = 40")
    jobs = {
        "embankment": (quake(SLOPE, EMBANKMENT), "safety --width 0.05 --no-report"),
        "symmetric": (quake(SLOPE, EMBANKMENT.replace("[8, 0]", "[5, 0]")), f"safety {coarse}"),
        "vertical": (quake(*vertical), f"safety {coarse}"),
        "footing": (quake(*footing), f"capacity --load footing {coarse}"),
        "falls": (quake(*footing, "l = 0.15", "l = 0.4"), f"capacity --load footing {coarse}"),
        "later": (
            quake(
                "[seismic]", '[[stage]]\nname = "a"\n[[stage]]\nname = "b"\n[seismic]\nstage = "b"'
            ),
            f"safety --stage a {coarse}",
        ),
    }
    done = outcomes(jobs, tmp_path, 1)
    assert "towards +x" in done["embankment"].result.notes[-1]
    assert worse_sign(done["embankment"])[0] == "horizontal = -0.15"
    assert worse_sign(done["symmetric"]) is None and worse_sign(done["later"]) is None
    # Without friction, F is inversely as the weight.
    signs, effect = worse_sign(done["vertical"])
    assert signs == "vertical = -0.2"
    assert bound(effect) == pytest.approx(done["vertical"].result.upper * 0.8 / 1.2, rel=0.02)
    assert bound(worse_sign(done["footing"])[1]) < done["footing"].result.upper
    assert "collapses under its fixed loads" in worse_sign(done["falls"])[1]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", RANKS)
def test_a_tiny_slide_has_a_box_with_sides(ranks, tmp_path):
    job = text("place_of_slide_rounded"), "safety --no-report --width 0.02 --max-cells 1"
    note = outcomes({"dam": job}, tmp_path, ranks)["dam"].result.notes[-1]
    low, high = np.array(re.findall(r"\(([\d.]+), ([\d.]+)\)", note), float)
    assert "local failure" in note and (low < high).all()
    assert 1220 < low[0] < 1240.5 and high[0] == pytest.approx(1240.5, abs=0.06)


@pytest.mark.parametrize("origin", [0.0, -37.0, 1240.0, 5.4e6])
@pytest.mark.parametrize("side", [3e-5, 0.02, 7.0])
def test_the_size_of_a_box_can_be_read_off_its_corners(origin, side):
    mesh = MeshData(
        origin + np.array([[0, 0], [900, 0], [0, 900.0]]), np.array([[0, 1, 2]]), "triangle", 1
    )
    corners = origin + 812.3456789 + np.array([[0, 0], [side, side / 50]])
    for words in (box_text(mesh, corners), " ".join(Ruler.for_mesh(mesh).points(corners, 3))):
        read = np.array(re.findall(r"\((\S+), (\S+)\)", words), float)
        assert "e+" not in words
        assert read[1] - read[0] == pytest.approx(corners[1] - corners[0], rel=0.1)


def test_rounding_adds_no_digits_to_a_level_line():
    assert Ruler(10.0).points([[1, 5.1], [4, 5.1 + 3e-7]]) == ["(1, 5.1)", "(4, 5.1)"]
