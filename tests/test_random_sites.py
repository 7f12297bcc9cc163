"""Seeded sites against statics and their twins. benchmarks/random_sites.py has the long sweep."""

import pytest
import random_sites
import site_cases
from site_statics import Statics
from support import ROOT, launch

QUICK_SEEDS = [21, 40]
SLOW_SEEDS = [8, 43]


def flood_wall(depth):
    """A river stands against a wall, on ground of 24 by 8."""
    site = {key: [] for key in ("boundary", *site_cases.STRUCTURES)}
    soil = {"region": "upper", "model": "mohr_coulomb", "young_modulus": 3e4, "poisson_ratio": 0.3}
    soil |= {"cohesion": 10.0, "friction_angle": 25.0}
    site["material"] = [soil | {"unit_weight": 18.0, "saturated_unit_weight": 20.0}]
    site["section"] = {"ground": [[-12.0, 0.0], [12.0, 0.0]], "base": -8.0, "size": 6.0}
    site["section"] |= {"layer": [{"name": "upper"}], "zone": []}
    site["plate"] = [{"name": "wall", "line": [[0.0, 3.0], [0.0, -4.0]], **site_cases.STEEL}]
    table = [[-12.0, depth], [0.0, depth], [0.0, -1.0], [12.0, -1.0]]
    return site | {"water": {"table": table, "unit_weight": 10.0}, "stage": [{"name": "start"}]}


def test_the_statics_give_a_flood_wall_its_textbook_forces():
    statics = Statics(flood_wall(2.0), 0)
    weight = 20 * 24 * 8 - 2 * 12 * 1 + 10 * 2 * 12
    assert statics.resultant() == pytest.approx([10 * 2**2 / 2, -weight], rel=1e-5)
    ((_, root, moment),) = statics.cantilevers()
    assert root == pytest.approx([0, 0], abs=1e-5)
    # The river stretches the face at −x, which is the right one of a line that runs downwards.
    assert moment == pytest.approx(10 * 2**3 / 6, rel=1e-5)


def test_every_check_notices_deeper_water(tmp_path):
    shallow = random_sites.Solved(flood_wall(2.0), tmp_path / "shallow.toml", 0)
    deep = random_sites.Solved(flood_wall(2.5), tmp_path / "deep.toml", 0, meant=flood_wall(2.0))
    shallow.check(record := random_sites.Record())
    shallow.check_resultants(record)
    assert not record.misses

    deep.check(record)
    deep.check_resultants(record)
    shallow.compare(deep, record)
    for kind in random_sites.TOLERANCES.keys() - {"brackets apart in a flow"}:
        assert any(kind in miss for miss in record.misses), kind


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
