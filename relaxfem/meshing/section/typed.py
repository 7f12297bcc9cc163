"""A section from a ground line, a base, the tops of layers and the outlines of zones."""

from collections.abc import Sequence

import numpy as np
import shapely

from relaxfem.arrays import Floats
from relaxfem.errors import InputError
from relaxfem.meshing.places import Ruler
from relaxfem.meshing.section.drawing import Drawing, inner_points, origin_of, require_simple
from relaxfem.meshing.section.network import MOST_SEGMENTS, network

_ROUNDING = 1e-8  # of the size. A point that misses a line by less was computed to lie on it.


def _across(top: Floats, left: float, right: float) -> Floats:
    """A layer's top from one side to the other. It goes on level beyond its ends."""
    start, end = np.interp(left, *top.T), np.interp(-right, -top[::-1, 0], top[::-1, 1])
    return np.vstack([[left, start], top[(top[:, 0] > left) & (top[:, 0] < right)], [right, end]])


def _by_name(parts: Sequence[tuple[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {
        name: np.any([own for other, own in parts if other == name], axis=0) for name, _ in parts
    }


def drawing(
    ground: Floats,
    base: float,
    layers: Sequence[tuple[str, Floats | None]],
    zones: Sequence[tuple[str, Floats]],
) -> Drawing:
    """The x of the ground and of each top rises. The layers come from the top down."""
    corners = np.vstack([ground, [ground[0, 0], base]])
    origin, ruler = origin_of(corners), Ruler(np.ptp(corners, axis=0).max())
    tolerance = _ROUNDING * ruler.size + 16 * np.spacing(np.abs(corners).max())
    ground, base = ground - origin, base - origin[1]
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
    found = Drawing(
        origin,
        edges,
        tolerance,
        faces[kept],
        layers=_by_name(
            [(name, (in_ground & (layer == k))[kept]) for k, (name, _) in enumerate(tops)]
        ),
        zones=_by_name([(zone[0], own[kept]) for zone, own in zip(zones, in_zones, strict=True)]),
    )
    on_ground = edges.along([0]) & (found.sides.max(axis=1) >= 0)
    found.lines = {name: own & ~on_ground for name, own in found.outline().items()} | {
        "ground": on_ground
    }
    found.warnings += [
        f"The layer '{name}' has no area: it lies outside the ground, or later layers take its place. "
        "Check its top, and that the layers run from the top down."
        for name, own in found.layers.items()
        if not own.any()
    ]
    found.warn_of_slivers()
    return found
