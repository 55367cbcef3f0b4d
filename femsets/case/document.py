"""A case file's text as nested dictionaries, and overrides of its keys."""

import re
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from datetime import date, time
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from femsets.case.parameters import mentioned
from femsets.case.schema import CaseFile
from femsets.case.text import read_text
from femsets.errors import FemsetsWarning, InputError, suggest
from femsets.physics import spelt

Overrides = Mapping[str, object] | Sequence[str]

MAX_BYTES = 1 << 20
MAX_DEPTH = 16
_VALUES = str | int | float | list | date | time | None
"""What a TOML file can hold besides tables, and None for a key that is not set."""
_PATH = re.compile(r"""(\bfile["']?[ \t]*=[ \t]*")([^"\n]*)""", re.IGNORECASE)
_HINTS = {
    "[\u2018\u2019\u201c\u201d\u201e]": "Use straight quotes.",
    r"=\s*[-+]?[0-9]+,[0-9]": "Write a decimal point, not a comma.",
    r"=\s*[-+]?(\.[0-9]|[0-9]+\.(?![0-9]))": "Write a digit on both sides of a decimal point.",
    r"=\s*[-+]?[0-9.]+ +[^\W\d]": 'Put a number with a unit in quotes, as in "210 GPa", and give mesh.unit.',
    r"^\s*\[[^\]\"']*\w +\w": 'Put a name that has spaces in quotes, as in [boundary."left wall"].',
    r"^\s*(;|//|%|!)": "Start a comment with #.",
    "[^\x00-\x7f]": "Put names with other than ASCII letters in quotes, and use a plain minus sign.",
}


def read_document(path: Path) -> dict[str, Any]:
    """The tables of a TOML file."""
    text, guessed = read_text(path, MAX_BYTES)
    text = _PATH.sub(_with_slashes, re.sub("[\u00a0\u202f]", " ", text))
    # Parsing a dotted key takes time in the square of its length.
    if re.search(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){100}""", text):
        raise InputError(f"it nests tables more than {MAX_DEPTH} deep. Remove them.")
    try:
        document = _plain(tomllib.loads(text))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {_explained(str(error), text)}") from None
    if guessed and (doubtful := re.search(r"(?<=['\"])[^'\"]*?[^\x00-\x7f][^'\"]*", repr(document))):
        message = f"{path} is not all UTF-8. Read as Windows-1252 it says {doubtful[0]!r}. If wrong, save it as UTF-8."
        warnings.warn(message, FemsetsWarning, stacklevel=3)
    return dict(document)


def from_mapping(mapping: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of tables that were given in Python. A mesh or a path in place of [mesh] is that table's `file`."""
    document = _plain(mapping)
    if not isinstance(mesh := document.get(key := spelt("mesh", document), {}), dict):
        document[key] = {"file": mesh}
    return dict(document)


def without_objects(document: dict[str, Any]) -> tuple[dict[str, Any], object]:
    """A document that can be saved, and the mesh object, if any, for which its `mesh.file` then holds a label."""
    table, held = document.get("mesh", {}), None
    if not isinstance(table, dict | _VALUES):
        table = {"file": table}
    if isinstance(table, dict) and not isinstance(table.get("file"), dict | _VALUES):
        held = table["file"]
        document = document | {"mesh": table | {"file": f"({type(held).__name__} object)"}}
    _require_plain(document, "")
    return document, held


def _require_plain(value: object, key: str) -> None:
    if isinstance(value, dict):
        for name, item in value.items():
            _require_plain(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        for item in value:
            _require_plain(item, key)
    elif not isinstance(value, _VALUES):
        raise InputError(
            f'{key}: a {type(value).__name__} cannot be used. Give a number, a list, or text such as "2 * x".'
        )


def _with_slashes(entry: re.Match[str]) -> str:
    """A Windows path as it was meant: in "meshes\\t4.geo" TOML would read a tab."""
    escaped = "\\" not in re.sub(r"\\(\\|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})", "", entry[2])
    return entry[0] if escaped else entry[1] + entry[2].replace("\\", "/")


def _explained(error: str, text: str) -> str:
    """A TOML error with its line, and the likely fix."""
    lines = text.rstrip().split("\n")
    error = error.replace("at end of document", f"at line {len(lines)}, the end")
    found = re.search(r"at line (\d+)", error)
    line = lines[min(int(found[1]), len(lines)) - 1].strip()[:100] if found else ""
    if "twice" in error or "overwrite" in error:
        hint = "Give each table and key once."
    else:
        hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, line))
        hint = next(hints, "Write key = value, put text and expressions in quotes, and close every bracket.")
    return f"{error}{f': {line!r}' if line else ''}. {hint}"


def override(document: Mapping[str, Any], overrides: Overrides) -> dict[str, Any]:
    """A copy of the document with dotted keys set, from a mapping or from KEY=VALUE texts.

    Setting training.steps lifts the document's time limit, which would cut those steps short on a slow machine.
    """
    result, given = _plain(document), set()
    declared = document["parameters"] if isinstance(document.get("parameters"), dict) else {}
    if isinstance(overrides, str):
        overrides = [overrides]
    for key, value in overrides.items() if isinstance(overrides, Mapping) else map(_assignment, overrides):
        *parents, last = _key_parts(key)
        if not parents and last in declared and last.lower() not in CaseFile.model_fields:
            raise InputError(f"cannot set {last}: it is in [parameters], so write parameters.{last}.")
        given.add(".".join([*parents, last]).lower())
        table = result
        for parent in parents:
            table = table.setdefault(spelt(parent, table), {})
            if not isinstance(table, dict):
                raise InputError(f"cannot set {key}: '{parent}' is a value, not a table. Set it as a whole.")
        # In expressions, h and H are two parameters.
        table[last if table is result.get("parameters") else spelt(last, table)] = _plain(value)
    if "training.steps" in given and not given & {"training.seconds", "training"}:
        result[spelt("training", result)].pop("seconds", None)

    before, after = document.get("parameters", {}), result.get("parameters", {})
    if isinstance(before, dict) and isinstance(after, dict):
        for name in sorted(after.keys() - before.keys() - mentioned(result)):
            raise InputError(f"cannot set parameters.{name}: the case does not use it. {suggest(name, before)}")
    return result


def _assignment(text: str) -> tuple[str, object]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"cannot set {text!r}: write KEY=VALUE, such as training.seconds=30.")
    if key.strip().lower().endswith(".file"):
        return key, value.strip().strip("\"'")
    try:
        (parsed,) = tomllib.loads(f"value = {value}").values()
    except (ValueError, RecursionError):
        return key, value.strip()
    return key, parsed


def _key_parts(key: str) -> list[str]:
    """The parts of a dotted key. As in TOML, a part in quotes may hold dots."""
    try:
        table: Any = tomllib.loads(f"{key} = 0")
    except ValueError:
        parts = [part.strip() for part in key.split(".")]
    else:
        parts = []
        while isinstance(table, dict) and len(table) == 1:
            ((part, table),) = table.items()
            parts.append(part)
    if not 0 < len(parts) <= MAX_DEPTH or not all(parts):
        raise InputError(f"cannot set {key!r}: write a dotted key, such as training.seconds.")
    return parts


def _plain(value: Any, depth: int = 0) -> Any:
    """A deep copy in TOML's own types, so that values given from Python can be validated and saved."""
    if depth > MAX_DEPTH:
        raise InputError(f"it nests tables or lists more than {MAX_DEPTH} deep. Remove them.")
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        plain = value.tolist()
        return _plain(plain, depth + 1) if value.dtype == object else plain
    return fspath(value) if isinstance(value, PathLike) else value
