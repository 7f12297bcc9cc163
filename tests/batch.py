"""Run a JSON list of `relaxfem` commands, and print each rank's exit status and stderr for each."""

import contextlib
import io
import json
import sys

from relaxfem.commands import cli

outcomes = []
for arguments in json.loads(sys.argv[1]):
    status, errors = 0, io.StringIO()
    try:
        with contextlib.redirect_stderr(errors):
            cli.main(arguments)
    except SystemExit as stop:
        status = stop.code
    outcomes.append(cli.WORLD.gather((status, errors.getvalue())))
if cli.WORLD.rank == 0:
    print(json.dumps(outcomes))
