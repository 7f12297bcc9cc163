"""Installed `relaxfem` commands and the first release's demos import this module."""

from relaxfem.arguments import Parser
from relaxfem.commands.cli import main

__all__ = ["Parser", "main"]
