"""gmsh's .msh files, text and binary."""

import re
import tempfile
from pathlib import Path

import meshio

from relaxfem import limits, text
from relaxfem.errors import InputError
from relaxfem.meshing.cleaning import RawMesh
from relaxfem.meshing.formats import gmsh_model, meshio_formats


def _take_names(
    data: bytes, path: Path, notes: list[str]
) -> tuple[bytes, dict[tuple[int, int], str]]:
    """Cut out the group names, which both libraries can only read as UTF-8."""
    section = re.search(rb"\$PhysicalNames\s(.*?)\$EndPhysicalNames\s+", data, re.DOTALL)
    if section is None:
        return data, {}
    rows = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', text.decode(section[1], path.name, notes))
    names = {(int(dim), int(number)): name for dim, number, name in rows}
    return data[: section.start()] + data[section.end() :], names


def _require_plausible_counts(data: bytes, version: bytes) -> None:
    """A damaged count would make the reader allocate without bound."""
    skip = rb"" if version.startswith(b"2") else rb"\d+\s+"
    for section in (b"Nodes", b"Elements"):
        if count := re.search(rb"\$" + section + rb"\s+" + skip + rb"(\d{1,30})\s", data):
            if section == b"Elements":
                limits.require_cells(int(count[1]))
            if int(count[1]) > len(data):
                raise InputError("it announces more entries than it holds. Export it again.")


def read(path: Path) -> RawMesh:
    """Read version 4 with gmsh, and version 2 with meshio.

    In version 2 each element has its own group. gmsh would spread it over the element's entity.
    """
    data, notes = path.read_bytes(), list[str]()
    if data.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff")):
        data = text.decode(data, path.name, notes).encode()
    # gmsh runs a file without this header as a script, whatever its name.
    header = re.match(rb"\$MeshFormat\s+([24]\S*)\s+([01])\s", data)
    if header is None:
        raise InputError("it is not a gmsh mesh of version 2 or 4. Export it as MSH 4.1.")
    last_line = data[-200:].rstrip().rpartition(b"\n")[2]
    if b"$EndElements" not in data or not last_line.startswith(b"$End"):
        raise InputError("the file is cut off before the end of its elements. Export it again.")
    data, names = _take_names(data, path, notes)
    if header[2] == b"0":
        data = data.replace(b"\r\n", b"\n")
    _require_plausible_counts(data, header[1])
    # The copy also keeps gmsh from running a NAME.msh.opt script that lies beside the original.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "mesh.msh"
        copy.write_bytes(data)
        if header[1].startswith(b"2"):
            raw = meshio_formats.convert(meshio_formats.parse(meshio.gmsh.read, copy), names)
        else:
            with gmsh_model.session() as gmsh:
                gmsh.merge(str(copy))
                raw = gmsh_model.extract(gmsh, names)
    raw.notes += notes
    return raw
