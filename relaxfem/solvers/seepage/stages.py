"""The flow of each stage of a run."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from relaxfem import parallel
from relaxfem.case import Case
from relaxfem.model import polygon
from relaxfem.model.actions import Actions
from relaxfem.model.flow.aquifer import Regime
from relaxfem.model.flow.field import Flow
from relaxfem.model.problem import Layout, Problem
from relaxfem.solvers.seepage.settling import Settling


def with_flows(case: Case, problem: Problem | None, layout: Layout, comm: parallel.Comm) -> Layout:
    """A stage that changes nothing for the water keeps the flow before it. Only rank 0 has the `problem`."""
    flows: list[Flow | None] = []
    notes, warnings = list(layout.notes), list(layout.warnings)
    for stage, phase in enumerate(layout.phases, -1):
        regime = Regime.of(case, stage, layout.dim, layout.analysis == "axisymmetric")
        before = flows[-1] if flows else None
        if stage < 0 and not Actions(case, 0, None).weight_shares.any():
            flows.append(None)  # The water comes on with the weight.
        elif (
            before
            and regime == before.aquifer.regime
            and np.array_equal(phase.present, layout.phases[stage].present)
        ):
            flows.append(before)
        else:
            ground = parallel.from_root(
                comm, partial(polygon.at_stage, case, cast(Problem, problem), stage)
            )[0]
            settling = Settling(regime, ground, comm).settled()
            flows.append(settling.flow)
            when = "At the start" if stage < 0 else f"Stage '{case.stages[stage].name}'"
            notes.append(f"{when}: {settling.sentence}")
            warnings += [f"{when}: {text}" for text in settling.warnings(case)]
    return replace(layout, flows=tuple(flows), notes=tuple(notes), warnings=tuple(warnings))
