"""The bundled cases, and copying one out with the files that it names."""

import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from femsets.errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries cases/ and meshes/ inside the package; a checkout has them beside it.
_CASES = (_PACKAGE / "_examples" if (_PACKAGE / "_examples").is_dir() else _PACKAGE.parent) / "cases"


def example_titles() -> dict[str, str]:
    """The title of each bundled case, by name."""
    return {name: tomllib.loads(path.read_text("utf-8")).get("title", "") for name, path in bundled_cases().items()}


def copy_example(name: str, folder: Path) -> Path:
    """Copy a bundled case into `folder`, with its mesh and data files beside it, and return the copy's path."""
    examples = bundled_cases()
    if name not in examples:
        raise InputError(f"There is no example '{name}'. {suggest(name, examples)}")
    source = examples[name]
    text = source.read_text("utf-8")
    contents = {}
    for named in _named_files(tomllib.loads(text)):
        file = source.parent / named
        contents[folder / file.name] = file.read_bytes()
        text = text.replace(f'"{named}"', f'"{file.name}"')  # In the text, to keep the case's comments.
    contents[folder / source.name] = text.encode()

    for path, content in contents.items():
        if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path} exists and differs from the example's. Move it, or name another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Name another folder.") from None
    return folder / source.name


def bundled_cases() -> dict[str, Path]:
    """The file of each bundled case, by name."""
    return {path.relative_to(_CASES).with_suffix("").as_posix(): path for path in sorted(_CASES.rglob("*.toml"))}


def _named_files(table: Mapping[str, Any]) -> Iterator[str]:
    """The value of every `file` key, at any depth."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _named_files(value)
        elif key == "file":
            yield value
