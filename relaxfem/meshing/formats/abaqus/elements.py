"""Abaqus's element types, their node order, and their faces."""

import re
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Indices
from relaxfem.errors import InputError
from relaxfem.meshing import reference
from relaxfem.meshing.formats.abaqus.cards import Card, words
from relaxfem.meshing.raw import SHAPES, RawBlock, unsupported

_PLANE, _SOLID = (
    {count: shape for shape, (own, counts) in SHAPES.items() if own == dim for count in counts}
    for dim in (2, 3)
)
_FAMILIES = {
    r"(?:C3D|DC3D)(\d+)": _SOLID,
    r"(?:CPE|CPS|CAX|DC2D|DCAX|M3D|SFM3D|R3D|STRI(?=3)|S)(\d+)": _PLANE,
    r"(?:T[23]D|R2D|RB[23]D|RAX)(\d)": {2: "line", 3: "line"},
}
_BY_ORDER = r"(?:B[23]|PIPE[23]|SAX|MAX|SFMAX|FRAME[23]D)([123]?)"  # The digit is the polynomial's.
_ONE_NODE = r"(SPRING|DASHPOT)1|MASS|ROTARYI|DCOUP[23]D"
_TWO_NODES = r"(SPRING|DASHPOT)[2A]|CONN[23]D2|JOINTC|GAP[A-Z]+"
_VTK_ORDER = {("line", 3): [0, 2, 1], ("hexahedron", 27): [*range(20), 26, 24, 23, 25, 21, 22, 20]}

# The corners of faces S1, S2, ...
_FACES = {
    "triangle": ["01", "12", "20"],
    "quadrilateral": ["01", "12", "23", "30"],
    "tetrahedron": ["012", "031", "132", "230"],
    "pyramid": ["0123", "041", "142", "243", "340"],
    "prism": ["012", "354", "0341", "1452", "2530"],
    "hexahedron": ["0123", "4765", "0451", "1562", "2673", "3740"],
}


class Elements(NamedTuple):
    """Elements of one type, with their numbers and those of their nodes."""

    kind: str
    numbers: Indices
    block: RawBlock


def _shape(kind: str) -> tuple[str, int]:
    for pattern, shapes in _FAMILIES.items():
        if (match := re.match(pattern, kind)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    if match := re.match(_BY_ORDER, kind):
        return "line", 3 if match[1] == "2" else 2
    if re.fullmatch(f"{_ONE_NODE}|{_TWO_NODES}", kind):
        return ("vertex", 1) if re.fullmatch(_ONE_NODE, kind) else ("line", 2)
    raise unsupported(kind)


def read(card: Card) -> Elements:
    """An *Element card."""
    card.require_known_options()
    kind = card.need("TYPE").upper()
    shape, count = _shape(kind)
    if SHAPES[shape][0] < 2:
        # A beam may add a node for its orientation, and a connector to the ground lacks one.
        rows = card.table(count + 1).astype(np.int64)
        given = rows[:, 1:]
        rows[:, 1:] = np.where(given == 0, given.max(axis=1, keepdims=True), given)
    else:
        entries = words(card.body) if "," in card.body else card.body.split()
        if len(entries) % (count + 1):
            raise InputError(
                f"each {kind} element needs a number and {count} nodes. Is it cut off?"
            )
        rows = np.array(entries, np.int64).reshape(-1, count + 1)
    nodes = rows[:, 1:][:, _VTK_ORDER.get((shape, count), slice(None))]
    return Elements(kind, rows[:, 0], RawBlock(shape, nodes))


def faces(block: RawBlock) -> list[RawBlock]:
    """The faces S1, S2, ... of some elements, each with all its nodes."""
    corners = reference.vtk_nodes(block.shape, 1)
    sites = [
        reference.node_entities(block.shape, 2)[k] for k in reference.vtk_nodes(block.shape, 2)
    ]
    given = {frozenset(site): k for k, site in enumerate(sites[: block.nodes.shape[1]])}
    found = []
    for face in ([int(k) for k in digits] for digits in _FACES[block.shape]):
        around = corners[face].tolist()
        edges = [frozenset(pair) for pair in zip(around, around[1:] + around[:1], strict=True)]
        further = [given[on] for on in dict.fromkeys([*edges, frozenset(around)]) if on in given]
        shape = "line" if len(face) == 2 else _PLANE[len(face)]
        found.append(RawBlock(shape, block.nodes[:, face + further]))
    return found
