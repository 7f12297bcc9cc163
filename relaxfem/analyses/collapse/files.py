"""The files of a collapse analysis. They are rewritten after each level."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from relaxfem.analyses.collapse import checks
from relaxfem.analyses.collapse.elements import PLANE_BASIS
from relaxfem.analyses.collapse.ground import Ground
from relaxfem.analyses.collapse.levels import Levels
from relaxfem.analyses.collapse.outcome import FORMAT, Collapse
from relaxfem.arrays import Floats
from relaxfem.meshing import reference, topology
from relaxfem.results import paraview, storage
from relaxfem.results.recorder import versions
from relaxfem.results.stored import REPORT

MECHANISM, STRESS = "mechanism.vtu", "stress.vtu"
ENTRIES = ("safety.json", "capacity.json", MECHANISM, STRESS, REPORT)


class Mechanism(NamedTuple):
    """A velocity at each cell's nodes, scaled to a top speed of one, and two densities in each cell."""

    ground: Ground
    velocity: Floats
    shear_rate: Floats
    dissipation: Floats


def mechanism(levels: Levels) -> Mechanism | None:
    """That of the best upper bound, or else of the last estimate."""
    found = [levels.best[role] for role in ("upper", "estimate") if role in levels.best]
    moving = [(a, g) for a, g in found if a.velocity is not None and a.value != np.inf]
    if not moving:
        return None
    (answer, ground), question = moving[0], levels.question
    velocity = (
        cast(Floats, answer.velocity) / np.linalg.norm(cast(Floats, answer.velocity), axis=2).max()
    )
    strain = checks.principal_rates(ground, velocity, question.axisymmetric)
    density = checks.dissipation(question, ground, strain, answer.factor)[0]
    return Mechanism(ground, velocity, np.ptp(strain, axis=2).mean(axis=1), density.mean(axis=1))


def _write_cells(
    path: Path, ground: Ground, order: int, at_nodes: dict[str, Floats], in_cells: dict[str, Floats]
) -> None:
    """A second-order field is continuous. For a linear one each cell has its own nodes, so it may jump."""
    kind, numbers = ground.mesh.cell_type, np.arange(ground.cells.size).reshape(ground.cells.shape)
    if order == 2:
        numbers = np.hstack(
            [ground.cells, len(ground.points) + topology.of(ground.mesh, 1).of_cells]
        )
    nodes = (
        reference.shape_functions(kind, 1, reference.node_points(kind, order))
        @ ground.points[ground.cells]
    )
    once = np.unique(numbers, return_index=True)[1]
    piece = paraview.Piece(
        _spatial(nodes).reshape(-1, 3)[once],
        numbers[:, reference.vtk_nodes(kind, order)].astype(np.int32),
        reference.VTK_TYPES[kind][order - 1],
        {name: values.reshape(numbers.size, -1)[once] for name, values in at_nodes.items()},
        in_cells | {"material": (ground.region + 1).astype(np.int32)},
    )
    paraview.write_piece(path, piece)


def _spatial(vectors: Floats) -> Floats:
    return np.pad(vectors, ((0, 0), (0, 0), (0, 3 - vectors.shape[2])))


def write(path: Path, name: str, found: Collapse, levels: Levels, given: dict[str, Any]) -> None:
    """Write the fields, and then the JSON file that speaks of them."""
    if moving := mechanism(levels):
        densities = {"dissipation": moving.dissipation, "shear_rate": moving.shear_rate}
        _write_cells(
            path / MECHANISM, moving.ground, 2, {"velocity": _spatial(moving.velocity)}, densities
        )
    if levels.value("lower"):
        answer, ground = levels.best["lower"]
        stress = np.tensordot(cast(Floats, answer.stress), PLANE_BASIS, axes=1)
        full = np.zeros((*stress.shape[:2], 6))
        full[..., [0, 1, 3]] = stress[..., [0, 1, 0], [0, 1, 1]]
        full[..., 2] = (full[..., 0] + full[..., 1]) / 2  # Any value between the other two is safe.
        _write_cells(path / STRESS, ground, 1, {"stress": full}, {})
    question = levels.question
    asked = {
        "stage": question.case.stages[question.stage].name,
        "load": None if question.load is None else question.case.boundaries[question.load].name,
    }
    about = {"input": given, "seconds": dict(levels.timer.seconds), "versions": versions()}
    storage.write_json(path / f"{name}.json", {"format": FORMAT} | asdict(found) | asked | about)
