"""The set-ups of docs/verification.md on structures. Units are kN and m, unless a case says otherwise."""

import math
from dataclasses import replace

import closed_forms
import numpy as np

import relaxfem as rf

STEEL = {"axial_stiffness": 3.0e6, "bending_stiffness": 6.0e4}
FIXED = {"x": 0.0, "y": 0.0}
ELASTIC = rf.Elastic(young_modulus=3e4, poisson_ratio=0.3)


def soil(cohesion: float, angle: float, **others: float) -> rf.MohrCoulomb:
    """With an ordinary stiffness."""
    given = {"young_modulus": 3e4, "poisson_ratio": 0.3} | others
    return rf.MohrCoulomb(cohesion=cohesion, friction_angle=angle, **given)


def wall(height: float, length: float, ground: tuple, moment: float, *props: rf.Strut) -> rf.Case:
    """A pit on x < 0. `ground` is c, φ and γ."""
    section = rf.Section([(-12, -height), (0, -height), (0, 0), (24, 0)], -16)
    plate = rf.Plate("wall", [(0, 0), (0, -length)], plastic_moment=moment, interface=0.67, **STEEL)
    return rf.Case(
        section, [rf.Region(soil(*ground[:2]), unit_weight=ground[2])], structures=[plate, *props]
    )


def cantilever_wall() -> rf.Case:
    return wall(4, 8, (2, 30, 18), 400)


def propped_wall() -> rf.Case:
    return wall(6, 9, (5, 28, 19), 150, rf.Strut("prop", [(0, -1), (-12, -1)], axial_stiffness=2e5))


def rankine_wall() -> tuple[rf.Case, float]:
    """A smooth wall, clamped at its foot, with the moment that sand of F = 1.25 needs."""
    moment = 18 * 4**3 / 6 / closed_forms.passive_ratio(closed_forms.reduced_angle(30, 1.25))
    section = rf.Section([(0, 4), (10, 4)], 0, supports=["base", "right"])
    plate = rf.Plate("wall", [(0, 4), (0, 0)], plastic_moment=moment, interface=0.0, **STEEL)
    foot = rf.Boundary("foot", {"y": 0.0}, on="wall", displacement=FIXED, rotation=0.0)
    return rf.Case(
        section, [rf.Region(soil(0, 30), unit_weight=18)], [foot], structures=[plate]
    ), 1.25


def passive_wall(share: float = 0.5, degrees: float = 30.0) -> tuple[rf.Case, float]:
    """A rough wall of height 1 is pushed into weightless sand under a surcharge of 10."""
    ratio = closed_forms.rough_passive_ratio(
        degrees, closed_forms.reduced_angle(degrees, 1 / share)
    )
    section = rf.Section([(0, 0), (6, 0)], -3, supports=["base", "right"])
    boundaries = [
        rf.Boundary("push", on="wall", displacement={"x": 1e-2, "y": 0.0}),
        rf.Boundary("below", {"x": 0.0, "y": (-3, -1)}, displacement=FIXED),
        rf.Boundary("surcharge", "ground", pressure=10.0),
    ]
    plate = rf.Plate("wall", [(0, 0), (0, -1)], interface=share, **STEEL)
    return rf.Case(
        section, [rf.Region(soil(0, degrees))], boundaries, structures=[plate]
    ), 10 * ratio


def deep_plate() -> tuple[rf.Case, float]:
    """A plate of width 1, in clay of c = 10 that cannot open."""
    pull = rf.Boundary("pull", on="anchor", displacement={"x": 0.0, "y": 1e-2})
    plate = rf.Plate("anchor", [(-0.5, -3), (0.5, -3)], **STEEL)
    section = rf.Section([(-3, 0), (3, 0)], -6)
    lid = rf.Boundary("lid", "ground", displacement=FIXED)
    case = rf.Case(section, [rf.Region(soil(10, 0))], [pull, lid], structures=[plate])
    return case, 10 * closed_forms.deep_plate_factor()


def nailed_wedge(force: float = 60.0, bond: float | None = None) -> tuple[rf.Case, float]:
    """A rigid wedge of height 6 on a joint that dips at 45°, with a nail at 15° below the level."""
    dip, fall, weight, length = math.radians(45), math.radians(15), 20 * 18, 6 * math.sqrt(2)
    structures = [
        rf.Joint("joint", [(0, 0), (6, 6)], cohesion=10, friction_angle=25),
        rf.Nail(
            "nail",
            [(0, 4), (8, 4 - 8 * math.tan(fall))],
            tensile_strength=force,
            bond=bond,
            axial_stiffness=1e5,
        ),
    ]
    normal = weight * math.cos(dip) + force * math.sin(dip + fall)
    driving = weight * math.sin(dip) - force * math.cos(dip + fall)
    section = rf.Section([(-4, 0), (0, 0), (0, 6), (12, 6)], -3)
    case = rf.Case(section, [rf.Region(ELASTIC, unit_weight=20)], structures=structures)
    return case, (10 * length + normal * math.tan(math.radians(25))) / driving


def torggler(with_plate: bool = True) -> rf.Case:
    section = rf.Section([(0, 20), (20, 20), (37.32, 30), (57, 30)], 0)
    plate = rf.Plate("piles", [(28.66, 25), (28.66, 17.5)], **STEEL)
    return rf.Case(
        section, [rf.Region(soil(10, 15), unit_weight=16)], structures=[plate] * with_plate
    )


def pockoski() -> rf.Case:
    """In pounds and feet."""
    layers = [rf.Layer("cracked"), rf.Layer("clay", 18), rf.Layer("base", 0)]
    section = rf.Section([(-14, 0), (0, 0), (0, 25), (50, 25)], -10, layers)
    regions = [
        rf.Region(soil(800, 0, tensile_strength=0), "cracked", unit_weight=120),
        rf.Region(soil(800, 0), "clay", unit_weight=120),
        rf.Region(soil(5000, 35), "base", unit_weight=130),
    ]
    loads = [
        rf.Boundary("crest", {"ground": (0, 50)}, pressure=250.0),
        rf.Boundary("edge", {"ground": (0, 7.3)}, pressure=500.0),
    ]
    down = np.array([math.cos(math.radians(15)), -math.sin(math.radians(15))])
    bars = {"tensile_strength": 25918, "bond": 1508, "spacing": 5, "reduced": True}
    nails = [
        rf.Nail(f"nail {k}", [(0, y), tuple((0, y) + length * down)], **bars)
        for k, (y, length) in enumerate(
            zip((23, 18, 13, 8, 3), (40, 40, 40, 33, 25.5), strict=True), 1
        )
    ]
    return rf.Case(
        section, regions, loads, structures=[rf.Plate("facing", [(0, 25), (0, 0)]), *nails]
    )


def leshchinsky() -> rf.Case:
    faces = [(6.0, 6.0), (7.2, 9.0), (8.4, 12.0)]
    ground = [(0, 6), *[(x, y + rise) for x, y in faces for rise in (0, 3)], (24, 15)]
    zones = [
        rf.Zone("facing", [(x, y), (x + 0.3, y), (x + 0.3, y + 3), (x, y + 3)]) for x, y in faces
    ]
    section = rf.Section(ground, 0, [rf.Layer("fill"), rf.Layer("foundation", 6)], zones)
    regions = [
        rf.Region(soil(c, 34), name, unit_weight=18)
        for name, c in (("fill", 0), ("foundation", 10), ("facing", 2.5))
    ]
    sheet = {"tensile_strength": 10, "reduced": True, "interface": 0.8}
    places = [(faces[k // 5][0], 6.3 + 0.6 * k) for k in range(15)]
    sheets = [
        rf.Geogrid(f"sheet {k}", [(x, y), (x + 6.3, y)], **sheet)
        for k, (x, y) in enumerate(places, 1)
    ]
    return rf.Case(section, regions, structures=sheets)


def collapse_cases() -> dict[str, tuple[rf.Case, str | None, object]]:
    """By name: the case, the load whose capacity is sought, and what is known of the answer."""
    closed = {
        "rankine_wall": (rankine_wall(), None),
        "passive_wall": (passive_wall(), "push"),
        "deep_plate": (deep_plate(), "pull"),
        "nailed_wedge": (nailed_wedge(), None),
    }
    return {
        "cantilever_wall": (cantilever_wall(), None, (1.4616, 1.4785)),
        "propped_wall": (propped_wall(), None, (1.6973, 1.7209)),
        **{name: (case, load, exact) for name, ((case, exact), load) in closed.items()},
        "torggler": (torggler(), None, (1.175, 1.175)),
        "pockoski": (pockoski(), None, (0.91, 1.02)),
        "leshchinsky": (leshchinsky(), None, (0.96, 1.04)),
    }


def beam(
    slenderness: float, boundaries: list[rf.Boundary], steps: int = 1, **limits: float
) -> rf.Case:
    """A plate of length 10 and that many times its radius of gyration, in the air above a little soil."""
    plate = rf.Plate(
        "beam",
        [(0, 5), (10, 5)],
        axial_stiffness=1e3 * slenderness**2,
        bending_stiffness=1e5,
        **limits,
    )
    section = rf.Section([(0, 1), (10, 1)], 0, size=2.0)
    return rf.Case(
        section, [rf.Region(ELASTIC)], boundaries, [rf.Stage(steps=steps)], structures=[plate]
    )


def clamp(name: str, x: float) -> rf.Boundary:
    return rf.Boundary(name, {"x": x}, on="beam", displacement=FIXED, rotation=0.0)


def cantilever(slenderness: float) -> tuple[rf.Case, float]:
    """Under a pressure of 2 and a force of 3 at its tip. Also that tip's deflection."""
    loads = [
        rf.Boundary("snow", on="beam", pressure=2.0),
        rf.Boundary("tip", {"x": 10.0}, on="beam", force=(0.0, -3.0)),
    ]
    deflection = closed_forms.cantilever_deflection(10, 1e5, pressure=2, tip_force=3)
    return beam(slenderness, [clamp("root", 0), *loads]), -deflection


def clamped_beam(slenderness: float, share: float, steps: int = 1) -> rf.Case:
    """Under that share of the pressure 16 M/L², at which it collapses."""
    load = rf.Boundary("snow", on="beam", pressure=share * closed_forms.clamped_beam_limit(10, 50))
    return beam(
        slenderness, [clamp("left end", 0), clamp("right end", 10), load], steps, plastic_moment=50
    )


def lining(sides: int = 48, degree: int = 2) -> tuple[rf.Case, float]:
    """A ring of radius 3 under a stress of 200. Also its axial force, for ground 40 times as wide."""
    turns = np.linspace(0, -2 * np.pi, sides + 1)
    ring = (3 * np.column_stack([np.cos(turns), np.sin(turns)])).tolist()
    ring[-1] = ring[0]
    section = rf.Section(
        [(-120, 120), (120, 120)], -120, [rf.Layer("ground")], [rf.Zone("core", ring[:-1])]
    )
    even = dict.fromkeys(("xx", "yy", "zz"), -200.0)
    regions = [rf.Region(ELASTIC, "ground", initial_stress=even)]
    plate = rf.Plate("lining", ring, axial_stiffness=2e5, bending_stiffness=1500.0)
    lid = rf.Boundary("lid", "ground", displacement=FIXED)
    case = rf.Case(
        section,
        regions,
        [lid],
        [rf.Stage("dig", remove=["core"])],
        structures=[plate],
        degree=degree,
    )
    return case, -closed_forms.lining_force(200, 3, ELASTIC.shear_modulus, 2e5)


def pull_out() -> tuple[rf.Case, float]:
    """A nail of length 6, with a bond of 30 and a spacing of 1.5, is pulled by a small plate."""
    structures = [
        rf.Plate("head", [(-1, 2.2), (-1, 1.8)], **STEEL),
        rf.Nail(
            "nail", [(-1, 2), (6, 2)], axial_stiffness=1e5, bond=30, spacing=1.5, free_length=1
        ),
    ]
    pull = rf.Boundary("pull", on="head", displacement={"x": -0.1, "y": 0.0})
    section = rf.Section([(0, 4), (10, 4)], 0, supports=["base", "right"], size=1.0)
    return rf.Case(
        section, [rf.Region(ELASTIC)], [pull], [rf.Stage(steps=5)], structures=structures
    ), 30 * 6 / 1.5


def pit(size: float | None = None, steps: int = 1, **wall: float) -> rf.Case:
    """Dug in two lifts of 3, with a prop before the second and another after it."""
    lifts = [
        rf.Zone(f"lift {k}", [(-10, -3 * k), (0, -3 * k), (0, 3 - 3 * k), (-10, 3 - 3 * k)])
        for k in (1, 2)
    ]
    section = rf.Section([(-10, 0), (25, 0)], -18, [rf.Layer("soil")], lifts, size=size)
    structures = [
        rf.Plate(
            "wall", [(0, 0), (0, -10)], **STEEL | {"interface": 0.67, "plastic_moment": 300} | wall
        ),
        rf.Strut("upper prop", [(0, -1), (-10, -1)], axial_stiffness=2e5, stage="second"),
        rf.Strut("lower prop", [(0, -4), (-10, -4)], axial_stiffness=2e5, stage="load"),
    ]
    stages = [
        rf.Stage("first", steps, remove=["lift 1"]),
        rf.Stage("second", steps, remove=["lift 2"]),
        rf.Stage("load", steps),
    ]
    traffic = rf.Boundary(
        "traffic", {"ground": (0, 25)}, pressure=20.0, schedule=rf.Schedule("load")
    )
    return rf.Case(
        section,
        [rf.Region(soil(8, 28), unit_weight=19, k0=0.53)],
        [traffic],
        stages,
        structures=structures,
    )


def _limit(rng: np.random.Generator, usual: float) -> float | None:
    """Mostly of a size that matters. Else absent, negligible, or up to 1e9 times too strong."""
    power = rng.choice(
        [rng.uniform(-0.7, 0.7), np.nan, rng.uniform(-6, -3), rng.uniform(2, 9), 9],
        p=[0.5, 0.15, 0.12, 0.15, 0.08],
    )
    return None if np.isnan(power) else usual * 10**power


def _ground(rng: np.random.Generator, cohesive: bool) -> list[rf.Region]:
    kinds = [
        (rng.uniform(3, 15), rng.uniform(20, 34)),
        (rng.uniform(30, 70), 0.0),
        (0.0, rng.uniform(28, 38)),
    ]
    return [
        rf.Region(soil(*kinds[rng.integers(3 - cohesive)]), name, unit_weight=rng.uniform(17, 21))
        for name in ("upper", "lower")
    ]


def _nail(
    rng: np.random.Generator, name: str, head: tuple, length: float, fall: float, **more: float
) -> rf.Nail:
    tip = head[0] + length * math.cos(fall), head[1] - length * math.sin(fall)
    limits = {
        "tensile_strength": _limit(rng, 120),
        "bond": _limit(rng, 30),
        "reduced": rng.random() < 0.3,
    }
    return rf.Nail(
        name, [head, tip], axial_stiffness=1e5, spacing=rng.uniform(1, 2), **limits | more
    )


def _random_pit(rng: np.random.Generator) -> rf.Case:
    depth = rng.uniform(3, 8)
    length, width = depth * rng.uniform(1.2, 2.0), depth * rng.uniform(1.5, 2.5)
    layers = [rf.Layer("upper"), rf.Layer("lower", -rng.uniform(0.2, 1.6) * depth)]
    section = rf.Section(
        [(-width, -depth), (0, -depth), (0, 0), (4 * depth, 0)],
        -length - depth,
        layers,
        size=depth / 2,
    )
    limits = {"plastic_moment": _limit(rng, depth**3), "plastic_force": _limit(rng, 100 * depth**2)}
    share = rng.choice([0.0, 1.0, rng.uniform(0.3, 1)], p=[0.1, 0.2, 0.7])
    top = rng.choice([0.0, 0.7], p=[0.8, 0.2])
    wall = {
        "interface": share,
        "weight": bool(share) * rng.uniform(0, 6),
        "reduced": rng.random() < 0.2,
    }
    structures = [rf.Plate("wall", [(0, top), (0, -length)], **STEEL | limits | wall)]
    for k in range(rng.integers(3)):
        head = (0, -depth * (0.15 + 0.4 * k + 0.1 * rng.random()))
        strut = {"axial_stiffness": 2e5, "plastic_force": _limit(rng, 4 * depth**2)}
        structures.append(
            rf.Strut(f"prop {k}", [head, (-width, head[1] - rng.choice([0, 1.0]))], **strut)
            if rng.random() < 0.6
            else _nail(rng, f"anchor {k}", head, 2.2 * depth, 0.35, free_length=depth)
        )
    loads = [rf.Boundary("traffic", {"ground": (0, 4 * depth)}, pressure=15.0)] * (
        rng.random() < 0.4
    )
    water = rf.Water(
        table=[(0, -depth * rng.uniform(0.7, 1.3)), (0, -depth * rng.uniform(0.2, 0.7))],
        unit_weight=10,
    )
    site = {
        "water": water if rng.random() < 0.4 else None,
        "seismic": rf.Seismic(-0.08) if rng.random() < 0.15 else None,
    }
    return rf.Case(section, _ground(rng, False), loads, structures=structures, **site)


def _random_slope(rng: np.random.Generator) -> rf.Case:
    height, faced = rng.uniform(4, 9), rng.random() < 0.5
    run = height * rng.uniform(0.1, 1.0)
    layers = [rf.Layer("upper"), rf.Layer("lower", rng.uniform(-0.4, 0.5) * height)]
    section = rf.Section(
        [(-1.5 * height, 0), (0, 0), (run, height), (run + 2.5 * height, height)],
        -height,
        layers,
        size=height / 2.5,
    )
    count, structures = rng.integers(2, 6), []
    heads = [((k + 0.5) / count * run, (k + 0.5) / count * height) for k in range(count)]
    if rng.random() < 0.5:
        fall = rng.uniform(0.1, 0.4)
        structures += [
            _nail(rng, f"nail {k}", head, height * rng.uniform(0.6, 1.1), fall)
            for k, head in enumerate(heads)
        ]
        if not faced and rng.random() < 0.5:
            joint = {"cohesion": rng.choice([0, 8.0]), "friction_angle": rng.uniform(15, 25)}
            structures.append(rf.Joint("joint", [(0, 0), (run + 0.6 * height, height)], **joint))
    else:
        sheet = {
            "tensile_strength": _limit(rng, 30),
            "interface": rng.uniform(0.5, 1),
            "reduced": rng.random() < 0.5,
        }
        structures += [
            rf.Geogrid(
                f"grid {k}",
                [(x, y), (x + height * rng.uniform(0.6, 1.1), y)],
                axial_stiffness=1e3,
                **sheet,
            )
            for k, (x, y) in enumerate(heads)
        ]
    if faced:
        structures.append(
            rf.Plate("facing", [(run, height), (0, 0)], plastic_moment=_limit(rng, 20), **STEEL)
        )
    water = (
        rf.Water(table=[(0, 0), (run + height, 0.4 * height)], unit_weight=10)
        if rng.random() < 0.25
        else None
    )
    return rf.Case(section, _ground(rng, not faced), structures=structures, water=water)


def random_case(seed: int) -> rf.Case:
    """A pit for an even seed, and a reinforced slope for an odd one."""
    return (_random_slope if seed % 2 else _random_pit)(np.random.default_rng(seed))


def weakened(case: rf.Case, factor: float) -> rf.Case:
    """With all that a factor of safety divides, divided by that."""

    def divided(part: object, *keys: str) -> object:
        changes = {key: value / factor for key in keys if (value := getattr(part, key, None))}
        if angle := getattr(part, "friction_angle", None):
            changes["friction_angle"] = closed_forms.reduced_angle(angle, factor)
        return replace(part, **changes)

    regions = [
        replace(region, material=divided(region.material, "cohesion")) for region in case.regions
    ]
    own = ("plastic_moment", "plastic_force", "tensile_strength")
    structures = [
        divided(s, "cohesion", "bond", *own * getattr(s, "reduced", False)) for s in case.structures
    ]
    return replace(case, regions=regions, structures=structures)
