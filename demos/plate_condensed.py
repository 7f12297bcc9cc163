"""The plate with the non-convex condensed energy, beside the relaxed one, on three meshes.

mpirun -n 2 python demos/plate_condensed.py
"""

import relaxfem as rf

with rf.program():
    parser = rf.Parser(description=__doc__)
    parser.add_output("out/plate_condensed", resume=False)
    parser.add_argument("--cells", type=int, nargs="+", default=[600, 1793, 4917])
    parser.add_argument("--iterations", type=int, default=500, help="TAO's limit (default: 500)")
    options = parser.parse_args()
    table = rf.paper.condensed_plate(
        options.out, cells=options.cells, iterations=options.iterations, overwrite=options.overwrite
    )
    rf.say(f"{table}\nThe picture is {options.out / 'condensed.png'}.")
