"""Why a collapse analysis ends as it does, and what its user should know of the mechanism.

Nothing here is part of a proof.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.bounds import outcome
from relaxfem.bounds.levels import CollapseLevels, PlacedAnswer, typical_stress
from relaxfem.case import Boundary, Seismic
from relaxfem.case.values import AXES
from relaxfem.errors import ConvergenceError
from relaxfem.materials.strength import LEAST_FACTOR, MOST_FACTOR, Strength
from relaxfem.meshing.places import Ruler
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.model.structures import loading
from relaxfem.numerics.levels import Ending
from relaxfem.proofs.mechanism import Mechanism

# Where the mechanism lies. A tiny slide, or one on another slope, may not be the one in question.

_AT_REST = 1e-3  # of a structure's top speed. Soil that is slower only shows the solver's rounding.
_MOVING = 0.2  # of the moving soil's typical speed. Slower soil is not part of the slide.
_LOCAL = 1 / 25  # of the body's size. A slide that is no larger is a local one.
_SIDEWAYS = 0.2  # of the mean speed. With less along x, a slide has no side to go to.
_TOUCHING = 0.1  # of the mechanism's own size: so much of a side has moving soil beside it
_DRIVING = 0.5  # of the work of all loads. A load that does more is a footing.
_FLAT = 1e-6  # of the body's size: a facet so near the box around the body lies on it


class Slide(Mechanism):
    """The mechanism of an answer, at its `factor` of safety.

    Each cell takes part with its `shares`: its speed over the soil's `typical_speed`, up to 1.
    """

    def __init__(self, placed: PlacedAnswer) -> None:
        answer = placed.answer
        super().__init__(placed.cell_loads, cast(Floats, answer.velocity), answer.motion)
        self.factor = answer.factor
        speed, volumes = np.linalg.norm(self.velocity, axis=2).mean(axis=1), self.ground.volumes
        self.typical_speed = math.inf
        if self.top_speed >= _AT_REST * (self.frame or self).top_speed:
            self.typical_speed = float(volumes @ speed**2 / (volumes @ speed))
        self.shares = np.minimum(speed / self.typical_speed, 1.0)
        self.moving = self.shares > _MOVING

    @cached_property
    def _box(self) -> tuple[Floats, Floats]:
        corners = self.ground.corners[self.moving]
        return corners.min(axis=(0, 1)), corners.max(axis=(0, 1))

    @property
    def is_local(self) -> bool:
        """Whether the soil that moves is tiny beside the body. Some must move."""
        low, high = self._box
        return bool((high - low).max() < _LOCAL * np.ptp(self.ground.points, axis=0).max())

    @cached_property
    def notes(self) -> list[str]:
        """Where the soil moves, unless only a structure does."""
        ground, moving = self.ground, self.moving
        if not moving.any():
            return []
        low, high = Ruler.for_mesh(ground.mesh).points(self._box, 3)
        text = f"The soil that moves lies between {low} and {high}."
        motion = self.velocity[moving].mean(axis=1) * ground.volumes[moving, None]
        drift = motion.sum(axis=0) / np.linalg.norm(motion, axis=1).sum()
        drift[self.cell_loads.up] = 0.0
        axis = int(np.abs(drift).argmax())
        if abs(drift[axis]) > _SIDEWAYS:
            text += f" It goes towards {'+' if drift[axis] > 0 else '−'}{AXES[axis]}."
        if self.is_local:
            text += " That is a local failure, so the result says nothing of the larger slides."
        return [text]


def _footing(cell_loads: CellLoads, velocity: Floats) -> np.ndarray:
    """The facets of what drives the mechanism, unless that is the weight."""
    if cell_loads.question.kind != "safety":
        frame_loads, sought = cell_loads.frame_loads, cell_loads.question.sought
        if frame_loads and isinstance(sought, Boundary) and sought.on:
            member = loading.of_member(cell_loads.question.case, frame_loads.frame, sought)
            return frame_loads.facets(member)
        return cell_loads.load.any(axis=(1, 2)) | cell_loads.moved.any(axis=1)
    ground, facets = cell_loads.ground, cell_loads.ground.facets
    swept = facets.areas[:, None] * facets.on_sides(velocity)[:, 0].mean(axis=1)
    work = np.vecdot(cell_loads.traction.mean(axis=1), swept)
    weight = ground.volumes @ np.vecdot(cell_loads.skeleton_force, velocity.mean(axis=1))
    return (work > 0) & (work.sum() > _DRIVING * (work.sum() + max(weight, 0.0)))


def _sides(cell_loads: CellLoads, footing: np.ndarray) -> np.ndarray:
    """The held facets on the upright sides of the body's box.

    A side that the footing touches is taken for its plane of symmetry, and so is an axis.
    """
    ground, vertices = cell_loads.ground, cell_loads.ground.facets.vertices
    on_sides = np.zeros(len(vertices), bool)
    small = _FLAT * np.ptp(ground.points, axis=0).max()
    for axis in set(range(ground.dim)) - {cell_loads.up}:
        x = ground.points[:, axis]
        for end in (x.max(),) if cell_loads.question.axisymmetric else (x.min(), x.max()):
            on_side = np.abs(x - end) <= small
            if not on_side[vertices[footing]].any():
                on_sides |= on_side[vertices].all(axis=1) & cell_loads.held[:, axis]
    return on_sides


def side_warning(slide: Slide) -> list[str]:
    """If the mechanism runs into a side of the model, which then holds it back."""
    cell_loads = slide.cell_loads
    question, ground, facets = cell_loads.question, cell_loads.ground, cell_loads.ground.facets
    size = (ground.volumes @ slide.shares) ** (1 - 1 / ground.dim)
    on_sides = _sides(cell_loads, _footing(cell_loads, slide.velocity))
    beside = facets.areas * slide.shares[facets.cells[:, 0]] * on_sides
    names = [
        f"'{boundary.name}'"
        for number, boundary in enumerate(question.case.boundaries)
        if question.holds(number)
        and not boundary.symmetry
        and beside[ground.facets_of(number)].sum() > _TOUCHING * size
    ]
    text = (
        f"The mechanism runs into the model's side at {' and '.join(names)}. The side holds it back, so the "
        "ground seems stronger than it is: widen the model. A real wall needs no change. If the side is a "
        "plane of symmetry, say so with the key `symmetry`."
    )
    return [text] if names else []


# An earthquake of the milder sign. The mechanism does not show that: it may go with the push, while a
# weaker slope faces the other way. So each other sign gets a solve.


def _other_signs(quake: Seismic) -> list[Seismic]:
    choices = ([size, -size] if size else [size] for size in (quake.horizontal, quake.vertical))
    return [replace(quake, horizontal=h, vertical=v) for h, v in itertools.product(*choices)][1:]


def _shaken(levels: CollapseLevels, quake: Seismic, ground: SimplexMesh, aim: float) -> float:
    """The mechanism's value under another earthquake. It is infinite if none is found."""
    question = replace(levels.question, case=replace(levels.question.case, seismic=quake))
    cell_loads = CellLoads(question, ground)
    value = levels.solved(cell_loads, levels.roles[0], aim, expected=levels.first_guess).value
    return math.inf if value is None else value


def earthquake_warning(
    levels: CollapseLevels, fixed_loads: CollapseLevels | None, aim: float
) -> list[str]:
    """If another sign of a coefficient gives a result that is worse by more than the `aim`.

    Signs are compared on the first mesh. Only one that looks worse there is solved on the last.
    """
    question, role = levels.question, levels.roles[0]
    quake = question.case.seismic
    if not (quake and (others := _other_signs(quake))):
        return []
    fixed_share, multiplied_share = question.load_shares(quake, quake.schedule)
    if not (fixed_share or multiplied_share):
        return []

    def value_under(other: Seismic, ground: SimplexMesh) -> float:
        """A body that falls under its fixed loads has no capacity to find."""
        if fixed_loads and fixed_share and _shaken(fixed_loads, other, ground, aim) < 1:
            return -math.inf
        return _shaken(levels, other, ground, aim)

    by_sign = [value_under(other, levels.first_ground) for other in others]
    value, worst = min(by_sign), others[int(np.argmin(by_sign))]
    as_given = levels.rows[0][1][role].value
    if as_given is not None and value >= as_given:
        return []
    if len(levels.rows) > 1 and value > -math.inf:
        value = min(value, value_under(worst, levels.cell_loads.ground))
    if (result := levels.value(role)) is None or math.isinf(result):
        worse = value < math.inf
    else:
        worse = value < result - aim * abs(result)
    if not worse:
        return []
    signs = " and ".join(
        f"{key} = {size:g}" for key in ("horizontal", "vertical") if (size := getattr(worst, key))
    )
    amount = outcome.amount(outcome.stated(question.kind, {role: value}))
    effect = f"the {outcome.sought(question)} is {amount}"
    if value == -math.inf:
        effect = "the body collapses under its fixed loads alone"
    return [
        "The earthquake holds back the slide that governs. Ground shakes both ways, and the other sign is "
        f"worse: with {signs}, {effect}. Give [seismic] that sign."
    ]


# An answer that is out of range.

_BARE_LEVELS = 3  # with a lower bound of zero, after which refining is given up


def without_solving(cell_loads: CellLoads) -> Ending | None:
    """The answer, where no solve is needed for it."""
    if not cell_loads.question.can_fail:
        return Ending("no_collapse", "The body cannot collapse: all of it is elastic.")
    if cell_loads.question.kind == "safety" and not cell_loads.load_stress:
        return Ending(
            "no_collapse",
            "The body cannot collapse: it has no weight, traction or pressure in this stage. "
            "For the force that a displacement takes, use `relaxfem capacity`.",
        )
    if not typical_stress(cell_loads):
        return Ending(
            "no_strength",
            "The body has no strength: its soil has no cohesion, and no weight or surcharge presses "
            "it together. Unless it is confined, it carries nothing. Give it a cohesion or a "
            "unit_weight.",
        )
    return None


def _latest(levels: CollapseLevels, role: str, count: int) -> list[float | None]:
    return [answers[role].value for _, answers in levels.rows[-count:] if role in answers]


def no_collapse(levels: CollapseLevels) -> Ending | None:
    """Proven by a lower bound, or else suggested by two estimates."""
    proven = levels.value("lower") == math.inf
    if not proven and _latest(levels, "estimate", 2) != [math.inf] * 2:
        return None
    if levels.question.kind == "safety":
        how = f", even with its strength divided by {MOST_FACTOR:g}"
    else:
        how = f" under any size of this load: it {'is' if proven else 'seems to be'} confined"
    if proven:
        return Ending("no_collapse", f"The body does not collapse{how}.")
    return Ending(
        "no_collapse",
        f"No collapse was found{how}. That is an estimate: only plane strain has the lower bound "
        "that would prove it.",
    )


def _yielding_structure(placed: PlacedAnswer) -> str | None:
    """The name of the structure that dissipates most, if those do more than the soil."""
    if not (placed.cell_loads.frame_loads and placed.answer.motion):
        return None
    slide, frame = Slide(placed), placed.cell_loads.frame_loads.frame
    with np.errstate(all="ignore"):
        total = slide.flow(slide.factor).dissipation.sum()
        in_frame = slide.frame_flow(slide.factor)
    if not (in_frame and in_frame.in_members.sum() > total / 2):
        return None
    return frame.structures[int(np.bincount(frame.owner, in_frame.in_members).argmax())].name


def _cannot_stand(levels: CollapseLevels) -> str:
    """The cause lies with the material that flows, or with a structure."""
    last = levels.last_mechanism
    if last and (structure := _yielding_structure(last)):
        return (
            f"'{structure}' yields under its loads, however strong the soil is. The factor acts on "
            "a structure's own limits only with `reduced = true`"
        )
    weakest = np.bincount(last.cell_loads.ground.region, last.soil_flow).argmax() if last else 0
    strength, name = levels.question.strengths[weakest], f"material {weakest + 1}"
    if not strength.cohesion:
        return f"{name} has no cohesion, and is too steep, in tension or lifted by water"
    if math.isfinite(strength.cut_off):
        return f"{name} breaks, and the factor does not divide its tensile_strength of {strength.cut_off:g}"
    if levels.question.case.wet:
        return f"{name} is lifted by water, or far too weak for the loads"
    return f"{name} is far too weak for the loads, which may be in other units"


def no_strength(levels: CollapseLevels) -> Ending | None:
    """If the factor of safety or the multiplier is next to zero."""
    question, upper = levels.question, levels.value("upper")
    bare = _latest(levels, "lower", _BARE_LEVELS) == [0.0] * _BARE_LEVELS
    carries_tension = all(kind.carries_tension for kind in question.strengths)
    if bare and question.kind == "multiplier" and not (carries_tension or question.of_earthquake):
        return Ending(
            "no_strength",
            "No size of this load is shown to be safe: soil that carries no tension has no strength "
            "where the load ends on a free surface. Make the footing rigid, or put a surcharge beside it.",
        )
    value = levels.value("estimate") if upper is None else upper
    if question.kind != "safety" or value is None:
        return None
    if value <= 2 * LEAST_FACTOR:
        size = "is next to zero"
    elif bare and value < 1:
        size = "may be as low as zero"
    else:
        return None
    reason = f"The body cannot stand, and its factor of safety {size}: {_cannot_stand(levels)}."
    return Ending("no_strength", reason)


# Bounds that will not meet.

_SLOW_LEVELS = 2  # in a row. One slow level is common, and tells nothing.
_FAR_APART = 3.0  # times the aim. Nearer bounds may still meet.


def table_notes(cell_loads: CellLoads, off_table: float) -> list[str]:
    """On what the first mesh misses of the tables. It lies up to `off_table` from that of the water."""
    notes = []
    if off_table:
        notes.append(
            f"The first mesh follows a simpler water table, at most {off_table:.2g} away. The result is "
            "for the table as it is given: what the mesh misses of it widens the bracket."
        )
    return notes + [
        f"Material {k + 1}: Its table of cohesion rises and falls within single cells. A lower bound must "
        "take the least value there, so the bounds will approach each other slowly. For a quicker result, "
        "give a design line of a few rows."
        for k in cell_loads.cohesion.rough
    ]


def far_from_closing(levels: CollapseLevels, aim: float) -> bool:
    """Whether the bounds are far apart, and approach each other slowly."""
    return levels.slow_levels >= _SLOW_LEVELS and levels.width > _FAR_APART * aim


def held_by_pins(levels: CollapseLevels, aim: float) -> Ending | None:
    """A lower bound cannot use a support without area, so it cannot pass the upper bound without it."""
    lower, upper = levels.value("lower"), levels.value("upper")
    if not (levels.slow_levels and levels.start.pins.any()) or lower is None or upper is None:
        return None
    unpinned = CellLoads(replace(levels.question, pinned=False), levels.cell_loads.ground)
    free = levels.solved(unpinned, "upper", aim).value
    if free is None or not upper - free > max(free - lower, aim * abs(free)):
        return None
    return Ending(
        "stalled",
        "The bounds cannot meet, because a support without area, such as a point, holds the "
        "mechanism. The upper bound counts on it, and the lower bound is that of the body without "
        "it. For a prop, put a [[plate]] there, and a [[strut]] on that. Otherwise give that support "
        "facets, which also keeps them from turning, or put its force in its place as a traction.",
    )


# Soil with little cohesion can fail at one point of a free surface, where it has next to no strength. Such
# a failure has no size, so a mechanism comes near it only slowly, and it hides the slide in question.

_BARE = 1e-6  # of the largest pressure. A smaller one is what rounding leaves of a load that tapers off.
_USUAL_FACTOR = 2.0  # Advice that is given before any solve is for such a factor of safety.
_AT_ITS_LIMIT = 1.03  # A lower bound on a fan of cells comes so near to Prandtl's value.
_SPARE = 1.2  # of the cohesion that is advised
_LEAST_FRICTION = 1e-6  # radians. Prandtl's formula is 0/0 without any.


class LoadEdge(NamedTuple):
    """A vertex where a pressure ends beside a bare surface. The soil there fills an `angle`."""

    place: str
    strength: Strength
    cohesion: float
    pressure: float
    angle: float

    def needs(self, factor: float) -> float:
        """The cohesion with which it has that factor of safety, from Prandtl's fan. Weight plays no part."""
        davis, phi = self.strength.divided(factor)
        phi = max(phi, _LEAST_FRICTION)
        fan = math.exp(min(max(2 * self.angle - math.pi, 0.0) * math.tan(phi), 100.0))
        bearing = (fan * math.tan(math.pi / 4 + phi / 2) ** 2 - 1) / math.tan(phi)
        return factor * self.pressure / (davis * bearing)


def _surface(cell_loads: CellLoads) -> np.ndarray:
    """The outer facets that nothing holds or lines."""
    return ~cell_loads.ground.facets.inner & ~cell_loads.held.any(axis=1) & ~cell_loads.cut


def _edges(cell_loads: CellLoads) -> Iterator[LoadEdge]:
    """The edges of the fixed loads in a plane, where one soil lies all round."""
    ground, surface = cell_loads.ground, _surface(cell_loads)
    if ground.dim != 2:
        return
    vertices = ground.facets.vertices[surface]
    pressures = -np.matvec(cell_loads.traction[surface], ground.facets.normals[surface])
    loaded = pressures > _BARE * np.abs(pressures).max(initial=0.0)
    ends = np.intersect1d(vertices[loaded], vertices[~loaded])
    for vertex in np.setdiff1d(ends, ground.facets.vertices[cell_loads.cut]):
        around = ground.cells == vertex
        region, *others = np.unique(ground.region[around.any(axis=1)])
        if not others and (strength := cell_loads.question.strengths[region]).can_fail:
            yield LoadEdge(
                Ruler.for_mesh(ground.mesh).point(ground.points[vertex], 4),
                strength,
                float(cell_loads.cohesion.least[around].max()),
                float(pressures[vertices == vertex].max()),
                float(ground.angles[around].sum()),
            )


def bare_edge_warning(cell_loads: CellLoads) -> list[str]:
    """Without cohesion, the soil at a load's edge fails however small the load is."""
    return [
        f"A load ends at {edge.place} on soil without cohesion, with nothing beside it. Such soil always "
        "fails at the load's edge, so the result is for that point, and says nothing of the ground as a "
        f"whole. Give a thin top layer a cohesion of {_SPARE * edge.needs(_USUAL_FACTOR):.2g}, or let the "
        "load cover the whole surface."
        for edge in _edges(cell_loads)
        if not edge.cohesion
    ][:1]


def failing_at_an_edge(levels: CollapseLevels) -> Ending | None:
    """If a load's edge keeps the lower bound on F from rising. No other cause is sure enough to stop for."""
    lower, uppers = levels.value("lower"), levels.series("upper")
    if levels.question.kind != "safety" or lower is None or not uppers:
        return None
    # The first mesh is too coarse for a tiny failure, so its upper bound is the whole ground's.
    overall = min(max(uppers[0], 1.0), MOST_FACTOR)
    for edge in _edges(levels.start):
        if not edge.cohesion or (lower and edge.cohesion <= _AT_ITS_LIMIT * edge.needs(lower)):
            return Ending(
                "stalled",
                f"The bounds hold, but are far apart. The soil fails on its own at the edge of the load at "
                f"{edge.place}, and the lower bound is that of this tiny failure. To find the factor of "
                "safety of the ground as a whole, give a thin top layer a cohesion of "
                f"{_SPARE * edge.needs(overall):.2g} or more.",
            )
    return None


def slow_note(cell_loads: CellLoads) -> list[str]:
    """A likely cause of bounds that approach each other slowly, if there is one."""
    ground = cell_loads.ground
    regions = np.unique(ground.region[ground.facets.cells[_surface(cell_loads), 0]])
    loose = regions[cell_loads.question.cohesionless[regions]] + 1
    if not len(loose):
        return []
    return [
        "The bounds approach each other slowly. A likely cause is soil without cohesion, which can fail "
        f"at a single point of its surface: material {' or '.join(map(str, loose))}. A small cohesion "
        "there is much quicker, and shows the deeper slide. A larger width also ends sooner."
    ]


# Solves that fail.

_MOST_FAILED_LEVELS = 3
_FLUID = 1e-5  # of the loads' stress. With less strength, a soil may get no lower bound.


def _likely_cause(cell_loads: CellLoads) -> str:
    """A sentence to append, or nothing."""
    stress, strengths = cell_loads.load_stress, cell_loads.question.strengths
    for k, kind in enumerate(strengths, 1):
        if not kind.friction_angle and kind.cohesion < _FLUID * stress:
            return (
                f" Material {k} is so weak beside the loads that rounding could make it fail. Give "
                f"it a cohesion of {_FLUID * stress:.1g} or more."
            )
    cohesions = [kind.cohesion for kind in strengths if kind.can_fail]
    if cohesions and _FLUID * max(cohesions) > max(min(cohesions), stress):
        return (
            " The strengths differ so much that rounding may be the cause. Make the strongest soil "
            'weaker, or give it model = "elastic".'
        )
    return ""


def failing_solves(levels: CollapseLevels) -> Ending | None:
    """If solves fail on mesh after mesh, the two bounds so far are the result. Without both, it raises."""
    recent = [answers.values() for _, answers in levels.rows[-_MOST_FAILED_LEVELS:]]
    if sum(any(a.value is None for a in answers) for answers in recent) < _MOST_FAILED_LEVELS:
        return None
    cause = _likely_cause(levels.start)
    failed = f"a solve failed on each of the last {_MOST_FAILED_LEVELS} meshes.{cause}"
    if not (levels.series("lower") and levels.series("upper")):
        raise ConvergenceError(failed)
    return Ending("stalled", f"The bounds hold, but the bracket has not closed: {failed}")


def require_values(levels: CollapseLevels) -> None:
    """Raise unless each role has had a solve that converged."""
    if missing := " or the ".join(sorted(set(levels.roles) - set(levels.best))):
        cause = _likely_cause(levels.start)
        raise ConvergenceError(f"no solve for the {missing} value converged.{cause}")


def failed_solves_warning(levels: CollapseLevels) -> list[str]:
    """If any solve has proved nothing."""
    values = [answer.value for _, answers in levels.rows for answer in answers.values()]
    text = (
        f"{values.count(None)} of {len(values)} solves proved nothing, and are left out. The result rests "
        "on the others, and holds. It may be less sharp than you asked for."
    )
    return [text] if None in values else []
