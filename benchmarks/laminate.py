"""A laminate from region Y2, with each phase following the paper's incremental model by brute force.

python benchmarks/laminate.py
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relaxfem.materials import tensors
from relaxfem.studies.plate import SOIL

K, TWO_MU, BETA = SOIL.bulk_modulus, SOIL.two_mu, SOIL.hardening_modulus
LAW = replace(SOIL, memory=True)
POINTS = [(-0.001, 0.003), (-0.004, 0.008), (-0.01, 0.02)]
"""tr ε and ‖dev ε‖."""
CYCLE = [(0.0, share) for share in (0.75, 0.5, 0.25, 0.0, -0.5, 0.0, 0.5, 0.9, 1.0)]


class Phase(NamedTuple):
    """Strains along one fixed deviator."""

    trace: float
    shear: float
    plastic: float
    path_length: float

    def under(self, pressure: float, shear_stress: float) -> "Phase":
        """The global minimum of one increment's energy, less the work of that stress, on a fine grid."""
        ends = np.array(SOIL.yield_curve.ends) * [1, -1] / K
        trace = np.r_[np.linspace(-0.08, 0.01, 451), ends, -pressure / K][:, None]
        plastic = np.r_[np.linspace(-0.2, 0.2, 401), self.plastic, shear_stress / BETA]
        length = self.path_length + np.abs(plastic - self.plastic)
        energy = (
            K / 2 * trace**2 + pressure * trace + SOIL.yield_curve.strength(-K * trace) * length
        )
        energy += BETA / 2 * plastic**2 - shear_stress * plastic
        # At the laminate's own stress the two phases tie. Rounding must not decide that.
        energy += 1e-10 * ((trace - self.trace) ** 2 + (plastic - self.plastic) ** 2) * K
        i, j = np.unravel_index(energy.argmin(), energy.shape)
        return Phase(trace[i, 0], plastic[j] + shear_stress / TWO_MU, plastic[j], length[j])


def as_strain(trace: float, shear: float) -> np.ndarray:
    return np.array([[trace / tensors.ROOT3, shear, 0.0, 0.0]])


def follow(point: tuple[float, float], path: list[tuple[float, float]]) -> np.ndarray:
    """How far the laminate's stress and mean strain are from a state of the law with memory.

    A path has rows of (rise of the pressure, share of the first shear stress). The distance is the
    law's duality gap over its energy, because on a kink the strain does not determine the stress.
    """
    first = LAW.respond(as_strain(*point), LAW.virgin_history(1, 4))
    mixture = SOIL.microstructure(tensors.to_matrix(as_strain(*point)))
    strains = tensors.from_matrix(mixture.strains[0, :2], 4)
    slips = tensors.from_matrix(mixture.plastic_strains[0, :2], 4)[:, 1]
    phases = [Phase(tensors.trace(e), e[1], p, p) for e, p in zip(strains, slips, strict=True)]
    history, gaps = first.history, []
    for rise, share in path:
        pressure, shear = rise - tensors.trace(first.stress)[0] / 3, share * first.stress[0, 1]
        phases = [phase.under(pressure, shear) for phase in phases]
        strain = as_strain(*(mixture.fractions[0, :2] @ np.array(phases)[:, :2]))
        energy, gap = LAW.iteration(history, None, 4).energy_and_gap(
            strain, as_strain(-3 * pressure, shear)
        )
        history, gaps = LAW.respond(strain, history).history, [*gaps, abs(gap[0]) / energy[0]]
    return np.array(gaps)


def parting(point: tuple[float, float], before: list[tuple[float, float]], share: float) -> str:
    """The least rise of the pressure at which the two differ, to 0.5 MPa."""
    rises = np.arange(0.5, 280, 0.5)
    apart = follow(point, [*before, *((rise, share) for rise in rises)])[len(before) :] > 1e-9
    return f"{rises[apart.argmax()]:g}" if apart.any() else "never"


if __name__ == "__main__":
    print(
        "| Fails at p (MPa) | Gap over a cycle | Rise of p: under shear | unloaded | after a cycle |"
    )
    for at in POINTS:
        failing = (
            -tensors.trace(LAW.respond(as_strain(*at), LAW.virgin_history(1, 4)).stress)[0] / 3
        )
        rises = parting(at, [], 1.0), parting(at, [(0.0, 0.0)], 0.0), parting(at, CYCLE, 1.0)
        print(f"| {failing:.1f} | {follow(at, CYCLE).max():.0e} | {' | '.join(rises)} |")
