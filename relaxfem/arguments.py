"""The command line of `relaxfem` and of scripts."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from relaxfem import errors, parallel


class Parser(argparse.ArgumentParser):
    """Speaks once under mpirun, and treats a wrong flag as any other bad input."""

    def error(self, message: str) -> NoReturn:
        raise errors.InputError(f"{message}. See `{self.prog} --help`.")

    def _print_message(self, message: str, file: object = None) -> None:
        parallel.say(message.rstrip())

    def add_argument(self, *names: str, **options: Any) -> argparse.Action:
        errors.FLAGS.update(names)
        return super().add_argument(*names, **options)

    def add_output(self, default: str | None = None, resume: bool = True) -> None:
        """Add --out, and the flags that allow a folder that holds results."""
        text = "the output folder" + (f" (default: {default})" if default else "")
        self.add_argument(
            "--out", type=Path, default=default, required=not default, metavar="DIR", help=text
        )
        self.add_argument("--overwrite", action="store_true", help="replace earlier results")
        if resume:
            self.add_argument("--resume", action="store_true", help="go on from the checkpoint")
