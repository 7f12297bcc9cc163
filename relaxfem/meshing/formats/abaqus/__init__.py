"""Abaqus input decks, as CAE and gmsh write them: their parts, placed and joined into one mesh.

meshio is not used here. It has no parts, lacks most plane-strain and axisymmetric elements, and
passes over what it does not know.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Indices
from relaxfem.errors import InputError, located
from relaxfem.meshing.formats import refusing_damage
from relaxfem.meshing.formats.abaqus import cards as deck
from relaxfem.meshing.formats.abaqus import part
from relaxfem.meshing.formats.abaqus.cards import Card, words
from relaxfem.meshing.formats.abaqus.sets import Scope, Sets
from relaxfem.meshing.raw import Label, NodeSet, RawBlock, RawMesh, positions


class _Instance(NamedTuple):
    name: str | None
    cards: list[Card]
    frame: part.CoordinateSystem


def _instances(cards: list[Card]) -> list[_Instance]:
    """Each instance with its part's cards and its own, and last the cards outside all of them."""
    parts: dict[str, tuple[str, list[Card]]] = {}
    placed = list[_Instance]()
    outside = list[Card]()
    unclosed = list[str]()
    current = outside
    for card in cards:
        with located(f"*{card.title}"):
            if card.keyword == "PART":
                current = []
                parts[card.need("NAME").casefold()] = card.options["NAME"], current
            elif card.keyword == "INSTANCE":
                card.require_known_options()
                if card.need("PART").casefold() not in parts:
                    raise InputError(f"the part {card.options['PART']!r} is not defined.")
                current = list(parts[card.options["PART"].casefold()][1])
                with card.named():
                    placed.append(_Instance(card.need("NAME"), current, part.instance(card)))
            elif card.keyword in deck.ENDS:
                current = outside
                unclosed = unclosed[:-1]
            else:
                current.append(card)
        if f"END{card.keyword}" in deck.ENDS:
            unclosed.append(card.title)
    if unclosed:
        raise InputError(f"*{unclosed[-1]} has no *End. Is the deck cut off?")
    if not placed:
        filled = [p for p in parts.values() if any(card.keyword == "ELEMENT" for card in p[1])]
        if len(filled) > 1:
            raise InputError(
                "it has several parts and no *Instance to place them. Add an assembly."
            )
        placed = [
            _Instance(name, part_cards, part.CoordinateSystem()) for name, part_cards in filled
        ]
    if len({str(instance.name).casefold() for instance in placed}) < len(placed):
        raise InputError("two instances have the same name. Rename one.")
    return [*placed, _Instance(None, outside, part.CoordinateSystem())]


def _nodes_of(blocks: list[RawBlock]) -> Indices:
    return np.concatenate([np.empty(0, np.int64), *(block.nodes.ravel() for block in blocks)])


class _Assembly:
    """The whole deck. Each keyword that could change the mesh is applied, or refused by name."""

    def __init__(self, cards: list[Card]) -> None:
        self.instances = _instances(cards)
        self.cards = [card for instance in self.instances for card in instance.cards]
        for card in self.cards:
            if card.keyword in deck.CHANGE_THE_MESH:
                raise InputError(
                    f"*{card.title} is not supported, and it changes the mesh or joins its nodes. "
                    "Export the deck with every node and element written out, and without it."
                )
        self.raw = RawMesh(np.empty((0, 3)), [])
        self.kinds = list[str]()
        self.sets = Sets({}, self.raw.blocks)

    def _add(self, instance: _Instance) -> None:
        """Place an instance's nodes and elements, and then read its names, in the deck's order."""
        raw = self.raw
        defined = part.Part()
        made = {}
        for k, card in enumerate(instance.cards):
            if card.keyword in part.KEYWORDS:
                with card.named():
                    made[k] = defined.read(card)
        order = np.argsort(defined.numbers)
        numbers = {
            "NSET": defined.numbers[order],
            "ELSET": np.concatenate([defined.numbers[:0], *(e.numbers for e in defined.elements)]),
        }
        first = {"NSET": len(raw.points), "ELSET": sum(len(block.nodes) for block in raw.blocks)}
        scope = Scope(instance.name, numbers, first)
        self.sets.scopes[instance.name and instance.name.casefold()] = scope
        raw.points = np.vstack([raw.points, instance.frame.place(defined.points[order])])
        positions(numbers["ELSET"], defined.numbers[:0], "element")
        for kind, _, block in defined.elements:
            with located(f"*Element, type={kind}"):
                raw.blocks.append(RawBlock(block.shape, scope.rows("NSET", block.nodes)))
            self.kinds.append(kind)
        for k, card in enumerate(instance.cards):
            kind = "ELSET" if card.keyword.startswith("EL") else "NSET"
            if k in made and card.options.get(kind):
                scope.add(kind, card.options[kind], [scope.rows(kind, made[k])])
            elif card.keyword in ("NSET", "ELSET", "SURFACE"):
                read = self.sets.read_surface if card.keyword == "SURFACE" else self.sets.read_set
                with card.named():
                    read(scope, card)
        for card in (card for card in instance.cards if card.keyword == "TIE"):
            with card.named():
                for pair in map(words, card.lines):
                    one, other = (self.sets.find(scope, "SURFACE", word) for word in pair)
                    name = card.options.get("NAME", "")
                    raw.ties.append((name, _nodes_of(one), _nodes_of(other)))

    def _groups(self, scope: Scope) -> None:
        raw = self.raw
        for name, parts in scope.named["ELSET"].values():
            # CAE makes a set such as _Surf-1_S2 for each side of a surface.
            if not (name.startswith("_") and name.casefold() in self.sets.in_surfaces):
                chosen = self.sets.select(np.concatenate([_nodes_of([]), *parts]))
                raw.labels.append(Label(None, name, chosen, scope.name))
        for name, blocks in scope.named["SURFACE"].values():
            if blocks and all(block.dim == 0 for block in blocks):
                raw.node_sets.append(NodeSet(name, _nodes_of(blocks), scope.name))
            else:
                raw.labels.append(Label(None, name, blocks, scope.name))
        for name, parts in scope.named["NSET"].values():
            raw.node_sets.append(NodeSet(name, np.concatenate([_nodes_of([]), *parts]), scope.name))

    def _kinds(self, cells: bool) -> list[str]:
        dim = self.raw.dim
        pairs = zip(self.kinds, self.raw.blocks, strict=True)
        return list(dict.fromkeys(k for k, b in pairs if len(b.nodes) and (b.dim == dim) == cells))

    def _titles(self, wanted: tuple[str, ...]) -> str:
        titles = {c.keyword: f"*{c.title}" for c in self.cards if c.keyword in wanted}
        return ", ".join(titles.values())

    def _warnings(self) -> Iterator[str]:
        # gmsh marks boundaries with trusses and plane cells, and gives no element a section.
        modelled = any(card.keyword.endswith("SECTION") for card in self.cards)
        lower = self._kinds(cells=False)
        if others := [k for k in lower if modelled or not re.match(r"T\dD|CPS|M3D", k)]:
            yield (
                f"The deck's {', '.join(others)} elements add no stiffness or mass: they only mark "
                "groups. Model a wall or a lining with cells."
            )
        if modelled and (thin := [k for k in self._kinds(cells=True) if re.match(r"CPS|M3D|S", k)]):
            yield f"The deck's {', '.join(thin)} cells are in plane stress, but are solved in plane strain."
        if titles := self._titles(deck.RESTRAIN):
            yield f"The deck's {titles} does not act. Only the case file holds and loads the body."

    def mesh(self) -> RawMesh:
        """The mesh, with a note on all that the deck says besides."""
        for instance in self.instances:
            self._add(instance)
        for scope in self.sets.scopes.values():
            self._groups(scope)
        raw = self.raw
        kinds = self._kinds(cells=True)
        rings = [kind for kind in kinds if "CAX" in kind]
        if rings and len(rings) < len(kinds):
            raise InputError(
                f"it mixes axisymmetric and plane cells: {', '.join(kinds)}. Use one kind."
            )
        raw.axisymmetric = bool(rings)
        raw.warnings += self._warnings()
        if titles := self._titles(deck.LOAD):
            raw.notes.append(
                f"Materials, supports and loads come from the case file, not from {titles}."
            )
        return raw


def read(path: Path) -> RawMesh:
    """Read the geometry, the sets and the surfaces of a deck."""
    notes = list[str]()
    with refusing_damage():
        raw = _Assembly(deck.read_cards(path, notes)).mesh()
    raw.notes += dict.fromkeys(notes)
    return raw
