"""The three reference cases on 1, 2 and 3 ranks, in both sets of units.

python benchmarks/references.py
"""

import json
import sys

import measure
import published
from performance import REFERENCE, launch

import relaxfem as rf
from relaxfem import parallel


def solve_all() -> None:
    for name in ("plate_2mm", "plate_5mm", "block_confined"):
        case, exact = (
            rf.read_case(REFERENCE / f"{name}.toml"),
            json.loads((REFERENCE / f"{name}.json").read_text()),
        )
        for units, given, energy, force in (
            ("MPa, m", case, 1, 1),
            ("Pa, mm", published.in_other_units(case), 1e12, 1e9),
        ):
            run = measure.steps(given)
            errors = [
                abs(run["energy"][-1] / energy / exact["energy"] - 1),
                abs(run["reaction"][-1] / force / exact["right.reaction_x"] - 1),
            ]
            verdict = "ok" if max(errors) <= 1e-5 and max(run["gap"]) <= 1e-6 else "MISSED"
            parallel.say(
                f"  {name} ({units}): energy {errors[0]:.0e}, reaction {errors[1]:.0e}, "
                f"gap {max(run['gap']):.0e}, {verdict}"
            )


if sys.argv[1:] == ["here"]:
    solve_all()
else:
    printed = "".join(
        f"ranks: {ranks}\n{launch(__file__, 'here', ranks=ranks)}" for ranks in (1, 2, 3)
    )
    print(printed)
    sys.exit("MISSED" in printed)
