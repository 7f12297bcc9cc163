"""A cross-section as a site report has it, in place of a mesh."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np

from relaxfem import errors
from relaxfem.case.values import Checked, Rows, line_of, name_of
from relaxfem.errors import InputError, choice, finite, located, number_pairs, positive
from relaxfem.keys import Key

if TYPE_CHECKING:
    from relaxfem.meshing.section.drawing import Drawing

SUPPORTS = {"base": {"x": 0.0, "y": 0.0}, "left": {"x": 0.0}, "right": {"x": 0.0}}
"""The usual ones: a fixed base and sliding sides."""


def _top(key: str, top: object) -> float | Rows:
    if isinstance(top, list | tuple | np.ndarray):
        return line_of(key, top, "layer's top")
    return finite(key, top)


def _list_of(key: str, values: object, kind: type) -> tuple:
    """Names may repeat here: several layers or zones can make one group."""
    if not isinstance(values, list | tuple) or not all(isinstance(v, kind) for v in values):
        raise InputError(f"{key} must be a list of {'names' if kind is str else kind.__name__}.")
    return tuple(values)


def _supports(key: str, names: object) -> tuple[str, ...]:
    return tuple(choice("support", name, SUPPORTS) for name in _list_of(key, names, str))


@dataclass(frozen=True)
class Layer(Checked):
    """Soil below its `top`: a height, or points that go on level beyond their ends."""

    name: Annotated[str, Key(name_of)]
    top: Annotated[float | Rows | None, Key(_top)] = None


@dataclass(frozen=True)
class Zone(Checked):
    """A polygon. It may overlap layers, or lie above the ground."""

    name: Annotated[str, Key(name_of)]
    outline: Annotated[Rows, Key(partial(number_pairs, at_least=3))]


@dataclass(frozen=True)
class Section(Checked):
    """A `ground` line over a `base`, with `layers` from the top down and `zones`. Or a DXF `file`.

    `size` is that of the cells. `ignore` names layers of the file that are no part of the section, and
    `scale` multiplies its coordinates. `symmetry` names a side that is a plane of symmetry.
    """

    ground: Annotated[Rows | None, Key(partial(line_of, what="ground line"))] = None
    base: Annotated[float | None, Key(finite)] = None
    layers: Annotated[Sequence[Layer], Key(partial(_list_of, kind=Layer), spelling="layer")] = ()
    zones: Annotated[Sequence[Zone], Key(partial(_list_of, kind=Zone), spelling="zone")] = ()
    _: KW_ONLY
    file: str | Path | None = None
    ignore: Annotated[Sequence[str], Key(partial(_list_of, kind=str))] = ()
    scale: Annotated[float | None, Key(positive)] = None
    size: Annotated[float | None, Key(positive)] = None
    supports: Annotated[Sequence[str], Key(_supports)] = tuple(SUPPORTS)
    symmetry: Annotated[str | None, Key(partial(choice, known=("left", "right")))] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.file is None:
            self._require_typed()
        elif self.ground is not None or self.base is not None or self.layers or self.zones:
            raise InputError(
                "a file takes the place of ground, base, layers and zones. Remove them."
            )
        self.drawing  # noqa: B018  A geometry that makes no sense is refused now.
        if self.symmetry is not None and self.symmetry not in self.held:
            raise InputError(f"symmetry = '{self.symmetry}' needs that side, and its support.")

    def _require_typed(self) -> None:
        if self.ground is None or self.base is None:
            raise InputError("give a ground line and a base, or a DXF file.")
        if self.ignore or self.scale:
            raise InputError("ignore and scale are for a DXF file, and there is none. Remove them.")
        ground, base = self.ground, self.base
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

        spellings: dict[str, str] = {}

        def name(part: Layer | Zone) -> str:
            return spellings.setdefault(errors.folded(part.name), part.name)

        def top(layer: Layer) -> np.ndarray | None:
            if layer.top is None:
                return None
            return np.array([(0.0, layer.top)] if isinstance(layer.top, float) else layer.top)

        layers = [(name(layer), top(layer)) for layer in self.layers]
        zones = [(name(zone), np.array(zone.outline)) for zone in self.zones]
        return drawing.typed_drawing(np.array(self.ground), self.base or 0.0, layers, zones)

    @property
    def held(self) -> list[str]:
        """Those of the `supports` that exist. A dam on its base has no sides."""
        return [name for name in dict.fromkeys(self.supports) if self.drawing.lines[name].any()]
