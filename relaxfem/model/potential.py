"""The cases that have a potential energy: those whose state does not depend on the way to it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Case, Region
from relaxfem.errors import InputError, located, option
from relaxfem.materials import Elastic, Relaxed, tensors
from relaxfem.model import actions
from relaxfem.model.bounds_problem import PosedProblem, on_ground
from relaxfem.model.cell_loads import CellLoads

type Law = Elastic | Relaxed


def _require_potential(region: Region) -> None:
    law = region.material
    law.require_law()
    if not isinstance(law, Elastic | Relaxed):
        raise InputError(
            f'model = "{law.model}" has a history, and so no potential energy. `bracket` takes '
            '"elastic" and "relaxed".'
        )
    if isinstance(law, Relaxed) and law.memory:
        raise InputError("with memory = true the energy depends on the way. Leave it out.")
    law.require_stiffness()
    if law.tables:
        raise InputError("`bracket` does not take a stiffness that varies with height. Use layers.")
    if region.k0 is not None:
        raise InputError("`bracket` does not take k0. Give a uniform initial_stress, or none.")


def _require_no_history(posed: PosedProblem) -> None:
    """A cell or a support that arrives later starts from a solution that is not known exactly."""
    case, last = posed.question.case, posed.question.stage
    earlier = f"Ask for an earlier {option('stage', '')}"
    for stage in case.stages[: last + 1]:
        if stage.add:
            raise InputError(
                f"stage '{stage.name}' adds cells, whose strain then depends on the stages before. "
                f"{earlier}, or have them there from the start."
            )
    for _, boundary, group in posed.supports():
        if case.stage_index(boundary.schedule):
            raise InputError(
                f"the support '{boundary.name}' begins in a later stage, so its place depends on the "
                f"stages before. {earlier}, or give it the first."
            )
        if group.dim == 0 and actions.motion(boundary, 2).any():
            raise InputError(
                f"the support '{boundary.name}' moves a point, which takes no energy. Give it facets."
            )


def pose(case: Case, stage: str | None) -> PosedProblem:
    """Check a question on the energy against the case and its mesh."""
    if case.structures:
        first = case.structures[0].label
        raise InputError(f"`bracket` takes no structures, and the case has {first}.")
    if case.flows:
        raise InputError(
            "`bracket` takes no [[water.boundary]]. Give the water a level or a table."
        )
    posed = on_ground(case, stage)
    if (analysis := posed.problem.layout.analysis) != "plane_strain":
        raise InputError(
            f"`bracket` is for plane strain, and this case's analysis is '{analysis}'."
        )
    for k in np.unique(posed.ground.region).tolist():
        with located(f"[[material]] {k + 1}"):
            _require_potential(case.regions[k])
        texts = case.regions[k].material.warnings()
        posed.warnings.extend(f"Material {k + 1}: {text}" for text in texts)
    _require_no_history(posed)
    return posed._replace(question=replace(posed.question, displaced=True))


def laws(cell_loads: CellLoads) -> Iterator[tuple[Law, np.ndarray]]:
    """Each law that is present, and which cells have it."""
    region = cell_loads.ground.region
    for k in np.unique(region).tolist():
        yield cast(Law, cell_loads.question.case.regions[k].material), region == k


def initial_strains(cell_loads: CellLoads) -> Floats:
    """In each cell, the elastic strain of its initial stress. The law sees it beside the displacement's."""
    stresses = [actions.initial_stress(region) for region in cell_loads.question.case.regions]
    strains = tensors.from_matrix(np.array(stresses), 4)[cell_loads.ground.region]
    for law, cells in laws(cell_loads):
        strains[cells] /= law.stiffness(4)
    return strains
