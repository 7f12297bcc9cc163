"""The `relaxfem` command. Each command imports what it needs, so that the light ones start fast."""

import argparse
import shlex
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from mpi4py import MPI

import relaxfem
from relaxfem import parallel
from relaxfem.arguments import Parser
from relaxfem.case.reading import read_materials, sections
from relaxfem.errors import ConvergenceError, InputError, UnprovenError, whole
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.formats import isolated
from relaxfem.results.stored import REPORT

WORLD = MPI.COMM_WORLD
_EXAMPLES = {
    "example": "relaxfem example section",
    "run": "mpirun -n 2 relaxfem run section/case.toml --out section/run",
    "check": "relaxfem check section/case.toml --picture section/model.png",
    "mesh-info": "relaxfem mesh-info slope/slope.geo",
    "study": "relaxfem study section/case.toml --levels 3 --out section/study",
    "safety": "relaxfem safety section/case.toml --out section/safety",
    "capacity": "relaxfem capacity section/case.toml --load road --out section/capacity",
    "bracket": "relaxfem bracket plate_hole/case.toml --out plate_hole/bracket",
    "seepage": "relaxfem seepage dam/case.toml --out dam/flow",
    "sweep": "relaxfem sweep section/case.toml --vary material.clay.cohesion=5,10,15 --out section/sweep",
    "verify": "relaxfem verify section/case.toml section/safety",
    "element-test": (
        "relaxfem element-test soil/case.toml triaxial --confining 100 --strain 0.03 --out soil/test"
    ),
}


def _case(arguments: argparse.Namespace) -> "relaxfem.Case":
    def read() -> "relaxfem.Case":
        case = relaxfem.read_case(arguments.case)
        suffix = Path(case.mesh).suffix.lower() if isinstance(case.mesh, str | Path) else ".geo"
        if suffix in (".geo", ".msh"):
            isolated.server_for("gmsh")
        return case

    return parallel.from_root(WORLD, read)


def _keywords(arguments: argparse.Namespace, *others: str) -> dict[str, Any]:
    """The flags that are given, but for some `others`. Each is stored under its function's keyword."""
    skipped = ("action", "case", *others)
    return {k: v for k, v in vars(arguments).items() if k not in skipped and v is not None}


def _name_report(arguments: argparse.Namespace) -> None:
    if getattr(arguments, "report", True) and getattr(arguments, "progress", True):
        parallel.say(f"The report is {arguments.out / REPORT}.")


def _example(arguments: argparse.Namespace) -> None:
    from relaxfem import examples

    if arguments.name is None:
        listed = [f"{name:18}{text}" for name, text in examples.listing().items()]
        listed.append("`relaxfem example NAME` copies one into a folder of its name.")
        parallel.say("\n".join(listed))
        return
    path = examples.example(arguments.name, arguments.folder, overwrite=arguments.overwrite)
    case, out = (shlex.quote(str(each)) for each in (path, path.with_name("out")))
    command = f"mpirun -n 2 relaxfem run {case}"
    if not sections(path) & {"mesh", "section"}:
        command = f"relaxfem element-test {case} triaxial --confining 100 --strain 0.03"
    elif "[[water.boundary]]" in path.read_text("utf-8"):
        command = f"relaxfem seepage {case}"
    elif not all(material.has_stiffness for material in read_materials(path)):
        command = f"relaxfem safety {case}"
    parallel.say(f"Copied to {path}. Next:\n  {command} --out {out}")


def _run(arguments: argparse.Namespace) -> None:
    case = _case(arguments)
    given = {key: value for key, _, value in (option.partition("=") for option in arguments.petsc)}
    solver = replace(case.solver, petsc_options={**case.solver.petsc_options, **given})
    result = relaxfem.run(replace(case, solver=solver), **_keywords(arguments, "petsc"))
    if arguments.progress:
        parallel.say(f"{result.verdict} ParaView opens {arguments.out / 'fields.pvd'}.")
        _name_report(arguments)


def _only_materials(path: Path) -> bool:
    """Whether the file has valid materials and nothing else."""
    return sections(path) <= {"format", "material", "title", "units"} and bool(read_materials(path))


def _check(arguments: argparse.Namespace) -> None:
    if not arguments.picture and parallel.from_root(WORLD, lambda: _only_materials(arguments.case)):
        parallel.say(
            "The materials are valid. With no [mesh], the file serves `element-test` only."
        )
        return
    from relaxfem.commands.check import check

    parallel.say("\n".join(check(_case(arguments), arguments.picture, WORLD)))


def _mesh(path: Path, facet_file: Path | None) -> MeshData:
    """The mesh of a mesh file, a drawing or a case file."""
    from relaxfem.model.problem import load_mesh

    if path.suffix.lower() == ".toml" and not facet_file:
        return load_mesh(relaxfem.read_case(path))
    if path.suffix.lower() == ".dxf" and not facet_file:
        return load_mesh(
            relaxfem.Case(relaxfem.Section(file=path), [relaxfem.Region(relaxfem.Elastic())])
        )
    return relaxfem.read_mesh(path, facet_file=facet_file)


def _mesh_info(arguments: argparse.Namespace) -> None:
    from relaxfem.meshing import validity
    from relaxfem.meshing.summary import describe

    def lines() -> list[str]:
        mesh = _mesh(arguments.mesh, arguments.facet_file)
        warnings = [*mesh.warnings, *filter(None, validity.find_seams(mesh))]
        said = [f"note: {note}" for note in mesh.notes] + [f"warning: {text}" for text in warnings]
        return describe(mesh) + said

    parallel.say("\n".join(parallel.from_root(WORLD, lines)))


def _study(arguments: argparse.Namespace) -> None:
    parallel.say(relaxfem.study(_case(arguments), **_keywords(arguments)).text())
    _name_report(arguments)


def _refining(name: str, arguments: argparse.Namespace) -> None:
    parallel.say(getattr(relaxfem, name)(_case(arguments), **_keywords(arguments)).verdict)
    _name_report(arguments)


def _varied(text: str) -> tuple[str, list]:
    key, _, values = text.partition("=")
    try:
        return key.strip(), tomllib.loads(f"values = [{values}]")["values"]
    except tomllib.TOMLDecodeError:
        raise InputError(
            f"--vary takes a key and its values, such as material.1.cohesion=5,10,15, not '{text}'. Text "
            "needs quotes."
        ) from None


def _sweep(arguments: argparse.Namespace) -> None:
    values = dict(map(_varied, arguments.vary))
    if len(values) < len(arguments.vary):
        raise InputError("--vary names a key twice. Give all its values at once.")
    table = relaxfem.sweep(arguments.case, values, **_keywords(arguments, "vary"))
    text = f"{table.verdict} See {arguments.out / 'sweep.csv'}."
    if table.unanswered:
        raise ConvergenceError(text)
    parallel.say(text)
    _name_report(arguments)


def _verify(arguments: argparse.Namespace) -> None:
    verification = relaxfem.verify(_case(arguments), arguments.folder)
    if not verification:
        raise UnprovenError(verification.verdict)
    parallel.say(verification.verdict)


def _element_test(arguments: argparse.Namespace) -> None:
    from relaxfem.commands import element_tests

    def test() -> None:
        materials = read_materials(arguments.case)
        material = materials[whole("--material", arguments.material, 1, len(materials)) - 1]
        path = {key: getattr(arguments, key) for key in ("strain", "stress", "confining", "steps")}
        element_test = element_tests.ElementTest(material, arguments.kind, **path)
        element_tests.write(element_test, arguments.out, arguments.overwrite)

    parallel.on_root(WORLD, test)
    parallel.say(f"Done: see {arguments.kind}.csv and {arguments.kind}.png in {arguments.out}.")


def _add_silencers(parser: Parser, still_printed: str, skipped: str = "report.html") -> None:
    parser.add_argument("--no-report", dest="report", action="store_false", help=f"skip {skipped}")
    text = f"print only {still_printed}"
    parser.add_argument("--quiet", dest="progress", action="store_false", help=text)


def _parser() -> Parser:
    parser = Parser(
        prog="relaxfem", description=relaxfem.__doc__, epilog="To begin: relaxfem example section"
    )
    parser.add_argument("--version", action="version", version=metadata.version("relaxfem"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND", parser_class=Parser)

    def command(name: str, action: object, text: str, file: str = "case") -> Parser:
        example = f"example:\n  {_EXAMPLES[name]}"
        layout = argparse.RawDescriptionHelpFormatter
        added = commands.add_parser(
            name, help=text, description=text, epilog=example, formatter_class=layout
        )
        if file:
            added.add_argument(file, type=Path, metavar=file.upper())
        added.set_defaults(action=action)
        return added

    example = command("example", _example, "list the examples, or copy one with its mesh", file="")
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="(default: NAME)")
    example.add_argument("--overwrite", action="store_true", help="replace files that differ")
    run = command("run", _run, "solve a case file")
    run.add_output()
    text = "a PETSc option"
    run.add_argument("--petsc", action="append", default=[], metavar="KEY=VALUE", help=text)
    _add_silencers(run, "warnings and errors")
    check = command("check", _check, "validate and describe a case file, without solving it")
    check.add_argument("--picture", type=Path, metavar="FILE.png", help="draw the model")
    info = command("mesh-info", _mesh_info, "list a mesh's cells, groups and bounding box", "mesh")
    info.add_argument("--facet-file", type=Path, help="the facet tags of an XDMF mesh")
    study = command("study", _study, "solve a case on a series of refined meshes")
    study.add_output()
    study.add_argument("--levels", type=int, default=3, help="the number of meshes (default: 3)")
    study.add_argument("--adaptive", action="store_true", help="remesh from an error indicator")
    for name, sought, width, cells in (
        ("safety", "the factor of safety, between bounds", 0.01, "40000, in 3D 12000"),
        ("capacity", "the load at collapse, between bounds", 0.01, "40000, in 3D 12000"),
        ("bracket", "the exact potential energy, between bounds", 0.001, "40000"),
        ("seepage", "the steady flow of water through the ground", None, "200000, in 3D 400000"),
    ):
        refining = command(name, partial(_refining, name), f"find {sought}")
        add = refining.add_argument
        if name == "capacity":
            text = "the boundary that is loaded, or seismic"
            add("--load", required=True, metavar="NAME", help=text)
        refining.add_output(resume=False)
        add("--stage", metavar="NAME", help="the stage at whose end (default: the last)")
        text = f"the aim for the bounds' distance over their size (default: {width})"
        if name == "seepage":
            text = "how closely the last levels must agree (default: 0.005, in 3D 0.01)"
        add("--width", type=float, help=text)
        add("--max-cells", type=int, metavar="N", help=f"refine no further (default: {cells})")
        _add_silencers(refining, "the result and warnings")
    sweep = command("sweep", _sweep, "solve many variants of a case file, into one table")
    sweep.add_output()
    add = sweep.add_argument
    text = "such as material.1.cohesion=5,10,15; it can be repeated"
    add("--vary", action="append", required=True, metavar="KEY=VALUES", help=text)
    text = "safety (default), capacity, seepage, bracket or run"
    add("--command", metavar="NAME", help=text)
    for flag, kind in (("--load", str), ("--stage", str), ("--width", float), ("--max-cells", int)):
        add(flag, type=kind, help="as for that command")
    _add_silencers(sweep, "the result", "the picture and report.html")
    verify = command("verify", _verify, "check that stored fields prove their bounds for a case")
    text = "the output of safety, capacity or bracket"
    verify.add_argument("folder", type=Path, metavar="DIR", help=text)
    test = command("element-test", _element_test, "load a case file's material at one point")
    test.add_argument("kind", choices=["triaxial", "biaxial", "oedometer", "simple_shear"])
    test.add_output(resume=False)
    add = test.add_argument
    add("--strain", type=float, nargs="+", help="strains to pass through, compression positive")
    add("--stress", type=float, nargs="+", help="stresses to pass through, in place of --strain")
    add("--confining", type=float, default=0.0, help="the pressure that is applied first")
    add("--steps", type=int, default=100, help="steps for each leg (default: 100)")
    add("--material", type=int, default=1, help="which [[material]] (default: 1)")
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    """Run a command. The exit status is 0 when done, 2 for bad input, 3 for no proven answer."""
    with parallel.program():
        arguments = _parser().parse_args(argv)
        arguments.action(arguments)
