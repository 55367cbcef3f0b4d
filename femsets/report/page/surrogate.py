"""A stand-in for a ranged network that is small enough for the page, and that `designs.js` evaluates.

A few designs, sampled at every node, give each field's modes by a singular value decomposition. Many designs, sampled
only at the nodes that tell those modes apart, give the modes' amplitudes, and polynomials are fitted to these.
Designs that took no part in either measure how closely the stand-in follows the network.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy.linalg import lstsq, qr

from femsets.case import Case, OutputUnits
from femsets.mesh import Sites
from femsets.physics import Field, Problem
from femsets.physics.modal import Modal
from femsets.report.page.packing import packed, quantised
from femsets.report.page.polynomials import Trend, chosen_degrees, terms_at, trend_of
from femsets.sampling.values import draw_fractions, values_at

Columns = dict[str, np.ndarray]
Sampler = Callable[[np.ndarray, np.ndarray], Columns]
Key = tuple[str, str]
"""What some numbers are, "mean", "amplitudes" or "probe", and the name of their field or probe."""

_SNAPSHOTS = (14, 22, 30, 36, 42, 48)  # designs at every node, by the number of parameters; time counts as two
_DESIGNS = (40, 160, 260, 340, 400, 440)  # designs at the chosen nodes, by the number of parameters
_HELD_OUT = 6  # designs, of which every third is at a corner of the ranges
_SPARE_NODES = 64  # at random, beside one for each mode, so that what the modes lack averages out
_NEGLIGIBLE = 1e-4  # a mode's share of the spread, below which it is left out
_WEAK = 1e-2  # the share below which one byte a node is enough for a mode
_MOST_BYTES = 2_400_000  # of all the modes, of which the weakest go first
_ROOT_HALF, _ROOT_THREE = 0.5**0.5, 3**0.5


@runtime_checkable
class Ranged(Protocol):
    """A Field that answers for other values of its ranged parameters."""

    def at(self, values: Mapping[str, float]) -> Field: ...


@dataclass(frozen=True, eq=False)
class _Fit:
    """Some numbers that vary with the design: `coefficients` (terms, k) give the rest of their trend."""

    trend: Trend
    coefficients: np.ndarray

    def at(self, places: np.ndarray, degrees: np.ndarray) -> np.ndarray:
        return np.asarray(self.trend.level + self.trend.size(places) * (terms_at(places, degrees) @ self.coefficients))

    def stored(self) -> dict[str, Any]:
        unit = float(np.abs(self.coefficients).max()) or 1.0  # Single precision then holds any size.
        trend = {"level": self.trend.level, "slopes": self.trend.slopes.tolist()}
        return trend | {"unit": unit, "coefficients": packed(self.coefficients / unit)}


def surrogate(
    case: Case, units: OutputUnits, network: Field | None, nodes: Sites, times: np.ndarray | None
) -> dict[str, Any] | None:
    """What the sliders need, in the units shown. None with no ranged network, or with one that is not finite."""
    problem = case.problem
    if not problem.ranges or not isinstance(network, Ranged):
        return None
    rng, count, frames = np.random.default_rng(0), len(problem.ranges), np.zeros(1) if times is None else times

    def draw(designs: int) -> np.ndarray:
        """Places that crowd toward the ends of the ranges, where a fit is at its worst."""
        return np.asarray(-np.cos(np.pi * draw_fractions(count, designs, rng)))

    # Each design at every node has one time. Early times are favoured, since a transient then changes fastest.
    taken = _SNAPSHOTS[min(count + 2 * problem.transient, len(_SNAPSHOTS)) - 1]
    shares = np.r_[np.linspace(0, 1, taken) ** 2, np.linspace(0.2, 1, _HELD_OUT)]
    moments, everywhere = np.rint(shares * (len(frames) - 1)).astype(int), np.vstack([draw(taken), draw(_HELD_OUT)])
    everywhere[taken::3] = np.sign(everywhere[taken::3])
    whole = _stacked(_sampler(problem, units, network, nodes), everywhere, frames[moments, None])
    if not _finite(whole):
        return None
    norms = _norms(problem, whole)
    spreads = _spreads(problem, whole)
    modes = _modes({name: found[:taken] for name, found in whole.items() if name not in norms}, spreads)

    telling = [qr(basis, mode="r", pivoting=True)[1][: len(basis)] for basis, _ in modes.values() if len(basis)]
    chosen = np.unique(np.concatenate([*telling, rng.integers(len(nodes), size=_SPARE_NODES)]))
    places, tiled = draw(_DESIGNS[min(count, len(_DESIGNS)) - 1]), np.tile(chosen, len(frames))
    probes = problem.mesh.locate(np.reshape([probe.at for probe in case.probes.values()], (-1, problem.mesh.dim)))
    sites = Sites(
        *(
            np.concatenate([getattr(nodes[tiled], key), getattr(probes, key)])
            for key in ("cells", "reference", "points")
        )
    )
    asked = [problem.duration if probe.time is None else probe.time for probe in case.probes.values()]
    sample, when = _sampler(problem, units, network, sites), np.r_[frames.repeat(len(chosen)), asked]
    some = _stacked(sample, places, np.tile(when, (len(places), 1)))
    middle = {name: found[len(tiled) :] for name, found in sample(np.zeros(count), when).items()}
    if not (_finite(some) and _finite(middle)):
        return None

    blocks: dict[Key, np.ndarray] = {}
    for name, (basis, _) in modes.items():
        inverse = np.linalg.pinv(np.vstack([np.ones(len(chosen)), basis[:, chosen]]))
        amplitudes = some[name][:, : len(tiled)].reshape(len(places), len(frames), -1) @ inverse
        blocks["mean", name] = amplitudes[..., 0]
        if len(basis):
            blocks["amplitudes", name] = amplitudes[..., 1:].reshape(len(places), -1)
    for number, (name, probe) in enumerate(case.probes.items()):
        blocks["probe", name] = some[probe.field][:, [len(tiled) + number]]
    scales = _spreads(problem, some)
    sizes = {(kind, name): scales[case.probes[name].field if kind == "probe" else name] for kind, name in blocks}
    degrees, fits = _fitted(problem, places, blocks, sizes)

    def held_out(name: str) -> np.ndarray:
        if name in norms:
            return _norm(norms[name], {part: held_out(part) for row in norms[name] for part in row})
        parts = [
            fits[key].at(everywhere[taken:], degrees) for key in fits if key in (("mean", name), ("amplitudes", name))
        ]
        now = [part.reshape(_HELD_OUT, len(frames), -1)[np.arange(_HELD_OUT), moments[taken:]] for part in parts]
        return np.asarray(np.hstack(now) @ np.vstack([np.ones(len(nodes)), modes[name][0]]))

    fields: dict[str, Any] = {name: {"norm": [list(row.items()) for row in rows]} for name, rows in norms.items()}
    for name, (basis, strengths) in modes.items():
        fields[name] = {kind: fits[kind, name].stored() for kind in ("mean", "amplitudes") if (kind, name) in fits}
        fields[name]["modes"] = [quantised(*pair) for pair in zip(basis, _bytes(strengths).tolist(), strict=True)]
    for name, found in whole.items():
        fields[name]["misfit"] = float((_rms(held_out(name) - found[taken:]) / spreads[name][taken:]).max())
    return {
        "parameters": [_slider(name, ends, units) for name, ends in problem.ranges.items()],
        "degrees": degrees.tolist(),
        "fields": list(fields.items()),
        "probes": [
            {
                "name": name,
                "unit": units.field(probe.field).label,
                "middle": float(middle[probe.field][number]),
                "fit": fits["probe", name].stored(),
            }
            for number, (name, probe) in enumerate(case.probes.items())
        ],
        "heldOut": _HELD_OUT,
    }


def _slider(name: str, ends: tuple[float, float], units: OutputUnits) -> dict[str, Any]:
    """The ends are in SI, in which a range above zero is logarithmic, whatever the offset of the unit shown."""
    unit = units.parameter(name)
    return {"name": name, "low": ends[0], "high": ends[1], "unit": unit.label, "size": unit.size, "zero": unit.zero}


def _sampler(problem: Problem, units: OutputUnits, network: Ranged, sites: Sites) -> Sampler:
    """The function from a design's place and the times to every field at the sites."""
    modal = network if isinstance(network, Modal) and not problem.transient else None
    modes = modal.modes(sites) if modal else np.empty(0)

    def sample(place: np.ndarray, times: np.ndarray) -> Columns:
        row = values_at(problem.ranges, (place[None] + 1) / 2)
        values = dict(zip(problem.ranges, row[0].tolist(), strict=True))
        when = np.broadcast_to(times, len(sites)).copy() if problem.transient else None
        if modal:
            jets = np.einsum("nkua,k->nua", modes, modal.amplitudes(row)[0])
            state = jets[..., 0], jets[..., 1:]
        else:
            state = network.at(values)(sites, when)
        found = problem.at(values).fields(sites, *state, when)
        return {name: units.field(group)(found[name]) for group, names in problem.groups.items() for name in names}

    return sample


def _stacked(sample: Sampler, places: np.ndarray, times: np.ndarray) -> Columns:
    """Each field (designs, sites)."""
    found = [sample(*pair) for pair in zip(places, times, strict=True)]
    return {name: np.array([columns[name] for columns in found]) for name in found[0]}


def _finite(columns: Columns) -> bool:
    return all(np.isfinite(found**2).all() for found in columns.values())


def _rms(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt((values**2).mean(axis=-1)))


def _spreads(problem: Problem, whole: Columns) -> Columns:
    """(designs,) what a field's differences are measured by: its group's spread, or a derived group's RMS value."""
    spreads: Columns = {}
    for group, names in problem.groups.items():
        found = np.array([whole[name] for name in names])
        size = np.linalg.norm(_rms(found), axis=0)
        spread = np.linalg.norm(found.std(axis=2), axis=0) if group in problem.unknown_groups else size
        # A field can be uniform, as at the start of a transient.
        floor = max(1e-3 * float(np.median(spread)), 1e-9 * float(np.median(size))) or 1.0
        spreads |= dict.fromkeys(names, np.maximum(spread, floor))
    return spreads


def _norms(problem: Problem, whole: Columns) -> dict[str, list[dict[str, float]]]:
    """The fields that are the length of some sums of others. No polynomial has their kink where a load turns."""
    stresses = problem.groups.get("stress", ())
    normal = [f"stress_{axis}{axis}" for axis in "xyz"]
    rows = [{normal[k]: _ROOT_HALF, normal[k - 1]: -_ROOT_HALF} for k in range(3)]
    rows = [{name: weight for name, weight in row.items() if name in stresses} for row in rows]
    rows = [*filter(None, rows), *({name: _ROOT_THREE} for name in stresses if name not in normal)]
    found = whole.get("von_mises")
    if found is None or not rows or not np.allclose(_norm(rows, whole), found, atol=1e-9 * found.max()):
        return {}
    return {"von_mises": rows}


def _norm(rows: list[dict[str, float]], columns: Columns) -> np.ndarray:
    sums = np.array([sum(weight * columns[name] for name, weight in row.items()) for row in rows])
    return np.asarray(np.linalg.norm(sums, axis=0))


def _bytes(strengths: np.ndarray) -> np.ndarray:
    return np.where(strengths > _WEAK, 2, 1)


def _modes(snapshots: Columns, spreads: Columns) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each field's modes (r, nodes), of mean 0 and RMS 1, and their strengths (r,) as shares of the spread."""
    found = {}
    for name, values in snapshots.items():
        shapes = (values - values.mean(axis=1, keepdims=True)) / spreads[name][: len(values), None]
        powers, mixes = np.linalg.eigh(shapes @ shapes.T / shapes.size)
        kept = np.flatnonzero(powers > _NEGLIGIBLE**2)[::-1]
        basis = mixes[:, kept].T @ shapes
        found[name] = basis / _rms(basis)[:, None], np.sqrt(powers[kept])
    ranked = np.sort(np.concatenate([strengths for _, strengths in found.values()]))[::-1]
    weakest = ranked[np.cumsum(_bytes(ranked)) * shapes.shape[1] > _MOST_BYTES].max(initial=0)
    return {name: (basis[each > weakest], each[each > weakest]) for name, (basis, each) in found.items()}


def _fitted(
    problem: Problem, places: np.ndarray, blocks: Mapping[Key, np.ndarray], sizes: Mapping[Key, np.ndarray]
) -> tuple[np.ndarray, dict[Key, _Fit]]:
    """The degrees (terms, P) of the terms that all the blocks (designs, k) share, and each block's fit.

    `sizes` (designs,) are what each block's differences are measured by.
    """
    logarithmic = np.array([low > 0 for low, _ in problem.ranges.values()])
    trends = {key: trend_of(places, block, logarithmic, key[0] != "amplitudes") for key, block in blocks.items()}
    rests = {key: trends[key].rest(places, block) for key, block in blocks.items()}
    # Each design counts by its own spread, so that one with a small answer is fitted as well as one with a large.
    weights = {key: trends[key].size(places) / sizes[key][:, None] for key in blocks}
    scaled = [(rest - rest.mean(axis=0)) * np.median(weights[key]) for key, rest in rests.items()]
    degrees = chosen_degrees(places, np.hstack(scaled))
    terms = terms_at(places, degrees)
    return degrees, {
        key: _Fit(trends[key], lstsq(weights[key] * terms, weights[key] * rest, lapack_driver="gelsy")[0])
        for key, rest in rests.items()
    }
