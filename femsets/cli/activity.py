"""Fit a network to activity coefficients of mixtures, or predict them."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from femsets.activity.settings import CONSISTENCIES, MODELS, Settings


def configure(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    parsers = {}
    for name, action in {"fit": _fit, "predict": _predict, "example": _example}.items():
        parsers[name] = actions.add_parser(name, help=action.__doc__, description=action.__doc__, allow_abbrev=False)
        parsers[name].set_defaults(action=action)

    fit, default = parsers["fit"].add_argument, "default: %(default)s"
    fit("data", type=Path, metavar="DATA.csv", help="with the columns smiles1,smiles2,T_K,x1,ln_gamma1,ln_gamma2")
    fit("--out", type=Path, metavar="DIR", help="the model's folder; default: runs/activity/ and the file's name")
    fit("--model", choices=MODELS, default=Settings.model, help=default)
    fit("--consistency", choices=CONSISTENCIES, default=Settings.consistency, help=f"with Gibbs-Duhem; {default}")
    fit("--seed", type=int, default=Settings.seed, metavar="N", help=f"of the test systems and training; {default}")
    fit("--steps", type=int, default=Settings.steps, metavar="N", help=default)
    fit("--seconds", type=float, metavar="S", help="a time limit of training; default: none")

    predict = parsers["predict"].add_argument
    predict("folder", type=Path, metavar="MODEL", help="a folder written by 'femsets activity fit'")
    predict("mixtures", type=Path, metavar="MIXTURES.csv", help="with the columns smiles1,smiles2,T_K,x1")


def run(arguments: Namespace) -> int:
    arguments.action(arguments)
    return 0


def _fit(arguments: Namespace) -> None:
    """Train on nine tenths of a file's systems, test on the rest, and save the model."""
    from femsets.activity.fitting import describe, fit
    from femsets.activity.folder import check_destination, save_model
    from femsets.activity.sheets import read_sheet

    settings = Settings(arguments.model, arguments.consistency, arguments.seed, arguments.steps, arguments.seconds)
    folder = arguments.out or Path("runs", "activity", arguments.data.stem)
    mixtures = read_sheet(arguments.data, measured=True).mixtures
    check_destination(folder)
    network, summary = fit(mixtures, settings, progress=True)
    save_model(folder, network, summary)
    print(f"{describe(summary)}\nSaved in {folder}")


def _predict(arguments: Namespace) -> None:
    """Print ln gamma for the mixtures of a CSV file."""
    from femsets.activity.folder import load_model
    from femsets.activity.prediction import predict, warn_outside_training
    from femsets.activity.sheets import read_sheet, write_sheet

    network, sheet = load_model(arguments.folder), read_sheet(arguments.mixtures, measured=False)
    warn_outside_training(network.design, sheet.mixtures)
    write_sheet(sys.stdout, sheet, predict(network, sheet.mixtures))


def _example(_: Namespace) -> None:
    """Print a small file of computed data to try 'fit' on."""
    from femsets.activity.example import example_csv

    print(example_csv())
