"""How soon, and in how much memory, a .geo file past the cell limit is refused.

python benchmarks/cell_limit.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import launching

OCC = 'SetFactory("OpenCASCADE");\n'
SQUARE = OCC + "Rectangle(1) = {0, 0, 0, 1, 1};\n"
CUBE = OCC + "Box(1) = {0, 0, 0, 1, 1, 1};\n"


BOX = "Field[1] = Box; Field[1].VIn = 2e-5; Field[1].VOut = 0.05; Background Field = 1;"
BOX += "Field[1].XMin = 0.4; Field[1].XMax = 0.6; Field[1].YMin = -1; Field[1].YMax = 0.6;"
TOO_FINE = {
    "field": SQUARE + 'Field[1] = MathEval; Field[1].F = "1e-4 * (1 + x)"; Background Field = 1;',
    "solid field": CUBE + 'Field[1] = MathEval; Field[1].F = "0.002"; Background Field = 1;',
    "fine zone": SQUARE + BOX,
    "transfinite": SQUARE + "Transfinite Curve{:} = 100000; Transfinite Surface{1};",
    "one curve": SQUARE + "Transfinite Curve{1} = 1e9;",
    "size": CUBE + "Mesh.MeshSizeMax = 1e-3;",
    "transfinite, just": SQUARE + "Transfinite Curve{:} = 4000; Transfinite Surface{1}; Mesh 2;",
    "solid": CUBE + "Transfinite Curve{:} = 900; Transfinite Surface{:}; Transfinite Volume{1};",
    "layers": "Point(1) = {0, 0, 0}; n = 1e5; Extrude {1, 0, 0} { Point{1}; Layers{n}; }"
    "Extrude {0, 1, 0} { Curve{1}; Layers{{n, n}, {0.5, 1}}; }",
}


if __name__ == "__main__":
    missed = False
    for name, script in TOO_FINE.items():
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "a.geo").write_text(script + "\n")
            command, start = (
                launching.command("-m", "relaxfem", "mesh-info", path),
                time.monotonic(),
            )
            process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
            message, usage = process.stderr.read(), os.wait4(process.pid, 0)[2]
        seconds, gigabytes = time.monotonic() - start, usage.ru_maxrss / 2**20
        met = "past the limit" in message and seconds <= 15 and gigabytes <= 8
        missed |= not met
        print(
            f"{name}: {seconds:.1f} s, {gigabytes:.1f} GB, {'ok' if met else 'MISSED'}:",
            message.split(": ")[-1],
            end="",
        )
    sys.exit(missed)
