"""The yield curve, both energies and the phase diagram, for a small and a large b.

python demos/energies.py
"""

import relaxfem as rf

with rf.program():
    parser = rf.Parser(description=__doc__)
    parser.add_output("out/energies", resume=False)
    options = parser.parse_args()
    rf.paper.energies(options.out, overwrite=options.overwrite)
    rf.say(f"The picture is {options.out / 'energies.png'}.")
