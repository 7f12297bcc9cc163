"""The text of a .geo script, with its included files in place."""

import contextlib
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from relaxfem import limits, text
from relaxfem.errors import InputError

_STRING = r'"(?:[^"\\\n]|\\.)*"'
_COMMENT = re.compile(rf"({_STRING})|//[^\n]*|/\*.*?\*/", re.DOTALL)
_FILE = re.compile(r'\b(Include|Merge|ShapeFromFile\s*\(|Save)\s*"([^"\n]+)"(\s*;)?')
# What ends a statement before its line's last semicolon, or goes on elsewhere.
_BREAK = re.compile(
    r";|\}\s*(?!In\b|Using\b)[A-Za-z]|\b(If|Else|ElseIf|EndIf|For|EndFor|Call|Return|Include)\b"
)
_MERGED_SCRIPT = re.compile(r'\bMerge\b(?!\s*"[^"]*\.(?!geo)\w+")')
_SCRIPTS = (".geo", ".geo_unrolled", ".opt")
_MOST_DEPTH = 10


def _without_comments(script: str) -> str:
    return _COMMENT.sub(lambda m: m[1] or "\n" * m[0].count("\n"), script)


def _ends_early(script: str) -> bool:
    """Whether gmsh may drop the end: it stops with the statement that reaches a line without an end."""
    before, _, last = re.sub(_STRING, '""', script).rpartition("\n")
    ending = before.rpartition(";")[2] + "\n" + last
    return bool(last.strip() and _BREAK.search(ending.rstrip().removesuffix(";")))


def _place(path: Path) -> Path:
    """Folders are resolved, but not the file: gmsh looks for a link's includes beside the link."""
    return path.parent.resolve() / path.name


def _twin(path: Path, root: Path) -> Path:
    return root / path.relative_to(path.anchor)


def _renamed(script: str, folder: Path, included: Callable[[str, Path], str]) -> str:
    """The script with whole paths, and with `included(command, file)` where it runs another."""

    def placed(match: re.Match) -> str:
        named = folder / match[2]
        runs = match[1] == "Include" or (match[1] == "Merge" and named.suffix.lower() in _SCRIPTS)
        if runs and named.is_file():
            return included(match[1], _place(named))
        return f'{match[1]} "{named}"{match[3] or ""}'

    return _FILE.sub(placed, script)


def _mirror(files: dict[Path, str], root: Path) -> None:
    """Write the files below `root`, among links to their neighbours, so that relative names hold."""
    folders = sorted({folder for path in files for folder in path.parents})
    for folder in folders:
        _twin(folder, root).mkdir()
    for path, content in files.items():
        _twin(path, root).write_text(content, "utf-8")
    for folder in folders:
        with contextlib.suppress(PermissionError):  # One may pass a folder and yet not list it.
            for entry in set(folder.iterdir()) - {*folders, *files}:
                _twin(entry, root).symlink_to(entry)


class Source:
    """`text` has no comments, and names files by their whole paths, so it runs from any folder."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._scripts: dict[Path, str] = {}
        self._misread = False
        self.text = self._expanded(_place(path), 0)

    def _expanded(self, path: Path, depth: int) -> str:
        if depth > _MOST_DEPTH:
            raise InputError(f"{path.name} includes itself, or includes are nested too deeply.")
        limits.require_file(path, limits.MESH_BYTES)
        data = path.read_bytes()
        decoded = text.decode(data, path.name, [])
        script = self._scripts[path] = _without_comments(decoded)
        # gmsh takes only UTF-8, and only a line feed ends its lines.
        recoded = decoded.encode() != data.replace(b"\r\n", b"\n") and (
            not script.isascii() or data[:1] in b"\xef\xfe\xff" or 0 in data[:2]
        )
        lone_returns = data.count(b"\r") > data.count(b"\r\n")
        self._misread |= recoded or lone_returns or _ends_early(script)
        return _renamed(script, path.parent, lambda _, f: f"\n{self._expanded(f, depth + 1)}\n")

    @property
    def assigned(self) -> set[str]:
        """The names that stand before an equals sign."""
        return set(re.findall(r"(?<![\w.])([A-Za-z_]\w*)\s*=(?!=)", self.text))

    @property
    def hides_includes(self) -> bool:
        """Whether it includes a file whose name only gmsh can work out."""
        return bool(re.search(r"\b(Include|Merge)\b", self.text))

    def runnable(self, folder: Path) -> Path:
        """The script itself, or a copy in `folder` if gmsh would misread it or a file in it."""
        if not self._misread:
            return self.path
        root = folder / "mirror"

        def mirrored(command: str, file: Path) -> str:
            return f'{command} "{_twin(file, root)}";'

        copies = {
            path: _renamed(script, path.parent, mirrored) + "\n"
            for path, script in self._scripts.items()
        }
        _mirror(copies, root)
        return _twin(_place(self.path), root)

    def coarsened(self, factor: float) -> tuple[str, int]:
        """The script without its meshing and saving, and with `factor` times fewer layers.

        Also return how often it refines its mesh.
        """

        def fewer(match: re.Match) -> str:
            counts = [f"Ceil(({n}) / {factor!r})" for n in re.split(r",(?![^(]*\))", match[2])]
            return match[1] + ", ".join(counts)

        script, refinements = re.subn(r"\bRefineMesh\s*;", "", self.text)
        script = re.sub(r"(?<![\w.])(Mesh\s+\w+|Save\b[^;]*|SetOrder\b[^;]*|Exit)\s*;", "", script)
        return re.sub(r"(\bLayers\s*\{\s*\{?)([^{}]+)", fewer, script) + "\n", refinements


def require_whole(files_read: Iterable[str]) -> None:
    """Refuse a merged script that gmsh may have cut short. `Source` mends none of a computed name.

    The rest of an included file's last line is safe: gmsh runs it as part of the including file.
    """
    scripts = {
        path: _without_comments(path.read_text("utf-8", "replace"))
        for path in map(Path, files_read)
        if path.suffix.lower() in _SCRIPTS and path.is_file()
    }
    merges = any(map(_MERGED_SCRIPT.search, scripts.values()))
    for path, script in scripts.items():
        if (merges or path.suffix == ".opt") and _ends_early(script):
            raise InputError(
                f"the last line of {path.name} has no line end, so gmsh may drop part of it. "
                "End the file with an empty line."
            )
