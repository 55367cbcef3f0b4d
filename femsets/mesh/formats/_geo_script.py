"""A checked copy of a .geo script, and of every file that it loads.

Gmsh runs the copy, so it meets nothing that was not checked. Gmsh skips over an unused branch with another scanner
than the one that runs it, and a script can make the two disagree about what is a comment or a string. The copy
therefore has no comments, and no string that spells a command.
"""

import os
import re
import shutil
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path

from femsets.errors import InputError

_EFFECTS = {
    "runs a program": "System SystemCall NonBlockingSystemCall OnelabRun SendToServer ExternalProcess CommandLine",
    "writes files": "Save Print CreateDir Plugin LogFileName ErrorFileName OptionsFileName SessionFileName "
    "TmpFileName SaveOptions PartitionTopologyFile",
    "can stand for any command": "StringToName S2N",
}
_REFUSED = {word: effect for effect, words in _EFFECTS.items() for word in words.split()}
_LOADERS = ("Include", "Merge", "MergeWithBoundingBox")
_READERS = ("ShapeFromFile", "ListFromFile", "FileExists", "FileName")
_WATCHED = "|".join([*_REFUSED, *_LOADERS, "Printf"])
# Gmsh reads these by their suffix. Any other file that has no header of a mesh or a view, it runs as a script.
_DATA = re.compile(r"\.(step|stp|brep|iges|igs|xao|stl|ply|off|vtk|unv|mesh|med|bdf|nas)")
_PROGRAMS = re.compile(r"\.(py|m|exe|pro|gz)")
_STRING = r""" "[^"]*" | '[^']*' """
_COMMENT = re.compile(rf"(?P<string>{_STRING}) | //[^\n]* | /\*.*?(?:\*/|\Z)", re.VERBOSE | re.DOTALL)
_TOKEN = re.compile(
    rf"""(?P<string>{_STRING})
    | (?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?
    | (?P<loader>{"|".join([*_LOADERS, *_READERS])}) (?P<gap>\s*[(\[=]?\s*) (?P<name>{_STRING})
    | (?P<printing>Printf\b (?:{_STRING}|[^;"'])* ;)
    | (?P<word>[A-Za-z_][A-Za-z0-9_]*) (?P<dot>(?=\s*\.))?""",
    re.VERBOSE,
)
_CLOSING_SAVES = re.compile(rf"""\b(?:Save\b (?:{_STRING}|[^;"'])*+ ;\s*){{1,20}} (?:Exit\s*;\s*)? \Z""", re.VERBOSE)
_MAX_FILES = 1000


def checked_copy(script: Path, folder: Path) -> tuple[dict[str, Path], list[str]]:
    """Copy `script` and what it loads into `folder`.

    Returns the original of each copy by name, the script first, and notes on what was left out.
    """
    copier = _Copier(folder)
    copier.add("Merge", script.absolute())
    while copier.scripts:
        source, name = copier.scripts.popleft()
        try:
            (folder / name).write_text(copier.rewritten(source, name), encoding="latin-1", newline="")
        except InputError as error:
            place = "" if source == script.absolute() else f"{source}, "
            raise InputError(
                f"{place}{error} Remove it, or if you trust the file, pass --trust-geo (trust_geo=True in Python)."
            ) from None
    return copier.originals, copier.notes


@dataclass
class _Copier:
    folder: Path
    originals: dict[str, Path] = field(default_factory=dict)
    names: dict[tuple[str, Path], str] = field(default_factory=dict)
    scripts: deque[tuple[Path, str]] = field(default_factory=deque)
    notes: list[str] = field(default_factory=list)

    def add(self, command: str, source: Path) -> str:
        """The name of the copy of a file that `command` loads. A missing file is left for Gmsh to report."""
        key = command, Path(os.path.realpath(source))
        if key in self.names:
            return self.names[key]
        if len(self.names) >= _MAX_FILES:
            raise InputError(f"it loads more than {_MAX_FILES} files, too many to check.")
        suffix, present = source.suffix.lower(), source.is_file()
        is_data = command in _READERS or (command != "Include" and present and _is_data(source))
        name = f"copy-{len(self.names)}{suffix if _DATA.fullmatch(suffix) and is_data else '.geo'}"
        self.names[key], self.originals[name] = name, source
        if present and is_data:
            shutil.copyfile(source, self.folder / name)
        elif present:
            self.scripts.append((source, name))
        # After a merge, Gmsh runs the option file beside it.
        if command.startswith("Merge"):
            while (source := source.with_name(source.name + ".opt")).is_file():
                self.originals[name := name + ".opt"] = source
                self.scripts.append((source, name))
        return self.names[key]

    def rewritten(self, source: Path, name: str) -> str:
        """The script's text for Gmsh, line for line."""
        text = source.read_bytes().removeprefix(b"\xef\xbb\xbf").decode("latin-1")
        if "\0" in text:
            raise InputError("it holds NUL bytes, as UTF-16 text does, and only UTF-8 can be checked.")
        text = _COMMENT.sub(lambda found: found["string"] or _blank(found[0]), text)
        # Anywhere else, a later command could load the saved file, and would get a stale one.
        if name == next(iter(self.originals)) and (saves := _CLOSING_SAVES.search(text)):
            text = text[: saves.start()]
            self.notes.append("Left out the script's closing Save, so no file is written.")
        # The mesh that a last command makes would be made before its size could be checked or set.
        text = re.sub(r"(?<=;)\s*Mesh\s+[123]\s*;\s*\Z", "\n", text)

        def replace(token: re.Match[str]) -> str:
            try:
                return self._token(token, source)
            except InputError as error:
                raise InputError(f"line {text.count(chr(10), 0, token.start()) + 1}: {error}") from None

        return _TOKEN.sub(replace, text) + "\n"

    def _token(self, token: re.Match[str], source: Path) -> str:
        if string := token["string"]:
            mark, parts = string[0], re.split(f"(?<=.)(?<=(?={_WATCHED}).)", string[1:-1])
            return f"StrCat({', '.join(mark + part + mark for part in parts)})" if parts[1:] else string
        if command := token["loader"]:
            named = source.parent / os.fsdecode(token["name"][1:-1].encode("latin-1")).replace("\\", "/")
            if command in _LOADERS and _PROGRAMS.fullmatch(named.suffix.lower()):
                raise InputError(f"{command} of {named.name} runs a program.")
            return f'{command}{token["gap"]}"{self.add(command, named)}"'
        if printing := token["printing"]:
            if re.search(r"[)\]]\s*>[^)\]]*(\(.*\)|\[.*\])?\s*;", re.sub(_STRING, "", printing, flags=re.VERBOSE)):
                raise InputError("Printf with '>' writes files.")
            return _blank(printing)
        word = token["word"] or ""
        if word in _REFUSED and not (word == "Print" and token["dot"] is not None):
            raise InputError(f"{word} {_REFUSED[word]}.")
        if word in (*_LOADERS, "ShapeFromFile", "ListFromFile"):
            raise InputError(f"{word} has a computed file name, so what it loads cannot be checked.")
        if word == "Printf" or re.search(f"(If|For|Else|Return).*({_WATCHED})$", word):
            raise InputError(f"Gmsh may read {word} as a command that runs a program or writes files.")
        return token[0]


def _is_data(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(_DATA.fullmatch(path.suffix.lower())) or file.read(11) in (b"$MeshFormat", b"$PostFormat")


def _blank(text: str) -> str:
    """Space with as many lines as `text`, so that Gmsh's line numbers stay true."""
    return " " + "\n" * text.count("\n")
