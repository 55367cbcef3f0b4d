"""Text as people save it, and the numbers in it."""

import codecs
import gzip
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from femsets.errors import FemsetsWarning, InputError
from femsets.mesh.limits import check_bytes

MAX_INCLUDES = 10_000
_TO_PLAIN = bytes.maketrans(b",dD", b" ee")


def cut_short(where: str) -> InputError:
    return InputError(f"it is cut short {where}. Copy or export it again.")


def decoded(data: bytes) -> str:
    """Text with plain line ends, from UTF-8, UTF-16 or the Western code page."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def unpacked(path: Path) -> bytes:
    """The bytes of a file, which gzip may have compressed. They are counted before any is kept."""
    if path.suffix.lower() != ".gz":
        return path.read_bytes()
    with gzip.open(path) as file:
        while file.read(1 << 24):
            check_bytes(file.tell())
        file.seek(0)
        return file.read()


def check_pointer(data: bytes) -> None:
    if data.startswith(b"version https://git-lfs"):
        raise InputError("it is a Git LFS pointer, not the mesh itself. Fetch the file with: git lfs pull")


def doubt_ending(text: str, sign: str) -> None:
    """For a file that shows a `sign` of being incomplete: refuse it if it also stops within a line, or else warn."""
    if not text.rstrip(" \t").endswith("\n"):
        raise cut_short(f"in its last line, and {sign}")
    warnings.warn(f"The mesh file may be cut short, for {sign}. Check its size and groups.", FemsetsWarning, 2)


def beside(name: str, *folders: Path) -> Path:
    """The file that a mesh file refers to, looked for in each folder as written and then by its last part."""
    given = Path(name.strip().replace("\\", "/"))
    for path in (folder / part for part in (given, given.name) for folder in folders):
        if path.is_file():
            check_bytes(path.stat().st_size)
            with path.open("rb") as file:
                check_pointer(file.read(64))
            return path
    raise InputError(f"it refers to the file '{name}', which is missing. Put that file beside it.")


def with_includes(path: Path, comment: re.Pattern[str], include: re.Pattern[str]) -> str:
    """The text without comments, and with each match of `include` replaced by the file that its last group names."""
    count = size = 0

    def expand(chain: tuple[Path, ...]) -> str:
        nonlocal count, size
        count, size = count + 1, size + chain[-1].stat().st_size
        check_bytes(size)
        if chain[-1] in chain[:-1] or len(chain) > 50 or count > MAX_INCLUDES:
            raise InputError(f"its included files repeat without end, at '{chain[-1].name}'. Remove that inclusion.")

        def included(match: re.Match[str]) -> str:
            name = match[match.lastindex or 0].replace("\n", "")
            return expand((*chain, beside(name, path.parent, chain[-1].parent).resolve())) + "\n"

        return include.sub(included, comment.sub("", decoded(chain[-1].read_bytes())))

    return expand((path.resolve(),))


def numbers(text: str | bytes) -> np.ndarray:
    """All the numbers of a text, between blanks or commas. Raises ValueError at anything else."""
    data = (text.encode() if isinstance(text, str) else text).translate(_TO_PLAIN).strip()
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # Older NumPy only warns when it stops early.
        try:
            return np.fromstring(data, sep=" ") if data else np.empty(0)
        except DeprecationWarning as error:
            raise ValueError("Text stands among the numbers.") from error


def whole(values: np.ndarray) -> np.ndarray:
    """As integers. Raises ValueError if any is not one."""
    if values.dtype.kind == "f" and not ((np.abs(values) < 2**53) & (values == np.round(values))).all():
        raise ValueError("A number that should be whole is not.")
    return values.astype(np.int64, copy=False)


@dataclass(frozen=True)
class Rows:
    """Rows of unequal length: row k is values[starts[k]:starts[k] + lengths[k]]."""

    values: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, text: str) -> "Rows":
        """A row for each line that has numbers."""
        data = np.frombuffer(text.encode().translate(_TO_PLAIN), dtype=np.uint8)
        firsts = np.flatnonzero((data > 32) & np.append(True, data[:-1] <= 32)[: len(data)])
        lengths = np.diff(np.searchsorted(firsts, np.flatnonzero(data == 10)), prepend=0, append=len(firsts))
        lengths, values = lengths[lengths > 0], numbers(text)
        if len(values) != len(firsts):
            raise ValueError("Numbers run into each other.")
        return cls(values, lengths.cumsum() - lengths, lengths)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: np.ndarray | slice) -> "Rows":
        return Rows(self.values, self.starts[rows], self.lengths[rows])

    def columns(self, start: int, count: int, fill: float | None = None) -> np.ndarray:
        """(n, count). A row that is too short is filled up, or raises ValueError."""
        if fill is None and (self.lengths < start + count).any():
            raise ValueError("A row is too short.")
        places = start + np.arange(count)
        found = self.values.take(self.starts[:, None] + places, mode="clip")
        return found if fill is None else np.where(places < self.lengths[:, None], found, fill)

    def integers(self, column: int) -> np.ndarray:
        return whole(self.columns(column, 1)[:, 0])


def runs(values: np.ndarray, key: slice, width_of: Callable[..., int]) -> Iterator[np.ndarray]:
    """Cut a stream of records into tables (n, width) of consecutive ones with the same `key`, which gives the width."""
    start = 0
    while start < len(values):
        head = values[start:][key]
        width, count, step = width_of(*head.tolist()), 0, 16
        if not 0 < width <= len(values) - start:
            raise ValueError("A record is incomplete.")
        table = values[start : start + (len(values) - start) // width * width].reshape(-1, width)
        while count < len(table) and (same := (table[count : count + step, key] == head).all(axis=1))[0]:
            count, step = count + (len(same) if same.all() else int(same.argmin())), 2 * step
        yield table[:count]
        start += count * width
