"""The periodic wake of a cylinder at a Reynolds number of 100, recorded on a grid behind it."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import islice, pairwise
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from tqdm import tqdm

from femsets import __version__
from femsets.errors import SolverError
from femsets.mesh import read_mesh
from femsets.studies.store import atomically, digest, stored_record, write_record
from femsets.studies.stream import KICK, Stream

GEOMETRY = Path(__file__).with_name("wake.geo")
VISCOSITY = 0.01
WINDOW = np.array([[1.0, -2.0], [8.0, 2.0]])
GRID = (101, 61)
LONGEST = 300.0  # the time by which the shedding must have settled


@dataclass(frozen=True)
class Wake:
    """Values (s, n, 3) of velocity_x, velocity_y and pressure, at times (s,) from 0 and at points (n, 2)."""

    points: np.ndarray
    times: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Simulation:
    size: float = 6.0
    """The largest cell. The others keep their proportion, so the window's are 55 times smaller."""
    step: float = 0.01
    settled: float = 1e-3
    """The relative change in the lift's amplitude, from one cycle to the next, below which shedding is periodic."""
    span: float = 20.0
    interval: float = 0.1
    """The time between recorded instants: a whole number of steps."""


def cached_wake(folder: Path, simulation: Simulation) -> tuple[Wake, Mapping[str, float]]:
    """The result of `simulate`, read from `folder` if it holds one for the same settings."""
    path = folder / f"{digest(__version__, asdict(simulation), GEOMETRY.read_text('utf-8'))}.npz"
    if stored := stored_record(path):
        with suppress(BadZipFile, EOFError, KeyError, ValueError), path.open("rb") as file:
            return Wake(**np.load(file)), stored
    with atomically(path) as partial:
        wake, figures = simulate(simulation)
        np.savez(partial, points=wake.points, times=wake.times, values=wake.values)
    write_record(path, figures)
    return wake, figures


def simulate(simulation: Simulation) -> tuple[Wake, Mapping[str, float]]:
    """The wake, with t = 0 where the settled lift rises through zero, and the figures of the cycle before that."""
    stream, step = Stream(read_mesh(GEOMETRY, size=simulation.size), VISCOSITY), simulation.step
    axes = (np.linspace(low, high, count) for low, high, count in zip(*WINDOW, GRID, strict=True))
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    probes = stream.probes(points)
    times = simulation.interval * np.arange(round(simulation.span / simulation.interval) + 1)
    stride = round(simulation.interval / step)
    with tqdm(stream.march(step), "Simulating the wake", unit=" steps", leave=False, disable=None) as progress:
        pairs = pairwise(progress)
        first, share, figures = _settle(pairs, simulation)
        later = islice(pairs, stride - 1, stride * (len(times) - 1), stride)
        states = ((1 - share) * before + share * after for (before, _), (after, _) in later)
        values = np.array([probes @ first, *(probes @ state for state in states)], dtype=np.float32)
    wake = Wake(points, times, values.reshape(len(times), 3, -1).swapaxes(1, 2))
    return wake, {**figures, "cells": len(stream.mesh.cells)}


def _settle(
    pairs: Iterator[tuple[tuple[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]], simulation: Simulation
) -> tuple[np.ndarray, float, dict[str, float]]:
    """Step until a cycle repeats the last. Returns the state at its end, where in a step that is, and its figures."""
    step, began, amplitude = simulation.step, 0.0, np.nan
    coefficients = []  # of drag and lift: the force over ½ρU²D
    for index, ((before, earlier), (after, force)) in enumerate(islice(pairs, round(LONGEST / step)), 1):
        coefficients.append(2 * force)
        if earlier[1] < 0 <= force[1] and index * step > KICK:
            share = float(earlier[1] / (earlier[1] - force[1]))
            now, (drag, lift) = (index + share) * step, np.transpose(coefficients)
            last, amplitude = amplitude, float(np.ptp(lift) / 2)
            if abs(amplitude - last) < simulation.settled * amplitude:
                figures = {"strouhal": 1 / (now - began), "drag": float(drag.mean()), "lift": amplitude, "start": now}
                return (1 - share) * before + share * after, share, figures
            began, coefficients = now, []
    raise SolverError(f"The shedding is not periodic by t = {LONGEST:g}. Use a finer mesh.")
