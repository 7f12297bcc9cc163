"""One message for all the ways in which a damaged file trips a reader."""

from collections.abc import Iterator
from contextlib import contextmanager
from xml.etree.ElementTree import ParseError

import numpy as np

from relaxfem.errors import InputError
from relaxfem.meshing.formats.isolated import TaskDied

DAMAGED = "the file is damaged or cut off{}. Export it again."


@contextmanager
def refused() -> Iterator[None]:
    """Turn what parsing a damaged file raises into an input error."""
    try:
        with np.errstate(all="raise", under="ignore"):
            yield
    except InputError:
        raise
    except TaskDied:
        raise InputError(DAMAGED.format("")) from None
    except (ValueError, LookupError, TypeError, ArithmeticError, OSError, ParseError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(DAMAGED.format(f" ({cause})" if cause else "")) from None
