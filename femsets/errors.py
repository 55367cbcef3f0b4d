"""The exceptions and the warning that femsets raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, key or value that cannot be used. The message names the cause and the fix."""


class SolverError(RuntimeError):
    """A solver could not reach an answer. The message says what to try."""


class FemsetsWarning(UserWarning):
    """Something the user should know that does not stop the work."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or lists the known names."""
    by_folded = {option.casefold(): option for option in known}
    if nearest := get_close_matches(name.casefold(), by_folded, n=1):
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_folded.values())}." if by_folded else "There are none to choose from."
