"""From a problem and its settings to an untrained network and its loss."""

from numpy.random import Generator

from femsets.case.settings import NetworkSettings, TrainingSettings
from femsets.physics import Problem
from femsets.training.collocation import Collocation
from femsets.training.loss import INSTANTS, Loss
from femsets.training.modes import spacing
from femsets.training.quadrature import fixed_load, weak_rules
from femsets.training.scaling import find_scales
from femsets.training.start import untrained
from femsets.training.strong import seam_terms, strong_terms
from femsets.training.testspace import build_space
from femsets.training.weak import WeakForm
from femsets.training.weights import hybrid_density, paper_density

ROWS = 0.7
TESTS = 64
QUAD = 800
TMODES = 16
TSLABS = 4
TWEAK = 1


def prepare(problem: Problem, network: NetworkSettings, training: TrainingSettings, rng: Generator) -> Loss:
    modes = (TMODES if problem.mesh.dim > 1 else 6) if problem.end else round(TESTS / len(problem.unknowns) ** 0.5) if problem.mesh.dim > 1 else 16
    space = build_space(problem)
    fine, load = weak_rules(problem, space, 24_000, 10), fixed_load(problem, space)
    scales = find_scales(problem, space, fine, load, modes)
    field = untrained(scales.coefficients, network, rng)

    terms, weak, finer = strong_terms(problem), None, None
    if training.loss == "paper":
        density = paper_density(problem, field.units.slabs)
    else:
        density = hybrid_density(scales, spacing(problem, modes), problem.end and problem.end / TSLABS)
        terms += seam_terms(problem) if network.model == "setpinn" else []
        weak = WeakForm.of(field, weak_rules(problem, space, QUAD * problem.mesh.dim // (INSTANTS if problem.end else 1), 7), load, scales)
        finer = None if problem.end else WeakForm.of(field, fine, load, scales)
        weak = weak if TWEAK else None

    points = training.points or round(ROWS * min(max(len(field.weights()), 1000), 4000) / len(problem.unknowns))
    whole_sets = network.preset == "paper" and network.model == "setpinn" and training.sampler == "proportional"
    collocation = Collocation(field, terms, density, training.weights.model_dump(), training.sampler, points, whole_sets)
    return Loss(collocation, weak, finer)
