"""One vocabulary gives every table and picture the parts and the unit of a column."""

import numpy as np
import pytest

from relaxfem.commands.study import Study
from relaxfem.results.columns import Column

GIVEN = {
    "units": {"length": "m", "force": "kN"},
    "mesh": {"analysis": "plane_strain"},
    "plate": [{"name": "wall"}],
    "nail": [{"name": "row 1.5", "spacing": 2.0}],
}


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("base.reaction_y", "force of the support in y (kN/m)"),
        ("base.reaction_moment", "moment of the support (kN·m/m)"),
        ("u_x.stress_xy", "stress in xy (kPa)"),
        ("wall.largest_axial_force", "largest axial force (kN/m)"),
        ("row 1.5.largest_axial_force", "largest axial force (kN)"),
        ("failed_fraction", "failed fraction"),
    ],
)
def test_a_column_has_its_words_and_its_unit(name, label):
    assert Column.parse(name).label(GIVEN) == label


def test_a_study_takes_a_displacement_for_rounding_only_beside_another():
    values = {"unknowns": 1e6, "top.u_x": 1e-20, "top.u_y": 1e-5}
    study = Study([None], {name: np.array([value]) for name, value in values.items()}, {})
    assert [row[1] for row in study.rows()[1:]] == [1e6, 0, 1e-5]
