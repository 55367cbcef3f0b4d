"""What users may rely on for good. Add to these lists on purpose, and never take from them."""

import argparse
import inspect
import re
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

import femsets
from femsets.case.schema import CaseFile
from femsets.cli import _parser
from femsets.physics import KINDS
from femsets.physics.custom import KEYS as EQUATION_KEYS
from femsets.physics.kernels import KEYS as INTEGRAL_KEYS

DOCS = Path(__file__).parents[1] / "docs"
SIGNATURES = {
    "load_case": "(path, overrides=(), *, trust_geo=False)",
    "read_mesh": "(path, *, size=None, scale=1.0, trust_geo=False)",
    "solve": "(case, *, seconds=None, seed=None, model=None, only=None, progress=True, device='cpu', checkpoint=None)",
    "load_result": "(folder)",
}
CLASSES = {"Result": object, "InputError": ValueError, "SolverError": RuntimeError, "FemsetsWarning": Warning}
ATTRIBUTES = {  # By the heading of their table in docs/python.md. A method has its signature.
    "On a `Result`": [
        "network(points, parameters=None)",
        "fem(points, parameters=None)",
        "estimated_error(parameters=None)",
        "to_torch()",
        "to_pyvista()",
        "verdict",
        "summary",
        "cell_errors",
        "estimated_cell_errors",
        "original_cell_errors",
        "original_estimated_cell_errors",
        "case",
        "plot(path=None)",
        "save(folder)",
    ],
    "On a case": ["title", "tolerance", "mesh", "describe()"],
    "On a mesh": ["dim", "points", "cells", "describe()", "notes"],
}
TRIALS = "--seeds --seconds --jobs --out --set --trust-geo"
FLAGS = {
    "femsets": "--version",
    "femsets solve": "--set --trust-geo --out --only --model --seconds --seed --device --resume",
    "femsets predict": "--solver --set",
    "femsets export": "--points",
    "femsets mesh": "--size --trust-geo --seconds --json --out --plot",
    "femsets check": "--set --trust-geo",
    "femsets init": "--size --trust-geo --physics --out",
    "femsets example": "",
    "femsets view": "",
    "femsets compare": f"--models {TRIALS}",
    "femsets study": f"{TRIALS} --raissi",
    "femsets activity": "",
    "femsets activity fit": "--out --model --consistency --seed --steps --seconds",
    "femsets activity predict": "",
    "femsets activity example": "",
}
KEYS = {
    "": "title mesh parameters physics equation region boundary time initial exact data probe integral network "
    "training validation output point table",
    "mesh": "file size scale box cells unit axisymmetric",
    "table": "at values file",
    "point": "at radius",
    "output": "units",
    "physics": "kind",
    "region": "where",
    "boundary": "where",
    "time": "end",
    "data": "file noise",
    "probe": "at time field expected",
    "integral": "boundary of time factor expected",
    "network": "model preset width depth blocks heads set_size local",
    "training": "seconds steps seed optimizer loss sampler points weights checkpoint_steps",
    "training.weights": "equation boundary initial",
    "validation": "tolerance derived_tolerance",
}
PHYSICS_KEYS = {  # In 2D: the coefficients, then the keys of a boundary.
    "poisson": "diffusion reaction source value flux",
    "heat": "conductivity source density specific_heat temperature heat_flux convection radiation power "
    "contact_resistance",
    "elasticity": "young poisson_ratio plane density body_force displacement displacement_x displacement_y "
    "traction pressure thermal_expansion temperature reference_temperature displacement_normal stiffness force moment "
    "bearing",
    "flow": "viscosity density body_force velocity outlet",
}
PHYSICS_KEYS["thermoelasticity"] = f"{PHYSICS_KEYS['heat']} {PHYSICS_KEYS['elasticity']}"


def as_sets(table):
    return {name: set(words.split() if isinstance(words, str) else words) for name, words in table.items()}


def signature(function):
    """Without annotations."""
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def documented(heading):
    """The names in the first column of a table of docs/python.md."""
    table = (DOCS / "python.md").read_text(encoding="utf-8").partition(f"\n| {heading} |")[2].partition("\n\n")[0]
    return {name for row in table.splitlines()[2:] for name in re.findall(r"`(\w+)[^`]*`", row.split("|")[1])}


def flags(parser):
    """The options of a command and of those below it."""
    found = {parser.prog: {flag for action in parser._actions for flag in action.option_strings} - {"-h", "--help"}}
    for action in parser._actions:
        for command in action.choices.values() if isinstance(action, argparse._SubParsersAction) else ():
            found |= flags(command)
    return found


def keys(table, path=""):
    """The keys of a table of the case file and of those in it."""
    found = {path: set(table.model_fields)}
    for key, field in table.model_fields.items():
        for kind in get_args(field.annotation) or [field.annotation]:
            if inspect.isclass(kind) and issubclass(kind, BaseModel):
                found |= keys(kind, f"{path}.{key}".lstrip("."))
    return found


def test_the_names_and_their_signatures():
    assert set(femsets.__all__) == {*SIGNATURES, *CLASSES} == documented("Name")
    assert {name: signature(getattr(femsets, name)) for name in SIGNATURES} == SIGNATURES
    assert all(issubclass(getattr(femsets, name), base) for name, base in CLASSES.items())


@pytest.mark.parametrize("heading", ATTRIBUTES)
def test_the_attributes_of_what_users_are_given(plate_file, heading):
    result = femsets.solve(plate_file, only="fem", progress=False)
    given = {"On a `Result`": result, "On a case": result.case, "On a mesh": result.case.mesh}[heading]
    found = {name: getattr(given, name) for name in documented(heading)}
    assert {n + (signature(v) if callable(v) else "") for n, v in found.items()} == set(ATTRIBUTES[heading])
    if given is result:
        assert {name for name in dir(result) if not name.startswith("_")} == set(found)


def test_the_commands_and_their_flags():
    assert flags(_parser()) == as_sets(FLAGS)


def test_the_keys_of_a_case():
    assert keys(CaseFile) == as_sets(KEYS)
    found = {name: (*kind(2).coefficients, *kind(2).boundary_keys) for name, kind in KINDS.items()}
    assert as_sets(found) == as_sets(PHYSICS_KEYS)
    assert set(EQUATION_KEYS) == {"acceleration", "rate", "flux", "source", "integral"}
    assert set(INTEGRAL_KEYS) == {"kernel", "of", "from", "to"}


def test_every_flag_and_key_is_in_the_manual():
    manual = " ".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    listed = " ".join([*FLAGS.values(), *KEYS.values(), *PHYSICS_KEYS.values()]).split()
    # A component's key is described once, for x, and --version needs no description.
    assert set(listed) - set(re.findall(r"--[\w-]+|\w+", manual)) <= {"displacement_y", "--version"}
