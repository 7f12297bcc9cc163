"""The `relaxfem` command. Each command imports what it needs, so that the light ones start fast."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import NoReturn

from mpi4py import MPI

import relaxfem
from relaxfem import parallel
from relaxfem.errors import InputError, whole
from relaxfem.inputs.case_file import read_materials

WORLD = MPI.COMM_WORLD


class Parser(argparse.ArgumentParser):
    """Speaks once under mpirun, and treats a wrong flag as any other bad input."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def _print_message(self, message: str, file: object = None) -> None:
        parallel.say(message.rstrip())

    def add_output(self, default: str | None = None, resume: bool = True) -> None:
        """Add --out, and the flags that allow a folder that holds results."""
        text = "the output folder" + (f" (default: {default})" if default else "")
        self.add_argument(
            "--out", type=Path, default=default, required=not default, metavar="DIR", help=text
        )
        self.add_argument("--overwrite", action="store_true", help="replace earlier results")
        if resume:
            self.add_argument("--resume", action="store_true", help="go on from the checkpoint")


def _case(arguments: argparse.Namespace) -> "relaxfem.Case":
    return parallel.from_root(WORLD, lambda: relaxfem.read_case(arguments.case))


def _run(arguments: argparse.Namespace) -> None:
    case = _case(arguments)
    given = {key: value for key, _, value in (option.partition("=") for option in arguments.petsc)}
    solver = replace(case.solver, petsc_options={**case.solver.petsc_options, **given})
    flags = {"resume": arguments.resume, "overwrite": arguments.overwrite}
    result = relaxfem.run(
        replace(case, solver=solver),
        arguments.out,
        report=not arguments.no_report,
        progress=not arguments.quiet,
        **flags,
    )
    if not arguments.quiet:
        parallel.say(
            f"Done: {result.summary['steps']} steps in {arguments.out}. ParaView opens fields.pvd there."
        )


def _check(arguments: argparse.Namespace) -> None:
    from relaxfem.inputs.description import describe
    from relaxfem.inputs.problem import prepare

    case = _case(arguments)
    lines = parallel.from_root(WORLD, lambda: describe(case, prepare(case)))
    parallel.say("\n".join([*lines, "The case is valid."]))


def _mesh_info(arguments: argparse.Namespace) -> None:
    from relaxfem.meshing import seams
    from relaxfem.meshing.summary import describe

    def lines() -> list[str]:
        mesh = relaxfem.read_mesh(arguments.mesh, facet_file=arguments.facet_file)
        warnings = [*mesh.warnings, *filter(None, seams.find(mesh))]
        said = [f"note: {note}" for note in mesh.notes] + [f"warning: {text}" for text in warnings]
        return describe(mesh) + said

    parallel.say("\n".join(parallel.from_root(WORLD, lines)))


def _study(arguments: argparse.Namespace) -> None:
    flags = {
        name: getattr(arguments, name) for name in ("levels", "adaptive", "resume", "overwrite")
    }
    study = relaxfem.study(_case(arguments), arguments.out, **flags)
    parallel.say(study.text())


def _collapse(arguments: argparse.Namespace) -> None:
    flags = {
        name: getattr(arguments, name) for name in ("stage", "width", "max_cells", "overwrite")
    }
    flags |= {"report": not arguments.no_report, "progress": not arguments.quiet}
    if "load" in arguments:
        found = relaxfem.capacity(_case(arguments), arguments.out, load=arguments.load, **flags)
    else:
        found = relaxfem.safety(_case(arguments), arguments.out, **flags)
    parallel.say(found.verdict)


def _element_test(arguments: argparse.Namespace) -> None:
    from relaxfem.analyses import element_tests

    def test() -> None:
        materials = read_materials(arguments.case)
        material = materials[whole("--material", arguments.material, 1, len(materials)) - 1]
        path = {
            name: getattr(arguments, name) for name in ("strain", "stress", "confining", "steps")
        }
        element_tests.write(
            element_tests.ElementTest(material, arguments.kind, **path),
            arguments.out,
            arguments.overwrite,
        )

    parallel.on_root(WORLD, test)
    parallel.say(f"Done: see {arguments.kind}.csv and {arguments.kind}.png in {arguments.out}.")


def _parser() -> Parser:
    parser = Parser(prog="relaxfem", description=relaxfem.__doc__)
    parser.add_argument("--version", action="version", version=metadata.version("relaxfem"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND", parser_class=Parser)

    def command(name: str, action: object, text: str, file: str = "case") -> Parser:
        added = commands.add_parser(name, help=text, description=text)
        added.add_argument(file, type=Path, metavar=file.upper())
        added.set_defaults(action=action)
        return added

    run = command("run", _run, "solve a case file")
    run.add_output()
    run.add_argument(
        "--petsc", action="append", default=[], metavar="KEY=VALUE", help="a PETSc option"
    )
    run.add_argument("--no-report", action="store_true", help="skip report.html")
    run.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    command("check", _check, "validate and describe a case file, without solving it")
    info = command("mesh-info", _mesh_info, "list a mesh's cells, groups and bounding box", "mesh")
    info.add_argument("--facet-file", type=Path, help="the facet tags of an XDMF mesh")
    study = command("study", _study, "solve a case on a series of refined meshes")
    study.add_output()
    study.add_argument("--levels", type=int, default=3, help="the number of meshes (default: 3)")
    study.add_argument("--adaptive", action="store_true", help="remesh from an error indicator")
    safety = command("safety", _collapse, "find the factor of safety, between bounds")
    capacity = command("capacity", _collapse, "find the load at collapse, between bounds")
    capacity.add_argument(
        "--load", required=True, metavar="NAME", help="the boundary that is loaded"
    )
    for collapse in (safety, capacity):
        collapse.add_output(resume=False)
        collapse.add_argument(
            "--stage", metavar="NAME", help="the stage at whose end (default: the last)"
        )
        collapse.add_argument(
            "--width", type=float, default=0.01, help="the aim for upper/lower - 1 (default: 0.01)"
        )
        collapse.add_argument(
            "--max-cells",
            type=int,
            metavar="N",
            help="refine no further (default: 40000, in 3D 12000)",
        )
        collapse.add_argument("--no-report", action="store_true", help="skip report.html")
        collapse.add_argument(
            "--quiet", action="store_true", help="print only the result and warnings"
        )
    test = command("element-test", _element_test, "load a case file's material at one point")
    test.add_argument("kind", choices=["triaxial", "biaxial", "oedometer", "simple_shear"])
    test.add_output(resume=False)
    test.add_argument(
        "--strain", type=float, nargs="+", help="strains to pass through, compression positive"
    )
    test.add_argument(
        "--stress", type=float, nargs="+", help="stresses to pass through, in place of --strain"
    )
    test.add_argument(
        "--confining", type=float, default=0.0, help="the pressure that is applied first"
    )
    test.add_argument("--steps", type=int, default=100, help="steps for each leg (default: 100)")
    test.add_argument("--material", type=int, default=1, help="which [[material]] (default: 1)")
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    """Run a command. The exit status is 0 when done, 2 for bad input, 3 if a step did not converge."""
    with parallel.program():
        arguments = _parser().parse_args(argv)
        arguments.action(arguments)
