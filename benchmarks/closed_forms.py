"""The closed forms that tests and benchmarks compare with. Nothing here uses relaxfem.

Angles are in degrees. Each form is named for the author that the textbooks credit with it.
"""

import math

from scipy.integrate import quad
from scipy.special import ellipk


def _tan(angle: float) -> float:
    return math.tan(math.radians(angle))


# Strength and earth pressure


def reduced_angle(friction_angle: float, factor: float) -> float:
    """The angle whose tangent is divided by a factor of safety."""
    return math.degrees(math.atan(_tan(friction_angle) / factor))


def passive_ratio(friction_angle: float) -> float:
    """Rankine's K_p. The active ratio is its inverse."""
    return _tan(45 + friction_angle / 2) ** 2


def compressive_strength(cohesion: float, friction_angle: float, confining: float = 0.0) -> float:
    """Mohr and Coulomb's largest compression beside a given smallest one."""
    ratio = passive_ratio(friction_angle)
    return confining * ratio + 2 * cohesion * math.sqrt(ratio)


def rankine_force(
    cohesion: float, friction_angle: float, unit_weight: float, height: float, *, passive: bool
) -> float:
    """Rankine's force on a smooth wall, with Bell's term for a cohesion that also holds tension."""
    ratio = passive_ratio(friction_angle) if passive else 1 / passive_ratio(friction_angle)
    bond = 2 * cohesion * math.sqrt(ratio) * height
    return ratio * unit_weight * height**2 / 2 + (bond if passive else -bond)


def rough_passive_ratio(friction_angle: float, wall_friction: float) -> float:
    """Sokolovskii's normal stress on a rough wall over the surcharge, in weightless sand."""
    phi, delta = math.radians(friction_angle), math.radians(wall_friction)
    fan = math.asin(math.sin(delta) / math.sin(phi)) + delta
    root = math.sqrt(max(math.sin(phi) ** 2 - math.sin(delta) ** 2, 0.0))
    at_wall = math.cos(delta) * (math.cos(delta) + root)
    return at_wall * math.exp(fan * math.tan(phi)) / (1 - math.sin(phi))


# Footings and slopes


def prandtl_factor(friction_angle: float) -> float:
    """Prandtl's q/c for a strip on weightless soil."""
    tangent = _tan(friction_angle)
    if not tangent:
        return 2 + math.pi
    return (passive_ratio(friction_angle) * math.exp(math.pi * tangent) - 1) / tangent


def davis_booker_pressure(cohesion_gradient: float, width: float) -> float:
    """Davis and Booker's mean pressure under a strip, on clay whose cohesion starts from zero."""
    return cohesion_gradient * width / 4


def deep_plate_factor() -> float:
    """Meyerhof's q/c for a deep strip that is pulled through clay which cannot open."""
    return 3 * math.pi + 2


def infinite_slope(friction_angle: float, gradient: float, buoyant_share: float = 1.0) -> float:
    """F of a long slope of sand. With water running along its face, give γ'/γ as the share."""
    return buoyant_share * _tan(friction_angle) / gradient


def critical_lean(friction_angle: float, gradient: float) -> float:
    """The horizontal over the vertical body force at which the face of that slope slides."""
    return math.tan(math.radians(friction_angle) - math.atan(gradient))


# Holes


def thick_cylinder_limit(shear_strength: float, radius_ratio: float) -> float:
    """The inner pressure at which a tube without friction collapses, in plane strain."""
    return 2 * shear_strength * math.log(radius_ratio)


def kirsch_closure(stress: float, radius: float, shear_modulus: float) -> float:
    """Kirsch's movement of the wall of a hole that is dug in an even stress."""
    return stress * radius / (2 * shear_modulus)


def salencon_closure(
    stress: float,
    radius: float,
    shear_modulus: float,
    poisson_ratio: float,
    cohesion: float,
    friction_angle: float,
) -> float:
    """Salençon's movement of that wall in Mohr–Coulomb rock with associated flow.

    Near the wall the stress along the hole yields too, which his formula for the movement leaves
    out. So the flow rule is integrated through his stresses. Radii are multiples of the hole's.
    """
    ratio = passive_ratio(friction_angle)
    apex = compressive_strength(cohesion, friction_angle) / (ratio - 1)
    plastic_radius = (2 / (ratio + 1) * (stress + apex) / apex) ** (1 / (ratio - 1))

    def radial_change(r: float) -> float:
        return apex * (r ** (ratio - 1) - 1) - stress

    def elastic_part(r: float) -> float:
        """r^K (ε_r + K ε_θ + K ε_z) times 2G, to which plastic flow adds nothing."""
        radial = radial_change(r)
        hoop = compressive_strength(cohesion, friction_angle, stress + radial) - stress
        axial = min(poisson_ratio * (radial + hoop), hoop)
        lateral = poisson_ratio / (1 + poisson_ratio) * (radial + hoop + axial)
        return r**ratio * (radial + ratio * (hoop + axial) - (1 + 2 * ratio) * lateral)

    from_outside = -radial_change(plastic_radius) * plastic_radius ** (ratio + 1)
    released = from_outside - quad(elastic_part, 1, plastic_radius)[0]
    return released * radius / (2 * shear_modulus)


def lining_force(
    stress: float, radius: float, shear_modulus: float, axial_stiffness: float
) -> float:
    """The compression of a thin ring that shares Kirsch's movement with elastic ground."""
    return stress * radius / (1 + 2 * shear_modulus * radius / axial_stiffness)


# Beams, by Euler and Bernoulli


def cantilever_deflection(
    length: float, bending_stiffness: float, pressure: float, tip_force: float = 0.0
) -> float:
    return (pressure * length**4 / 8 + tip_force * length**3 / 3) / bending_stiffness


def clamped_beam_limit(length: float, plastic_moment: float) -> float:
    """The pressure that makes three hinges in a beam with both ends clamped."""
    return 16 * plastic_moment / length**2


# Seepage


def dupuit_dam(permeability: float, width: float, high: float, low: float) -> float:
    """Dupuit's discharge through a rectangular dam, which Charny showed to be exact."""
    return permeability * (high**2 - low**2) / (2 * width)


def dupuit_well(permeability: float, radius_ratio: float, high: float, low: float) -> float:
    """Dupuit's discharge into a well, which is exact too."""
    return permeability * math.pi * (high**2 - low**2) / math.log(radius_ratio)


def pavlovsky_discharge(permeability: float, head_loss: float) -> float:
    """Pavlovsky's discharge under a sheet pile that reaches halfway through a layer."""
    return permeability * head_loss / 2


def pavlovsky_exit_gradient(head_loss: float, thickness: float) -> float:
    """The gradient beside that pile: Harr's πH/(4KTm), with m = sin(π/4)."""
    modulus = math.sin(math.pi / 4)
    return math.pi * head_loss / (4 * ellipk(modulus**2) * thickness * modulus)
