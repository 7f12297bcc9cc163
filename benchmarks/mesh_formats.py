"""One piece of ground in every mesh format, and what the readers make of damaged copies of it.

python benchmarks/mesh_formats.py [EDITS]

gmsh, meshio and VTK write the files, so no writer is ours. The tests use a few seeds of the same.
"""

import contextlib
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import gmsh
import meshio
import numpy as np
import pyvista

import relaxfem as rf
from relaxfem.meshing.formats.xdmf import load_h5py

FORMATS = (
    *("text2.msh", "binary2.msh", "text4.msh", "binary4.msh", "a.inp", "a.unv", "a.med"),
    *("text.vtk", "binary.vtk", "a.vtu", "a.pvtu", "a.xdmf"),
)
SHAPES = ("triangles", "quadrilaterals", "both", "tetrahedra", "hexahedra", "prisms", "pyramids")
GROUPS = {"lower": 11, "upper": 12, "base": 13, "top": 14}
"""The unit square or cube has two layers, which meet at a height of 0.4."""


@contextlib.contextmanager
def session() -> Iterator[None]:
    """A quiet gmsh in this process."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield
    finally:
        gmsh.finalize()


def _build(shape: str, order: int, names: dict[str, str]) -> None:
    geo, solid = gmsh.model.geo, SHAPES.index(shape) > 2
    below = geo.extrude([(0, geo.addPoint(0, 0, 0, 0.6))], 1, 0, 0, [2])[1]
    if solid:
        below = geo.extrude([below], 0, 1, 0, [2], recombine=shape in ("hexahedra", "pyramids"))[1]
    parts = {"base": below}
    for name, height in (("lower", 0.4), ("upper", 0.6)):
        layered = shape != "tetrahedra" and (shape, name) != ("pyramids", "upper")
        recombine = layered and shape != "triangles" and (shape, name) != ("both", "upper")
        move = (0, 0, height) if solid else (0, height, 0)
        below, parts[name] = geo.extrude([below], *move, [2] if layered else [], [], recombine)[:2]
    geo.synchronize()
    for name, (dim, tag) in (parts | {"top": below}).items():
        gmsh.model.addPhysicalGroup(dim, [tag], GROUPS[name], names[name])
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)
    gmsh.option.setNumber("Mesh.ElementOrder", order)
    gmsh.model.mesh.generate(3 if solid else 2)


def _shuffle(rng: np.random.Generator) -> None:
    nodes = gmsh.model.mesh.getNodes()[0]
    elements = np.concatenate(gmsh.model.mesh.getElements()[1])
    gmsh.model.mesh.renumberNodes(nodes, 1 + rng.permutation(3 * len(nodes))[: len(nodes)])
    gmsh.model.mesh.renumberElements(elements, 1 + rng.permutation(len(elements)))
    gmsh.option.setNumber("Mesh.Renumber", 0)


def _through_vtk(source: Path, path: Path, rng: np.random.Generator) -> None:
    grid = pyvista.read(source)
    grid = grid.extract_cells(range(grid.n_cells), pass_cell_ids=False, pass_point_ids=False)
    if path.suffix == ".vtu":
        grid.save(path)
    elif path.suffix == ".pvtu":
        owner = rng.integers(3, size=grid.n_cells)
        for k in range(3):
            grid.extract_cells(np.flatnonzero(owner == k)).save(path.with_name(f"piece{k}.vtu"))
        pieces = "".join(f'<Piece Source="piece{k}.vtu"/>' for k in range(3))
        path.write_text(f"<VTKFile><PUnstructuredGrid>{pieces}</PUnstructuredGrid></VTKFile>")
    else:
        load_h5py()
        meshio.write(path, pyvista.to_meshio(grid), data_format=rng.choice(["XML", "HDF"]))


def writable(name: str, shape: str, order: int) -> bool:
    """Whether the libraries can write this mesh in this format."""
    if name == "a.xdmf":
        return order == 1 or shape not in ("prisms", "pyramids")
    if ".v" in name.replace(".p", ".") and (shape, order) == ("pyramids", 2):
        return False  # gmsh gives them the type of the linear pyramid.
    return shape != "pyramids" or name not in ("a.unv", "a.inp")


def write(path: Path, shape: str, order: int, rng: np.random.Generator) -> dict[str, str | int]:
    """Write the ground with shuffled numbers and respelt names. Return how to name each group."""
    names = {name: "".join(rng.choice([c, c.upper()]) for c in name) for name in GROUPS}
    by_gmsh = path.suffix not in (".vtu", ".pvtu", ".xdmf")
    target = path if by_gmsh else path.with_name("source.vtk")
    with session():
        _build(shape, order, names)
        _shuffle(rng)
        gmsh.option.setNumber("Mesh.MshFileVersion", 2.2 if "2" in path.name else 4.1)
        gmsh.option.setNumber("Mesh.Binary", path.name.startswith("binary"))
        gmsh.option.setNumber("Mesh.SaveGroupsOfNodes", rng.integers(2))
        gmsh.write(str(target))
    if not by_gmsh:
        _through_vtk(target, path, rng)
    return dict(GROUPS) if target.suffix == ".vtk" else {name: name for name in GROUPS}


def damaged(data: bytes, rng: np.random.Generator) -> bytes:
    """The file cut off, or with a byte, a number or a line changed, lost or doubled."""
    kind, at = rng.integers(6), int(rng.integers(len(data)))
    if kind == 0:
        return data[:at]
    if kind == 1:
        return data[:at] + bytes([rng.integers(256)]) + data[at + 1 :]
    if kind < 4:
        found = re.compile(rb"[\d.]+").search(data, at) or re.search(rb"\d+", data)
        words = [b"", b"0", b"-1", b"7", b"nan", b"1e308", b"99999999999", b"x", b"3 3"]
        return data[: found.start()] + words[rng.integers(len(words))] + data[found.end() :]
    start, end = data.rfind(b"\n", 0, at) + 1, data.find(b"\n", at) + 1 or len(data)
    return data[:start] + (2 * data[start:end] if kind == 4 else b"") + data[end:]


def outcomes(path: Path, edits: int, rng: np.random.Generator) -> Counter:
    """Read damaged copies of a file. Anything but an answer or a refusal raises."""
    whole, found = path.read_bytes(), Counter()
    for _ in range(edits):
        path.write_bytes(damaged(whole, rng))
        try:
            rf.read_mesh(path)
        except rf.InputError as error:
            assert "\n" not in str(error).strip(), error
            found["refused"] += 1
        else:
            found["answered"] += 1
    return found


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    for number, file in enumerate(FORMATS):
        total, random = Counter(), np.random.default_rng(1000 + number)
        for kind, degree in (("both", 2), ("prisms", 1), ("tetrahedra", 2)):
            with tempfile.TemporaryDirectory() as folder:
                write(Path(folder) / file, kind, degree, random)
                total += outcomes(Path(folder) / file, count, random)
        print(f"{file}: {dict(total)}", flush=True)
