"""The progress bar of training, which is shown as the detail of its stage."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from io import StringIO

from tqdm import tqdm

from femsets.progress import note, reporting, say, stage


class _Detail(StringIO):
    """Takes the place of the bar's stream."""

    def write(self, text: str) -> int:
        if text.strip():
            note(text.strip())
        return len(text)


@contextmanager
def training_bar(shown: bool) -> Iterator[tqdm]:
    layout = "{percentage:.0f}% |{bar:16}|{postfix}"
    plain = "utf" not in (getattr(sys.stderr, "encoding", None) or "").lower()
    with (
        reporting(shown),
        stage("Training"),
        tqdm(total=1.0, bar_format=layout, disable=not shown, file=_Detail(), ascii=plain, miniters=0) as bar,
    ):
        note("setting up")
        yield bar
        if shown:
            say(f"Training: {bar}")


def show(bar: tqdm, fraction: float, text: str) -> None:
    """Move the bar to this fraction of the budget, with the text beside it."""
    bar.set_postfix_str(text, refresh=False)
    bar.update(min(fraction, 1.0) - bar.n)
