"""Whether soils, weight, water and load steps suit the mesh and each other: refusals, warnings, notes."""

from collections.abc import Iterator, Sequence

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case, Joint, Region, Water
from relaxfem.case.water import ON_STEP, along
from relaxfem.errors import InputError, located
from relaxfem.materials import Elastic, MohrCoulomb, Relaxed
from relaxfem.materials.base import FORGETTING, Material, SeepageOnly
from relaxfem.meshing import reference, search, topology
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.places import Ruler, box_text, point_text
from relaxfem.model.actions import Actions, in_stage

# A run that misses its water table by more than both of these shares gets a warning.
_MISSED_OF_CELL = 0.5  # of the cell's height
_MISSED_OF_MESH = 0.02  # of the mesh's height

_FRICTIONLESS = 1.0  # degrees. Below that, a joint carries a tension of over 57 times its cohesion.
_ON_A_STEP = 1e-3  # of a step: a row of a load table that is this near to one is read there
_ARTESIAN = 1e-3
"""A table that stands less than this share of the mesh's height above the ground is meant to lie on it."""


def _waters(case: Case) -> Iterator[tuple[str, Water]]:
    """Each water table that the case gives, with its name in a message."""
    if case.water and not case.flows:
        yield "water table", case.water
    for stage in case.stages:
        if stage.water and not case.flows:
            yield f"water table of stage '{stage.name}'", stage.water
    for number, region in enumerate(case.regions, 1):
        if water := case.own_water(region):
            yield f"water table of material {number}", water


def _span(mesh: MeshData, values: Floats) -> str:
    ends = Ruler.for_mesh(mesh).coordinates([values.min(), values.max()])
    return " to ".join(dict.fromkeys(ends))


def _require_water_over_mesh(case: Case, mesh: MeshData) -> None:
    across = mesh.points[:, along(case.up_axis(mesh.dim))]
    for name, water in _waters(case):
        x, heights = water.line.T
        if np.ptp(heights) and (x.max() < across.min() or x.min() > across.max()):
            raise InputError(
                f"the {name} runs from x = {_span(mesh, x)}, beside the mesh, which reaches from "
                f"{box_text(mesh, mesh.points)}. Give it in the mesh's coordinates, or give a level."
            )


def _far_water(case: Case, mesh: MeshData) -> Iterator[str]:
    """Water that lies further above or below the mesh than that is high has another datum or unit.

    A level may well be that of a deep sea, or stand for no water while another stage has some.
    """
    up = case.up_axis(mesh.dim)
    ground = mesh.points[:, up]
    heights = {name: water.height(mesh.points, up) for name, water in _waters(case)}
    always_dry = all((height <= ground).all() for height in heights.values())
    for name, water in _waters(case):
        sloping = np.ptp(water.line[:, 1]) > 0
        reach = np.ptp(ground) if sloping else np.ptp(mesh.points, axis=0).max()
        above = heights[name].min() > ground.max() + reach
        below = heights[name].max() < ground.min() - reach
        if above or (below and (sloping or always_dry)):
            yield (
                f"The {name} lies at a height of {_span(mesh, heights[name])}, far "
                f"{'above' if above else 'below'} the mesh, which lies at {_span(mesh, ground)}. "
                "Do both have the same datum and unit?"
            )


def _unresolved_water(case: Case, mesh: MeshData) -> Iterator[str]:
    """A run takes the table as straight across each cell, so it smears a step and can miss a peak."""
    up = case.up_axis(mesh.dim)
    margin = ON_STEP * Ruler.for_mesh(mesh).size
    x, heights = (mesh.points[mesh.cells, axis] for axis in (along(up), up))
    left, right = x.min(axis=1) + margin, x.max(axis=1) - margin
    allowed = _MISSED_OF_CELL * np.ptp(heights, axis=1)
    allowed = np.maximum(allowed, _MISSED_OF_MESH * np.ptp(heights))
    for name, water in _waters(case):
        line = water.line
        worst = place = 0.0
        for cells, rows in search.boxes_holding(left[:, None], right[:, None], line[:, :1]):
            start, end = (np.interp(ends[cells], *line.T) for ends in (left, right))
            taken = start + (end - start) * (line[rows, 0] - left[cells]) / (right - left)[cells]
            bottom = heights[cells].min(axis=1)
            missed = np.abs(np.maximum(line[rows, 1], bottom) - np.maximum(taken, bottom))
            missed[missed <= allowed[cells]] = 0.0
            if missed.max(initial=0.0) > worst:
                worst = missed.max()
                place = line[rows[missed.argmax()], 0]
        if worst:
            yield (
                f"At x = {Ruler.for_mesh(mesh).coordinate(place)} the {name} turns within cells, and a run "
                f"misses it there by up to {worst:.3g}. Put a line of the mesh at each step or peak, "
                "and give a step as two rows with the same x."
            )


def _doubtful_soils(case: Case, mesh: MeshData) -> Iterator[str]:
    water_weights = [water.unit_weight for _, water in _waters(case) if water.unit_weight]
    if case.flows:
        water_weights.append(case.water_weight(0))
    water_weight = max(water_weights, default=0.0)
    for number, region in enumerate(case.regions, 1):
        saturated = region.weights(mesh.dim, case.up_axis(mesh.dim))[1] + 0.0
        weighs = region.heavy or not isinstance(region.material, SeepageOnly)
        wet = water_weight and (region.shares_water or region.water)
        if wet and weighs and saturated <= water_weight:
            yield (
                f"Material {number} has a unit weight of {saturated:g}, and the water {water_weight:g}, "
                "so below the table it floats. Give its total weight, not the buoyant one, in the same units."
            )
        loose = isinstance(region.material, MohrCoulomb) and not region.material.cohesion
        if loose and not (region.heavy or region.prestressed):
            yield (
                f"Material {number} has no cohesion and no weight. Where nothing presses on it, it has no "
                "strength, and its displacements are arbitrary. Give it a unit_weight or a small cohesion."
            )
        if region.saturated_unit_weight is not None and not water_weight:
            yield f"Material {number}: saturated_unit_weight does not act, because there is no [water]."
        if region.permeability is not None and not case.flows:
            yield f"Material {number}: permeability does not act, because there is no [[water.boundary]]."
        if region.pore_pressure_ratio and not any(other.heavy for other in case.regions):
            yield f"Material {number}: pore_pressure_ratio does not act, because nothing has a weight."
        if region.initial_stress is not None and "zz" not in region.initial_stress:
            yield (
                f"Material {number}: initial_stress has no zz, so that is zero, even in 2D. In ground at "
                "rest it equals xx: add it."
            )


def _require_tables(region: Region, heights: Floats, ruler: Ruler) -> None:
    """Refuse a table by height that misses its soil, or leaves it without stiffness or strength."""
    low, high = heights.min() + ON_STEP * ruler.size, heights.max() - ON_STEP * ruler.size
    soil = " to ".join(ruler.coordinates([heights.min(), heights.max()]))
    for key, table in region.material.tables.items():
        name = key if key == "cohesion" else "young_modulus"
        rows, values = table.rows.T
        if (rows[-1] <= low or rows[0] >= high) and np.ptp(values):
            raise InputError(
                f"the table of its {name} has heights from {ruler.coordinate(rows[0])} to "
                f"{ruler.coordinate(rows[-1])}, but the soil lies from {soil}. Give heights in the mesh's "
                "coordinates. For depths, add ground_level."
            )
        places = np.r_[low, rows[(rows > low) & (rows < high)], high]
        lacking = np.r_[places[table(places) == 0], rows[(values == 0) & np.isin(rows, places)]]
        may_vanish = key == "cohesion" and getattr(region.material, "friction_angle", None)
        if len(lacking) and not may_vanish:
            raise InputError(
                f"its {name} is zero at the height {ruler.coordinate(lacking[0])}, within the soil, which "
                f"lies from {soil}. It may be zero only at the soil's very top or bottom."
            )


def _require_one_weight(case: Case, cell_region: Indices, presence: Sequence[np.ndarray]) -> None:
    """A pore pressure ratio counts the weight of all cells that are present, by one share."""
    if not any(region.pore_pressure_ratio for region in case.regions):
        return
    for stage, present in enumerate(presence, -1):
        now = Actions(case, 0, None) if stage < 0 else Actions(case, stage)
        regions = [k for k in np.unique(cell_region[present]).tolist() if case.regions[k].heavy]
        shares = now.weight_shares[regions]
        if (stage >= 0 or case.prestressed) and len(regions) and np.ptp(shares):
            raise InputError(
                f"a pore_pressure_ratio needs all weights to act together, but that of [[material]] "
                f"{regions[shares.argmin()] + 1} comes on apart. Give it the others' timing and initial "
                "stress, or let a stage add its cells."
            )


def require_suitable(
    case: Case, mesh: MeshData, analysis: str, cell_region: Indices, presence: Sequence[np.ndarray]
) -> None:
    """Refuse what the mesh cannot have. `presence` marks the cells at the start, and in each stage."""
    # A section that is drawn in the x–z plane has its z as y.
    lacks_z = mesh.dim == 2 and mesh.plane[0] == 2
    if (case.up == "z" and lacks_z) or (case.up == "x" and analysis == "axisymmetric"):
        raise InputError(
            f"up = '{case.up}' does not suit this {analysis.replace('_', ' ')} mesh. Use y."
        )
    if case.seismic and case.seismic.horizontal and (analysis == "axisymmetric" or case.up == "x"):
        raise InputError(
            "[seismic] horizontal acts along x, which here is a radius or points up. Remove it."
        )
    weighted = any(structure.value("weight", 0.0) for structure in case.structures)
    if case.seismic and not (weighted or any(region.heavy for region in case.regions)):
        raise InputError("[seismic] shakes the weight, and no material has one. Add a unit_weight.")
    _require_water_over_mesh(case, mesh)
    for number, region in enumerate(case.regions, 1):
        if mesh.dim == 2 and any((region.initial_stress or {}).get(name) for name in ("yz", "xz")):
            raise InputError(
                f"[[material]] {number}: a 2D mesh has no initial_stress yz or xz. Remove it."
            )
    for k in np.unique(cell_region).tolist():
        heights = mesh.points[mesh.cells[cell_region == k], case.up_axis(mesh.dim)]
        with located(f"[[material]] {k + 1}"):
            _require_tables(case.regions[k], heights, Ruler.for_mesh(mesh))
    _require_one_weight(case, cell_region, presence)


def _artesian_water(
    case: Case, mesh: MeshData, cell_region: Indices, present: np.ndarray
) -> Iterator[str]:
    """Warn where a soil's own water stands above its bare top. Only the case's water is open water."""
    if not any(region.water for region in case.regions):
        return
    up = case.up_axis(mesh.dim)
    outer = topology.outer_facets(mesh, present)
    cells = outer.members[:, 0]
    nodes = mesh.points[topology.group_nodes(mesh, outer)]
    middles = nodes.mean(axis=1)
    widths = np.ptp(np.delete(nodes, up, axis=2), axis=1).min(axis=1)
    on_top = middles[:, up] > mesh.points[mesh.cells[cells], up].mean(axis=1)
    on_top &= widths > ON_STEP * Ruler.for_mesh(mesh).size
    last = len(case.stages) - 1
    water = case.water_in(last)
    open_water = water.height(middles, up) if water else max(case.heads_in(last), default=-np.inf)
    covered = np.maximum(middles[:, up], open_water)
    for k, region in enumerate(case.regions):
        if not region.water:
            continue
        surface = on_top & (cell_region[cells] == k)
        excess = np.where(surface, region.water.height(middles, up) - covered, 0.0)
        if excess.max() > _ARTESIAN * np.ptp(mesh.points[:, up]):
            yield (
                f"Material {k + 1} has its own water {excess.max():.3g} above its surface, and above "
                f"any open water there, near {point_text(mesh, middles[excess.argmax()])}. That lifts "
                "the soil. If water stands so high, give it as [water]. After a drawdown, let the "
                "soil's table follow its face down to the open water."
            )


def _is_soil(case: Case, region: Region) -> bool:
    """Among ground that can yield, an elastic part is a footing or rock, and is often left weightless."""
    if isinstance(region.material, Elastic):
        return all(isinstance(other.material, Elastic) for other in case.regions)
    return not isinstance(region.material, SeepageOnly)


def _why_weightless(case: Case, region: Region, stage: int) -> str:
    if not region.heavy:
        return "It has no unit_weight. Add that, or give unit_weight = 0 if none is meant."
    weight_stage = case.stage_index(region.schedule)
    if weight_stage <= stage:
        return "The load table of its weight ends at 0. Let it end at 1, or let a stage remove the soil."
    name = case.stages[weight_stage].name
    return (
        "Its `stage` only delays its weight, and does not switch a material: its strength and stiffness act "
        f"already. If it is placed in stage '{name}', name it in that stage's `add`. For soil whose strength "
        "changes, make a case for each strength."
    )


def _weightless_soil(
    case: Case, mesh: MeshData, cell_region: Indices, presence: Sequence[np.ndarray]
) -> Iterator[str]:
    """Warn of each soil that ends a stage without its weight, while another has one."""
    has_weight = [any(region.weights(mesh.dim, case.up_axis(mesh.dim))) for region in case.regions]
    warned = set()
    for stage, present in enumerate(presence):
        regions = {k: case.regions[k] for k in np.unique(cell_region[present]).tolist()}
        acting = [k for k in regions if case.multiplier(regions[k].schedule, stage, 1.0)]
        loaded = [k for k in acting if has_weight[k]]
        for k, region in regions.items():
            # A weight that is typed as zero is meant.
            needs_weight = has_weight[k] or (not region.heavy and _is_soil(case, region))
            if loaded and needs_weight and k not in loaded and k not in warned:
                warned.add(k)
                when = in_stage(case, stage)
                yield (
                    f"Material {k + 1} is present without weight{when}, while material {loaded[0] + 1} has "
                    f"its weight. {_why_weightless(case, region, stage)}"
                )


def warnings(
    case: Case, mesh: MeshData, cell_region: Indices, presence: Sequence[np.ndarray]
) -> Iterator[str]:
    """Input that is valid, but seldom meant. `presence` is as for `require_suitable`."""
    yield from _far_water(case, mesh)
    yield from _doubtful_soils(case, mesh)
    if mesh.axisymmetric and case.analysis == "plane_strain":
        yield (
            "The mesh has axisymmetric cells (CAX), but analysis is plane_strain, and it is solved so. "
            "For a body of revolution, leave `analysis` out."
        )
    yield from _artesian_water(case, mesh, cell_region, presence[-1])
    yield from _weightless_soil(case, mesh, cell_region, presence[1:])


def glued_joints(case: Case) -> Iterator[str]:
    """With next to no friction, Coulomb's line meets the axis of normal stress only far out, or never."""
    for joint in (structure for structure in case.structures if isinstance(structure, Joint)):
        frictionless = joint.friction_angle < _FRICTIONLESS
        if joint.cohesion and frictionless and joint.tensile_strength is None:
            yield (
                f"The joint '{joint.name}' has cohesion and next to no friction, so it carries almost any "
                "tension, and does not open. For a crack, give it tensile_strength = 0."
            )


def step_warnings(case: Case, mesh: MeshData, projected: bool) -> Iterator[str]:
    """The warnings that matter only in load steps."""
    yield from _unresolved_water(case, mesh)
    for number, region in enumerate(case.regions, 1):
        texts = region.material.warnings() if region.material.has_stiffness else []
        yield from (f"Material {number}: {text}" for text in texts)
    if case.degree == 1 and (mesh.cell_type in reference.SIMPLICES or not projected):
        yield (
            "These first-order elements lock where the material flows, so the answer is too stiff. "
            "degree = 2 avoids that."
        )
    for schedule in dict.fromkeys(case.schedules):
        stage = case.stages[case.stage_index(schedule)]
        corners, multipliers = (np.array(schedule.table) * [stage.steps, 1]).T
        falling = (multipliers[:-1] * np.diff(multipliers) < 0).any()
        if falling and any(region.material.forgets for region in case.regions):
            yield (f"A load table {FORGETTING}")
        if np.abs(corners - corners.round()).max() > _ON_A_STEP:
            yield (
                f"A load table has rows between the {stage.steps} steps of stage '{stage.name}'. It is "
                "read only at the steps, so a peak can be missed. Choose `steps` so that each row falls "
                "on a step."
            )


def material_notes(case: Case) -> Iterator[str]:
    """What each law says of itself, or which commands it cannot serve."""
    for number, law in enumerate((region.material for region in case.regions), 1):
        lacking = "no stiffness, so the case serves `safety`, `capacity` and `seepage`, but no run"
        if isinstance(law, SeepageOnly):
            lacking = "no model, so the case serves only `seepage`"
        for note in law.notes() if law.has_stiffness else [f"It has {lacking}."]:
            yield f"Material {number}: {note}"


def _not_for_newton(law: Material) -> str | None:
    if not isinstance(law, Elastic | Relaxed):
        return f'model = "{law.model}"'
    if isinstance(law, Relaxed) and law.memory:
        return "memory = true"
    if isinstance(law, Relaxed) and law.has_stiffness and not law.small_b:
        return f"a hardening_modulus above {law.largest_hardening_modulus:.6g}"
    return None


def newton_obstacle(case: Case, projected: bool) -> str | None:
    """What the case has that has no energy in UFL, if anything."""
    for number, region in enumerate(case.regions, 1):
        if obstacle := _not_for_newton(region.material):
            return f"{obstacle} in [[material]] {number}"
    if case.structures:
        return f"structures, such as {case.structures[0].label}"
    if projected:
        return 'a projected dilatation, only dilatation = "pointwise"'
    return None


def require_method(case: Case, projected: bool) -> None:
    """Refuse a method that cannot solve the case."""
    if case.solver.method == "newton" and (obstacle := newton_obstacle(case, projected)):
        raise InputError(
            f'[solver] method = "newton" cannot take {obstacle}. Leave the method out, and the '
            "interior-point method solves the case as it is."
        )
