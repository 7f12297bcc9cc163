"""The nodes and elements that a part, or a deck without parts, defines."""

import numpy as np

from relaxfem import limits
from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError
from relaxfem.meshing.formats.abaqus import elements, placement
from relaxfem.meshing.formats.abaqus.cards import Card
from relaxfem.meshing.raw import RawBlock, positions

KEYWORDS = ("SYSTEM", "NODE", "NGEN", "ELEMENT", "ELGEN")


class Part:
    """Takes the cards of KEYWORDS. Nodes and elements go by the deck's own numbers."""

    def __init__(self) -> None:
        self.numbers: Indices = np.empty(0, np.int64)
        self.points: Floats = np.empty((0, 3))
        self.elements: list[elements.Elements] = []
        self._frame = placement.CoordinateSystem()

    def read(self, card: Card) -> Indices:
        """Apply a card. Return the numbers that go into its NSET or ELSET."""
        if card.keyword == "SYSTEM":
            self._frame = placement.system(card)
            return self.numbers[:0]
        if card.keyword == "ELEMENT":
            self.elements.append(elements.read(card))
            return self.elements[-1].numbers
        if card.keyword == "NODE":
            card.require_known_options()
            rows = card.table(4)
            if (rows[:, 0] % 1 != 0).any():
                raise InputError("a node's number is not whole. Is an entry missing?")
            local = placement.rectangular(card, rows[:, 1:])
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
        self.elements.append(
            elements.Elements(kind, master + offsets[1:, 1], RawBlock(block.shape, nodes))
        )
        return master + offsets[:, 1]
