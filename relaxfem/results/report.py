"""The first release's demos import this module. Its content is in `relaxfem.pictures`."""

from relaxfem.pictures.report import text_table  # noqa: F401
