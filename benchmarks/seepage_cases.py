"""The set-ups of benchmarks/seepage_checks.py, which the tests share."""

import math
from dataclasses import replace

import closed_forms
import numpy as np

import relaxfem as rf
from relaxfem.meshing import topology
from relaxfem.meshing.data import MeshData
from relaxfem.model.problem import load_mesh
from relaxfem.model.simplex_mesh import SimplexMesh

WATER = 9.81


def water(**heads) -> rf.Water:
    """From pairs of a place and a head, by name."""
    boundaries = [rf.WaterBoundary(name, *pair) for name, pair in heads.items()]
    return rf.Water(unit_weight=WATER, boundaries=boundaries)


def soil(where, permeability, cohesion=10.0, friction=32.0, weight=18.0, saturated=20.0, **others):
    law = rf.MohrCoulomb(
        young_modulus=4e4, poisson_ratio=0.3, cohesion=cohesion, friction_angle=friction
    )
    weights = {"unit_weight": weight, "saturated_unit_weight": saturated}
    return rf.Region(law, where, permeability=permeability, **weights, **others)


def charny(permeability=1.0, width=10.0, high=8.0, low=2.0, size=None):
    """A rectangular dam. Its discharge is Dupuit's, exactly."""
    section = rf.Section([(0, 10), (width, 10)], 0, size=size)
    heads = water(upstream=("left", high), downstream=("right", low))
    exact = closed_forms.dupuit_dam(np.ravel(permeability)[0], width, high, low)
    return rf.Case(section, [rf.Region(permeability=permeability)], water=heads), exact


def pavlovsky():
    """A sheet pile halfway through a layer."""
    wall = rf.Plate("wall", line=[(0, 0), (0, -5)])
    heads = water(upstream=({"ground": (-50, 0)}, 3.0), downstream=({"ground": (0, 50)}, 0.0))
    section = rf.Section([(-50, 0), (50, 0)], -10)
    case = rf.Case(section, [rf.Region(permeability=1.0)], water=heads, structures=[wall])
    return case, closed_forms.pavlovsky_discharge(1.0, 3.0)


def bowles():
    zone = rf.Zone("drain", [(100, 0), (145, 22.5), (190, 0)])
    section = rf.Section(
        [(0, 0), (90, 45), (100, 45), (190, 0)],
        0,
        layers=[rf.Layer("dam")],
        zones=[zone],
        supports=["base"],
    )
    soils = [rf.Region(where="dam", permeability=2e-7), rf.Region(where="drain", permeability=1e-4)]
    return rf.Case(section, soils, water=water(upstream=({"ground": (0, 90)}, 40.0))), 3.86e-6


def cored(core=1e-5, size=None):
    zone = rf.Zone("core", [(45, 0), (51, 20), (55, 20), (61, 0)])
    section = rf.Section(
        [(0, 0), (50, 20), (56, 20), (106, 0)],
        0,
        layers=[rf.Layer("shell")],
        zones=[zone],
        supports=["base"],
        size=size,
    )
    soils = [soil("shell", 1.0), soil("core", core)]
    return rf.Case(section, soils, water=water(upstream=({"ground": (0, 50)}, 18.0))), 13.56 * core


def huang_and_jia():
    ground = [(0, 7.3), (33.5, 7.3), (99.75, 28.6), (107.05, 28.6), (157.9, 7.3), (191.4, 7.3)]
    heads = water(
        upstream=({"ground": (0, 99.75)}, 24.4), downstream=({"ground": (107.05, 191.4)}, 7.3)
    )
    return rf.Case(rf.Section(ground, 0), [soil(None, 1.0, 13.8, 37.0, 18.2, 18.2)], water=heads)


WELL, REACH, IN_WELL, FAR = 0.5, 20.0, 4.0, 9.0
DUPUIT = closed_forms.dupuit_well(1.0, REACH / WELL, FAR, IN_WELL)


def well():
    """Around an axis. Dupuit's discharge is exact here too."""
    section = rf.Section([(WELL, 10), (REACH, 10)], 0)
    heads = water(upstream=("right", FAR), well=("left", IN_WELL))
    return rf.Case(
        section, [rf.Region(permeability=1.0)], water=heads, analysis="axisymmetric"
    ), DUPUIT


_QUARTER = f"""SetFactory("OpenCASCADE");
Cylinder(1) = {{0, 0, 0, 0, 0, 10, {REACH}, Pi/2}};
Cylinder(2) = {{0, 0, 0, 0, 0, 10, {WELL}}};
BooleanDifference(3) = {{Volume{{1}}; Delete;}}{{Volume{{2}}; Delete;}};
inner() = Surface In BoundingBox{{-1, -1, -1, 1, 1, 11}};
planes() = Surface In BoundingBox{{-1, -1, -1, 0.1, 99, 11}};
planes() += Surface In BoundingBox{{-1, -1, -1, 99, 0.1, 11}};
planes() += Surface In BoundingBox{{-1, -1, -1, 99, 99, 0.1}};
outer() = Surface{{:}};
outer() -= {{inner(), planes(), Surface In BoundingBox{{-1, -1, 9, 99, 99, 11}}}};
Physical Volume("soil") = {{3}};
Physical Surface("well") = {{inner()}};
Physical Surface("far") = {{outer()}};
Physical Surface("closed") = {{planes()}};
Field[1] = MathEval;
Field[1].F = "Min(0.6 * Sqrt(x * x + y * y), 3)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;
"""


def solid_well(folder, permeability=1.0):
    """A quarter of that well, in tetrahedra."""
    (path := folder / "well.geo").write_text(_QUARTER)
    closed = rf.Boundary("closed", "closed", displacement={"z": 0.0})
    heads = water(upstream=("far", FAR), well=("well", IN_WELL))
    exact = np.ravel(permeability)[0] * DUPUIT / 4
    return rf.Case(path, [rf.Region(permeability=permeability)], [closed], water=heads), exact


def column(share: float):
    """Sand between smooth walls, with that share of its critical gradient upwards."""
    critical = (20.0 - WATER) / WATER
    heads = water(below=("base", 5.5 + 4 * share * critical), above=({"ground": (0, 2)}, 5.5))
    section = rf.Section([(0, 4), (2, 4)], 0, size=0.5)
    return rf.Case(section, [soil(None, 1e-4, cohesion=0.0)], water=heads)


def long_slope(folder, angle=14.0, friction=35.0, length=40.0):
    """A layer of sand, one deep. Its ends are square to it, so the water runs along its face."""
    cosine, sine = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    corners = np.array([(0, 0), (length, 0), (length, 1), (0, 1)]) @ [
        [cosine, sine],
        [-sine, cosine],
    ]
    lines = [
        f"Point({k}) = {{{x!r}, {y!r}, 0, 0.5}};" for k, (x, y) in enumerate(corners.tolist(), 1)
    ]
    lines += [f"Line({k}) = {{{k}, {k % 4 + 1}}};" for k in range(1, 5)]
    lines += ['Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Physical Surface("sand") = {1};']
    lines += [
        f'Physical Curve("{name}") = {{{k}}};'
        for name, k in (("base", 1), ("head", 2), ("foot", 4))
    ]
    (path := folder / "long.geo").write_text("\n".join(lines) + "\n")
    held = [
        rf.Boundary(name, name, displacement={"x": 0, "y": 0}) for name in ("base", "head", "foot")
    ]
    heads = water(upstream=("head", corners[2, 1]), downstream=("foot", corners[3, 1]))
    exact = closed_forms.infinite_slope(friction, sine / cosine, 1 - WATER / 20.0)
    return rf.Case(path, [soil(None, 1e-4, 0.0, friction)], held, water=heads), exact


def _permeability(random: np.random.Generator, tightest: float, loosest: float):
    value = 10 ** random.uniform(tightest, loosest)
    return (value, value / random.choice([1, 1, 3, 10, 100, 100, 0.1]))


def _random_dam(random: np.random.Generator) -> rf.Case:
    height, crest = random.uniform(8, 40), random.uniform(3, 10)
    first, second = height * random.uniform(1.5, 3.5, 2)
    toe, depth = first + crest + second, height * random.uniform(0.1, 1) * (random.random() < 0.6)
    ground = [(0, 0), (first, height), (first + crest, height), (toe, 0)]
    layers, soils = [rf.Layer("shell")], [soil("shell", _permeability(random, -5, -3))]
    apron, zones = 1.5 * height * (depth > 0), []
    if depth:
        ground = [(-apron, 0), *ground, (toe + apron, 0)]
        layers.append(
            rf.Layer("floor", top=[(0, -0.01 * depth), (toe, -depth * random.uniform(0.01, 0.5))])
        )
        soils.append(soil("floor", _permeability(random, -11, -3)))
    if random.random() < 0.8:
        middle, foot = (
            first + crest / 2 + height * random.uniform(-0.5, 0.2),
            height * random.uniform(0.05, 0.5),
        )
        top, bottom = height * random.choice([1, 1, 0.9]), -depth * random.choice([1, 0.6])
        outline = [
            (middle - foot, bottom),
            (middle + foot, bottom),
            (first + 0.8 * crest, top),
            (first + 0.2 * crest, top),
        ]
        zones.append(rf.Zone("core", outline))
        soils.append(soil("core", _permeability(random, -11, -6)))
    if random.random() < 0.5:
        length, rise = second * random.uniform(0.15, 0.4), height * random.uniform(0.03, 0.1)
        zones.append(
            rf.Zone(
                "drain",
                [
                    (toe - length, 0),
                    (toe, 0),
                    (toe - rise * second / height, rise),
                    (toe - length, rise),
                ],
            )
        )
        soils.append(soil("drain", _permeability(random, -3, -2)))
    heads = {"upstream": ({"ground": (-apron, first)}, height * random.uniform(0.3, 0.97))}
    if random.random() < 0.5:
        heads["downstream"] = (
            {"ground": (first + crest, toe + apron)},
            height * random.uniform(0, 0.25),
        )
    sides = ["base", "left", "right"] if depth else ["base"]
    section = rf.Section(ground, -depth, layers=layers, zones=zones, supports=sides)
    return rf.Case(section, soils, water=water(**heads))


def _random_pit(random: np.random.Generator) -> rf.Case:
    deep, half = random.uniform(3, 12), random.uniform(3, 20)
    base, far = -deep * random.uniform(2, 4), deep * random.uniform(3, 8)
    walled = random.random() < 0.7
    batter = 0.0 if walled else deep * random.uniform(0.5, 2)
    tops = -np.sort(random.uniform(0.1, 0.9, (random.integers(0, 4), 2)) * -base, axis=0)
    layers = [
        rf.Layer("0"),
        *(rf.Layer(str(k), top=[(-half, a), (far, b)]) for k, (a, b) in enumerate(tops, 1)),
    ]
    soils = [soil(layer.name, _permeability(random, -11, -3)) for layer in layers]
    pit = rf.Zone("pit", [(-half, 0), (batter, 0), (0, -deep), (-half, -deep)])
    section = rf.Section([(-half, 0), (far, 0)], base, layers=layers, zones=[pit])
    foot = -deep + (base + deep) * random.uniform(0.1, 0.9)
    stiff = {"axial_stiffness": 3e6, "bending_stiffness": 1e5}
    walls = [rf.Plate("wall", line=[(0, 0), (0, foot)], **stiff)] * walled
    level = -deep * random.uniform(0, 0.6)
    heads = water(upstream=("right", level), pit=({"ground": (-half, batter)}, level))
    pumped = rf.Water(heads={"pit": -deep * random.choice([1, 1.1, 0.8])})
    stages = [rf.Stage("dig", remove=["pit"], water=pumped)]
    return rf.Case(section, soils, stages=stages, water=heads, structures=walls)


def spoiled(mesh: MeshData, random: np.random.Generator) -> MeshData:
    """The mesh with straight cells, whose free vertices are pushed about until some cells are slivers."""
    vertices = mesh.cells[:, :3]
    mesh = mesh.regridded(topology.connect(vertices, mesh.points[vertices], "triangle", 1))
    marks = np.array(
        [np.isin(np.arange(len(mesh.cells)), g.members) for g in mesh.groups if g.dim == 2]
    )
    ground = SimplexMesh(
        mesh.points.copy(), mesh.cells, np.unique(marks, axis=1, return_inverse=True)[1].ravel()
    )
    free = ~np.isin(np.arange(len(mesh.points)), ground.facets.vertices[ground.outline]) & (
        mesh.points[:, 0] != 0
    )
    for _ in range(12):
        room = np.full(len(free), np.inf)
        np.minimum.at(room, ground.cells, ground.thicknesses[:, None])
        turn = random.uniform(0, 2 * np.pi, len(free))
        moved = ground.points + 0.45 * (room * free)[:, None] * np.column_stack(
            [np.cos(turn), np.sin(turn)]
        )
        ground = replace(ground, points=moved)
    return replace(mesh, points=ground.points, tables={})


def on_its_mesh(case: rf.Case) -> rf.Case:
    """With its section's mesh and supports in the section's place."""
    supports = [rf.Boundary(b.name, b.where, displacement=b.displacement) for b in case.boundaries]
    return replace(case, mesh=load_mesh(case), boundaries=supports)


def random_case(seed: int) -> rf.Case:
    """Dams and pits take turns. Every third has poor cells."""
    random = np.random.default_rng(seed)
    case = (_random_dam, _random_pit)[seed % 2](random)
    if seed % 3:
        return case
    case = on_its_mesh(case)
    return replace(case, mesh=spoiled(case.mesh, random))
