"""What a mesh file holds, before it is cleaned."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError

SHAPES = {
    "vertex": (0, (1,)),
    "line": (1, (2, 3)),
    "triangle": (2, (3, 6)),
    "quadrilateral": (2, (4, 8, 9)),
    "tetrahedron": (3, (4, 10)),
    "pyramid": (3, (5, 13, 14)),
    "prism": (3, (6, 15, 18)),
    "hexahedron": (3, (8, 20, 27)),
}
"""Each shape's dimension, and the numbers of nodes that it may have."""


class RawBlock(NamedTuple):
    """Elements of one shape, with their nodes in VTK's order."""

    shape: str
    nodes: Indices

    @property
    def dim(self) -> int:
        """The elements' own dimension."""
        return SHAPES[self.shape][0]

    @property
    def vertices(self) -> Indices:
        """The corner nodes."""
        return self.nodes[:, : SHAPES[self.shape][1][0]]

    def select(self, rows: np.ndarray) -> "RawBlock":
        """Some of the elements."""
        return RawBlock(self.shape, self.nodes[rows])


class Label(NamedTuple):
    """A group of elements as the file gives it."""

    number: int | None
    name: str | None
    blocks: list[RawBlock]
    scope: str | None = None


class NodeSet(NamedTuple):
    """A group of nodes as the file gives it."""

    name: str
    nodes: Indices
    scope: str | None = None


@dataclass
class RawMesh:
    """A file's content. `ties` are named pairs of surfaces, by their nodes, that it glues."""

    points: Floats
    blocks: list[RawBlock]
    labels: list[Label] = field(default_factory=list)
    node_sets: list[NodeSet] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    axisymmetric: bool = False
    ties: list[tuple[str, Indices, Indices]] = field(default_factory=list)

    @property
    def dim(self) -> int:
        """The highest dimension of any element."""
        return max((block.dim for block in self.blocks if len(block.nodes)), default=0)

    @property
    def cells(self) -> list[RawBlock]:
        """The elements of that dimension."""
        dim = self.dim
        return [block for block in self.blocks if block.dim == dim and len(block.nodes)]

    def require_nodes(self) -> None:
        """Refuse an element whose nodes are missing or nowhere."""
        labelled = [block for label in self.labels for block in label.blocks]
        for nodes in [b.nodes for b in self.cells + labelled] + [s.nodes for s in self.node_sets]:
            if nodes.size and (nodes.min() < 0 or nodes.max() >= len(self.points)):
                raise InputError("a cell refers to a node that the file lacks. Export it again.")
            if not (np.abs(self.points[nodes]) < 1e30).all():
                raise InputError("a node's coordinates are not finite numbers. Export it again.")

    def renumbered(self, numbers: Indices) -> Self:
        """The mesh with node `numbers[k]` wherever node k was."""

        def moved(blocks: list[RawBlock]) -> list[RawBlock]:
            return [RawBlock(block.shape, numbers[block.nodes]) for block in blocks]

        return replace(
            self,
            blocks=moved(self.blocks),
            labels=[label._replace(blocks=moved(label.blocks)) for label in self.labels],
            node_sets=[part._replace(nodes=numbers[part.nodes]) for part in self.node_sets],
            ties=[(name, numbers[first], numbers[second]) for name, first, second in self.ties],
        )


def unsupported(name: str) -> InputError:
    """The error for an element that cannot be used."""
    return InputError(
        f"cells of type {name} are not supported. Mesh with triangles, quadrilaterals, tetrahedra, "
        "pyramids, prisms or hexahedra, of first or second order."
    )


def positions(known: Indices, wanted: Indices, what: str) -> Indices:
    """Where a file's numbers `wanted` stand among the numbers `known` of its nodes or elements."""
    order = np.argsort(known, kind="stable")
    ordered = known[order]
    if len(twice := ordered[1:][ordered[1:] == ordered[:-1]]):
        raise InputError(f"{what} {twice[0]} is defined twice. Remove one.")
    if len(missing := wanted[~np.isin(wanted, ordered)]):
        raise InputError(f"{what} {missing[0]} is used but not defined. Is the file cut off?")
    return order[np.searchsorted(ordered, wanted)]


def tagged(blocks: list[RawBlock], tags: list[np.ndarray]) -> list[Label]:
    """A group for each value of an array of whole numbers or of names, and each dimension."""
    by_tag: dict[tuple[int, int | str], list[RawBlock]] = {}
    for block, values in zip(blocks, tags, strict=True):
        for tag in np.unique(values).tolist():
            key = tag if isinstance(tag, str) else int(tag)
            by_tag.setdefault((block.dim, key), []).append(block.select(values == tag))
    return [
        Label(None, tag, parts) if isinstance(tag, str) else Label(tag, None, parts)
        for (_, tag), parts in sorted(by_tag.items(), key=lambda entry: entry[0])
        if tag != ""
    ]


# The cell arrays that hold a grid's groups, the likeliest first.
_TAGS = ("gmsh:physical", "materialids", "material", "region", "cellentityids", "name_to_read")


def _could_be_tags(values: np.ndarray) -> bool:
    if values.size != len(values):
        return False
    return values.dtype.kind in "Uiu" or bool(
        (np.abs(values) < 1e15).all() and (values % 1 == 0).all()
    )


def add_groups(raw: RawMesh, arrays: Mapping[str, list[np.ndarray]]) -> None:
    """`arrays` have a part for each block. Whole numbers give numbered groups, and text named ones."""
    usable = {n.lower(): n for n, parts in arrays.items() if all(map(_could_be_tags, parts))}
    numeric = [name for name in usable.values() if all(p.dtype.kind != "U" for p in arrays[name])]
    texts = [name for name in usable.values() if name not in numeric]
    for kind in (numeric, texts):
        chosen = [usable[name] for name in _TAGS if usable.get(name) in kind][:1] or kind
        if len(chosen) > 1:
            raw.notes.append(
                f"No groups are read from {', '.join(chosen)}, because each of these cell arrays "
                "could hold them. Rename the right one to MaterialIDs or material."
            )
        elif chosen:
            labels = tagged(raw.blocks, [part.ravel() for part in arrays[chosen[0]]])
            # gmsh's 0 means no group.
            raw.labels += [g for g in labels if g.number != 0 or chosen[0] != "gmsh:physical"]
