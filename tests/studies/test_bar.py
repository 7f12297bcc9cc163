import numpy as np
import pytest

from relaxfem.studies import bar

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("load", "phases"), list(zip(bar.LOADS.values(), [1, 2, 2, 3], strict=True))
)
def test_the_four_load_cases(load, phases):
    start, predicted = bar.random_start(load), bar.MODEL.envelope(load)
    assert abs(bar.minimise_relaxed(bar.MODEL, start).excess) < 1e-10
    local = bar.minimise_condensed(bar.MODEL, start)
    found = bar.exchange(bar.MODEL, local)
    assert -1e-14 < found.excess <= local.excess < 0.2
    assert found.strains.mean(axis=0) == pytest.approx(load)
    distances = np.linalg.norm(
        found.strains[:, None] - predicted.phases[predicted.fractions > 0], axis=2
    )
    assert len(set(distances.argmin(axis=1))) == phases
    # The predicted phases are at least 0.05 apart.
    assert np.percentile(distances.min(axis=1), 90) < 0.005


@pytest.mark.parametrize("load", list(bar.LOADS.values())[1:])
def test_the_laminates_excess_vanishes_with_the_mesh(load):
    coarse, fine = (
        bar.minimise_condensed(bar.MODEL, bar.laminate_start(bar.MODEL, load, n)).excess
        for n in (20, 1280)
    )
    assert -1e-14 < fine < min(1e-6, coarse / 100)
