"""The attempts at one solve. Each is made only if those before it have proved nothing."""

import math
from typing import NamedTuple

from relaxfem.materials.strength import LEAST_FACTOR


class Attempt(NamedTuple):
    """The settings in which attempts differ. The defaults are the first one's, which is the quickest."""

    exact_factors: bool = False
    """Whether the linear solver must do without approximations."""
    lenient_steps: bool = True
    """Whether stragglers may take shorter steps at first."""

    # For an upper bound:
    softness: float = 1e-2
    """Times the solver's usual one. What it adds to a velocity breaks the flow rule."""
    least_soil_rate: float = 0.1
    """See `RigidPlastic.least_rate`. Without it, a rigid block's own motion would be lost."""
    rigid_rock: bool = False
    """Whether rock above the solver's ceiling is unbreakable. Its cracks could not be proven."""

    # For a lower bound:
    structure_margin: float = 1.0
    """Times the usual share of a structure's limit that a stress leaves for its proof."""
    most_refusals: int | None = None
    """After so many stresses that prove nothing, it settles for a lower F. Where sand fails in a thin
    sheet, Δ is tiny however far F is too high, and F only creeps down."""

    # For the search for a factor of safety:
    start_above: float = 1.0
    """Times the F that is expected."""
    least_factor: float = LEAST_FACTOR
    common_slack: float = 0.0
    """Of the typical stress: the least size at which a slack starts. It acts as a cohesion, and hides a
    shallow slide in sand until late."""
    distant_rise: float = math.inf
    """Of 1/F. After a larger rise the iterate is far outside its cones, and is centred anew."""
    catch_up_below: float = 0.0
    """Where the true strength has less than this share in Δ, the iterate must catch up after each move.
    Otherwise Δ lags behind, and the move can be undone at once, again and again."""


QUICK = Attempt()
CAREFUL = Attempt(
    exact_factors=True,
    lenient_steps=False,
    softness=1e-4,
    least_soil_rate=100.0,
    rigid_rock=True,
    structure_margin=10.0,
    most_refusals=4,
    start_above=2.0,
    common_slack=0.1,
    distant_rise=0.3,
    catch_up_below=0.5,
)
FALLING = Attempt(least_factor=0.5)
"""For a mechanism whose F has sunk below that, as where water lifts the soil. Then tan φ is so large that
it may prove nothing, so this attempt only shows that the ground falls at that F."""
