"""Seeded sites with walls, slabs, joints, water and stages: python benchmarks/random_sites.py [FIRST END]

Each site is run, and its factor of safety is bounded in one of its stages. The reactions of every
stage, and those of the lower bound's stress, must balance the statics of site_statics.py. So must
the moments of free-standing plates, and the sums that `check` prints. The seeds then take
turns to compare the site with a twin:

- typed in another order, direction, mirror image, place or units;
- with a lean, a gap, or a little in place of a zero;
- with still water in place of its flow, against that table.

`--all` makes every comparison for every seed. `--keep FOLDER` keeps the case files and results.
"""

import contextlib
import io
import re
import sys
import tempfile
import time
from collections import Counter
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyvista
import site_cases as cases
from mpi4py import MPI
from site_cases import Site
from site_statics import Statics

import relaxfem as rf
from relaxfem.cli import main as main_command

WORLD = MPI.COMM_WORLD
QUIET = {"overwrite": True, "report": False, "progress": False}
# The first mesh is solved in any case, and mostly gives a bracket within a tenth.
BOUNDS = {"width": 0.2, "max_cells": 100}
# A kN and a metre in other units: newtons and millimetres, and pounds and feet.
OTHER_UNITS = [(1e3, 1e3), (224.809, 3.28084)]

# The largest deviation of each kind. Forces are in kN/m, and a site weighs about 3,500.
TOLERANCES = {
    # `check` prints five digits, and a nudge moves a millimetre of water.
    "check's sum": 0.1,
    "run's balance": 0.1,
    "run's moment": 0.1,
    "bound's balance": 0.1,
    "bound's moment": 0.1,
    # The pressure is linear on a facet, and a cell's weight is sampled. On facets of 2 m, a waterline
    # within one adds up to γh²/8 = 5. That falls with the cells' size.
    "balance at a waterline": 5.0,
    # How far one bracket lies beyond the other, as a share. Only a computed flow may part them.
    "brackets apart": 1e-3,
    "brackets apart in a flow": 0.03,
    # Forces that statics does not fix, as a share, between two coarse meshes.
    "structures' forces": 0.2,
}
# A force below this, in kN/m or kNm/m, is mostly the error of so coarse a mesh.
SMALL_FORCE = 15.0
# These come and go with the mesh, so they do not tell a user that his input was taken otherwise.
ROUTINE = re.compile("limit of|not settled|lifts the soil|model's side|out of balance by .*k0")


@dataclass
class Record:
    """What the checks of some seeds came to."""

    counts: Counter = field(default_factory=Counter)
    largest: dict[str, float] = field(default_factory=dict)
    misses: list[str] = field(default_factory=list)
    # Twins that differ, each with the message that tells the user so.
    told: list[str] = field(default_factory=list)

    def measure(self, kind: str, deviation: float, where: str) -> None:
        self.counts[kind] += 1
        if deviation <= TOLERANCES[kind]:
            self.largest[kind] = max(self.largest.get(kind, 0.0), deviation)
        else:
            self.misses.append(f"{where}: {kind}: {deviation:.3g}")

    def add(self, other: "Record") -> None:
        self.counts += other.counts
        self.misses += other.misses
        self.told += other.told
        for kind, deviation in other.largest.items():
            self.largest[kind] = max(self.largest.get(kind, 0.0), deviation)


def _case(site: Site, path: Path) -> rf.Case:
    WORLD.barrier()
    if WORLD.rank == 0:
        path.write_text(cases.toml(site), "utf-8")
    WORLD.barrier()
    return rf.read_case(path)


class Solved:
    """A run and the bounds of a site. `meant` is the site whose statics they must obey."""

    def __init__(
        self,
        site: Site,
        path: Path,
        stage: int,
        units: tuple[float, float] = (1.0, 1.0),
        meant: Site | None = None,
    ) -> None:
        self.site, self.path, self.stage = meant or site, path, stage
        self.name = path.stem
        self.moment_unit = units[0]
        self.force_unit = units[0] / units[1]
        self.errors: dict[str, rf.RelaxfemError] = {}
        self.run = self.bounds = self.proof = None
        with self._attempt("run"):
            self.run = rf.run(_case(site, path), path.with_suffix(".run"), **QUIET)
        with self._attempt("safety"):
            case, out = _case(site, path), path.with_suffix(".safety")
            name = site["stage"][stage]["name"]
            self.bounds = rf.safety(case, out, stage=name, **BOUNDS, **QUIET)
            if self.bounds.lower:
                self.proof = rf.verify(case, out)
        WORLD.barrier()

    @contextlib.contextmanager
    def _attempt(self, command: str):
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                yield
        except rf.RelaxfemError as error:
            self.errors[command] = error

    def warnings(self) -> set[str]:
        """Without their numbers."""
        said = list(self.run.summary["warnings"]) if self.run else []
        said += self.bounds.warnings if self.bounds else []
        return {re.sub(r"-?\d[-\d.,e]*", "#", text) for text in said if not ROUTINE.search(text)}

    def is_adrift(self, command: str) -> bool:
        """Whether the command refused a smooth plate that nothing holds along itself."""
        held = {b["on"] for b in self.site["boundary"] if "on" in b and "displacement" in b}
        smooth = {p["name"] for p in self.site["plate"] if p.get("interface") == 0} - held
        # Of plates that are joined, the message may name either.
        joined = {"slab": "stem", "wall": "floor"}
        names = smooth | {joined[name] for name in smooth}
        message = str(self.errors.get(command))
        return "free to move" in message and any(f"'{name}'" in message for name in names)

    def collapses(self) -> bool:
        """Whether the run ended in a collapse, and no lower bound says that its stage stands."""
        if "the ground collapses" not in str(self.errors["run"]):
            return False
        stage = re.search(r"of stage '(\w+)'", str(self.errors["run"]))
        with self._attempt("safety"):
            options = {"stage": stage and stage[1], **BOUNDS, **QUIET}
            bounds = rf.safety(rf.read_case(self.path), self.path.with_suffix(".fall"), **options)
            return (bounds.lower or 0.0) < 1
        return False

    def check(self, record: Record) -> None:
        for command, error in list(self.errors.items()):
            if self.is_adrift(command):
                record.counts["smooth plates refused"] += 1
            elif command == "run" and self.collapses():
                record.counts["collapses that the bounds confirm"] += 1
            else:
                record.misses.append(f"{self.name}: {command}: {error}")
        if self.run:
            for stage in range(len(self.site["stage"])):
                self._check_stage(record, stage)
        if self.proof is not None:
            self._check_lower_bound(record)

    def check_resultants(self, record: Record) -> None:
        """Those that `relaxfem check` prints for each stage."""
        with contextlib.redirect_stdout(io.StringIO()) as printed, self._attempt("check"):
            main_command(["check", str(self.path)])
        text = WORLD.bcast(printed.getvalue()).replace(",", "")
        sums = re.findall(r"^  sum +(\S+) +(\S+)$", text, re.MULTILINE)
        if len(sums) != len(self.site["stage"]):
            record.misses.append(f"{self.name}: check gives {len(sums)} sums of forces")
        for stage, force in enumerate(np.array(sums, float)):
            statics = Statics(self.site, stage)
            where = f"{self.name}, stage {stage + 1}"
            self._balance(record, "check's sum", force - statics.resultant(), statics, where)

    def _balance(
        self, record: Record, kind: str, force: np.ndarray, statics: Statics, where: str
    ) -> None:
        """Only a run, and a flow, may miss a waterline. The rest takes a table exactly."""
        if (kind == "run's balance" or statics.table is None) and statics.has_waterline():
            kind, where = "balance at a waterline", f"{where}, {kind}"
        record.measure(kind, np.abs(force).max() / self.force_unit, where)

    def _check_stage(self, record: Record, stage: int) -> None:
        statics, where = Statics(self.site, stage), f"{self.name}, stage {stage + 1}"
        step = np.flatnonzero(self.run.history["stage"] == stage + 1)[-1]
        row = {column: values[step] for column, values in self.run.history.items()}
        total = statics.resultant()
        for axis, ending in enumerate((".reaction_x", ".reaction_y")):
            total[axis] += np.nansum([row[column] for column in row if column.endswith(ending)])
        for prop in filter(statics.acts, self.site["strut"]):
            far_end = statics.prop_ends(prop)[1]
            total += statics.prop_force(prop, self._at(prop, stage, far_end, "axial_force"))
        self._balance(record, "run's balance", total, statics, where)

        for plate, root, moment in statics.cantilevers():
            error = abs(self._at(plate, stage, root, "moment") - moment) / self.moment_unit
            record.measure("run's moment", error, f"{where}, {plate['name']}")

    def _at(self, structure: dict, stage: int, point: np.ndarray, column: str) -> float:
        table = self.run.structure(structure["name"])
        distances = np.hypot(table["x"] - point[0], table["y"] - point[1])
        return table[column][np.where(table["stage"] == stage + 1, distances, np.inf).argmin()]

    def _check_lower_bound(self, record: Record) -> None:
        statics, folder = Statics(self.site, self.stage), self.path.with_suffix(".safety")
        if not self.proof:
            record.misses.append(f"{self.name}: verify: {self.proof.verdict}")
        total = statics.resultant() + _reactions(pyvista.read(folder / "stress.vtu"), statics)
        frame = pyvista.read(folder / "stress_structures.vtu") if statics.plates else None

        def nearest(column: str, point: np.ndarray) -> np.ndarray:
            distances = np.linalg.norm(frame.points[:, :2] - point, axis=1)
            return frame[column][distances <= distances.min() + statics.near]

        for prop in filter(statics.acts, self.site["strut"]):
            axial_force = nearest("axial_force", statics.prop_ends(prop)[1])[0]
            total += statics.prop_force(prop, axial_force * prop.get("spacing", 1))
        # The stored fields do not have the force of a plate's support.
        for support in statics.boundaries:
            if "on" in support:
                total[["xy".index(axis) for axis in support.get("displacement", {})]] = 0
        self._balance(record, "bound's balance", total, statics, self.name)

        for plate, root, moment in statics.cantilevers():
            error = np.abs(np.abs(nearest("moment", root)) - abs(moment)).min() / self.moment_unit
            record.measure("bound's moment", error, f"{self.name}, {plate['name']}")

    def structure_forces(self) -> dict[str, float]:
        """The size of each plate's largest moment, and of each tie's force, at the run's end."""
        forces = {}
        for plate in self.site["plate"]:
            moment = self.run.history[f"{plate['name']}.largest_moment"][-1]
            forces[plate["name"]] = abs(moment) / self.moment_unit
        for tie in self.site["strut"] + self.site["nail"]:
            force = self.run.history[f"{tie['name']}.largest_axial_force"][-1]
            forces[tie["name"]] = (
                abs(np.nan_to_num(force)) / tie.get("spacing", 1) / self.force_unit
            )
        return forces

    def compare(self, twin: "Solved", record: Record) -> None:
        if self.errors.keys() != twin.errors.keys():
            record.misses.append(f"{twin.name}: {twin.errors or 'solved'}, unlike {self.name}")
        if self.run and twin.run:
            theirs = twin.structure_forces()
            for name, force in self.structure_forces().items():
                change = abs(force - theirs[name]) / max(force, theirs[name], SMALL_FORCE)
                record.measure("structures' forces", change, f"{twin.name}, {name}")
        if self.bounds and twin.bounds:
            lower = max(solved.bounds.lower or 0.0 for solved in (self, twin))
            upper = min(solved.bounds.upper or np.inf for solved in (self, twin))
            flows = "boundary" in twin.site.get("water", {})
            kind = "brackets apart in a flow" if flows else "brackets apart"
            record.measure(kind, max(lower / upper - 1, 0.0), twin.name)


def _reactions(stress: pyvista.UnstructuredGrid, statics: Statics) -> np.ndarray:
    """The total traction of a lower bound, summed over the supports of the soil."""
    corners = stress.cells_dict[pyvista.CellType.TRIANGLE]
    points = stress.points[corners, :2]
    tensors = stress["stress"][:, [0, 3, 3, 1]].reshape(-1, 2, 2)
    tensors = (tensors - stress["pore_pressure"][:, None, None] * np.eye(2))[corners]
    total = np.zeros(2)
    for first, second, third in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        along = points[:, second] - points[:, first]
        normals = along[:, ::-1] * [1, -1]
        normals *= np.sign(np.vecdot(normals, points[:, first] - points[:, third]))[:, None]
        forces = np.matvec(tensors[:, [first, second]].mean(axis=1), normals)
        total += forces.sum(axis=0, where=statics.held(points[:, [first, second]].mean(axis=1)))
    return total


def _retyped(site: Site, random: np.random.Generator) -> tuple[Site, str, tuple[float, float]]:
    """Some of the ways to retype a site, and not all at once, since two errors of sign may cancel."""
    ways = [cases.reordered, cases.reversed_lines, cases.mirrored, cases.surveyed]
    chosen = [way for way in ways if random.random() < 0.5] or ways[:1]
    for way in chosen:
        site = way(site)
    names, units = [way.__name__ for way in chosen], (1.0, 1.0)
    if random.random() < 0.5:
        units = OTHER_UNITS[random.integers(len(OTHER_UNITS))]
        site = cases.in_units(site, *units)
        names.append("units")
    return site, "+".join(names), units


def _nudged(site: Site, random: np.random.Generator) -> list[tuple[Site, str]]:
    """Each nudge that changes this site, in a random order."""
    twins = []
    for nudge in random.permutation(cases.NUDGES):
        twin = deepcopy(site)
        nudge(twin, int(random.choice([-1, 1])))
        if twin != site:
            twins.append((twin, nudge.__name__))
    return twins


def _head_jumps(site: Site, path: Path) -> bool:
    """Whether a warning says that two pools meet. A run would refine that flow for minutes."""
    with contextlib.redirect_stderr(io.StringIO()), contextlib.suppress(rf.InputError):
        flow = rf.seepage(_case(site, path), path.with_suffix(".flow"), max_cells=100, **QUIET)
        return any("head drops" in warning for warning in flow.warnings)
    return False


def check_seed(seed: int, folder: Path, everything: bool = False) -> Record:
    site, record = cases.random_site(seed), Record()
    random = np.random.default_rng([seed, 1])
    last = len(site["stage"]) - 1
    stage = int(random.choice([last, random.integers(last + 1)]))
    retyped, nudged = _retyped(site, random), _nudged(site, random)

    def solved(typed: Site, name: str, **options) -> Solved:
        return Solved(typed, folder / f"{seed}-{name}.toml", stage, **options)

    flows = "boundary" in site.get("water", {})
    turn = ("retyped", "nudged", "still")[seed % 3]
    if turn == "still" and not flows:
        turn = ("retyped", "nudged")[seed % 2]
    original = solved(site, "site")
    original.check(record)
    if original.run:
        original.check_resultants(record)

    if everything or turn == "retyped":
        typed, name, units = retyped
        twin = solved(typed, name, units=units)
        twin.check(record)
        original.compare(twin, record)
        record.counts["retyped twins"] += 1
    if everything or turn == "nudged":
        for typed, name in nudged if everything else nudged[:1]:
            record.counts["nudged twins"] += 1
            if flows and _head_jumps(typed, folder / f"{seed}-{name}.toml"):
                record.told.append(f"{seed}-{name}: two pools meet")
                continue
            twin, findings = solved(typed, name, meant=site), Record()
            twin.check(findings)
            # A site that is refused, or collapses, has no result to be near to.
            if not original.errors:
                original.compare(twin, findings)
            messages = [str(e) for e in twin.errors.values() if isinstance(e, rf.InputError)]
            messages += sorted(twin.warnings() - original.warnings())
            if findings.misses and messages:
                record.told.append(f"{findings.misses[0]}, and it says: {messages[0]}")
            else:
                record.add(findings)
    if flows and (everything or turn == "still"):
        as_flow, as_table = cases.with_still_water(site)
        flow, table = solved(as_flow, "still", meant=as_table), solved(as_table, "table")
        flow.check(record)
        table.check(record)
        table.compare(flow, record)
        record.counts["still flows"] += 1
    return record


def sweep(seeds: range, folder: Path, everything: bool = False) -> bool:
    total, missed = Record(), []
    for seed in seeds:
        start = time.process_time()
        record = check_seed(seed, folder, everything)
        total.add(record)
        if record.misses:
            missed.append(seed)
        verdict = "MISSED" if record.misses else "ok"
        checks = sum(record.counts[kind] for kind in TOLERANCES)
        rf.say(f"seed {seed}: {verdict}, {checks} checks, {time.process_time() - start:.1f} s")
        for line in record.misses + record.told:
            rf.say(f"  {line}")
    rf.say(f"{len(seeds) - len(missed)} of {len(seeds)} seeds pass. Missed: {missed or 'none'}")
    for kind, count in sorted(total.counts.items()):
        largest = (
            f", those that pass by at most {total.largest[kind]:.2g}"
            if kind in total.largest
            else ""
        )
        rf.say(f"  {kind}: {count}{largest}")
    rf.say(f"  nudged twins that differ, with a message: {len(total.told)}")
    return not missed


def main() -> None:
    parser = rf.Parser(description=__doc__.splitlines()[0])
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("end", type=int, nargs="?", default=200)
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(WORLD.bcast(scratch))
        folder.mkdir(parents=True, exist_ok=True)
        passed = sweep(range(options.first, options.end), folder, options.all)
        WORLD.barrier()
    sys.exit(not passed)


if __name__ == "__main__":
    main()
