"""The sections of a Fluent file: (index (header) (body)), with whole numbers in hexadecimal.

An index from 2000 on has a binary body, with reals in single precision, and from 3000 on in double.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from femsets.mesh.formats._text import cut_short, numbers

NODES, CELLS, FACES, CELL_TREE, FACE_TREE, INTERFACE_FACES = 10, 12, 13, 58, 59, 61
_TABLES = (NODES, CELLS, FACES, CELL_TREE, FACE_TREE, INTERFACE_FACES)
_OPENING = re.compile(rb"\(\s*(\d+)")
_HEADER = re.compile(rb"\s*\(([^()]*)\)\s*([()])")
_COMMENT_TOKENS = re.compile(rb'"[^"]*"|[()]')
_SCHEME_TOKENS = re.compile(rb'"(?:\\.|[^"\\])*+"|#\\.|[()]', re.DOTALL)
_BINARY_END = b"End of Binary Section"
_DIGITS = np.array([int(c, 16) if c in "0123456789abcdefABCDEF" else -1 for c in map(chr, range(256))], dtype=np.int8)


class Section(NamedTuple):
    """kind: the index without its thousands. precision: the bytes of a binary real, or 0 for text."""

    kind: int
    precision: int
    header: list[int]
    body: bytes

    @property
    def size(self) -> int:
        """Of a zone's members. Its header is the zone, the first and last member, the zone's type and theirs."""
        return self.header[2] - self.header[1] + 1

    def reals(self) -> np.ndarray:
        return self._binary(f"<f{self.precision}").astype(float) if self.precision else numbers(self.body)

    def integers(self, size: int = 4) -> np.ndarray:
        return self._binary(f"<i{size}").astype(np.int64) if self.precision else _hexadecimal(self.body)

    def _binary(self, dtype: str) -> np.ndarray:
        # Some writers put the data on a line of its own.
        start = int(len(self.body) % 4 == 2 and self.body[0] == self.body[-1] == ord("\n"))
        return np.frombuffer(self.body, dtype, (len(self.body) - start) // np.dtype(dtype).itemsize, start)


def is_fluent(start: bytes) -> bool:
    return bool(re.match(rb"(\xef\xbb\xbf)?\s*\(\s*\d+[\s(\"]", start))


def sections(data: bytes) -> Iterator[Section]:
    """Each in turn. One that is no table of the mesh has an empty header, and all of its text as the body."""
    position = 0
    while opening := _OPENING.search(data, position):
        index, start = int(opening[1]), opening.end()
        precision, kind = {2: 4, 3: 8}.get(index // 1000, 0), index % 1000
        head = _HEADER.match(data, start) if kind in _TABLES else None
        header = [int(word, 16) for word in head[1].split()] if head else []
        if head and head[2] == b")":
            body, position = b"", head.end()
        elif head or precision:
            start = head.end() if head else start
            if (position := data.find(_BINARY_END if precision else b")", start)) < 0:
                raise cut_short(f"inside a section {index}")
            tail = re.compile(rb"\)\s*\Z").search(data, max(start, position - 4), position) if precision else None
            body = data[start : tail.start() if tail else position]
        else:
            position = _closing(data, start, index)
            body = data[start : position - 1]
        yield Section(kind, precision, header, body)


def _closing(data: bytes, start: int, index: int) -> int:
    """The place after the bracket that closes a section."""
    depth = 1
    for token in (_COMMENT_TOKENS if index < 2 else _SCHEME_TOKENS).finditer(data, start):
        depth += (token[0] == b"(") - (token[0] == b")")
        if not depth:
            return token.end()
    raise cut_short(f"inside a section {index}")


def _hexadecimal(text: bytes) -> np.ndarray:
    codes = np.frombuffer(text, np.uint8)
    digits = _DIGITS[codes]
    starts, ends = np.flatnonzero(np.diff(digits >= 0, prepend=False, append=False)).reshape(-1, 2).T
    longest = int((ends - starts).max(initial=0))
    if longest > 15 or ((digits < 0) & (codes > 32)).any():
        raise ValueError("Text stands among the numbers.")
    values = np.zeros(len(starts), dtype=np.int64)
    for place in range(longest):
        values = np.where(starts + place < ends, 16 * values + digits.take(starts + place, mode="clip"), values)
    return values
