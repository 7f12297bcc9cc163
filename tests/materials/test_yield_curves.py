import numpy as np
import pytest
from closed_forms import compressive_strength

import relaxfem as rf


@pytest.mark.parametrize("cut_off", [None, 3.0])
def test_drucker_prager_is_mohr_coulomb_in_triaxial_compression_and_is_concave(cut_off):
    curve = rf.DruckerPrager(
        cohesion=10, friction_angle=30, cap_pressure=1000, tensile_strength=cut_off
    )
    minor = 50.0
    major = compressive_strength(10, 30, minor)
    assert curve.strength(np.array((major + 2 * minor) / 3)) == pytest.approx(
        np.sqrt(2 / 3) * (major - minor)
    )
    assert curve.ends == pytest.approx((cut_off or 10 * np.sqrt(3), 1000))
    strength = curve.pieces(np.linspace(-curve.ends[0], 1000, 2000))
    assert strength[[0, -1]] == pytest.approx(0, abs=1e-9)
    assert np.diff(strength, 2).max() < 1e-9


def test_parabolas_have_their_peak_and_their_ends():
    curve = rf.Parabolic(tensile_strength=5, cap_pressure=105, peak_pressure=75, peak_strength=8)
    assert curve.strength(np.array([-9, -5, 35, 75, 90, 105, 200])) == pytest.approx(
        [0, 0, 6, 8, 6, 0, 0]
    )


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (
            [(-1, 0), (1, 2), (2, 2.1), (3, 3), (5, 0)],
            r"point 3 .*pressure 2, strength 2.1.*concave",
        ),
        ([(-1, 0), (3, 2), (2, 2), (5, 0)], "point 3 .*increase"),
        ([(-1, 0), (1, 2), (5, 1)], "point 3 .*must be 0"),
        ([(-5, 0), (-2, 1), (-1, 0)], "positive in compression"),
        ([(-1, 0), (1, float("nan")), (5, 0)], "row 2 .*finite"),
    ],
)
def test_a_bad_table_is_refused_at_the_offending_point(points, message):
    with pytest.raises(rf.InputError, match=message):
        rf.Tabulated(points)
