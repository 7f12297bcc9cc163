"""What `seepage` tells its user: the numbers, and some sentences."""

from dataclasses import dataclass, field, replace
from typing import Any

from relaxfem.case import Case
from relaxfem.case.water import BARE
from relaxfem.flow import findings
from relaxfem.meshing.places import Ruler
from relaxfem.model.water.flow import Flow
from relaxfem.numerics.levels import Ending, Outcome

_STEADY = 0.05
"""An exit gradient that has grown by more over the last levels is taken to have no limit."""
_SLIGHT = 0.05  # of the buoyant weight: an uplift that is not worth a sentence
_MOST_NAMED = 3  # seepage faces, in the verdict


@dataclass(frozen=True, repr=False)
class Seepage(Outcome):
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


def _table(peak: findings.Peak | None) -> dict[str, Any] | None:
    return peak and {"value": peak.value, "at": peak.at.tolist()}


def discharge_sentence(flow: Flow) -> str:
    """How much flows, and through which boundaries."""
    if flow.still:
        return "The water is at rest."
    parts = []
    for name, discharge in flow.by_outlet.items():
        if discharge:
            outlet = "bare faces" if name == BARE else repr(name)
            way = "in" if discharge > 0 else "out"
            parts.append(f"{abs(discharge):.4g} {way} through {outlet}")
    if flow.aquifer.ground.dim == 3:
        per = "the part that is modelled"
    else:
        per = "the whole ring" if flow.aquifer.problem.axisymmetric else "each unit of length"
    return (
        f"The discharge is {flow.throughput:.4g} for {per}: {', '.join(parts)}. It is a volume in the "
        "permeability's unit of time."
    )


def _gradient_sentence(gradient: findings.Peak, coarser: Flow, ruler: Ruler) -> str:
    text = (
        f"Where water leaves the ground, the largest exit gradient is {gradient.value:.3g}, at "
        f"{ruler.point(gradient.at, 4)}."
    )
    before = findings.exit_gradient(coarser)
    if before and gradient.value > (1 + _STEADY) * before.value:
        text += (
            " It still grows as the cells shrink, as it does without end at a corner or a water's edge. "
            "So it shows where to look for erosion, and is no design value."
        )
    return text


def with_findings(
    outcome: Seepage, ending: Ending, case: Case, flow: Flow, coarser: Flow
) -> Seepage:
    """With all that the last flow shows. A `coarser` one tells whether its exit gradient is steady."""
    ruler = Ruler.for_mesh(flow.aquifer.ground.mesh)
    faces = findings.exits(flow)
    gradient = findings.exit_gradient(flow)
    lift = findings.uplift(case, flow)
    sentences = [*ending.sentences, discharge_sentence(flow)]
    if faces:
        places = " and ".join(ruler.points([face.at for face in faces[:_MOST_NAMED]], 4))
        sentences.append(f"Water seeps out of the ground from {places} down.")
    if gradient:
        sentences.append(_gradient_sentence(gradient, coarser, ruler))
    if lift and lift.value > _SLIGHT:
        sentences.append(
            f"The flow carries up to {lift.value:.0%} of the soil's buoyant weight, at "
            f"{ruler.point(lift.at, 4)}."
        )
    return replace(
        outcome,
        verdict="\n".join(sentences),
        warnings=[*outcome.warnings, *findings.warnings(case, flow, lift), *ending.warnings],
        free_surface=findings.free_surface(flow),
        exits=[{"discharge": -face.value, "at": face.at.tolist()} for face in faces],
        exit_gradient=_table(gradient),
        uplift=_table(lift),
    )
