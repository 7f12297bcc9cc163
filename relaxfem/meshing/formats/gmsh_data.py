"""gmsh's elements and physical groups, as a `RawMesh`."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from dolfinx.io.utils import cell_perm_gmsh
from dolfinx.mesh import CellType

from relaxfem.arrays import Indices
from relaxfem.meshing import reference
from relaxfem.meshing.raw import SHAPES, Label, RawBlock, RawMesh, unsupported

_NUMBERS = {
    "vertex": (15,),
    "line": (1, 8),
    "triangle": (2, 9),
    "quadrilateral": (3, 16, 10),
    "tetrahedron": (4, 11),
    "pyramid": (7, 19, 14),
    "prism": (6, 18, 13),
    "hexahedron": (5, 17, 12),
}
_TYPES = {
    number: (shape, count)
    for shape, numbers in _NUMBERS.items()
    for number, count in zip(numbers, SHAPES[shape][1], strict=True)
}


def element(number: int) -> tuple[str, int]:
    """The shape and the node count of one of gmsh's element types."""
    if number not in _TYPES:
        raise unsupported(f"{number} in gmsh's list")
    return _TYPES[number]


@cache
def _vtk_order(shape: str, count: int) -> Indices:
    """Both orders end with the nodes that a linear or serendipity cell lacks."""
    if SHAPES[shape][0] < 2:
        return np.arange(count)
    for_basix = np.array(cell_perm_gmsh(CellType[shape], SHAPES[shape][1][-1]))
    return for_basix[reference.vtk_nodes(shape, 2)][:count]


def block(number: int, nodes: Indices) -> RawBlock:
    """Elements of one of gmsh's types, from their nodes in gmsh's order."""
    shape, count = element(number)
    return RawBlock(shape, nodes.reshape(-1, count)[:, _vtk_order(shape, count)])


def convert(content: dict[str, Any], names: Mapping[tuple[int, int], str] | None = None) -> RawMesh:
    """Turn what `gmsh_tasks` gives into a mesh. `names` take the place of its own."""
    blocks = {key: [block(*part) for part in parts] for key, parts in content["elements"].items()}
    labels = [
        Label(
            number,
            (name if names is None else names.get((dim, number))) or None,
            [part for tag in tags for part in blocks.get((dim, tag), [])],
        )
        for dim, number, name, tags in content["groups"]
    ]
    return RawMesh(content["points"], [part for parts in blocks.values() for part in parts], labels)
