"""Reasons not to trust a step, though it has converged."""

import numpy as np

from relaxfem import parallel
from relaxfem.materials import tensors
from relaxfem.materials.base import FORGETTING
from relaxfem.solvers.stepping import Step
from relaxfem.solvers.system import System

SMALL_STRAIN = 0.05
# Of a material's volume, or of its cells: far ground dilutes the volume, but has few cells.
_REAL_SHARE = np.array([0.005, 0.08])


def _unloading(system: System, step: Step) -> str | None:
    parts = zip(system.materials, system.regions, step.progress.state.histories, strict=True)
    sums = sum(system.weights[points] @ law.forgotten(history) for law, points, history in parts)
    lost, peak = parallel.total(system.comm, sums)
    if lost <= 0.02 * peak:
        return None
    return f"Step {step.progress.step} {FORGETTING}"


def _large_strain(system: System, step: Step) -> str | None:
    strain, weights = step.solution.strain[system.in_cells], system.weights[system.in_cells]
    large = tensors.dot(strain, strain) > SMALL_STRAIN**2
    part, volume = parallel.total(system.comm, [weights @ large, weights.sum()])
    if part <= 1e-3 * volume:
        return None
    return (
        f"From step {step.progress.step} on, the strain passes {SMALL_STRAIN:.0%} in part of the body. "
        "relaxfem takes strains as small, so do not rely on the displacements there. The ground may be "
        "near collapse, or a stiffness may be in other units."
    )


def _overstress(system: System, step: Step) -> str | None:
    """Judged by each cell's mean stress, because on a kink that of single points oscillates."""
    sums, count = np.zeros((len(system.materials), 2, 2)), system.points_per_cell
    for k, (law, points) in enumerate(zip(system.materials, system.regions, strict=True)):
        if points.stop > system.in_cells.stop:
            continue
        weights = system.weights[points].reshape(-1, count)
        stress = step.progress.state.stress[points].reshape(-1, count, system.size)
        volumes = weights.sum(axis=1)
        outside = law.overstressed(np.vecmat(weights, stress) / volumes[:, None])
        sums[k] = [volumes @ outside, outside.sum()], [volumes.sum(), len(volumes)]
    sums = parallel.total(system.comm, sums)
    shares = sums[:, 0] / np.maximum(sums[:, 1], 1e-300)
    worst = (shares / _REAL_SHARE).max(axis=1)
    if worst.max() <= 1:
        return None
    return (
        f"From step {step.progress.step} on, the stress lies outside the yield curve of material "
        f"{worst.argmax() + 1}, at first in {shares[worst.argmax(), 0]:.1%} of its volume. The relaxed "
        "soil stands there only through its hardening. Real soil of that strength would yield further "
        "and may collapse, so this run does not show that it is stable. `relaxfem safety` "
        "answers that, for soil with a cohesion and a friction angle."
    )


def warnings_of(system: System, step: Step) -> dict[str, str]:
    """The warnings that a step calls for, by kind."""
    checks = {"unloading": _unloading, "large strain": _large_strain, "overstress": _overstress}
    return {kind: text for kind, check in checks.items() if (text := check(system, step))}
