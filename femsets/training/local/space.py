"""The functions that the heads combine: each patch's features, made orthonormal on the patch."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from femsets.linalg import threads
from femsets.physics import Problem, on_subdivision
from femsets.sampling import space_offsets
from femsets.training.local.features import Features, SharedOutputs
from femsets.training.local.layer import Layer, Polynomials
from femsets.training.local.patches import Patches
from femsets.training.local.quadrature import CellPoints, FacePoints, cell_rule, face_rule
from femsets.training.local.singular import SingularEdges
from femsets.training.model.field import NetworkField

Result = TypeVar("Result")

_DEPENDENT = 1e-13
"""A combination of features whose squared norm is under this share of the largest is rounding, and is dropped."""
_CORRECTED = {1: 4, 2: 3, 3: 2}
"""By dimension, the degree of the polynomials against which Gauss's theorem is made to hold."""
_CACHED_BYTES = 400e6
"""The functions' values at the quadrature points are kept up to this size, and computed again beyond it."""
_BATCH = 32
"""Patches to a thread at a time."""


@dataclass(frozen=True, eq=False)
class State:
    """The unknowns' jets `(n, unknowns, 1 + d)`, a value and then a gradient, at the cell and the face points."""

    cells: np.ndarray
    faces: np.ndarray

    def plus(self, other: "State", factor: float = 1.0) -> "State":
        return State(self.cells + factor * other.cells, self.faces + factor * other.faces)


class Space:
    """A vector holds the patches one after another, and in each the unknowns' heads one after another."""

    def __init__(
        self, problem: Problem, patches: Patches, edges: SingularEdges, layer: Layer, shared: NetworkField | None
    ) -> None:
        self.patches, self.problem = patches, on_subdivision(problem, patches.subdivision)
        incidence = edges.incidence(patches.subdivision)
        singular = np.diff(incidence.indptr) > 0
        self.cells, self.faces = cell_rule(self.problem, patches, singular), face_rule(self.problem, patches, singular)
        self.materials = self.problem.material_of[self.cells.pieces[[span.start for span in self.cells.spans]]]
        """`(patches,)`"""

        starts, weights = [span.start for span in self.cells.spans], self.cells.weights
        self.measures = np.add.reduceat(weights, starts)
        centres = np.add.reduceat(self.cells.points * weights[:, None], starts) / self.measures[:, None]
        offsets = self.cells.points - centres[self.cells.patches]
        moments = np.stack([np.add.reduceat(offsets * (weights * axis)[:, None], starts) for axis in offsets.T], axis=1)
        self.covariances = moments / self.measures[:, None, None]
        variances, axes = np.linalg.eigh(self.covariances)
        self._thinnest = variances[:, 0]

        outputs = None
        if shared:
            roots = patches.subdivision.roots[self.cells.pieces[starts]]
            middles = problem.mesh.sites(roots, np.full(centres.shape, 1 / (problem.mesh.dim + 1)))
            companions = space_offsets(problem.mesh, middles, shared.shape.set_size - 1, None)
            outputs = SharedOutputs(shared, companions.swapaxes(0, 1), problem.zone_of[roots])
        functions = edges.functions(patches, centres, incidence)
        self.features = Features(centres, axes / np.sqrt(variances)[:, None], layer, functions, outputs)
        self._rules: tuple[CellPoints | FacePoints, ...] = self.cells, self.faces
        self._shared = [outputs.jets(rule.points, rule.patches) for rule in self._rules] if outputs else None

        self._kept: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        points = np.cumsum(np.bincount(self.cells.patches) + np.bincount(self.faces.patches, minlength=len(patches)))
        width = self._features(0)[0][0].size
        self._keeps = int(np.searchsorted(points * width * 8, _CACHED_BYTES))
        self.bases, traces = zip(*self.each(self._orthonormalise), strict=True)
        """For each patch, the combinations `(features, functions)` of its features that are its functions."""
        self.traces = np.array(traces)
        """`(patches,)` the most that ∮ width |∇v|² on a patch's active faces exceeds ∫ |∇v|² in it, as a factor."""
        self.starts = np.cumsum([0, *(basis.shape[1] * len(problem.unknowns) for basis in self.bases)])
        """Where each patch's heads begin in a vector, and last their number."""

    def each(self, work: Callable[[int], Result]) -> Iterator[Result]:
        """`work` on every patch in order, on all cores. NumPy's products leave Python's lock free."""
        count, workers = len(self.patches), threads()
        with ThreadPoolExecutor(workers) as pool:
            for start in range(0, count, _BATCH * workers):
                yield from (map if workers == 1 else pool.map)(work, range(start, min(start + _BATCH * workers, count)))

    def jets(self, patch: int) -> tuple[np.ndarray, np.ndarray]:
        """`(n, 1 + d, functions)` at the patch's cell points, and at its face points."""
        if patch in self._kept:
            return self._kept[patch]
        inside, outside = (_combined(jets, self.bases[patch]) for jets in self._features(patch))
        return inside, outside

    def forget(self) -> None:
        """Free the kept values of the functions, to make room for a large factorisation."""
        self._kept.clear()

    def states(self, *vectors: np.ndarray) -> list[State]:
        """The state that each vector holds."""
        count = len(self.problem.unknowns)

        def at(patch: int) -> list[np.ndarray]:
            heads = np.hstack([self._head(vector, patch) for vector in vectors])
            if patch in self._kept:
                return [_combined(jets, heads) for jets in self._kept[patch]]
            return [_combined(jets, self.bases[patch] @ heads) for jets in self._features(patch)]

        cells, faces = (np.concatenate(part).swapaxes(1, 2) for part in zip(*self.each(at), strict=True))
        return [State(cells[:, k : k + count], faces[:, k : k + count]) for k in range(0, cells.shape[1], count)]

    def uniform(self, levels: np.ndarray) -> State:
        """The state in which each unknown is constant."""
        jet = np.column_stack([levels, np.zeros((len(levels), self.problem.mesh.dim))])
        return State(*(np.broadcast_to(jet, (len(rule.weights), *jet.shape)) for rule in self._rules))

    def tested(self, cells: np.ndarray, faces: np.ndarray | None = None) -> np.ndarray:
        """The vector of ∫ factors · (v, ∇v) for every function v, from factors `(n, unknowns, 1 + d)` at the points."""
        return np.concatenate(list(self.each(lambda patch: self.test(patch, self.jets(patch), cells, faces))))

    def test(
        self, patch: int, jets: tuple[np.ndarray, np.ndarray], cells: np.ndarray, faces: np.ndarray | None
    ) -> np.ndarray:
        """One patch's part of `tested`, given its `jets`."""
        total = np.zeros((cells.shape[1], jets[0].shape[2]))
        for rule, factors, functions in zip(self._rules, (cells, faces), jets, strict=True):
            if factors is not None:
                weighted = factors[rule.spans[patch]] * rule.weights[rule.spans[patch], None, None]
                total += weighted.swapaxes(0, 1).reshape(len(total), -1) @ functions.reshape(-1, total.shape[1])
        return total.ravel()

    def projection(self, jets: np.ndarray) -> np.ndarray:
        """The vector nearest to `jets (n, unknowns, 1 + d)` at the cell points, in each patch's H1 product."""
        scales = np.ones((len(jets), 1, jets.shape[2]))
        scales[:, 0, 1:] = self._thinnest[self.cells.patches, None]
        return self.tested(jets * scales / self.measures[self.cells.patches, None, None])

    def heads(self, vectors: np.ndarray) -> np.ndarray:
        """`vectors (..., size)` as the heads `(patches, features, ..., unknowns)` that `Features.apply` takes."""
        shape = (*vectors.shape[:-1], len(self.problem.unknowns))
        heads = np.zeros((len(self.patches), max(map(len, self.bases)), *shape))
        for patch, (basis, (start, stop)) in enumerate(zip(self.bases, pairwise(self.starts), strict=True)):
            heads[patch, : len(basis)] = np.tensordot(basis, vectors[..., start:stop].reshape(*shape, -1), (1, -1))
        own = self.features.layer.size
        heads[:, :own] = self.features.layer.applied(heads[:, :own].swapaxes(0, 1)).swapaxes(0, 1)
        return heads

    @cached_property
    def widths(self) -> np.ndarray:
        """`(face points,)` the standard deviation of the patch's points along the normal."""
        normals = self.faces.normals
        return np.sqrt(np.einsum("ni,nij,nj->n", normals, self.covariances[self.faces.patches], normals))

    def _head(self, vector: np.ndarray, patch: int) -> np.ndarray:
        return vector[self.starts[patch] : self.starts[patch + 1]].reshape(len(self.problem.unknowns), -1).T

    def _features(self, patch: int) -> tuple[np.ndarray, np.ndarray]:
        inner, outer = self.cells.spans[patch], self.faces.spans[patch]
        shared = np.concatenate([self._shared[0][inner], self._shared[1][outer]]) if self._shared else None
        jets = self.features.jets(np.concatenate([self.cells.points[inner], self.faces.points[outer]]), patch, shared)
        inside, outside = jets[: inner.stop - inner.start], jets[inner.stop - inner.start :]
        if jets.shape[2] > (own := self.features.layer.size):
            inside[:, 1:, own:] += self._correction(patch, inside[..., own:], outside[:, 0, own:])
        return inside, outside

    def _correction(self, patch: int, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """`(n, d, features)` the polynomials to add to gradients at the cell points, for Gauss's theorem to hold.

        No affordable rule integrates a singular gradient well, and a smooth flux would then do spurious work on it.
        `inside` has the features' jets at the cell points, and `outside` their values at the face points.
        """
        inner, outer, (count, entries, width) = self.cells.spans[patch], self.faces.spans[patch], inside.shape
        points = np.concatenate([self.cells.points[inner], self.faces.points[outer]]) - self.features.centres[patch]
        frame, weights = self.features.frames[patch], self.cells.weights[inner]
        tests = Polynomials(entries - 1, _CORRECTED[entries - 1]).jets(points @ frame, frame)
        weighted = tests[:count] * weights[:, None, None]
        crossing = self.faces.normals[outer, :, None] * (self.faces.weights[outer, None] * tests[count:, 0])[:, None]
        defects = crossing.reshape(len(outside), -1).T @ outside - weighted[:, 1:].reshape(count, -1).T @ inside[:, 0]
        defects = defects.reshape(entries - 1, -1, width).swapaxes(0, 1).reshape(tests.shape[2], -1)
        defects -= weighted[:, 0].T @ inside[:, 1:].reshape(count, -1)
        gram = weighted[:, 0].T @ tests[:count, 0]
        return np.asarray(tests[:count, 0] @ np.linalg.solve(gram, defects)).reshape(count, entries - 1, width)

    def _orthonormalise(self, patch: int) -> tuple[np.ndarray, float]:
        """The patch's entry of `bases`, and of `traces`."""
        inside, outside = self._features(patch)
        weighted = inside * np.sqrt(self.cells.weights[self.cells.spans[patch]])[:, None, None]
        slopes = weighted[:, 1:].reshape(-1, inside.shape[2])
        gram = (weighted[:, 0].T @ weighted[:, 0] + self._thinnest[patch] * (slopes.T @ slopes)) / self.measures[patch]
        scales = 1 / np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
        squares, directions = np.linalg.eigh(gram * scales * scales[:, None])
        kept = squares > _DEPENDENT * squares[-1]
        basis = scales[:, None] * directions[:, kept] / np.sqrt(squares[kept])
        outside, slopes = _combined(outside, basis), slopes @ basis
        if patch < self._keeps:
            self._kept[patch] = _combined(inside, basis), outside

        active = self.faces.active[patch]
        factors = np.sqrt(self.faces.weights[active] * self.widths[active])[:, None, None]
        trace = (outside[: len(factors), 1:] * factors).reshape(-1, basis.shape[1])
        energies, modes = np.linalg.eigh(slopes.T @ slopes)
        varying = energies > 1e-12 * energies[-1]
        modes = modes[:, varying] / np.sqrt(energies[varying])
        return basis, max(float(np.linalg.eigvalsh(modes.T @ (trace.T @ trace) @ modes)[-1]), 1.0)


def _combined(jets: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.asarray(jets.reshape(-1, jets.shape[2]) @ columns).reshape(*jets.shape[:2], columns.shape[1])
