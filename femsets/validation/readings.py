"""What the difference in a probe or an integral is divided by: its own size, unless that is nearly zero."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from femsets.case import Case, Integral, Probe
from femsets.fem.magnitudes import NEGLIGIBLE
from femsets.mesh import Sites, facet_points
from femsets.physics import Field, Problem, number_at
from femsets.validation.probes import sample

_OF_FIELD = 0.5
"""A probe's least size, as a share of its group's largest component there and of the group's RMS everywhere."""
_OF_NET, _OF_GROSS = 0.1, 0.03
"""An integral's least size, as a share of the whole vector, and of what crosses the boundary in either direction.
The second is small because the tractions at the root of a beam are many times the force that they sum to."""
_SAMPLE = 2000  # cells


def group_of(problem: Problem, name: str) -> str | None:
    """The group that a field is in. An outflow is in none."""
    return next((group for group, names in problem.groups.items() if name in names), None)


def least_size(case: Case, name: str, reference: Field, norms: Mapping[str, float]) -> float:
    """The size below which a probe or an integral counts as nearly zero. `norms` has each group's RMS value."""
    if name in case.probes:
        return _of_probe(case.problem, case.probes[name], reference, norms)
    integral = case.integrals[name]
    return abs(number_at(integral.factor, case.problem.parameters)) * _of_integral(case, integral, reference, norms)


def _of_probe(problem: Problem, probe: Probe, reference: Field, norms: Mapping[str, float]) -> float:
    group = group_of(problem, probe.field) or ""
    there = sample(problem, reference, np.array([probe.at]), probe.time)
    return _OF_FIELD * max(norms[group], *(abs(there[name].item()) for name in problem.groups[group]))


def _of_integral(case: Case, integral: Integral, reference: Field, norms: Mapping[str, float]) -> float:
    problem, mesh = case.problem, case.mesh
    rule = facet_points(mesh, integral.facets, np.full((len(integral.facets), mesh.dim), 1 / mesh.dim))
    area = float(rule.weights.sum())
    if integral.of not in case.physics.outflows:
        return _OF_NET * area * norms[group_of(problem, integral.of) or ""]
    members = problem.unknown_groups[group_of(problem, case.physics.outflows[integral.of]) or ""]
    time = problem.duration if integral.time is None else integral.time
    fluxes = _fluxes(problem, members, reference, rule.sites, np.full(len(rule.weights), time))[0]
    across = np.einsum("nki,ni->nk", fluxes, np.asarray(rule.normals))
    net, gross = np.linalg.norm(rule.weights @ across), rule.weights @ np.linalg.norm(across, axis=1)

    # Where nothing crosses this boundary, the measure is what crosses a typical section of the part.
    cells = np.arange(0, len(mesh.cells), 1 + len(mesh.cells) // _SAMPLE)
    centres = mesh.sites(cells, np.full((len(cells), mesh.dim), 1 / (mesh.dim + 1)))
    inside = _fluxes(problem, members, reference, centres, np.linspace(problem.duration, 0, len(cells), endpoint=False))
    typical, scale = np.sqrt(np.average(np.square(inside).sum(axis=(2, 3)), axis=1, weights=mesh.measures[cells]))
    section = min(area, mesh.measure / mesh.extent)
    if typical <= NEGLIGIBLE * scale:
        return float(scale * section)
    return float(max(_OF_NET * net, _OF_GROSS * gross, _OF_GROSS * typical * section))


def _fluxes(problem: Problem, members: list[int], field: Field, sites: Sites, times: np.ndarray) -> np.ndarray:
    """(2, n, members, d) some unknowns' fluxes: as they are, and if each changed by its size across the part."""
    materials = tuple(
        replace(m, fields={f"{k} {i}": flux for k in members for i, flux in enumerate(m.equations[k].flux)})
        for m in problem.materials
    )
    stated, when = replace(problem, materials=materials), times if problem.transient else None
    values, gradients = field(sites, when)
    slopes = gradients, np.abs(gradients) + np.abs(values)[..., None] / problem.mesh.extent
    columns = [np.column_stack(list(stated.fields(sites, values, slope, when).values())) for slope in slopes]
    return np.reshape(columns, (2, len(sites), len(members), -1))
