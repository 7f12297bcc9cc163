"""The nodes and elements that a part, or a deck without parts, defines."""

import re
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from relaxfem import limits
from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError
from relaxfem.meshing import reference
from relaxfem.meshing.formats.abaqus.cards import Card, words
from relaxfem.meshing.raw import SHAPES, RawBlock, positions, unsupported

_PLANE, _SOLID = (
    {count: shape for shape, (size, counts) in SHAPES.items() if size == dim for count in counts}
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
    blocks = []
    for face in ([int(k) for k in digits] for digits in _FACES[block.shape]):
        around = corners[face].tolist()
        edges = [frozenset(pair) for pair in zip(around, around[1:] + around[:1], strict=True)]
        further = [given[on] for on in dict.fromkeys([*edges, frozenset(around)]) if on in given]
        shape = "line" if len(face) == 2 else _PLANE[len(face)]
        blocks.append(RawBlock(shape, block.nodes[:, face + further]))
    return blocks


class CoordinateSystem(NamedTuple):
    """An origin, and the rows of three axes."""

    origin: Floats = np.zeros(3)
    axes: Floats = np.eye(3)

    def place(self, local: Floats) -> Floats:
        """The global position of local coordinates."""
        return self.origin + local @ self.axes


def _unit(vector: Floats) -> Floats:
    if not (length := np.linalg.norm(vector)) > 0:
        raise InputError("its points give no direction. Move them apart.")
    return vector / length


def system(card: Card) -> CoordinateSystem:
    """*System: an origin, a point on the first axis, and a point in the plane of the first two."""
    card.require_known_options()
    rows = card.table(6)
    if not len(rows):
        return CoordinateSystem()
    origin = rows[0, :3]
    first = rows[0, 3:] - rows[0, :3]
    if len(rows) == 1 and not rows[0, 3:].any() and len(card.lines[0].rstrip(" ,").split(",")) <= 3:
        return CoordinateSystem(origin)
    if len(rows) == 1:
        first = _unit(first * [1, 1, 0])
        third = np.array([0.0, 0.0, 1.0])
    else:
        third = _unit(np.cross(first, rows[1, :3] - origin))
        first = _unit(first)
    return CoordinateSystem(origin, np.array([first, np.cross(third, first), third]))


def instance(card: Card) -> CoordinateSystem:
    """*Instance: a shift, and then a turn in degrees about the line through two points."""
    lines = card.lines
    rows = card.table(7)
    if len(lines) == 1 and len(lines[0].rstrip(" ,").split(",")) == 7:
        rows = np.vstack([np.zeros(7), rows])
    if len(rows) > 2:
        raise InputError("it has more lines than a shift and a turn. Remove them.")
    shift = rows[0, :3] if len(rows) else np.zeros(3)
    if len(rows) < 2 or not rows[1, 6]:
        return CoordinateSystem(shift)
    centre = rows[1, :3]
    angle = rows[1, 6]
    axes = Rotation.from_rotvec(angle * _unit(rows[1, 3:6] - centre), degrees=True).as_matrix().T
    # CAE writes a right angle as 89.9999990194245. So little would tilt a plane section.
    axes = np.round(axes) if np.abs(axes - np.round(axes)).max() < 1e-6 else axes
    return CoordinateSystem(centre + (shift - centre) @ axes, axes)


def rectangular(card: Card, coordinates: Floats) -> Floats:
    """The coordinates of a card whose SYSTEM is R, C (r, θ, z) or S (r, θ, φ), in degrees."""
    kind = card.options.get("SYSTEM", "R").upper()
    if kind not in ("R", "C", "S"):
        raise InputError(f"SYSTEM={kind} is not supported. Use R, C or S.")
    if kind == "R":
        return coordinates
    radius, around, height = coordinates.T
    around = np.radians(around)
    if kind == "S":
        elevation = np.radians(height)
        height = radius * np.sin(elevation)
        radius = radius * np.cos(elevation)
    return np.column_stack([radius * np.cos(around), radius * np.sin(around), height])


KEYWORDS = ("SYSTEM", "NODE", "NGEN", "ELEMENT", "ELGEN")


class Part:
    """Takes the cards of KEYWORDS. Nodes and elements go by the deck's own numbers."""

    def __init__(self) -> None:
        self.numbers: Indices = np.empty(0, np.int64)
        self.points: Floats = np.empty((0, 3))
        self.elements: list[Elements] = []
        self._frame = CoordinateSystem()

    def read(self, card: Card) -> Indices:
        """Apply a card. Return the numbers that go into its NSET or ELSET."""
        if card.keyword == "SYSTEM":
            self._frame = system(card)
            return self.numbers[:0]
        if card.keyword == "ELEMENT":
            self.elements.append(read(card))
            return self.elements[-1].numbers
        if card.keyword == "NODE":
            card.require_known_options()
            rows = card.table(4)
            if (rows[:, 0] % 1 != 0).any():
                raise InputError("a node's number is not whole. Is an entry missing?")
            local = rectangular(card, rows[:, 1:])
            self._add_nodes(rows[:, 0].astype(np.int64), self._frame.place(local))
            return rows[:, 0].astype(np.int64)
        generate = self._line_of_nodes if card.keyword == "NGEN" else self._rows_of_elements
        rows = card.table(10).astype(np.int64).tolist()
        return np.concatenate([self.numbers[:0], *(generate(card, row) for row in rows)])

    def _add_nodes(self, numbers: Indices, points: Floats) -> None:
        self.numbers = np.append(self.numbers, numbers)
        self.points = np.vstack([self.points, points])

    def _line_of_nodes(self, card: Card, row: list[int]) -> Indices:
        """*Ngen: evenly along the straight line between two nodes."""
        card.require_known_options()
        if card.options.get("LINE", "L").upper() != "L":
            raise InputError("only straight lines are supported. Write the nodes out.")
        first = row[0]
        last = row[1]
        step = row[2] or 1
        count, rest = divmod(last - first, step)
        if rest or count < 1:
            raise InputError(f"steps of {step} do not lead from node {first} to node {last}.")
        limits.require_cells(count)
        ends = self.points[positions(self.numbers, np.array([first, last]), "node")]
        numbers = first + step * np.arange(count + 1)
        self._add_nodes(numbers[1:-1], np.linspace(ends[0], ends[1], count + 1)[1:-1])
        return numbers

    def _rows_of_elements(self, card: Card, row: list[int]) -> Indices:
        """*Elgen: a master, then a count, a node step and an element step in each of three directions."""
        card.require_known_options()
        master = row[0]
        steps = np.reshape(row[1:], (3, 3))
        steps[:, 0] = np.maximum(steps[:, 0], 1)
        steps[0] = np.where(steps[0] == 0, 1, steps[0])
        limits.require_cells(np.prod(steps[:, 0].astype(float)))
        homes = [part for part in self.elements if master in part.numbers]
        if not homes:
            raise InputError(f"its master element {master} is not defined. Define it first.")
        kind, numbers, block = homes[0]
        offsets = np.indices(steps[::-1, 0].tolist()).reshape(3, -1).T @ steps[::-1, 1:]
        nodes = block.nodes[numbers == master][:1] + offsets[1:, :1]
        self.elements.append(Elements(kind, master + offsets[1:, 1], RawBlock(block.shape, nodes)))
        return master + offsets[:, 1]
