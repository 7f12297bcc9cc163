"""The one loop of every analysis that refines its own mesh: solve, record, judge, refine.

Each mesh is a level. Every rank holds the meshes and the answers, and makes every call, so all come to the
same decisions and the same errors. Only a new mesh is made on rank 0 alone, because rounding decides ties.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from relaxfem import parallel
from relaxfem.errors import option
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.timing import Timer


class Ending(NamedTuple):
    """The status with which an analysis ends, and its reason in words."""

    status: str
    reason: str = ""

    @property
    def warnings(self) -> list[str]:
        """The reason, if there is a result that is only less sharp than was asked for."""
        return [self.reason] if self.status in ("cell_limit", "stalled") else []

    @property
    def sentences(self) -> list[str]:
        """Any other reason. It opens the verdict."""
        return [self.reason] if self.reason and not self.warnings else []


DONE = Ending("done")


class Outcome:
    """What an analysis returns and stores. Each kind is a dataclass, with these fields among its own."""

    status: str
    verdict: str
    notes: list[str]
    warnings: list[str]

    def __repr__(self) -> str:
        return "\n".join([self.verdict, *(f"warning: {text}" for text in self.warnings)])


class Levels(ABC):
    """An answer on ever finer meshes. `notes` and `warnings` are those that are known so far."""

    most_levels = 200  # Long before that, a mesh that grows as it should has met its limit.
    default_cells: int  # the limit, unless the user gives one
    goal: str  # what refining is for, as in "before the bounds agree"

    def __init__(self, comm: parallel.Comm, timer: Timer) -> None:
        self.comm, self.timer = comm, timer
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.poll: Callable[..., None] = lambda *_: None  # It may raise, to stop a long solve.

    def solve(
        self, aim: float, most_cells: int | None = None, record: Callable[[], None] = lambda: None
    ) -> Ending:
        """Refine until the relative width is `aim`. `record` is called after each level."""
        most_cells = most_cells or self.default_cells
        with self.timer("mesh"):
            ground = self.first_mesh()
        for _ in range(self.most_levels):
            self.solve_level(ground, aim)
            record()
            if ending := self.ending(aim):
                return ending
            self.poll()
            with self.timer("mesh"):
                finer = parallel.from_root(self.comm, lambda: self.finer_mesh(aim, most_cells))
            if finer is None:
                break
            ground = finer
        return Ending(
            "cell_limit",
            f"The limit of {most_cells:,} cells came before {self.goal} within {100 * aim:g}%. The result "
            f"stands as it is given. For a sharper one, raise {option('max_cells', '')}.",
        )

    @abstractmethod
    def first_mesh(self) -> SimplexMesh:
        """The first level's."""

    @abstractmethod
    def solve_level(self, ground: SimplexMesh, aim: float) -> None:
        """Solve on this mesh, and keep what it gives."""

    @abstractmethod
    def ending(self, aim: float) -> Ending | None:
        """After a level: why refining further would tell nothing, if that is so."""

    @abstractmethod
    def finer_mesh(self, aim: float, most_cells: int) -> SimplexMesh | None:
        """On rank 0: the next level's mesh, or None if there is no room for one."""

    @property
    @abstractmethod
    def line(self) -> str:
        """The latest level, for a terminal. It is empty if there is none."""

    @abstractmethod
    def withdraw(self) -> None:
        """Forget all levels."""
