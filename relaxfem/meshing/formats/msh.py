"""Files that gmsh reads for us: .msh, text and binary, and MED."""

import re
import shutil
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx.io.utils import cell_perm_gmsh
from dolfinx.mesh import CellType

from relaxfem import limits, text
from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError
from relaxfem.meshing import reference
from relaxfem.meshing.formats import isolated, refusing_damage
from relaxfem.meshing.raw import (
    SHAPES,
    Label,
    NodeSet,
    RawBlock,
    RawMesh,
    positions,
    tagged,
    unsupported,
)

Names = dict[tuple[int, int], str]
Run = tuple[int, Indices, Indices]  # an element type, its physical tags, and its nodes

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


def element_kind(number: int) -> tuple[str, int]:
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


def element_block(number: int, nodes: Indices) -> RawBlock:
    """Elements of one of gmsh's types, from their nodes in gmsh's order."""
    shape, count = element_kind(number)
    return RawBlock(shape, nodes.reshape(-1, count)[:, _vtk_order(shape, count)])


def raw_mesh(content: dict[str, Any], names: Names | None = None) -> RawMesh:
    """Turn what `gmsh_tasks` gives into a mesh. `names` take the place of its own."""
    blocks = {
        key: [element_block(*part) for part in parts] for key, parts in content["elements"].items()
    }
    labels = [
        Label(
            number,
            (name if names is None else names.get((dim, number))) or None,
            [part for tag in tags for part in blocks.get((dim, tag), [])],
        )
        for dim, number, name, tags in content["groups"]
    ]
    return RawMesh(content["points"], [part for parts in blocks.values() for part in parts], labels)


def _take_names(data: bytes, path: Path, notes: list[str]) -> tuple[bytes, Names]:
    """Cut out the group names, which gmsh can only read as UTF-8."""
    section = re.search(rb"\$PhysicalNames\s(.*?)\$EndPhysicalNames\s+", data, re.DOTALL)
    if section is None:
        return data, {}
    rows = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', text.decode(section[1], path.name, notes))
    names = {(int(dim), int(number)): name for dim, number, name in rows}
    return data[: section.start()] + data[section.end() :], names


def _require_plausible_counts(data: bytes, version: bytes) -> None:
    """A damaged count would make the reader allocate without bound."""
    skip = rb"" if version.startswith(b"2") else rb"\d+\s+"
    for section in (b"Nodes", b"Elements"):
        if count := re.search(rb"\$" + section + rb"\s+" + skip + rb"(\d{1,30})\s", data):
            if section == b"Elements":
                limits.require_cells(int(count[1]))
            if int(count[1]) > len(data):
                raise InputError("it announces more entries than it holds. Export it again.")


def _section(data: bytes, name: bytes) -> tuple[int, bytes]:
    """The count that opens a section of version 2, and what follows it."""
    heads = list(re.finditer(rb"\$" + name + rb"\s+(\d+)[ \t\r]*\n", data))
    if len(heads) != 1:
        raise ValueError(f"it has {len(heads)} sections ${name.decode()}, and needs one")
    return int(heads[0][1]), data[heads[0].end() : data.index(b"$End" + name, heads[0].end())]


def _nodes(data: bytes, byte_order: str | None) -> tuple[Indices, Floats]:
    count, body = _section(data, b"Nodes")
    if byte_order:
        layout = np.dtype([("tag", f"{byte_order}i4"), ("x", f"{byte_order}f8", 3)])
        records = np.frombuffer(body, layout, count)
        return records["tag"].astype(np.int64), records["x"].astype(float)
    rows = np.array(body.split(), float).reshape(count, 4)
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def _text_elements(count: int, body: bytes) -> list[Run]:
    """Each line has a number, a type, a count of tags, those tags, and the nodes."""
    lines: dict[tuple[int, int], list[list[bytes]]] = defaultdict(list)
    for words in filter(None, map(bytes.split, body.splitlines())):
        lines[int(words[1]), int(words[2])].append(words)
    if sum(map(len, lines.values())) != count:
        raise ValueError(f"it does not hold the {count} elements that it announces")
    runs: list[Run] = []
    for (kind, tags), alike in lines.items():
        rows = np.array(alike, np.int64).reshape(len(alike), 3 + tags + element_kind(kind)[1])
        runs.append((kind, rows[:, 3] * (tags > 0), rows[:, 3 + tags :]))
    return runs


def _binary_elements(count: int, body: bytes, byte_order: str) -> list[Run]:
    """Each run has a type, a length and a count of tags, and then a number, tags and nodes a row."""
    numbers = np.frombuffer(body, f"{byte_order}i4", len(body) // 4).astype(np.int64)
    alike: dict[tuple[int, int], list[Indices]] = defaultdict(list)
    at = 0
    while count > 0:
        kind, length, tags = numbers[at : at + 3].tolist()
        if length < 1 or tags < 0:
            raise ValueError("a run of elements has no length")
        end = at + 3 + length * (1 + tags + element_kind(kind)[1])
        alike[kind, tags].append(numbers[at + 3 : end].reshape(length, -1))
        at = end
        count -= length
    stacked = {key: np.vstack(parts) for key, parts in alike.items()}
    return [(kind, rows[:, 1] * (n > 0), rows[:, 1 + n :]) for (kind, n), rows in stacked.items()]


def _version_2(data: bytes, binary: bool, names: Names) -> RawMesh:
    """Here each element has its own group. gmsh's reader would spread it over the whole entity."""
    byte_order = None
    if binary:
        byte_order = ">" if b"\n\0\0\0\1" in data[:60] else "<"
    numbers, points = _nodes(data, byte_order)
    section = _section(data, b"Elements")
    runs = _binary_elements(*section, byte_order) if byte_order else _text_elements(*section)
    blocks = [element_block(kind, positions(numbers, nodes, "node")) for kind, _, nodes in runs]
    labels = [
        label._replace(name=names.get((label.blocks[0].dim, label.number)))
        for label in tagged(blocks, [tags for _, tags, _ in runs])
        if label.number  # gmsh's 0 means no group
    ]
    return RawMesh(points, blocks, labels)


def _version_4(data: bytes, names: Names) -> RawMesh:
    # The copy also keeps gmsh from running a NAME.msh.opt script that lies beside the original.
    with isolated.scratch_folder() as folder:
        copy = folder / "mesh.msh"
        copy.write_bytes(data)
        # A damaged count inside the file makes gmsh loop or allocate without bound.
        budget = isolated.Budget(10 + len(data) / 1e6, 1000 + len(data) // 10_000)
        return raw_mesh(isolated.call("gmsh", "read_msh", budget, path=str(copy)), names)


def read(path: Path) -> RawMesh:
    """Read a .msh file of version 2 or 4."""
    data = path.read_bytes()
    notes = list[str]()
    if data.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff")):
        data = text.decode(data, path.name, notes).encode()
    if b"$Comm" in data:
        data = re.sub(rb"(?ms)^\s*?\$(Comments?)\s.*?^\$End\1\s*", b"", data)
    # Other sections may come first. gmsh runs a file that opens with anything else as a script.
    leading = re.match(rb"(?s)\s*(\$(?!MeshFormat)(\w+)\s.*?\$End\2\s+)*+", data)
    if leading and leading[0]:
        data = data[leading.end() :] + (leading[0] if b"$PhysicalNames" in leading[0] else b"")
    header = re.match(rb"\$MeshFormat\s+([24]\S*)\s+([01])\s", data)
    if header is None:
        raise InputError("it is not a gmsh mesh of version 2 or 4. Export it as MSH 4.1.")
    last_line = data[-200:].rstrip().rpartition(b"\n")[2]
    if b"$EndElements" not in data or not last_line.startswith(b"$End"):
        raise InputError("the file is cut off before the end of its elements. Export it again.")
    data, names = _take_names(data, path, notes)
    binary = header[2] == b"1"
    data = data if binary else data.replace(b"\r\n", b"\n")
    _require_plausible_counts(data, header[1])
    with refusing_damage():
        raw = _version_2(data, binary, names) if header[1][:1] == b"2" else _version_4(data, names)
    raw.notes += notes
    return raw


def read_med(path: Path) -> RawMesh:
    """Read a MED file of Salome or Code_Aster. Its groups have names only: the numbers are gmsh's."""
    with refusing_damage(), isolated.scratch_folder() as folder:
        # The copy keeps gmsh from running a NAME.med.opt script that lies beside the original.
        copy = shutil.copy(path, folder / "mesh.med")
        raw = raw_mesh(isolated.call("gmsh", "read_med", path=str(copy)))
    groups = raw.labels
    raw.labels = []
    for number, name, blocks, _ in groups:
        name = (name or "").strip() or str(number)
        if blocks and blocks[0].dim == 0:
            raw.node_sets.append(NodeSet(name, np.concatenate([b.nodes[:, 0] for b in blocks])))
        else:
            raw.labels.append(Label(None, name, blocks))
    return raw
