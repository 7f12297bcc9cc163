"""The envelope for small b with its kinks rounded, written once for NumPy and for UFL.

    f_γ(y₁, y₂) = min over z of f_c(z, y₂) + (w − z)²/2γ,    w = y₁ + γλ.

It is convex and has a continuous gradient, so Newton's method serves. λ is a guess at the scaled mean stress
s₁, and ∂f_γ/∂y₁ is the next guess. Where the two agree, z = y₁ and the stress is that of f_c, for any γ.
The variables are those of `theorem`.
"""

from typing import Any

from relaxfem.materials.relaxed.theorem import NUMPY, Algebra, Parameters, shear_size


def envelope(
    y1: Any, y2_squared: Any, mean: Any, gamma: Any, p: Parameters, algebra: Algebra = NUMPY
) -> Any:
    """f_γ for λ = `mean`. It has a branch for each region in which z can lie, and one for the kinks."""
    where, sqrt = algebra
    b, s, root_b = p.b, p.s, sqrt(p.b)
    y2 = shear_size(y2_squared, algebra)
    w = y1 + gamma * mean

    # How far z would lie inside the nearer kink, by each region's law. Counting from y_mid would lose
    # digits under a distant cap.
    elastic_z = w / (1 + gamma)
    in_tension = elastic_z > p.y_mid
    kink = where(in_tension, p.y_max, p.y_min)
    depth_y1 = where(in_tension, p.y_max - elastic_z, elastic_z - p.y_min)
    excess = y2 - root_b * depth_y1
    depth_y2 = depth_y1 - gamma * root_b * excess / (b + 1 + gamma)
    depth_y3 = (1 + gamma) * depth_y1 - gamma * s

    failed_shear = b / (b + 1) * y2_squared / 2
    outside = w * elastic_z / 2 + failed_shear
    on_kink = kink**2 / 2 + (w - kink) ** 2 / (2 * gamma) + failed_shear
    in_y1 = w * elastic_z / 2 + y2_squared / 2
    in_y2 = in_y1 - (1 + gamma) * excess**2 / (2 * (b + 1 + gamma))
    at_middle = p.y_mid * (w - (1 + gamma) * p.y_mid / 2)
    in_y3 = at_middle + root_b * s * y2 - b * s**2 / 2
    in_y4 = at_middle + s**2 / 2 + failed_shear

    two_failed = where(root_b * y2 <= (b + 1) * s, in_y3, in_y4)
    one_failed = where(depth_y2 > 0, in_y2, on_kink)
    yielded = where(depth_y3 > where(depth_y2 > 0, depth_y2, 0.0), two_failed, one_failed)
    return where(depth_y1 <= 0, outside, where(excess < 0, in_y1, yielded))
