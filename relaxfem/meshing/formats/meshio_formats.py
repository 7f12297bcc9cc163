"""VTU and XDMF files, by way of meshio."""

import contextlib
import copy
import importlib
import io
import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import meshio
import numpy as np
from scipy.spatial import KDTree

from relaxfem import limits
from relaxfem.errors import InputError, located
from relaxfem.meshing.cleaning import Block, Label, RawMesh, unsupported

_SHAPES = {
    "vertex": ("vertex", (1,)),
    "line": ("line", (2, 3)),
    "triangle": ("triangle", (3, 6)),
    "quad": ("quadrilateral", (4, 8, 9)),
    "tetra": ("tetrahedron", (4, 10)),
    "hexahedron": ("hexahedron", (8, 20, 27)),
}
_TAG_ARRAYS = (
    "gmsh:physical",
    "materialids",
    "material",
    "region",
    "cellentityids",
    "name_to_read",
)


def parse(reader: Callable[[Any], Any], source: object) -> Any:
    """Call a third-party reader, which can fail in any way on a damaged file."""
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            return reader(source)
    except Exception as error:
        cause = f" ({type(error).__name__}: {error})" if str(error) else ""
        raise InputError(f"the file is damaged or cut off{cause}. Export it again.") from None


def _block(cells: meshio.CellBlock) -> Block:
    stem = re.sub(r"^vtk_lagrange_|\d+$", "", cells.type.lower())
    shape, sizes = _SHAPES.get(
        stem.replace("rilateral", "").replace("tetrahedron", "tetra"), ("", ())
    )
    nodes = np.asarray(cells.data, np.int64).reshape(len(cells.data), -1)
    # VTK has changed the node order of its Lagrange hexahedron between versions.
    if nodes.shape[1] not in sizes or (cells.type.startswith("VTK") and nodes.shape[1] > 10):
        raise unsupported(cells.type)
    return Block(shape, nodes)


def _tag_array(mesh: meshio.Mesh, notes: list[str]) -> str | None:
    """The cell array that holds the group numbers."""
    whole = {
        name.lower(): name
        for name, parts in mesh.cell_data.items()
        if all(np.size(part) == len(part) and (np.round(part) == part).all() for part in parts)
    }
    if known := [whole[name] for name in _TAG_ARRAYS if name in whole]:
        return known[0]
    if len(whole) > 1:
        notes.append(
            f"No groups are read, because several cell arrays could hold them: "
            f"{', '.join(whole.values())}. Rename the right one to MaterialIDs."
        )
    return next(iter(whole.values())) if len(whole) == 1 else None


def convert(mesh: meshio.Mesh, names: Mapping[tuple[int, int], str] | None = None) -> RawMesh:
    """Turn a meshio mesh's integer cell array into groups."""
    raw = RawMesh(np.asarray(mesh.points, float), [_block(cells) for cells in mesh.cells])
    if names is None:
        pairs = {name: tag for name, tag in mesh.field_data.items() if np.shape(tag) == (2,)}
        names = {(int(dim), int(number)): name for name, (number, dim) in pairs.items()}
    if (array := _tag_array(mesh, raw.notes)) is None:
        return raw
    found: dict[tuple[int, int], list[Block]] = {}
    for block, tags in zip(raw.blocks, map(np.ravel, mesh.cell_data[array]), strict=True):
        for tag in np.unique(tags):
            if tag != 0 or array != "gmsh:physical":  # gmsh's 0 means no group
                part = Block(block.shape, block.nodes[tags == tag])
                found.setdefault((block.dim, int(tag)), []).append(part)
    raw.labels = [Label(key[1], names.get(key), blocks) for key, blocks in sorted(found.items())]
    return raw


def _through_vtk(path: Path) -> meshio.Mesh:
    if not path.read_bytes().rstrip().endswith(b"</VTKFile>"):
        raise ValueError("its last tag is missing")
    command = [sys.executable, "-P", str(Path(__file__).with_name("vtu_process.py")), str(path)]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if done.returncode:
        raise ValueError("VTK cannot read its cells")
    return pickle.loads(done.stdout)


def read_vtu(path: Path) -> RawMesh:
    """Read an unstructured grid."""
    return convert(parse(_through_vtk, path))


def load_h5py() -> None:
    """Import h5py so that it binds to its own HDF5. PETSc's wheel makes another one global."""
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)


def _grids(path: Path) -> Iterator[RawMesh]:
    """Each grid of an XDMF file. meshio reads only a file with one, and DOLFINx writes several."""
    root = parse(ElementTree.parse, path).getroot()
    for item in root.iterfind(".//DataItem[@Format='HDF']"):
        heavy = path.resolve().parent / item.text.strip().rpartition(":")[0]
        with located(heavy.name):
            limits.require_file(heavy, limits.MESH_BYTES)
        item.text = f"{heavy}:{item.text.strip().rpartition(':')[2]}"
    geometry = root.find(".//Geometry")
    for grid in root.iterfind(".//Grid[Topology]"):
        limits.require_cells(parse(float, grid.find("Topology").get("NumberOfElements", "0")))
        single = ElementTree.Element("Xdmf", root.attrib)
        kept = ElementTree.SubElement(ElementTree.SubElement(single, "Domain"), "Grid")
        kept.extend(c for c in grid if c.tag in ("Topology", "Geometry", "Attribute"))
        if kept.find("Geometry") is None and geometry is not None:
            kept.append(copy.deepcopy(geometry))
        shape = kept.findall("Topology")[0]
        if shape.get("TopologyType", "").lower() in ("polyline", "polyvertex"):
            shape.set("TopologyType", shape.attrib["TopologyType"].capitalize())
        with tempfile.TemporaryDirectory() as folder:
            ElementTree.ElementTree(single).write(name := Path(folder) / "grid.xdmf")
            yield convert(parse(meshio.xdmf.read, name))


def _adopt_labels(raw: RawMesh, other: RawMesh) -> None:
    """Add the groups of a grid that has the same points, in whatever order."""
    size = min(raw.points.shape[1], other.points.shape[1])
    distance, numbers = KDTree(raw.points[:, :size]).query(other.points[:, :size])
    if np.array_equal(raw.points[:, :size], other.points[:, :size]):
        numbers = np.arange(len(numbers))  # coincident nodes, as along a crack, stay apart
    for number, name, blocks in other.labels:
        if max(distance[b.nodes].max() for b in blocks) > 1e-6 * np.ptp(raw.points, axis=0).max():
            raise InputError("the facets do not lie on the mesh. Export both from the same model.")
        raw.labels.append(Label(number, name, [Block(b.shape, numbers[b.nodes]) for b in blocks]))


def read_xdmf(path: Path, facet_file: Path | None) -> RawMesh:
    """Read a mesh with its tag grids, and those of `facet_file`, by default NAME_facets.xdmf."""
    load_h5py()
    grids = list(_grids(path))
    if not grids:
        raise InputError("it holds no grid with cells. Export the mesh again.")
    sibling = path.with_name(f"{path.stem}_facets.xdmf")
    if facet_file := facet_file or (sibling if sibling.is_file() else None):
        with located(facet_file.name):
            limits.require_file(facet_file, limits.MESH_BYTES)
            grids += _grids(facet_file)
    for other in grids[1:]:
        _adopt_labels(grids[0], other)
    return grids[0]
