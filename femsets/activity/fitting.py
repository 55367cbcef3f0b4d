"""A fit from start to end: hold systems out, train on the rest, and score."""

import time
from dataclasses import asdict
from typing import Any

import numpy as np

from femsets.activity.mixtures import Mixtures, split
from femsets.activity.network import Network
from femsets.activity.prediction import predict
from femsets.activity.settings import Settings
from femsets.activity.training import train
from femsets.report import table


def fit(mixtures: Mixtures, settings: Settings, progress: bool = False) -> tuple[Network, dict[str, Any]]:
    """A network and its summary. The test systems only score it: nothing is stopped or chosen by them."""
    training, test = split(mixtures[~np.isnan(mixtures.ln_gamma).all(1)], settings.seed)
    start = time.monotonic()
    network, steps = train(training, settings, progress)
    return network, {
        "data": mixtures.path.name,
        "settings": asdict(settings),
        "steps": steps,
        "seconds": time.monotonic() - start,
        "training": score(network, training),
        "test": score(network, test),
        "test_systems": sorted(set(test.systems())),
    }


def score(network: Network, mixtures: Mixtures) -> dict[str, Any]:
    """The network's errors in ln γ; and for each rival, its errors and the network's on the values that it covers."""
    predicted, measured = predict(network, mixtures), mixtures.ln_gamma
    rivals = {}
    for name, values in mixtures.rivals.items():
        if (both := ~np.isnan(values + measured)).any():
            rivals[name] = _errors(values[both], measured[both]) | {"network": _errors(predicted[both], measured[both])}
    known = ~np.isnan(measured)
    return {"systems": len(set(mixtures.systems())), **_errors(predicted[known], measured[known]), "rivals": rivals}


def describe(summary: dict[str, Any]) -> str:
    """A fit's summary as text."""

    def row(label: str, errors: dict[str, Any]) -> list[str]:
        relative = "-" if errors["rrmse"] is None else f"{errors['rrmse']:.3f}"
        return [label, str(errors["values"]), relative, f"{errors['mae']:.3f}"]

    rows = [["ln gamma", "values", "rRMSE", "mean error"]]
    rows += [row(f"{part}, {summary[part]['systems']} system(s)", summary[part]) for part in ("training", "test")]
    for name, errors in summary["test"]["rivals"].items():
        rows += [row(f"test, {name}", errors), row("  the network on those values", errors["network"])]
    settings = summary["settings"]
    return (
        f"{settings['model']}, consistency {settings['consistency']}, seed {settings['seed']}: "
        f"{summary['steps']} steps in {summary['seconds']:.0f} s\n{table(rows)}"
    )


def _errors(predicted: np.ndarray, measured: np.ndarray) -> dict[str, Any]:
    """rRMSE = ‖predicted - measured‖ / ‖measured‖, which ideal mixtures leave undefined, and the mean |error|."""
    misfit, size = predicted - measured, np.linalg.norm(measured)
    relative = float(np.linalg.norm(misfit) / size) if size else None
    return {"values": len(measured), "rrmse": relative, "mae": float(abs(misfit).mean())}
