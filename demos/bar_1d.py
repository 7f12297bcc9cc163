"""The paper's bar: 80 elements and a random start, with the condensed and the relaxed energy.

python demos/bar_1d.py
"""

import relaxfem as rf

with rf.program():
    parser = rf.Parser(description=__doc__)
    parser.add_output("out/bar_1d", resume=False)
    parser.add_argument("--seed", type=int, default=0, help="of the random start (default: 0)")
    options = parser.parse_args()
    table = rf.paper.bar(options.out, seed=options.seed, overwrite=options.overwrite)
    rf.say("The energy above f_c, over f_c. The paper found 0.1 to 0.2 for the condensed energy.")
    rf.say(f"{table}\nThe picture is {options.out / 'bar.png'}.")
