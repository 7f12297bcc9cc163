"""Seeded sites against statics and their twins. benchmarks/random_sites.py has the long sweep."""

import pytest
import random_sites
import site_cases
from site_statics import Statics
from support import ROOT, launch

QUICK_SEEDS = [21, 40]
SLOW_SEEDS = [8, 43]


def flood_wall():
    """A river stands 2 deep against a wall, on ground of 24 by 8."""
    site = {key: [] for key in ("boundary", *site_cases.STRUCTURES)}
    soil = {"region": "upper", "model": "elastic", "young_modulus": 3e4, "poisson_ratio": 0.3}
    site["material"] = [soil | {"unit_weight": 18.0, "saturated_unit_weight": 20.0}]
    site["section"] = {"ground": [[-12.0, 0.0], [12.0, 0.0]], "base": -8.0, "size": 6.0}
    site["section"] |= {"layer": [{"name": "upper"}], "zone": []}
    site["plate"] = [{"name": "wall", "line": [[0.0, 3.0], [0.0, -4.0]], **site_cases.STEEL}]
    table = [[-12.0, 2.0], [0.0, 2.0], [0.0, -1.0], [12.0, -1.0]]
    return site | {"water": {"table": table, "unit_weight": 10.0}, "stage": [{"name": "start"}]}


def test_the_statics_give_a_flood_wall_its_textbook_forces():
    statics = Statics(flood_wall(), 0)
    weight = 20 * 24 * 8 - 2 * 12 * 1 + 10 * 2 * 12
    assert statics.resultant() == pytest.approx([10 * 2**2 / 2, -weight], rel=1e-5)
    ((_, root, moment),) = statics.cantilevers()
    assert root == pytest.approx([0, 0], abs=1e-5)
    # The river stretches the face at −x, which is the right one of a line that runs downwards.
    assert moment == pytest.approx(10 * 2**3 / 6, rel=1e-5)


def test_the_checks_notice_a_tenth_of_a_metre_of_water(tmp_path):
    site, deeper = flood_wall(), flood_wall()
    site["material"][0] |= {"model": "mohr_coulomb", "cohesion": 10.0, "friction_angle": 25.0}
    for row in deeper["water"]["table"][:2]:
        row[1] += 0.1
    solved = random_sites.Solved(site, tmp_path / "wall.toml", 0)
    solved.check(record := random_sites.Record())
    assert not record.misses
    solved.site = deeper
    solved.check(record)
    assert len(record.misses) == 4


@pytest.mark.parametrize(
    "seed", [*QUICK_SEEDS, *(pytest.param(seed, marks=pytest.mark.slow) for seed in SLOW_SEEDS)]
)
def test_a_site_balances_and_agrees_with_its_twin(seed, tmp_path):
    record = random_sites.check_seed(seed, tmp_path)
    assert record.counts["brackets apart"] or record.counts["brackets apart in a flow"]
    assert not record.misses


@pytest.mark.slow
def test_sites_balance_and_agree_on_two_ranks():
    done = launch(ROOT / "benchmarks" / "random_sites.py", 29, 31, ranks=2)
    assert done.returncode == 0 and "2 of 2 seeds pass" in done.stdout, done.stdout + done.stderr
