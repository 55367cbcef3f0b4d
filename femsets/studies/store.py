"""Results on disk, each under a digest of everything that it depends on."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from femsets import __version__
from femsets.mesh import Mesh

_PACKAGE = Path(__file__).resolve().parents[1]
_LIBRARIES = ("numpy", "rslab", "scikit-fem", "scipy", "torch")


def digest(*parts: object) -> str:
    """A file name for JSON-like parts. The order of a table's keys counts: later boundaries override earlier ones."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


def mesh_digest(mesh: Mesh) -> str:
    arrays = [mesh.points, mesh.cells, mesh.midpoints, *mesh.regions.values(), *mesh.boundaries.values()]
    contents = [hashlib.sha256(array.tobytes()).hexdigest() for array in arrays if array is not None]
    return digest(list(mesh.regions), list(mesh.boundaries), contents)


@cache
def code_digest(*packages: str) -> str:
    """Changes with the source of these parts of femsets, and with the releases of the numerical libraries."""
    sources = _PACKAGE.rglob("*.py")
    paths = sorted(path for path in sources if path.relative_to(_PACKAGE).parts[0].removesuffix(".py") in packages)
    return digest(__version__, [version(name) for name in _LIBRARIES], [path.read_text("utf-8") for path in paths])


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A sibling to write to, which becomes `path` only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_record(path: Path, record: Mapping[str, Any]) -> None:
    """Write the figures that belong to the solution in the file `path`, beside it. They mark it as finished."""
    with atomically(path.with_suffix(".json")) as partial:
        partial.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")


def stored_record(path: Path) -> dict[str, Any] | None:
    """The figures of the solution in the file `path`, or None if either is missing or the figures are unreadable."""
    try:
        record = json.loads(path.with_suffix(".json").read_bytes())
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) and path.is_file() else None
