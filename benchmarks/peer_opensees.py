"""A von Mises body of bilinear B-bar cells in OpenSees, which gets a process of its own.

python peer_opensees.py MODEL.npz SYSTEM
"""

import json
import sys
import time

import numpy as np
import openseespy.opensees as ops

model = dict(np.load(sys.argv[1]))
bulk, shear, yield_stress = model["material"].tolist()
ops.model("basic", "-ndm", 2, "-ndf", 2)
ops.nDMaterial("J2Plasticity", 1, bulk, shear, yield_stress, yield_stress, 0.0, 0.0)
ops.timeSeries("Linear", 1)
ops.pattern("Plain", 1, 1)
for node, (point, fixed, force) in enumerate(
    zip(model["points"], model["fixed"], model["forces"], strict=True), 1
):
    ops.node(node, *point.tolist())
    if fixed.any():
        ops.fix(node, *fixed.astype(int).tolist())
    if force.any():
        ops.load(node, *force.tolist())
for cell, nodes in enumerate(model["cells"] + 1, 1):
    ops.element("bbarQuad", cell, *nodes.tolist(), 1.0, 1)
ops.constraints("Plain")
ops.numberer("RCM")
ops.system(sys.argv[2])
ops.test("NormUnbalance", 1e-8 * float(np.linalg.norm(model["forces"])), 50)
ops.algorithm("Newton")
ops.integrator("LoadControl", 1 / int(model["steps"]))
ops.analysis("Static")
start, displacements = time.perf_counter(), []
for _ in range(int(model["steps"])):
    if ops.analyze(1) != 0:
        sys.exit("OpenSees did not converge")
    displacements.append(ops.nodeDisp(int(model["watched"]) + 1, 1))
print(json.dumps({"seconds": time.perf_counter() - start, "displacements": displacements}))
