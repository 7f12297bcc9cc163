"""A section's areas and lines by name, whether it was typed or drawn."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import shapely

from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError
from relaxfem.meshing.places import Ruler
from relaxfem.meshing.section.network import MOST_SEGMENTS, Network, network

_FAR = 100.0  # times a section's size. Further from the origin, it is worked on in coordinates of its own.
_SLIVER = 2e-5  # of the size. A thinner area is seldom meant.
_ON_LINE = 1e-8  # of the size. A point that misses a line by less was computed to lie on it.
_BESIDE = 1e-2  # of the tolerance: a step off an edge that stays clear of every other


def origin_of(points: Floats) -> Floats:
    """What to take off the coordinates, so that survey coordinates keep their digits."""
    low = points.min(axis=0)
    return low * (np.abs(low) > _FAR * np.ptp(points, axis=0).max())


@dataclass(eq=False)
class Drawing:
    """`layers` and `zones` mark some of the `faces`, and `lines` some of the network's edges.

    Coordinates count from `origin`. Points within `tolerance` of each other are one. `beyond` has the
    segments of each drawn line that lie outside the faces, with the warning that tells of them.
    """

    origin: Floats
    network: Network
    tolerance: float
    faces: np.ndarray
    layers: Mapping[str, np.ndarray]
    zones: Mapping[str, np.ndarray]
    lines: dict[str, np.ndarray] = field(default_factory=dict)
    beyond: dict[str, tuple[Floats, str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def body(self) -> shapely.Geometry:
        """All faces as one."""
        return shapely.coverage_union_all(self.faces)

    @cached_property
    def bounds(self) -> Floats:
        """The lower left and the upper right corner."""
        return np.reshape(self.body.bounds, (2, 2))

    @property
    def size(self) -> float:
        """The larger of the width and the height."""
        return float(np.ptp(self.bounds, axis=0).max())

    def place(self, point: Floats) -> str:
        """A point in the case's coordinates, for a message."""
        return Ruler(self.size).point(self.origin + point)

    def face_at(self, points: Floats) -> Indices:
        """The face that holds each point, or −1."""
        holders = np.full(len(points), -1)
        tree = shapely.STRtree(shapely.points(points))
        face, point = tree.query(self.faces, "intersects")
        holders[point] = face
        return holders

    @cached_property
    def ends(self) -> Floats:
        """The positions of each edge's two ends."""
        return self.network.points[self.network.edges]

    @cached_property
    def beside(self) -> Floats:
        """A point just to the left of each edge's middle, and one just to the right."""
        along = self.ends[:, 1] - self.ends[:, 0]
        left = along @ [[0, 1], [-1, 0]] / np.linalg.norm(along, axis=1, keepdims=True)
        steps = _BESIDE * self.tolerance * np.stack([left, -left], axis=1)
        return self.ends.mean(axis=1)[:, None] + steps

    @cached_property
    def sides(self) -> Indices:
        """The faces to the left and to the right of each edge, or −1."""
        return self.face_at(self.beside.reshape(-1, 2)).reshape(-1, 2)

    @property
    def in_body(self) -> np.ndarray:
        """Which edges have a face beside them."""
        return self.sides.max(axis=1) >= 0

    @property
    def areas(self) -> dict[str, np.ndarray]:
        """The layers and the zones."""
        return {**self.layers, **self.zones}

    @property
    def followed(self) -> np.ndarray:
        """Which edges a mesh must follow: the outline, the borders of the areas, and the named lines."""
        borders = map(self.border, self.areas.values())
        return np.any([self.outer, *borders, *self.lines.values()], axis=0)

    def border(self, faces: np.ndarray) -> np.ndarray:
        """Which edges have one of the marked faces on one side only."""
        return np.append(faces, False)[self.sides].sum(axis=1) == 1

    @cached_property
    def outer(self) -> np.ndarray:
        """Which edges bound the body."""
        return self.border(np.ones(len(self.faces), bool))

    def outline(self) -> dict[str, np.ndarray]:
        """The outer edges, as base, left, right and ground. One with soil above and below it is refused."""
        outer = np.flatnonzero(self.outer)
        outside = self.beside[outer, self.sides[outer].argmin(axis=1)]
        shapely.prepare(self.body)
        above, below = (
            shapely.intersects(
                self.body, shapely.linestrings(outside[:, None] + [[0, 0], [0, reach]])
            )
            for reach in (2 * self.size, -2 * self.size)
        )
        x = self.ends[outer, :, 0]
        left, right = (np.abs(x - end).max(axis=1) <= self.tolerance for end in self.bounds[:, 0])
        if len(gaps := outside[above & below & ~left & ~right]):
            raise InputError(
                f"it leaves a gap near {self.place(gaps[0])}, with soil above and below. Let the outlines "
                "meet there. For a cavity, let a stage remove a zone."
            )
        kinds = {"base": above & ~left & ~right, "left": left, "right": right}
        kinds["ground"] = ~(above | left | right)
        edges = np.arange(len(self.outer))
        return {name: np.isin(edges, outer[chosen]) for name, chosen in kinds.items()}

    def with_lines(self, added: Sequence[Floats]) -> tuple["Drawing", np.ndarray]:
        """The drawing with some further lines of segments, and which of its edges in the body each has."""
        edges = network([*self.ends, *np.vstack(added)], self.tolerance)
        lines = {name: edges.along(np.flatnonzero(on).tolist()) for name, on in self.lines.items()}
        drawing = replace(self, network=edges, lines=lines)
        starts = np.cumsum([*map(len, (self.ends, *added))])
        marks = np.array([edges.along(range(*pair)) for pair in pairwise(starts)])
        return drawing, marks & drawing.in_body

    def warn_of_slivers(self) -> None:
        """Warn of the thinnest face, if it is a sliver. It is meshed as it is."""
        thicknesses = 2 * shapely.area(self.faces) / shapely.length(self.faces)
        if thicknesses.min() < _SLIVER * self.size:
            point = shapely.get_coordinates(self.faces[thicknesses.argmin()].point_on_surface())[0]
            self.warnings.append(
                f"The section has a sliver near {self.place(point)}, about {thicknesses.min():.1g} thick. "
                "If its two sides are meant to coincide, give them the same points."
            )


def inner_points(faces: np.ndarray) -> Floats:
    """A point within each face."""
    return shapely.get_coordinates(shapely.point_on_surface(faces))


def require_simple(ring: Floats, origin: Floats, what: str) -> shapely.Polygon:
    """The polygon within a closed outline. One that crosses itself is refused, with the place."""
    polygon = shapely.Polygon(ring) if len(np.unique(ring, axis=0)) > 2 else shapely.Polygon()
    if not polygon.convex_hull.area:
        raise InputError(f"{what} has no area. Give it three corners or more, not on one line.")
    if not polygon.is_valid:
        x, y = map(float, shapely.is_valid_reason(polygon).partition("[")[2].strip("]").split())
        place = Ruler(np.ptp(ring, axis=0).max()).point(origin + np.array([x, y]))
        raise InputError(
            f"{what} crosses or touches itself at {place}. List its corners in their order."
        )
    return polygon


def _across(top: Floats, left: float, right: float) -> Floats:
    """A layer's top from one side to the other. It goes on level beyond its ends."""
    start, end = np.interp(left, *top.T), np.interp(-right, -top[::-1, 0], top[::-1, 1])
    return np.vstack([[left, start], top[(top[:, 0] > left) & (top[:, 0] < right)], [right, end]])


def _by_name(parts: Iterable[tuple[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The faces of all parts that have the same name, together."""
    united: dict[str, np.ndarray] = {}
    for name, faces in parts:
        united[name] = united.get(name, False) | faces
    return united


def typed_drawing(
    ground: Floats,
    base: float,
    layers: Sequence[tuple[str, Floats | None]],
    zones: Sequence[tuple[str, Floats]],
) -> Drawing:
    """A section from its ground line, layers and zones. Each line's x rises, and the top layer is first."""
    corners = np.vstack([ground, [ground[0, 0], base]])
    origin = origin_of(corners)
    ruler = Ruler(np.ptp(corners, axis=0).max())
    tolerance = _ON_LINE * ruler.size + 16 * np.spacing(np.abs(corners).max())
    ground = ground - origin
    base -= origin[1]
    left, right = ground[[0, -1], 0]
    box = np.array([ground[0], [left, base], [right, base], ground[-1]])
    tops = [
        (name, None if top is None else _across(top - origin, left, right)) for name, top in layers
    ]
    rings = [np.vstack([outline, outline[:1]]) - origin for _, outline in zones]
    for (name, _), ring in zip(zones, rings, strict=True):
        beyond = np.max([left - ring[:, 0], ring[:, 0] - right, base - ring[:, 1]], axis=0)
        if beyond.max() > tolerance:
            raise InputError(
                f"the zone '{name}' reaches beyond the base or a side, at "
                f"{ruler.point(origin + ring[beyond.argmax()])}. End it there."
            )
    polygons = [
        require_simple(r, origin, f"the zone '{z[0]}'") for z, r in zip(zones, rings, strict=True)
    ]
    lines = [ground, box, *rings, *(top for _, top in tops if top is not None)]
    if sum(map(len, lines)) > MOST_SEGMENTS:
        raise InputError(f"it has more than {MOST_SEGMENTS:,} points. Thin them out.")

    edges = network(lines, tolerance)
    faces = edges.faces()
    x, y = inner_points(faces).T
    in_ground = (y > base) & (y < np.interp(x, *ground.T))
    in_zones = [shapely.contains_xy(polygon, x, y) for polygon in polygons]
    layer = np.full(len(faces), -1 if tops else 0)
    for k, (_, top) in enumerate(tops):
        layer[slice(None) if top is None else y < np.interp(x, *top.T)] = k
    if len(bare := np.flatnonzero(in_ground & (layer < 0) & ~np.any(in_zones, axis=0))):
        raise InputError(
            f"it leaves a gap near {ruler.point(origin + np.array([x, y])[:, bare[0]])}, above the top of "
            "every layer. Give the first layer no top."
        )
    kept = np.any([in_ground, *in_zones], axis=0)
    layer_faces = _by_name(
        (name, (in_ground & (layer == k))[kept]) for k, (name, _) in enumerate(tops)
    )
    zone_faces = _by_name((name, in_zones[k][kept]) for k, (name, _) in enumerate(zones))
    drawing = Drawing(origin, edges, tolerance, faces[kept], layer_faces, zone_faces)
    on_ground = edges.along([0]) & drawing.in_body
    drawing.lines = {name: side & ~on_ground for name, side in drawing.outline().items()}
    drawing.lines["ground"] = on_ground
    drawing.warnings += [
        f"The layer '{name}' has no area: it lies outside the ground, or later layers take its place. "
        "Check its top, and that the layers run from the top down."
        for name, in_layer in layer_faces.items()
        if not in_layer.any()
    ]
    drawing.warn_of_slivers()
    return drawing
