"""The triangles of an STL file, text or binary."""

import re

import numpy as np

from femsets.errors import InputError

_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_HEADER = 84
"""80 free bytes, which may well begin with "solid", and the number of triangles."""


def read_stl(content: bytes) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The corners (n, 3, 3), the `solid` block (n,) that each triangle is in, and the blocks' names."""
    count = int.from_bytes(content[_HEADER - 4 : _HEADER], "little")
    is_text = content.lstrip()[:5].lower() == b"solid" and b"\0" not in content[: _HEADER + _RECORD.itemsize]
    if is_text:
        parts, names = _blocks(content.decode(errors="replace"))
    elif 0 <= len(content) - _HEADER - count * _RECORD.itemsize < _RECORD.itemsize:
        parts, names = [np.frombuffer(content, _RECORD, count, _HEADER)["corners"].astype(float)], [""]
    else:
        raise InputError("it is not an STL file, or its length does not fit its count of triangles. Export it again.")
    corners = np.concatenate(parts)
    if not len(corners) or not np.isfinite(corners).all():
        raise InputError("it holds no triangles, or coordinates that are not finite. Export it again.")
    return corners, np.repeat(np.arange(len(parts)), [len(part) for part in parts]), names


def _blocks(text: str) -> tuple[list[np.ndarray], list[str]]:
    _, *pieces = re.split(r"(?im)^[ \t]*solid\b(.*)", text.lstrip().replace("\r", "\n"))
    parts = []
    try:
        for body in pieces[1::2]:
            body, end, _ = body.lower().partition("endsolid")
            vertices = re.findall(r"vertex\s+(\S+)\s+(\S+)\s+(\S+)", body)
            if not end or len(vertices) != 3 * body.count("endloop"):
                raise ValueError
            parts.append(np.array(vertices, dtype=float).reshape(-1, 3, 3))
    except ValueError:
        raise InputError(
            "it is cut short or damaged: each facet needs three vertices, and each solid its endsolid. Export it again."
        ) from None
    return parts or [np.empty((0, 3, 3))], [name.strip() for name in pieces[::2]]
