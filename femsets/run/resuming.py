"""What a checkpoint belongs to, and the checks before training starts or resumes."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from femsets import __version__
from femsets.case import Case
from femsets.errors import InputError

if TYPE_CHECKING:
    from femsets.training import ProcessGroup, Session

_FREE = ("training.seconds", "training.steps", "training.checkpoint_steps")
"""Keys that may change on resuming."""
_ORDERED = ("equation", "region", "parameters")
"""Tables whose order is that of some of the weights."""
_DIGEST = "sha256:"
_MOST_NAMED = 5


def checkpoint_beside(folder: Path) -> Path:
    """Where the command keeps the checkpoint of a run. Outside its folder, which only ever holds a whole run."""
    folder = folder.resolve() if folder.name in ("", "..") else folder
    return folder.parent / f"{folder.name}.checkpoint"


def open_session(case: Case, device: str, path: Path | None, processes: "ProcessGroup | None" = None) -> "Session":
    """The place to train this case in, with the state in the checkpoint `path` if that exists."""
    import torch  # FEM alone does not need it.

    from femsets.training import SINGLE_PROCESS, Checkpoint, Session, decode, find_device

    processes = processes or SINGLE_PROCESS
    with processes.agreeing():
        place = find_device(device, processes)
        data = b"" if processes.rank or path is None else _read(path)
    if place.type == "cuda" and processes.size > 1:
        torch.cuda.set_device(place)  # NCCL works on the current device.
    if path is None:
        return Session(processes, place)
    checkpoint = Checkpoint(path, identity(case))
    first, data = json.loads(processes.broadcast(json.dumps(checkpoint.identity).encode())), processes.broadcast(data)
    with processes.agreeing():
        if changes := _changes(first, checkpoint.identity):
            raise InputError(
                f"Process {processes.rank} has another case than the first: {changes}. Give all the same files."
            )
        if data:
            contents = decode(data, path, place)
            if changes := _changes(contents["identity"], checkpoint.identity):
                raise InputError(
                    f"Cannot resume from {path}: {changes}. Resume with the files and options that the run began "
                    "with, or delete the checkpoint to start again."
                )
            checkpoint.saved = contents["state"]
    return Session(processes, place, checkpoint)


def identity(case: Case) -> dict[str, str]:
    """Each key of the case with its value, and each of its files with a digest, under the name that a message uses."""
    # A checkpoint from a release without `network.local` must match its default.
    network = case.network.model_dump(exclude={"local"} if case.network.local == "auto" else None)
    settings = {"network": network, "training": case.training.under(case.network).model_dump()}
    keys = {key: value for key, value in _flattened(case.document | settings) if key not in _FREE}
    found = {key: json.dumps(value) for key, value in keys.items()} | {"the version of femsets": __version__}
    for table in _ORDERED:
        found[f"the order of the [{table}] entries"] = _digest({"": np.array(list(case.document.get(table, ())), str)})
    mesh = case.mesh
    arrays = {"points": mesh.points, "cells": mesh.cells} | ({} if mesh.midpoints is None else {"mid": mesh.midpoints})
    arrays |= {f"region {name}": cells for name, cells in mesh.regions.items()}
    arrays |= {f"boundary {name}": facets for name, facets in mesh.boundaries.items()}
    found[f"the mesh {keys.get('mesh.file', '')}".strip()] = _digest(arrays)
    for key, file in case.files.items():
        found[f"the file {keys.get(f'{key}.file', f'of [{key}]')}"] = _digest(file.columns)
    return found


def _read(path: Path) -> bytes:
    """The file's bytes, which are empty only if there is no file."""
    try:
        return path.read_bytes() or b"\0"
    except FileNotFoundError:
        return b""
    except OSError as error:
        raise InputError(f"Cannot use {path} as a checkpoint: {error.strerror}. Choose another place.") from None


def _changes(before: Mapping[str, str], now: Mapping[str, str]) -> str:
    """What differs, in words. A changed key comes alone, since it may be why a digest has changed."""
    changed = {
        name: (before.get(name), now.get(name)) for name in {**before, **now} if before.get(name) != now.get(name)
    }
    keys = [
        f"{name} was {_shown(old)} and is {_shown(new)}"
        for name, (old, new) in changed.items()
        if not str(old or new).startswith(_DIGEST)
    ]
    found = keys or [f"{name} has changed" for name in changed]
    return "; ".join(found[:_MOST_NAMED]) + (f"; and {len(found) - _MOST_NAMED} more" if found[_MOST_NAMED:] else "")


def _shown(value: str | None) -> str:
    return "not set" if value in (None, "null") else str(value)


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _digest(arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(f"{name!r}{arrays[name].shape}".encode())
        digest.update(arrays[name].tobytes())
    return _DIGEST + digest.hexdigest()
