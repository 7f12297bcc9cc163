"""MED files, as Salome and Code_Aster write them, by way of gmsh."""

import shutil
from pathlib import Path

import numpy as np

from relaxfem.meshing.formats import damage, gmsh_data, isolated
from relaxfem.meshing.raw import Label, NodeSet, RawMesh


def read(path: Path) -> RawMesh:
    """Groups have names only: their numbers are gmsh's own."""
    with damage.refused(), isolated.scratch_folder() as folder:
        # The copy keeps gmsh from running a NAME.med.opt script that lies beside the original.
        copy = shutil.copy(path, folder / "mesh.med")
        raw = gmsh_data.convert(isolated.call("gmsh", "read_med", path=str(copy)))
    groups = raw.labels
    raw.labels = []
    for number, name, blocks, _ in groups:
        name = (name or "").strip() or str(number)
        if blocks and blocks[0].dim == 0:
            raw.node_sets.append(NodeSet(name, np.concatenate([b.nodes[:, 0] for b in blocks])))
        else:
            raw.labels.append(Label(None, name, blocks))
    return raw
