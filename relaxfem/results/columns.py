"""What the names of columns and fields mean: their parts, their words and their units."""

from collections.abc import Mapping
from typing import NamedTuple, Self

from relaxfem.arrays import Floats
from relaxfem.case.structures import KINDS
from relaxfem.case.units import ENERGY, FORCE, LENGTH, NONE, STRESS, Dimension, Units
from relaxfem.case.values import AXES
from relaxfem.materials import tensors


class Quantity(NamedTuple):
    """What a column holds. Without `words`, its name serves."""

    dimension: Dimension = NONE
    words: str = ""
    total: bool = False  # It is summed over a part, so in a plane it is for a unit of length.
    per_member: bool = False  # If its structure has a spacing, it is for one member instead.
    from_zero: bool = False  # It is zero before the first step, even under an initial stress.


_MOMENT = ENERGY  # Both are a force times a length.
_QUANTITIES = {
    "step": Quantity(from_zero=True),
    "load_factor": Quantity(from_zero=True),
    "energy": Quantity(ENERGY, total=True),
    "dissipation": Quantity(ENERGY, total=True),
    # At a boundary
    "reaction": Quantity(FORCE, "force of the support", total=True),
    "reaction_moment": Quantity(_MOMENT, "moment of the support", total=True),
    "load": Quantity(FORCE, total=True),
    "settlement": Quantity(LENGTH, from_zero=True),
    # At a probe, along a profile, or in a field
    "u": Quantity(LENGTH, "displacement", from_zero=True),
    "stage_u": Quantity(LENGTH, "displacement in this stage", from_zero=True),
    "strain": Quantity(from_zero=True),
    **dict.fromkeys(("displacement", "stage_displacement"), Quantity(LENGTH)),
    **dict.fromkeys(("stress", "stress_error", "pressure", "pore_pressure"), Quantity(STRESS)),
    # Along a structure
    "moment": Quantity(_MOMENT, total=True, per_member=True),
    "axial_force": Quantity(FORCE, total=True, per_member=True),
    "shear_force": Quantity(FORCE, total=True, per_member=True),
    "bond_force": Quantity((1, -1), total=True, per_member=True),
    **dict.fromkeys(("distance", "x", "y", "deflection", "slip", "opening"), Quantity(LENGTH)),
}
_COMPONENTS = (*AXES, *tensors.NAMES)

POINT_FIELDS = {
    "displacement": "u",
    "stage_displacement": "stage_u",
    "stress": "stress",
    "strain": "strain",
    "pore_pressure": "pore_pressure",
}
"""The fields that a probe and a profile give, and the quantity that names the columns of each."""


class Column(NamedTuple):
    """The parts of a name such as "wall.reaction_x". The `owner` is a boundary, a probe or a structure."""

    owner: str
    quantity: str
    component: str = ""

    @classmethod
    def parse(cls, name: str) -> Self:
        """Split the name of a column or of a field. A part that it lacks is empty."""
        owner, _, rest = name.rpartition(".")
        quantity, _, component = rest.rpartition("_")
        if quantity and component in _COMPONENTS:
            return cls(owner, quantity, component)
        return cls(owner, rest)

    @property
    def meaning(self) -> Quantity:
        """Its entry in the vocabulary. A quantity that has none is a plain number."""
        return _QUANTITIES.get(self.quantity.removeprefix("largest_"), Quantity())

    @property
    def words(self) -> str:
        """What a reader calls it."""
        words = self.meaning.words or self.quantity.replace("_", " ")
        return f"{words} in {self.component}" if self.component else words

    def label(self, given: Mapping, text: str | None = None) -> str:
        """Its words, or else `text`, with its unit in the resolved input `given`."""
        structures = (table for kind in KINDS for table in given.get(kind, []))
        spaced = any("spacing" in table for table in structures if table["name"] == self.owner)
        total = self.meaning.total and not (self.meaning.per_member and spaced)
        return Units.from_input(given).label(text or self.words, self.meaning.dimension, total)


def point_columns(fields: Mapping[str, Floats], dim: int) -> dict[str, Floats]:
    """The columns of some `POINT_FIELDS`, each of which has a row for each point."""
    columns = {}
    for field, values in fields.items():
        quantity = POINT_FIELDS[field]
        if field == "pore_pressure":
            columns[quantity] = values.ravel()
            continue
        parts = tensors.NAMES[: 2 * dim] if field in ("stress", "strain") else AXES[:dim]
        columns |= {f"{quantity}_{part}": values[:, k] for k, part in enumerate(parts)}
    return columns
