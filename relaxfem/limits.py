"""Sizes past which input is refused as a mistake. All lie well above real use."""

from pathlib import Path

from relaxfem.errors import InputError

TEXT_BYTES = 10 * 10**6
MESH_BYTES = 4 * 10**9
CELLS = 20_000_000
STEPS = 100_000


def require_file(path: Path, most_bytes: int) -> None:
    """Refuse a file that is missing, unreadable, empty or too large."""
    try:
        if not path.is_file():
            raise InputError("there is no such file. Check the name and the folder.")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}.") from None
    if size == 0:
        raise InputError("the file is empty. Save or copy it again.")
    if size > most_bytes:
        raise InputError(
            f"the file has {size:,} bytes, past the limit of {most_bytes:,}. Is it the right file?"
        )


def require_cells(count: float) -> None:
    """Refuse a mesh that has, or would have, too many cells."""
    if count > CELLS:
        raise InputError(
            f"about {count:,.0f} cells are past the limit of {CELLS:,}. Use a coarser mesh."
        )
