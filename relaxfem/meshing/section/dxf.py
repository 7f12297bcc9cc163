"""The curves of a DXF file's model space, as polylines by layer."""

import itertools
import logging
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

import ezdxf
import numpy as np

from relaxfem import limits
from relaxfem.arrays import Floats
from relaxfem.errors import InputError, folded, unknown
from relaxfem.meshing.section.network import MOST_SEGMENTS

_MOST_BYTES = 40 * 10**6  # ezdxf reads about 2 MB a second.
_MOST_ENTITIES = 150_000  # with those that blocks repeat
_MOST_COPIES = 40_000  # of those. Each takes as long as reading four.
_MOST_NESTED = 20  # blocks within blocks
_CHORD = math.radians(4.0)  # the angle of an arc that one straight piece stands for
_SAG = 1 - math.cos(_CHORD / 2)  # of the radius
_LARGEST = 1e30  # A larger coordinate is damage.
_PLANE = 1e-6  # of the extent: how far a drawing may leave its plane
_CURVED = ("ARC", "CIRCLE", "ELLIPSE", "SPLINE")
_SMALL_UNITS = {1: "inches", 4: "millimetres", 5: "centimetres"}  # by their number in the header

logging.getLogger("ezdxf").addHandler(logging.NullHandler())  # What it passes over is named here.


def _document(path: Path) -> Any:
    limits.require_file(path, _MOST_BYTES)
    try:
        return ezdxf.readfile(path)
    except Exception as error:  # A damaged file can raise anything in ezdxf.
        raise InputError(
            f"it is not a DXF file, or it is damaged ({error or 'it ends early'}). Export it again."
        ) from None


def _flattened(curve: Any) -> Floats:
    if curve.dxftype() in ("ARC", "CIRCLE"):
        sag = _SAG * abs(curve.dxf.radius)
    elif curve.dxftype() == "ELLIPSE":
        sag = _SAG * curve.dxf.major_axis.magnitude * min(curve.dxf.ratio, 1.0)
    else:
        sag = _SAG / 2 * np.ptp(np.array(curve.control_points or curve.fit_points), axis=0).max()
    return np.array([point.xyz for point in curve.flattening(sag)] if sag else np.empty((0, 3)))


class Curves:
    """`lines` has each layer's polylines, and `closed` says which were drawn as closed ones.

    `left_out` counts all else, by what it is.
    """

    def __init__(self, path: Path, ignored: Collection[str], scale: float) -> None:
        document = _document(path)
        self.lines: dict[str, list[Floats]] = defaultdict(list)
        self.closed: dict[str, list[bool]] = defaultdict(list)
        self.left_out: Counter[str] = Counter()
        self.curved = False
        self.unit = _SMALL_UNITS.get(document.header.get("$INSUNITS"))
        self._names = {folded(layer.dxf.name): layer.dxf.name for layer in document.layers}
        hidden = [layer for layer in document.layers if layer.is_off() or layer.is_frozen()]
        self._hidden = {folded(layer.dxf.name): "hidden" for layer in hidden}
        self._hidden |= dict.fromkeys(map(folded, ignored), "ignored")
        self._segments: Counter[str] = Counter()
        self._entities, self._copies = itertools.count(1), itertools.count(1)
        try:
            self._read(document.modelspace(), "0", 0)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"an entity in it is damaged ({error}). Export it again.") from None
        for name in ignored:
            if folded(name) not in self._names:
                raise unknown("layer", name, self._names.values())
        self._drop_a_coordinate(scale)

    def _placed(self, insert: Any) -> Iterator[Any]:
        def skipped(entity: Any, reason: str) -> None:
            self.left_out[f"{entity.dxftype()} in a block"] += 1

        if insert.block() is None or insert.block().block.is_xref:
            raise InputError(
                f"the block '{insert.dxf.name}' is not in the file. Bind it, or delete it."
            )
        for copy in insert.multi_insert() if insert.mcount > 1 else [insert]:
            yield None  # An empty copy counts too.
            yield from copy.virtual_entities(skipped_entity_callback=skipped)

    def _read(self, entities: Iterable[Any], parent: str, depth: int) -> None:
        """In a block, what lies on layer 0 takes the layer of the block's reference."""
        for entity in entities:
            copied = next(self._copies) if depth else 0
            if (
                next(self._entities) > _MOST_ENTITIES
                or copied > _MOST_COPIES
                or depth > _MOST_NESTED
            ):
                raise InputError(
                    "it has too many entities, or blocks that repeat too many. Keep only the section."
                )
            if entity is None:
                continue
            named = entity.dxf.get("layer", "0") if entity.dxf.is_supported("layer") else "0"
            layer = self._names.setdefault(folded(named), named) if named != "0" else parent
            invisible = entity.dxf.is_supported("invisible") and entity.dxf.invisible
            if invisible or folded(layer) in self._hidden:
                why = self._hidden.get(folded(layer), "hidden")
                self.left_out[f"{why} on layer '{layer}'"] += 1
            elif entity.dxftype() == "INSERT":
                self._read(self._placed(entity), layer, depth + 1)
            elif (points := self._points(entity)) is None or len(points) < 2:
                self.left_out[entity.dxftype()] += 1
            else:
                self._add(layer, points, "POLYLINE" in entity.dxftype() and entity.is_closed)

    def _points(self, entity: Any) -> Floats | None:
        kind = entity.dxftype()
        if kind == "LINE":
            return np.array([entity.dxf.start.xyz, entity.dxf.end.xyz])
        if kind in _CURVED:
            self.curved = True
            return _flattened(entity)
        if kind == "LWPOLYLINE" or (
            kind == "POLYLINE" and (entity.is_2d_polyline or entity.is_3d_polyline)
        ):
            return self._polyline(entity)
        return None

    def _polyline(self, entity: Any) -> Floats:
        light = entity.dxftype() == "LWPOLYLINE"
        corners = [
            point.xyz for point in (entity.vertices_in_wcs() if light else entity.points_in_wcs())
        ]
        if not entity.has_arc or len(corners) > MOST_SEGMENTS:
            return np.array(corners + corners[:1] if entity.is_closed else corners)
        points = [np.array(corners[:1])]
        for piece in entity.virtual_entities():  # An arc always runs anticlockwise.
            flattened = np.asarray(self._points(piece))
            backwards = np.linalg.norm(flattened[[0, -1]] - points[-1][-1], axis=1).argmin()
            points.append(flattened[-2::-1] if backwards else flattened[1:])
        points[-1][-1] = corners[0 if entity.is_closed else -1]
        return np.vstack(points)

    def _add(self, layer: str, points: Floats, closed: bool) -> None:
        if not np.abs(points).max() < _LARGEST:
            raise InputError(f"a point on layer '{layer}' is not a finite number.")
        self.lines[layer].append(points)
        self.closed[layer].append(closed)
        self._segments[layer] += len(points) - 1
        if self._segments.total() > MOST_SEGMENTS:
            raise InputError(
                f"it has more than {MOST_SEGMENTS:,} straight pieces, most of them on layer "
                f"'{self._segments.most_common(1)[0][0]}'. Name the layers that are no part of the section "
                "in `ignore`."
            )

    def _drop_a_coordinate(self, scale: float) -> None:
        """A section lies in the x–y plane, or in the x–z plane."""
        if not self.lines:
            raise InputError("its model space has no lines, polylines or arcs.")
        extent = np.ptp(
            np.vstack([line for lines in self.lines.values() for line in lines]), axis=0
        )
        if extent[1:].min() > _PLANE * extent.max():
            raise InputError("it does not lie in the x–y or the x–z plane. Flatten it.")
        axes = [0, 1 if extent[1] >= extent[2] else 2]
        self.lines = {
            layer: [scale * line[:, axes] for line in lines] for layer, lines in self.lines.items()
        }
