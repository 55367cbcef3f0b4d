"""How a run's folder is recognised, verified and replaced.

`result.json` lists the run's other files with their SHA-256. The list tells the run's files from the user's own,
and the digests stop a damaged file, or one from another run, from giving wrong predictions without a word.
"""

import hashlib
import json
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from femsets import __version__
from femsets.errors import InputError
from femsets.report.summary import Summary

FORMAT = 2
RESULT = "result.json"
CASE = "case.json"
CASE_DATA = "case-data.npz"
MESH = "mesh.npz"
WEIGHTS = "network.safetensors"
LOCAL_PROBES = "local-probes.npz"
HISTORY = "history.json"
FEM = "fem.npz"
CELL_ERRORS = "cell-errors.npz"
ESTIMATES = "estimated-cell-errors.npz"
SOLUTION = "solution.vtu"
ORIGINAL_CELLS = "original-cells.vtu"
PICTURE = "solution.png"
REPORT = "report.html"
SERIES = "solution.pvd"
_FRAMES_FOLDER = "series"
FRAMES = tuple(f"{_FRAMES_FOLDER}/{number:02}.vtu" for number in range(41))
SPACE_TIME = "space-time.png"
ANIMATION = "animation.gif"
_IN_TIME = (SERIES, *FRAMES, SPACE_TIME, ANIMATION)
_STATEMENT = (CASE, CASE_DATA, MESH)
_ERRORS = (CELL_ERRORS, ESTIMATES)
_SOLUTIONS = (WEIGHTS, HISTORY, FEM, LOCAL_PROBES)
_CONTENTS = (*_STATEMENT, *_SOLUTIONS, *_ERRORS, SOLUTION, ORIGINAL_CELLS, PICTURE, REPORT, *_IN_TIME)


def write_json(path: Path, data: object) -> None:
    """Write strict JSON, in which a number that is not finite is null."""
    path.write_text(json.dumps(_plain(data), indent=2, allow_nan=False) + "\n", encoding="utf-8")


def read_record(folder: Path) -> dict[str, Any]:
    """The contents of a run's `result.json`."""
    path = folder / RESULT
    if not path.is_file():
        cause = f"it has no {RESULT}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a run: {cause}. Name a folder written by 'femsets solve'.")
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}). Restore it, or solve the case again.") from None
    version = record.get("format") if isinstance(record, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and femsets {__version__} reads up to format {FORMAT}. Upgrade femsets."
        )
    if version not in range(1, FORMAT + 1) or not isinstance(record.get("files"), dict):
        raise InputError(f"{path} was not written by femsets. Name a folder written by 'femsets solve'.")
    return dict(record)


def verified(folder: Path, record: Mapping[str, Any], name: str) -> Path:
    """The path of one of the run's files, once it is known to be as it was written."""
    path = folder / name
    if not path.is_file():
        raise InputError(f"{path} is missing. Copy the run's whole folder, or solve the case again.")
    if _digest(path) != record["files"].get(name):
        raise InputError(f"{path} is damaged, edited or from another run. Restore it, or solve the case again.")
    return path


def check_destination(folder: Path) -> None:
    """Refuse a place where a run cannot be saved, or where saving would replace a file that is not a run's."""
    advice = "Choose another folder (--out)."
    target = folder.resolve()
    nearest = next(path for path in target.parents or [target] if path.exists())
    for path in (nearest, target) if target.exists() else (nearest,):
        if not path.is_dir():
            raise InputError(f"Cannot save in {folder}: {path} is a file. {advice}")
        if not os.access(path, os.W_OK | os.X_OK):
            raise InputError(f"Cannot save in {folder}: {path} is not writable. {advice}")
    if not target.exists() or not any(target.iterdir()):
        return
    try:
        owned = read_record(target)["files"]
    except InputError:
        raise InputError(
            f"Cannot save in {folder}: it is not empty, and holds no run that this femsets can replace. {advice}"
        ) from None
    frames = target / _FRAMES_FOLDER
    for name in (*_CONTENTS, *[_FRAMES_FOLDER] * (frames.is_symlink() or frames.is_file())):
        if name not in owned and os.path.lexists(target / name):
            raise InputError(f"Cannot save in {folder}: its {name} is not part of the run there. Move it. {advice}")


@contextmanager
def staged(folder: Path, summary: Summary) -> Iterator[Path]:
    """An empty sibling of `folder` to write a run's files in. They move in only when all of them are written."""
    check_destination(folder)
    target = folder.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=f".{target.name}-", dir=target.parent) as temporary:
        stage = Path(temporary, "run")  # The temporary folder itself is readable only by its owner.
        stage.mkdir()
        yield stage
        files = {name: _digest(stage / name) for name in _CONTENTS if (stage / name).exists()}
        write_json(stage / RESULT, {"format": FORMAT, **summary, "femsets": __version__, "files": files})
        if not target.exists():
            stage.rename(target)
            return
        check_destination(folder)  # Writing took time, in which files may have come.
        _exchange(stage, target, Path(temporary))


def _exchange(stage: Path, target: Path, aside: Path) -> None:
    """Replace the run in `target` by the one in `stage`, or on any failure put the earlier one back.

    File by file, so that the user's own files, and a shell whose directory this is, stay where they are.
    """
    names = (RESULT, *_CONTENTS)
    earlier = [name for name in names if os.path.lexists(target / name)]
    try:
        for place in (aside, target):
            (place / _FRAMES_FOLDER).mkdir(exist_ok=True)
        for name in earlier:
            shutil.move(target / name, aside / name)
        for name in reversed(names):
            if (stage / name).exists():
                shutil.move(stage / name, target / name)
    except BaseException:
        for name in names:
            if name not in earlier:
                (target / name).unlink(missing_ok=True)
            elif os.path.lexists(aside / name):
                shutil.move(aside / name, target / name)
        raise
    finally:
        with suppress(OSError):  # It stays unless it is empty.
            (target / _FRAMES_FOLDER).rmdir()


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _plain(data: object) -> object:
    if isinstance(data, np.ndarray | np.generic):
        data = data.tolist()
    if isinstance(data, Mapping):
        return {key: _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
