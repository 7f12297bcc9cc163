"""`python -m relaxfem` is the `relaxfem` command."""

from relaxfem.cli import main

main()
