"""The text of the case that a deck states."""

import warnings
from collections.abc import Iterator
from pathlib import Path

from femsets.case.groups import span_of
from femsets.case.starter import checked, comment, header, quoted
from femsets.decks.boundaries import conditions
from femsets.decks.files import Places, read_deck
from femsets.decks.materials import MODULI, Entries, coefficients
from femsets.errors import FemsetsWarning, InputError
from femsets.mesh import Mesh
from femsets.mesh.analysis.deck import AXISYMMETRIC, PLANE_STRAIN
from femsets.mesh.analysis.plan import Plan, plan_of
from femsets.mesh.groups import counted


def deck_case(path: Path, mesh: Mesh, file: str, kind: str | None = None) -> str | None:
    """The case for the deck at `path`, which the case calls `file`. None if it states no analysis of that `kind`.

    A warning and the case's first lines list what is not carried.
    """
    raw, deck = read_deck(path)
    if deck.kind is None or not (deck.is_loaded or deck.sections):
        if sources := [source for listed in deck.omitted.values() for source in listed]:
            message = (
                f"The deck states no static or heat-transfer analysis. Not carried over: {Places(path).of(sources)}."
            )
            warnings.warn(message, FemsetsWarning, 2)
        return None
    if kind is not None and kind.lower() != deck.kind:
        message = f"The deck states {deck.kind}, so none of its materials, supports and loads are in this {kind} case."
        warnings.warn(f"{message} To carry them over, leave out --physics.", FemsetsWarning, 2)
        return None
    try:
        plan = plan_of(raw, deck)
    except ValueError as error:
        raise InputError(f"{path}: its loads cannot be placed. {error} Export the mesh again.") from error
    places, is_turned = Places(path), deck.idealisation == "axisymmetric"
    body = [*_materials(plan, places), *_boundaries(plan, places)]
    for k, point in enumerate(plan.points, 1):
        body += ["", comment(f"From {places.of(point.sources)}."), f"[point.node_{k}]", *_lines(point.entries)]
    lines = [comment(f"Carried over from {path.name}, in its own units.")]
    for title, listed in ("Not carried over", deck.omitted), ("Carried over only roughly", deck.changed):
        if items := [f"  {places.of(sources)}: {reason}." for reason, sources in listed.items()]:
            warnings.warn("\n".join([f"{title} from {path.name}:", *items]), FemsetsWarning, 2)
            lines += ["", *map(comment, [f"{title}:", *items])]
    notes = [
        span_of(mesh).replace(", after scaling", ""),
        *(n for n in mesh.notes if n not in (AXISYMMETRIC, PLANE_STRAIN)),
    ]
    if plan.depth != 1:
        notes.append(
            f"The part is {plan.depth:g} thick. A plane case is per unit depth, so totals are divided by that."
        )
    lines += ["", "[mesh]", f"file = {quoted(file)}  # relative to this file", *["axisymmetric = true"] * is_turned]
    return checked([*lines, *map(comment, notes), *body, ""], mesh)


def _materials(plan: Plan, places: Places) -> Iterator[str]:
    """[physics] has what all the zones share, and their regions have the rest."""
    tables: dict[str, Entries] = {}
    found = [coefficients(plan, zone, tables) for zone in plan.zones]
    shared = {key: value for key, value in found[0].items() if all(own.get(key) == value for own in found)}
    remarks = []
    for zone in plan.zones:
        if zone.section is None:
            remarks.append(f"The deck gives no material that can be carried to {counted(len(zone.cells), 'cell')}.")
        else:
            sources = [zone.section.source, zone.section.material.source, *(load.source for load in zone.loads)]
            remarks.append(f"{zone.section.material.name}, from {places.of(sources)}.")
    yield from ["", *[comment(remarks[0])] * (len(found) == 1), "[physics]", *_lines({"kind": plan.deck.kind} | shared)]
    for zone, remark, own in zip(plan.zones, remarks, found, strict=True) if found[1:] else ():
        yield from ["", comment(remark), header("region", zone.name, {})]
        yield from _lines({key: value for key, value in own.items() if key not in shared})
    for name, table in tables.items():
        yield from ["", f"[table.{name}]", *_lines(table)]


def _boundaries(plan: Plan, places: Places) -> Iterator[str]:
    rows = [section.material.rows for section in plan.deck.sections]
    keys = MODULI["thermoelasticity"]
    moduli = {key: max((float(own[key][:, 0].max()) for own in rows if key in own), default=1.0) for key in keys}
    for patch in plan.patches:
        if entries := conditions(plan, patch, moduli):
            yield from ["", comment(f"From {places.of(source for term in patch.terms for source in term.sources)}.")]
            yield from dict.fromkeys(comment(term.remark) for term in patch.terms if term.remark)
            yield from [header("boundary", patch.name, {}), *_lines(entries)]


def _lines(entries: Entries) -> list[str]:
    return [f"{key} = {_toml(value)}" for key, value in entries.items()]


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_lines(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return f"{value + 0:.10g}" if isinstance(value, float | int) else quoted(str(value))
