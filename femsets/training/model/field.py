"""A network with its scaling: the solution in physical units."""

import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import accumulate
from pathlib import Path

import numpy as np
import torch
from numpy.polynomial import chebyshev
from numpy.random import Generator
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor, nn

from femsets.errors import InputError
from femsets.mesh import Sites, cell_quadrature
from femsets.networks import Sets, Shape, Start, Tape, build_network
from femsets.physics import Problem, gradient, symbol
from femsets.sampling import fractions_of, space_offsets, time_offsets
from femsets.training.model.formulas import Formulas
from femsets.training.model.inferred import InferredParameters

CHUNK = 2560
"""Points per forward pass: enough to amortise each call, few enough to stay in cache."""
MEAN_DEGREE, LARGE_MEAN_DEGREE = 4, 2
"""The Gauss degree for an unknown's mean over the domain. A large mesh takes the lower one, to save points."""
LARGE_MESH = 2_000
"""The cells from which a mesh counts as large for that mean. Empirical."""
MEAN_INSTANTS = 24
"""The Chebyshev points in time through which that mean is fitted. Empirical."""


@dataclass(frozen=True)
class Units:
    """input = (coordinate − centre) / half, and unknown = level + spread · output."""

    centre: list[float]
    half: list[float]
    level: list[float]
    spread: list[float]
    slabs: int
    """An element is a cell times one of this many slabs of time."""
    mean: list[list[float]] | None = None
    """Taken off the unknowns in a prediction: a Chebyshev series `(terms, unknowns)` in the scaled time."""


@dataclass(frozen=True, eq=False)
class NetworkField:
    """A Field whose values come from a network."""

    problem: Problem
    shape: Shape
    units: Units
    network: nn.Module
    inferred: InferredParameters | None = None
    """The parameters that are being inferred. None after training, when `problem` holds their values."""

    @property
    def shared(self) -> "NetworkField":
        """The part that all patches share, which without local probes is the whole network."""
        return self

    def at(self, values: Mapping[str, float]) -> "NetworkField":
        """The field at these values of its free parameters."""
        return replace(self, problem=self.problem.at(values)).with_zero_mean(self.problem.floating)

    @cached_property
    def parameters(self) -> list[nn.Parameter]:
        """The trainable tensors: the network's, and last the raw values of the inferred parameters."""
        return [*self.network.parameters(), *([self.inferred.raw] if self.inferred else [])]

    @cached_property
    def starts(self) -> dict[int, int]:
        """By `id` of each of `parameters`, the index at which it begins in `weights()`."""
        sizes = accumulate((parameter.numel() for parameter in self.parameters), initial=0)
        return dict(zip(map(id, self.parameters), sizes, strict=False))

    def weights(self) -> Tensor:
        """A copy of all the parameters as one vector."""
        return torch.cat([parameter.detach().ravel() for parameter in self.parameters])

    def assign(self, weights: Tensor) -> None:
        """Set all the parameters from one vector, laid out as `weights()` gives it."""
        with torch.no_grad():
            for parameter, start in zip(self.parameters, self.starts.values(), strict=True):
                parameter.copy_(weights[start : start + parameter.numel()].view_as(parameter))

    def tensor(self, array: np.ndarray) -> Tensor:
        """The array as a tensor on the network's device."""
        return torch.as_tensor(np.require(array, requirements=["C", "W"]), device=self.parameters[0].device)

    def sets(self, sites: Sites, extras: np.ndarray, rng: Generator | None) -> Sets:
        """The network's input at n sites. `extras (n, k)` holds the time, if any, and the ranged parameters.

        `rng` draws each point's companions. With None they are the fixed ones of a prediction.
        """
        problem, companions = self.problem, self.shape.set_size - 1
        offsets = space_offsets(problem.mesh, sites, companions, rng)
        if problem.transient:
            later = time_offsets(extras[:, 0], problem.duration, self.units.slabs, companions, rng)
            offsets = np.concatenate([offsets, later[..., None]], axis=2)
        half = np.array(self.units.half)
        timed = int(problem.transient)
        coordinates = (np.hstack([sites.points, extras[:, :timed]]) - self.units.centre) / half
        inputs = np.hstack([coordinates, 2 * fractions_of(problem.ranges, extras[:, timed:]) - 1])
        offsets = (offsets / half[: offsets.shape[2]]).transpose(0, 2, 1)
        return Sets(self.tensor(inputs.T), self.tensor(offsets), self.tensor(problem.zone_of[sites.cells]))

    def known(self, points: np.ndarray, extras: np.ndarray, normals: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """The values `(n,)` of the symbols that do not come from the network."""
        problem = self.problem
        known = problem.state(points, time=extras[:, 0] if problem.transient else None, normals=normals)
        known |= self.inferred.values() if self.inferred else {}
        return known | dict(zip(problem.ranges, extras[:, int(problem.transient) :].T, strict=True))

    def state(self, jets: Tensor, formulas: Formulas) -> dict[str, Tensor]:
        """The unknowns and derivatives `(n,)` that the formulas use, by symbol, from the network's output."""
        units, channels, state = self.units, jets.flatten(0, 1).unbind(0), {}
        for name, (index, channel, inputs) in formulas.channels.items():
            scale = units.spread[index] / float(np.prod([units.half[axis] for axis in inputs]))
            value = channels[index * jets.shape[1] + channel] * scale
            state[name] = value if inputs else value + units.level[index]
        return state

    @cached_property
    def _values_and_gradients(self) -> Formulas:
        problem = self.problem
        symbols = [term for name in problem.unknowns for term in (symbol(name), *gradient(name, problem.mesh.dim))]
        return Formulas.of(problem, symbols)

    def __call__(self, sites: Sites, time: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        formulas = self._values_and_gradients
        extras = np.zeros((len(sites), self.shape.inputs - self.shape.dim))
        if self.problem.transient:
            extras[:, 0] = time
        extras[:, int(self.problem.transient) :] = [self.problem.parameters[name] for name in self.problem.ranges]
        found: np.ndarray = np.empty((len(sites), len(formulas.expressions)))
        with torch.no_grad():
            for start in range(0, len(sites), CHUNK):
                span = slice(start, start + CHUNK)
                jets = self.network(self.sets(sites[span], extras[span], None), Tape(formulas.orders))
                state = self.state(jets, formulas)
                found[span] = torch.stack([state[str(name)] for name in formulas.expressions], 1).cpu().numpy()
        found = found.reshape(len(sites), len(self.problem.unknowns), 1 + self.shape.dim)
        if self.units.mean:
            moments = 2 * extras[:, 0] / self.problem.duration - 1 if self.problem.transient else 0.0
            found[..., 0] -= chebyshev.chebval(moments, self.units.mean).T
        return found[..., 0], found[..., 1:]

    def with_zero_mean(self, unknowns: Collection[str]) -> "NetworkField":
        """The same field, with each of these unknowns shifted to have zero mean over the domain at every time."""
        if not unknowns:
            return self
        problem, raw = self.problem, replace(self, units=replace(self.units, mean=None))
        points = cell_quadrature(
            problem.mesh, MEAN_DEGREE if len(problem.mesh.cells) < LARGE_MESH else LARGE_MEAN_DEGREE
        )
        moments = chebyshev.chebpts1(MEAN_INSTANTS if problem.transient else 1)
        times = (moments + 1) / 2 * problem.duration
        means = np.array([points.weights @ raw(points.sites, np.full(len(points.sites), t))[0] for t in times])
        means *= np.isin(problem.unknowns, list(unknowns)) / points.weights.sum()
        return replace(self, units=replace(self.units, mean=chebyshev.chebfit(moments, means, len(times) - 1).tolist()))

    def save(self, path: Path) -> None:
        # One key, because safetensors writes several in an order that differs from run to run.
        metadata = {"femsets": json.dumps({"shape": asdict(self.shape), "units": asdict(self.units)})}
        tensors = {name: tensor.cpu().contiguous() for name, tensor in self.network.state_dict().items()}
        path.write_bytes(save(tensors, metadata))

    @classmethod
    def load(cls, path: Path, problem: Problem) -> "NetworkField":
        try:
            with safe_open(path, "pt") as file:
                saved = json.loads(file.metadata()["femsets"])
                shape = Shape(**saved["shape"])
                network = build_network(shape, Start.blank(shape), torch.Generator())
                network.load_state_dict({name: file.get_tensor(name) for name in file.keys()})  # noqa: SIM118
            return cls(problem, shape, Units(**saved["units"]), network)
        except (OSError, SafetensorError, KeyError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{path}: the weights cannot be read ({error}). Solve the case again.") from error
