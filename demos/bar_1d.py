"""The paper's bar: 80 elements and a random start, with the condensed and the relaxed energy.

python demos/bar_1d.py
"""

from argparse import Namespace

import numpy as np

import relaxfem as rf
from relaxfem import parallel
from relaxfem.cli import Parser
from relaxfem.results import plots, storage
from relaxfem.results.report import text_table
from relaxfem.studies import bar, diagrams

REFINED = (20, 80, 320, 1280)


def main(options: Namespace) -> None:
    storage.require_room(options.out, ["bar.png"], options.overwrite)
    figure, grid = plots.panels(4, 2, (5.6, 2.9))
    table = [
        [
            "load case",
            "f_c",
            "relaxed",
            "condensed",
            "exchanged",
            "affine",
            *(f"laminate {n}" for n in REFINED),
        ]
    ]
    for row, (name, load) in enumerate(bar.LOADS.items()):
        start = bar.random_start(load, seed=options.seed)
        found = {
            "relaxed": bar.minimise_relaxed(bar.MODEL, start),
            "condensed": bar.minimise_condensed(bar.MODEL, start),
        }
        exchanged = bar.exchange(bar.MODEL, found["condensed"])
        predicted = bar.MODEL.envelope(load)

        along, diagram = grid[2 * row : 2 * row + 2]
        diagrams.phase_diagram(diagram, bar.MODEL, top=0.125)
        for (label, run), colour in zip(found.items(), ("tab:blue", "tab:red"), strict=True):
            along.stairs(run.strains[:, 1], np.linspace(0, 1, 81), baseline=None, color=colour)
            diagram.plot(*run.strains.T, ".", color=colour, label=label)
        diagram.plot(*exchanged.strains.T, "k+", label="exchanged")
        phases = predicted.phases[predicted.fractions > 0]
        diagram.plot(
            *phases.T, "ko", markerfacecolor="none", markersize=11, label="predicted phases"
        )
        along.set(title=name, xlabel="x", ylabel="y₂ = v′")
        along.set_ylim(min(along.get_ylim()[0], 0), max(along.get_ylim()[1], 2 * load[1]))

        affine = bar.MODEL.condensed(load)[0] / predicted.value - 1
        laminates = [
            bar.minimise_condensed(bar.MODEL, bar.laminate_start(bar.MODEL, load, n)).excess
            for n in REFINED
        ]
        excess = [
            found["relaxed"].excess,
            found["condensed"].excess,
            exchanged.excess,
            affine,
            *laminates,
        ]
        table.append([name, float(predicted.value), *(f"{value:.1e}" for value in excess)])

    handles = diagram.get_legend_handles_labels()[0] + diagrams.region_key()
    figure.legend(handles=handles, loc="outside upper center", ncols=9, columnspacing=1)
    plots.save(figure, options.out / "bar.png")
    print("The energy above f_c, over f_c. The paper found 0.1 to 0.2 for the condensed energy.")
    print(f"{text_table(table)}\nThe picture is {options.out / 'bar.png'}.")


with rf.program():
    parser = Parser(description=__doc__)
    parser.add_output("out/bar_1d", resume=False)
    parser.add_argument("--seed", type=int, default=0, help="of the random start (default: 0)")
    arguments = parser.parse_args()
    parallel.once(lambda: main(arguments))
