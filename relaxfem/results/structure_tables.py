"""A step's displacements and forces along the structures, and their envelopes. Only rank 0 has them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Case, Joint, Structure
from relaxfem.errors import InputError
from relaxfem.model.structures import loading
from relaxfem.model.structures.frame import Frame, left_of
from relaxfem.numerics import lines
from relaxfem.numerics.links import KINDS, Bars, Bending, Bonds, Faces, Stretching
from relaxfem.results import paraview, storage
from relaxfem.results.columns import Column
from relaxfem.results.stored import STRUCTURES, table_file
from relaxfem.stepping.staged_frame import StagedFrame
from relaxfem.stepping.stepper import Step

_MOVED = ("u_x", "u_y")
_ON_FACES = tuple(
    f"{side}_{name}"
    for side in ("left", "right")
    for name in ("normal_stress", "shear_stress", "slip", "opening")
)
COLUMNS = {
    "joint": ("slip", "opening", "normal_stress", "shear_stress"),
    "plate": (*_MOVED, "deflection", "axial_force", "shear_force", "moment", *_ON_FACES),
    "geogrid": (*_MOVED, "axial_force", *_ON_FACES),
    "nail": (*_MOVED, "axial_force", "bond_force", "slip"),
    "strut": (*_MOVED, "axial_force"),
}
ENVELOPED = ("moment", "shear_force", "axial_force", "deflection", "slip", "opening")
_ALL = tuple(dict.fromkeys(name for names in COLUMNS.values() for name in names))


def _forces(staged: StagedFrame, step: Step) -> dict[str, Floats]:
    frame, element = staged.frame, staged.element
    by_kind = {kind: np.zeros((len(frame), 2, len(element.on_faces.places), 2)) for kind in KINDS}
    for links, stress in staged.by_links(step.progress.state.stress).items():
        by_kind[type(links)][links.elements, links.sides] = (
            stress[..., :2] * links.unit[:, None, None]
        )
    jacks = step.load_factor * loading.prestresses(frame) * frame.jacked
    moment, faces = by_kind[Bending][:, 0, :, 0], by_kind[Faces]
    slopes = element.differences[1:-1, :-2] @ np.linalg.inv(element.sampling)
    columns = {
        "axial_force": (by_kind[Stretching] + by_kind[Bars])[:, 0, :, 0] + jacks[:, None],
        "moment": moment,
        "shear_force": moment @ slopes.T / lines.geometry(frame, element.on_faces.places)[1],
        "bond_force": by_kind[Bonds][..., 0].sum(axis=1),
        "normal_stress": faces[..., 0].mean(axis=1),
        "shear_stress": faces[:, 0, :, 1],
    }
    for k, side in enumerate(("left", "right")):
        on_face = np.where(frame.cells[:, k, None, None] >= 0, faces[:, k], np.nan)
        columns[f"{side}_normal_stress"] = on_face[..., 0]
        columns[f"{side}_shear_stress"] = on_face[..., 1]
    return columns


def _with_soil(frame: Frame, motions: Floats, tangents: Floats) -> Floats:
    """The elements' displacement. Across itself a nail goes with the soil, and a joint does so wholly."""
    moved = motions[:, 0].copy()
    nail, side = frame.bonds
    normals = left_of(tangents)
    moved[nail] -= normals[nail] * np.vecdot(motions[nail, 1 + side], normals[nail])[..., None]
    moved[frame.of_kind(Joint)] -= motions[frame.of_kind(Joint), 1:].mean(axis=1)
    return moved


def _motions(staged: StagedFrame, step: Step) -> dict[str, Floats]:
    frame, datum = staged.frame, step.progress.datum
    motions = staged.motions(step.progress.state.displacement)
    total = _with_soil(frame, motions, staged.directions[0])
    if datum is not None:
        motions -= datum[frame.number]
    tangents, outwards = staged.directions
    moved = _with_soil(frame, motions, tangents)
    normals = left_of(tangents)
    past = np.where(frame.cells[..., None, None] >= 0, motions[:, 1:], np.nan)
    slip, opening = np.vecdot(past, tangents[:, None]), np.vecdot(past, outwards)
    nail, side = frame.bonds
    columns = {"u_x": moved[..., 0], "u_y": moved[..., 1], "deflection": np.vecdot(moved, normals)}
    columns |= {"total_x": total[..., 0], "total_y": total[..., 1]}
    columns |= {"slip": slip[:, 0] - slip[:, 1], "opening": opening.sum(axis=1)}
    columns["slip"][nail] = slip[nail, side]
    for k, name in enumerate(("left", "right")):
        columns |= {f"{name}_slip": slip[:, k], f"{name}_opening": opening[:, k]}
    return columns


def _largest(values: Floats) -> float:
    """The value of the greatest size, with its sign."""
    known = values[~np.isnan(values)]
    return float(known[np.abs(known).argmax()]) if len(known) else np.nan


class StructureTables:
    """`envelope` has the least and the greatest of each enveloped column over all steps so far."""

    def __init__(self, folder: Path, case: Case, staged: StagedFrame) -> None:
        self.folder, self.case, self.frame = folder, case, staged.frame_dofs.frame
        places = staged.element.on_faces.places
        self.envelope = np.full((2, len(ENVELOPED), len(self.frame), len(places)), np.nan)
        self._positions = self.frame.at(places)[0]
        self._distances = self.frame.distance[:, None] + np.outer(self.frame.lengths, places - 0.5)
        self._columns: dict[str, Floats] = {}
        self._present = np.zeros(len(self.frame), bool)

    def take(self, staged: StagedFrame, step: Step) -> dict[str, float]:
        """Sample a step. Return the columns that it adds to history.csv."""
        frame = staged.frame
        values = _forces(staged, step) | _motions(staged, step)
        self._present = np.isin(self.frame.number, frame.number[~frame.tied])
        for name in _ALL:
            by_structure = np.array([name in COLUMNS[s.kind] for s in frame.structures])
            has = by_structure[frame.owner] & ~frame.tied
            if Column.parse(name).meaning.per_member:
                values[name] = values[name] / frame.each(lambda s: s.members)[:, None]
            self._columns[name] = np.full(self._distances.shape, np.nan)
            self._columns[name][frame.number[has]] = values[name][has] + 0.0  # never -0.0
        self._total = np.dstack([values["total_x"], values["total_y"]])[~frame.tied].reshape(-1, 2)
        now = np.array([self._columns[name] for name in ENVELOPED])
        self.envelope = np.array([np.fmin(self.envelope[0], now), np.fmax(self.envelope[1], now)])
        return {
            f"{structure.name}.largest_{name}": _largest(self._columns[name][self.frame.owner == k])
            for k, structure in enumerate(self.case.structures)
            for name in ENVELOPED
            if name in COLUMNS[structure.kind]
        }

    def _table(self, k: int, structure: Structure, step: Step) -> dict[str, Floats]:
        elements = (self.frame.owner == k) & self._present
        names = COLUMNS[structure.kind]
        columns = {
            "stage": np.full(self._distances.shape, step.progress.stage + 1),
            "load_factor": np.full(self._distances.shape, step.load_factor),
            "distance": self._distances,
            "x": self._positions[..., 0],
            "y": self._positions[..., 1],
        }
        columns |= {name: self._columns[name] for name in names}
        for row, name in enumerate(ENVELOPED):
            if name in names:
                columns[f"least_{name}"], columns[f"greatest_{name}"] = self.envelope[:, row]
        return {name: values[elements].ravel() for name, values in columns.items()}

    def _piece(self) -> paraview.Piece:
        present, count = self._present, self._distances.shape[1]
        nodes = np.arange(present.sum() * count, dtype=np.int32).reshape(-1, count)
        cells = np.stack([nodes[:, :-1], nodes[:, 1:]], axis=2).reshape(-1, 2)
        at_points = {name: values[present].ravel() for name, values in self._columns.items()}
        at_points["displacement"] = paraview.in_space(self._total)
        points = paraview.in_space(self._positions[present].reshape(-1, 2))
        numbers = np.repeat(self.frame.owner[present] + 1, count - 1).astype(np.int32)
        return paraview.Piece(
            points, cells, paraview.VTK_LINES[2], at_points, {"structure": numbers}
        )

    def write(self, step: Step, times: Mapping[int, float]) -> None:
        """The last step's rows replace those of its stage. `times` lists the stored steps."""
        storage.make_folder(self.folder / STRUCTURES)
        for k, structure in enumerate(self.case.structures):
            path = self.folder / table_file(STRUCTURES, structure.name)
            table = self._table(k, structure, step)
            if path.exists():
                try:
                    earlier = storage.read_csv(path)
                    kept = earlier["stage"] <= step.progress.stage
                    table = {
                        name: np.r_[earlier[name][kept], values] for name, values in table.items()
                    }
                except (ValueError, LookupError):
                    raise InputError(f"{path} is damaged. Remove it, and go on.") from None
            storage.write_csv(path, table | {"stage": table["stage"].astype(int)})
        if self._present.any():
            paraview.write_piece(
                paraview.structures_file(self.folder, step.progress.step), self._piece()
            )
        paraview.write_series(self.folder, times, paraview.STRUCTURES_INDEX)

    def largest(self) -> dict[str, dict[str, Any]]:
        """By structure and enveloped column: the value of the greatest size so far, and its place."""
        largest: dict[str, dict[str, Any]] = {}
        for k, structure in enumerate(self.case.structures):
            elements = self.frame.owner == k
            largest[structure.name] = {}
            for row, name in enumerate(ENVELOPED):
                values = self.envelope[:, row, elements]
                if np.isnan(values).all():  # It has no such column, or has not arrived.
                    continue
                at = np.unravel_index(np.nanargmax(np.abs(values)), values.shape)
                place = self._positions[elements][at[1:]].tolist()
                largest[structure.name][name] = {"value": float(values[at]), "at": place}
        return largest
