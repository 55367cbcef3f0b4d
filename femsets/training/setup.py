"""From a problem and its settings to an untrained network and its loss."""

import numpy as np
import torch
from numpy.random import Generator

from femsets.case.settings import NetworkSettings, TrainingSettings
from femsets.networks import Shape, Start, build_network
from femsets.physics import Problem
from femsets.training.field import NetworkField, Units
from femsets.training.loss import Loss, hybrid_density, paper_density
from femsets.training.modes import spacing
from femsets.training.quadrature import fixed_load, weak_rules
from femsets.training.scaling import Scales, find_scales
from femsets.training.strong import strong_terms
from femsets.training.testspace import build_space
from femsets.training.weak import WeakForm
from femsets.training.wedges import find_wedges

WEDGES = 12
WIDTH, DEPTH, BUMPS, WAVES, FREQ = 14, 3, 20, 4, 1.0
ROWS, TESTS, QUAD = 1200, 64, 2400
RLO, RHI, FAVOUR = 1, 8, 0.0


def prepare(problem: Problem, network: NetworkSettings, training: TrainingSettings, rng: Generator) -> Loss:
    space = build_space(problem)
    rules = weak_rules(problem, space, QUAD, 3)
    fine = weak_rules(problem, space, 10 * QUAD, 6)
    load = fixed_load(problem, space)
    scales = find_scales(problem, space, fine, load, TESTS)
    field = _untrained(problem, network, scales, rng)
    if training.loss == "paper":
        density, weak = paper_density(len(problem.mesh.cells)), None
    else:
        density = hybrid_density(scales, spacing(problem, TESTS))
        weak = (WeakForm.of(field, rules, load, scales), WeakForm.of(field, fine, load, scales))
    return Loss(field, strong_terms(problem), density, training.sampler == "proportional", ROWS, weak)


def _untrained(problem: Problem, settings: NetworkSettings, scales: Scales, rng: Generator) -> NetworkField:
    mesh, coefficients = problem.mesh, scales.coefficients
    centre, half = (mesh.points.min(0) + mesh.points.max(0)) / 2, coefficients.length
    units = Units(centre.tolist(), [half] * mesh.dim, coefficients.level.tolist(), coefficients.spread.tolist(), 1)
    wedges = find_wedges(problem, centre, half, WEDGES)
    shape = Shape(
        model=settings.model,
        dim=mesh.dim,
        coordinates=mesh.dim,
        inputs=mesh.dim,
        outputs=len(problem.unknowns),
        regions=len(problem.materials),
        width=settings.width or WIDTH,
        depth=settings.depth or DEPTH,
        heads=settings.heads,
        set_size=settings.set_size,
        bumps=BUMPS,
        waves=WAVES,
        wedges=len(wedges),
    )
    favour = mesh.sizes ** -FAVOUR
    cells = rng.choice(len(favour), shape.bumps, p=favour / favour.sum(), replace=len(favour) < shape.bumps)
    clouds = [(mesh.points[np.unique(mesh.cells[material.cells])] - centre) / half for material in problem.materials]
    boxes = [[(cloud.max(0) + cloud.min(0)) / 2, np.ptp(cloud, axis=0) / 2] for cloud in clouds]
    start = Start(
        centres=torch.tensor((mesh.centroids[cells] - centre) / half),
        radii=torch.tensor(mesh.sizes[cells] / half * RLO * (RHI / RLO) ** rng.random(shape.bumps)),
        boxes=torch.tensor(np.array(boxes)),
        frequencies=torch.full((shape.inputs,), FREQ, dtype=torch.float64),
        gains=torch.ones(shape.regions, shape.outputs, dtype=torch.float64),
        quadrics=torch.tensor(np.array([wedge.quadrics for wedge in wedges])),
        blunting=torch.tensor([wedge.blunting for wedge in wedges], dtype=torch.float64),
        exponents=torch.tensor([wedge.exponent for wedge in wedges], dtype=torch.float64),
        materials=torch.tensor([wedge.material for wedge in wedges], dtype=torch.float64),
    )
    generator = torch.Generator().manual_seed(int(rng.integers(2**63)))
    return NetworkField(problem, shape, units, build_network(shape, start, generator))
