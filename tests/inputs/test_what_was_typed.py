"""A key is declared once, and `check` and the report give its value as it was typed."""

import json
import pickle
import re
from dataclasses import dataclass, replace
from typing import Annotated

import pytest
from fault_cases import RANKS, outcomes, text
from support import ROOT, block, rollers

import relaxfem as rf
from relaxfem.commands.sweep import variant_name
from relaxfem.errors import positive
from relaxfem.keys import Key
from relaxfem.materials import MODELS
from relaxfem.model.description import describe, differences, resolved_input
from relaxfem.model.problem import prepare
from relaxfem.pictures import note

FAULT = "report_guesses_typed_moduli"
# Both are the same law, and the pair that is not typed has the fewer digits in the first.
YOUNG = {"young_modulus": 15000, "poisson_ratio": 0.25}
BULK = {"bulk_modulus": 10000, "shear_modulus": 6000}
CONE = rf.DruckerPrager(cohesion=5, friction_angle=20, cap_pressure=1000)


def case_of(law):
    return rf.Case(block(cells=1), [rf.Region(law)], rollers(2))


def stored(case):
    return resolved_input(case, prepare(case))


def reported(case):
    """The cells of the first soil by their headings."""
    tables = [
        part.table for part in note.input_tables(stored(case)) if part.table[0][0] == "material"
    ]
    return {name: cell for head, row in tables for name, cell in zip(head, row, strict=True)}


def checked(case):
    return "\n".join(describe(case, prepare(case)))


@pytest.mark.slow
@pytest.mark.parametrize("ranks", RANKS)
def test_the_report_of_a_run_has_the_typed_pair(ranks, tmp_path):
    (run,) = outcomes({"run": (text(FAULT), "run")}, tmp_path, ranks).values()
    page = (run.result.folder / "report.html").read_text("utf-8")
    cells = " | ".join(re.findall(r"<t[hd]\b[^>]*>(.*?)</t[hd]>", page))
    assert "material | E | ν | unit weight | 1 | 15,000 | 0.25 | 19" in cells


@pytest.mark.parametrize(
    ("moduli", "shown"),
    [
        (YOUNG, {"E": "15,000", "ν": "0.25"}),
        (BULK, {"K": "10,000", "μ": "6,000"}),
        ({"bulk_modulus": 12500, "shear_modulus": 18750}, {"K": "12,500", "μ": "18,750"}),
        (
            YOUNG | {"young_modulus": rf.ByHeight([(0, 15000), (1, 7500)])},
            {"E": "15,000 at 0; 7,500 at 1", "ν": "0.25"},
        ),
    ],
)
def test_the_typed_pair_survives_a_copy(moduli, shown):
    law = replace(rf.MohrCoulomb(cohesion=1, friction_angle=0, **moduli), cohesion=2)
    case = pickle.loads(pickle.dumps(case_of(law)))
    assert reported(case) == {"material": "1", "c": "2", "φ (°)": "0"} | shown
    assert ("young_modulus" in checked(case)) == ("E" in shown)


def test_a_replaced_modulus_ends_the_typed_pair():
    law = replace(rf.Elastic(**YOUNG), shear_modulus=7000)
    assert reported(case_of(law)) == {"material": "1", "K": "10,000", "μ": "7,000"}


def test_only_a_default_is_shown_as_one():
    typed = case_of(rf.Relaxed(yield_curve=CONE, hardening_modulus=1234.567891, **BULK))
    assert reported(typed)["hardening modulus β"] == "1,234.567891"
    assert "hardening_modulus = 1234.567891" in checked(typed) and "derived" not in checked(typed)
    # The default slope is √(β/K), and here has one digit.
    triangle = rf.R0(tensile_strength=1, cap_pressure=100)
    default = case_of(rf.Relaxed(yield_curve=triangle, hardening_modulus=100, **BULK))
    assert reported(default)["slope"] == "0.1 (derived)"
    assert "derived: slope = 0.1\n" in checked(default)


def test_resuming_compares_the_law_and_names_what_was_typed():
    young, bulk = (stored(case_of(rf.Elastic(**moduli))) for moduli in (YOUNG, BULK))
    assert differences(young, bulk) == differences(bulk, young) == []
    stiffer = stored(case_of(rf.Elastic(**YOUNG | {"young_modulus": 3e4})))
    assert differences(young, stiffer) == [
        "material[1].young_modulus was 15000.0, and now it is 30000.0"
    ]
    assert len(differences(bulk, stiffer)) == 2


def test_a_sweep_finds_the_variants_that_were_released():
    case = rf.read_case(ROOT / "tests" / "faults_of_sites" / "weightless_soil.toml")
    assert variant_name(case) == "e9bfe2e41f9e"


def test_the_input_of_a_released_run_still_makes_tables():
    for summary in ROOT.glob("tests/format_[123]*/run/summary.json"):
        soils = note.input_tables(json.loads(summary.read_text("utf-8"))["input"])[0]
        assert [heading[0] for heading in soils.table[0][1:3]] == ["K", "μ"]


def test_one_declaration_makes_a_key(tmp_path, monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Swelling(rf.Elastic):
        swelling_pressure: Annotated[float | None, Key(positive, "stress", "p_s")] = None

    monkeypatch.setitem(MODELS, "elastic", Swelling)
    units = 'units = { length = "m", force = "kN" }\n'
    path = tmp_path / "case.toml"
    path.write_text(units + text(FAULT) + "swelling_pressure = 40\n", "utf-8")
    assert reported(rf.read_case(path))["p_s (kPa)"] == "40"
    assert "swelling_pressure = 40" in checked(rf.read_case(path))
    path.write_text(text(FAULT) + "swelling_pressure = -1\n", "utf-8")
    with pytest.raises(rf.InputError, match="swelling_pressure must be greater than zero"):
        rf.read_case(path)
