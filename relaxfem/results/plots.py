"""The first release's demos import this module. Its content is in `relaxfem.pictures`."""

from relaxfem.pictures.plots import *  # noqa: F403
from relaxfem.pictures.view import Surface  # noqa: F401
