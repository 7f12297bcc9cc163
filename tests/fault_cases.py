"""The cases in tests/faults_of_sites, and their variants, through the command line."""

import shlex
from pathlib import Path
from typing import NamedTuple

import pytest
from support import ROOT, commands

import relaxfem as rf

FOLDER = ROOT / "tests" / "faults_of_sites"
RANKS = [1, pytest.param(2, marks=pytest.mark.slow)]


class Outcome(NamedTuple):
    status: int
    said: str  # warnings and errors
    case: Path
    out: Path

    @property
    def result(self):
        assert self.status == 0, self.said
        return rf.load(self.out)


def text(name, *replacements):
    """A case file, with pairs of (old, new) text replaced."""
    case = (FOLDER / f"{name}.toml").read_text("utf-8")
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        assert old in case, old
        case = case.replace(old, new)
    return case


def outcomes(jobs, folder, ranks):
    """Each job is a case's text and a command, such as "safety --width 0.03". All share one launch."""
    lines = []
    for name, (case, command) in jobs.items():
        (folder / f"{name}.toml").write_text(case, "utf-8")
        verb, *flags = shlex.split(command)
        output = [] if verb == "check" else ["--out", folder / name]
        lines.append([verb, folder / f"{name}.toml", *flags, *output])
    found = {}
    for name, by_rank in zip(jobs, commands(lines, ranks), strict=True):
        assert len({status for status, _ in by_rank}) == 1, by_rank
        found[name] = Outcome(*by_rank[0], folder / f"{name}.toml", folder / name)
    return found
