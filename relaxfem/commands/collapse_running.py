"""Only commands/sweep.py still imports from here."""

from relaxfem.commands.collapse import capacity, safety

__all__ = ["capacity", "safety"]
