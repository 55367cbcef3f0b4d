"""A case file's text as nested dictionaries, and overrides of its keys."""

import codecs
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from femsets.errors import InputError, suggest
from femsets.physics import names_in

Overrides = Mapping[str, object] | Sequence[str]


def read_document(path: Path) -> dict[str, Any]:
    """The tables of a TOML file in UTF-8, or in UTF-16 with a byte-order mark."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the case file: {error.strerror}. Check the path.") from None
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return tomllib.loads(raw.decode(encoding))
    except UnicodeDecodeError:
        raise InputError("not a UTF-8 text file. Save the case as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}. Text and expressions need quotes.") from None


def override(document: Mapping[str, Any], overrides: Overrides) -> dict[str, Any]:
    """A copy of the document with dotted keys set, from a mapping or from KEY=VALUE texts."""
    result = _plain(document)
    if isinstance(overrides, str):
        overrides = [overrides]
    for key, value in overrides.items() if isinstance(overrides, Mapping) else map(_assignment, overrides):
        *parents, last = _key_parts(key)
        table = result
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"cannot set {key}: '{parent}' is a value, not a table. Set it as a whole.")
        table[last] = _plain(value)

    before, after = document.get("parameters", {}), result.get("parameters", {})
    if isinstance(before, dict) and isinstance(after, dict):
        for name in sorted(after.keys() - before.keys() - _mentioned(result)):
            raise InputError(f"cannot set parameters.{name}: the case does not use it. {suggest(name, before)}")
    return result


def _assignment(text: str) -> tuple[str, object]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"cannot set {text!r}: write KEY=VALUE, such as training.seconds=30.")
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
    if not parts or not all(parts):
        raise InputError(f"cannot set {key!r}: write a dotted key, such as training.seconds.")
    return parts


def _plain(value: Any) -> Any:
    """A deep copy in TOML's own types, so that values given from Python can be validated and saved."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, PurePath) else value


def _mentioned(value: Any) -> set[str]:
    if isinstance(value, dict | list):
        return set().union(*map(_mentioned, value.values() if isinstance(value, dict) else value))
    return names_in(value) if isinstance(value, str) else set()
