"""Soil that is present without its weight, beside soil that has one, gets a warning."""

import pytest
from fault_cases import RANKS, outcomes, text
from support import ELASTIC

import relaxfem as rf
from relaxfem.model.problem import prepare

WORDS = "is present without weight"
CLAY = rf.MohrCoulomb(young_modulus=3e4, poisson_ratio=0.3, cohesion=20, friction_angle=0)
LAYERS = """stage = [{ name = "one" }, { name = "two" }]
[section]
ground = [[0, 0], [2, 0]]
base = -3
size = 1
layer = [{ name = "upper" }, { name = "lower", top = -1 }]
[[material]]
region = "upper"
model = "elastic"
young_modulus = 1e4
poisson_ratio = 0.3
unit_weight = 17
stage = "two"
[[material]]
region = "lower"
model = "elastic"
young_modulus = 1e4
poisson_ratio = 0.3
unit_weight = 20
"""


@pytest.mark.parametrize("ranks", RANKS)
def test_the_commands_warn_of_a_weight_that_comes_late(ranks, tmp_path):
    quick = "--stage lift --width 0.5 --max-cells 300 --no-report"
    jobs = {
        "safety": (text("weightless_soil"), f"safety {quick}"),
        "run": (LAYERS, "run --no-report"),
    }
    safety, run = outcomes(jobs, tmp_path, ranks).values()
    (warning,) = [line for line in safety.result.warnings if WORDS in line]
    assert f"Material 2 {WORDS} in stage 'lift'" in warning
    assert "does not switch a material" in warning and warning in safety.said
    assert f"Material 1 {WORDS} in stage 'one'" in run.said
    assert run.result.history["base.reaction_y"] == pytest.approx([4 * 20, 4 * 20 + 2 * 17])


def layers(law=CLAY, below=CLAY, placed=(), lower_stage=None, **upper):
    section = rf.Section(
        [(0, 0), (2, 0)], -3, [rf.Layer("upper"), rf.Layer("lower", top=-1)], size=1.5
    )
    lower = rf.Region(below, "lower", unit_weight=20, schedule=rf.Schedule(lower_stage))
    stages = [rf.Stage("one"), rf.Stage("two", add=placed), rf.Stage("three")]
    return rf.Case(section, [rf.Region(law, "upper", **upper), lower], stages=stages)


def weight(*schedule):
    return {"unit_weight": 17, "schedule": rf.Schedule(*schedule)}


SUSPECT = {
    "no weight": ({}, "one", "no unit_weight"),
    "an initial stress alone": ({"initial_stress": {"zz": -1}}, "one", "no unit_weight"),
    "elastic ground": ({"law": ELASTIC, "below": ELASTIC}, "one", "no unit_weight"),
    "an elastic fill": ({"law": ELASTIC, **weight("two")}, "one", "stage 'two', name it"),
    "placed before its weight": ({"placed": "upper", **weight("three")}, "two", "`add`"),
    "a table back to 0": (weight("one", [(0, 0), (0.5, 1), (1, 0)]), "one", "ends at 0"),
}
ORDINARY = {
    "placed": {"placed": "upper", **weight()},
    "placed with its weight": {"placed": "upper", **weight("two")},
    "all weights late": {"lower_stage": "two", **weight("two")},
    "typed as zero": {"unit_weight": 0},
    "a footing": {"law": ELASTIC},
}


@pytest.mark.parametrize("name", SUSPECT)
def test_each_cause_is_named_once(name):
    options, stage, cause = SUSPECT[name]
    (warning,) = [line for line in prepare(layers(**options)).body_warnings if WORDS in line]
    assert f"Material 1 {WORDS} in stage '{stage}'" in warning and cause in warning


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_weights_get_no_warning(name):
    assert prepare(layers(**ORDINARY[name])).body_warnings == ()
