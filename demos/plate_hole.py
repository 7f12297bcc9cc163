"""The paper's plate with a hole, on its coarse and its fine mesh.

mpirun -n 2 python demos/plate_hole.py
"""

import relaxfem as rf
from relaxfem import parallel
from relaxfem.cli import Parser
from relaxfem.results import storage
from relaxfem.results.report import text_table
from relaxfem.studies import plate, plate_pictures

with rf.program():
    parser = Parser(description=__doc__)
    parser.add_output("out/plate_hole")
    parser.add_argument("--quadrilaterals", action="store_true", help="the paper's bilinear cells")
    parser.add_argument("--steps", type=int, default=100, help="load steps (default: 100)")
    options = parser.parse_args()

    runs = {}
    for name, cells in plate.CELLS.items():
        case = plate.case(cells, quadrilaterals=options.quadrilaterals, steps=options.steps)
        runs[name] = rf.run(
            case, options.out / name, resume=options.resume, overwrite=options.overwrite
        )

    def conclude() -> None:
        table = text_table(plate.compare(*runs.values()))
        storage.write_text(options.out / "comparison.txt", table + "\n")
        print(f"\n{table}\n")
        plate_pictures.draw(runs, options.out)
        print(f"The pictures are in {options.out}. ParaView opens {options.out}/fine/fields.pvd.")

    parallel.once(conclude)
