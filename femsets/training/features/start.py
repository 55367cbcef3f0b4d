"""The untrained network: its sizes, its units, and where the mesh and the data place its features."""

from dataclasses import replace

import numpy as np
import torch
from numpy.random import Generator

from femsets.case.settings import NetworkSettings
from femsets.mesh.simplex import ids_among
from femsets.networks import Shape, Start, build_network
from femsets.physics import Problem
from femsets.training.features.fronts import find_fronts
from femsets.training.features.spectrum import measured_waves
from femsets.training.features.wave_numbers import wave_numbers
from femsets.training.features.wedges import find_wedges
from femsets.training.model.field import NetworkField, Units
from femsets.training.model.inferred import InferredParameters
from femsets.training.scaling.coefficients import Coefficients

_WEDGES, _FRONTS, _BUMPS = 12, 8, 20
"""The most singular corners, thermal layers and radial bumps. Each adds to the cost of a step. Empirical."""
_FEW_WAVES, _MANY_WAVES = 4, 20
"""Sine features for a smooth solution, and for an oscillating one. Empirical."""
_REACH = 0.03
"""Random companions make attention a source of noise. Held small, it is used only where it clearly lowers the loss."""
_OSCILLATING = 3.0
"""The scaled wave number from which a solution counts as oscillating: about one period across the domain."""
_WIDTH, _SYSTEM_WIDTH = 18, 16
"""The SetPINN's width for one unknown and for several, which gives it about 1,500 weights."""
_LARGER_WIDTH = 20
"""About 2,000 weights, for a network that covers ranges or learns its conditions from data."""
_DEPTH = 3
"""The default number of hidden layers. Empirical."""
_HIGHEST_WAVE_NUMBER = 200
"""The cap on a scaled wave number: about 64 periods across the domain. Empirical."""
_WAVE_OVERSHOOT = 1.25
"""Starting wave numbers reach this many times the estimated ones. Empirical."""
_RANGE_WAVE_NUMBER = 0.3
"""The standard deviation of the starting wave numbers along a ranged parameter. Empirical."""
_BUMP_CELLS = 1000
"""Bumps are sized as on a mesh of at most this many cells per dimension, graded alike. Empirical."""
_WIDEST_BUMP = 8
"""A bump starts at between one and this many cells in radius, uniformly in the logarithm. Empirical."""


def untrained(
    coefficients: Coefficients, settings: NetworkSettings, rng: Generator, device: torch.device
) -> NetworkField:
    """A new network for the problem of `coefficients`, in its units and with its features placed."""
    problem, units = coefficients.problem, _units(coefficients)
    coordinates, outputs = len(units.centre), len(problem.unknowns)
    width, depth = _sizes(settings, problem)
    shape = Shape(
        model=settings.model,
        preset=settings.preset,
        dim=problem.mesh.dim,
        coordinates=coordinates,
        inputs=coordinates + len(problem.ranges),
        outputs=outputs,
        pressures=[problem.unknowns.index(name) for name in problem.multipliers],
        regions=len(problem.zones),
        width=settings.width or width,
        depth=settings.depth or depth,
        blocks=settings.blocks,
        heads=settings.heads,
        set_size=settings.set_size,
        bumps=0,
        waves=0,
        wedges=0,
        reach=_REACH,
    )
    if settings.preset == "paper":
        units = Units([0.0] * coordinates, [1.0] * coordinates, [0.0] * outputs, [1.0] * outputs, units.slabs)
        start = Start.blank(shape)
    else:
        start = _start(coefficients, units, rng)
        shape = replace(shape, bumps=len(start.radii), waves=len(start.waves), wedges=len(start.exponents))
        shape = replace(shape, fronts=len(start.fronts))
    generator = torch.Generator().manual_seed(int(rng.integers(2**63)))
    inferred = InferredParameters.of(problem, device) if problem.inferred else None
    return NetworkField(problem, shape, units, build_network(shape, start, generator).to(device), inferred)


def _sizes(settings: NetworkSettings, problem: Problem) -> tuple[int, int]:
    """The default width and depth. The baselines' widths give each about the SetPINN's number of weights."""
    if settings.preset == "paper":
        return settings.traits.paper_size
    width = (
        _LARGER_WIDTH
        if problem.ranges or problem.incomplete
        else _WIDTH
        if len(problem.unknowns) == 1
        else _SYSTEM_WIDTH
    )
    return round(settings.traits.width_factor * width), _DEPTH


def _units(coefficients: Coefficients) -> Units:
    problem, mesh = coefficients.problem, coefficients.problem.mesh
    centre, half, slabs = ((mesh.points.min(0) + mesh.points.max(0)) / 2).tolist(), [coefficients.length] * mesh.dim, 1
    if problem.transient:
        centre, half = [*centre, problem.duration / 2], [*half, problem.duration / 2]
        slabs = round(len(mesh.cells) ** (1 / mesh.dim))
    return Units(centre, half, coefficients.level.tolist(), coefficients.spread.tolist(), slabs)


def _start(coefficients: Coefficients, units: Units, rng: Generator) -> Start:
    """The starting place of every feature, in scaled coordinates."""
    problem, mesh = coefficients.problem, coefficients.problem.mesh
    centre, half = np.array(units.centre[: mesh.dim]), units.half[0]

    numbers = np.minimum(wave_numbers(coefficients) * units.half, _HIGHEST_WAVE_NUMBER)
    oscillates = numbers.max() > _OSCILLATING
    size = (_MANY_WAVES if oscillates else _FEW_WAVES, len(numbers))
    waves = rng.normal(size=size)
    if oscillates:
        waves += numbers * rng.choice([-1, 1], size) * (_WAVE_OVERSHOOT * np.sqrt(rng.random((size[0], 1))))
    if problem.incomplete and len(measured := measured_waves(problem, _MANY_WAVES // 2)):
        # Twice each, as their random phases then span a sine and a cosine.
        waves, oscillates = np.vstack([(measured * units.half).repeat(2, axis=0), waves[:_FEW_WAVES]]), True
    if problem.ranges:
        waves = np.hstack([waves, _RANGE_WAVE_NUMBER * rng.normal(size=(len(waves), len(problem.ranges)))])

    # Every cell is equally likely, so the bumps gather where the mesh is fine.
    bumps = _BUMPS // 2 if oscillates or mesh.dim == 1 else _BUMPS
    cells = rng.choice(len(mesh.cells), bumps, replace=len(mesh.cells) < bumps)
    centres = (mesh.centroids[cells] - centre) / half
    sizes = mesh.sizes[cells] / half * max(len(mesh.cells) / _BUMP_CELLS / mesh.dim, 1) ** (1 / mesh.dim)

    clouds = [(mesh.points[ids_among(mesh.cells[cells])] - centre) / half for cells in problem.zones]
    # For the same energy, the field varies less in a stiffer material.
    stiffness = coefficients.stiffness(coefficients.length, problem.end)
    typical = np.array([np.median(stiffness[:, cells], axis=1) for cells in problem.zones])
    wedges = find_wedges(problem, centre, half, _WEDGES)
    arrays = {
        "centres": centres,
        "radii": sizes * _WIDEST_BUMP ** rng.random(bumps),
        "waves": waves,
        "boxes": [[(cloud.max(0) + cloud.min(0)) / 2, np.ptp(cloud, axis=0) / 2] for cloud in clouds],
        "gains": np.sqrt(typical.min(0) / typical),
        "quadrics": np.reshape([wedge.quadrics for wedge in wedges], (-1, 3, mesh.dim + 1, mesh.dim + 1)),
        "blunting": [wedge.blunting for wedge in wedges],
        "exponents": [wedge.exponent for wedge in wedges],
        "materials": [wedge.material for wedge in wedges],
        "fronts": find_fronts(coefficients, centre, half, _FRONTS),
    }
    return Start(**{name: torch.tensor(np.array(array), dtype=torch.float64) for name, array in arrays.items()})
