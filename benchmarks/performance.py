"""Speed, scaling and memory, as ratios from one run. It needs the `peers` extra and an idle machine.

python benchmarks/performance.py [PART ...]
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import launching
import measure
import numpy as np
import published

import relaxfem as rf
from relaxfem.errors import choice
from relaxfem.meshing import reference
from relaxfem.stepping.simulation import STEPPING_PHASES, Simulation
from relaxfem.studies import plate

HERE = Path(__file__).parent
REFERENCE = HERE.parent / "tests" / "reference"
RELEASE = "a546adb"
THIRD_RELEASE = "f5be331"
SLAB = {"thickness": 0.2}
FACTORS = rf.Solver(petsc_options={"pc_type": "cholesky"})
"""MUMPS. It is the yardstick for a share of the time, which a faster linear solver would shift."""

Row = tuple[str, str, bool | None]
"""What is measured, the figure, and whether it meets its target, if it has one."""


def launch(*arguments: object, ranks: int = 1, **environment: str) -> str:
    """What a fresh process prints. It has one thread, as each rank of a run does."""
    done = launching.launch(*arguments, ranks=ranks, OPENBLAS_NUM_THREADS="1", **environment)
    done.check_returncode()
    return done.stdout


def fresh(parameters: dict, ranks: int = 1, **options: object) -> dict:
    return json.loads(
        launch(HERE / "measure.py", json.dumps(parameters), json.dumps(options), ranks=ranks)
    )


def fastest(case: rf.Case, repeats: int = 3) -> dict:
    return min((measure.steps(case) for _ in range(repeats)), key=lambda run: run["seconds"][-1])


def clarabel() -> Iterator[Row]:
    import peer_clarabel

    def peer(case: rf.Case, ours: dict, steps: range) -> tuple[float, float]:
        """Its mean seconds with its faster factorisation, and its worst difference in reaction."""
        with Simulation(case) as simulation:
            trials = {m: peer_clarabel.solve(simulation, 1, 1e-7, m) for m in ("qdldl", "faer")}
            method = min(trials, key=lambda name: trials[name].seconds)
            found = [peer_clarabel.solve(simulation, k / case.steps, 1e-7, method) for k in steps]
        misses = [
            abs(a.reaction / ours["reaction"][k - 1] - 1) for k, a in zip(steps, found, strict=True)
        ]
        return float(np.mean([answer.seconds for answer in found])), max(misses)

    curve = rf.read_case(REFERENCE / "plate_2mm.toml")
    ours, exact = fastest(curve), json.loads((REFERENCE / "plate_2mm.json").read_text())
    miss = max(
        abs(ours["energy"][-1] / exact["energy"] - 1),
        abs(ours["reaction"][-1] / exact["right.reaction_x"] - 1),
    )
    mean = np.mean(ours["factorisations"])
    yield (
        "plate_2mm: factorisations a step (at most 2.3)",
        f"{mean:.2f}, {miss:.0e} from the reference",
        mean <= 2.3 and miss < 1e-5,
    )
    for label, case, steps, target in (
        ("that curve, sampled at every tenth step", curve, range(10, 101, 10), 15),
        ("the fine mesh in one step", plate.case(plate.CELLS["fine"], steps=1), range(1, 2), 5),
    ):
        ours = ours if case is curve else fastest(case)
        seconds, miss = peer(case, ours, steps)
        ratio = seconds * case.steps / ours["seconds"][-1]
        figure = f"{ratio:.1f} ({seconds * case.steps:.1f} s / {ours['seconds'][-1]:.2f} s), "
        figure += f"reactions {miss:.0e} apart"
        yield (
            f"Clarabel's time over ours: {label} (at least {target})",
            figure,
            ratio >= target and miss < 1e-5,
        )


def dolfinx() -> Iterator[Row]:
    """The three take turns, because the machine's speed drifts. Each keeps its best."""
    import peer_dolfinx

    case = rf.read_case(REFERENCE / "plate_2mm.toml")
    newton = replace(case, solver=rf.Solver(method="newton"))
    turns = [
        (measure.steps(case), measure.steps(newton), peer_dolfinx.solve(case)) for _ in range(2)
    ]
    ours, *others = (
        min(runs, key=lambda run: run["seconds"][-1]) for runs in zip(*turns, strict=True)
    )
    for label, run in zip(
        ('method = "newton"', "NonlinearProblem in a plain script"), others, strict=True
    ):
        ratio = run["seconds"][-1] / ours["seconds"][-1]
        miss = np.abs(np.divide(run["reaction"], ours["reaction"]) - 1)
        figure = (
            f"{ratio:.1f}, with {np.mean(run['factorisations']):.2f} factorisations a step. Reactions "
            f"{miss.max():.0e} apart, and {miss[-1]:.0e} at the end"
        )
        yield f"Over the interior-point method's time: {label}", figure, None


def opensees() -> Iterator[Row]:
    case = replace(
        published.cylinder_case(0.19, 19, across=32, around=64, quadrilaterals=1), degree=1
    )
    with Simulation(case) as simulation, tempfile.TemporaryDirectory() as folder:
        fe, law = simulation.fe, case.regions[0].material
        points = fe.space.tabulate_dof_coordinates()[:, :2]
        watched = np.linalg.norm(points - [100, 0], axis=1).argmin()
        ours = [step.progress.state.displacement[2 * watched] for step in simulation.steps()]
        np.savez(
            model := Path(folder, "model.npz"),
            points=points,
            cells=fe.nodes[:, reference.vtk_nodes("quadrilateral", 1)],
            fixed=simulation.loads.fixed(0).reshape(-1, 2),
            forces=simulation.loads.force(0, 1.0).reshape(-1, 2),
            material=[law.bulk_modulus, law.shear_modulus, law.yield_curve.yield_stress],
            steps=case.steps,
            watched=watched,
        )
        systems = ("BandSPD", "ProfileSPD", "SparseSYM", "UmfPack")
        runs = {
            name: json.loads(launch(HERE / "peer_opensees.py", model, name)) for name in systems
        }
    name = min(runs, key=lambda system: runs[system]["seconds"])
    ratio = runs[name]["seconds"] / measure.stepping_seconds(simulation)
    miss = np.abs(np.divide(runs[name]["displacements"], ours) - 1).max()
    figure = f"{ratio:.1f} with {name}, displacements {miss:.0e} apart"
    yield (
        "OpenSees' time over ours: thick cylinder (at least 1)",
        figure,
        ratio >= 1 and miss < 1e-3,
    )


def extensions() -> Iterator[Row]:
    plain = rf.read_case(REFERENCE / "plate_2mm.toml")
    (region,) = plain.regions
    stiff = replace(region, material=replace(region.material, hardening_modulus=2200.0))
    cases = {"the plate with β = 2200 MPa": replace(plain, regions=[stiff])} | {
        name: replace(rf.read_case(REFERENCE / f"{name}.toml"), stages=plain.stages)
        for name in ("block_large_b", "plate_cycle")
    }
    for label, case in cases.items():
        mean = np.mean(measure.steps(case)["factorisations"])
        yield f"Factorisations a step over 100 steps: {label} (at most 4)", f"{mean:.2f}", mean <= 4


@contextmanager
def released(commit: str = RELEASE) -> Iterator[Path]:
    """A folder with a release, which git unpacks."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def release() -> Iterator[Row]:
    """Small b against the first release. They take turns, and each keeps its best."""
    script = "import measure, relaxfem as rf, sys; case = rf.read_case(sys.argv[1]); "
    script += "print(min(measure.steps(case)['seconds'][-1] for _ in range(3)))"
    with released() as old:
        paths = [f"{root}:{root}/benchmarks" for root in (HERE.parent, old)]
        turns = [
            [
                float(launch("-Pc", script, REFERENCE / "plate_2mm.toml", PYTHONPATH=path))
                for path in paths
            ]
            for _ in range(2)
        ]
    now, then = np.min(turns, axis=0)
    figure = f"{now / then:.2f} ({now:.2f} s / {then:.2f} s)"
    yield (
        f"plate_2mm: stepping time over that of {RELEASE} (at most 1.1)",
        figure,
        now <= 1.1 * then,
    )


def profile() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        seconds = rf.run(
            replace(plate.case(plate.CELLS["fine"]), solver=FACTORS),
            folder,
            report=False,
            progress=False,
        ).summary["seconds"]
    linear, stepping = (
        seconds["factorization"] + seconds["solves"],
        sum(seconds[p] for p in STEPPING_PHASES),
    )
    figure = f"{linear / stepping:.0%} of {stepping:.1f} s; "
    figure += f"{linear / (stepping + seconds['output']):.0%} with every step written"
    yield (
        "MUMPS in the stepping time, fine mesh (at least 60%)",
        figure,
        linear >= 0.6 * stepping,
    )


def scaling() -> Iterator[Row]:
    small, large = (
        fresh(plate.mesh_parameters(cells, 1.0, 0.2, False)) for cells in (5_000, 50_000)
    )
    sizes = f"{small['cells']:,} to {large['cells']:,} cells"
    counts = [run["factorisations"][0] for run in (small, large)]
    yield f"{sizes}: factorisations (at most 25)", f"{counts[0]} and {counts[1]}", max(counts) <= 25
    ratio = large["seconds"][0] / small["seconds"][0]
    yield f"{sizes}: time (at most 25)", f"{ratio:.1f}", ratio <= 25
    whole = large["megabytes"] / small["megabytes"]
    own = (large["megabytes"] - large["idle_megabytes"]) / (
        small["megabytes"] - small["idle_megabytes"]
    )
    yield (
        f"{sizes}: memory (at most 12)",
        f"{whole:.1f}; {own:.1f} beyond the libraries' own",
        whole <= 12,
    )
    two = fresh(plate.mesh_parameters(50_000, 1.0, 0.2, False), ranks=2)
    ratio = large["seconds"][0] / two["seconds"][0]
    yield (
        f"One rank's time over two ranks', {two['unknowns']:,} unknowns (at least 1.5)",
        f"{ratio:.2f}",
        ratio >= 1.5,
    )


def large() -> Iterator[Row]:
    for label, parameters, least in (
        ("2D", {"size": 0.0041}, 1e6),
        ("3D", SLAB | {"size": 0.0485}, 1e5),
    ):
        run = fresh(parameters, ranks=2)
        figure = (
            f"{run['unknowns']:,} unknowns, {run['factorisations'][0]} factorisations, "
            f"{run['seconds'][0]:.0f} s, "
            f"{run['megabytes'] / 1024:.1f} GB, {run['kink']:.0%} on the kink, gap {run['gap'][0]:.0e}"
        )
        good = run["unknowns"] >= least and run["kink"] > 0 and run["megabytes"] < 16e3
        yield f"A large {label} case on two ranks (within 16 GB)", figure, good


def main(parts: list[Callable[[], Iterator[Row]]]) -> None:
    """Print the table of the parts that the command line names, or of all."""
    named = {part.__name__: part for part in parts}
    with rf.program():
        chosen = [named[choice("part", name, named)] for name in sys.argv[1:] or named]
        measure.steps(plate.case(100, steps=1))  # Load the compiled code first.
        rf.say("| Measure (target) | Figure | Met |\n|---|---|---|")
        verdicts = []
        for part in chosen:
            for label, figure, met in part():
                verdicts.append(met is None or met)
                rf.say(f"| {label} | {figure} | {'' if met is None else 'yes' if met else 'NO'} |")
        sys.exit(0 if all(verdicts) else "Some targets are missed.")


if __name__ == "__main__":
    main([clarabel, dolfinx, opensees, extensions, release, profile, scaling, large])
