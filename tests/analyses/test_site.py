"""Soil that varies, water of its own, earthquakes and profiles, against statics and closed forms."""

import shutil
from dataclasses import replace

import closed_forms
import numpy as np
import pytest
import section_cases
import shapely
from mpi4py import MPI
from support import ELASTIC, ROOT, block, commands, layered, solve, walls

import relaxfem as rf
from relaxfem.bounds.collapse import CollapseAnalysis
from relaxfem.model.bounds_problem import pose
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.problem import prepare
from relaxfem.timing import Timer

QUIET = {"report": False, "progress": False, "overwrite": True}
STORED = ROOT / "tests" / "format_section_1"
SLOPE = [(0, 10), (8, 10), (18, 5), (28, 5)]
BASE = rf.Boundary("base", {"y": 0}, displacement={"x": 0, "y": 0})


def soil(cohesion, friction_angle=0.0, **options):
    return rf.MohrCoulomb(cohesion=cohesion, friction_angle=friction_angle, **options)


def slope(*regions, layers=(), **options):
    return rf.Case(rf.Section(SLOPE, 0, layers, size=1.6), regions, **options)


def overlap(*found):
    return max(each.lower for each in found) <= min(each.upper for each in found)


def test_gibsons_soil_settles_by_q_over_2m_under_the_load_alone(tmp_path):
    history = solve(section_cases.gibson(), tmp_path).history
    assert history["centre.u_y"] == pytest.approx(-5e-4, rel=0.02)
    assert history["beside.u_y"] == pytest.approx(0, abs=0.02 * 5e-4)


@pytest.mark.parametrize("degree", [2, 3])
def test_ground_at_rest_with_four_kinds_of_water_does_not_move(degree, tmp_path):
    result = solve(section_cases.at_rest(degree=degree), tmp_path)
    assert np.abs(result.fields().point_data["displacement"]).max() < 1e-12
    assert not result.summary["warnings"]
    over_clay = 17 * 1.2 + 20 * 1.8
    total = over_clay + np.array([18 * 1.5, 18 * 3 + 19, 18 * 3 + 19 * 2 + 18 * 1.3 + 21 * 1.7])
    pores = np.array([0, 0.3 * total[1], 17])
    for name, weight, pore in zip(("clay", "silt", "gravel"), total, pores, strict=True):
        assert result.history[f"{name}.pore_pressure"] == pytest.approx(pore)
        assert result.history[f"{name}.stress_yy"] == pytest.approx(pore - weight, rel=2e-3)
    assert result.history["base.reaction_y"] == pytest.approx(10 * (total[2] + 21), rel=1e-4)


def test_a_squeezed_column_flows_where_its_cohesion_is_least(tmp_path):
    """Between smooth walls, σ_xx − σ_yy = 2c at each height once it flows, whatever the stiffness."""
    law = soil(
        rf.ByHeight([(0, 3), (1, 1)]),
        young_modulus=rf.ByHeight([(0, 5e3), (1, 1e3)]),
        poisson_ratio=0.3,
    )
    held = [walls(2)[0], rf.Boundary("base", {"y": 0}, displacement={"y": 0})]
    push = rf.Boundary("wall", {"x": 1}, displacement={"x": -0.05})
    case = rf.Case(block("triangle", 6), [rf.Region(law)], [*held, push], [rf.Stage(steps=2)])
    force = solve(case, tmp_path / "run").history["wall.load"][-1]
    found = rf.capacity(case, tmp_path / "limit", load="wall", **QUIET)
    assert found.lower < 4.0 + 1e-9 and force == pytest.approx(found.upper, rel=0.03)


@pytest.mark.slow
def test_a_footing_on_clay_that_starts_from_no_strength(tmp_path):
    """Davis and Booker's closed form: with c = k × depth, a strip of width B carries kB/4."""
    section = rf.Section([(0, 0), (2, 0)], -1)
    footing = rf.Boundary("footing", {"ground": (0, 1)}, displacement={"x": 0, "y": -1})
    case = rf.Case(section, [rf.Region(soil(rf.ByHeight([(0, 0), (-1, 1)])))], [footing])
    found = rf.capacity(case, tmp_path, load="footing", max_cells=1500, **QUIET)
    assert 0.4 < found.lower < closed_forms.davis_booker_pressure(1, 2) < found.upper < 0.75


def test_the_cohesion_of_each_bound_lies_on_its_side_of_a_rough_sounding():
    random = np.random.default_rng(0)
    heights = np.sort(np.r_[random.uniform(0, 10, 60), 0, 4, 4, 10])
    table = rf.ByHeight(np.column_stack([heights, random.uniform(0, 50, 64)]).tolist())
    posed = pose(slope(rf.Region(soil(table, 5), unit_weight=20)), None, None)
    ground, cohesion = posed.ground, CellLoads(posed.question, posed.ground).cohesion
    shares = random.dirichlet([1, 1, 1], 20_000)
    true = table(ground.corners[..., 1] @ shares.T)
    assert cohesion.least.min() >= 0 and (cohesion.least @ shares.T <= true + 1e-9).all()
    assert cohesion.means == pytest.approx(true @ shares / shares.sum(axis=0), rel=0.03, abs=0.1)
    facets, t = np.arange(len(ground.facets.inner)), (np.arange(4000) + 0.5) / 4000
    along = table(ground.points[ground.facets.vertices, 1] @ [1 - t, t])
    bernstein = np.array([(1 - t) ** 2, t**2, 2 * t * (1 - t)]).T / 4000 * 3
    found = cohesion.of_jumps(facets, ground.facets.cells[:, 0])
    assert found == pytest.approx(along @ bernstein, rel=2e-3, abs=0.02)


@pytest.mark.slow
def test_a_step_in_a_table_is_two_layers_and_verify_follows_the_table(tmp_path):
    layers = [rf.Layer("crust"), rf.Layer("clay", 4)]
    regions = [
        rf.Region(soil(c), name, unit_weight=20) for c, name in ((30, "crust"), (15, "clay"))
    ]
    stepped = slope(rf.Region(soil(rf.ByHeight([(0, 15), (4, 15), (4, 30)])), unit_weight=20))
    one = rf.safety(slope(*regions, layers=layers), tmp_path / "layers", width=0.04, **QUIET)
    assert overlap(one, rf.safety(stepped, tmp_path, width=0.04, **QUIET))
    for rows, claim in (
        ([(4, 15), (4, 30), (6, 30), (6.01, 1), (6.02, 30)], 0),
        ([(3, 18), (4, 30)], 1),
    ):
        other = slope(rf.Region(soil(rf.ByHeight(rows)), unit_weight=20))
        assert "not proven" in rf.verify(other, tmp_path).findings[claim]


def test_a_ratios_pressure_is_exact_under_a_face_a_lens_and_open_water():
    lens = rf.Zone("lens", [(2, 6), (7, 7), (4, 9)])
    section = rf.Section(
        [(0, 10), (8, 10), (8, 8), (18, 5), (28, 5)], 0, [rf.Layer("soil")], [lens]
    )
    regions = [
        rf.Region(
            soil(5, 30), "soil", unit_weight=18, saturated_unit_weight=21, pore_pressure_ratio=0.4
        ),
        rf.Region(
            soil(5, 30), "lens", unit_weight=10, saturated_unit_weight=14, water=rf.Water(7.5)
        ),
    ]
    water = rf.Water(table=[(0, 3), (20, 6.5)], unit_weight=10)
    posed = pose(rf.Case(section, regions, water=water), None, None)
    pieces = CellLoads(posed.question, posed.ground).in_cells
    chosen = np.flatnonzero((posed.ground.region[pieces.parent] == 0) & (pieces.share > 0.01))[::3]
    shares = np.array([0.2, 0.3, 0.5])
    x, y = np.vecmat(shares @ pieces.corners[chosen], posed.ground.corners[pieces.parent[chosen]]).T
    up = y + (np.arange(5000)[:, None] + 0.5) / 5000 * (10 - y)
    wet, solid = up < np.interp(x, *water.line.T), up < np.interp(x, *np.transpose(section.ground))
    in_lens = shapely.contains_xy(shapely.Polygon(lens.outline), x, up)
    weights = np.where(in_lens, 10 + 4 * (up < 7.5), np.where(solid, 18 + 3 * wet, 10 * wet))
    assert pieces.pressure[chosen] @ shares == pytest.approx(
        0.4 * weights.mean(axis=0) * (10 - y), abs=0.02
    )


@pytest.mark.slow
def test_own_water_and_no_water_are_the_cases_water_and_none(tmp_path):
    table = rf.Water(table=[(0, 8), (18, 5)], unit_weight=10)
    layers = [rf.Layer("top"), rf.Layer("clay", 3)]
    sand = rf.Region(soil(8, 28), "top", unit_weight=20)
    clay = rf.Region(soil(22), "clay", unit_weight=20)
    shared = slope(sand, clay, layers=layers, water=table)
    cases = [
        shared,
        replace(shared, regions=[sand, replace(clay, water=False)]),
        replace(shared, regions=[replace(sand, water=table), clay], water=None),
    ]
    found = [rf.safety(case, tmp_path, width=0.05, **QUIET) for case in cases]
    assert overlap(*found) and not rf.verify(replace(shared, water=None), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("vertical", [0.0, 0.05])
def test_a_sand_slopes_critical_coefficient(vertical, tmp_path):
    """Its face slides once the weight leans by φ − β."""
    case = slope(rf.Region(soil(0, 38), unit_weight=20), seismic=rf.Seismic(0.1, vertical))
    found = rf.capacity(case, tmp_path, load="seismic", width=0.08, **QUIET)
    lean = closed_forms.critical_lean(38, 0.5)
    assert (
        found.lower < lean / (0.1 + vertical * lean) < found.upper and "critical" in found.verdict
    )
    assert rf.verify(case, tmp_path) and not rf.verify(
        replace(case, seismic=rf.Seismic(0.11)), tmp_path
    )


@pytest.mark.slow
def test_at_its_critical_coefficient_wet_ground_has_a_factor_of_one(tmp_path):
    region = rf.Region(soil(10, 25), unit_weight=16, saturated_unit_weight=22)
    case = slope(
        region, water=rf.Water(table=[(0, 8), (18, 5)], unit_weight=10), seismic=rf.Seismic(1.0)
    )
    critical = rf.capacity(case, tmp_path, load="seismic", width=0.1, **QUIET)
    gentle, strong = (
        rf.safety(replace(case, seismic=rf.Seismic(k)), tmp_path, width=0.05, **QUIET)
        for k in (critical.lower, critical.upper)
    )
    assert gentle.upper > 1 > strong.lower


@pytest.mark.parametrize("cell_type", ["triangle", "hexahedron"])
def test_an_earthquake_shakes_the_saturated_weight_in_its_stage(cell_type, tmp_path):
    mesh = layered(block(cell_type, 2))
    up = "xyz"[mesh.dim - 1]
    base = rf.Boundary("base", {up: 0}, displacement=dict.fromkeys("xyz"[: mesh.dim], 0))
    regions = [
        rf.Region(
            ELASTIC,
            "lower",
            unit_weight=16,
            saturated_unit_weight=20,
            water=rf.Water(0.5, unit_weight=10),
        ),
        rf.Region(ELASTIC, "upper", unit_weight=10),
    ]
    stages = [rf.Stage("rest"), rf.Stage("quake", 2), rf.Stage("dig", remove=["upper"])]
    case = rf.Case(mesh, regions, [base], stages, seismic=rf.Seismic(0.2, -0.1, "quake"))
    history = solve(case, tmp_path).history
    assert history["base.reaction_x"] == pytest.approx([0, -1.5, -3, -2], abs=1e-9)
    assert history[f"base.reaction_{up}"] == pytest.approx([15, 15.75, 16.5, 11])


def test_a_ratio_follows_the_fill_and_profiles_follow_the_stages(tmp_path):
    regions = [
        rf.Region(ELASTIC, "lower", unit_weight=20, k0=0.5, pore_pressure_ratio=0.25),
        rf.Region(ELASTIC, "upper", unit_weight=16),
    ]
    stages = [rf.Stage("rest"), rf.Stage("fill", 2, add=["upper"])]
    line = rf.Profile("plumb line", [(0.3, 1), (0.3, 0)])
    case = rf.Case(
        layered(block("triangle", 4)), regions, [*walls(2), BASE], stages, profiles=[line]
    )
    (tmp_path / "profiles").mkdir()
    (mine := tmp_path / "profiles" / "mine.csv").write_text("mine")
    table = solve(case, tmp_path, report=True, overwrite=False).profile("plumb line")
    y, filled = table["y"], table["stage"] == 2
    assert np.array_equal(np.isnan(table["u_y"]), ~filled & (y > 0.5))
    low, total = y < 0.5, 20 * (0.5 - y) + 8 * filled
    assert table["pore_pressure"][low] == pytest.approx(0.25 * total[low], abs=1e-5)
    assert table["stress_yy"][low] == pytest.approx(-0.75 * total[low], abs=1e-5)
    assert table["u_y"][low] == pytest.approx(
        (-6 * y * filled)[low] / (1000 * 0.7 / 1.3 / 0.4), abs=1e-12
    )
    assert "plumb line" in (tmp_path / "report.html").read_text()

    added = replace(case, profiles=[rf.Profile("later", [(0, 0.2), (1, 0.2)])])
    assert len(solve(added, tmp_path, overwrite=False, resume=True).profile("later")["x"]) == 402
    solve(replace(case, profiles=[]), tmp_path)
    assert mine.exists() and not (tmp_path / "profiles" / "later.csv").exists()


def test_bracket_takes_a_section_with_all_of_these(tmp_path):
    """The run on the same mesh is at least the exact energy: half the loads' work, with a minus."""
    regions = [rf.Region(ELASTIC, unit_weight=2, pore_pressure_ratio=0.3)]
    ramp = rf.Boundary("ramp", {"ground": (6, 12)}, pressure=(0, 9))
    case = slope(*regions, boundaries=[ramp], seismic=rf.Seismic(0.2))
    found = rf.bracket(case, tmp_path, **QUIET)
    assert rf.load(tmp_path) == found
    assert -solve(case, tmp_path).history["energy"][0] == pytest.approx(found.upper, rel=2e-3)


VARYING = rf.ByHeight([(0, 0), (10, 9)])
REFUSED = {
    "heights from 12 to 20, but the soil lies from 0 to 10": lambda: prepare(
        slope(rf.Region(soil(rf.ByHeight([(12, 5), (20, 9)]))))
    ),
    "cohesion is zero at the height 5": lambda: prepare(
        slope(rf.Region(soil(rf.ByHeight([(0, 5), (5, 0), (10, 9)]))))
    ),
    "relaxed model's stiffness cannot vary": lambda: rf.Relaxed(
        young_modulus=VARYING,
        poisson_ratio=0.3,
        yield_curve=rf.R0(tensile_strength=1, cap_pressure=9),
    ),
    "friction_angle cannot vary": lambda: soil(1, VARYING),
    "turn back at the height 5": lambda: rf.ByHeight([(0, 1), (5, 2), (4, 3)]),
    "no one value to test": lambda: rf.element_test(
        soil(VARYING, young_modulus=9, poisson_ratio=0.2), "triaxial", strain=0.1
    ),
    "water or pore_pressure_ratio, not both": lambda: rf.Region(
        ELASTIC, water=False, pore_pressure_ratio=0.2
    ),
    r"water of \[\[material\]\] 1 needs a unit_weight": lambda: slope(
        rf.Region(ELASTIC, water=rf.Water(3))
    ),
    "here is a radius": lambda: prepare(
        slope(rf.Region(ELASTIC, unit_weight=2), analysis="axisymmetric", seismic=rf.Seismic(0.1))
    ),
    "not a percentage": lambda: rf.Seismic(15),
    r"has no \[seismic\]": lambda: pose(slope(rf.Region(soil(5), unit_weight=2)), None, "seismic"),
    "its line lies outside the mesh": lambda: prepare(
        slope(rf.Region(ELASTIC), profiles=[rf.Profile("air", [(0, 11), (9, 11)])])
    ),
    "also that of a file": lambda: rf.Profile("../up", [(0, 0), (1, 1)]),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_applied_is_refused_by_name(words):
    with pytest.raises(rf.InputError, match=words):
        REFUSED[words]()


def test_own_water_above_a_bare_surface_gets_a_warning():
    case = slope(rf.Region(ELASTIC, unit_weight=20, water=rf.Water(7, unit_weight=10)))
    assert "own water 2 above its surface" in prepare(case).layout.warnings[0]
    assert not prepare(replace(case, water=rf.Water(7, unit_weight=10))).layout.warnings


def test_stored_results_open_and_are_still_proven():
    assert rf.verify(rf.read_case(STORED / "case.toml"), STORED / "capacity")
    assert "critical horizontal" in rf.load(STORED / "capacity").verdict
    assert rf.load(ROOT / "tests" / "format_collapse_1" / "safety").status == "done"


@pytest.mark.slow
def test_two_ranks_give_the_run_and_the_bracket_of_one(tmp_path):
    path = STORED / "case.toml"
    alone = solve(rf.read_case(path), tmp_path / "alone")
    flags = ["--load", "seismic", "--max-cells", 1, "--out", tmp_path / "limit"]
    done = commands([["run", path, "--out", tmp_path / "run"], ["capacity", path, *flags]], ranks=2)
    assert [[status for status, _ in each] for each in done] == [[0, 0]] * 2, done
    for name, column in rf.load(tmp_path / "run").profile("surface").items():
        assert column == pytest.approx(
            alone.profile("surface")[name], abs=1e-4 * np.abs(column).max() + 1e-9
        )
    assert overlap(rf.load(tmp_path / "limit"), rf.load(STORED / "capacity"))


def test_the_mesh_follows_a_long_tables_weak_layer_and_a_note_tells_of_a_rough_one():
    heights = np.linspace(0, 10, 401)

    def start(values):
        table = rf.ByHeight(np.column_stack([heights, values]).tolist())
        posed = pose(slope(rf.Region(soil(table), unit_weight=20)), None, None)
        return CollapseAnalysis(posed, MPI.COMM_SELF, Timer())

    seamed = start(np.where(abs(heights - 3) < 0.1, 5, 30 - heights))
    assert seamed.cell_loads.cohesion.loss.max() < 1e-6 and not seamed.notes
    assert "rises and falls" in start(30 + 3 * np.sin(40 * heights)).notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["axisymmetric", "solid"])
def test_outside_plane_strain_a_table_is_its_layers(shape, tmp_path):
    mesh = layered(block("triangle" if shape == "axisymmetric" else "tetrahedron", 2))
    up = "xyz"[mesh.dim - 1]
    held = [rf.Boundary("base", {up: 0}, displacement=dict.fromkeys("xyz"[: mesh.dim], 0))]
    site = {"unit_weight": 20, "pore_pressure_ratio": 0.2 if mesh.dim == 2 else None}
    stepped = [rf.Region(soil(rf.ByHeight([(0, 4), (0.5, 4), (0.5, 2)]), 10), **site)]
    layers = [rf.Region(soil(c, 10), name, **site) for c, name in ((4, "lower"), (2, "upper"))]
    options = {"analysis": None if mesh.dim == 3 else shape, "seismic": rf.Seismic(vertical=-0.1)}
    one, other = (
        rf.safety(rf.Case(mesh, regions, held, **options), tmp_path, max_cells=1, **QUIET)
        for regions in (stepped, layers)
    )
    assert one.estimate == pytest.approx(other.estimate, rel=0.005)


def test_a_folder_with_a_run_and_a_bracket_opens_as_the_run(tmp_path):
    solve(rf.Case(block(), [rf.Region(ELASTIC, unit_weight=1)], [BASE]), tmp_path)
    shutil.copy(STORED / "capacity" / "capacity.json", tmp_path)
    assert rf.load(tmp_path).history["base.reaction_y"] == pytest.approx(1)
