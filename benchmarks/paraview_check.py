"""Open output folders in ParaView: every step, every field, a warp by the displacement, and structures.

pvbatch benchmarks/paraview_check.py FOLDER ...
"""

import json
import math
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from paraview import servermanager, simple
from vtkmodules.util.numpy_support import vtk_to_numpy

for folder in map(Path, sys.argv[1:]):
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    index = ElementTree.parse(sorted(folder.glob("fields/*.pvtu"))[-1])
    written = {array.get("Name") for array in index.iter("PDataArray")} - {"points"}
    reader = simple.OpenDataFile(str(folder / "fields.pvd"))
    warp = simple.WarpByVector(Input=reader, Vectors=["POINTS", "displacement"], ScaleFactor=10.0)
    times = np.atleast_1d(reader.TimestepValues).tolist()
    assert len(times) == len(list(folder.glob("fields/*.pvtu"))) > 0
    largest = []
    for time in times:
        warp.UpdatePipeline(time)
        grid, warped = (
            source.GetClientSideObject().GetOutputDataObject(0) for source in (reader, warp)
        )
        assert grid.GetNumberOfCells() == summary["cells_by_stage"][math.ceil(time) - 1]
        assert {*reader.PointData.keys(), *reader.CellData.keys()} == written
        moved = vtk_to_numpy(warped.GetPoints().GetData()) - vtk_to_numpy(
            grid.GetPoints().GetData()
        )
        assert np.allclose(
            moved, 10 * vtk_to_numpy(grid.GetPointData().GetArray("displacement")), atol=1e-12
        )
        largest.append(np.abs(moved).max() / 10)
    assert len(set(largest)) == len(times), "two steps show the same displacement"
    if (folder / "structures.pvd").exists():
        lines = simple.OpenDataFile(str(folder / "structures.pvd"))
        tubes = simple.Tube(Input=simple.ExtractSurface(Input=lines))
        tubes.UpdatePipeline(times[-1])
        drawn = servermanager.Fetch(tubes)
        forces = vtk_to_numpy(drawn.GetPointData().GetArray("axial_force"))
        print(
            f"{folder}: {drawn.GetNumberOfCells()} cells of tubes, largest axial force "
            f"{np.nanmax(np.abs(forces)):g}"
        )
        assert drawn.GetNumberOfCells() and set(np.atleast_1d(lines.TimestepValues)) <= set(times)
    version = servermanager.vtkSMProxyManager.GetParaViewSourceVersion()
    print(
        f"{version}: {folder}, {summary['ranks']} ranks, {len(times)} steps, "
        f"{len(written)} fields, largest displacement {largest[-1]:g}"
    )
