"""The one declaration of a case file's key: its check, its unit and its symbol."""

from collections.abc import Callable, Iterable
from dataclasses import MISSING, dataclass, fields, replace
from functools import cache
from typing import Any, Literal

type Quantity = Literal["length", "stress", "weight", "force", "force/length", "moment", "EI"]
"""What a value measures, which gives it a unit in a report. A weight is that of a unit of volume."""


@dataclass(frozen=True, repr=False)
class Key:
    """Declares a field of a dataclass as a key of the case file: `Annotated[float, Key(positive)]`.

    The reader, the stored input, `check` and the report all follow this declaration. A plain field is a
    key without a check. Give a new key the default None or False. That is not stored, so runs from before
    the key can still be resumed.
    """

    check: Callable[[str, Any], Any] | None = None  # from the name and value, to the value
    quantity: Quantity | None = None
    symbol: str = ""  # its heading in a report, if that is not its name
    spelling: str = ""  # its name in a case file, if that is not the field's
    table: str = ""  # for a field of `Case`, the table of the case file in which it stands
    # `keys_of` takes these from the field.
    name: str = ""
    default: Any = None  # `MISSING` if the key is required

    def __repr__(self) -> str:
        """Short, because `help` shows it in a signature."""
        return f"Key({self.quantity or ''})"


NO_KEY = "no key"
"""Annotates a field that is not a key of its dataclass's table in a case file."""


@cache
def _declared_keys(kind: type) -> dict[str, Key]:
    keys = {}
    for field in fields(kind):
        key = getattr(field.type, "__metadata__", [Key()])[0]
        if field.init and key != NO_KEY:
            default = field.default if field.default_factory is MISSING else field.default_factory()
            keys[key.spelling or field.name] = replace(key, name=field.name, default=default)
    return keys


def keys_of(*kinds: type) -> dict[str, Key]:
    """The keys that some dataclasses declare, by their names in a case file."""
    return {name: key for kind in kinds for name, key in _declared_keys(kind).items()}


def check_keys(declared: Any, skipped: Iterable[str] = ()) -> dict[str, Any]:
    """Check an object's keys, and return what the checks make of those that are given."""
    checked = {}
    for key in keys_of(type(declared)).values():
        value = getattr(declared, key.name)
        absent = value is None and key.default is None
        if key.check and not absent and key.name not in skipped:
            checked[key.name] = key.check(key.name, value)
    return checked
