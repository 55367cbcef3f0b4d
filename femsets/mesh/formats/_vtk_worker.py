"""The script that runs VTK's readers. Arguments: MESH OUTPUT.npz. It prints what went wrong, if anything did."""

import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np


def main(source: str, output: str) -> None:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    complaints = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(complaints)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    if Path(source).suffix.lower() == ".vtk":
        reader = import_module("vtkmodules.vtkIOLegacy").vtkDataSetReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllFieldsOn()
    else:
        reader = import_module("vtkmodules.vtkIOXML").vtkXMLGenericDataObjectReader()
    reader.SetFileName(source)
    reader.Update()
    if complaints.GetOutput() or (grid := reader.GetOutput()) is None:
        sys.exit(complaints.GetOutput() or "no data set")
    if not grid.IsA("vtkUnstructuredGrid"):
        convert = import_module("vtkmodules.vtkFiltersCore").vtkAppendFilter()
        convert.AddInputData(grid)
        convert.Update()
        grid = convert.GetOutput()
    arrays: dict[str, Any] = {}
    if grid.GetNumberOfCells():
        cells, data = grid.GetCells(), grid.GetCellData()
        found = [array for k in range(data.GetNumberOfArrays()) if (array := data.GetArray(k)) is not None]
        found = [array for array in found if array.GetNumberOfComponents() == 1 and array.GetDataTypeSize()]
        arrays = {f"array_{k}": vtk_to_numpy(array) for k, array in enumerate(found)}
        arrays["names"] = np.array([str(array.GetName()) for array in found], dtype=str)
        arrays["points"] = vtk_to_numpy(grid.GetPoints().GetData())
        if (ids := grid.GetPointData().GetGlobalIds()) is not None:
            arrays["global_ids"] = vtk_to_numpy(ids)
        # VTK 9.6 renamed the array of types, and may keep none where all the cells are alike.
        arrays["types"] = np.fromiter(map(grid.GetCellType, range(grid.GetNumberOfCells())), np.uint8)
        arrays["offsets"] = vtk_to_numpy(cells.GetOffsetsArray())
        arrays["connectivity"] = vtk_to_numpy(cells.GetConnectivityArray())
    np.savez(output, **arrays)


if __name__ == "__main__":
    main(*sys.argv[1:])
