"""What relaxfem asks of VTK."""

from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader


def _arrays(data: Any) -> dict[str, np.ndarray]:
    arrays = {}
    for array in map(data.GetAbstractArray, range(data.GetNumberOfArrays())):
        if array.IsA("vtkStringArray"):
            values = [array.GetValue(k) for k in range(array.GetNumberOfValues())]
            texts = [v.decode("cp1252", "replace") if isinstance(v, bytes) else v for v in values]
            arrays[array.GetName() or ""] = np.array(texts, str)
        elif array.IsA("vtkDataArray") and not array.IsA("vtkBitArray"):
            arrays[array.GetName() or ""] = np.array(vtk_to_numpy(array))
    return arrays


def read(path: str, legacy: bool) -> dict[str, Any] | None:
    """A grid's arrays, or None if VTK complains. A structured grid becomes an unstructured one."""
    complaints = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(complaints)
    reader = vtkDataSetReader() if legacy else vtkXMLUnstructuredGridReader()
    if legacy:
        reader.ReadAllScalarsOn()
        reader.ReadAllFieldsOn()
    reader.SetFileName(path)
    reader.Update()
    if complaints.GetOutput() or (grid := reader.GetOutput()) is None:
        return None
    fields = _arrays(grid.GetFieldData())
    if not grid.GetNumberOfCells():
        return {}
    if not grid.IsA("vtkUnstructuredGrid"):
        converter = vtkAppendFilter()
        converter.AddInputData(grid)
        converter.Update()
        grid = converter.GetOutput()
    types = grid.GetCellTypesArray() if hasattr(grid, "GetCellTypesArray") else grid.GetCellTypes()
    return {
        "points": np.array(vtk_to_numpy(grid.GetPoints().GetData()), float),
        "types": np.array(vtk_to_numpy(types)),
        "offsets": np.array(vtk_to_numpy(grid.GetCells().GetOffsetsArray()), np.int64),
        "connectivity": np.array(vtk_to_numpy(grid.GetCells().GetConnectivityArray()), np.int64),
        "cell_data": _arrays(grid.GetCellData()),
        "field_data": fields,
    }
