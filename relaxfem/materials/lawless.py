"""What stands in for the law of a soil that is given only for seepage."""

from dataclasses import dataclass
from typing import ClassVar, NoReturn

from relaxfem.errors import InputError
from relaxfem.materials.base import Material


@dataclass(frozen=True, kw_only=True)
class Lawless(Material):
    """It has no stiffness and no strength, and refuses whatever asks for one."""

    model: ClassVar[str] = "none"

    def require_law(self) -> NoReturn:
        raise InputError("the key 'model' is missing. Add it. Only `seepage` does without.")

    def iteration(self, *_: object) -> NoReturn:  # type: ignore[override]
        self.require_law()
