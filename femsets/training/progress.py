"""The progress bar of training."""

import sys

from tqdm import tqdm

_TERMINAL_INTERVAL, _LOG_INTERVAL = 0.5, 20
"""Seconds between updates of the progress bar. A log file keeps every update, so it gets few."""
_LONGEST_INTERVAL = 60
"""tqdm's `maxinterval`, in seconds. It is longer than either interval above."""


def training_bar(shown: bool) -> tqdm:
    layout = "Training {percentage:3.0f}%|{bar:24}| {elapsed}{postfix}"
    interval = _TERMINAL_INTERVAL if sys.stderr.isatty() else _LOG_INTERVAL
    return tqdm(
        total=1.0, bar_format=layout, disable=not shown, mininterval=interval, maxinterval=_LONGEST_INTERVAL, miniters=0
    )


def show(bar: tqdm, fraction: float, text: str) -> None:
    """Move the bar to this fraction of the budget, with the text beside it."""
    bar.set_postfix_str(text, refresh=False)
    bar.update(min(fraction, 1.0) - bar.n)
