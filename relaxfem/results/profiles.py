"""Tables along lines, taken from the stored fields at the end of each stage."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Profile
from relaxfem.case.values import AXES
from relaxfem.meshing import reference, search
from relaxfem.results import comparison, paraview, storage
from relaxfem.results.columns import POINT_FIELDS, point_columns
from relaxfem.results.stored import PROFILES, table_file


def _table(piece: paraview.Piece, profile: Profile, stage: int) -> dict[str, Floats]:
    """Values are NaN where the line lies outside the cells that are present."""
    mesh = comparison.as_mesh(piece)
    distances, places = profile.samples
    located = search.locate(mesh, places, candidates=127)
    shapes = reference.shape_functions(mesh.cell_type, mesh.order, located.points)
    shapes[~located.inside] = np.nan
    fields = {
        field: np.vecmat(shapes, np.atleast_3d(piece.point_data[field][mesh.cells[located.cells]]))
        for field in POINT_FIELDS
        if field in piece.point_data
    }
    columns = {"stage": np.full(len(places), stage), "distance": distances}
    return columns | dict(zip(AXES, places.T, strict=False)) | point_columns(fields, mesh.dim)


class Profiles:
    """Writes the tables of a run's profiles, on rank 0."""

    def __init__(self, folder: Path, profiles: Sequence[Profile]) -> None:
        self.folder, self.profiles = folder, profiles
        self._tables: dict[int, list[dict[str, Floats]]] = {}

    def write(self, times: dict[int, float]) -> None:
        """Write rows for each stored step that ends a stage. `times` has the time of each stored step."""
        ends = {step: int(time) for step, time in times.items() if float(time).is_integer()}
        if not (self.profiles and ends):
            return
        for step in ends.keys() - self._tables.keys():
            piece = paraview.read_step(self.folder, step)
            self._tables[step] = [_table(piece, profile, ends[step]) for profile in self.profiles]
        storage.make_folder(self.folder / PROFILES)
        for k, profile in enumerate(self.profiles):
            stages = [self._tables[step][k] for step in sorted(ends)]
            columns = {name: np.concatenate([rows[name] for rows in stages]) for name in stages[0]}
            storage.write_csv(self.folder / table_file(PROFILES, profile.name), columns)
