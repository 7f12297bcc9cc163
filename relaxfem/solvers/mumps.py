"""MUMPS's own error codes. PETSc reports most of them alike, as a failed factorisation."""

from typing import Any, NamedTuple

_SINGULAR = (-6, -10, -40)  # in structure, in numbers, or not definite though declared so
_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)  # a larger ICNTL(14) can help
_MEMORY = "ran out of memory. Use a coarser mesh, or more machines."
_CAUSES = {
    **dict.fromkeys((-5, -7, -13), _MEMORY),
    **dict.fromkeys(
        _WORKSPACE, f"has too little workspace even after enlarging it, so it {_MEMORY}"
    ),
    -19: "needs more memory than the option mat_mumps_icntl_23 allows. Raise or remove that.",
    -51: "has too many entries for the 32-bit ordering. Use a coarser mesh.",
    -90: "cannot write its out-of-core files. Make room in their folder, or name another.",
}


class MumpsError(NamedTuple):
    """INFOG(1) and INFOG(2), which are the same on all ranks."""

    code: int
    detail: int

    @property
    def singular(self) -> bool:
        """Whether the matrix is at fault, and not the machine."""
        return self.code in _SINGULAR

    @property
    def wants_workspace(self) -> bool:
        """Whether pivoting needed more room than the analysis foresaw."""
        return self.code in _WORKSPACE

    @property
    def message(self) -> str:
        """The cause and its remedy."""
        cause = _CAUSES.get(self.code, "failed. MUMPS's manual explains that code.")
        return f"the factorisation (MUMPS error {self.code}, {self.detail}) {cause}"


def last_error(factors: Any) -> MumpsError | None:
    """What went wrong in the last call, if anything did."""
    code = factors.getMumpsInfog(1)
    return MumpsError(code, factors.getMumpsInfog(2)) if code < 0 else None
