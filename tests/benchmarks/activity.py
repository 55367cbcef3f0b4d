"""Measure the figures of docs/activity.md: python tests/benchmarks/activity.py DATA.csv [MODEL:CONSISTENCY ...]

With --validate it leaves out the test systems of all three seeds and scores on a fifth of the rest. Choose between
ideas by that figure, so that the test systems stay unseen.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch

from femsets.activity.fitting import fit, score
from femsets.activity.mixtures import split
from femsets.activity.settings import Settings
from femsets.activity.sheets import read_sheet
from femsets.activity.training import train

SEEDS = (0, 1, 2)


def validated(mixtures, settings):
    tested = {system for seed in SEEDS for system in split(mixtures, seed)[1].systems()}
    rest = mixtures[np.array([system not in tested for system in mixtures.systems()])]
    training, validation = split(rest, 100 + settings.seed, share=0.2)
    return score(train(training, settings)[0], validation)


def figures(mixtures, settings, validate):
    start = time.process_time()
    scores = validated(mixtures, settings) if validate else fit(mixtures, settings)[1]["test"]
    parts = {"network, all values": scores}
    for name, rival in scores["rivals"].items():
        parts |= {name: rival, f"network, where {name} answers": rival["network"]}
    found = {f"{key}, {name}": part[key] for key in ("rrmse", "mae") for name, part in parts.items()}
    return found | {"CPU seconds": time.process_time() - start}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("methods", nargs="*", default=["setpinn:exact"])
    parser.add_argument("--validate", action="store_true")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    mixtures = read_sheet(arguments.data, measured=True).mixtures
    for method in arguments.methods:
        model, consistency = method.split(":")
        runs = [figures(mixtures, Settings(model, consistency, seed), arguments.validate) for seed in SEEDS]
        print(f"{method}: the median, and seeds {SEEDS}")
        for name in runs[0]:
            values = [run.get(name, np.nan) for run in runs]
            print(f"  {name:50} {np.median(values):.3f}  ", *(f"{value:.3f}" for value in values), flush=True)


if __name__ == "__main__":
    main()
