"""A number that would mislead an engineer comes with a warning."""

from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, solve

import relaxfem as rf


def slope(folder, cohesion, reach=20):
    """10 m high, at 79°. β gives the friction angle of 32°."""
    (folder / "a.geo").write_text(f"""
        x[] = {{-{reach}, {reach}, {reach}, 2, 0, -{reach}}};
        y[] = {{-{reach / 3}, -{reach / 3}, 0, 0, 10, 10}};
        For k In {{0:5}}
          Point(k + 1) = {{x[k], y[k], 0, (k == 3 || k == 4) ? 1 : {reach / 6}}};
        EndFor
        For k In {{1:6}}
          Line(k) = {{k, k % 6 + 1}};
        EndFor
        Curve Loop(1) = {{1:6}}; Plane Surface(1) = {{1}};
    """)
    curve = rf.DruckerPrager(cohesion=cohesion, friction_angle=32, cap_pressure=5000)
    soil = rf.Relaxed(
        bulk_modulus=25e3, shear_modulus=12e3, hardening_modulus=15e3, yield_curve=curve
    )
    held = [rf.Boundary(f"{x}", {"x": x}, displacement={"x": 0}) for x in (-reach, reach)]
    return rf.Case(
        mesh=folder / "a.geo",
        regions=[rf.Region(soil, body_force=[0, -19])],
        boundaries=[*held, rf.Boundary("base", {"y": -reach / 3}, displacement={"x": 0, "y": 0})],
    )


@pytest.mark.parametrize("reach", [20, 60])
def test_a_slope_that_must_fall_is_no_success(reach, tmp_path, capsys):
    solve(slope(tmp_path, 0, reach), tmp_path / "out", report=True)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "only through its hardening" in capsys.readouterr().err
    assert "only through its hardening" in page[: page.index("<nav>")]


def test_a_strong_slope_is_not_warned_of(tmp_path):
    warnings = solve(slope(tmp_path, 60), tmp_path / "out").summary["warnings"]
    assert [text for text in warnings if "only through" in text] == []


def test_the_friction_that_acts():
    curve = rf.DruckerPrager(cohesion=5, friction_angle=30, cap_pressure=1e4, cap_onset=9e3)
    soil = rf.Relaxed(bulk_modulus=1e4, shear_modulus=5e3, hardening_modulus=2e3, yield_curve=curve)
    with pytest.warns(UserWarning, match=r"friction_angle = 30 does not act.* 14\.5°.* of 9600 "):
        test = rf.element_test(soil, "triaxial", confining=100, strain=0.02, steps=20)
    # The plateau of q, by Mohr-Coulomb from the apex c cot 30°.
    low = 100 + 5 * np.sqrt(3)
    assert np.degrees(np.arcsin(test["q"][-1] / (test["q"][-1] + 2 * low))) == pytest.approx(
        14.5, abs=0.05
    )
    assert replace(soil, hardening_modulus=9600).warnings() == []


def test_a_default_slope_follows_the_hardening_modulus(tmp_path):
    text = (ROOT / "demos" / "slope.toml").read_text("utf-8").replace('"drucker_prager"', '"r0"')
    text = text.replace("cohesion = 9.0\nfriction_angle = 22.0", "tensile_strength = 5.0")
    text = text.replace('"relaxed"', '"relaxed"\nhardening_modulus = 5000.0')
    (tmp_path / "case.toml").write_text(text, "utf-8")
    soil = rf.read_case(tmp_path / "case.toml").regions[0].material
    stiffer = replace(soil, hardening_modulus=4 * soil.hardening_modulus)
    assert stiffer.yield_curve.slope == pytest.approx(2 * soil.yield_curve.slope)
    assert stiffer.small_b
    assert not replace(stiffer, yield_curve=replace(soil.yield_curve, slope=0.1)).small_b
