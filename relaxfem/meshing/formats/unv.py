"""I-DEAS universal files, as Salome writes them.

gmsh's reader is not used: it passes over groups of nodes, and crashes on some that it wrote itself.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from relaxfem import limits, text
from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError
from relaxfem.meshing.formats import refusing_damage
from relaxfem.meshing.raw import Label, NodeSet, RawBlock, RawMesh, positions, unsupported

_NODES = "2411"
_ELEMENTS = "2412"
_SYSTEMS = "2420"
_GROUPS = ("2435", "2452", "2467", "2477")
_UNITS = "164"
_OLDER = ("15", "71", "780", "781", "752", "2417", "2429", "2430", "2432")
_OF_NODES = 7
_OF_ELEMENTS = 8
_AXISYMMETRIC = (81, 82, 84, 85)
_SHAPES = {
    "vertex": (161,),
    "line": (11, 21, 22, 23, 24),
    "triangle": (41, 42, 51, 52, 61, 62, 72, 74, 81, 82, 91, 92),
    "quadrilateral": (44, 45, 54, 55, 64, 65, 71, 75, 84, 85, 94, 95),
    "tetrahedron": (111, 118),
    "prism": (112, 113),
    "hexahedron": (115, 116),
}
# The file goes round each face, with corner and middle nodes in turn.
_VTK_ORDER = {
    ("line", 3): [0, 2, 1],
    ("triangle", 6): [0, 2, 4, 1, 3, 5],
    ("quadrilateral", 8): [0, 2, 4, 6, 1, 3, 5, 7],
    ("tetrahedron", 10): [0, 2, 4, 9, 1, 3, 5, 6, 7, 8],
    ("prism", 15): [0, 2, 4, 9, 11, 13, 1, 3, 5, 10, 12, 14, 6, 7, 8],
    ("hexahedron", 20): [0, 2, 4, 6, 12, 14, 16, 18, 1, 3, 5, 7, 13, 15, 17, 19, 8, 9, 10, 11],
}
_CORNERS = dict(zip(_SHAPES, (1, 2, 3, 4, 4, 6, 8), strict=True))


def _datasets(content: str) -> dict[str, list[str]]:
    """The bodies of each kind of dataset. Each stands between two lines of −1."""
    parts = re.split(r"(?m)^ {0,4}-1 *$", content)
    if len(parts) % 2 == 0 or len(parts) < 3 or "".join(parts[::2]).strip():
        raise ValueError("a dataset does not stand between two lines of -1")
    bodies = defaultdict(list)
    for part in parts[1::2]:
        number, _, body = part.lstrip().partition("\n")
        bodies[number.strip()].append(body)
    for number in set(bodies) & set(_OLDER):
        raise InputError(f"its dataset {number} is of an older kind. Export it with 2411 and 2412.")
    return bodies


def _floats(body: str) -> Floats:
    return np.array(body.upper().replace("D", "E").split(), float)


def _require_global_axes(body: str) -> None:
    """After the part's number and name, each system has two lines and a 4×3 matrix."""
    lines = body.splitlines()[2:]
    for start in range(0, len(lines) - 5, 6):
        matrix = _floats(" ".join(lines[start + 2 : start + 6])).reshape(4, 3)
        if int(lines[start].split()[1]) or not np.allclose(matrix, np.eye(4, 3)):
            raise InputError(
                f"its coordinate system {lines[start + 1].strip()!r} (dataset 2420) is not the global "
                "one, which is not supported. Export the mesh in global coordinates."
            )


def _unit_warning(body: str) -> str | None:
    """The coordinates are in the file's own unit. Its first factor is that unit's count in a metre.

    gmsh passes over the factor, and Salome multiplies by it where the format says to divide.
    """
    factor = _floats(body.splitlines()[1])[0]
    if factor == 1:
        return None
    return (
        f"The file's unit of length is not the metre: it gives {factor:g} of them to a metre. "
        "The coordinates are used as written, so give the case in the file's unit."
    )


def _elements(body: str) -> dict[tuple[int, int], Indices]:
    """By type and node count, a row for each element: its number, then its nodes."""
    numbers = list(map(int, body.split()))
    at = 0
    by_kind = defaultdict(list)
    while at < len(numbers):
        number, kind, _, _, _, count = numbers[at : at + 6]
        at += 9 if kind in _SHAPES["line"] else 6  # A beam has a line for its cross-section.
        by_kind[kind, count].append([number, *numbers[at : at + count]])
        at += max(count, 0)
    return {key: np.array(rows).reshape(len(rows), key[1] + 1) for key, rows in by_kind.items()}


def _block(kind: int, nodes: Indices) -> RawBlock:
    shape = next((s for s, kinds in _SHAPES.items() if kind in kinds), "")
    count = nodes.shape[1]
    if count != _CORNERS.get(shape) and (shape, count) not in _VTK_ORDER:
        raise unsupported(f"{kind} in the universal file's list, with {count} nodes,")
    return RawBlock(shape, nodes[:, _VTK_ORDER.get((shape, count), list(range(count)))])


def _groups(body: str) -> list[tuple[int, str, Indices]]:
    """Each group's number, name, and rows of (kind, number)."""
    lines = body.splitlines()
    at = 0
    groups = list[tuple[int, str, Indices]]()
    while "".join(lines[at : at + 2]).strip():
        number, *_, count = map(int, lines[at].split())
        end = at + 2 + (max(count, 0) + 1) // 2
        rows = np.array(" ".join(lines[at + 2 : end]).split(), np.int64).reshape(count, 4)
        groups.append((number, lines[at + 1].strip(), rows[:, :2]))
        at = end
    return groups


def _assemble(datasets: dict[str, list[str]], notes: list[str]) -> RawMesh:
    for body in datasets[_SYSTEMS]:
        _require_global_axes(body)
    nodes = _floats("".join(datasets[_NODES])).reshape(-1, 7)
    numbers = nodes[:, 0].astype(np.int64)
    elements = _elements("".join(datasets[_ELEMENTS]))
    blocks = [
        _block(k, positions(numbers, rows[:, 1:], "node")) for (k, _), rows in elements.items()
    ]
    raw = RawMesh(nodes[:, 4:], blocks, notes=notes)
    raw.warnings += filter(None, map(_unit_warning, datasets[_UNITS]))
    raw.axisymmetric = any(kind in _AXISYMMETRIC for kind, _ in elements)
    known = np.concatenate([np.empty(0, np.int64), *(rows[:, 0] for rows in elements.values())])
    groups = (group for kind in _GROUPS for body in datasets[kind] for group in _groups(body))
    for number, name, rows in groups:
        group_nodes, listed = (rows[rows[:, 0] == kind, 1] for kind in (_OF_NODES, _OF_ELEMENTS))
        if len(group_nodes):
            raw.node_sets.append(NodeSet(name, positions(numbers, group_nodes, "node")))
        # gmsh lists the element of a physical point, and does not write it.
        if np.isin(listed, known).any():
            positions(known, listed, "element")
            pairs = zip(blocks, elements.values(), strict=True)
            chosen = [block.select(np.isin(part[:, 0], listed)) for block, part in pairs]
            raw.labels.append(Label(number, name or None, chosen))
    return raw


def read(path: Path) -> RawMesh:
    """Read the nodes, the elements, and the groups of either."""
    notes = list[str]()
    content = text.read_text(path, notes, limits.MESH_BYTES)
    with refusing_damage():
        return _assemble(_datasets(content), notes)
