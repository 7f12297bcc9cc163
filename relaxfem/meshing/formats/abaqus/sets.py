"""The node sets, element sets and surfaces of an instance or of the assembly."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from relaxfem import limits
from relaxfem.arrays import Indices
from relaxfem.errors import InputError
from relaxfem.meshing import topology
from relaxfem.meshing.formats.abaqus import part
from relaxfem.meshing.formats.abaqus.cards import Card, words
from relaxfem.meshing.raw import RawBlock, positions

_NONE = np.empty(0, np.int64)
_RIGID = ("SEGMENTS", "CYLINDER", "REVOLUTION")


@dataclass
class Scope:
    """Names free of case, each with its first spelling and its parts.

    A set's parts are rows among all the deck's nodes or elements. `numbers` are the deck's own for
    this scope's, which start at row `first`.
    """

    name: str | None
    numbers: dict[str, Indices]
    first: dict[str, int]
    named: dict[str, dict[str, tuple[str, list]]] = field(
        default_factory=lambda: {"NSET": {}, "ELSET": {}, "SURFACE": {}}
    )

    def add(self, kind: str, name: str, parts: Iterable) -> None:
        """A second card of the same name adds to the first."""
        self.named[kind].setdefault(name.casefold(), (name, []))[1].extend(parts)

    def rows(self, kind: str, numbers: Indices, generated: bool = False) -> Indices:
        """Where some of its numbers stand. A generated range may have gaps."""
        if generated and np.isin(numbers, self.numbers[kind]).any():
            numbers = numbers[np.isin(numbers, self.numbers[kind])]
        what = "node" if kind == "NSET" else "element"
        return self.first[kind] + positions(self.numbers[kind], numbers, what)


class Sets:
    """Reads the cards that name things. `blocks` hold all elements, with rows for their nodes."""

    def __init__(self, scopes: dict[str | None, Scope], blocks: list[RawBlock]) -> None:
        self.scopes = scopes
        self.blocks = blocks
        self.in_surfaces: set[str] = set()

    def select(self, rows: Indices) -> list[RawBlock]:
        """The elements at some rows."""
        chosen = np.zeros(sum(len(block.nodes) for block in self.blocks), bool)
        chosen[rows] = True
        marks = np.split(chosen, np.cumsum([len(block.nodes) for block in self.blocks]))
        pairs = zip(self.blocks, marks, strict=False)
        return [block.select(marked) for block, marked in pairs if marked.any()]

    def _instance(self, name: str) -> Scope:
        if name.casefold() not in self.scopes:
            raise InputError(f"the instance {name!r} is not defined.")
        return self.scopes[name.casefold()]

    def find(self, scope: Scope, kind: str, word: str) -> list:
        """The parts of a name or a number, which may have an instance's name in front."""
        if word.casefold() in scope.named[kind]:
            return list(scope.named[kind][word.casefold()][1])
        if word.isdecimal() and kind != "SURFACE":
            return [scope.rows(kind, np.array([int(word)]))]
        for dot in re.finditer(r"\.", word):
            if (prefix := word[: dot.start()].casefold()) in self.scopes:
                return self.find(self.scopes[prefix], kind, word[dot.end() :])
        if word.casefold().startswith("assembly."):
            return self.find(scope, kind, word.partition(".")[2])
        raise InputError(
            f"the {'surface' if kind == 'SURFACE' else 'set'} {word!r} is not defined."
        )

    def _rows(self, scope: Scope, kind: str, word: str) -> Indices:
        return np.concatenate([_NONE, *self.find(scope, kind, word)])

    def read_set(self, scope: Scope, card: Card) -> None:
        """*Nset or *Elset."""
        kind = card.keyword
        card.require_known_options()
        source = self._instance(card.options["INSTANCE"]) if "INSTANCE" in card.options else scope
        parts = []
        if kind == "NSET" and "ELSET" in card.options:
            chosen = self.select(self._rows(source, "ELSET", card.options["ELSET"]))
            parts += [block.nodes.ravel() for block in chosen]
        if "GENERATE" in card.options:
            for first, last, step in card.table(3).astype(np.int64).tolist():
                limits.require_cells((last - first) / (step or 1) / 30)
                numbers = np.arange(first, last + 1, step or 1)
                parts.append(source.rows(kind, numbers, generated=True))
        else:
            listed = words(card.body)
            numbers = np.array([word for word in listed if word.isdecimal()], np.int64)
            parts.append(source.rows(kind, numbers))
            parts += [self._rows(source, kind, word) for word in listed if not word.isdecimal()]
        scope.add(kind, card.need(kind), parts)

    def _free_faces(self, chosen: list[RawBlock]) -> list[RawBlock]:
        """The faces of some elements that no other element has."""
        top = max(block.dim for block in self.blocks if len(block.nodes))
        every = [face for b in self.blocks if b.dim == top for face in part.faces(b)]
        free = [block for block in chosen if block.dim < top]
        for face in (face for b in chosen if b.dim == top for face in part.faces(b)):
            alike = np.vstack([other.vertices for other in every if other.shape == face.shape])
            labels = topology.label_sets(alike)[0]
            uses = np.bincount(labels)[labels[topology.match_sets(alike, face.vertices)]]
            free.append(face.select(uses == 1))
        return free

    def _faces(self, chosen: list[RawBlock], side: str) -> list[RawBlock]:
        if not side:
            return self._free_faces(chosen)
        if side in ("SPOS", "SNEG"):
            return chosen
        if not re.fullmatch(r"[SE][1-6]", side) or any(block.dim < 2 for block in chosen):
            raise InputError(f"the face {side} is not supported. Name faces S1, S2, ... of cells.")
        return [part.faces(block)[int(side[1]) - 1] for block in chosen]

    def read_surface(self, scope: Scope, card: Card) -> None:
        """*Surface, of element faces or of nodes. A rigid one is no part of the mesh."""
        name = card.need("NAME")
        kind = card.choice("TYPE", "ELEMENT", "NODE", *_RIGID)
        if kind in _RIGID:
            return
        card.require_known_options()
        if kind not in ("ELEMENT", "NODE") or card.choice("COMBINE", "UNION") != "UNION":
            raise InputError(f"{name!r} is of a kind that is not supported. List its faces.")
        if "COMBINE" in card.options:
            surfaces = [self.find(scope, "SURFACE", word) for word in words(card.body)]
            scope.add("SURFACE", name, (part for parts in surfaces for part in parts))
            return
        by_side: dict[str, list[Indices]] = {}
        for owner, *side in map(words, card.lines):
            self.in_surfaces.add(owner.casefold())
            rows = self._rows(scope, "NSET" if kind == "NODE" else "ELSET", owner)
            by_side.setdefault("".join(side[:1]).upper(), []).append(rows)
        for label, listed in by_side.items():
            rows = np.concatenate(listed)
            if kind == "NODE":
                scope.add("SURFACE", name, [RawBlock("vertex", rows[:, None])])
            else:
                scope.add("SURFACE", name, self._faces(self.select(rows), label))
