"""Structures that nearly meet or that cross, jacks, and drains, through the command line."""

import fault_cases
import numpy as np
import pytest
from fault_cases import RANKS, text

import relaxfem as rf

CAPACITY = "capacity --load P --width 0.1 --no-report"
SEEPAGE = "seepage --width 0.05 --no-report"

# Two cantilevers in the air. A raking strut from the first crosses the second, which arrives later.
CANTILEVERS = """
[section]
ground = [[-3, 0], [9, 0]]
base = -3
size = 3

[[material]]
model = "elastic"
young_modulus = 1e5
poisson_ratio = 0.2

[[plate]]
name = "a"
line = [[0, 1], [0, 4]]
axial_stiffness = 1e12
bending_stiffness = 900

[[plate]]
name = "b"
line = [[4, 1], [4, 8]]
axial_stiffness = 1e12
bending_stiffness = 7200
stage = "build"

[[strut]]
name = "s"
line = [[0, 4], [8, 10]]
axial_stiffness = 5000
prestress = 10
stage = "jack"

[[boundary]]
name = "foot a"
on = "a"
where = { y = 1 }
displacement = { x = 0, y = 0 }
rotation = 0

[[boundary]]
name = "foot b"
on = "b"
where = { y = 1 }
displacement = { x = 0, y = 0 }
rotation = 0
stage = "build"

[[boundary]]
name = "P"
on = "b"
where = { y = 7 }
force = [20, 0]
stage = "load"

[[stage]]
name = "jack"

[[stage]]
name = "build"

[[stage]]
name = "load"
"""

DRAIN = "where = { y = 6, x = [8, 12] }\nhead = 6"
JOBS = {
    "shelf": (text("plate_order_not_joined"), CAPACITY),
    "crack": (
        text("joints_nearly_meet", "size = 3", "size = 8"),
        "safety --width 0.1 --no-report",
    ),
    "strut": (text("strut_crosses_plate", "size = 2", "size = 4"), CAPACITY),
    "raker": (CANTILEVERS, "run --no-report"),
    "bond": (text("prestress_over_bond", "size = 2", "size = 5"), "run --no-report"),
    "digging": (text("prestress_while_digging", "size = 2", "size = 5"), "run --no-report"),
    "piles": (text("pile_spacing_ignored"), "safety --max-cells 1 --no-report"),
    "dry": (text("dry_drain_feeds"), SEEPAGE),
    "full": (text("dry_drain_feeds", "head = 6", "head = 6.01"), SEEPAGE),
    "upright": (
        text("dry_drain_feeds", DRAIN, "where = { x = 5, y = [5, 7] }\nhead = 5"),
        SEEPAGE,
    ),
    "drain": (text("drain_in_section"), SEEPAGE),
}


@pytest.fixture(scope="module", params=RANKS)
def outcomes(request, tmp_path_factory):
    return fault_cases.outcomes(JOBS, tmp_path_factory.mktemp("lines"), request.param)


@pytest.mark.parametrize(
    ("job", "low", "high"), [("shelf", 348, 358), ("crack", 1.12, 1.14), ("strut", 130, 130)]
)
def test_bounds_see_each_junction(outcomes, job, low, high):
    bounds = outcomes[job].result
    assert bounds.lower <= high and low <= bounds.upper <= 1.1 * bounds.lower
    assert rf.verify(rf.read_case(outcomes[job].case), outcomes[job].out).proven


def test_a_jacked_strut_takes_its_share_from_a_plate_that_it_crosses(outcomes):
    """Each cantilever is a spring of 3 EI / L³ = 100, and each span one of EA / L cos² = 640."""
    through_a = 1 / (1 / 640 + 1 / 100)
    motion = 20 / (100 + 640 + through_a)
    table = np.genfromtxt(outcomes["raker"].out / "structures" / "s.csv", delimiter=",", names=True)
    forces = [table["axial_force"][table["stage"] == stage][[0, -1]] for stage in (1, 2, 3)]
    loaded = -10 + np.array([through_a, -640]) * motion / 0.8
    assert np.array(forces) == pytest.approx(np.array([[-10, -10], [-10, -10], loaded]), rel=1e-4)


def test_bounds_tell_that_no_soil_passes_between_piles(outcomes):
    assert outcomes["piles"].said.count("is taken as a solid wall") == 1


def test_runs_tell_what_a_jack_does(outcomes):
    assert "pulls out under its jack: its bond holds 60 × 4.649 = 278.9" in outcomes["bond"].said
    assert "collapses" not in outcomes["bond"].said
    assert "stage 'deep', which also removes soil" in outcomes["digging"].said
    assert "jack holds" not in outcomes["bond"].said


@pytest.mark.parametrize("job", ["dry", "upright"])
def test_an_empty_drain_gives_no_water(outcomes, job):
    flow = outcomes[job].result
    assert (flow.discharge["up"], flow.discharge["drain"]) == (pytest.approx(0.3, rel=0.04), 0)
    assert not flow.warnings


def test_a_drain_that_is_barely_full_feeds_with_a_warning(outcomes):
    flow = outcomes["full"].result
    assert flow.discharge["drain"] > 1 and "only 0.01 above its lowest point" in flow.warnings[0]


def test_a_section_follows_its_drain(outcomes):
    """A trench at its near end would take (7² − 2²) / (2 · 14) = 1.607, and one at its far end 1.25."""
    flow = outcomes["drain"].result
    assert 1.25 < -flow.discharge["drain"] < 1.607 and not flow.exits
