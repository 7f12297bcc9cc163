from dataclasses import replace

import numpy as np
import pytest
from support import ELASTIC, MISES, ROOT

import relaxfem as rf
from relaxfem.commands import cli
from relaxfem.results import storage
from relaxfem.studies.plate import SOIL

E, NU = 1000.0, 0.3


@pytest.mark.parametrize(
    ("kind", "modulus"),
    [
        ("triaxial", E),
        ("biaxial", E / (1 - NU**2)),
        ("oedometer", E * (1 - NU) / ((1 + NU) * (1 - 2 * NU))),
        ("simple_shear", E / (2 + 2 * NU)),
    ],
)
@pytest.mark.parametrize("path", [{"strain": [0.01, -0.004]}, {"stress": [3.0, 1.0]}])
def test_elastic_moduli_under_either_control(kind, modulus, path):
    found = rf.element_test(ELASTIC, kind, confining=2.0, steps=3, **path)
    ((control, values),) = path.items()
    change = found[control] - found[control][0]
    assert change[[3, 6]] == pytest.approx(values)
    assert found["stress"] - found["stress"][0] == pytest.approx(modulus * found["strain"])
    assert found["stress_yy"][0] == pytest.approx(-2)


def test_relaxed_triaxial_test_has_a_plateau_on_its_cone_and_then_hardens_on_the_kink():
    found = rf.element_test(SOIL, "triaxial", confining=20, strain=0.035, steps=70)
    slope = np.sqrt(1.5 * 532 / 3900)
    plateau = slope * (20 + 5.00046) / (1 - slope / 3)
    assert found["stress_xx"] == pytest.approx(-20)
    assert found["q"][6:20] == pytest.approx(plateau, rel=1e-6)
    assert found["q"][-1] > 1.1 * plateau
    assert 3900 * (found["strain_xx"] + found["strain_yy"] + found["strain_zz"])[
        -1
    ] == pytest.approx(5.00046, rel=1e-6)


def test_kinematic_hardening_yields_early_on_reversal():
    found = rf.element_test(MISES, "simple_shear", strain=[0.004, -0.004], steps=40)
    strength, tangent = 4 / np.sqrt(3), 2800 * 200 / (5600 + 200)
    peak = strength + tangent * (0.004 - strength / 2800)
    assert found["stress"][[40, 80]] == pytest.approx([peak, -peak])


def test_unloading_the_relaxed_model_warns():
    with pytest.warns(UserWarning, match="no memory"):
        rf.element_test(SOIL, "simple_shear", strain=[0.01, 0.0], steps=4)


def test_a_stress_past_the_strength_does_not_converge():
    with pytest.raises(rf.ConvergenceError, match=r"carried is 0\.(79|8)"):
        rf.element_test(replace(MISES, hardening_modulus=0), "triaxial", stress=5.0, steps=10)


def test_from_the_command_line(tmp_path):
    arguments = [
        "element-test",
        str(ROOT / "demos" / "soil.toml"),
        "biaxial",
        "--strain",
        "0.02",
        "--confining",
        "100",
        "--out",
        str(tmp_path),
    ]
    cli.main(arguments)
    table = storage.read_csv(tmp_path / "biaxial.csv")
    assert (table["strain"][-1], table["strain_zz"][-1], table["stress_xx"][-1]) == pytest.approx(
        (0.02, 0, -100)
    )
    assert (tmp_path / "biaxial.png").stat().st_size > 10_000
    with pytest.raises(SystemExit, match="2"):
        cli.main(arguments)
