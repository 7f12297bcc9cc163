"""The text of a .geo script, with its included files in place."""

import re
from pathlib import Path

from relaxfem import limits, text
from relaxfem.errors import InputError

_STRING = r'"(?:[^"\\\n]|\\.)*"'
_COMMENT = re.compile(rf"({_STRING})|//[^\n]*|/\*.*?\*/", re.DOTALL)
_FILE = re.compile(r'\b(Include|Merge|ShapeFromFile\s*\(|Save)\s*"([^"\n]+)"(\s*;)?')
_MOST_DEPTH = 10


class Source:
    """`text` has no comments, and names files by their whole paths, so it runs from any folder."""

    def __init__(self, path: Path) -> None:
        self.path, self._unreadable = path, False
        self.text = self._expanded(path, 0)

    def _expanded(self, path: Path, depth: int) -> str:
        if depth > _MOST_DEPTH:
            raise InputError(f"{path.name} includes itself, or includes are nested too deeply.")
        limits.require_file(path, limits.MESH_BYTES)
        data = path.read_bytes()
        decoded = text.decode(data, path.name, [])
        script = _COMMENT.sub(lambda m: m[1] or "\n" * m[0].count("\n"), decoded)
        # gmsh takes only UTF-8. After a loop, it drops a last line that has no end, and says nothing.
        recoded = decoded.encode() != data.replace(b"\r\n", b"\n") and (
            not script.isascii() or data[:1] in b"\xef\xfe\xff" or 0 in data[:2]
        )
        self._unreadable |= recoded or ("EndFor" in script and not decoded.endswith("\n"))

        def placed(match: re.Match) -> str:
            named = path.resolve().parent / match[2]
            if (
                match[1] in ("Include", "Merge")
                and named.is_file()
                and (match[1] == "Include" or named.suffix.lower() == ".geo")
            ):
                return f"\n{self._expanded(named, depth + 1)}\n"
            return f'{match[1]} "{named}"{match[3] or ""}'

        return _FILE.sub(placed, script)

    @property
    def assigned(self) -> set[str]:
        """The names that stand before an equals sign."""
        return set(re.findall(r"(?<![\w.])([A-Za-z_]\w*)\s*=(?!=)", self.text))

    @property
    def hides_includes(self) -> bool:
        """Whether it includes a file whose name only gmsh can work out."""
        return bool(re.search(r"\b(Include|Merge)\b", self.text))

    def runnable(self, folder: Path) -> Path:
        """The script itself, or a copy in `folder` if gmsh would misread it."""
        if not self._unreadable:
            return self.path
        (folder / self.path.name).write_text(self.text + "\n", "utf-8")
        return folder / self.path.name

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
