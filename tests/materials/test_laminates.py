"""Compatible laminates, against the incremental model and a search that knows none of their theory."""

from dataclasses import replace

import numpy as np
import pytest
from energy_checks import condensed, incompatibility, plane_strains, searched

import relaxfem as rf
from relaxfem.materials import tensors
from relaxfem.studies.plate import SOIL

TABLE = rf.Tabulated([(-5, 0), (20, 30), (80, 60), (180, 75), (271, 0)])
SOILS = {
    "b = 0.01": replace(SOIL, hardening_modulus=56.0),
    "the paper's": SOIL,
    "b = 2": replace(SOIL, hardening_modulus=11200.0),
    "a table, b = 1": replace(SOIL, hardening_modulus=5600.0, yield_curve=TABLE),
}
each_soil = pytest.mark.parametrize("soil", SOILS.values(), ids=SOILS)


@each_soil
@pytest.mark.parametrize("zz", [0.0, -0.002])
def test_a_laminate_is_compatible_and_lies_between_the_two_energies(soil, zz):
    strains = plane_strains(400, seed=1, zz=zz)
    found = soil.laminate(strains)
    assert (soil.energy(tensors.from_matrix(strains)) <= found.energy * (1 + 1e-9)).all()
    assert (found.energy <= condensed(soil, strains) * (1 + 1e-12)).all()
    assert found.fractions.min() >= 0 and found.fractions.sum(axis=1) == pytest.approx(1)
    assert np.einsum("pk,pkij->pij", found.fractions, found.strains) == pytest.approx(strains)
    mean = np.vecdot(found.fractions, condensed(soil, found.strains))
    assert mean == pytest.approx(found.energy, rel=1e-11)

    mixed = found.fractions[:, 1] > 0
    assert 20 < mixed.sum() < 380 and not found.normal[~mixed].any()
    assert incompatibility(found.strains[mixed], found.normal[mixed]).max() <= 1e-12


@each_soil
def test_a_global_search_finds_no_better_laminate(soil):
    strains = plane_strains(60, seed=2)
    found = soil.laminate(strains)
    rows = np.flatnonzero(found.fractions[:, 1] > 0)[:4]
    others = np.array([searched(soil, strain) for strain in strains[rows]])
    assert (found.energy[rows] <= others * (1 + 1e-7)).all()
    assert np.median(others / found.energy[rows]) < 1.001


@each_soil
def test_the_quick_energy_is_the_envelope_or_hardly_more(soil):
    strains = tensors.from_matrix(plane_strains(400, seed=3))
    excess = soil.energy_above(strains) / soil.energy(strains) - 1
    assert excess.min() > -1e-9 and excess.max() < 1e-5


@pytest.mark.parametrize("strain", [np.ones((3, 3)), np.zeros(6), np.full((3, 3), np.nan)])
def test_only_plane_strains_are_taken(strain):
    with pytest.raises(rf.InputError, match="a laminate needs"):
        SOIL.laminate(strain)
