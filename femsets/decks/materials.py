"""The coefficients of each zone of a deck: its material, its loads per unit volume, and its thermal strain."""

from typing import Any

import numpy as np

from femsets.mesh.analysis.deck import Material
from femsets.mesh.analysis.plan import Plan, Zone
from femsets.mesh.analysis.terms import Value, fitted, linear, times
from femsets.mesh.formats._numbering import per_block

Entries = dict[str, Any]
MODULI = {"elasticity": ("young", "poisson_ratio"), "heat": ("conductivity",)}
MODULI["thermoelasticity"] = (*MODULI["elasticity"], *MODULI["heat"])


def coefficients(plan: Plan, zone: Zone, tables: dict[str, Entries]) -> Entries:
    """Coefficients that depend on the temperature add to `tables`."""
    if zone.section is None:
        return {}
    deck, material, kind = plan.deck, zone.section.material, str(plan.deck.kind)
    is_plane = plan.surface.dim < 3 and deck.idealisation != "axisymmetric"
    depth = zone.section.thickness / plan.depth if is_plane else 1
    if depth != 1:
        how = f"its thickness is carried by scaling its material, so divide its stresses and fluxes by {depth:.6g}"
        deck.change(how, zone.section.source)
    entries: Entries = {}
    for key in MODULI[kind]:
        if key in material.rows:
            entries[key] = times(1 if key == "poisson_ratio" else depth, _value(material, key, tables))
    if kind != "heat":
        entries |= {"plane": deck.idealisation} if is_plane else {}
        if force := _body_force(plan, zone, material):
            entries["body_force"] = [times(depth, part) for part in force]
        entries |= _thermal_strain(
            plan, zone, material, tables, any(isinstance(entries.get(key), str) for key in MODULI[kind])
        )
    if kind != "elasticity" and (sources := [load.values[0] for load in zone.loads if load.key == "source"]):
        entries["source"] = depth * sum(sources)
    return entries


def _value(material: Material, key: str, tables: dict[str, Entries]) -> Value:
    values, temperatures = material.rows[key].T
    if not np.ptp(values):
        return float(values[0])
    table = {"at": temperatures.tolist(), "values": values.tolist()}
    name = next((name for name, own in tables.items() if own == table), f"{key}_{len(tables) + 1}")
    tables[name] = table
    return f"{name}(temperature)"


def _body_force(plan: Plan, zone: Zone, material: Material) -> list[Value]:
    force, axes = np.zeros((3, 4)), plan.surface.axes
    densities = material.rows.get("density", np.zeros((1, 2)))[:, 0]
    for load in zone.loads:
        if load.key == "acceleration" and not densities[0]:
            plan.deck.omit(f"the material {material.name} has no density", load.source)
        elif load.key == "acceleration" and np.ptp(densities):
            plan.deck.change(f"it acts on the first density of the material {material.name}", load.source)
        if load.key != "source":
            force += np.reshape(load.values, (3, 4)) * (densities[0] if load.key == "acceleration" else 1)
    # A mesh that lies off the origin's plane has a constant third coordinate.
    force[:, 0] += np.delete(force[:, 1:] * plan.raw.points[plan.surface.used.argmax()], axes, axis=1).sum(axis=1)
    return [linear(row) for row in force[np.ix_(axes, np.r_[0, axes + 1])]] if force[axes].any() else []


def _thermal_strain(plan: Plan, zone: Zone, material: Material, tables: dict[str, Entries], is_needed: bool) -> Entries:
    """`is_needed` says whether other coefficients use the temperature."""
    deck, is_solved = plan.deck, plan.deck.kind == "thermoelasticity"
    expands = "thermal_expansion" in material.rows and material.rows["thermal_expansion"][:, 0].any()
    if not (is_solved or is_needed or (expands and deck.temperature_sources)):
        return {}
    parts = [plan.raw.blocks[k].nodes[rows].ravel() for k, _, rows in per_block(plan.raw.blocks, zone.cells)]
    nodes = np.setdiff1d(np.concatenate(parts), [-1, -2])
    default = material.rows.get("reference_temperature", np.zeros((1, 2)))[0, 0]
    initial = np.nan_to_num(deck.initial[nodes], nan=default)
    final = np.where(np.isnan(deck.temperatures[nodes]), initial, deck.temperatures[nodes])
    entries: Entries = {"thermal_expansion": _value(material, "thermal_expansion", tables) if expands else 0.0}
    for key, values in [("reference_temperature", initial), ("temperature", final)][: 2 - is_solved]:
        if (value := fitted(plan.surface.points[nodes], values)) is None:
            reason = "its temperatures are not linear in position within a section, so their mean stands for them"
            deck.omit(reason, *deck.temperature_sources)
        entries[key] = float(values.mean()) if value is None else value
    if isinstance(expansion := entries["thermal_expansion"], str) and (initial != material.expansion_zero).any():
        reason = f"its {expansion} is measured from ZERO, and is taken from the initial temperature instead"
        deck.change(reason, material.source)
    return entries
