"""Reading a deck, and finding the line of each statement in it."""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path

from femsets.mesh.analysis.deck import Deck, Source
from femsets.mesh.formats import READERS, _abaqus, _abaqus_deck, _nastran
from femsets.mesh.formats._text import beside, decoded
from femsets.mesh.groups import listing
from femsets.mesh.raw import RawMesh

_KEYWORD = re.compile(r"^[ \t]*(\*[^,\n]*)()", re.MULTILINE)
_CARD = re.compile(r"^[ \t]*([A-Za-z]\w*)[ \t]*(?:\([^)\n]*\))?[ \t]*(=?)", re.MULTILINE)


def is_deck(path: Path) -> bool:
    return READERS.get(path.suffix.lower()) in (_abaqus.read_abaqus, _nastran.read_nastran)


def read_deck(path: Path) -> tuple[RawMesh, Deck]:
    """For a file that `read_mesh` has read, and has given its warnings about."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _abaqus.read_abaqus_deck(path) if _is_abaqus(path) else _nastran.read_nastran_deck(path)


def _is_abaqus(path: Path) -> bool:
    return READERS[path.suffix.lower()] is _abaqus.read_abaqus


class Places:
    """Where the statements are, in a deck and in the files that it includes."""

    def __init__(self, path: Path) -> None:
        self._path, self._spelling = path.resolve(), dict[str, str]()
        self._found: dict[str, list[tuple[str, int]]] = {}
        self._scan(self._path)

    def of(self, sources: Iterable[Source]) -> str:
        """Such as "*CLOAD (line 12), *DLOAD (lines 20, 31 of loads.inp)"."""
        lines: dict[tuple[str, str], list[str]] = {}
        for name, nth in sorted(set(sources)):
            file, line = (self._found.get(name, [])[nth:][:1] or [("", 0)])[0]
            lines.setdefault((self._spelling.get(name, name), file), []).append(str(line or "unknown"))
        return ", ".join(
            f"{name} (line{'s' * (len(own) > 1)} {listing(own)}{f' of {file}' * bool(file)})"
            for (name, file), own in lines.items()
        )

    def _scan(self, path: Path) -> None:
        syntax, statement = (_abaqus_deck, _KEYWORD) if _is_abaqus(self._path) else (_nastran, _CARD)
        text = syntax.COMMENT.sub(lambda found: "\n" * found[0].count("\n"), decoded(path.read_bytes()))
        line, done = 1, 0
        for found in statement.finditer(text):
            line, done = line + text.count("\n", done, found.start()), found.start()
            if included := syntax.INCLUDE.match(text, done):
                name = included[included.lastindex or 0].replace("\n", "")
                self._scan(beside(name, self._path.parent, path.parent).resolve())
                continue
            name = "".join(found[1].upper().split()).rstrip("_") + found[2]
            self._spelling.setdefault(name, " ".join(found[1].upper().split()))
            self._found.setdefault(name, []).append((path.name * (path != self._path), line))
