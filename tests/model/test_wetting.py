"""The exact wet parts of simplices, against sampling of the table itself."""

import numpy as np
import pytest
from scipy.stats import qmc

import relaxfem as rf
from relaxfem.model.water.wetting import wetting


def random_water(random):
    x = np.sort(random.uniform(-0.2, 1.2, 9))
    x[4] = x[3]
    return rf.Water(table=np.column_stack([x, random.uniform(0, 1, 9)]), unit_weight=10)


@pytest.mark.parametrize(("vertices", "dim"), [(2, 2), (3, 2), (3, 3), (4, 3)])
def test_means_and_bounds_are_those_of_the_table(vertices, dim):
    random = np.random.default_rng(vertices + dim)
    water, corners = random_water(random), random.random((12, vertices, dim))
    cuts = np.sort(qmc.Sobol(vertices - 1, seed=0).random(2**15), axis=1)
    places = np.diff(cuts, axis=1, prepend=0, append=1)
    pressure, found = water.pressure(places @ corners, dim - 1), wetting(corners, water, dim - 1)
    assert found.wet_share == pytest.approx((pressure > 0).mean(axis=1), abs=3e-3)
    assert found.means(1) == pytest.approx(pressure @ places / len(places), abs=5e-3)
    at_vertices = pressure @ (places * (2 * places - 1)) / len(places)
    assert found.means(2)[:, :vertices] == pytest.approx(at_vertices, abs=5e-3)
    assert (found.linear_above() @ places.T >= pressure - 1e-9).all()
    sampled = np.abs(found.nearest_linear() @ places.T - pressure).max(axis=1)
    assert (found.misfit(found.nearest_linear()) >= sampled - 1e-9).all() and sampled.max() > 0.5


@pytest.mark.parametrize(("side", "pressure"), [(1, 25), (-1, 5), (0, 5)])
def test_a_facet_on_a_step_takes_the_water_of_one_side(side, pressure):
    water = rf.Water(table=[(2, 1), (2, 3)], unit_weight=10)
    found = wetting(np.array([[[2.0, 0], [2, 1]]]), water, 1, side)
    assert found.means(1).sum() == pytest.approx(pressure)


def test_a_table_may_fall_and_step_but_not_turn_back():
    assert rf.Water(table=[(5, 1), (2, 1), (2, 3)]).table == ((2, 3), (2, 1), (5, 1))
    with pytest.raises(rf.InputError, match="turns back between x = 4 and 3"):
        rf.Water(table=[(0, 1), (4, 1), (3, 2), (9, 2)])
    with pytest.raises(rf.InputError, match="up and down at x = 4"):
        rf.Water(table=[(0, 1), (4, 1), (4, 5), (4, 2)])
