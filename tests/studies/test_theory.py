"""The paper's lemma and its two variance theorems, for an untrained SetPINN on a graded, unstructured mesh."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import Delaunay

from femsets.case import build_case
from femsets.mesh import Mesh
from femsets.studies.energy import Energy
from femsets.studies.variance import SAMPLERS, Estimates
from femsets.training.build import prepare

DRAWS = 120
DOCUMENT = {
    "mesh": {"file": "graded.msh"},
    "physics": {"kind": "poisson", "source": "10 * exp(3*x) * (1 + y)"},
    "boundary": {"edge": {"value": 0}},
    "network": {"width": 4},
    "training": {"loss": "paper"},
}


def graded_mesh():
    inside = (0.1 + 0.85 * np.random.default_rng(0).random((20, 2))) ** 2
    points = np.vstack([[[0, 0], [1, 0], [1, 1], [0, 1]], inside])
    mesh = Mesh(points, Delaunay(points).simplices.astype(np.int64), None, {}, {})
    return replace(mesh, boundaries={"edge": mesh.exterior})


def energy_of(document, mesh):
    case = build_case(document, mesh)
    return Energy(prepare(case.problem, case.network, case.training, np.random.default_rng(0)).field)


@pytest.fixture(scope="module")
def energy():
    mesh = graded_mesh()
    assert mesh.measures.max() > 30 * mesh.measures.min()
    return energy_of(DOCUMENT, mesh)


@pytest.fixture(scope="module")
def truth(energy):
    return energy.with_gradient(energy.quadrature())


@pytest.fixture(scope="module")
def estimates(energy):
    rng, count = np.random.default_rng(1), 4 * energy.elements
    return {name: Estimates.of(energy, (energy.draw(name, count, rng) for _ in range(DRAWS))) for name in SAMPLERS}


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_energy_and_its_gradient_are_estimated_without_bias(estimates, truth, sampler):
    found, (value, gradient) = estimates[sampler], truth
    assert abs(found.bias(value)) < 3.5
    assert np.sum((found.gradient - gradient) ** 2) < 3.5**2 * found.gradient_variance / DRAWS


def test_equal_weights_on_unequal_elements_are_found_to_be_biased(energy, truth):
    rng = np.random.default_rng(1)
    samples = [energy.draw("element", 4 * energy.elements, rng) for _ in range(30)]
    unweighted = [replace(sample, weights=np.full_like(sample.weights, sample.weights.mean())) for sample in samples]
    assert abs(Estimates.of(energy, unweighted).bias(truth[0])) > 10


def test_proportional_sets_lower_the_variance_of_the_energy(estimates):
    assert estimates["proportional"].variance < 0.6 * estimates["uniform"].variance


def test_proportional_sets_lower_the_total_variance_of_the_gradient(estimates):
    assert estimates["proportional"].gradient_variance < 0.6 * estimates["uniform"].gradient_variance


def test_the_running_variance_is_the_trace_of_the_covariance(energy):
    samples = [energy.draw("uniform", 16, np.random.default_rng(seed)) for seed in range(4)]
    gradients = np.array([energy.with_gradient(sample)[1] for sample in samples])
    assert Estimates.of(energy, samples).gradient_variance == pytest.approx(gradients.var(0, ddof=1).sum())


def test_cells_times_slabs_are_sampled_without_bias():
    in_time = {"physics": {"kind": "custom"}, "time": {"end": 2}, "initial": {"u": 0}, "boundary": {}}
    energy = energy_of(DOCUMENT | in_time | {"equation": {"u": {"rate": 1, "source": "exp(2*t + x)"}}}, graded_mesh())
    rng = np.random.default_rng(2)
    found = Estimates.of(energy, (energy.draw("element", energy.elements, rng) for _ in range(40)))
    assert abs(found.bias(energy.value(energy.quadrature()))) < 3.5
