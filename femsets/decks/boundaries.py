"""The terms on a patch become the keys of one boundary table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femsets.decks.materials import Entries
from femsets.mesh.analysis.plan import Patch, Plan
from femsets.mesh.analysis.terms import Value, times, total

_SI_STEFAN_BOLTZMANN = 5.670374e-8


def conditions(plan: Plan, patch: Patch, moduli: Mapping[str, float]) -> Entries:
    """`moduli` are the largest young and conductivity, by which the springs at held nodes are scaled."""
    given: dict[str, list[Any]] = {}
    for term in patch.terms:
        whole = term.totals if len(patch.terms) == 1 and len(term.sides) == len(patch.sides) else None
        if whole and plan.deck.idealisation != "axisymmetric":
            return whole
        given.setdefault(term.key, []).append(term.value)
    entries = _mechanical(given, "xyz"[: plan.surface.dim], moduli["young"]) if plan.deck.kind != "heat" else {}
    return entries | (_thermal(plan, given, moduli["conductivity"]) if plan.deck.kind != "elasticity" else {})


def _mechanical(given: Mapping[str, list[Any]], axes: str, young: float) -> Entries:
    """A load along a fixed component goes straight into the support, and moves nothing."""
    held = {key: given[key][0] for axis in axes if (key := f"displacement_{axis}") in given}
    if len(held) == len(axes):
        return {"displacement": list(held.values())}
    stiffness, traction = list[Value](), list[Value]()
    for k, axis in enumerate(axes):
        is_free = f"displacement_{axis}" not in held
        pins = given.get(f"pin_displacement_{axis}", []) * is_free
        stiffness.append(total([times(young, spring) for spring, _ in pins]))
        pulls = [times(young * value, spring) for spring, value in pins]
        traction.append(total(pulls + [vector[k] for vector in given.get("traction", [])] * is_free))
    entries = held | {key: value for key, value in (("stiffness", stiffness), ("traction", traction)) if any(value)}
    return entries | ({"pressure": total(given["pressure"])} if "pressure" in given else {})


def _thermal(plan: Plan, given: Mapping[str, list[Any]], conductivity: float) -> Entries:
    if "temperature" in given:
        return {"temperature": given["temperature"][0]}
    entries: Entries = {}
    pins = [(times(conductivity, spring), value) for spring, value in given.get("pin_temperature", [])]
    films = [film for film in (*given.get("convection", []), *pins) if film[0]]
    fluxes = [*given.get("heat_flux", []), *(f"({h}) * ({ambient:.10g} - temperature)" for h, ambient in films[1:])]
    if films:
        entries["convection"] = {"coefficient": films[0][0], "ambient": films[0][1]}
    zero, constant = plan.deck.absolute_zero, plan.deck.stefan_boltzmann
    for emissivity, ambient in given.get("radiation", []):
        if "radiation" not in entries and not zero and np.isclose(constant, _SI_STEFAN_BOLTZMANN, 1e-3, 0):
            entries["radiation"] = {"emissivity": emissivity, "ambient": ambient}
        else:
            fluxes.append(f"{emissivity * constant:.10g} * ({ambient - zero:.10g}^4 - (temperature + {-zero:.10g})^4)")
    return entries | ({"heat_flux": total(fluxes)} if fluxes else {})
