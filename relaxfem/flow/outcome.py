"""What `seepage` tells its user: the numbers, and some sentences."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from relaxfem.case import Case
from relaxfem.flow import findings
from relaxfem.flow.refinement import FlowRefinement
from relaxfem.meshing.places import Ruler
from relaxfem.model.water.flow import Flow

_STEADY = 0.05
"""An exit gradient that has grown by more over the last levels is taken to have no limit."""
_SLIGHT = 0.05  # of the buoyant weight: an uplift that is not worth a sentence
_MOST_NAMED = 3  # seepage faces, in the verdict


@dataclass(frozen=True)
class Seepage:
    """A steady flow. `discharge` is what enters the ground through each boundary, by name.

    `balance` is their sum, over all that enters. `free_surface` has lines of points, in a plane. Each of
    `exits` is a seepage face, with its `discharge` and its highest point `at`. `exit_gradient` and `uplift`
    have their largest `value`, and where it is `at`. Each of `levels` has its `cells`, `solves` and
    `discharge`.
    """

    status: str
    verdict: str
    notes: list[str]
    warnings: list[str]
    discharge: dict[str, float] = field(default_factory=dict)
    balance: float | None = None
    free_surface: list[list[list[float]]] = field(default_factory=list)
    exits: list[dict[str, Any]] = field(default_factory=list)
    exit_gradient: dict[str, Any] | None = None
    uplift: dict[str, Any] | None = None
    levels: list[dict[str, Any]] = field(default_factory=list)

    def __repr__(self) -> str:
        return "\n".join([self.verdict, *(f"warning: {text}" for text in self.warnings)])


def _table(peak: findings.Peak | None) -> dict[str, Any] | None:
    return peak and {"value": peak.value, "at": peak.at.tolist()}


def _gradient(flow_refinement: FlowRefinement, ruler: Ruler) -> Iterator[str]:
    if not (now := findings.exit_gradient(flow_refinement.flow)):
        return
    before = findings.exit_gradient(flow_refinement.levels[flow_refinement.coarser or 0])
    rising = before and now.value > (1 + _STEADY) * before.value
    yield (
        f"Where water leaves the ground, the largest exit gradient is {now.value:.3g}, at "
        f"{ruler.point(now.at, 4)}."
        + bool(rising)
        * (
            " It still grows as the cells shrink, as it does without end at a corner or a water's edge. "
            "So it shows where to look for erosion, and is no design value."
        )
    )


def _sentences(
    flow_refinement: FlowRefinement, faces: list[findings.Peak], lift: findings.Peak | None
) -> Iterator[str]:
    ruler = Ruler.for_mesh(flow_refinement.ground.mesh)
    yield flow_refinement.sentence
    if faces:
        places = " and ".join(ruler.point(face.at, 4) for face in faces[:_MOST_NAMED])
        yield f"Water seeps out of the ground from {places} down."
    yield from _gradient(flow_refinement, ruler)
    if lift and lift.value > _SLIGHT:
        yield (
            f"The flow carries up to {lift.value:.0%} of the soil's buoyant weight, at "
            f"{ruler.point(lift.at, 4)}."
        )


def _balance(flow: Flow) -> float:
    return 0.0 if flow.still else float(np.abs(flow.discharges.sum()) / flow.throughput)


def seepage_outcome(
    case: Case,
    flow_refinement: FlowRefinement,
    status: str,
    reason: str,
    notes: list[str],
    warnings: list[str],
) -> Seepage:
    """Of the latest level. A flow that is still being refined has only its discharges."""
    if not flow_refinement.levels:
        return Seepage(status, reason, notes, warnings)
    flow = flow_refinement.flow
    levels = [
        {"cells": f.cells, "solves": f.solves, "discharge": f.by_outlet}
        for f in flow_refinement.levels
    ]
    numbers: dict[str, Any] = {
        "discharge": flow.by_outlet,
        "balance": _balance(flow),
        "levels": levels,
    }
    if status == "running":
        return Seepage(status, reason, notes, warnings, **numbers)
    faces, lift = findings.exits(flow), findings.uplift(case, flow)
    warnings = [*warnings, *findings.warnings(case, flow, lift)]
    sentences = list(_sentences(flow_refinement, faces, lift))
    if status == "cell_limit":
        warnings.append(reason)
    elif reason:
        sentences.insert(0, reason)
    return Seepage(
        status,
        "\n".join(sentences),
        notes,
        warnings,
        free_surface=findings.free_surface(flow),
        exits=[{"discharge": -face.value, "at": face.at.tolist()} for face in faces],
        exit_gradient=_table(findings.exit_gradient(flow)),
        uplift=_table(lift),
        **numbers,
    )
