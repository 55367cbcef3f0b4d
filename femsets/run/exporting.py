"""From a run's folder to an ONNX file."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

from femsets.errors import FemsetsWarning, InputError
from femsets.run.columns import read_points
from femsets.run.result import load_result


def export_onnx(folder: Path, path: Path, points_file: Path | None = None) -> str:
    """Write the file whole or not at all, and return a description of its inputs and outputs."""
    if path.suffix.lower() != ".onnx":
        raise InputError(f"{path}: the file to write must end in .onnx. To give points, use --points.")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: {'this is a folder' if path.is_dir() else 'its folder is missing'}. Check the path.")
    if points_file and points_file.exists() and path.exists() and path.samefile(points_file):
        raise InputError(f"{path}: this is the file of points, which would be overwritten. Choose another name.")
    result = load_result(folder)
    if result._network is None:
        raise InputError(f"{folder}: this run has no network to export. Solve it without --only fem.")
    points = None if points_file is None else read_points(points_file, result.case.mesh.dim)[0]
    if result.verdict == "fail":
        warnings.warn("This run failed its check, and the file has the same errors.", FemsetsWarning, stacklevel=2)

    from femsets.export.onnx_file import onnx_model  # Loads onnx, which nothing else needs.

    model = onnx_model(result.case, result._network, result.verdict, points)
    with TemporaryDirectory(prefix=".femsets-", dir=path.parent) as temporary:
        (staged := Path(temporary, "model.onnx")).write_bytes(model.SerializeToString())
        staged.replace(path)
    inputs, outputs = (", ".join(each.name for each in side) for side in (model.graph.input, model.graph.output))
    count = len(result.case.mesh.points if points is None else points)
    return f"Wrote {path}, for {count:,} points.\n  Inputs:  {inputs or 'none'}\n  Outputs: {outputs}"
