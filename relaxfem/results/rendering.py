"""The first release's demos import this module. Its content is in `relaxfem.pictures`."""

from relaxfem.pictures.rendering import *  # noqa: F403
