"""What each ingredient of local probes is worth on real parts, at equal time, beside P2 and P3 elements.

Each case NAME.toml needs a NAME.csv beside it, with the true fields at uniformly drawn points.
"""

from argparse import ArgumentParser
from pathlib import Path

import numpy as np
from common import FIGURES, load, number, provenance, save, shared_alone, table, timed
from solutions import fem_at
from threadpoolctl import threadpool_limits

from femsets.case import load_case
from femsets.linalg import TooLarge
from femsets.training import train
from femsets.training.local import Adaptation, Budget
from femsets.training.local.layer import DEGREES, Polynomials
from femsets.validation import sample

SHARED_SHARE = 1 / 3
"""Of the time, for the shared network whose outputs the local probes see."""
TARGET = 4e-3


def scorer(problem, path):
    """A function from a field to its error in the unknowns over their spread, and its relative error in the rest."""
    truth = np.genfromtxt(path, delimiter=",", names=True)
    points = np.column_stack([truth[axis] for axis in "xyz"[: problem.mesh.dim]])
    unknowns, derived = list(problem.groups.values())[:2]

    def score(field):
        fields, errors = sample(problem, field, points), []
        for names in unknowns, [name for name in derived if name in truth.dtype.names]:
            found, true = (np.array([each[name] for name in names]) for each in (fields, truth))
            inside = np.isfinite(found).all(axis=0)
            size = true - true.mean(axis=1, keepdims=True) * (names is unknowns)
            errors.append(float(np.linalg.norm((found - true)[:, inside]) / np.linalg.norm(size[:, inside])))
        return errors

    return score


def shared_network(case, seconds):
    training = case.training.model_copy(update={"seconds": seconds})
    return train(case.problem, shared_alone(case), training, progress=False).field


def rounds(adaptation, seconds, score):
    """The weights, the seconds so far and the errors of each round that fits in the time and the memory."""
    found, spent, budget = [], 0.0, Budget(tolerance=0, repeatable=False)
    with threadpool_limits({"libscipy_openblas": 1, "libopenblas": 1}):
        while not isinstance(growth := budget.next_growth(adaptation.rounds, seconds - spent), str):
            try:
                spent += timed(adaptation.step, growth)[0]
            except TooLarge:
                break
            found.append({"weights": adaptation.rounds[-1]["weights"], "seconds": spent})
            found[-1]["errors"] = score(adaptation.latest)
    return found


def measure(path, seconds):
    case = load_case(path)
    score, dim = scorer(case.problem, path.with_suffix(".csv")), case.mesh.dim
    early = shared_network(case, SHARED_SHARE * seconds)
    found = {
        "Shared alone": [{"errors": score(shared_network(case, seconds))}],
        "Local alone": rounds(Adaptation(early, False), seconds, score),
        "Both": rounds(Adaptation(early, True), (1 - SHARED_SHARE) * seconds, score),
        "Polynomials": rounds(Adaptation(early, False, Polynomials(dim, DEGREES[dim])), seconds, score),
    }
    for degree in (2, 3):
        took, (field, _) = timed(fem_at, case.problem, degree, 0)
        found[f"P{degree}"] = [{"errors": score(field), "seconds": took}]
    return found


def cost(history, key):
    """The weights or seconds at which the unknowns' error first falls to the target, between two rounds."""
    errors = np.array([each["errors"][0] for each in history])
    if not (errors <= TARGET).any():
        return None
    last = int((errors <= TARGET).argmax())
    pair = [last, max(last - 1, 0)]
    return float(np.exp(np.interp(np.log(TARGET), np.log(errors[pair]), np.log([history[k][key] for k in pair]))))


def tables(parts):
    methods, local = list(next(iter(parts.values()))), ("Local alone", "Both", "Polynomials")

    def errors(method, last):
        return ", ".join(map(number, last["errors"])) + (f" in {last['seconds']:.1f} s" if method[1].isdigit() else "")

    def costs(history):
        weights = cost(history, "weights")
        return "-" if weights is None else f"{round(weights, -2):,.0f} in {cost(history, 'seconds'):.1f} s"

    accuracy = [[f"`{name}`", *(errors(m, found[m][-1]) for m in methods)] for name, found in parts.items()]
    needed = [[f"`{name}`", *(costs(found[m]) for m in local)] for name, found in parts.items()]
    return f"{table(['Part', *methods], accuracy)}\n\n{table(['Part', *local], needed)}"


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("--seconds", type=float, default=30)
    arguments = parser.parse_args()
    parts = {path.stem: measure(path, arguments.seconds) for path in arguments.cases}
    save(FIGURES / "local-probes.json", {"parts": parts})
    print(tables(parts), provenance([load(FIGURES / "local-probes.json")]), sep="\n\n")


if __name__ == "__main__":
    main()
