"""A section's mesh, with what its case asks of it: a node at the end of every load."""

from collections.abc import Mapping

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Boundary, Case, Section
from relaxfem.errors import folded
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.section import triangles
from relaxfem.meshing.section.drawing import Drawing

_AT_LOAD = 1 / 4  # of the cell size
_ACROSS_LOAD = 8  # A narrow load's ends get cells that are this many times smaller than it.


def _bare(case: Case, drawing: Drawing) -> np.ndarray:
    """The edges that are, or may become, a surface."""
    staged = {folded(str(name)) for stage in case.stages for name in (*stage.remove, *stage.add)}
    areas = [
        own for name, own in {**drawing.layers, **drawing.zones}.items() if folded(name) in staged
    ]
    return np.any([drawing.outer, *map(drawing.border, areas)], axis=0)


def _ends(boundary: Boundary, drawing: Drawing, bare: np.ndarray) -> Floats:
    """Where a boundary that is given by coordinates ends on the section's edges."""
    spans = dict(boundary.where) if isinstance(boundary.where, Mapping) else {}
    if "ground" in spans:
        spans, bare = {"x": spans["ground"]}, bare & ~drawing.lines["base"]
    given = [np.ravel(spans.get(axis, (-np.inf, np.inf))) for axis in "xy"]
    box = np.array([span[[0, -1]] for span in given]).T - drawing.origin
    on_plane = [len(span) == 1 for span in given]
    ends, found = drawing.ends[bare | any(on_plane)], [np.empty((0, 2))]
    for axis in (k for k in range(2) if all(on_plane) or not on_plane[k]):
        for end in box[np.isfinite(box[:, axis]), axis]:
            start, stop = ends.transpose(1, 0, 2)
            with np.errstate(all="ignore"):
                shares = (end - start[:, axis]) / (stop - start)[:, axis]
            on = (shares >= 0) & (shares <= 1)
            found.append(start[on] + shares[on, None] * (stop - start)[on])
            found[-1][:, axis] = end
    points = np.vstack(found)
    return points[
        ((points >= box[0] - drawing.tolerance) & (points <= box[1] + drawing.tolerance)).all(
            axis=1
        )
    ]


def mesh(case: Case, section: Section) -> MeshData:
    """The cells are finer at those nodes, unless they lie on a side of the section."""
    drawing = section.drawing
    size, bare = section.size or triangles.default_size(drawing), _bare(case, drawing)
    nodes, sizes = [np.empty((0, 2))], [np.empty(0)]
    for boundary in case.boundaries:
        if len(ends := _ends(boundary, drawing, bare)):
            width = np.ptp(ends, axis=0).max() or np.inf
            on_side = np.abs(ends[:, :1] - drawing.bounds[:, 0]).min(axis=1) <= drawing.tolerance
            nodes.append(ends)
            sizes.append(np.minimum(np.where(on_side, size, _AT_LOAD * size), width / _ACROSS_LOAD))
    return triangles.mesh(drawing, size, bare, np.vstack(nodes), np.concatenate(sizes))
