"""A case, a network and arrays as the files of a run's folder."""

import json
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from femsets.case import Case, Table, build_case
from femsets.mesh import load_mesh, save_mesh
from femsets.physics import Problem
from femsets.run.folder import CASE, CASE_DATA, MESH, verified, write_json

if TYPE_CHECKING:
    from femsets.training import Network


def save_case(case: Case, folder: Path) -> None:
    """Write the case's tables and mesh, and if it names CSV files, their columns and the values inferred from them."""
    write_json(folder / CASE, _without_folders(case))
    save_mesh(case.mesh, folder / MESH)
    if case.files:
        arrays = {
            "files": np.array(list(case.files)),
            "inferred": np.array([case.problem.parameters[name] for name in case.problem.inferred], dtype=float),
        }
        for number, table in enumerate(case.files.values()):
            arrays[f"names-{number}"], arrays[f"lines-{number}"] = np.array(list(table.columns)), table.lines
            arrays[f"columns-{number}"] = np.array(list(table.columns.values()))
        save_arrays(folder / CASE_DATA, arrays)


def restore_case(folder: Path, record: Mapping[str, Any]) -> Case:
    """The case that `save_case` wrote in a run with this result.json, at its inferred values."""
    document = json.loads(verified(folder, record, CASE).read_bytes())
    mesh = load_mesh(verified(folder, record, MESH))
    if CASE_DATA not in record["files"]:
        return build_case(document, mesh, {})
    arrays, files = load_arrays(verified(folder, record, CASE_DATA)), {}
    for number, key in enumerate(arrays["files"].tolist()):
        columns = dict(zip(arrays[f"names-{number}"].tolist(), arrays[f"columns-{number}"], strict=True))
        files[key] = Table(columns, arrays[f"lines-{number}"])
    case = build_case(document, mesh, files)
    return case.at(dict(zip(case.problem.inferred, arrays["inferred"].tolist(), strict=True)))


def save_network(network: "Network", weights: Path, probes: Path) -> None:
    """Write the shared network's `weights`, and the file `probes` if it has local ones."""
    from femsets.training import LocalField

    network.shared.save(weights)
    if isinstance(network, LocalField):
        save_arrays(probes, network.arrays())


def load_network(problem: Problem, weights: Path, probes: Path | None) -> "Network":
    """The network that `save_network` wrote."""
    from femsets.training import LocalField, NetworkField  # Loads torch, which FEM alone does not need.

    shared = NetworkField.load(weights, problem)
    return LocalField.from_arrays(shared, load_arrays(probes)) if probes else shared


def save_arrays(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """Write an .npz file. NumPy's own writer takes names as keywords, and fails on an unknown called `file`."""
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    with np.load(path, allow_pickle=False) as archive:
        return dict(archive)


def _without_folders(case: Case) -> dict[str, Any]:
    """A case's tables with each file cut to its name: a run is passed on, and a path tells of its machine."""
    document = deepcopy(case.document)
    tables = [document.setdefault("mesh", {}), *document.get("data", {}).values(), *document.get("table", {}).values()]
    for table in [*tables, document["exact"]] if case.truth else tables:
        for key, written in table.items():
            if key.casefold() == "file" and written:
                table[key] = PureWindowsPath(written).name  # It splits at both kinds of slash.
    return document
