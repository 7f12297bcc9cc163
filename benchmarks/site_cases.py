"""Seeded sites in kN and m, as the tables of a case file, and other ways to type the same site.

From left to right, a site may have a pit, a wall through the origin, fill, a slab with a stem,
and a footing. Joints, props, an anchor, a geogrid, water and an earthquake come on top of those.
"""

import json
from copy import deepcopy
from itertools import pairwise
from typing import Any

import numpy as np

Site = dict[str, Any]
STRUCTURES = ("plate", "joint", "strut", "nail", "geogrid")
SIDE, BASE = 12.0, -8.0
SLAB, STEM, FOOTING = (5.5, 8.5), 7.0, (9.5, 11.0)
STEEL = {"axial_stiffness": 3e6, "bending_stiffness": 6e4}


def toml(site: Site) -> str:
    def inline(value: Any) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {inline(v)}" for key, v in value.items()) + " }"
        if isinstance(value, list):
            return "[" + ", ".join(map(inline, value)) + "]"
        return json.dumps(value)

    lines = []
    for name, tables in site.items():
        heading = f"[[{name}]]" if isinstance(tables, list) else f"[{name}]"
        for table in tables if isinstance(tables, list) else [tables]:
            lines += [heading, *(f"{k} = {inline(v)}" for k, v in table.items() if v != []), ""]
    return "\n".join(lines)


def named(site: Site, name: str) -> dict | None:
    """The structure of that name."""
    return next((s for kind in STRUCTURES for s in site[kind] if s["name"] == name), None)


class _Generator:
    """Draws one site. Each method adds a feature, and fits it to those that are there."""

    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)
        self.water = self.pick("dry", "level", "sloping", "step", "step", "flow", "flow")
        self.pit = self.pick(None, None, "typed", "dug", "dug")
        self.depth = self.number(1.5, 3) if self.pit else 0.0
        self.top = self.pick(0.0, self.number(1.5, 3), self.number(1.5, 3))
        self.fill = self.number(0.8, 1.4) if self.chance(0.35) else 0.0
        self.rake = self.pick(0.0, 0.0, 0.01, self.number(0.05, 0.25), -self.number(0.05, 0.25))
        if self.pit or self.fill:
            # A table's step is upright. Neither a section nor a range of its ground has overhangs.
            if self.water == "step":
                self.rake = 0.0
            elif self.water == "flow" or self.pit == "typed" or self.fill:
                self.rake = abs(self.rake)
        self.stem = 0.0

        later = ["dig"] if self.pit == "dug" else []
        later += ["fill"] if self.fill else []
        later += ["flood"] if self.water != "dry" and self.chance(0.5) else []
        self.random.shuffle(later)
        self.stages = ["start", *(["build"] if self.chance(0.5) else []), *later]
        self.wall_stage = "build" if "build" in self.stages and self.chance(0.5) else "start"
        self.slab_stage = self.pick("start", *self.stages)
        self.site: Site = {key: [] for key in ("material", "boundary", *STRUCTURES)}
        self.site["stage"] = [{"name": name} for name in self.stages]

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def number(self, low: float, high: float) -> float:
        return round(float(self.random.uniform(low, high)), 2)

    def pick(self, *options: Any) -> Any:
        return options[self.random.integers(len(options))]

    def stage_from(self, first: str) -> str:
        return self.pick(*self.stages[self.stages.index(first) :])

    def stage(self, name: str) -> dict:
        return self.site["stage"][self.stages.index(name)]

    def on_wall(self, y: float) -> list[float]:
        return [round(self.rake * y, 6) + 0.0, y]

    def add_ground(self) -> None:
        floor, zones = -self.depth, []
        ground = [[-SIDE, 0.0], [SIDE, 0.0]]
        if self.pit == "typed":
            ground[:1] = [[-SIDE, floor], self.on_wall(floor), [0.0, 0.0]]
        elif self.pit == "dug":
            far = self.pick([[-SIDE, 0.0], [-SIDE, floor]], [[-9.0, 0.0], [-6.0, floor]])
            zones.append({"name": "pit", "outline": [*far, self.on_wall(floor), [0.0, 0.0]]})
            self.stage("dig")["remove"] = ["pit"]
        elif self.chance(0.4):
            ground[:1] = [[-SIDE, -1.5], [-8.0, -1.5], [-4.0, 0.0]]
        if self.fill:
            near = [self.on_wall(self.fill), [0.0, 0.0]]
            if not self.top:
                near = [[1.5, self.fill], [0.5, 0.0]]
            zones.append({"name": "fill", "outline": [*near, [4.0, 0.0], [3.0, self.fill]]})
            self.stage("fill")["add"] = ["fill"]
        layers = [{"name": "upper"}]
        if self.chance(0.4):
            top = [[-SIDE, self.number(-5, -3.5)], [SIDE, self.number(-5, -3.5)]]
            layers.append({"name": "lower", "top": top})
        self.site["section"] = {
            "ground": ground,
            "base": BASE,
            "size": 6.0,
            "layer": layers,
            "zone": zones,
        }

        start = self.pick({}, {}, {"k0": self.number(0.5, 1)})
        if "build" in self.stages and self.chance(0.3):
            start = {"stage": "build"}
        self.site["material"] = [self.soil(layer["name"]) | start for layer in layers]
        if self.fill:
            self.site["material"].append(self.soil("fill") | self.pick({}, {"stage": "fill"}))

    def soil(self, region: str) -> dict:
        weight = self.number(17, 20)
        soil = {
            "region": region,
            "model": "mohr_coulomb",
            "young_modulus": 1e3 * self.number(20, 60),
            "poisson_ratio": 0.3,
            "cohesion": self.number(25, 50),
            "friction_angle": self.pick(0.0, self.number(15, 35), self.number(15, 35)),
            "unit_weight": weight,
        }
        if self.water == "flow":
            # Statics by hand does not know the free surface, so the weight must not depend on it.
            return soil | {"permeability": self.pick(1e-5, 1e-6, [4e-5, 1e-5])}
        if self.water != "dry":
            soil |= self.pick({}, {}, {}, {}, {"water": False}, {"pore_pressure_ratio": 0.2})
        return soil | self.pick({}, {"saturated_unit_weight": weight + 2})

    def add_wall(self) -> None:
        tip = -self.number(self.depth + 2.5, self.depth + 4)
        heights = [self.top, 0.0, tip] if self.top and self.chance(0.5) else [self.top, tip]
        wall = {"name": "wall", "line": [self.on_wall(y) for y in heights], **STEEL}
        wall |= {"interface": self.pick(0.0, 0.5, 0.67, 1.0), "stage": self.wall_stage}
        wall |= {"plastic_moment": self.number(150, 300), "reduced": True}
        if wall["interface"] and self.chance(0.5):
            wall["weight"] = self.number(1, 5)
        self.site["plate"].append(wall)
        if not wall["interface"] and self.chance(0.6):
            toe = {"name": "toe", "on": "wall", "where": {"y": tip}, "displacement": {"y": 0.0}}
            self.site["boundary"].append(toe | {"stage": self.wall_stage})
        if self.top and self.chance(0.3):
            push = {"name": "push", "on": "wall", "stage": self.stage_from(self.wall_stage)}
            at_top = {"where": {"y": self.top}, "force": [self.number(-10, 10), 0.0]}
            self.site["boundary"].append(push | self.pick(at_top, {"pressure": self.number(-4, 4)}))
        if self.pit and self.chance(0.3):
            floor = {"name": "floor", "line": [[-4.0, -self.depth], self.on_wall(-self.depth)]}
            stage = self.stage_from("dig" if self.pit == "dug" else self.wall_stage)
            self.site["plate"].append(floor | STEEL | {"weight": 5.0, "stage": stage})

    def add_ties(self) -> None:
        """A prop from the wall to a fixed point on its left, and an anchor to its right."""
        if (self.pit or self.top) and self.chance(0.45):
            y = self.pick(0.0, -0.7) if self.pit else self.number(0.5, 1.2)
            far = [-5.0, y + self.pick(0.0, 0.5)]
            prop = {"name": "prop", "line": [self.on_wall(y), far], "axial_stiffness": 2e5}
            prop |= self.pick({}, {"spacing": 2.5}) | self.pick({}, {}, {"prestress": 20.0})
            stage = self.stage_from(self.wall_stage)
            if stage != self.stages[-1] and self.chance(0.25):
                prop["until"] = self.stages[-1]
            self.site["strut"].append(prop | {"plastic_force": 200.0, "stage": stage})
        if self.pit and self.chance(0.25):
            anchor = {"name": "anchor", "line": [self.on_wall(-1.0), [6.0, -3.0]], "bond": 40.0}
            anchor |= {"axial_stiffness": 1e5, "free_length": 2.0, "spacing": 2.0}
            anchor |= self.pick({}, {"prestress": 30.0})
            self.site["nail"].append(anchor | {"stage": self.stage_from(self.wall_stage)})

    def add_slab(self) -> None:
        common = STEEL | {"stage": self.slab_stage}
        slab = {"name": "slab", "line": [[x, 0.0] for x in SLAB], "weight": self.number(5, 20)}
        slab["interface"] = self.pick(0.0, 0.6, 1.0)
        self.site["plate"].append(slab | common)
        if self.chance(0.7):
            self.stem = self.number(1.2, 2.2)
            stem = {"name": "stem", "line": [[STEM, self.stem], [STEM, 0.0]]}
            stem |= {"plastic_moment": self.number(40, 90), "reduced": True}
            self.site["plate"].append(stem | common | self.pick({}, {"weight": 3.0}))
        if not slab["interface"] and self.chance(0.6):
            key = {"name": "key", "on": "slab", "where": {"x": SLAB[1]}, "displacement": {"x": 0.0}}
            self.site["boundary"].append(key | {"stage": self.slab_stage})
        if self.chance(0.3):
            deck = {"name": "deck", "on": "slab", "pressure": self.number(5, 20)}
            self.site["boundary"].append(deck | {"stage": self.stage_from(self.slab_stage)})

    def add_tie_rod(self) -> None:
        """From the wall, through the stem, to a fixed point."""
        stage = self.stage_from(max(self.wall_stage, self.slab_stage, key=self.stages.index))
        rod = {"name": "rod", "line": [self.on_wall(1.1), [9.0, 1.1]], "axial_stiffness": 1e4}
        self.site["strut"].append(rod | {"plastic_force": 50.0, "stage": stage})

    def add_grid(self) -> None:
        y = round(self.fill / 2, 2)
        line = [self.on_wall(y) if self.top else [1.5, y], [3.0, y]]
        grid = {"name": "grid", "line": line, "axial_stiffness": 2e3, "tensile_strength": 30.0}
        self.site["geogrid"].append(grid)

    def add_joints(self) -> None:
        """A crack from the surface, which may end on a plane that may cross the wall."""

        def joint(name: str, line: list) -> dict:
            smooth, rough = (0.0, 0.0), (self.number(5, 20), self.number(15, 30))
            cohesion, angle = self.pick(smooth, (0.0, rough[1]), rough)
            return {"name": name, "line": line, "cohesion": cohesion, "friction_angle": angle}

        self.site["joint"].append(joint("crack", [[self.pick(4.75, 4.4), 0.0], [4.75, -2.25]]))
        if self.chance(0.5):
            start = self.pick([1.75, -3.25], [-1.25, -4.25])
            plane = joint("plane", [start, [6.25, -1.75]])
            self.site["joint"].append(plane | {"friction_angle": self.number(15, 30)})

    def add_loads(self) -> None:
        if self.chance(0.4):
            held = self.pick({"x": 0.0}, {"x": 0.0}, {"y": -0.002}, {"x": 0.0, "y": -0.002})
            footing = {"name": "footing", "where": {"ground": list(FOOTING)}, "displacement": held}
            if "y" not in held:
                footing["pressure"] = self.number(30, 60)
            # In a flow, the footing parts two pools from the start.
            if self.water != "flow":
                footing["stage"] = self.stage_from("start")
            self.site["boundary"].append(footing)
        if self.chance(0.4):
            pressure = self.pick(self.number(5, 30), [self.number(0, 30), self.number(0, 30)])
            load = {"name": "surcharge", "where": {"ground": [1.5, 3.0]}, "pressure": pressure}
            load["stage"] = self.stage_from("fill" if self.fill else "start")
            self.site["boundary"].append(load)
        if self.chance(0.35):
            shaking = {"horizontal": self.number(-0.15, 0.15), "vertical": self.pick(0.0, 0.05)}
            self.site["seismic"] = shaking | {"stage": self.stage_from("start")}

    def add_water(self) -> None:
        # Each pool has a name, and the range of ground that it lies on.
        pools = {"front": [-SIDE, 0.0], "back": [0.0, SIDE]}
        if self.stem and self.chance(0.7):
            ends = self.pick((STEM, STEM), SLAB) if self.water == "flow" else (STEM, STEM)
            pools |= {"back": [0.0, ends[0]], "beyond": [ends[1], SIDE]}
        if self.water == "flow" and any(b["name"] == "footing" for b in self.site["boundary"]):
            last = list(pools)[-1]
            pools |= {last: [pools[last][0], FOOTING[0]], "tail": [FOOTING[1], SIDE]}

        water = self.water_in("start", pools)
        if heads := water.pop("heads", None):
            places = {name: {"ground": ends} for name, ends in pools.items()}
            water["boundary"] = [{"name": n, "where": places[n], "head": heads[n]} for n in pools]
            if self.chance(0.25):
                aquifer = {"name": "aquifer", "where": "base", "head": self.number(-2, 0.5)}
                water["boundary"].append(aquifer)
        self.site["water"] = water | {"unit_weight": 10.0}
        for name in ("flood", "dig"):
            if name in self.stages and (name == "flood" or self.chance(0.5)):
                self.stage(name)["water"] = self.water_in(name, pools)

    def water_in(self, stage: str, pools: dict[str, list[float]]) -> dict:
        """Levels differ above the ground only where a plate, or a footing, parts them by then."""
        if self.water == "level":
            return {"level": self.number(-3, 2.5)}
        if self.water == "sloping":
            return {"table": [[x, self.number(-2.5, 1.5)] for x in (-SIDE, 2.0, SIDE)]}
        so_far = self.stages[: self.stages.index(stage) + 1]
        wall = self.top if self.wall_stage in so_far else 0.0
        stem = self.stem if self.slab_stage in so_far else 0.0
        highest = {"front": wall, "back": min(wall, stem) if "beyond" in pools else wall}
        highest |= {"beyond": stem, "tail": 1.0}
        levels = {name: self.number(highest[name] - 1.5, highest[name]) for name in pools}
        levels["front"] = self.pick(levels["front"], self.number(-self.depth - 1, 0))
        if self.water == "step":
            return {"table": [[x, levels[name]] for name in pools for x in pools[name]]}
        # Some boundary must lie under its water, or nothing feeds the flow.
        levels["back"] = max(levels["back"], 0.0)
        return {"heads": levels}


def random_site(seed: int) -> Site:
    generator = _Generator(seed)
    generator.add_ground()
    generator.add_wall()
    generator.add_ties()
    if generator.chance(0.55):
        generator.add_slab()
    if generator.top and generator.stem and generator.chance(0.4):
        generator.add_tie_rod()
    if generator.fill and generator.chance(0.3):
        generator.add_grid()
    if generator.chance(0.4):
        generator.add_joints()
    generator.add_loads()
    if generator.water != "dry":
        generator.add_water()
    return generator.site


# The same site, typed in another way


def _tables(site: Any) -> list[dict]:
    """Every table within the site."""
    if isinstance(site, dict):
        return [site, *_tables(list(site.values()))]
    return [t for part in site for t in _tables(part)] if isinstance(site, list) else []


def _turn_plate_pressures(site: Site) -> None:
    """A pressure pushes to the right of a plate's line."""
    for boundary in site["boundary"]:
        if "on" in boundary and "pressure" in boundary:
            boundary["pressure"] *= -1


def reordered(site: Site) -> Site:
    site = deepcopy(site)
    for key in ("material", "boundary", *STRUCTURES):
        site[key].reverse()
    site["section"]["zone"].reverse()
    site.get("water", {}).get("boundary", []).reverse()
    return dict(reversed(site.items()))


def reversed_lines(site: Site) -> Site:
    """A nail stays, because its first point is its head."""
    site = deepcopy(site)
    for table in _tables([part for key, part in site.items() if key != "nail"]):
        for key in table.keys() & {"line", "outline", "table"}:
            table[key].reverse()
    _turn_plate_pressures(site)
    return site


def _mapped(site: Site, scale: tuple[float, float], shift: tuple[float, float] = (0, 0)) -> Site:
    """With every coordinate scaled and then shifted."""

    def mapped(value: float, axis: int) -> float:
        return scale[axis] * value + shift[axis] + 0.0

    site = deepcopy(site)
    places = [t["where"] for t in _tables(site) if isinstance(t.get("where"), dict)]
    for table in _tables(site):
        if any(table is place for place in places):
            for key, value in table.items():
                if key == "ground":
                    table[key] = sorted(mapped(x, 0) for x in value)
                else:
                    table[key] = mapped(value, "xy".index(key))
            continue
        for key in table.keys() & {"ground", "top", "table", "line", "outline"}:
            table[key] = [[mapped(x, 0), mapped(y, 1)] for x, y in table[key]]
        for key in table.keys() & {"base", "level", "head"}:
            table[key] = mapped(table[key], 1)
        if "heads" in table:
            table["heads"] = {name: mapped(head, 1) for name, head in table["heads"].items()}
    return site


def mirrored(site: Site) -> Site:
    site = _mapped(site, (-1, 1))
    site["section"]["ground"].reverse()
    _turn_plate_pressures(site)
    for table in _tables(site):
        for key in table.keys() & {"top", "table", "pressure"}:
            if isinstance(table[key], list):
                table[key].reverse()
        if "force" in table:
            table["force"][0] *= -1
        if "horizontal" in table:
            table["horizontal"] *= -1
    return site


def surveyed(site: Site) -> Site:
    """At a chainage, and above the sea."""
    return _mapped(site, (1, 1), (1250.3, 87.6))


# The powers of force and length in each key, for a unit of length out of the plane.
_DIMENSIONS = {
    **dict.fromkeys(("young_modulus", "cohesion", "pressure", "weight", "bond"), (1, -2)),
    **dict.fromkeys(("unit_weight", "saturated_unit_weight"), (1, -3)),
    **dict.fromkeys(("force", "axial_stiffness", "plastic_force", "prestress"), (1, -1)),
    **dict.fromkeys(("size", "spacing", "free_length", "permeability"), (0, 1)),
    "plastic_moment": (1, 0),
    "bending_stiffness": (1, 1),
}


def in_units(site: Site, force: float, length: float) -> Site:
    """In units of which a kN has `force`, and a metre has `length`."""
    site = _mapped(site, (length, length))
    for table in _tables(site):
        for key in table.keys() & _DIMENSIONS.keys():
            of_force, of_length = _DIMENSIONS[key]
            if of_force and "spacing" in table:
                of_length += 1
            table[key] = (np.array(table[key]) * force**of_force * length**of_length).tolist()
        if "displacement" in table:
            table["displacement"] = {a: u * length for a, u in table["displacement"].items()}
    return site


def with_still_water(site: Site) -> tuple[Site, Site]:
    """A site with a flow: with all heads at the first one of the pool behind the wall, and that table."""
    flow = deepcopy(site)
    level = next(b["head"] for b in flow["water"]["boundary"] if b["name"] == "back")
    for boundary in flow["water"]["boundary"]:
        boundary["head"] = level
        if boundary["name"] == "tail":  # A table's water covers the footing too.
            boundary["where"]["ground"][0] = FOOTING[0]
    for stage in flow["stage"]:
        stage.pop("water", None)
    for soil in flow["material"]:
        soil["saturated_unit_weight"] = soil["unit_weight"] + 2
    return flow, flow | {"water": {"level": level, "unit_weight": flow["water"]["unit_weight"]}}


# Nearly the same site. Each function changes it in place.

LEAN, GAP = 1e-3, 4e-4


def leaning(site: Site, sign: int) -> None:
    """The top of each standing plate is off by a millimetre."""
    for name in ("wall", "stem"):
        if plate := named(site, name):
            plate["line"][0][0] += sign * LEAN


def with_gaps(site: Site, sign: int) -> None:
    """Ends that should meet something miss it, as if rounded to three decimals."""
    # Which end, and along which axis.
    ends = dict.fromkeys(("prop", "rod", "anchor", "grid"), (0, 0))
    ends |= {"floor": (-1, 0), "stem": (-1, 1), "crack": (-1, 1)}
    for name, (end, axis) in ends.items():
        if structure := named(site, name):
            structure["line"][end][axis] += sign * GAP


def with_rounded_water(site: Site, sign: int) -> None:
    """A table's steps, and the ends of a flow's pools, miss the plates."""
    for table in _tables([site.get("water"), site["stage"]]):
        for left, right in pairwise(table.get("table", [])):
            if left[0] == right[0]:
                left[0] = right[0] = left[0] + sign * GAP
        if "ground" in table:
            table["ground"] = [x if abs(x) == SIDE else x + sign * GAP for x in table["ground"]]


def nearly_zero(site: Site, sign: int) -> None:
    """Each zero of a structure becomes a little more."""
    small = {
        "plate": {"interface": 1e-4, "weight": 1e-4},
        "joint": {"cohesion": 1e-3} if sign > 0 else {"friction_angle": 1e-2},
        "strut": {"prestress": 1e-3},
        "nail": {"prestress": 1e-3},
    }
    for kind, values in small.items():
        for structure in site[kind]:
            is_smooth = structure.get("interface") == 0
            for key, value in values.items():
                default = 1 if key == "interface" else 0
                # A weight would drive a wall that is all but smooth.
                if not structure.get(key, default) and not (key == "weight" and is_smooth):
                    structure[key] = value


NUDGES = (leaning, with_gaps, with_rounded_water, nearly_zero)
