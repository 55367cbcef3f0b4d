"""The CSV files of mixtures: numbered components, or a solute at infinite dilution in a solvent."""

import csv
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TextIO

import numpy as np

from femsets.activity.compounds import canonical
from femsets.activity.mixtures import Mixtures
from femsets.case.csvfile import cell_number, read_csv
from femsets.errors import FemsetsWarning, InputError

TEMPERATURE = "T_K"
KELVIN = (100.0, 2000.0)
MAX_LN_GAMMA = 100.0
ROUNDING = 0.005
_RIVALS = {"UNIFAC": "_unifac", "UNIFAC (Dortmund)": "_unifac_do"}
_DILUTE = ["solute_smiles", "solvent_smiles"]
_NUMBERED = re.compile(r"(?:smiles|x|ln_gamma)[0-9]+")


@dataclass(frozen=True)
class Layout:
    """The columns of each component. Without `fractions`, the first is infinitely dilute in the second."""

    smiles: list[str]
    fractions: list[str]
    ln_gamma: list[str]
    rivals: dict[str, list[str]]


@dataclass(frozen=True)
class Sheet:
    """A file's mixtures, with its layout and each row's cells by column."""

    mixtures: Mixtures
    layout: Layout
    rows: list[dict[str, str]]


def read_sheet(path: Path, measured: bool) -> Sheet:
    """Read a file to fit, if `measured`, or else one to predict, whose ln γ columns are passed over."""
    try:
        file = read_csv(path, [*_DILUTE, TEMPERATURE], ["smiles1", "smiles2", TEMPERATURE])
        layout = _layout({name.casefold() for name in file.names})
        names = [*layout.smiles, TEMPERATURE, *layout.fractions]
        if measured:
            names += [*layout.ln_gamma, *(name for columns in layout.rivals.values() for name in columns)]
        positions = file.positions(names)
        cells = file.cells(positions)
        if not cells:
            raise InputError("there are no rows under the header. Give one mixture per row.")
        rows = {line: dict(zip(positions, row, strict=True)) for line, row in cells}
        mixtures = _mixtures(path, layout, rows)
        if measured and np.isnan(mixtures.ln_gamma).all():
            raise InputError(f"there is no measured value. Give ln γ in the column(s) {', '.join(layout.ln_gamma)}.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if measured and (absent := [name for name in layout.ln_gamma if name not in positions]):
        message = f"{path}: there is no column {', '.join(absent)}, so that component counts as not measured."
        warnings.warn(message, FemsetsWarning, stacklevel=2)
    return Sheet(mixtures, layout, list(rows.values()))


def write_sheet(stream: TextIO, sheet: Sheet, ln_gamma: np.ndarray) -> None:
    """Write the sheet's mixtures in its own layout, with `ln_gamma` (rows, n)."""
    layout, mixtures = sheet.layout, sheet.mixtures
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow([*layout.smiles, TEMPERATURE, *layout.fractions, *layout.ln_gamma])
    fractions = np.where(mixtures.components >= 0, mixtures.fractions, np.nan)[:, : len(layout.fractions)]
    numbers = np.column_stack([mixtures.temperature, fractions, ln_gamma[:, : len(layout.ln_gamma)]])
    for row, values in zip(sheet.rows, numbers.tolist(), strict=True):
        writer.writerow([row[name] for name in layout.smiles] + ["" if math.isnan(one) else one for one in values])


def _layout(headings: set[str]) -> Layout:
    numbered = set(filter(_NUMBERED.fullmatch, headings))
    if set(_DILUTE) <= headings:
        if numbered:
            raise InputError(
                f"solute_smiles means infinite dilution, which leaves no use for the column {min(numbered)}. "
                "Remove it, or name the components smiles1 and smiles2."
            )
        return Layout(_DILUTE, [], ["ln_gamma_inf"], {name: [f"ln_gamma{end}"] for name, end in _RIVALS.items()})
    numbers = range(1, sum(name.startswith("smiles") for name in numbered) + 1)
    smiles, fractions, ln_gamma = ([f"{stem}{number}" for number in numbers] for stem in ("smiles", "x", "ln_gamma"))
    if stray := numbered - {*smiles, *fractions, *ln_gamma}:
        raise InputError(
            f"the column {min(stray)} belongs to no component. Number the columns smiles1, smiles2, ... without gaps."
        )
    rivals = {name: [column + end for column in ln_gamma] for name, end in _RIVALS.items()}
    return Layout(smiles, fractions, ln_gamma, rivals)


def _mixtures(path: Path, layout: Layout, rows: dict[int, dict[str, str]]) -> Mixtures:
    lines, width = np.array(list(rows)), len(layout.smiles)

    def numbers(names: list[str]) -> np.ndarray:
        values = np.full((len(rows), max(width, len(names))), np.nan)
        values[:, : len(names)] = [
            [cell_number(row[name], line, name, name in layout.ln_gamma) if row.get(name) else np.nan for name in names]
            for line, row in rows.items()
        ]
        return values

    def refuse(wrong: np.ndarray, names: list[str], advice: str) -> None:
        for row, column in np.argwhere(wrong.reshape(len(rows), -1))[:1]:
            cell = rows[lines[row]].get(names[column])
            raise InputError(f"line {lines[row]}: {names[column]} is {repr(cell) if cell else 'not given'}. {advice}")

    spellings = np.array(list(_compounds(layout.smiles, rows)), dtype=object).reshape(len(rows), width)
    compounds, components = np.unique(np.append(spellings, ""), return_inverse=True)
    components = components[:-1].reshape(spellings.shape) - 1
    empty = components < 0
    needed = np.logical_or.accumulate(~empty[:, ::-1], axis=1)[:, ::-1] | (np.arange(width) < 2)
    refuse(empty & needed, layout.smiles, "Give at least two components, and leave only the last ones empty.")

    temperature = numbers([TEMPERATURE])[:, 0]
    liquid = (temperature >= KELVIN[0]) & (temperature <= KELVIN[1])
    refuse(~liquid, [TEMPERATURE], f"Give the temperature in kelvin, from {KELVIN[0]:g} to {KELVIN[1]:g}.")

    fractions = numbers(layout.fractions) if layout.fractions else np.tile([0.0, 1.0], (len(rows), 1))
    refuse((fractions < 0) | (fractions > 1), layout.fractions, "Give a mole fraction from 0 to 1, not a percentage.")
    refuse(empty & (fractions > 0), layout.fractions, "Give that component's SMILES string, or empty the cell.")
    unstated = np.isnan(fractions) & ~empty
    refuse(
        unstated & (unstated.sum(1, keepdims=True) > 1), layout.fractions, "Give all mole fractions, or all but one."
    )
    fractions = np.where(unstated, np.maximum(1 - np.nansum(fractions, 1, keepdims=True), 0), np.nan_to_num(fractions))
    total = fractions.sum(1)
    for row in np.flatnonzero(abs(total - 1) > ROUNDING)[:1]:
        raise InputError(f"line {lines[row]}: the mole fractions add up to {total[row]:.6g}. Make their sum 1.")

    ln_gamma = numbers(layout.ln_gamma)
    refuse(empty & ~np.isnan(ln_gamma), layout.ln_gamma, "Give that component's SMILES string, or empty the cell.")
    refuse(abs(ln_gamma) > MAX_LN_GAMMA, layout.ln_gamma, "Give the logarithm of γ, or an empty cell if it is unknown.")
    rivals = {name: values for name, columns in layout.rivals.items() if np.isfinite(values := numbers(columns)).any()}
    fractions /= total[:, None]
    return Mixtures(path, lines, tuple(compounds[1:]), components, fractions, temperature, ln_gamma, rivals)


def _compounds(columns: list[str], rows: dict[int, dict[str, str]]) -> Iterator[str]:
    """The canonical SMILES string of each cell, row by row. An empty cell stays empty."""
    spelling = cache(canonical)
    for line, row in rows.items():
        for column in columns:
            try:
                yield row[column] and spelling(row[column])
            except InputError as error:
                raise InputError(f"line {line}: {column}, {row[column][:60]!r}, {error}") from None
