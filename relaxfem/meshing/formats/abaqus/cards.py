"""A deck's text as cards: a keyword, its options and its data lines."""

import contextlib
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from relaxfem import limits, text
from relaxfem.arrays import Floats
from relaxfem.errors import InputError, located

# The keywords that are applied, in capitals and without blanks, with the options that are understood.
OPTIONS = {
    "INCLUDE": ("INPUT",),
    "PART": ("NAME",),
    "INSTANCE": ("NAME", "PART"),
    "SYSTEM": (),
    "NODE": ("NSET", "SYSTEM", "INPUT"),
    "NGEN": ("NSET", "LINE", "SYSTEM"),
    "ELEMENT": ("TYPE", "ELSET", "INPUT"),
    "ELGEN": ("ELSET",),
    "NSET": ("NSET", "ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
    "SURFACE": ("NAME", "TYPE", "INTERNAL", "COMBINE", "TRIM", "PROPERTY"),
    "TIE": ("NAME",),
}
ENDS = ("ENDPART", "ENDINSTANCE", "ENDASSEMBLY")
CHANGE_THE_MESH = (
    *("NFILL", "NCOPY", "NMAP", "ELCOPY", "IMPERFECTION", "IMPORT", "SYMMETRICMODELGENERATION"),
    *("PARAMETERSHAPEVARIATION", "ADJUST", "MPC", "EQUATION"),
)
RESTRAIN = (
    *("COUPLING", "KINEMATICCOUPLING", "DISTRIBUTINGCOUPLING", "SHELLTOSOLIDCOUPLING", "RIGIDBODY"),
    *("EMBEDDEDELEMENT", "CONTACT", "CONTACTPAIR", "FOUNDATION", "DISPLAYBODY"),
)
LOAD = ("BOUNDARY", "CLOAD", "DLOAD", "DSLOAD", "INITIALCONDITIONS", "MODELCHANGE", "MATERIAL")
_SECTIONS = ("SOLIDSECTION", "SHELLSECTION", "MEMBRANESECTION", "BEAMSECTION")
# These are passed over, but they begin like one above, so an abbreviation could mean them.
_ALIKE = (
    *("PARAMETER", "KINEMATIC", "DISTRIBUTING", "ENDSTEP", "NODALTHICKNESS", "NORMAL", "SUBMODEL"),
    *("ELASTIC", "ELECTRICALCONDUCTIVITY", "INCIDENTWAVE", "TIMEPOINTS", "IMPEDANCE", "CONTROLS"),
    *("ADAPTIVEMESH", "ASYMMETRIC-AXISYMMETRIC", "SYMMETRICRESULTSTRANSFER"),
)
KNOWN = (*OPTIONS, "ASSEMBLY", *ENDS, *CHANGE_THE_MESH, *RESTRAIN, *LOAD, *_SECTIONS, *_ALIKE)


def spelled_out(word: str, known: Collection[str]) -> str:
    """The one of `known` that begins with `word`, or `word` itself if there is none.

    Where one is the start of all the others, as CONTACT is of CONTACTPAIR, it is meant.
    """
    fitting = sorted(name for name in known if name.startswith(word))
    if not word or not fitting:
        return word
    if not all(name.startswith(fitting[0]) for name in fitting):
        raise InputError(f"{word} could mean {' or '.join(fitting)}. Spell it out.")
    return fitting[0]


_KEYWORD_LINE = re.compile(r"(?m)^[ \t]*\*(.*)\n?")
_OPTION = r"\s*[A-Za-z][A-Za-z ]*=|\s*(?i:generate|internal|unsorted)\s*(,|$)"
_MOST_DEPTH = 20


def words(line: str) -> list[str]:
    """The entries of some data, without the empty ones. A name in quotes may hold commas."""
    entries = (
        re.findall(r'(?:"[^"\n]*"|[^,\n])+', line) if '"' in line else re.split(r"[,\n]", line)
    )
    return [word for entry in entries if (word := entry.strip().replace('"', ""))]


class Card(NamedTuple):
    """`keyword` and the keys of `options` are spelled out in capitals, without their blanks."""

    keyword: str
    options: dict[str, str]
    body: str
    title: str  # the keyword as it is written

    @property
    def lines(self) -> list[str]:
        """The data lines that are not empty."""
        return [line for line in self.body.split("\n") if line.strip(" \t,")]

    def table(self, width: int) -> Floats:
        """The first numbers of each data line. One that is left out is zero."""
        lines = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", self.body).split("\n")
        lines = [line.rstrip(" \t,") for line in lines if line.strip(" \t,")]
        if not lines:
            return np.empty((0, width))
        try:
            rows = np.loadtxt(lines, delimiter=",", ndmin=2, comments=None)
        except ValueError:  # lines of different lengths, or gaps in them
            cells = [(line.split(",") + width * [""])[:width] for line in lines]
            rows = np.array([[float(cell.strip() or 0) for cell in row] for row in cells])
        return np.pad(rows[:, :width], ((0, 0), (0, max(width - rows.shape[1], 0))))

    def require_known_options(self) -> None:
        """Refuse an option that is not understood."""
        for option in set(self.options) - set(OPTIONS[self.keyword]):
            raise InputError(f"its option {option} is not supported. Export the deck without it.")

    def need(self, option: str) -> str:
        """The value of a required option."""
        if not self.options.get(option):
            raise InputError(f"it lacks {option}=. Add that.")
        return self.options[option]

    def choice(self, option: str, *known: str) -> str:
        """An option's value, spelled out if it begins one of `known`. The first is the default."""
        return spelled_out(_squeezed(self.options.get(option, known[0])), known)

    @contextlib.contextmanager
    def named(self) -> Iterator[None]:
        """Put the keyword in front of any error in reading this card."""
        with located(f"*{self.title}"):
            if re.search(r"<\w+>", self.body[:10_000]):
                raise InputError("values from *Parameter are not supported. Write the numbers out.")
            try:
                yield
            except InputError:
                raise
            except (ValueError, LookupError, OverflowError) as error:
                raise InputError(f"its data are damaged or cut off ({error}).") from None


def _squeezed(word: str) -> str:
    return "".join(word.upper().split())


def _card(head: str, body: str) -> Card:
    """A keyword line goes on after a comma, if options follow."""
    while head.rstrip().endswith(",") and re.match(_OPTION, body.partition("\n")[0]):
        line, _, body = body.partition("\n")
        head += line
    first, *pairs = (part.partition("=") for part in words(head) or [""])
    title = first[0].strip()
    if not title and body.strip():
        raise InputError("a line has a * and no keyword, and data follow it. Mend that line.")
    with located(f"*{title}"):
        keyword = spelled_out(_squeezed(title), KNOWN)
        known = OPTIONS.get(keyword, ())
        options = {spelled_out(_squeezed(key), known): value.strip() for key, _, value in pairs}
    return Card(keyword, options, body, title)


def _find(name: str, folders: list[Path]) -> Path:
    """A file as Windows would find it, beside the file that names it or beside the deck."""
    places = [text.find_file(folder, name) for folder in folders]
    return next((place for place in places if place.is_file()), places[0])


def _pieces(path: Path, top: Path, notes: list[str], depth: int) -> Iterator[Card | str]:
    """The cards in order, and data lines that belong to the card before them."""
    if depth > _MOST_DEPTH:
        raise InputError("it includes itself. Remove that *Include.")
    content = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text.read_text(path, notes, limits.MESH_BYTES))
    leading, *parts = _KEYWORD_LINE.split(content + "\n")
    yield leading
    for card in map(_card, parts[::2], parts[1::2]):
        has_input = card.keyword in ("NODE", "ELEMENT") and "INPUT" in card.options
        if card.keyword != "INCLUDE" and not has_input:
            yield card
            continue
        with located(f"*{card.title}"):
            name = card.need("INPUT")
        del card.options["INPUT"]
        if card.keyword != "INCLUDE":
            yield card._replace(body="")
        with located(name):
            yield from _pieces(_find(name, [path.parent, top]), top, notes, depth + 1)
        yield card.body


def read_cards(path: Path, notes: list[str]) -> list[Card]:
    """Every card of a deck, through *Include and INPUT=."""
    cards: list[Card] = []
    for piece in _pieces(path, path.parent, notes, 0):
        if isinstance(piece, Card):
            cards.append(piece)
        elif cards and piece.strip():
            cards[-1] = cards[-1]._replace(body=cards[-1].body + piece)
    return cards
