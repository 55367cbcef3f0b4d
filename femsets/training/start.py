"""The untrained network: its sizes, its units, and where the mesh and the data place its features."""

from dataclasses import replace

import numpy as np
import torch
from numpy.random import Generator

from femsets.case.settings import NetworkSettings
from femsets.networks import Shape, Start, build_network
from femsets.training.coefficients import Coefficients
from femsets.training.field import NetworkField, Units
from femsets.training.frequencies import wave_numbers
from femsets.training.wedges import find_wedges

WEDGES = 12
WIDTH, DEPTH, BUMPS, WAVES = 14, 3, 20, 4
OSC = 3.0
MANY = 20
GAIN = 0.5
_PAPER_WIDTHS = {"qres": 256}


def untrained(coefficients: Coefficients, settings: NetworkSettings, rng: Generator) -> NetworkField:
    problem, mesh = coefficients.problem, coefficients.problem.mesh
    units = _units(coefficients)
    coordinates, outputs = len(units.centre), len(problem.unknowns)
    shape = Shape(
        model=settings.model,
        preset=settings.preset,
        dim=mesh.dim,
        coordinates=coordinates,
        inputs=coordinates,
        outputs=outputs,
        pressures=[problem.unknowns.index(name) for name in problem.multipliers],
        regions=len(problem.materials),
        width=settings.width or _PAPER_WIDTHS.get(settings.model, 512),
        depth=settings.depth or (4 if settings.model == "qres" else 3),
        blocks=settings.blocks,
        heads=settings.heads,
        set_size=settings.set_size,
        bumps=0,
        waves=0,
        wedges=0,
    )
    if settings.preset == "paper":
        units = Units([0.0] * coordinates, [1.0] * coordinates, [0.0] * outputs, [1.0] * outputs, units.slabs)
        start = Start.blank(shape)
    else:
        start = _start(coefficients, units, rng)
        counts = {"bumps": len(start.radii), "waves": len(start.waves), "wedges": len(start.exponents)}
        shape = replace(shape, width=settings.width or _width(settings.model, coefficients), depth=settings.depth or DEPTH, **counts)
    generator = torch.Generator().manual_seed(int(rng.integers(2**63)))
    return NetworkField(problem, shape, units, build_network(shape, start, generator))


def _width(model: str, coefficients: Coefficients) -> int:
    """Wider for more unknowns. The baselines' widths give each about the SetPINN's number of weights."""
    width = WIDTH + 2 * (len(coefficients.problem.unknowns) > 1)
    return round(width * {"setpinn": 1, "qres": 0.65, "pinnsformer": 0.55}.get(model, 1.08))


def _units(coefficients: Coefficients) -> Units:
    problem, mesh = coefficients.problem, coefficients.problem.mesh
    centre, half, slabs = ((mesh.points.min(0) + mesh.points.max(0)) / 2).tolist(), [coefficients.length] * mesh.dim, 1
    if problem.end:
        centre, half = [*centre, problem.end / 2], [*half, problem.end / 2]
        slabs = round(len(mesh.cells) ** (1 / mesh.dim))
    return Units(centre, half, coefficients.level.tolist(), coefficients.spread.tolist(), slabs)


def _start(coefficients: Coefficients, units: Units, rng: Generator) -> Start:
    problem, mesh = coefficients.problem, coefficients.problem.mesh
    centre, half = np.array(units.centre[: mesh.dim]), units.half[0]

    numbers = np.minimum(wave_numbers(coefficients) * units.half, 200)
    oscillates = numbers.max() > OSC
    size = (MANY if oscillates else WAVES, len(numbers))
    waves = rng.normal(size=size)
    if oscillates:
        waves += numbers * rng.choice([-1, 1], size) * (1.25 * np.sqrt(rng.random((size[0], 1))))

    # Every cell is equally likely, so the bumps gather where the mesh is fine.
    bumps = BUMPS // 2 if oscillates else BUMPS
    cells = rng.choice(len(mesh.cells), bumps, replace=len(mesh.cells) < bumps)
    centres = (mesh.centroids[cells] - centre) / half
    if problem.end:
        centres = np.column_stack([centres, 2 * rng.random(bumps) ** 2 - 1])
    sizes = mesh.sizes[cells] / half * max(len(mesh.cells) / 1000 / mesh.dim, 1) ** (1 / mesh.dim)

    clouds = [(mesh.points[np.unique(mesh.cells[material.cells])] - centre) / half for material in problem.materials]
    # For the same energy, the field varies less in a stiffer material.
    stiffness = coefficients.stiffness(coefficients.length, problem.end)
    typical = np.array([np.median(stiffness[:, material.cells], axis=1) for material in problem.materials])
    wedges = find_wedges(problem, centre, half, WEDGES)
    arrays = {
        "centres": centres,
        "radii": sizes * 8 ** rng.random(bumps),
        "waves": waves,
        "boxes": [[(cloud.max(0) + cloud.min(0)) / 2, np.ptp(cloud, axis=0) / 2] for cloud in clouds],
        "gains": (typical.min(0) / typical) ** GAIN,
        "quadrics": np.reshape([wedge.quadrics for wedge in wedges], (-1, 3, mesh.dim + 1, mesh.dim + 1)),
        "blunting": [wedge.blunting for wedge in wedges],
        "exponents": [wedge.exponent for wedge in wedges],
        "materials": [wedge.material for wedge in wedges],
    }
    return Start(**{name: torch.tensor(np.array(array), dtype=torch.float64) for name, array in arrays.items()})
