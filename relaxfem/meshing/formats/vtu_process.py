"""A program that reads a .vtu file with VTK, and writes it to stdout as a pickled meshio mesh.

It has a process of its own, because VTK can abort on a damaged file. meshio's reader is no way out:
under Python 3.13 it can fail on appended data, which is ParaView's default.
"""

import pickle
import sys

import numpy as np
import pyvista
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

if __name__ == "__main__":
    reader, failures = vtkXMLUnstructuredGridReader(), []
    reader.AddObserver("ErrorEvent", lambda *_: failures.append(True))
    reader.SetFileName(sys.argv[1])
    reader.Update()
    if failures or not reader.GetOutput().GetNumberOfCells():
        sys.exit(1)
    grid = pyvista.wrap(reader.GetOutput())
    grid.point_data.clear()
    mesh = pyvista.to_meshio(grid)
    # Plain arrays: PyVista's own hold on to VTK objects.
    mesh.points = np.array(mesh.points)
    mesh.cell_data = {k: [np.array(part) for part in parts] for k, parts in mesh.cell_data.items()}
    mesh.field_data = {name: np.array(values) for name, values in mesh.field_data.items()}
    pickle.dump(mesh, sys.stdout.buffer)
