"""Text as people save it: any byte-order mark, UTF-16, a Windows code page, any line ending."""

import codecs
from pathlib import Path

from relaxfem import limits
from relaxfem.errors import InputError, folded

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if 0 in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def decode(data: bytes, name: str, notes: list[str]) -> str:
    """Decode `data`. A code page cannot be told from the bytes, so that guess goes into `notes`."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"it is not valid {encoding} text. Save it again as UTF-8.") from None
        text = data.decode("cp1252", errors="replace")
        notes.append(
            f"{name} is not UTF-8, so it is read as Windows-1252. If a name looks wrong, save the "
            "file as UTF-8."
        )
    if "\0" in text:
        raise InputError("it is not a text file. Save it as plain text, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_text(path: Path, notes: list[str], most_bytes: int = limits.TEXT_BYTES) -> str:
    """Read and decode a whole file."""
    limits.require_file(path, most_bytes)
    return decode(path.read_bytes(), path.name, notes)


def find_file(folder: Path, name: str) -> Path:
    """A path as Windows would find it: either slash, and any letter case."""
    path = folder
    for part in Path(name.replace("\\", "/")).parts:
        if not (path / part).exists() and path.is_dir():
            alike = [entry for entry in path.iterdir() if folded(entry.name) == folded(part)]
            part = alike[0].name if len(alike) == 1 else part
        path /= part
    return path
