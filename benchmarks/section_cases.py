"""Sections: published ones with soil that varies, seeded random ones, and one drawn in several ways."""

from pathlib import Path

import ezdxf
import numpy as np
import shapely

import relaxfem as rf


def duncan_and_wright(rate: float) -> rf.Case:
    """Their figure 15.9, in feet and pounds: fill on clay whose strength rises by `rate` a foot."""
    layers = [rf.Layer("fill"), rf.Layer("clay", 20)]
    clay = rf.MohrCoulomb(cohesion=rf.ByHeight([(20, 300), (0, 300 + 20 * rate)]), friction_angle=0)
    return rf.Case(
        rf.Section([(0, 20), (40, 20), (90, 40), (140, 40)], 0, layers),
        [
            rf.Region(rf.MohrCoulomb(cohesion=0, friction_angle=35), "fill", unit_weight=125),
            rf.Region(clay, "clay", unit_weight=100),
        ],
    )


def fredlund_and_krahn() -> rf.Case:
    soil = rf.MohrCoulomb(cohesion=600, friction_angle=20)
    section = rf.Section([(0, 60), (60, 60), (140, 20), (180, 20)], 0)
    return rf.Case(section, [rf.Region(soil, unit_weight=120, pore_pressure_ratio=0.25)])


def loukidis(ratio: float | None) -> rf.Case:
    """With a coefficient of one, the multiplier is the critical coefficient."""
    soil = rf.MohrCoulomb(cohesion=25, friction_angle=30)
    section = rf.Section([(0, 25), (35, 25), (110, 50), (300, 50)], 0)
    region = rf.Region(soil, unit_weight=20, pore_pressure_ratio=ratio)
    return rf.Case(section, [region], seismic=rf.Seismic(horizontal=-1.0))


def gibson(**options: int) -> rf.Case:
    """Half of a strip of width 2 under q = 0.001, on ground with G = depth. It settles q/2.

    The volume that it displaces lifts all of a finite body, so that must be wide.
    """
    soil = rf.Elastic(young_modulus=rf.ByHeight([(0, 0), (-300, 900)]), poisson_ratio=0.49999)
    return rf.Case(
        rf.Section([(0, 0), (300, 0)], -300),
        [rf.Region(soil)],
        [rf.Boundary("strip", {"ground": (0, 1)}, pressure=1e-3)],
        probes=[rf.Probe("centre", (0, 0)), rf.Probe("beside", (2, 0))],
        **options,
    )


def at_rest(**options: int) -> rf.Case:
    """Sand under one table, clay in total stress, silt under a ratio, and gravel under its own table."""
    stiffness = {"young_modulus": rf.ByHeight([(0, 5e3), (-12, 4e4)]), "poisson_ratio": 0.3}
    sand = rf.MohrCoulomb(cohesion=0, friction_angle=33, **stiffness)
    clay = rf.MohrCoulomb(cohesion=rf.ByHeight([(-3, 20), (-6, 45)]), friction_angle=0, **stiffness)
    layers = [rf.Layer(*layer) for layer in (["sand"], ("clay", -3), ("silt", -6), ("gravel", -8))]
    return rf.Case(
        rf.Section([(0, 0), (10, 0)], -12, layers, size=1.0),
        [
            rf.Region(sand, "sand", unit_weight=17, saturated_unit_weight=20, k0=0.5),
            rf.Region(clay, "clay", unit_weight=18, k0=0.8, water=False),
            rf.Region(sand, "silt", unit_weight=19, k0=0.5, pore_pressure_ratio=0.3),
            rf.Region(
                sand,
                "gravel",
                unit_weight=18,
                saturated_unit_weight=21,
                k0=0.45,
                water=rf.Water(-9.3),
            ),
        ],
        probes=[
            rf.Probe(name, (4.1, y)) for name, y in (("clay", -4.5), ("silt", -7), ("gravel", -11))
        ],
        water=rf.Water(-1.2, unit_weight=10),
        **options,
    )


def _line(random: np.random.Generator, width: float, low: float, high: float) -> np.ndarray:
    """From side to side. A third of its stretches end in a vertical step."""
    x = np.r_[0, np.sort(random.uniform(0, width, random.integers(0, 7))), width]
    x = np.repeat(x, np.r_[1, 1 + (random.random(len(x) - 2) < 1 / 3), 1])
    return np.column_stack([x, random.uniform(low, high, len(x))])


def random_section(seed: int) -> rf.Section:
    """Its layers crop out, pinch out, touch at a point and have seams of a thousandth of the width."""
    random = np.random.default_rng(seed)
    width = 10 ** random.uniform(0, 3)
    height = width * random.uniform(0.1, 0.6)
    ground, tops = _line(random, width, 0.3 * height, height), []
    for _ in range(random.integers(0, 5)):
        top, earlier = _line(random, width, -0.1 * height, 0.9 * height), [ground, *tops][-1]
        if (
            kind := random.integers(4)
        ) == 0:  # It peaks on the line before it, or at a corner of that.
            x = random.choice([random.uniform(0.2, 0.8) * width, earlier[len(earlier) // 2, 0]])
            peak = np.array([x, np.interp(x, *earlier.T)])
            top = peak + np.array([[-0.2 * width, -height], [0, 0], [0.3 * width, -height]])
        elif kind == 1:
            top[:, 1] = top[0, 1]
        tops += [top, top - [0, width / 1000]] if kind == 2 else [top]
    zones = []
    for k in range(random.integers(0, 3)):
        angles = (
            (np.arange(count := random.integers(3, 7)) + random.random(count) / 2)
            * 2
            * np.pi
            / count
        )
        centre = np.array([random.uniform(0.3, 0.7) * width, 0.15 * height])
        reach = random.uniform(0.3, 1, (count, 1)) * [0.25 * width, 0.14 * height]
        zones.append(
            (f"lens {k}", centre + reach * np.column_stack([np.cos(angles), np.sin(angles)]))
        )
    if random.random() < 0.4:  # Fill, with an upright side, that reaches down into the ground.
        left, right = np.sort(random.uniform(0, width, 2))
        corners = [(left, 0.2), (right, 0.2), (right, 1.1), ((left + right) / 2, 1.2)]
        zones.append(("fill", np.array([*corners, (left, 1.0)]) * [1, height]))
    origin = random.choice([0.0, 1.0], p=[0.7, 0.3]) * np.round(1e3 * width * random.random(2))
    return rf.Section(
        (ground + origin).tolist(),
        origin[1],
        [
            rf.Layer("layer 0"),
            *(rf.Layer(f"layer {k}", (top + origin).tolist()) for k, top in enumerate(tops, 1)),
        ],
        [rf.Zone(name, (outline + origin).tolist()) for name, outline in zones],
    )


def random_site(seed: int, size: float | None = None) -> rf.Case:
    """A slope in three layers. Each has one of the kinds of water, and perhaps a table of cohesion."""
    random = np.random.default_rng(seed)
    toe, rise = random.uniform(14, 26), random.uniform(3, 7)
    ground = [
        (0, 5 + rise),
        (10, 5 + rise),
        (10 + (toe - 10) * random.choice([0.3, 0.9]), 5.8),
        (toe, 5),
        (32, 5),
    ]
    tops = [
        None,
        *([(0, high), (32, high - random.uniform(-1, 2))] for high in (4.5 + rise / 2, 3.0)),
    ]

    def table() -> list[tuple[float, float]]:
        return [
            (0, random.uniform(3, 4 + rise)),
            (random.uniform(5, 12), 4.9),
            (32, random.uniform(2, 4.9)),
        ]

    regions = []
    for k in range(3):
        rows = np.linspace(0, 12, random.choice([2, 5, 40]))
        cohesion = rf.ByHeight(np.column_stack([rows, random.uniform(8, 30, len(rows))]).tolist())
        law = rf.MohrCoulomb(
            young_modulus=rf.ByHeight([(0, 4e4), (12, 1e4)]),
            poisson_ratio=0.3,
            cohesion=cohesion if random.random() < 0.7 else random.uniform(5, 25),
            friction_angle=random.choice([0, random.uniform(10, 35)]),
            tensile_strength=random.choice([None, None, 10.0]),
        )
        waters = [
            {},
            {"water": False},
            {"water": rf.Water(table=table())},
            {"pore_pressure_ratio": 0.4 * random.random()},
        ]
        regions.append(
            rf.Region(
                law, f"layer {k}", unit_weight=17, saturated_unit_weight=21, **random.choice(waters)
            )
        )
    return rf.Case(
        rf.Section(
            ground, 0, [rf.Layer(f"layer {k}", top) for k, top in enumerate(tops)], size=size
        ),
        regions,
        [rf.Boundary("heap", {"ground": (4, 11)}, pressure=random.uniform(0, 25, 2))],
        water=rf.Water(table=table(), unit_weight=10)
        if seed % 3
        else rf.Water(6.0, unit_weight=10),
        seismic=rf.Seismic(random.uniform(0, 0.15), random.uniform(-0.05, 0.05)),
    )


def areas(section: rf.Section) -> dict[str, float]:
    """Of each layer and zone, by overlaying polygons. The section's own way is another."""
    origin = np.array([section.ground[0][0], section.base])
    ground = np.array(section.ground) - origin
    far = 1e3 * ground.max()

    def below(line: np.ndarray) -> shapely.Polygon:
        return shapely.Polygon(
            [(-far, line[0, 1]), *line, (far, line[-1, 1]), (far, -far), (-far, -far)]
        )

    rest, found = shapely.Polygon([*ground, (ground[-1, 0], 0), (0, 0)]), {}
    for layer in section.layers[::-1]:
        own = rest if layer.top is None else rest & below(np.array(layer.top) - origin)
        found[layer.name] = own.area
        rest = rest if layer.top is None else rest - below(np.array(layer.top) - origin)
    return found | {
        z.name: shapely.Polygon(np.array(z.outline) - origin).area for z in section.zones
    }


SURVEY = np.array([512_300.0, 5_403_100.0])
OUTLINES = {
    "Crust": [(0, 11), (14, 11), (19, 8), (0, 8)],
    "Clay": [(0, 8), (19, 8), (24, 5), (36, 5), (36, 0), (0, 0)],
}
LENS = (20.0, 3.0), 1.5
VERSIONS, WAYS = ("R12", "R2000", "R2018"), ("polylines", "lines", "blocks")


def typed() -> rf.Section:
    """A slope in two layers, with a round lens."""
    turns = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    lens = LENS[0] + LENS[1] * np.column_stack([np.cos(turns), np.sin(turns)])
    layers = [rf.Layer("crust"), rf.Layer("clay", 8)]
    return rf.Section([(0, 11), (14, 11), (24, 5), (36, 5)], 0, layers, [rf.Zone("lens", lens)])


def on_section(section: rf.Section) -> rf.Case:
    soils = {"crust": (12, 26), "clay": (10, 24), "lens": (4, 12)}
    laws = {
        name: rf.MohrCoulomb(cohesion=c, friction_angle=phi) for name, (c, phi) in soils.items()
    }
    return rf.Case(section, [rf.Region(law, name, unit_weight=19) for name, law in laws.items()])


def drawn(path: Path, version: str, way: str) -> Path:
    """That slope in survey coordinates: as closed polylines; as loose lines and arcs that miss each other
    by millimetres; or as open polylines in a block that is mirrored, scaled and nested.
    """
    document = ezdxf.new(version)
    space = document.modelspace()
    space.add_text("Section A-A").set_placement(SURVEY)
    centre, radius, lens = np.array(LENS[0]), LENS[1], {"layer": "Lens"}
    if way == "polylines":
        add = space.add_polyline2d if version == "R12" else space.add_lwpolyline
        for name, outline in OUTLINES.items():
            add((outline + SURVEY).tolist(), close=True, dxfattribs={"layer": name})
        halves = [(*(SURVEY + centre + [side * radius, 0]), 1.0) for side in (1, -1)]
        add(halves, format="xyb", close=True, dxfattribs=lens)
    elif way == "lines":
        random = np.random.default_rng(0)
        for name, outline in OUTLINES.items():
            for k in random.permutation(len(outline)):
                ends = random.permutation([outline[k - 1], outline[k]]) + random.uniform(
                    -5e-4, 5e-4, (2, 2)
                )
                space.add_line(*(ends + SURVEY), dxfattribs={"layer": name})
        for start in (0, 120, 240):
            space.add_arc(SURVEY + centre, radius, start, start + 120, dxfattribs=lens)
    else:
        inner, outer = document.blocks.new("soils"), document.blocks.new("section")
        for name, outline in OUTLINES.items():
            points = np.array([*outline, np.add(outline[0], [0.01, -0.01])]) * [-100, 100]
            inner.add_polyline2d(points.tolist(), dxfattribs={"layer": name})
        inner.add_circle(centre * [-100, 100], 100 * radius)
        outer.add_blockref("soils", (0, 0), dxfattribs={"xscale": -0.01, "yscale": 0.01})
        space.add_blockref("section", SURVEY, dxfattribs=lens)
    document.saveas(path)
    return path


def cluttered(path: Path, kind: str, count: int = 100_000) -> Path:
    """The slope, with that many texts, short lines, long lines that cross, or blocks."""
    document, random = ezdxf.readfile(drawn(path, "R2018", "polylines")), np.random.default_rng(0)
    space, clutter = document.modelspace(), {"layer": "clutter"}
    document.blocks.new("mark").add_point((0, 0))
    for start, end in (SURVEY + random.uniform(0, 36, (count, 2, 2))).tolist():
        if kind == "texts":
            space.add_text("x", dxfattribs=clutter).set_placement(start)
        elif kind == "blocks":
            space.add_blockref("mark", start, dxfattribs=clutter)
        else:
            space.add_line(
                start, end if kind == "long lines" else np.add(start, 0.01), dxfattribs=clutter
            )
    document.saveas(path)
    return path
