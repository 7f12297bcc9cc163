"""`python -m relaxfem` is the `relaxfem` command."""

from relaxfem.commands.cli import main

main()
