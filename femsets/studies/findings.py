"""What a comparison or a study found, for the terminal and as files."""

import csv
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from femsets.report import table
from femsets.studies.runner import Outcome
from femsets.studies.store import atomically

Row = Mapping[str, str | int | float | None]


@dataclass(frozen=True)
class Findings:
    rows: Sequence[Row]
    caption: str
    draw: Callable[[Figure], None]
    outcomes: Sequence[Outcome]
    details: Mapping[str, Sequence[Row]] = field(default_factory=dict)
    """Longer tables, by the name of their file."""

    @property
    def complete(self) -> bool:
        return all(outcome.status != "failed" for outcome in self.outcomes)

    def __str__(self) -> str:
        columns = _columns(self.rows)
        cells = [[_shown(row.get(column)) for column in columns] for row in self.rows]
        notes = [f"{o.trial.name}, {o.trial.method}: {o.status}. {o.cause}" for o in self.outcomes if o.cause]
        parts = [table([columns, *cells], indent=""), self.caption, "\n".join(dict.fromkeys(notes))]
        return "\n\n".join(filter(None, parts))

    def save(self, folder: Path) -> None:
        """Write summary.csv, summary.png and a CSV file for each of the details."""
        for name, rows in {"summary": self.rows, **self.details}.items():
            with atomically(folder / f"{name}.csv") as path, path.open("w", newline="", encoding="utf-8") as file:
                writer = csv.DictWriter(file, _columns(rows), lineterminator="\n")
                writer.writeheader()
                writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)
        style = {"axes.spines.top": False, "axes.spines.right": False, "font.size": 9}
        with matplotlib.rc_context(style), atomically(folder / "summary.png") as path:  # type: ignore[arg-type]
            figure = Figure(layout="constrained")
            self.draw(figure)
            figure.savefig(path, dpi=130)


def _columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def _shown(value: str | int | float | None) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if value == 0 or 0.1 <= abs(value) < 1e4 else f"{value:.2e}"
    return "-" if value is None else str(value)


def _inert(value: str | int | float | None) -> str | int | float | None:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
