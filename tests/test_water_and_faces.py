"""Water on supports and plates, and the faces of structures, against statics by hand."""

import math

import pytest
from fault_cases import RANKS, outcomes, text

SAFETY = "safety --width 0.05 --max-cells 700 --no-report"
SLIDING = "capacity --load weir --width 0.04 --max-cells 1500 --no-report"
RUN = "run --no-report"
STIFF = "axial_stiffness = 3e6\nbending_stiffness = 6e4"
RAKED = "[[0.03, 3], [0, 0], [0, -5]]"
WATERS = (
    'boundary = [{ name = "river", where = { ground = [-12, 0] }, head = 3 }, '
    '{ name = "land", where = { ground = [0, 12] }, head = 0 }]'
)
STRONG = "plastic_moment = 60\nreduced = true", STIFF, "cohesion = 40", "cohesion = 400"
# A wall that leans by 1 in 3 over the river, which lies on the right.
OVERHANG = RAKED, "[[0, -5], [0, 0], [1, 3]]", *STRONG
ON_THE_RIGHT = "head = 3", "head = 0.0", "head = 0 }", "head = 2.4 }"
# An L-shaped wall. The river's boundary ends at the heel of its slab.
HEEL = (
    *(RAKED, "[[0, 3], [0, 0], [0, -5]]", *STRONG, "[-12, 0] }", "[-12, -2] }"),
    *("[[plate]]", f'[[plate]]\nname = "slab"\nline = [[-2, 0], [0, 0]]\n{STIFF}\n[[plate]]'),
)
SECOND_STEM = (
    f'[[plate]]\nname = "other"\nline = [[1.5, 0], [1.5, 2]]\n{STIFF}\n[[plate]]\nname = "stem"'
)

RIVER = '{ name = "river", where = { ground = [-12, 0] }, head = 3 }, '

JOBS = {
    "weir": (text("flow_uplift_rough_footing"), SLIDING),
    "weir_run": (
        text("flow_uplift_rough_footing", "head = 4", "head = 1", "x = 0.1", "x = 0"),
        RUN,
    ),
    "raked": (text("flow_raked_wall"), SAFETY),
    "overhang_in_flow": (text("flow_raked_wall", *OVERHANG, *ON_THE_RIGHT), RUN),
    "overhang_in_table": (
        text("flow_raked_wall", *OVERHANG, WATERS, "table = [[0, 0], [0, 2.4]]"),
        RUN,
    ),
    "heel": (text("flow_raked_wall", *HEEL), RUN),
    "quay": (text("raked_wall_with_fill"), RUN),
    "dry_quay": (text("raked_wall_with_fill", RIVER, ""), RUN),
    "stem": (text("pools_meet_beside_stem"), RUN),
    "before_fill": (text("wall_water_before_fill"), RUN),
    "weightless_fill": (
        text("wall_water_before_fill", 'add = ["f"]', "", "[[0, 3], [0, 0]]", "[[0, 3], [0, 1]]"),
        RUN,
    ),
    "thrust": (text("smooth_plate_water_thrust"), RUN),
    "thrust_in_flow": (
        text(
            "smooth_plate_water_thrust",
            *("table = [[0, 2], [0, 0]]", WATERS.replace("head = 3", "head = 2")),
            *("unit_weight = 20", "unit_weight = 20\npermeability = 1"),
        ),
        SAFETY,
    ),
    "trough": (
        text(
            "smooth_plate_water_thrust",
            *("table = [[0, 2], [0, 0]]", "table = [[0, 0], [0, 1.3], [1.5, 1.3], [1.5, 0]]"),
            *('[[plate]]\nname = "stem"', SECOND_STEM),
        ),
        RUN,
    ),
    "missed": (text("step_misses_flood_wall"), SAFETY),
    "ramp": (
        text("step_misses_flood_wall", "[[0.02, 3], [0.02, 0]]", "[[-0.4, 3], [0.4, 0]]"),
        SAFETY,
    ),
    "met": (text("step_misses_flood_wall", "0.02", "0"), SAFETY),
    "crack": (text("smooth_joint_glued"), SAFETY),
    "crack_in_elastic_rock": (
        text(
            "smooth_joint_glued",
            *('"mohr_coulomb"\ncohesion = 10000.0\nfriction_angle = 45', '"elastic"'),
            *("friction_angle = 20", "friction_angle = 35"),
        ),
        SAFETY,
    ),
    "clay_seam": (
        text("smooth_joint_glued", "0\nfriction_angle = 0", "1e-3\nfriction_angle = 0"),
        "safety --width 0.5 --max-cells 300 --no-report",
    ),
    "soft_below": (text("face_on_cohesion_step"), RUN),
    "stiff_below": (
        text(
            "face_on_cohesion_step",
            *("[[0, 60], [-2, 60], [-2, 20], [-8, 20]]", "[[0, 15], [-2, 15], [-2, 30], [-8, 30]]"),
            *("[[-2, -2], [2, -2]]", "[[2, -2], [-2, -2]]"),
        ),
        RUN,
    ),
    "gibson": (text("plate_in_gibson_soil"), RUN),
    "gibson_slab": (
        text(
            "plate_in_gibson_soil",
            *("[[0, 1], [0, -4]]", "[[-12, 0], [12, 0]]"),
            *("where = { y = 1 }\nforce = [10, 0]", "traction = [0, -1]"),
            *("[[0, 0], [-6, 30000]]", "[[0, 0], [-1e-3, 30000], [-6, 30000]]"),
        ),
        RUN,
    ),
}


@pytest.fixture(scope="module", params=RANKS)
def found(request, tmp_path_factory):
    return outcomes(JOBS, tmp_path_factory.mktemp("water"), request.param)


def reactions(outcome, axis, step=-1):
    history = outcome.result.history
    return sum(history[name][step] for name in history if name.endswith(f"reaction_{axis}"))


def test_a_flow_lifts_a_tight_support(found):
    weir = found["weir"].result
    assert 80 < weir.lower < weir.upper < 5 * 4 + (240 - 120) * math.tan(math.radians(30))
    # The soil, both pools and the load. No water stands on the weir.
    weight = 20 * 24 * 6 + 10 * (1 + 2) * 10 + 240
    assert reactions(found["weir_run"], "y") == pytest.approx(weight, rel=1e-8)


def test_a_leaning_wall_carries_its_water(found):
    assert 1.1 < found["raked"].result.lower < found["raked"].result.upper < 60 / 45
    for name in ("overhang_in_flow", "overhang_in_table"):
        assert reactions(found[name], "x") == pytest.approx(10 * 2.4**2 / 2, rel=1e-8)
        # The water under the overhang lifts it.
        weight = 20 * 24 * 10 + 10 * 2.4 * 12 - 10 * 2.4 * 0.8 / 2
        assert reactions(found[name], "y") == pytest.approx(weight, rel=1e-8)
        assert "open water" not in found[name].said


def test_a_pool_reaches_a_wall_over_its_heel(found):
    assert reactions(found["heel"], "x") == pytest.approx(-45, rel=1e-8)
    assert reactions(found["heel"], "y") == pytest.approx(20 * 24 * 10 + 30 * 12, rel=1e-8)


def test_a_range_under_a_plate_does_not_wet_its_far_side(found):
    for name, thrust in (("quay", 45), ("dry_quay", 0), ("stem", 20)):
        assert reactions(found[name], "x") == pytest.approx(-thrust, abs=1e-5), name


def test_open_water_does_not_wait_for_fill(found):
    assert reactions(found["before_fill"], "x", 0) == pytest.approx(-45, rel=1e-8)
    moment = found["before_fill"].result.history["wall.largest_moment"][0]
    assert moment == pytest.approx(51, rel=0.02)
    # Fill without weight displaces no water, so the wall has 1 m of it on that side.
    assert reactions(found["weightless_fill"], "x", 0) == pytest.approx(-45 + 5, abs=0.7)


def test_water_may_not_drive_a_smooth_plate(found):
    for name in ("thrust", "thrust_in_flow"):
        assert found[name].status == 2
        assert "the plate 'slab' is free to move in x" in found[name].said
    # Water between two stems pushes both ways.
    assert reactions(found["trough"], "x") == pytest.approx(0, abs=1e-6)
    assert "warning" not in found["trough"].said


def test_a_step_that_misses_a_wall_gets_a_warning(found):
    for name in ("missed", "ramp"):
        assert "thin sheet of open water" in found[name].said
    met = found["met"]
    assert "open water" not in met.said
    assert met.result.lower <= 60 / 45 <= met.result.upper


def test_a_joint_without_strength_opens(found):
    for name, friction in (("crack", 20), ("crack_in_elastic_rock", 35)):
        result = found[name].result
        assert result.lower <= math.tan(math.radians(friction)) / (5 / 8.66) <= result.upper
        assert result.upper < 1.05 * result.lower
    assert "'crack'" in found["clay_seam"].said
    assert "tensile_strength = 0" in found["clay_seam"].said


def test_a_face_on_a_step_has_the_soil_on_its_own_side(found):
    for name, cohesion in (("soft_below", 20), ("stiff_below", 30)):
        force = found[name].result.history["H.reaction_x"][-1]
        assert force == pytest.approx(0.3 * cohesion * 4, rel=1e-4)


def test_a_face_is_stiff_where_the_modulus_starts_at_zero(found):
    assert found["gibson"].result.history["q.settlement"][-1] == pytest.approx(0.0048, abs=1e-4)
    oedometer = 6 / (30000 * 0.7 / (1.3 * 0.4))
    settlement = found["gibson_slab"].result.history["q.settlement"][-1]
    assert settlement == pytest.approx(oedometer, rel=0.01)
