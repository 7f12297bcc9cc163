"""Solve the benchmarks of published.py and ground_checks.py, and write the table of docs/verification.md.

python benchmarks/verification.py
"""

import re
import sys
import tempfile
from pathlib import Path

import ground_checks
import published

PAGE = Path(__file__).parents[1] / "docs" / "verification.md"

rows, misses = (
    ["| Benchmark | Quantity | relaxfem | Expected | Error |", "|---" * 5 + "|"],
    0,
)
with tempfile.TemporaryDirectory() as folder:
    for benchmark in published.ALL + ground_checks.ALL:
        for k, check in enumerate(benchmark(Path(folder))):
            missed = check.error > check.tolerance
            misses += missed
            numbers = f"{check.value:.6g} | {check.expected:.6g} | {check.error:.3%}"
            numbers += " MISSED" if missed else ""
            rows.append(f"| {'' if k else benchmark.__doc__} | {check.quantity} | {numbers} |")
            print(rows[-1], flush=True)
table = "\n".join(rows) + "\n"
PAGE.write_text(
    re.sub(r"(?m)^\| Benchmark \| Quantity .*\n(\|.*\n)*", table, PAGE.read_text("utf-8")), "utf-8"
)
sys.exit(f"{misses} checks missed." if misses else 0)
