"""The figures of docs/verification.md on sections.

python benchmarks/section_checks.py slopes [NAME ...]
python benchmarks/section_checks.py varying|drawings|clutter
python benchmarks/section_checks.py random|sites [FIRST SEED, END]
"""

import itertools
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import closed_forms
import numpy as np
import section_cases as cases

import relaxfem as rf
from relaxfem.model.problem import load_mesh

QUIET = {"overwrite": True, "report": False, "progress": False}
SECTIONS = Path(__file__).with_name("sections")


def _told(name: str, case: rf.Case, out: Path, load: str | None = None, known: object = "") -> bool:
    start = time.perf_counter()
    found = rf.capacity(case, out, load=load, **QUIET) if load else rf.safety(case, out, **QUIET)
    taken = f"{found.levels[-1]['cells']} cells, {time.perf_counter() - start:.0f} s"
    print(f"{name}: {found.status}, {found.lower} to {found.upper}, {taken}. {known}", flush=True)
    return found.status == "done"


def slopes(out: Path, *names: str) -> bool:
    """Those of benchmarks/slopes, as sections."""
    paths = [SECTIONS / f"{name}.toml" for name in names] or sorted(SECTIONS.glob("*.toml"))
    loads = {"ngamma_rough": "footing"}
    closed = [_told(path.stem, rf.read_case(path), out, loads.get(path.stem)) for path in paths]
    return all(closed)


def varying(out: Path) -> bool:
    closed = [
        _told(f"Duncan and Wright, k = {rate}", cases.duncan_and_wright(rate), out, known=published)
        for rate, published in ((0, 0.75), (5, 0.90), (10, 1.03), (15, 1.13))
    ]
    closed.append(
        _told("Fredlund and Krahn", cases.fredlund_and_krahn(), out, known=(1.6901, 1.7053))
    )
    for ratio, published in ((None, (0.423, 0.454)), (0.5, (0.126, 0.145))):
        closed.append(
            _told(f"Loukidis, r_u {ratio}", cases.loukidis(ratio), out, "seismic", published)
        )
    history = rf.run(cases.gibson(), out, **QUIET).history
    shares = [-history[f"{name}.u_y"][-1] / 5e-4 for name in ("centre", "beside")]
    mean = history["strip.settlement"][-1] / 5e-4
    print(
        f"Gibson, over q/2m: {shares[0]:.4f} at the centre, {mean:.4f} on average, {shares[1]:.4f} beside"
    )
    moved = np.abs(rf.run(cases.at_rest(), out, **QUIET).fields().point_data["displacement"]).max()
    print(f"Ground at rest moves by {moved:.1e}.")
    return all(closed) and abs(shares[0] - 1) < 0.02 and moved < 1e-12


def area_error(section: rf.Section) -> tuple[float, int]:
    """The largest relative error of any layer's or zone's area in the mesh, and the count of its cells."""
    mesh, exact = load_mesh(rf.Case(section, [rf.Region(rf.Elastic())])), cases.areas(section)
    corners = mesh.points[mesh.cells]
    sizes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 2
    assert sizes.min() > 0
    found = {group.name: sizes[group.members].sum() for group in mesh.groups if group.dim == 2}
    least = 1e-6 * sizes.sum()  # A layer may have no area at all.
    return max(abs(found[name] - area) / max(area, least) for name, area in exact.items()), len(
        sizes
    )


def random(out: Path, first: int = 0, end: int = 500) -> bool:
    errors, cells = np.transpose(
        [area_error(cases.random_section(k)) for k in range(int(first), int(end))]
    )
    print(f"{len(errors)} sections, of {cells.min():.0f} to {cells.max():.0f} cells.")
    print(f"The worst area errs by {errors.max():.1e}, for seed {int(first) + errors.argmax()}.")
    return errors.max() < 1e-9


def _carries(case: rf.Case, factor: float, out: Path) -> bool:
    """Whether load steps reach the end, with the strength divided by a factor."""
    regions = []
    for region in case.regions:
        law = region.material
        angle = closed_forms.reduced_angle(law.friction_angle, factor)
        weaker = replace(law, cohesion=law.cohesion / factor, friction_angle=angle)
        regions.append(replace(region, material=weaker))
    try:
        rf.run(replace(case, regions=regions, solver=rf.Solver(max_cuts=1)), out, **QUIET)
    except rf.ConvergenceError:
        return False
    return True


def sites(out: Path, first: int = 0, end: int = 40) -> bool:
    """Bounds from two meshes, and load steps, which take water, weight and cohesion in their own way."""
    bad = []
    for seed in range(int(first), int(end)):
        options = {"width": 0.04, "max_cells": 2000} | QUIET
        coarse, fine = (cases.random_site(seed, size) for size in (3.0, 0.9))
        one, other = (rf.safety(case, out, **options) for case in (coarse, fine))
        lower, upper = max(one.lower or 0, other.lower or 0), min(one.upper, other.upper)
        checks = {
            "no lower bound": lower > 0,
            "no overlap": lower <= upper,
            "verify fails": rf.verify(coarse, out),
            "steps fail at 0.97 of the lower bound": _carries(fine, 0.97 * lower or 0.01, out),
            "steps stand at 1.1 of the upper bound": not _carries(fine, 1.1 * upper, out),
        }
        wrong = [name for name, passed in checks.items() if not passed]
        print(
            seed,
            *((each.status, each.lower, each.upper) for each in (one, other)),
            *wrong,
            flush=True,
        )
        bad += [seed] * bool(wrong)
    print(f"Seeds with a fault: {bad or 'none'}.")
    return not bad


def drawings(out: Path) -> bool:
    sections = {"typed": cases.typed()}
    for version, way in itertools.product(cases.VERSIONS, cases.WAYS):
        sections[f"{version}, {way}"] = rf.Section(file=cases.drawn(out / "a.dxf", version, way))
    brackets = []
    for name, section in sections.items():
        _told(name, cases.on_section(section), out / "out")
        brackets.append(rf.load(out / "out"))
    return max(found.lower for found in brackets) < min(found.upper for found in brackets)


def clutter(out: Path) -> bool:
    """Drawings of 100,000 entities. Fewer long lines come under the count of pieces, but cross too often."""
    seconds = []
    kinds = [
        ("texts",),
        ("short lines",),
        ("long lines",),
        ("blocks",),
        ("long lines", 15_000),
        ("short lines", 15_000),
    ]
    for kind in kinds:
        path, start = cases.cluttered(out / "a.dxf", *kind), time.perf_counter()
        try:
            said = f"{len(load_mesh(cases.on_section(rf.Section(file=path))).cells)} cells"
        except rf.InputError as error:
            said = str(error).partition(": ")[2]
        seconds.append(time.perf_counter() - start)
        print(
            f"{kind}, {path.stat().st_size / 1e6:.0f} MB, {seconds[-1]:.0f} s: {said}", flush=True
        )
    return max(seconds) < 30


if __name__ == "__main__":
    checks = {
        check.__name__: check for check in (slopes, varying, random, sites, drawings, clutter)
    }
    with rf.program(), tempfile.TemporaryDirectory() as folder:
        sys.exit(0 if checks[sys.argv[1]](Path(folder), *sys.argv[2:]) else 1)
