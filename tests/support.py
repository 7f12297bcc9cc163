"""Meshes, cases and launchers that many tests share."""

import json
import shutil
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import launching
import numpy as np
import pytest
from mpi4py import MPI
from scipy.spatial import ConvexHull

import relaxfem as rf
from relaxfem.meshing import reference, topology
from relaxfem.meshing.data import Group
from relaxfem.numerics.system import elastic_moduli
from relaxfem.results.comparison import integration
from relaxfem.stepping import stepper
from relaxfem.stepping.step_solver import StepSolver

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
CELL_TYPES = list(reference.DIMENSIONS)
ELASTIC = rf.Elastic.from_young(young_modulus=1000.0, poisson_ratio=0.3)
MISES = rf.Incremental(
    bulk_modulus=3900.0,
    shear_modulus=2800.0,
    hardening_modulus=200.0,
    yield_curve=rf.VonMises(yield_stress=4.0),
)

CASE = """format = 1
[mesh]
file = "plate.geo"
parameters = { size = 0.2 }
[[material]]
region = "soil"
model = "relaxed"
bulk_modulus = 3900.0
shear_modulus = 2800.0
hardening_modulus = 532.0
[material.yield]
kind = "parabolic"
tensile_strength = 5.0
cap_pressure = 271.0
peak_pressure = 180.0
peak_strength = 89.6
[[boundary]]
name = "left"
where = "left"
displacement = { x = 0.0, y = 0.0 }
[[boundary]]
name = "right"
where = "right"
displacement = { x = -0.002 }
[loading]
steps = 2
[[probe]]
name = "A"
at = [0.5, 0.8]
"""


def write_case(folder, *replacements, name="case.toml"):
    """A small plate case, with pairs of (old, new) text replaced."""
    text = CASE
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    shutil.copy(ROOT / "meshes" / "plate_hole.geo", folder / "plate.geo")
    (folder / name).write_text(text, "utf-8")
    return folder / name


@cache
def block(cell_type="triangle", cells=3, warp=0.0):
    """The unit square or cube, with straight edges. `warp` moves the inner vertices at random."""
    shape = {
        "quadrilaterals": cell_type not in reference.SIMPLICES,
        "solid": reference.DIMENSIONS[cell_type] == 3,
    }
    mesh = rf.read_mesh(
        ROOT / "meshes" / "block.geo",
        parameters={k: int(v) for k, v in shape.items()} | {"cells": cells},
    )
    vertices = mesh.cells[:, : reference.vertex_count(cell_type)]
    mesh = topology.connect(vertices, mesh.points[vertices], cell_type, 1)
    free = (mesh.points > 1e-9) & (mesh.points < 1 - 1e-9)
    moves = np.random.default_rng(1).uniform(-warp, warp, free.shape) / cells
    return replace(mesh, points=mesh.points + free * moves)


def rollers(dim):
    """Symmetry on the planes x = 0, y = 0 and z = 0."""
    return [rf.Boundary(f"{a}0", {a: 0.0}, displacement={a: 0.0}) for a in "xyz"[:dim]]


def solve(case, folder, **options):
    return rf.run(case, folder, **{"report": False, "progress": False, "overwrite": True} | options)


launch = partial(launching.launch, timeout=300)


def commands(argument_lists, ranks):
    """Run many `relaxfem` commands in one launch. Each gives (status, stderr) for every rank."""
    listed = json.dumps([[str(word) for word in arguments] for arguments in argument_lists])
    done = launch(ROOT / "tests" / "batch.py", listed, ranks=ranks)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def hull(model, y, top):
    """The lower convex hull of the condensed energy on a grid, at the points y. Also its range."""
    p = model.parameters
    knots = -model.curve.pieces.x
    y1 = np.union1d(p.y_mid + p.s * np.linspace(-1.3, 1.3, 170), knots)
    y2 = top * np.linspace(0, 1, 220) ** 1.5
    grid = np.stack(np.meshgrid(y1, y2), axis=-1).reshape(-1, 2)
    energy = model.condensed(grid)[0]
    scale = np.array([p.s, top, energy.max()])
    planes = ConvexHull(np.column_stack([grid, energy]) / scale, qhull_options="QJ").equations
    planes = planes[planes[:, 2] < -1e-3]
    heights = -(np.abs(y) * [0, 1] + y * [1, 0]) / scale[:2] @ planes[:, :2].T - planes[:, 3]
    return (heights / planes[:, 2]).max(axis=1) * scale[2], np.ptp(model.condensed(y)[0])


def strain_with(trace, shear, seed=0):
    """A 3×3 strain with this trace and this norm of its deviator, in a random direction."""
    raw = np.random.default_rng(seed).normal(size=(3, 3))
    deviator = raw + raw.T - 2 * np.trace(raw) / 3 * np.eye(3)
    return trace / 3 * np.eye(3) + shear * deviator / np.linalg.norm(deviator)


def volume(mesh, group=None):
    return integration(mesh)[1][slice(None) if group is None else group.members].sum()


def walls(dim):
    """Smooth walls around the unit square or cube."""
    return [
        rf.Boundary(f"{a}{x}", {a: x}, displacement={a: 0})
        for a in "xyz"[: dim - 1]
        for x in (0, 1)
    ]


def weighed(mesh, folder, base=None, regions=(None,)):
    """Solve a unit block between walls under its weight, and check it against the closed form."""
    up = "xyz"[mesh.dim - 1]
    case = rf.Case(
        mesh=mesh,
        regions=[rf.Region(ELASTIC, where, body_force=-np.eye(mesh.dim)[-1]) for where in regions],
        boundaries=[*walls(mesh.dim), rf.Boundary("base", base or {up: 0}, displacement={up: 0})],
        probes=[rf.Probe("top", np.ones(mesh.dim))],
    )
    history = solve(case, folder / "out").history
    assert history[f"base.reaction_{up}"] == pytest.approx(1, rel=1e-8)
    assert history[f"top.u_{up}"] == pytest.approx(
        -0.5 / (ELASTIC.bulk_modulus + 4 * ELASTIC.shear_modulus / 3)
    )


def layered(mesh):
    """The unit block with the groups lower and upper, which meet at half its height."""
    high = mesh.points[mesh.cells].mean(axis=1)[:, -1] > 0.5
    halves = [(1, "lower", np.flatnonzero(~high)), (2, "upper", np.flatnonzero(high))]
    return replace(mesh, groups=tuple(Group(mesh.dim, *half) for half in halves))


class _Points:
    """A `System` of points whose strains are all prescribed."""

    comm, points_per_cell, size, exact, energies = MPI.COMM_SELF, 1, 4, True, (None,)

    def __init__(self, law, count):
        self.materials, self.regions, self.owned = [law], [slice(0, count)], 4 * count
        self.fixed, self.weights = np.ones(4 * count, bool), np.ones(count)
        self.moduli, self.gradients = elastic_moduli([law], self.regions, 4), self.weights
        self.strain, self.force = lambda u: u.reshape(-1, 4), np.ravel
        self.factorise, self.solve = lambda tangent: None, lambda force, accuracy=0: 0 * force


def strained(law, strain, history=None):
    """The solver's answer to one step that ends at these plane strains."""
    solver = StepSolver(points := _Points(law, len(strain)), 60)
    start = stepper.unloaded(points).state
    start = start if history is None else replace(start, histories=[history])
    guess = solver.elastic_guess(start, strain.ravel(), force := np.zeros(strain.size))
    return solver.solve(start, guess, force, 1e-10, 1e-12, extension=None, careful=False)
