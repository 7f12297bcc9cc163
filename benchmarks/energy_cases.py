"""Bodies for `bracket`: three whose exact energy and stress are known, and seeded random ones."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from collapse_cases import meshed, section, standing
from random_soils import curve

import relaxfem as rf
from relaxfem.materials import tensors
from relaxfem.meshing import reference
from relaxfem.results.paraview import read_piece
from relaxfem.studies.plate import SOIL


class Exact(NamedTuple):
    """A case, its potential energy, and its (points, 3, 3) stress as a function of the place."""

    case: rf.Case
    energy: float
    stress: Callable[[np.ndarray], np.ndarray]


def strip(terms: int = 1500) -> Exact:
    """An elastic layer between smooth walls on a smooth base, pressed on a strip. It is a cosine series."""
    length, height, loaded, young, nu = 2.0, 1.0, 0.6, 1000.0, 0.3
    law = rf.Elastic.from_young(young_modulus=young, poisson_ratio=nu)
    mesh = section([(0, height), (loaded, height), (length, height)], 0.0, cells=40)
    held = [rf.Boundary(f"wall {x}", {"x": x}, displacement={"x": 0}) for x in (0, length)]
    held.append(rf.Boundary("base", {"y": 0}, displacement={"y": 0}))
    load = rf.Boundary("strip", {"y": height, "x": [0, loaded]}, pressure=1.0)

    k, mean = np.pi / length * np.arange(1, 200_000), loaded / length
    amplitude, fade = 2 * np.sin(k * loaded) / (k * length), np.exp(-2 * k * height)
    sinh, cosh = (1 - fade) / 2, (1 + fade) / 2  # of kH, over exp(kH)
    norm = sinh * cosh + k * height * fade
    sinking = 2 * (1 - nu**2) / (young * k) * amplitude * sinh**2 / norm
    oedometer = law.bulk_modulus + 4 * law.shear_modulus / 3
    energy = -length / 2 * (mean**2 * height / oedometer + amplitude @ sinking / 2)

    def stress(points: np.ndarray) -> np.ndarray:
        n, (x, y) = slice(terms), points.T[..., None] * k[:terms]
        near, far = np.exp(y - k[n] * height) / 2, np.exp(-y - k[n] * height) / 2
        a, b = (amplitude * part / norm for part in (sinh + k * height * cosh, -sinh))
        yy = -(a[n] * (near + far) + b[n] * y * (near - far))
        xx = -yy + 2 * b[n] * (near + far)
        xy = (a[n] + b[n]) * (near - far) + b[n] * y * (near + far)
        xx, yy = (np.vecdot(part, np.cos(x)) for part in (xx, yy))
        xx, yy, xy = xx - nu / (1 - nu) * mean, yy - mean, np.vecdot(xy, np.sin(x))
        return tensors.from_entries(np.column_stack([xx, yy, nu * (xx + yy), xy, 0 * xy, 0 * xy]))

    return Exact(rf.Case(mesh, [rf.Region(law)], [*held, load]), energy, stress)


def _column(case: rf.Case, vertical: Callable, strains: np.ndarray, initial: np.ndarray) -> Exact:
    """A unit square between smooth walls, whose effective σ_yy is known from statics.

    At each height, the strain is the one among `strains` with the least ψ − σ_yy ε_yy.
    """
    law = case.regions[0].material
    offset = tensors.from_matrix(initial, 4) / law.stiffness(4)
    table = offset + strains[:, None] * tensors.from_matrix(np.diag([0.0, 1.0, 0.0]), 4)
    response = law.respond(table, law.virgin_history(*table.shape))
    slopes = np.diff(response.energy) / np.diff(strains)

    def chosen(y: np.ndarray) -> np.ndarray:
        rows = np.searchsorted(slopes, vertical(y))
        assert rows.min() > 0 and rows.max() < len(slopes)
        return rows

    def stress(points: np.ndarray) -> np.ndarray:
        found = tensors.to_matrix(response.stress[chosen(points[:, 1])])
        return found + (vertical(points[:, 1]) - found[:, 1, 1])[:, None, None] * np.eye(3)

    y = (np.arange(200_000) + 0.5) / 200_000
    return Exact(
        case, (response.energy[chosen(y)] - vertical(y) * strains[chosen(y)]).mean(), stress
    )


def hanging_column(pull: float = 7.0) -> Exact:
    """The paper's soil, pulled by a body force. Its strain lies on the kink in a fifth of its height."""
    case = standing(section([(0, 1), (1, 1)], 0.0, cells=30), [SOIL], weight=0)
    case = replace(case, regions=[rf.Region(SOIL, body_force=(0, pull))])
    kink = SOIL.yield_curve.tensile_strength / SOIL.bulk_modulus
    return _column(
        case, lambda y: pull * (1 - y), kink * np.arange(-10, 40_000) / 20_000, np.zeros((3, 3))
    )


def wet_column() -> Exact:
    """Soil of large b with an initial stress, under its weight, a surcharge and a water table."""
    law = rf.Relaxed.from_young(
        young_modulus=20_000.0,
        poisson_ratio=0.2,
        hardening_modulus=15_000.0,
        yield_curve=rf.DruckerPrager(cohesion=3.0, friction_angle=15.0, cap_pressure=60.0),
    )
    initial = {"xx": -5.0, "yy": -8.0, "zz": -4.0}
    case = standing(section([(0, 1), (1, 1)], 0.0, cells=30), [law], weight=0)
    case = replace(
        case,
        regions=[
            rf.Region(law, unit_weight=100.0, saturated_unit_weight=130.0, initial_stress=initial)
        ],
        boundaries=[*case.boundaries, rf.Boundary("top", {"y": 1}, pressure=10.0)],
        water=rf.Water(level=0.63, unit_weight=50.0),
    )

    def vertical(y: np.ndarray) -> np.ndarray:
        return -10 - 100 * (1 - y) + (100 - 80) * np.maximum(0.63 - y, 0)

    kink = -(60 - 17 / 3) / law.bulk_modulus
    return _column(
        case, vertical, kink * np.arange(8000, -10, -1) / 6000, np.diag(list(initial.values()))
    )


EXACT = {"strip": strip, "hanging column": hanging_column, "wet column": wet_column}


def stress_error(exact: Exact, folder: Path) -> float:
    """The true value of what `stress_error` bounds, for the stress that `bracket` has stored."""
    law, piece = exact.case.regions[0].material, read_piece(folder / "stress.vtu")
    points, weights = reference.quadrature("triangle", 4)
    shapes, corners = (
        reference.shape_functions("triangle", 1, points),
        piece.points[piece.cells, :2],
    )
    weights = np.outer(np.linalg.det(corners[:, 1:] - corners[:, :1]), weights).ravel()
    found = tensors.from_entries((shapes @ piece.point_data["stress"][piece.cells]).reshape(-1, 6))
    places = np.array_split((shapes @ corners).reshape(-1, 2), 20)
    misfit = tensors.from_matrix(found - np.concatenate([exact.stress(part) for part in places]), 4)
    misfit[:, 0] *= isinstance(law, rf.Elastic)
    error, size = (
        weights @ (s**2 / law.stiffness(4)) for s in (misfit, tensors.from_matrix(found, 4))
    )
    return float(np.sqrt(error.sum() / size.sum()))


def _law(random: np.random.Generator, young: float, stress: float) -> rf.Elastic | rf.Relaxed:
    """A fifth are elastic, and up to 10,000 times stiffer. Half of the others have a large b."""
    nu = 0.49 if random.random() < 0.15 else random.uniform(0, 0.45)
    if random.random() < 0.2:
        return rf.Elastic.from_young(
            young_modulus=young * 10 ** random.uniform(0, 4), poisson_ratio=nu
        )
    law = rf.Relaxed.from_young(
        young_modulus=young * 10 ** random.uniform(-0.5, 0.5),
        poisson_ratio=nu,
        hardening_modulus=young,
        yield_curve=curve(random, stress * 10 ** random.uniform(0, 1.5)),
    )
    return replace(
        law, hardening_modulus=law.largest_hardening_modulus * 10 ** random.uniform(-1.5, 1.5)
    )


def body(seed: int) -> rf.Case:
    """A polygon of two materials, perhaps with a round hole, in any units and in survey coordinates.

    One side is clamped. The others may be moved, held on rollers, pressed or sheared.
    """
    random = np.random.default_rng(seed)
    count, size = random.integers(4, 9), 10 ** random.uniform(-2, 2)
    angles = (np.arange(count) + random.uniform(0, 0.7, count)) * 2 * np.pi / count
    corners = np.column_stack([np.cos(angles), np.sin(angles)]) * random.uniform(0.5, 1, (count, 1))
    centre = random.choice([0.0, 1e4]) * size * random.random(2)
    corners, hole = centre + size * corners, random.random() < 0.4
    script = f"Point(99) = {{{centre[0]}, {centre[1]}, 0}};"
    script += "".join(f"Point({k}) = {{{x}, {y}, 0}};" for k, (x, y) in enumerate(corners, 1))
    script += "".join(f"Line({k}) = {{{k}, {k % count + 1}}};" for k in range(1, count + 1))
    script += "".join(f'Physical Curve("side {k}") = {{{k}}};' for k in range(1, count + 1))
    script += f"Curve Loop(1) = {{1:{count}}};"
    script += (
        hole
        * f"Circle(20) = {{{centre[0]}, {centre[1]}, 0, {0.12 * size}}}; Curve Loop(2) = {{20}};"
    )
    script += f"Plane Surface(1) = {{1{', 2' * hole}}}; Physical Surface(1) = {{1}};"
    mesh = meshed(f"{script} Mesh.MeshSizeMax = {size * random.uniform(0.15, 0.5)};")
    left = mesh.points[mesh.cells].mean(axis=1)[:, 0] < centre[0]
    whole = next(group for group in mesh.groups if group.dim == 2)
    halves = [replace(whole, number=k, members=np.flatnonzero(left == k % 2)) for k in (1, 2)]
    mesh = replace(mesh, groups=(*halves, *(group for group in mesh.groups if group.dim < 2)))

    young = 10 ** random.uniform(0, 9)
    strain = 10 ** random.uniform(-4, -2)
    stress, wet = young * strain, random.random() < 0.4
    regions = []
    for k in (1, 2):
        site = (
            {"unit_weight": stress / size * random.uniform(0.2, 1)} if random.random() < 0.6 else {}
        )
        if wet and site:
            site["saturated_unit_weight"] = 1.1 * site["unit_weight"]
        if random.random() < 0.3:
            values = stress * random.uniform([-1, -1, -1, -0.2], [0, 0, 0, 0.2])
            site["initial_stress"] = dict(zip(("xx", "yy", "zz", "xy"), values, strict=True))
        regions.append(rf.Region(_law(random, young, stress), k, **site))

    boundaries = [rf.Boundary("clamp", "side 1", displacement={"x": 0.0, "y": 0.0})]
    for k in range(2, count + 1):
        kinds = [
            {"traction": (0.5 * stress * random.normal(size=2)).tolist()},
            {"pressure": stress * random.uniform(-0.3, 1)},
            {"displacement": {"xy"[k % 2]: size * strain * random.normal() * (2 < k < count)}},
        ]
        if (kind := random.integers(3 if k == 3 else 6)) < 3:
            boundaries.append(rf.Boundary(f"side {k}", f"side {k}", **kinds[kind]))
    table = centre + size * np.column_stack(
        [[-1.2, *np.sort(random.uniform(-1, 1, 2)), 1.2], random.uniform(-0.6, 0.6, 4)]
    )
    water = rf.Water(table=table.tolist(), unit_weight=0.15 * stress / size) if wet else None
    return rf.Case(mesh, regions, boundaries, water=water)
