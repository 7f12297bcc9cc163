"""Laboratory tests at one material point, with the solver that meshes use.

The axis is y. The paths and the columns in soil-mechanics terms count compression as positive; the
tensor columns, like everywhere else, count tension as positive.
"""

import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from mpi4py import MPI

from relaxfem import errors
from relaxfem.arrays import Floats
from relaxfem.case import Solver, Stage
from relaxfem.errors import InputError
from relaxfem.materials import tensors
from relaxfem.materials.base import Material
from relaxfem.numerics.system import SHARP, Energy, Failure, elastic_moduli
from relaxfem.results import storage
from relaxfem.stepping.stepper import Progress, Stepper, unloaded, warnings_of

# The unknowns are ε_xx, ε_yy, ε_zz and γ_xy. Each kind has the components that carry the confining
# pressure, and the one that is then driven. All others stay at zero strain.
KINDS = {
    "triaxial": ([0, 1, 2], 1),
    "biaxial": ([0, 1], 1),
    "oedometer": ([1], 1),
    "simple_shear": ([1], 3),
}
_OPERATOR = tensors.cartesian(np.eye(4))[:, :4]


class _Point:
    """A `System` of one point with unit volume."""

    comm, points_per_cell, size, owned = MPI.COMM_SELF, 1, 4, 4
    in_cells = slice(1)

    def __init__(self, material: Material) -> None:
        self.materials: Sequence[Material] = [material]
        self.regions: Sequence[slice] = [slice(0, 1)]
        self.energies: Sequence[Energy | None] = [None]
        self.fixed: np.ndarray = np.zeros(4, bool)
        self.weights: Floats = np.ones(1)
        self.moduli = elastic_moduli(self.materials, self.regions, self.size)
        self.gradients, self.exact = self.weights, True

    def strain(self, displacement: Floats) -> Floats:
        return (_OPERATOR @ displacement)[None]

    def force(self, stress: Floats) -> Floats:
        return stress[0] @ _OPERATOR

    def factorise(self, tangent: Floats) -> None:
        self._matrix = (_OPERATOR.T @ tangent[0] @ _OPERATOR)[np.ix_(~self.fixed, ~self.fixed)]

    def solve(self, force: Floats, accuracy: float = SHARP) -> Floats:
        displacement = np.zeros(4)
        try:
            displacement[~self.fixed] = np.linalg.solve(self._matrix, force[~self.fixed])
        except np.linalg.LinAlgError:
            raise Failure("the material has no stiffness left") from None
        return displacement


class ElementTest:
    """A confining stage, then a stage for each leg of the path. It is its own `Loading`."""

    def __init__(
        self,
        material: Material,
        kind: str,
        *,
        strain: Sequence[float] | float | None,
        stress: Sequence[float] | float | None,
        confining: float,
        steps: int,
    ) -> None:
        material.require_stiffness()
        if material.tables:
            raise InputError(
                "a soil that varies with height has no one value to test. Give it numbers."
            )
        self.material, self.kind = material, errors.choice("element test", kind, KINDS)
        if (strain is None) == (stress is None):
            raise InputError("give the path as strain or as stress, one of the two.")
        self._by_strain = stress is None
        self._confining = errors.finite("confining", confining)
        key, path = ("strain", strain) if self._by_strain else ("stress", stress)
        values = np.ravel(np.array(path, object))
        self._path = [0.0, *(errors.finite(key, value) for value in values)]
        self._point = _Point(material)
        self._pressed, self._driven = KINDS[self.kind]
        self._sign = 1.0 if self.kind == "simple_shear" else -1.0
        legs = [Stage(name=f"leg {k}", steps=steps) for k in range(1, len(self._path))]
        self._stages = [Stage(name="confining", steps=min(steps, 10) if confining else 1), *legs]
        self.warnings = {text: text for text in material.warnings()}

    def multipliers(self, stage: int, factor: float) -> Floats:
        """The share of the confining pressure, and the position on the path."""
        if stage == 0:
            return np.array([factor, 0.0])
        return np.array([1.0, np.interp(factor, [0, 1], self._path[stage - 1 : stage + 1])])

    def force(self, stage: int, factor: float) -> Floats:
        """The stresses that are controlled."""
        share, position = self.multipliers(stage, factor)
        force = np.zeros(4)
        force[self._pressed] = -self._confining * share
        if not self._by_strain:
            force[self._driven] += self._sign * position
        return force

    def begin(self, at: Progress) -> tuple[_Point, Progress]:
        """Choose the strains that are controlled."""
        self._point.fixed = ~np.isin(range(4), self._pressed)
        if at.stage:
            self._point.fixed[self._driven] = self._by_strain
        return self._point, at

    def displacement(self, stage: int, factor: float, origin: Floats) -> Floats:
        """The strains that are controlled."""
        values = origin.copy()
        if stage:
            _, position = self.multipliers(stage, factor)
            values[self._driven] += self._sign * (position - self._path[stage - 1])
        return values

    def rows(self) -> Iterator[dict[str, float]]:
        """The state after confining, and after each converged step of the path."""
        point, start = self._point, np.zeros(4)
        stepper = Stepper(point, self, self._stages, Solver(tolerance=1e-10))
        for step in stepper.steps(unloaded(point)):
            state, confined = step.progress.state, step.progress.stage == 0
            self.warnings = warnings_of(point, step) | self.warnings
            if confined:
                start = state.displacement
            if confined and step.load_factor < 1:
                continue
            stress, change = point.force(state.stress), state.displacement - start
            row = {
                "leg": step.progress.stage,
                "strain": self._sign * change[self._driven],
                "stress": self._sign * stress[self._driven],
                "volumetric_strain": -change[:3].sum(),
                "p": -stress[:3].mean(),
                "q": np.sqrt(1.5 * tensors.shear_squared(state.stress[0])),
            }
            for name, vector in (("strain", step.solution.strain), ("stress", state.stress)):
                entries = tensors.cartesian(vector[0])
                row |= {f"{name}_{tensors.NAMES[k]}": entries[k] for k in range(4)}
            yield row


def _columns(rows: Sequence[dict[str, float]]) -> dict[str, Floats]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def element_test(
    material: Material,
    kind: str,
    *,
    strain: Sequence[float] | float | None = None,
    stress: Sequence[float] | float | None = None,
    confining: float = 0.0,
    steps: int = 100,
) -> dict[str, Floats]:
    """Run a triaxial, biaxial, oedometer or simple_shear test, and return its columns by name.

    After `confining`, the axial (or shear) strain or stress passes through the given values, which
    are measured from the confined state. Each leg takes `steps` steps.
    """
    test = ElementTest(
        material, kind, strain=strain, stress=stress, confining=confining, steps=steps
    )
    rows = list(test.rows())
    for warning in test.warnings.values():
        warnings.warn(warning, stacklevel=2)
    return _columns(rows)


def _draw(kind: str, table: dict[str, Floats], path: Path) -> None:
    from relaxfem.pictures import plots  # A test from Python draws nothing.

    shear = kind == "simple_shear"
    strain = "shear strain γ" if shear else "axial strain"
    stress = "shear stress" if shear else "axial stress"
    figure, grid = plots.panels(1, 3)
    along = table["strain"]
    plots.curves(grid[0], {"": (along, table["stress"])}, strain, stress)
    plots.curves(grid[1], {"": (along, table["volumetric_strain"])}, strain, "volumetric strain")
    plots.curves(grid[2], {"": (table["p"], table["q"])}, "mean stress p", "deviator stress q")
    figure.suptitle(f"{kind.replace('_', ' ')} test (compression is positive)")
    plots.save(figure, path)


def write(test: ElementTest, folder: Path, overwrite: bool) -> None:
    """Run a test into KIND.csv and KIND.png. If a step fails, they hold the steps before it."""
    names = f"{test.kind}.csv", f"{test.kind}.png"
    rows = []
    storage.require_room(folder, names, overwrite)
    for note in test.material.notes():
        print(f"note: {note}")
    try:
        for row in test.rows():
            rows.append(row)
    finally:
        if rows:
            storage.write_csv(folder / names[0], _columns(rows))
            _draw(test.kind, _columns(rows), folder / names[1])
        for warning in test.warnings.values():
            print(f"warning: {warning}", file=sys.stderr)
