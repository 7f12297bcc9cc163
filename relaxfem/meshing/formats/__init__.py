"""One reader for each mesh format, which gives a `RawMesh`, and their message for a damaged file."""

from collections.abc import Iterator
from contextlib import contextmanager
from xml.etree.ElementTree import ParseError

import numpy as np

from relaxfem.errors import InputError
from relaxfem.meshing.formats.isolated import TaskDied

_DAMAGED = "the file is damaged or cut off{}. Export it again."


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Turn what parsing a damaged file raises into an input error."""
    try:
        with np.errstate(all="raise", under="ignore"):
            yield
    except InputError:
        raise
    except TaskDied:
        raise InputError(_DAMAGED.format("")) from None
    except (ValueError, LookupError, TypeError, ArithmeticError, OSError, ParseError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(_DAMAGED.format(f" ({cause})" if cause else "")) from None
