"""One entry point for every mesh format."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from relaxfem import limits
from relaxfem.errors import InputError, located
from relaxfem.meshing.cleaning import clean
from relaxfem.meshing.data import MeshData

_READERS = {
    ".msh": "msh.read",
    ".inp": "abaqus.read",
    ".vtu": "vtk.read",
    ".pvtu": "vtk.read_pieces",
    ".vtk": "vtk.read",
    ".unv": "unv.read",
    ".med": "msh.read_med",
}


def _reader(name: str) -> Any:
    """Only the format in use is imported."""
    module, function = name.split(".")
    return getattr(import_module(f"relaxfem.meshing.formats.{module}"), function)


def read_mesh(
    path: str | Path,
    *,
    parameters: Mapping[str, float] | None = None,
    facet_file: str | Path | None = None,
    merge_nodes: bool = False,
) -> MeshData:
    """Read a mesh file, or run a .geo script, which can execute commands. See docs/meshes.md."""
    path = Path(path)
    suffix = path.suffix.lower().replace(".xmf", ".xdmf")
    with located(path), np.errstate(all="ignore"):  # Absurd coordinates are refused, by position.
        limits.require_file(path, limits.MESH_BYTES)
        if parameters and suffix != ".geo":
            raise InputError("only a .geo file takes parameters. Remove them.")
        if facet_file and suffix != ".xdmf":
            raise InputError("only an .xdmf file takes a facet_file. Remove it.")
        if suffix == ".geo":
            return _reader("geo.Script")(path, parameters or {}, merge_nodes).mesh()
        if suffix == ".xdmf":
            facets = Path(facet_file) if facet_file else None
            return clean(_reader("xdmf.read")(path, facets), merge_nodes)
        if suffix == ".dxf":
            raise InputError("a drawing is not a mesh. Give it as the file of a [section].")
        if suffix not in _READERS:
            raise InputError(
                f"unknown mesh format {suffix!r}. Known: .geo, .xdmf, {', '.join(_READERS)}. Convert "
                f"it, for instance with `gmsh {path.name} -save -o mesh.msh` or with meshio."
            )
        return clean(_reader(_READERS[suffix])(path), merge_nodes)
