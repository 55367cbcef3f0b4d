"""Text files and paths as editors, spreadsheets and other systems leave them."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from femsets.errors import InputError
from femsets.physics import spelt

# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or an archive, not text. Save it as plain text (a sheet as CSV).",
    b"\xd0\xcf\x11\xe0": "a workbook or a document, not text. Save it as plain text (a sheet as CSV).",
    b"{\\rtf": "rich text. Save it as plain text.",
    b"version https://git-lfs": "a Git LFS pointer, not the file itself. Run 'git lfs pull'.",
}


def read_text(path: Path, max_bytes: int) -> tuple[str, bool]:
    """The file's text with lines ending in \\n, and whether its encoding is a guess.

    A line that is not Unicode is read as Windows-1252, which is right for its ASCII whatever the code page.
    """
    try:
        with path.open("rb") as file:
            raw = b"".join(file.read(1 << 20) for _ in range((max_bytes >> 20) + 1))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read this file: {getattr(error, 'strerror', error)}. Check the path.") from None
    if len(raw) > max_bytes:
        raise InputError(f"larger than the limit of {max_bytes >> 20} MiB. Check that it is the right file.")
    for start, cause in _NOT_TEXT.items():
        if raw.startswith(start):
            raise InputError(f"this is {cause}")
    encoding, guessed = _encoding(raw), False
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"damaged or cut short as {encoding.upper()} text. Save it again, as UTF-8.") from None
        text, guessed = "".join(map(_either, raw.splitlines(keepends=True))), True
    text = text.rstrip("\x1a")  # The end-of-file mark of DOS.
    if "\0" in text:
        raise InputError("not a text file, for it holds NUL bytes. Save it as UTF-8 text.")
    return re.sub("^\ufeff+", "", re.sub("\r*\n|\r", "\n", text), flags=re.MULTILINE), guessed


def _either(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = raw[0:400:2].count(0), raw[1:400:2].count(0)
    return "utf-8" if 4 * max(even, odd) <= len(raw[:400]) else "utf-16-be" if even > odd else "utf-16-le"


def find_file(folder: Path, written: str) -> Path:
    """The file that a case in `folder` names, with Windows' backslashes and disregard of letter case."""
    if "\0" in written or len(written) > 4000:
        raise InputError(f"{written[:80]!r} is not a path. Name a file.")
    path = folder / written.strip().replace("\\", "/")
    with suppress(OSError, RuntimeError):
        if written.startswith("~/"):
            path = Path(written).expanduser()
        found = Path(path.anchor)
        for part in path.relative_to(found).parts:
            found /= part if (found / part).exists() else spelt(part, [entry.name for entry in found.iterdir()])
        return found
    return path
