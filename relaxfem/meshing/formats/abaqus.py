"""Abaqus input decks: nodes, continuum elements, element sets, node sets and surfaces.

meshio is not used here. Its reader lacks most plane-strain and axisymmetric elements, and gives a
set from an *ELEMENT line to the wrong cells when an earlier block has none.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from relaxfem import limits, text
from relaxfem.arrays import Indices
from relaxfem.errors import InputError, located
from relaxfem.meshing.cleaning import Block, Label, RawMesh, unsupported

_PLANE = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
_SOLID = {4: "tetrahedron", 10: "tetrahedron", 8: "hexahedron", 20: "hexahedron"}
_FACES = {  # the corners of faces S1, S2, ...
    "triangle": ("line", [[0, 1], [1, 2], [2, 0]]),
    "quadrilateral": ("line", [[0, 1], [1, 2], [2, 3], [3, 0]]),
    "tetrahedron": ("triangle", [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]),
    "hexahedron": (
        "quadrilateral",
        [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
    ),
}


def _sections(path: Path, notes: list[str], depth: int = 0) -> Iterator[tuple[str, dict, str]]:
    """Each keyword with its options and data lines, through *INCLUDE."""
    deck = re.sub(r"(?m)^\*\*.*\n?", "", text.read_text(path, notes, limits.MESH_BYTES))
    for section in re.split(r"(?m)^\*", deck)[1:]:
        head, _, body = section.partition("\n")
        word, *pairs = (part.partition("=") for part in head.split(","))
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        if "INPUT" not in options:
            yield word[0].strip().upper(), options, body
        elif word[0].strip().upper() == "INCLUDE" and depth < 5:
            with located(options["INPUT"]):
                yield from _sections(path.parent / options["INPUT"], notes, depth + 1)
        else:
            raise InputError(f"*{head.strip()} is not supported. Put that data in the file itself.")


def _element(name: str) -> tuple[str, int]:
    """An element type's shape and node count."""
    families = (("C3D", _SOLID), ("CPE|CPS|CAX|M3D|S", _PLANE), ("T[23]D", {2: "line", 3: "line"}))
    for prefix, shapes in families:
        if (match := re.match(rf"(?:{prefix})(\d+)", name.upper())) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    raise unsupported(name)


def _words(body: str) -> list[str]:
    return [word for part in re.split(r"[,\n]", body) if (word := part.strip().strip('"'))]


class _Sets:
    """Named lists of numbers. A set can grow, and can list other sets."""

    def __init__(self) -> None:
        self.members: dict[str, list[int]] = defaultdict(list)

    def resolve(self, word: str) -> list[int]:
        if word.isdigit():
            return [int(word)]
        # An instance's name can stand in front of a set's.
        wanted = word.rpartition(".")[2].casefold()
        return next(ids for name, ids in self.members.items() if name.casefold() == wanted)

    def add(self, name: str, options: dict, body: str) -> None:
        if "GENERATE" not in options:
            self.members[name] += [k for word in _words(body) for k in self.resolve(word)]
            return
        for line in body.strip().splitlines():
            first, last, *step = map(int, _words(line))
            limits.require_cells((last - first) / 30)
            self.members[name] += range(first, last + 1, *step)


def _assemble(path: Path, notes: list[str]) -> RawMesh:
    rows: np.ndarray
    nodes, elements, faces = [], [], defaultdict(list)
    sets, parts = {"NSET": _Sets(), "ELSET": _Sets()}, list[str]()
    for word, options, body in _sections(path, notes):
        if word in ("NODE", "ELEMENT"):
            if word == "NODE":
                rows = np.loadtxt(
                    re.sub(r"(?m),\s*$", "", body).splitlines(), delimiter=",", ndmin=2
                )
                nodes.append(np.pad(rows[:, :4], ((0, 0), (0, max(4 - rows.shape[1], 0)))))
            else:
                shape, count = _element(options["TYPE"])
                rows = np.array(_words(body), np.int64).reshape(-1, count + 1)
                elements.append((shape, rows))
            if name := options.get(kind := "NSET" if word == "NODE" else "ELSET"):
                sets[kind].members[name] += rows[:, 0].astype(int).tolist()
        elif word in sets:
            sets[word].add(options[word], options, body)
        elif word == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            for owner, *side in map(_words, body.strip().splitlines()):
                if side and side[0][1:].isdigit():
                    faces[options["NAME"]].append(
                        (sets["ELSET"].resolve(owner), int(side[0][1:]) - 1)
                    )
        elif word in ("PART", "INSTANCE"):
            parts.append(word)
            if parts.count(word) > 1 or (word == "INSTANCE" and body.strip()):
                raise InputError(
                    "it has several parts, or a moved instance. Export it without parts and "
                    "assemblies."
                )

    table = np.vstack(nodes)
    table = table[np.argsort(table[:, 0])]

    def index(ids: Indices) -> Indices:
        at = np.searchsorted(table[:, 0], ids)
        if (table[at, 0] != ids).any() or (np.diff(table[:, 0]) == 0).any():
            raise ValueError("node numbers are missing or repeated")
        return at

    blocks = [(rows[:, 0], Block(shape, index(rows[:, 1:]))) for shape, rows in elements]

    def select(ids: list[int]) -> list[Block]:
        if not np.isin(ids, np.concatenate([numbers for numbers, _ in blocks])).any():
            raise ValueError("a set lists elements that are missing")
        chosen = [Block(b.shape, b.nodes[np.isin(numbers, ids)]) for numbers, b in blocks]
        return [block for block in chosen if len(block.nodes)]

    named = {name: ids for name, ids in sets["ELSET"].members.items() if ids and name[0] != "_"}
    labels = [Label(None, name, select(ids)) for name, ids in named.items()]
    for name, sides in faces.items():
        on = [(block, side) for ids, side in sides for block in select(ids)]
        found = [Block(_FACES[b.shape][0], b.nodes[:, _FACES[b.shape][1][side]]) for b, side in on]
        labels.append(Label(None, name, found))
    node_sets = {name: index(np.array(ids)) for name, ids in sets["NSET"].members.items()}
    return RawMesh(table[:, 1:], [block for _, block in blocks], labels, node_sets, notes)


def read(path: Path) -> RawMesh:
    """Read a deck with one part."""
    try:
        return _assemble(path, [])
    except InputError:
        raise
    except (ValueError, LookupError, StopIteration, TypeError, OverflowError) as error:
        raise InputError(f"the deck is damaged or cut off ({error}). Export it again.") from None
