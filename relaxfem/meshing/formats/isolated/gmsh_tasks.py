"""What relaxfem asks of gmsh. Each task has a fresh process, and so a fresh gmsh."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import gmsh
import numpy as np

_MED_SHAPES = r"PO1|SE[23]|TR[36]|QU[489]|TE4|T10|PY5|P13|PE6|P15|HE8|H20|H27"


@contextlib.contextmanager
def _session() -> Iterator[None]:
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.logger.start()
    gmsh.model.add("relaxfem")
    try:
        yield
    except UnicodeError:
        raise ValueError("it holds a name that is not UTF-8. Save it as UTF-8.") from None
    except Exception as error:
        if type(error) is not Exception:  # gmsh raises nothing more specific
            raise
        if not str(error) or "bad_alloc" in str(error):
            raise MemoryError from None
        raise ValueError(f"gmsh reports: {error}. Open the file in gmsh to mend it.") from None


def _option(name: str) -> float:
    return gmsh.option.getNumber(f"Mesh.{name}")


def _set(**options: float) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def _warnings() -> list[str]:
    return [line[9:] for line in gmsh.logger.get() if line.startswith("Warning: ")]


def _files_read() -> list[str]:
    return re.findall(r"(?m)^Info: Reading '(.*)'\.\.\.$", "\n".join(gmsh.logger.get()))


def _load(path: str, parameters: dict[str, float]) -> None:
    for name, value in parameters.items():
        gmsh.parser.setNumber(name, [float(value)])
    gmsh.merge(path)
    for name, value in parameters.items():
        if list(gmsh.parser.getNumber(name)) != [value]:
            raise ValueError(
                f"the script overwrites the parameter {name}. Declare it with "
                f"DefineConstant[{name} = ...]."
            )


def _cell_count() -> int:
    plane = ("Triangles", "Quadrangles")
    solid = ("Tetrahedra", "Hexahedra", "Prisms", "Pyramids")
    kinds = solid if gmsh.model.getDimension() == 3 else plane
    return int(sum(_option(f"Nb{kind}") for kind in kinds))


def _content(named: bool = True) -> dict[str, Any]:
    """The nodes, each entity's elements by gmsh's type number, and each physical group's entities."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    elements = {}
    for entity in gmsh.model.getEntities():
        types, _, nodes = gmsh.model.mesh.getElements(*entity)
        elements[entity] = [
            (int(t), np.searchsorted(tags[order], n)) for t, n in zip(types, nodes, strict=True)
        ]
    groups = [
        (
            dim,
            number,
            gmsh.model.getPhysicalName(dim, number) if named else "",
            [abs(int(tag)) for tag in gmsh.model.getEntitiesForPhysicalGroup(dim, number)],
        )
        for dim, number in gmsh.model.getPhysicalGroups()
    ]
    return {"points": coordinates.reshape(-1, 3)[order], "elements": elements, "groups": groups}


def _set_sizes(kind: str, rows: np.ndarray) -> None:
    """Make a view of sizes gmsh's only rule."""
    view = gmsh.view.add("sizes")
    gmsh.view.addListData(view, kind, len(rows), rows.ravel() / _option("ScalingFactor"))
    field = gmsh.model.mesh.field.add("PostView")
    gmsh.model.mesh.field.setNumber(field, "ViewTag", view)
    gmsh.model.mesh.field.setAsBackgroundMesh(field)
    _set(MeshSizeFromPoints=0, MeshSizeExtendFromBoundary=0, MeshSizeFromCurvature=0)
    _set(MeshSizeFactor=1, MeshSizeMin=0, MeshSizeMax=1e22)
    # gmsh's default of 1e-9 spends most of its time on the sizes along the curves.
    _set(LcIntegrationPrecision=1e-4)


def _generate(most_cells: int, refinements: int, untangle: bool) -> dict[str, Any]:
    """Mesh the model, unless its script did. Cells are of second order, so curves stay curved."""
    dim = gmsh.model.getDimension()
    said = _warnings()
    if dim >= 2:
        if not len(gmsh.model.mesh.getElementTypes(dim)):
            gmsh.model.mesh.generate(dim)
        if (count := _cell_count() * 2 ** (dim * refinements)) > most_cells:
            return {"too_many": count}
        for _ in range(refinements):
            gmsh.model.mesh.refine()
        gmsh.model.mesh.setOrder(2)
        if untangle:
            _set(HighOrderFixBoundaryNodes=1)
            gmsh.model.mesh.optimize("HighOrder")
    empty = re.findall(r"No elements in (?:surface|volume) ([\d ]+)", "\n".join(_warnings()))
    return _content() | {
        "dim": dim,
        "scale": _option("ScalingFactor"),
        "save_all": bool(_option("SaveAll")),
        "warnings": said,
        "files_read": _files_read(),
        "empty": [int(tag) for tags in empty for tag in tags.split()],
    }


def mesh_script(
    path: str, parameters: dict[str, float], sizes: dict[str, Any] | None, **options: Any
) -> dict[str, Any]:
    """Run a .geo file and mesh it, with `sizes` in place of its own if they are given."""
    with _session():
        _load(path, parameters)
        if sizes:
            gmsh.model.mesh.clear()
            _set_sizes(**sizes)
        return _generate(**options)


def mesh_outline(outline: dict[str, Any], sizes: dict[str, Any], **options: Any) -> dict[str, Any]:
    """Build the geometry that `remesh.trace_geometry` gives, and mesh it."""
    with _session():
        geo = gmsh.model.geo
        for point in outline["points"]:
            geo.addPoint(*point, 0.0)
        for through in outline["curves"]:
            if len(through) > 2:
                geo.addPolyline(through)
            else:
                geo.addLine(*through)
        for curves in outline["surfaces"]:
            geo.addPlaneSurface(geo.addCurveLoops(curves))
        geo.synchronize()
        for dim, tag, surface in outline["embedded"]:
            gmsh.model.mesh.embed(dim, [tag], 2, surface)
        for entity in gmsh.model.getEntities(2) if outline["quadrilaterals"] else ():
            gmsh.model.mesh.setRecombine(*entity)
        for number, (dim, tags) in enumerate(outline["groups"], 1):
            gmsh.model.addPhysicalGroup(dim, tags, number)
        _set_sizes(**sizes)
        return _generate(**options)


def mesh_box(
    box: np.ndarray, points: np.ndarray, lines: np.ndarray, sizes: dict[str, Any]
) -> tuple:
    """Triangles in a box, which follow some lines in it.

    Return the nodes, the triangles, the sides that lie on the lines, and the line of each of those.
    """
    with _session():
        geo = gmsh.model.geo
        count = len(points)
        gmsh.option.setNumber("Geometry.AutoCoherence", 0)
        (left, low), (right, high) = box
        for x, y in [*points, (left, low), (right, low), (right, high), (left, high)]:
            geo.addPoint(x, y, 0.0)
        inner = [geo.addLine(*ends) for ends in (lines + 1).tolist()]
        outer = [geo.addLine(count + 1 + k, count + 1 + (k + 1) % 4) for k in range(4)]
        surface = geo.addPlaneSurface([geo.addCurveLoop(outer)])
        geo.synchronize()
        gmsh.model.mesh.embed(1, inner, 2, surface)
        _set_sizes(**sizes)
        _set(RandomFactor=1e-13)  # Its default would shake a point across a sliver.
        gmsh.model.mesh.generate(2)
        content = _content(named=False)
        nodes = {entity: parts[0][1] for entity, parts in content["elements"].items() if parts}
        sides = [nodes[1, tag].reshape(-1, 2) for tag in inner]
        of_line = np.repeat(np.arange(len(inner)), [len(pieces) for pieces in sides])
        return content["points"][:, :2], nodes[2, surface].reshape(-1, 3), np.vstack(sides), of_line


def variables(path: str) -> list[str]:
    """The names that a script defines."""
    with _session():
        gmsh.merge(path)
        return list(gmsh.parser.getNames())


def count_scaled(path: str, parameters: dict[str, float], factor: float) -> tuple[int, int]:
    """The dimension, and the cells when every size and transfinite spacing is `factor` times larger."""
    with _session():
        _load(path, parameters)
        _set(MeshSizeFactor=factor * _option("MeshSizeFactor"), FlexibleTransfinite=1)
        _set(ElementOrder=1, Optimize=0, OptimizeNetgen=0, LcIntegrationPrecision=1e-3)
        with contextlib.suppress(Exception):  # So coarse a mesh may be impossible.
            gmsh.model.mesh.generate(gmsh.model.getDimension())
        return gmsh.model.getDimension(), _cell_count()


def count_floored(path: str, parameters: dict[str, float], share: float) -> tuple[int, int, float]:
    """With no size below a share of the model's: the dimension, the cells, and the cells they stand for."""
    from scipy.spatial import KDTree

    with _session():
        _load(path, parameters)
        dim = gmsh.model.getDimension()
        box = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
        floor = share * np.linalg.norm(box[1] - box[0]) / _option("MeshSizeFactor")
        least = _option("MeshSizeMin")
        most = _option("MeshSizeMax")
        asked = []
        _set(MeshSizeMin=max(least, floor), MeshSizeMax=max(most, floor))
        _set(ElementOrder=1, Optimize=0, OptimizeNetgen=0, LcIntegrationPrecision=1e-3)

        def record(_dim: int, _tag: int, x: float, y: float, z: float, size: float) -> float:
            asked.append((x, y, z, size))
            return size

        gmsh.model.mesh.setSizeCallback(record)
        with contextlib.suppress(Exception):
            gmsh.model.mesh.generate(dim)
        types = gmsh.model.mesh.getElementTypes(dim)
        if not len(types) or len(asked) < 3:
            return dim, _cell_count(), _cell_count()
        centres = np.concatenate([gmsh.model.mesh.getBarycenters(t, -1, 0, 1) for t in types])
        samples = np.array(asked)
        # The largest size nearby, so that one small corner does not count for a whole cell.
        near = KDTree(samples[:, :3]).query(centres.reshape(-1, 3), k=3)[1]
        wanted = np.clip(samples[near, 3].max(axis=1), max(least, 1e-30), most)
        return dim, _cell_count(), float((np.maximum(floor / wanted, 1.0) ** dim).sum())


def read_msh(path: str) -> dict[str, Any]:
    """A .msh file's content, without its names."""
    with _session():
        gmsh.merge(path)
        return _content(named=False)


def read_med(path: str) -> dict[str, Any]:
    """A .med file's content. gmsh would pass over further meshes, and cells that it lacks."""
    import h5py

    try:
        with h5py.File(path) as file:
            meshes = list(file["ENS_MAA"])
            names = list[str]()
            file["ENS_MAA"].visit(names.append)
    except (OSError, KeyError, RuntimeError):
        raise ValueError(
            "the file is damaged, cut off, or not a MED file. Export it again."
        ) from None
    if len(meshes) > 1:
        raise ValueError(f"it holds several meshes: {', '.join(meshes)}. Export one of them.")
    for shape in re.findall(r"/MAI/(\w+)$", "\n".join(names), re.MULTILINE):
        if not re.fullmatch(_MED_SHAPES, shape):
            raise ValueError(f"cells of type {shape} are not supported. Mesh it with other cells.")
    with _session():
        _set(MedImportGroupsOfNodes=1)
        gmsh.merge(path)
        return _content()
