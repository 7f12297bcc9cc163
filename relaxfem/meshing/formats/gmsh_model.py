"""The link to the gmsh library: a quiet session, .geo scripts, and a model's mesh as arrays."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from relaxfem import limits
from relaxfem.arrays import Indices
from relaxfem.errors import InputError, RelaxfemError, unknown
from relaxfem.meshing import reference
from relaxfem.meshing.cleaning import Block, Label, RawMesh, unsupported

_SHAPES = {"Point": "vertex", "Line": "line"} | {s.title(): s for s in reference.DIMENSIONS}


@contextmanager
def session() -> Iterator[Any]:
    """An empty gmsh model. Its failures become input errors. A caller's own session survives."""
    try:
        import gmsh  # It needs system libraries that other formats do without.
    except OSError as error:
        raise RelaxfemError(f"gmsh cannot be loaded: {error}. See docs/install.md.") from None

    ours = not gmsh.isInitialized()
    if ours:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
    theirs = gmsh.model.getCurrent()
    gmsh.model.add("relaxfem")
    try:
        yield gmsh
    except Exception as error:
        if type(error) is not Exception:  # gmsh raises nothing more specific
            raise
        raise InputError(f"gmsh reports: {error}. Open the file in gmsh to mend it.") from None
    finally:
        gmsh.parser.clear()
        if ours:
            gmsh.finalize()
        else:
            gmsh.model.remove()
            gmsh.model.setCurrent(theirs)


def load_script(gmsh: Any, path: Path, parameters: Mapping[str, float]) -> None:
    """Run a .geo script, with values for the constants of its DefineConstant."""
    script = re.sub(r"//.*", "", path.read_text(errors="replace"))
    if re.search(r"\bExit\s*;", script):
        raise InputError("its command Exit would end relaxfem too. Remove that line.")
    assigned = set(re.findall(r"([A-Za-z_]\w*)\s*=", script))
    for name, value in parameters.items():
        if name not in assigned:
            raise unknown("mesh parameter", name, sorted(assigned))
        gmsh.parser.setNumber(name, [float(value)])
    gmsh.merge(str(path))
    for name, value in parameters.items():
        if list(gmsh.parser.getNumber(name)) != [value]:
            raise InputError(
                f"the script overwrites the parameter {name}. Declare it with "
                f"DefineConstant[{name} = ...]."
            )


def _require_modest_size(gmsh: Any, dim: int) -> None:
    """Refuse a size that would fill the memory, before gmsh tries it."""
    box = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    size = gmsh.option.getNumber("Mesh.MeshSizeMax")
    at_points = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    if np.any(at_points) and gmsh.option.getNumber("Mesh.MeshSizeFromPoints"):
        size = min(size, max(at_points))
    size *= gmsh.option.getNumber("Mesh.MeshSizeFactor")
    limits.require_cells(np.prod(np.sort(box[1] - box[0])[-dim:]) / max(size, 1e-30) ** dim)


def generate(gmsh: Any, refinements: int = 0) -> RawMesh:
    """Mesh the model, unless its script did. Cells are of second order, so curves stay curved."""
    dim = gmsh.model.getDimension()
    if dim >= 2:
        if not len(gmsh.model.mesh.getElementTypes(dim)):
            _require_modest_size(gmsh, dim)
            gmsh.model.mesh.generate(dim)
        for _ in range(refinements):
            gmsh.model.mesh.refine()
        gmsh.model.mesh.setOrder(2)
    return extract(gmsh)


def _vtk_order(gmsh: Any, element_type: int) -> tuple[str, Indices]:
    """An element type's shape, and its nodes in VTK's order."""
    name, dim, order, count, coordinates, _ = gmsh.model.mesh.getElementProperties(element_type)
    shape = _SHAPES.get(name.split()[0])
    if shape is None or order > 2:
        raise unsupported(name)
    if dim < 2:
        return shape, np.arange(count)
    theirs = coordinates.reshape(count, dim)
    theirs = theirs if shape in reference.SIMPLICES else (theirs + 1) / 2
    ours = reference.node_points(shape, order)[reference.vtk_nodes(shape, order)][:count]
    return shape, np.abs(ours[:, None] - theirs).sum(axis=2).argmin(axis=1)


def extract(gmsh: Any, names: Mapping[tuple[int, int], str] | None = None) -> RawMesh:
    """The current model's nodes, elements and physical groups."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    by_tag = np.argsort(tags)
    tags = tags[by_tag]
    blocks: dict[tuple[int, int], list[Block]] = {}
    for entity in gmsh.model.getEntities():
        types, _, nodes = gmsh.model.mesh.getElements(*entity)
        for element_type, listed in zip(types, nodes, strict=True):
            shape, order = _vtk_order(gmsh, element_type)
            rows = np.searchsorted(tags, listed).reshape(-1, len(order))[:, order]
            blocks.setdefault(entity, []).append(Block(shape, rows))
    labels = []
    for dim, number in gmsh.model.getPhysicalGroups():
        name = (
            gmsh.model.getPhysicalName(dim, number) if names is None else names.get((dim, number))
        )
        owners = gmsh.model.getEntitiesForPhysicalGroup(dim, number)
        members = [block for tag in owners for block in blocks.get((dim, abs(tag)), [])]
        labels.append(Label(number, name or None, members))
    everything = [block for listed in blocks.values() for block in listed]
    return RawMesh(coordinates.reshape(-1, 3)[by_tag], everything, labels)
