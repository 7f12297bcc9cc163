"""The forces on a site of site_cases.py, by statics from what was typed. Nothing here uses relaxfem."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import shapely
from site_cases import Site, named

# A load on a straight piece is summed at so many points. A kink then errs by under 1e-6 of it.
SAMPLES = 1000


class Statics:
    """A site at the end of one stage, which counts from 0."""

    def __init__(self, site: Site, stage: int) -> None:
        self.site, section = site, site["section"]
        self.stages = site["stage"][: stage + 1]
        ground = np.array(section["ground"])
        self.left, self.right = sorted(ground[[0, -1], 0])
        self.ground_level = ground[:, 1].max()
        self.base = section["base"]
        self.near = 1e-8 * (self.right - self.left)
        self.plates = [plate for plate in site["plate"] if self.acts(plate)]
        self.boundaries = [boundary for boundary in site["boundary"] if self.acts(boundary)]
        quake = site["seismic"] if "seismic" in site and self.acts(site["seismic"]) else {}
        self.gravity = np.array([quake.get("horizontal", 0), quake.get("vertical", 0) - 1])

        self.water = dict(site.get("water", {}))
        self.heads = {b["name"]: b["head"] for b in self.water.get("boundary", [])}
        for change in (stage["water"] for stage in self.stages if "water" in stage):
            self.heads |= change.get("heads", {})
            self.water |= change
        self.table = self._table()
        self.soils = self._soils()
        self.body = shapely.union_all(list(self.soils.values()))
        # Open water comes with the weight of the ground, whose layers share one stage.
        self.is_flooded = bool(self.water) and self.acts(self.material("upper"))

    def acts(self, part: dict) -> bool:
        names = [stage["name"] for stage in self.stages]
        return part.get("stage", names[0]) in names and part.get("until") not in names

    def material(self, region: str) -> dict:
        return next(soil for soil in self.site["material"] if soil["region"] == region)

    def _table(self) -> np.ndarray | None:
        if "level" in self.water:
            return np.array([[x, self.water["level"]] for x in (self.left, self.right)])
        if "table" in self.water:
            rows = np.array(self.water["table"])
            return rows if rows[0, 0] < rows[-1, 0] else rows[::-1]
        return None

    def _below(self, line: list | np.ndarray) -> shapely.Polygon:
        return shapely.Polygon([*line, (line[-1][0], self.base), (line[0][0], self.base)])

    def _soils(self) -> dict[str, shapely.Geometry]:
        section = self.site["section"]
        zones = {zone["name"]: shapely.Polygon(zone["outline"]) for zone in section["zone"]}
        ground = self._below(section["ground"])
        if any("remove" in stage for stage in self.stages):
            ground -= zones["pit"]
        soils = {"upper": ground}
        if len(section["layer"]) > 1:
            lower = self._below(section["layer"][1]["top"])
            soils = {"upper": ground - lower, "lower": ground & lower}
        if any("add" in stage for stage in self.stages):
            soils["fill"] = zones["fill"]
        return soils

    def soil_weight(self) -> float:
        weight = 0.0
        for region, shape in self.soils.items():
            soil = self.material(region)
            if self.acts(soil):
                wet = 0.0 if self.table is None else (shape & self._below(self.table)).area
                saturated = soil.get("saturated_unit_weight", soil["unit_weight"])
                weight += soil["unit_weight"] * (shape.area - wet) + saturated * wet
        return weight

    def _pieces(self, line: list | np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each piece along which nothing changes: its points, and its normal to the left.

        The normal is as long as the stretch that one point stands for.
        """
        lines = [shapely.LineString(plate["line"]) for plate in self.plates]
        corners = shapely.get_coordinates(shapely.union_all([self.body.boundary, *lines]))
        places = [
            b["where"] for b in self.boundaries + self.water.get("boundary", []) if "where" in b
        ]
        breaks = [x for place in places if "ground" in place for x in place["ground"]]
        breaks += [] if self.table is None else list(self.table[:, 0])
        for start, end in pairwise(np.array(line)):
            along = end - start
            shares = list((corners - start) @ along / (along @ along))
            if abs(along[0]) > self.near:
                shares += list((np.array(breaks) - start[0]) / along[0])
            for low, high in pairwise(np.unique(np.clip([0, 1, *shares], 0, 1).round(10))):
                middles = low + (high - low) * (np.arange(SAMPLES) + 0.5) / SAMPLES
                normal = np.array([-along[1], along[0]]) * (high - low) / SAMPLES
                yield start + middles[:, None] * along, normal

    def _beside(self, points: np.ndarray, normal: np.ndarray) -> np.ndarray:
        return points.mean(axis=0) + self.near * normal / np.linalg.norm(normal)

    def _pressure(self, points: np.ndarray, level: float | np.ndarray) -> np.ndarray:
        if not self.is_flooded:
            return np.zeros(len(points))
        return self.water["unit_weight"] * np.maximum(level - points[:, 1], 0)

    def _pools(self) -> list[tuple[float, float, float]]:
        """The two ends and the head of each water boundary on the ground."""
        boundaries = [b for b in self.water.get("boundary", []) if "ground" in b["where"]]
        return [(*b["where"]["ground"], self.heads[b["name"]]) for b in boundaries]

    def _foot(self, plate: dict) -> float | None:
        """The x at which a standing plate passes the first level of the ground."""
        if plate["name"] not in ("wall", "stem"):
            return None
        x, y = np.array(sorted(plate["line"], key=lambda point: point[1])).T
        return np.interp(self.ground_level, y, x)

    def _level_beside(self, plate: dict, points: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """That of the water on the side of a plate to which the normal points."""
        foot = self._foot(plate)
        x = points[:, 0].mean() if foot is None else foot + self.near * np.sign(normal[0])
        if self.table is not None:
            rows_at_foot = 0 if foot is None else np.sum(abs(self.table[:, 0] - foot) < self.near)
            return np.interp(x if rows_at_foot == 2 else points[:, 0], *self.table.T)
        feet = [foot for foot in map(self._foot, self.plates) if foot is not None]
        reached = [
            (max(low - x, x - high), head)
            for low, high, head in self._pools()
            if all((x < foot) == ((low + high) / 2 < foot) or low < x < high for foot in feet)
        ]
        return np.array(min(reached)[1] if reached else -np.inf)

    def plate_loads(self, plate: dict) -> tuple[np.ndarray, np.ndarray]:
        """Points of a plate, and the forces of weight, loads and open water at them."""
        loads = [b for b in self.boundaries if b.get("on") == plate["name"]]
        pressure = sum(load.get("pressure", 0) for load in loads)
        places, forces = [], []
        for points, normal in self._pieces(plate["line"]):
            even = (
                plate.get("weight", 0) * np.linalg.norm(normal) * self.gravity - pressure * normal
            )
            force = np.tile(even, (SAMPLES, 1))
            for side in (normal, -normal):
                if not shapely.contains_xy(self.body, *self._beside(points, side)):
                    level = self._level_beside(plate, points, side)
                    force -= self._pressure(points, level)[:, None] * side
            places.append(points)
            forces.append(force)
        for load in loads:
            if "force" in load:
                places.append([max(plate["line"], key=lambda point: point[1])])
                forces.append([load["force"]])
        return np.concatenate(places), np.concatenate(forces)

    def _bare_ground(self) -> Iterator[tuple[np.ndarray, np.ndarray, float, np.ndarray]]:
        """Each piece that no plate covers: its points, its normal, the x of its air, its water."""
        plates = shapely.MultiLineString([plate["line"] for plate in self.plates])
        outline = shapely.orient_polygons(self.body, exterior_cw=True).exterior.coords
        for points, normal in self._pieces(outline):
            x, y = self._beside(points, normal)
            is_supported = not self.left < x < self.right or y < self.base
            if is_supported or shapely.Point(x, y).distance(plates) < 2 * self.near:
                continue
            if self.table is not None:
                level = np.interp(points[:, 0] + x - points[:, 0].mean(), *self.table.T)
            else:
                level = next((head for low, high, head in self._pools() if low < x < high), -np.inf)
            yield points, normal, x, self._pressure(points, level)

    def has_waterline(self) -> bool:
        """Whether a load has a kink that a mesh need not follow.

        That is at the edge of open water, and where a table passes through soil that it makes heavier.
        """
        if any(water.any() and not water.all() for *_, water in self._bare_ground()):
            return True
        heavier = [
            shape
            for region, shape in self.soils.items()
            if "saturated_unit_weight" in self.material(region)
        ]
        return (
            self.table is not None
            and shapely.intersects(heavier, shapely.LineString(self.table)).any()
        )

    def surface_force(self) -> np.ndarray:
        """That of the loads on the ground, and of open water where no plate or support takes it."""
        total = np.zeros(2)
        on_ground = [b for b in self.boundaries if "on" not in b]
        for points, normal, x, pressure in self._bare_ground():
            water, load = pressure.sum(), 0.0
            for boundary in on_ground:
                ends = boundary["where"]["ground"]
                if ends[0] < x < ends[1]:
                    values = np.broadcast_to(boundary.get("pressure", 0), 2)
                    load += np.interp(points[:, 0], ends, values).sum()
                    if "y" in boundary.get("displacement", {}):
                        water = 0.0
            total -= (water + load) * normal
        return total

    def resultant(self) -> np.ndarray:
        """All that the supports and the props' far ends must carry."""
        on_plates = sum(self.plate_loads(plate)[1].sum(axis=0) for plate in self.plates)
        return self.soil_weight() * self.gravity + self.surface_force() + on_plates

    def held(self, points: np.ndarray) -> np.ndarray:
        """Whether a support of the soil holds each of these points, in x and in y."""
        x, y = points.T
        held = np.zeros(points.shape, bool)
        held[y < self.base + self.near] = True
        held[(x < self.left + self.near) | (x > self.right - self.near), 0] = True
        for support in (b for b in self.boundaries if "on" not in b):
            low, high = support["where"]["ground"]
            under = (low < x) & (x < high) & (y > self.ground_level - self.near)
            for axis in support.get("displacement", {}):
                held[under, "xy".index(axis)] = True
        return held

    def prop_ends(self, prop: dict) -> np.ndarray:
        """Its end on the wall, and then its fixed end."""
        wall = shapely.LineString(named(self.site, "wall")["line"])
        return np.array(sorted(prop["line"], key=lambda end: wall.distance(shapely.Point(end))))

    def prop_force(self, prop: dict, axial_force: float) -> np.ndarray:
        """That of a prop on the wall, for a unit of length."""
        near, far = self.prop_ends(prop)
        return axial_force / prop.get("spacing", 1) * (far - near) / np.linalg.norm(far - near)

    def cantilevers(self) -> Iterator[tuple[dict, np.ndarray, float]]:
        """Each plate whose top stands free, the root of that part, and the moment there.

        The moment is positive if it stretches the right face.
        """
        for plate in self.plates:
            line = shapely.LineString(plate["line"])
            props = [shapely.LineString(s["line"]) for s in self.site["strut"] if self.acts(s)]
            touched = line & shapely.union_all([self.body, *props]).buffer(self.near)
            root = max(shapely.get_coordinates(touched), key=lambda point: point[1])
            if line.bounds[3] - root[1] < 10 * self.near:
                continue
            points, forces = self.plate_loads(plate)
            arms = points - root
            turning = (arms[:, 0] * forces[:, 1] - arms[:, 1] * forces[:, 0])[arms[:, 1] > 0].sum()
            runs_upwards = plate["line"][0][1] < plate["line"][-1][1]
            yield plate, root, turning if runs_upwards else -turning
