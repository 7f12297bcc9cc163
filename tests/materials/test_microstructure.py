import numpy as np
import pytest
from scipy.optimize import minimize
from support import strain_with

import relaxfem as rf
from relaxfem.materials import tensors
from relaxfem.studies.plate import SOIL


def test_phases_mix_to_the_strain_and_to_the_relaxed_energy():
    rng = np.random.default_rng(0)
    strain = np.array(
        [strain_with(rng.uniform(-0.075, 0.005), rng.uniform(0, 0.36) ** 2, k) for k in range(500)]
    )
    mixture = SOIL.microstructure(strain)
    assert set((mixture.fractions > 0).sum(axis=1)) == {1, 2, 3}
    assert mixture.fractions.min() >= 0
    assert np.einsum("pk,pkij->pij", mixture.fractions, mixture.strains) == pytest.approx(
        strain, abs=1e-14
    )
    # Each phase's energy and plastic strain come from the return map, which knows no envelope.
    law = rf.Incremental(**vars(SOIL))
    phases = law.respond(
        tensors.from_matrix(mixture.strains).reshape(-1, 6), law.virgin_history(1500, 6)
    )
    mixed = np.vecdot(mixture.fractions, phases.energy.reshape(-1, 3))
    assert mixed == pytest.approx(SOIL.energy(tensors.from_matrix(strain)), rel=1e-12)
    present = mixture.fractions.ravel() > 0
    plastic = mixture.plastic_strains.reshape(-1, 3, 3)[present]
    assert plastic == pytest.approx(tensors.to_matrix(phases.history[present, :-1]), abs=1e-12)


@pytest.mark.parametrize(
    "strain",
    [np.array([[-0.01, 0.004, 0], [0.004, 0.006, 0], [0, 0, 0]]), strain_with(-0.01, 0.02)],
)
def test_incompatibility_is_the_distance_to_the_nearest_compatible_jump(strain):
    mixture = SOIL.microstructure(strain)
    jump = mixture.strains[0, 1] - mixture.strains[0, 0]
    jump /= np.linalg.norm(jump)
    free = np.array([1, 1, strain[2].any()])  # In plane strain, a and n lie in the plane.

    def misfit(x):
        dyad = np.outer(x[:3] * free, x[3:] * free)
        return np.sum((jump - (dyad + dyad.T) / 2) ** 2)

    nearest = min(
        minimize(misfit, start).fun for start in np.random.default_rng(0).normal(size=(4, 6))
    )
    assert mixture.incompatibility[0] == pytest.approx(np.sqrt(nearest), rel=1e-5)
    if not strain[2].any():
        assert [band @ jump @ band for band in mixture.bands[0]] == pytest.approx([0, 0], abs=1e-12)
        assert abs(mixture.bands[0, 0] @ mixture.bands[0, 1]) < 0.9


def test_a_single_phase_has_no_bands():
    mixture = SOIL.microstructure([np.zeros((3, 3)), np.diag([0.01, 0.0, 0.0])])
    assert mixture.fractions.tolist() == [[1, 0, 0], [0, 1, 0]]
    assert not mixture.bands.any()
    assert not mixture.incompatibility.any()
