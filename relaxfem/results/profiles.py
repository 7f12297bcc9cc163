"""Tables along lines, taken from the stored fields at the end of each stage."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Profile
from relaxfem.case.values import AXES
from relaxfem.materials import tensors
from relaxfem.meshing import reference, search
from relaxfem.results import comparison, paraview, storage
from relaxfem.results.stored import PROFILES


def entry(name: str) -> str:
    """A profile's file, within the output folder."""
    return f"{PROFILES}/{name}.csv"


def _table(piece: paraview.Piece, profile: Profile, stage: int) -> dict[str, Floats]:
    """Values are NaN where the line lies outside the cells that are present."""
    mesh, (distances, places) = comparison.as_mesh(piece), profile.samples
    found = search.locate(mesh, places, candidates=127)
    shapes = reference.shape_functions(mesh.cell_type, mesh.order, found.points)
    shapes[~found.inside] = np.nan
    columns = {"stage": np.full(len(places), stage), "distance": distances}
    columns |= dict(zip(AXES, places.T, strict=False))
    vector, tensor = AXES[: mesh.dim], tensors.NAMES[: 2 * mesh.dim]
    for field, names in (
        ("displacement", [f"u_{axis}" for axis in vector]),
        ("stage_displacement", [f"stage_u_{axis}" for axis in vector]),
        ("stress", [f"stress_{part}" for part in tensor]),
        ("strain", [f"strain_{part}" for part in tensor]),
        ("pore_pressure", ["pore_pressure"]),
    ):
        if field in piece.point_data:
            at_nodes = np.atleast_3d(piece.point_data[field][mesh.cells[found.cells]])
            columns |= dict(zip(names, np.vecmat(shapes, at_nodes).T, strict=False))
    return columns


class Profiles:
    """Those of a run, on rank 0."""

    def __init__(self, folder: Path, profiles: Sequence[Profile]) -> None:
        self.folder, self.profiles = folder, profiles
        self._tables: dict[int, list[dict[str, Floats]]] = {}

    def write(self, times: dict[int, float]) -> None:
        """For those of the stored steps that end a stage. `times` has each step's."""
        ends = {step: int(time) for step, time in times.items() if float(time).is_integer()}
        if not (self.profiles and ends):
            return
        for step in ends.keys() - self._tables.keys():
            piece = paraview.read_step(self.folder, step)
            self._tables[step] = [_table(piece, profile, ends[step]) for profile in self.profiles]
        with storage.writing(self.folder):
            (self.folder / PROFILES).mkdir(exist_ok=True)
        for k, profile in enumerate(self.profiles):
            stages = [self._tables[step][k] for step in sorted(ends)]
            columns = {name: np.concatenate([own[name] for own in stages]) for name in stages[0]}
            storage.write_csv(self.folder / entry(profile.name), columns)
