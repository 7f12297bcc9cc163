"""A cross-section as a site report has it, in place of a mesh."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from relaxfem import errors
from relaxfem.case.values import line_of, name_of, store
from relaxfem.errors import InputError, located

if TYPE_CHECKING:
    from relaxfem.meshing.section.drawing import Drawing

SUPPORTS = {"base": {"x": 0.0, "y": 0.0}, "left": {"x": 0.0}, "right": {"x": 0.0}}
"""The usual ones: a fixed base and sliding sides."""


@dataclass(frozen=True)
class Layer:
    """Soil below its `top`: a height, or points that go on level beyond their ends."""

    name: str
    top: float | Sequence[Sequence[float]] | None = None

    def __post_init__(self) -> None:
        store(self, name=name_of("name", self.name))
        if isinstance(self.top, list | tuple | np.ndarray):
            store(self, top=line_of("top", self.top, "layer's top"))
        elif self.top is not None:
            store(self, top=errors.finite("top", self.top))


@dataclass(frozen=True)
class Zone:
    """A polygon. It may overlap layers, or lie above the ground."""

    name: str
    outline: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        store(self, name=name_of("name", self.name))
        store(self, outline=errors.number_pairs("outline", self.outline, at_least=3))


@dataclass(frozen=True)
class Section:
    """A `ground` line over a `base`, with `layers` from the top down and `zones`. Or a DXF `file`.

    `size` is that of the cells. `ignore` names layers of the file that are no part of the section, and
    `scale` multiplies its coordinates. `symmetry` names a side that is a plane of symmetry.
    """

    ground: Sequence[Sequence[float]] | None = None
    base: float | None = None
    layers: Sequence[Layer] = ()
    zones: Sequence[Zone] = ()
    _: KW_ONLY
    file: str | Path | None = None
    ignore: Sequence[str] = ()
    scale: float | None = None
    size: float | None = None
    supports: Sequence[str] = tuple(SUPPORTS)
    symmetry: str | None = None

    def __post_init__(self) -> None:
        for key, kind in (("layers", Layer), ("zones", Zone), ("ignore", str), ("supports", str)):
            given = getattr(self, key)
            if not isinstance(given, list | tuple) or not all(isinstance(v, kind) for v in given):
                raise InputError(
                    f"{key} must be a list of {'names' if kind is str else kind.__name__}."
                )
            store(self, **{key: tuple(given)})
        store(
            self, supports=tuple(errors.choice("support", name, SUPPORTS) for name in self.supports)
        )
        for key in ("size", "scale"):
            if getattr(self, key) is not None:
                store(self, **{key: errors.positive(key, getattr(self, key))})
        if self.file is None:
            self._require_typed()
        elif self.ground is not None or self.base is not None or self.layers or self.zones:
            raise InputError(
                "a file takes the place of ground, base, layers and zones. Remove them."
            )
        self.drawing  # noqa: B018  A geometry that makes no sense is refused now.
        if self.symmetry is not None:
            store(self, symmetry=errors.choice("symmetry", self.symmetry, ("left", "right")))
            if self.symmetry not in self.held:
                raise InputError(f"symmetry = '{self.symmetry}' needs that side, and its support.")

    def _require_typed(self) -> None:
        if self.ground is None or self.base is None:
            raise InputError("give a ground line and a base, or a DXF file.")
        if self.ignore or self.scale:
            raise InputError("ignore and scale are for a DXF file, and there is none. Remove them.")
        ground, base = (
            line_of("ground", self.ground, "ground line"),
            errors.finite("base", self.base),
        )
        store(self, ground=ground, base=base)
        x, height = min(ground, key=lambda point: point[1])
        if height < base:
            raise InputError(
                f"the ground at ({x:.12g}, {height:.12g}) lies below the base. Lower that."
            )
        if ground[0][0] == ground[-1][0] or max(point[1] for point in ground) == base:
            raise InputError("there is no soil between the ground line and the base.")
        for layer in self.layers[1:]:
            if layer.top is None:
                raise InputError(
                    f"the layer '{layer.name}' needs a top. Only the first needs none."
                )
        layers = {errors.folded(layer.name) for layer in self.layers}
        for zone in self.zones:
            if errors.folded(zone.name) in layers:
                raise InputError(f"'{zone.name}' names both a layer and a zone. Rename one.")

    @cached_property
    def drawing(self) -> "Drawing":
        """Its areas and lines."""
        # Not at the top: a case without a section needs neither shapely nor ezdxf.
        if self.file is not None:
            from relaxfem.meshing.section import from_dxf

            with located(self.file):
                return from_dxf.drawing(Path(self.file), self.ignore, self.scale)
        from relaxfem.meshing.section import drawing

        spelt: dict[str, str] = {}

        def name(part: Layer | Zone) -> str:
            return spelt.setdefault(errors.folded(part.name), part.name)

        def top(given: object) -> np.ndarray | None:
            return (
                None
                if given is None
                else np.array([(0.0, given)] if isinstance(given, float) else given)
            )

        layers = [(name(layer), top(layer.top)) for layer in self.layers]
        zones = [(name(zone), np.array(zone.outline)) for zone in self.zones]
        return drawing.typed_drawing(np.array(self.ground), self.base or 0.0, layers, zones)

    @property
    def held(self) -> list[str]:
        """Those of the `supports` that exist. A dam on its base has no sides."""
        return [name for name in dict.fromkeys(self.supports) if self.drawing.lines[name].any()]
