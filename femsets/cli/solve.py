"""Train a network on a case, check it against FEM, and save the run."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from femsets.cli._options import add_case


def configure(parser: ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="the run's folder (default: runs/<case name>)")
    parser.add_argument("--only", choices=("fem", "network"), help="run one solver and skip the other")
    parser.add_argument("--model", metavar="NAME", help="the kind of network, in place of the case's network.model")
    parser.add_argument("--seconds", type=float, metavar="S", help="the time limit of training")
    parser.add_argument("--seed", type=int, metavar="N", help="the seed of the weights and samples")


def run(arguments: Namespace) -> int:
    from femsets.case import load_case
    from femsets.run import check_destination, solve

    folder = arguments.out or Path("runs", arguments.case.stem)
    check_destination(folder)
    case = load_case(arguments.case, arguments.overrides, trust_geo=arguments.trust_geo)
    result = solve(case, only=arguments.only, model=arguments.model, seconds=arguments.seconds, seed=arguments.seed)
    try:
        result.save(folder)
    finally:  # The figures outlive a full disk. A closed pipe must not cost the run, so they are printed second.
        print(result)
    print(f"\nSaved in {folder}")
    return 3 if result.verdict == "fail" else 0
