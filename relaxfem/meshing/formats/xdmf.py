"""XDMF files: any number of grids, with their data in the file, in HDF5 or in binary files."""

import importlib
import os
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from relaxfem import limits
from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError, located
from relaxfem.meshing import clusters
from relaxfem.meshing.formats import refusing_damage
from relaxfem.meshing.raw import SHAPES, Label, RawBlock, RawMesh, add_groups, unsupported

_STEMS = {"polyv": "vertex", "polyl": "line", "edge": "line", "wedge": "prism"}
_STEMS |= {shape[:3]: shape for shape in SHAPES}
_MIXED = {4: "tri", 5: "qua", 6: "tet", 7: "pyramid", 8: "wedge", 9: "hex", 34: "edge_3"}
_MIXED |= {35: "qua_9", 36: "tri_6", 37: "qua_8", 38: "tet_10", 39: "pyramid_13", 40: "wedge_15"}
_MIXED |= {41: "wedge_18", 48: "hex_20", 50: "hex_27"}
_COUNTED = {1: "polyvertex", 2: "polyline", 3: "polygon"}  # These give their number of nodes.


def load_h5py() -> Any:
    """Import h5py so that it binds to its own HDF5. PETSc's wheel makes another one global."""
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)


def _element(name: str, count: int | None = None) -> tuple[str, int]:
    """The shape and the node count of a type such as Quadrilateral or Tri_6."""
    stem, digits = re.findall(r"([a-z]*)_?(\d*)", name.lower())[0]
    if stem == "polygon":
        stem = {3: "tri", 4: "qua"}.get(count or 0, "")
    shape = next((shape for start, shape in _STEMS.items() if stem.startswith(start)), None)
    count = int(digits or count or (SHAPES[shape][1][0] if shape else 0))
    if shape is None or count not in SHAPES[shape][1]:
        raise unsupported(name)
    return shape, count


def _slab(numbers: Any) -> tuple[slice, ...]:
    """The selection that rows of start, stride and count stand for."""
    return tuple(slice(a, a + step * n, step) for a, step, n in np.transpose(numbers).tolist())


def _mixed(numbers: Indices) -> tuple[list[RawBlock], list[Indices]]:
    """The blocks of a list in which each cell opens with its type, and each block's cells."""
    listed = numbers.tolist()
    at = 0
    starts: dict[tuple[int, int | None], list[tuple[int, int]]] = defaultdict(list)
    kinds = {}
    cell = 0
    while at < len(listed):
        key = listed[at], listed[at + 1] if listed[at] in _COUNTED else None
        if key not in kinds:
            kinds[key] = _element((_MIXED | _COUNTED).get(key[0], f"number {key[0]}"), key[1])
        at += 1 if key[1] is None else 2
        starts[key].append((cell, at))
        at += kinds[key][1]
        cell += 1
    rows = {kinds[key] + key: np.array(pairs) for key, pairs in starts.items()}
    blocks = [RawBlock(key[0], numbers[r[:, 1:] + np.arange(key[1])]) for key, r in rows.items()]
    return blocks, [r[:, 0] for r in rows.values()]


class _File:
    def __init__(self, path: Path) -> None:
        self.folder = path.parent
        self.root = ElementTree.parse(path).getroot()

    def _target(self, xpath: str) -> list[Element]:
        """What a reference such as /Xdmf/Domain/Grid[@Name='a']/*[self::Geometry] points at."""
        xpath = re.sub(r"^xpointer\((.*)\)$", r"\1", xpath.strip())
        wanted = re.findall(r"self::(\w+)", xpath)
        xpath = re.sub(r"\[self::[^]]*\]", "", xpath).removeprefix("/Xdmf")
        try:
            elements = self.root.findall("." + xpath)
        except SyntaxError:
            raise InputError(
                f"the reference {xpath!r} is not supported. Put the data there."
            ) from None
        return [element for element in elements if not wanted or element.tag in wanted]

    def _resolved(self, element: Element) -> Element:
        for _ in range(10):
            if (reference := element.get("Reference")) is None:
                return element
            element = self._target(element.text or "" if reference == "XML" else reference)[0]
        raise ValueError("its references go round in a circle")

    def _children(self, parent: Element, tag: str) -> list[Element]:
        children = []
        for child in parent:
            included = child.tag.endswith("}include")
            if included and child.get("href"):
                raise InputError(
                    f"xi:include of {child.get('href')} is not supported. Name that file."
                )
            children += self._target(child.get("xpointer", "")) if included else [child]
        return [self._resolved(child) for child in children if child.tag == tag]

    def _heavy(self, name: str) -> Path:
        with located(name):
            limits.require_file(self.folder / name, limits.MESH_BYTES)
        return self.folder / name

    def _array(self, item: Element) -> np.ndarray:
        kind = item.get("ItemType", "Uniform").lower()
        form = item.get("Format", "XML").lower()
        if kind == "hyperslab":
            slab, source = map(self._array, self._children(item, "DataItem"))
            return source[_slab(slab.astype(int).reshape(3, -1))]
        if kind != "uniform" or form not in ("xml", "hdf", "binary"):
            raise InputError(f"a DataItem of type {kind} in format {form} is not supported.")
        content = (item.text or "").strip()
        shape = [int(n) for n in item.get("Dimensions", "").split()]
        if form == "hdf":
            content, _, selection = content.partition("|")
            name, _, dataset = content.rpartition(":")
            with load_h5py().File(self._heavy(name)) as file:
                limits.require_cells(file[dataset].size / 1000)
                if not selection:
                    return file[dataset][()]
                ranges = [[int(n) for n in row.split()] for row in selection.split(":")[:3]]
                values = file[dataset][_slab(ranges)]
        elif form == "binary":
            number = item.get("NumberType", item.get("DataType", "Float"))
            code = {"F": "f", "U": "u"}.get(number[0], "i")
            code += item.get("Precision", "1" if "Char" in number else "4")
            order = ">" if item.get("Endian") == "Big" else "<"
            path = self._heavy(content)
            offset = int(item.get("Seek", 0))
            values = np.fromfile(path, order + code, int(np.prod(shape)), offset=offset)
        else:
            values = np.array(content.split(), float)
        return values.reshape(shape or -1)

    def _data(self, parent: Element) -> list[np.ndarray]:
        return [self._array(item) for item in self._children(parent, "DataItem")]

    def _points(self, geometry: Element) -> Floats:
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        parts = self._data(geometry)
        if kind in ("X_Y", "X_Y_Z"):
            return np.column_stack([part.ravel() for part in parts]).astype(float)
        if kind not in ("XY", "XYZ"):
            raise InputError(f"a geometry of type {kind} is not supported. Export its points.")
        width = parts[0].shape[1] if parts[0].shape[1:] in ((2,), (3,)) else len(kind)
        return parts[0].reshape(-1, width).astype(float)

    def _blocks(self, topology: Element) -> tuple[list[RawBlock], list[Indices]]:
        name = topology.get("TopologyType", topology.get("Type", ""))
        limits.require_cells(float(topology.get("NumberOfElements", 0)))
        if "mesh" in name.lower():
            raise InputError(f"a structured {name} is not supported. Export an unstructured grid.")
        (values,) = self._data(topology)
        numbers = values.astype(np.int64) - int(topology.get("BaseOffset", 0))
        if name.lower() == "mixed":
            return _mixed(values.astype(np.int64).ravel())
        width = values.shape[1] if values.ndim == 2 else int(topology.get("NodesPerElement", 0))
        shape, count = _element(name, width or None)
        nodes = numbers.reshape(-1, count)
        if order := topology.get("Order"):
            nodes = nodes[:, [int(k) for k in order.split()]]
        return [RawBlock(shape, nodes)], [np.arange(len(nodes))]

    def _grid(self, grid: Element, topology: Element) -> RawMesh:
        geometry = self._children(grid, "Geometry") or self.root.findall(".//Geometry")
        blocks, cells = self._blocks(topology)
        raw = RawMesh(self._points(geometry[0]), blocks)
        arrays = {}
        for attribute in self._children(grid, "Attribute"):
            if attribute.get("Center", "Node").lower() == "cell":
                values = self._data(attribute)[0].reshape(sum(map(len, cells)), -1)
                arrays[attribute.get("Name", "")] = [values[rows] for rows in cells]
        add_groups(raw, arrays)
        for part in self._children(grid, "Set"):
            if part.get("SetType", part.get("Type", "")).lower() == "cell":
                listed = self._data(part)[0]
                chosen = [
                    b.select(np.isin(rows, listed)) for b, rows in zip(blocks, cells, strict=True)
                ]
                raw.labels.append(Label(None, part.get("Name"), chosen))
        return raw

    def grids(self, parent: Element | None = None) -> Iterator[tuple[str | None, RawMesh]]:
        """Each grid that has cells of its own, with its name. Of a series in time, the first."""
        for domain in self.root.iterfind("Domain") if parent is None else [parent]:
            grids = self._children(domain, "Grid")
            for grid in grids[:1] if domain.get("CollectionType") == "Temporal" else grids:
                if grid.get("GridType") == "Subset":
                    raise InputError(f"the subset grid {grid.get('Name')!r} is not supported.")
                yield from self.grids(grid)
                for topology in grid.findall("Topology")[:1]:
                    yield grid.get("Name"), self._grid(grid, self._resolved(topology))


def read(path: Path, facet_file: Path | None) -> RawMesh:
    """Join all grids, with those of `facet_file`, by default NAME_facets.xdmf.

    Where there are several, a grid without tags is itself a group, under its name.
    """
    with refusing_damage():
        grids = list(_File(path).grids())
    if not grids:
        raise InputError("it holds no grid with cells. Export the mesh again.")
    for name, grid in grids if len(grids) > 1 else ():
        if name and not grid.labels:
            grid.labels.append(Label(None, name, grid.blocks))
    pieces = [grid for _, grid in grids]
    sibling = path.with_name(f"{path.stem}_facets.xdmf")
    if facet_file := facet_file or (sibling if sibling.is_file() else None):
        with located(facet_file.name), refusing_damage():
            limits.require_file(facet_file, limits.MESH_BYTES)
            pieces += [grid for _, grid in _File(facet_file).grids()]
    return clusters.joined(pieces)
