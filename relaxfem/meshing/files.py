"""One entry point for every mesh format."""

from collections.abc import Mapping
from pathlib import Path

from relaxfem import limits
from relaxfem.errors import InputError, located, unknown
from relaxfem.meshing.cleaning import RawMesh, clean
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.formats import abaqus, gmsh_model, meshio_formats, msh


def _raw(path: Path, parameters: Mapping[str, float], facet_file: Path | None) -> RawMesh:
    suffix = path.suffix.lower().replace(".xmf", ".xdmf")
    if parameters and suffix != ".geo":
        raise InputError("only a .geo file takes parameters. Remove them.")
    if facet_file and suffix != ".xdmf":
        raise InputError("only an .xdmf file takes a facet_file. Remove it.")
    if suffix == ".geo":
        with gmsh_model.session() as gmsh:
            gmsh_model.load_script(gmsh, path, parameters)
            return gmsh_model.generate(gmsh)
    if suffix == ".xdmf":
        return meshio_formats.read_xdmf(path, facet_file)
    readers = {".msh": msh.read, ".vtu": meshio_formats.read_vtu, ".inp": abaqus.read}
    if suffix not in readers:
        raise unknown("mesh format", suffix, [".geo", ".xdmf", *readers])
    return readers[suffix](path)


def read_mesh(
    path: str | Path,
    *,
    parameters: Mapping[str, float] | None = None,
    facet_file: str | Path | None = None,
) -> MeshData:
    """Read a .msh, .xdmf, .vtu or .inp file, or run a .geo script, which can execute commands."""
    path = Path(path)
    with located(path):
        limits.require_file(path, limits.MESH_BYTES)
        return clean(_raw(path, parameters or {}, Path(facet_file) if facet_file else None))
