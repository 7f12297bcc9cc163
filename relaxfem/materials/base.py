"""What every material has: elasticity, tables by height, a history, and the solver's interface.

Strains and stresses are (points, 4) or (points, 6) arrays in the basis of `tensors`.
"""

import copy
from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Annotated, Any, ClassVar, Literal, NoReturn, Self

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.errors import (
    InputError,
    acute_angle,
    finite,
    located,
    non_negative,
    number_pairs,
    positive,
)
from relaxfem.keys import Key, check_keys, keys_of
from relaxfem.materials.iteration import Iteration, Response, SmoothIteration

COHESION = Key(non_negative, "stress", "c")
FRICTION_ANGLE = Key(acute_angle, symbol="φ (°)")
MODULI = ("bulk_modulus", "shear_modulus")

FORGETTING = (
    "unloads the relaxed model, which has no memory: it retraces its loading curve. With memory = true, "
    'failed soil stays failed and keeps its dilation, but no shear strain. model = "mohr_coulomb" keeps '
    "all its plastic strain."
)
"""The end of a warning about a law that `forgets`."""


@dataclass(frozen=True)
class ByHeight:
    """Straight lines through rows of (height, value), which go on level beyond their ends.

    The heights may rise or fall. Two rows with the same height make a step.
    """

    table: Sequence[Sequence[float]]
    # For a table of K or μ, the E and ν from which it was converted.
    young_pair: "YoungPair | None" = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        rows = number_pairs("table", self.table, at_least=2)
        rows = rows[::-1] if rows[0][0] > rows[-1][0] else rows
        rows = tuple(row for k, row in enumerate(rows) if not k or row != rows[k - 1])
        heights, values = np.transpose(rows)
        if heights[0] == heights[-1]:
            raise InputError("the table needs rows at two heights. Give one number instead.")
        for wrong, what in (
            (np.diff(heights) < 0, "the heights must rise, or fall, row by row. They turn back"),
            (heights[2:] == heights[:-2], "a step has two rows, but there are three"),
            (values < 0, "a value is negative"),
        ):
            if wrong.any():
                raise InputError(f"{what} at the height {heights[wrong.argmax()]:.12g}.")
        if not values.any():
            raise InputError("every value of the table is zero.")
        object.__setattr__(self, "table", rows)

    @property
    def rows(self) -> Floats:
        """The table as an array, in rising order of height."""
        return np.array(self.table)

    def __call__(self, heights: Floats) -> Floats:
        return np.interp(heights, *self.rows.T)


def as_table(key: str, value: object) -> ByHeight | None:
    """The table that a value stands for, if it is one or is written as in a case file."""
    if isinstance(value, Mapping) and set(value) == {"table"}:
        with located(key):
            return ByHeight(value["table"])
    return value if isinstance(value, ByHeight) else None


class Variables:
    """Named scalars and tensors. A history holds them side by side, with a row for each point.

    Checkpoints store those rows as they are, so a released law's order never changes.
    """

    def __init__(self, **kinds: Literal["scalar", "tensor", "rest"]) -> None:
        """The last variable may be the `rest` of the columns, however many the law asks for."""
        self._kinds = kinds
        self._scalars = list(kinds.values()).count("scalar")
        self._tensors = list(kinds.values()).count("tensor")

    def zeros(self, points: int, size: int, rest: int = 0) -> Floats:
        """A history of zeros, for tensors with `size` components."""
        return np.zeros((points, self._scalars + size * self._tensors + rest))

    def split(self, history: Floats, size: int | None = None) -> SimpleNamespace:
        """A view of each variable, under its name. Without a `rest`, the width tells the size."""
        size = size or (history.shape[1] - self._scalars) // max(self._tensors, 1)
        views = {}
        start = 0
        for name, kind in self._kinds.items():
            end = start + {"scalar": 1, "tensor": size, "rest": history.shape[1]}[kind]
            views[name] = history[:, start] if kind == "scalar" else history[:, start:end]
            start = end
        return SimpleNamespace(**views)

    def join(self, **values: Floats) -> Floats:
        """The history that holds these values."""
        return np.column_stack([values[name] for name in self._kinds])


class _Missing(float):
    """Stands in for a modulus that was not given. A collapse analysis needs none."""


_MISSING = _Missing(1.0)
_PAIRS = "give bulk_modulus and shear_modulus, or young_modulus and poisson_ratio."


class _Converted(float):
    """K or μ with the E and ν that were typed. As part of the value, they survive `replace`."""

    young_pair: "YoungPair"


def _poisson_ratio(key: str, value: object) -> float:
    if not -1 < (ratio := finite(key, value)) < 0.5:
        raise InputError(f"{key} must lie between -1 and 0.5, exclusive, not {ratio:g}.")
    return ratio


def _young_modulus(key: str, value: object) -> float | ByHeight:
    return as_table(key, value) or positive(key, value)


@dataclass(frozen=True)
class YoungPair:
    """E and ν, which every law takes in place of K and μ."""

    young_modulus: Annotated[float | ByHeight, Key(_young_modulus, "stress", "E")]
    poisson_ratio: Annotated[float, Key(_poisson_ratio, symbol="ν")]

    def __post_init__(self) -> None:
        vars(self).update(check_keys(self))

    def _divided_by(self, divisor: float) -> float | ByHeight:
        modulus: float | ByHeight
        if isinstance(self.young_modulus, ByHeight):
            modulus = ByHeight((self.young_modulus.rows / [1.0, divisor]).tolist())
        else:
            modulus = _Converted(self.young_modulus / divisor)
        vars(modulus)["young_pair"] = self
        return modulus

    def moduli(self) -> dict[str, float | ByHeight]:
        """K and μ, by their keys."""
        return {
            "bulk_modulus": self._divided_by(3 - 6 * self.poisson_ratio),
            "shear_modulus": self._divided_by(2 + 2 * self.poisson_ratio),
        }


class _EitherPair(ABCMeta):
    """Lets every law take E and ν in place of K and μ."""

    def __call__(cls, *unnamed: Any, **given: Any) -> Any:
        young = tuple(keys_of(YoungPair))
        keys = tuple(k for k in MODULI + young if not isinstance(given.get(k, _MISSING), _Missing))
        if keys not in ((), MODULI, young):
            raise InputError(f"{_PAIRS} Found: {', '.join(keys)}.")
        if keys == young:
            given |= YoungPair(*map(given.pop, young)).moduli()
        return super().__call__(*unnamed, **given)


@dataclass(frozen=True, kw_only=True)
class Material(metaclass=_EitherPair):
    """A law that is elastic at first, with bulk modulus K and shear modulus μ.

    What `may_vary` can be a `ByHeight`. The solver then works on the copy that `at` makes.
    """

    bulk_modulus: Annotated[float, Key(positive, "stress", "K")] = _MISSING
    shear_modulus: Annotated[float, Key(positive, "stress", "μ")] = _MISSING

    may_vary: ClassVar[tuple[str, ...]] = ()

    model: ClassVar[str]
    """The value of `model` in a case file."""

    variables: ClassVar[Variables] = Variables()
    """What a row of the history holds."""

    certified: ClassVar[bool] = False
    """Whether its steps have a duality gap."""

    def __post_init__(self) -> None:
        for key, value in list(vars(self).items()):
            if table := as_table(key, value):
                if key not in self.may_vary:
                    what = "stiffness" if key in MODULI else key
                    raise InputError(
                        f"the {self.model} model's {what} cannot vary with height. Use layers."
                    )
                object.__setattr__(self, key, table)
        # The numbers stay as they were typed: a sweep names its stored variants by them.
        check_keys(self, skipped=self.tables)

    @classmethod
    def from_young(cls, *, young_modulus: Any, poisson_ratio: float, **others: Any) -> Self:
        """The same as calling the class with E and ν."""
        return cls(**{"young_modulus": young_modulus, "poisson_ratio": poisson_ratio} | others)

    @property
    def has_stiffness(self) -> bool:
        """Whether its moduli were given."""
        return not isinstance(self.bulk_modulus, _Missing)

    @property
    def young_pair(self) -> YoungPair | None:
        """E and ν as they were typed, if both moduli still come from them."""
        pair = getattr(self.bulk_modulus, "young_pair", None)
        moduli = {key: getattr(self, key) for key in MODULI}
        return pair if pair and pair.moduli() == moduli else None

    def require_law(self) -> None:
        """Refuse a material that serves only for seepage."""

    def require_stiffness(self) -> None:
        """Refuse a law whose moduli were not given."""
        self.require_law()
        if not self.has_stiffness:
            raise InputError(f"{_PAIRS} Only `safety` and `capacity` need no stiffness.")

    @property
    def tables(self) -> dict[str, ByHeight]:
        """The parameters that vary with height."""
        return {key: value for key, value in vars(self).items() if isinstance(value, ByHeight)}

    def at(self, heights: Floats) -> Self:
        """The law at some points. Each parameter that varies then has a value for each."""
        if not self.tables:
            return self
        placed = copy.copy(self)
        vars(placed).update({key: table(heights) for key, table in self.tables.items()})
        return placed

    @property
    def convex(self) -> bool:
        """Whether a step's energy is convex, so that its tangent is positive and a stop is collapse."""
        return True

    @property
    def forgets(self) -> bool:
        """Whether the law flows but keeps no memory of it, so that unloading it is an error of use."""
        return False

    def stiffness(self, size: int) -> Floats:
        """The elastic tangent, which is diagonal in this basis. If it varies, a row for each point."""
        moduli = [3.0 * self.bulk_modulus] + [2.0 * self.shear_modulus] * (size - 1)
        return np.stack(np.broadcast_arrays(*moduli), axis=-1)

    def virgin_history(self, points: int, size: int) -> Floats:
        """The internal variables before any load, a row for each point."""
        return self.variables.zeros(points, size)

    def certifying_energy(self, strain: Any, constant: Callable[[float], Any]) -> Any:
        """The energy of a 3×3 UFL strain, if the law certifies its steps with one."""
        return None

    @abstractmethod
    def iteration(
        self, history: Floats, energy: Callable[[Floats], Floats] | None, size: int
    ) -> Iteration:
        """This law's share of Newton's method. `energy` is `certifying_energy`, compiled."""

    def elastic_trial(self, strain: Floats, history: Floats) -> Floats:
        """The stress at `strain` if nothing flows in this increment."""
        return strain * self.stiffness(strain.shape[1])

    def forgotten(self, history: Floats) -> Floats:
        """For each point, the plastic strain that it has lost, and the most that it has had."""
        return np.zeros((len(history), 2))

    def dissipated(self, history: Floats, size: int) -> Floats | None:
        """The energy density that each point has dissipated, if the law keeps count."""
        return None

    def strength_used(self, stress: Floats) -> Floats:
        """The share of its elastic range that a stress takes up in the virgin material."""
        return np.zeros(len(stress))

    def overstressed(self, stress: Floats) -> np.ndarray:
        """Where a law that never collapses carries a stress well outside its own yield curve."""
        return np.zeros(len(stress), bool)

    def phase_fractions(self, strain: Floats, history: Floats) -> Floats | None:
        """The shares of the phases, the intact one first, if the law has phases."""
        return None

    def cell_fields(self, strain: Floats, history: Floats) -> dict[str, Floats]:
        """Named output beyond strain and stress, from each cell's mean state."""
        return {}

    def notes(self) -> list[str]:
        """What a user should know about how these parameters act."""
        return []

    def warnings(self) -> list[str]:
        """Where these parameters do not act as they read."""
        return []


@dataclass(frozen=True, kw_only=True)
class SmoothMaterial(Material):
    """A law whose stress is a function of its strain, so that plain Newton serves."""

    @abstractmethod
    def respond(self, strain: Floats, history: Floats) -> Response:
        """The state at `strain`, reached in one increment from `history`, which is not changed."""

    def iteration(
        self, history: Floats, energy: Callable[[Floats], Floats] | None, size: int
    ) -> Iteration:
        return SmoothIteration(self.respond, history)


@dataclass(frozen=True, kw_only=True)
class SeepageOnly(Material):
    """The law of a soil that is given only for seepage. It refuses to give a stiffness or strength."""

    model: ClassVar[str] = "none"

    def require_law(self) -> NoReturn:
        raise InputError("the key 'model' is missing. Add it. Only `seepage` does without.")

    def iteration(self, *_: object) -> NoReturn:  # type: ignore[override]
        self.require_law()
