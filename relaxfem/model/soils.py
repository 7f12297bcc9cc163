"""The checks that what varies from soil to soil, or with height, suits the mesh."""

from collections.abc import Iterator

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case, Region
from relaxfem.case.water import ON_STEP
from relaxfem.errors import InputError, located
from relaxfem.meshing import topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.places import Ruler, point_text
from relaxfem.model import actions
from relaxfem.model.actions import Actions

_ARTESIAN = 1e-3
"""Of the mesh's height. A table that stands less above the ground is meant to lie on it."""


def _require_tables(region: Region, heights: Floats, ruler: Ruler) -> None:
    low, high = heights.min() + ON_STEP * ruler.size, heights.max() - ON_STEP * ruler.size
    soil = " to ".join(map(ruler.coordinate, (heights.min(), heights.max())))
    for key, table in region.material.tables.items():
        name, (rows, values) = key if key == "cohesion" else "young_modulus", table.rows.T
        if (rows[-1] <= low or rows[0] >= high) and np.ptp(values):
            raise InputError(
                f"the table of its {name} has heights from {ruler.coordinate(rows[0])} to "
                f"{ruler.coordinate(rows[-1])}, but the soil lies from {soil}. Give heights in the mesh's "
                "coordinates. For depths, add ground_level."
            )
        places = np.r_[low, rows[(rows > low) & (rows < high)], high]
        lacking = np.r_[places[table(places) == 0], rows[(values == 0) & np.isin(rows, places)]]
        if len(lacking) and not (
            key == "cohesion" and getattr(region.material, "friction_angle", None)
        ):
            raise InputError(
                f"its {name} is zero at the height {ruler.coordinate(lacking[0])}, within the soil, which "
                f"lies from {soil}. It may be zero only at the soil's very top or bottom."
            )


def _require_one_weight(case: Case, at_start: Indices) -> None:
    """A pore pressure ratio counts the whole weight of all cells that are present."""
    if not any(region.pore_pressure_ratio for region in case.regions):
        return
    for k, region in enumerate(case.regions):
        late = Actions(case, 0).share(actions.weight_schedule(region)) != 1
        if region.heavy and (
            late or (case.prestressed and k in at_start and not region.prestressed)
        ):
            raise InputError(
                f"a pore_pressure_ratio needs all weights to act together, but that of [[material]] {k + 1} "
                "comes on apart. Let a stage add its cells, or give it the others' timing and initial stress."
            )


def require_suitable(case: Case, mesh: MeshData, cell_region: Indices, present: np.ndarray) -> None:
    """`present` marks the cells that are there at the start."""
    heights = mesh.points[:, case.up_axis(mesh.dim)]
    for k in np.unique(cell_region).tolist():
        with located(f"[[material]] {k + 1}"):
            _require_tables(case.regions[k], heights[mesh.cells[cell_region == k]], Ruler.of(mesh))
    _require_one_weight(case, np.unique(cell_region[present]))


def lifted(case: Case, mesh: MeshData, cell_region: Indices, present: np.ndarray) -> Iterator[str]:
    """Warn where a soil's own water stands above its bare top. Only the case's water is open water."""
    if not any(region.water for region in case.regions):
        return
    up, facets, water = (
        case.up_axis(mesh.dim),
        topology.facets(mesh),
        case.water_in(len(case.stages) - 1),
    )
    uses = np.bincount(facets.of_cells[present].ravel(), minlength=len(facets.uses))
    members = np.argwhere((uses[facets.of_cells] == 1) & present[:, None])
    nodes = mesh.points[topology.group_nodes(mesh, Group(mesh.dim - 1, None, None, members))]
    middles, across = nodes.mean(axis=1), np.ptp(np.delete(nodes, up, axis=2), axis=1).min(axis=1)
    on_top = middles[:, up] > mesh.points[mesh.cells[members[:, 0]], up].mean(axis=1)
    on_top &= across > ON_STEP * Ruler.of(mesh).size
    highest = max(case.heads_in(len(case.stages) - 1), default=-np.inf)
    covered = np.maximum(middles[:, up], water.height(middles, up) if water else highest)
    for k, region in enumerate(case.regions):
        if region.water:
            excess = (region.water.height(middles, up) - covered) * (
                on_top & (cell_region[members[:, 0]] == k)
            )
            if excess.max() > _ARTESIAN * np.ptp(mesh.points[:, up]):
                yield (
                    f"Material {k + 1} has its own water {excess.max():.3g} above its surface, and above "
                    f"any open water there, near {point_text(mesh, middles[excess.argmax()])}. That lifts "
                    "the soil. If water stands so high, give it as [water]. After a drawdown, let the "
                    "soil's table follow its face down to the open water."
                )
