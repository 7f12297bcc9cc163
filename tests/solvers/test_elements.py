"""Patch tests, convergence rates and spurious modes, for every cell type."""

import numpy as np
import pytest
from support import CELL_TYPES, ELASTIC, MISES, block, rollers, solve

import relaxfem as rf
from relaxfem.materials import tensors
from relaxfem.materials.relaxed import theorem
from relaxfem.meshing import reference
from relaxfem.results.comparison import as_mesh
from relaxfem.results.fields import Sampler
from relaxfem.stepping import stepper
from relaxfem.stepping.simulation import Simulation
from relaxfem.studies.plate import SOIL

# ε_xx, ε_yy. The second Y2 lies on the side of the cap.
STRAINS = [
    (theorem.Y1, -6e-4, -4e-4),
    (theorem.Y2, -0.018, 0.008),
    (theorem.Y2, -0.04, -0.015),
    (theorem.Y3, -0.073, 0.053),
    (theorem.Y4, -0.1, 0.08),
    (theorem.OUTSIDE, 0.008, -0.005),
    (theorem.OUTSIDE, -0.05, -0.03),
]
ELEMENTS = [(cell_type, degree) for cell_type in CELL_TYPES for degree in (1, 2)]
HIGHER = [("triangle", 3), ("triangle", 4)]


def stretched(mesh, law, stretches, **options):
    """A block between rollers, with its far faces moved."""
    moved = [
        rf.Boundary(f"{a}1", {a: 1.0}, displacement={a: u})
        for a, u in zip("xyz"[: mesh.dim], stretches, strict=False)
    ]
    probe = rf.Probe("P", [0.37, 0.61, 0.52][: mesh.dim])
    return rf.Case(
        mesh=mesh,
        regions=[rf.Region(law)],
        boundaries=rollers(mesh.dim) + moved,
        probes=[probe],
        **options,
    )


def relaxed_state(stretches):
    """The region and the principal stresses, from central differences of the energy."""
    strain = tensors.from_matrix(np.diag(stretches))
    steps = 1e-8 * tensors.from_matrix(np.array([np.diag(row) for row in np.eye(3)]))
    region = theorem.region(
        SOIL.parameters.c * tensors.trace(strain), tensors.shear_squared(strain), SOIL.parameters
    )
    return region, (SOIL.energy(strain + steps) - SOIL.energy(strain - steps)) / 2e-8


@pytest.mark.parametrize(("cell_type", "degree"), ELEMENTS + HIGHER)
def test_patch_in_each_region(cell_type, degree, tmp_path):
    mesh = block(cell_type, 2, warp=0.25)
    for expected_region, *stretches in STRAINS:
        stretches.append(0.02 * stretches[0] * (mesh.dim == 3))
        region, stress = relaxed_state(stretches)
        assert region == expected_region
        result = solve(stretched(mesh, SOIL, stretches, degree=degree), tmp_path)
        close = {"abs": 1e-5 * np.abs(stress).max()}
        assert np.abs(result.mesh()["stress"] - [*stress, 0, 0, 0]).max() < close["abs"]
        for axis, value in zip("xyz"[: mesh.dim], stress, strict=False):
            assert result.history[f"{axis}1.reaction_{axis}"] == pytest.approx(value, **close)
            assert result.history[f"{axis}0.reaction_{axis}"] == pytest.approx(-value, **close)


@pytest.mark.parametrize(("cell_type", "degree"), ELEMENTS[:4] + HIGHER)
def test_axisymmetric_patch(cell_type, degree, tmp_path):
    stretches = [-0.012, 0.01, -0.012]
    result = solve(
        stretched(
            block(cell_type, 2, 0.25), SOIL, stretches, degree=degree, analysis="axisymmetric"
        ),
        tmp_path,
    )
    _, stress = relaxed_state(stretches)
    assert result.history["y1.reaction_y"] == pytest.approx(np.pi * stress[1], rel=1e-5)
    assert result.history["x1.reaction_x"] == pytest.approx(2 * np.pi * stress[0], rel=1e-5)
    assert result.history["P.stress_zz"] == pytest.approx(stress[2], rel=1e-5)


@pytest.mark.parametrize("law", [ELASTIC, MISES])
@pytest.mark.parametrize(
    ("cell_type", "analysis"),
    [("triangle", "plane_strain"), ("quadrilateral", "axisymmetric"), ("hexahedron", "3d")],
)
def test_other_models_in_every_analysis(law, cell_type, analysis, tmp_path):
    stretches = [0.004, -0.006, {"plane_strain": 0, "axisymmetric": 0.004, "3d": 0.001}[analysis]]
    result = solve(
        stretched(block(cell_type, 2, 0.25), law, stretches, analysis=analysis), tmp_path
    )
    point = law.respond(tensors.from_matrix(np.diag(stretches))[None], law.virgin_history(1, 6))
    found = [result.history[f"P.stress_{name}"][0] for name in ("xx", "yy", "zz")]
    assert found == pytest.approx(tensors.cartesian(point.stress)[0, :3], rel=1e-8)


class PlaneWave:
    """The loading whose exact solution is u = a sin(k·x), on the whole boundary of the block."""

    def __init__(self, body):
        self.body, fe = body, body.fe
        self.a, self.k = np.array([1.0, -0.5, 0.7])[: fe.dim], np.array([1.5, 2.0, 1.0])[: fe.dim]
        self.fe, self.points = fe, fe.space.tabulate_dof_coordinates()[:, : fe.dim]

    def exact(self, x):
        return np.sin(x @ self.k)[..., None] * self.a

    def multipliers(self, stage, factor):
        return np.ones(1)

    def force(self, stage, factor):
        fe, mu = self.fe, ELASTIC.shear_modulus
        amplitude = (
            mu * (self.k @ self.k) * self.a
            + (ELASTIC.bulk_modulus + mu / 3) * (self.a @ self.k) * self.k
        )
        shapes = reference.shape_functions(fe.domain.layout.cell_type, fe.degree, fe.rule[0])
        parts = ((fe.weights * np.sin(fe.positions @ self.k)) @ shapes)[..., None] * amplitude
        return np.bincount(fe.dofs.ravel(), parts.ravel())

    def begin(self, at):
        self.body.fixed = np.repeat(
            (np.abs(self.points - 0.5) > 0.5 - 1e-9).any(axis=1), self.fe.dim
        )
        return self.body, at

    def displacement(self, stage, factor, origin):
        return self.exact(self.points).ravel()


def solved_wave(mesh, degree):
    with Simulation(stretched(mesh, ELASTIC, [0, 0, 0], degree=degree)) as simulation:
        wave = PlaneWave(simulation.body)
        case = simulation.case
        (step,) = stepper.Stepper(simulation.body, wave, case.stages, case.solver).steps(
            stepper.unloaded(simulation.body)
        )
    return simulation, wave, step


def stress_error(degree, cells):
    """The L² error of the stress that ParaView gets, on distorted triangles."""
    simulation, wave, step = solved_wave(block("triangle", cells, warp=0.15), degree)
    sampler = Sampler(simulation)
    piece = sampler.piece(step, sampler.smooth(step))
    mesh, (points, weights) = as_mesh(piece), reference.quadrature("triangle", 6)
    shapes = reference.shape_functions("triangle", degree, points)
    amplitude = tensors.from_matrix(np.pad(np.outer(wave.a, wave.k), (0, 1))) * ELASTIC.stiffness(6)
    exact = np.cos(shapes @ mesh.points[mesh.cells] @ wave.k)[..., None] * tensors.cartesian(
        amplitude
    )
    misfit = shapes @ piece.point_data["stress"][mesh.cells] - exact
    return np.sqrt((tensors.norm_squared(misfit) @ weights).mean())


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_the_reported_stress_converges_at_the_rate_of_its_degree(degree):
    rate = np.log2(stress_error(degree, 6) / stress_error(degree, 12))
    print(f"degree {degree}: rate {rate:.2f}")
    assert rate == pytest.approx(degree, abs=0.2)


def wave_error(cell_type, degree, cells):
    """The L² error of the displacement."""
    simulation, wave, step = solved_wave(block(cell_type, cells), degree)
    fe = simulation.fe
    points, weights = reference.quadrature("quadrilateral" if fe.dim == 2 else "hexahedron", 3)
    inside = points.sum(axis=1) < 1 if cell_type in reference.SIMPLICES else slice(None)
    shapes = reference.shape_functions(cell_type, degree, points[inside])
    error = shapes @ step.progress.state.displacement.reshape(-1, fe.dim)[fe.nodes] - wave.exact(
        shapes @ wave.points[fe.nodes]
    )
    return np.sqrt(((error**2).sum(axis=-1) @ weights[inside]).mean())


@pytest.mark.parametrize(("cell_type", "degree"), ELEMENTS)
def test_convergence_rate_on_a_manufactured_solution(cell_type, degree):
    coarse, fine = (8, 16) if degree == 1 or reference.DIMENSIONS[cell_type] == 2 else (4, 6)
    rate = np.log(
        wave_error(cell_type, degree, coarse) / wave_error(cell_type, degree, fine)
    ) / np.log(fine / coarse)
    print(f"{cell_type}, degree {degree}: rate {rate:.2f}")
    assert rate == pytest.approx(degree + 1, abs=0.15)


@pytest.mark.parametrize(("cell_type", "degree"), ELEMENTS + HIGHER)
def test_only_rigid_motions_are_free_of_strain(cell_type, degree):
    with Simulation(
        stretched(block(cell_type, 1), ELASTIC, [0, 0, 0], degree=degree)
    ) as simulation:
        cell, dim = simulation.fe.cells.operator[0], simulation.fe.dim
    assert cell.shape[1] - np.linalg.matrix_rank(cell, tol=1e-9) == 3 * (dim - 1)


def test_projection_cures_the_locking_of_bilinear_cells(tmp_path):
    rubber = rf.Elastic.from_young(young_modulus=1.0, poisson_ratio=0.49999)
    boundaries = [
        rf.Boundary("wall", {"x": 0.0}, displacement={"x": 0, "y": 0}),
        rf.Boundary("end", {"x": 1.0}, traction=[0, 1e-3]),
    ]

    def energy(**options):
        case = rf.Case(
            mesh=block("quadrilateral", 12),
            regions=[rf.Region(rubber)],
            boundaries=boundaries,
            **options,
        )
        return solve(case, tmp_path).history["energy"][0]

    assert energy(degree=1) == pytest.approx(energy(degree=2), rel=0.03)
    assert energy(degree=1, dilatation="pointwise") < 0.6 * energy(degree=2)
