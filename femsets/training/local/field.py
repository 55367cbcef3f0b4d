"""A network with local probes, as a Field."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from types import ModuleType

import numpy as np

from femsets.errors import InputError
from femsets.mesh import Sites, Subdivision
from femsets.mesh.simplex import chunks
from femsets.physics import Problem
from femsets.physics.evaluation import Array
from femsets.sampling import values_at
from femsets.training.local.features import BATCH, Features, SharedOutputs
from femsets.training.local.history import History
from femsets.training.local.layer import Layer, Polynomials, TanhLayer
from femsets.training.local.modes import Modes
from femsets.training.local.patches import Patches
from femsets.training.local.ranged.amplitudes import Amplitudes, Estimates
from femsets.training.local.ranged.designs import Designs
from femsets.training.local.singular import SingularEdges, SingularFunctions
from femsets.training.local.space import Space, State
from femsets.training.local.terms import Terms
from femsets.training.model.field import NetworkField

_FEWEST_AT_ONCE = 200
"""With fewer points to each distinct time, it is cheaper to evaluate every mode than to combine the heads first."""
_MOST_KEPT = 20_000_000
"""Numbers, up to which the modes at the last sites are kept for the next design."""


@dataclass(frozen=True, eq=False)
class LocalField(ABC):
    """The answer at a point is its patch's head on that patch's features, so it depends on the point alone."""

    shared: NetworkField
    patches: Patches
    features: Features
    heads: np.ndarray
    _: KW_ONLY
    errors: Mapping[str, float] = field(default_factory=dict)
    """By group of unknowns, the estimated error over the spread. Empty after a single round."""
    cell_errors: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The same `(cells,)` in each cell."""

    @property
    def problem(self) -> Problem:
        return self.shared.problem

    def at(self, values: Mapping[str, float]) -> "LocalField":
        """The field at these values of its ranged parameters. Without any, it is the field itself."""
        return self

    @abstractmethod
    def __call__(self, sites: Sites, time: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]: ...

    @abstractmethod
    def series(self, sites: Sites, times: np.ndarray) -> np.ndarray:
        """`(n, unknowns, times)` the values at every site at each of the times."""

    def patch_at(self, sites: Sites) -> np.ndarray:
        """`(n,)` the patch that holds each site."""
        return np.asarray(self.patches.labels[self.patches.subdivision.descend(sites).cells])

    @property
    def cell_patches(self) -> np.ndarray:
        """`(cells,)` the patch at the centre of each cell of the mesh."""
        mesh = self.problem.mesh
        centres = np.full(mesh.centroids.shape, 1 / (mesh.dim + 1))
        return self.patch_at(Sites(np.arange(len(centres)), centres, mesh.centroids))

    def arrays(self) -> dict[str, np.ndarray]:
        """Plain arrays that, with the shared network, restore this field. They are part of the format of a run."""
        features, layer = self.features, self.features.layer
        found = {"labels": self.patches.labels.astype(np.int32), "heads": self.heads}
        found |= {"centres": features.centres, "frames": features.frames}
        found |= {"biharmonic": np.array([features.singular.biharmonic])}
        if isinstance(layer, TanhLayer):
            found |= {"weights": layer.weights, "biases": layer.biases}
        else:
            assert isinstance(layer, Polynomials)
            found["degree"] = np.array([layer.degree])
        found |= {name: getattr(features.singular, name) for name in ("exponents", "axes", "along")}
        found["errors"] = np.array(list(self.errors.values()))
        found["cell_errors"] = np.array(list(self.cell_errors.values()))
        if features.shared:
            found |= {"offsets": features.shared.offsets, "materials": features.shared.materials}
        return found | self.patches.subdivision.arrays()

    @staticmethod
    def from_arrays(shared: NetworkField, arrays: Mapping[str, np.ndarray]) -> "LocalField":
        """The field that `arrays()` described."""
        try:
            patches = Patches(Subdivision.from_arrays(shared.problem.mesh, arrays), arrays["labels"].astype(np.int64))
            singular = SingularFunctions(
                arrays["exponents"], arrays["axes"], arrays["along"], bool(arrays["biharmonic"][0])
            )
            outputs = SharedOutputs(shared, arrays["offsets"], arrays["materials"]) if "offsets" in arrays else None
            layer: Layer
            if "degree" in arrays:
                layer = Polynomials(shared.problem.mesh.dim, int(arrays["degree"][0]))
            else:
                layer = TanhLayer(arrays["weights"], arrays["biases"])
            features = Features(arrays["centres"], arrays["frames"], layer, singular, outputs)
            errors = dict(zip(shared.problem.unknown_groups, arrays["errors"].tolist(), strict=False))
            cell_errors = dict(zip(errors, arrays["cell_errors"], strict=True))
            parts = shared, patches, features, arrays["heads"]
            if shared.problem.ranges:
                fit = Amplitudes.from_arrays(shared.problem.ranges, arrays)
                return RangedField(*parts, fit, Estimates.from_arrays(arrays), bool(arrays["affine"][0])).at({})
            if shared.problem.transient:
                history = History(arrays["times"], arrays["series"])
                return TransientField(*parts, history, errors=errors, cell_errors=cell_errors)
            return SteadyField(*parts, arrays["inflows"], errors=errors, cell_errors=cell_errors)
        except KeyError as error:
            raise InputError(f"The saved local probes are incomplete ({error}). Solve the case again.") from error


@dataclass(frozen=True, eq=False)
class SteadyField(LocalField):
    """Its heads are `(patches, features, unknowns)`."""

    inflows: np.ndarray
    """`(exterior facets, unknowns)` ∫ flux·n over each of the mesh's exterior facets, as the weak form has it."""

    def __call__(self, sites: Sites, time: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        jets = self.features.apply(self.heads, sites.points, self.patch_at(sites))
        return jets[..., 0], jets[..., 1:]

    def series(self, sites: Sites, times: np.ndarray) -> np.ndarray:
        return self(sites)[0][..., None].repeat(len(times), axis=2)

    def inflow(self, facets: np.ndarray) -> np.ndarray:
        """`(unknowns,)` ∫ flux·n over some exterior facets."""
        return np.asarray(self.inflows[np.isin(self.problem.mesh.exterior, facets)].sum(axis=0))

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | {"inflows": self.inflows}


@dataclass(frozen=True, eq=False)
class TransientField(LocalField):
    """Its heads `(patches, features, modes, unknowns)` are modes, whose amplitudes the `history` gives."""

    history: History

    def __call__(self, sites: Sites, time: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        modes, patches = Modes(self.features, self.heads), self.patch_at(sites)
        times, which = np.unique(np.broadcast_to(0.0 if time is None else time, len(sites)), return_inverse=True)
        amplitudes = self.history(times)
        jets = np.empty((len(sites), len(self.problem.unknowns), 1 + self.problem.mesh.dim))
        if len(times) > max(len(sites) // _FEWEST_AT_ONCE, 1):
            for rows in chunks(len(sites), BATCH):
                each = modes.each(sites.points[rows], patches[rows])
                jets[rows] = np.einsum("naku,nk->nua", each, amplitudes[which[rows]])
        else:
            for number, row in enumerate(amplitudes):
                now = np.flatnonzero(which == number)
                jets[now] = modes.combined(row, sites.points[now], patches[now])
        return jets[..., 0], jets[..., 1:]

    def series(self, sites: Sites, times: np.ndarray) -> np.ndarray:
        values = Modes(self.features, self.heads).each(sites.points, self.patch_at(sites), gradients=False)[:, 0]
        return np.tensordot(values, self.history(times), (1, 1))

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | {"times": self.history.times, "series": self.history.series}


@dataclass(eq=False)
class _Kept:
    """What the designs of one RangedField have in common, once it has been computed."""

    modes: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    """The last sites' cells and points, and the modes `(modes, n, unknowns, 1 + d)` there."""
    designs: Designs | None = None


@dataclass(frozen=True, eq=False)
class RangedField(LocalField):
    """Its heads `(patches, features, modes, unknowns)` are modes, whose amplitudes the `fit` gives for any design.

    As a Field it answers for the values in its problem's `parameters`.
    """

    fit: Amplitudes
    estimates: Estimates
    affine: bool
    """Whether the designs were solved in the affine form."""
    kept: _Kept = field(default_factory=_Kept)

    def at(self, values: Mapping[str, float]) -> "RangedField":
        found = replace(self, shared=replace(self.shared, problem=self.problem.at(values)))
        if not len(self.estimates.patch_errors):
            return found
        (errors, cells), groups = self.estimates.at(self.fit, found._design), self.problem.unknown_groups
        by_group = dict(zip(groups, errors.tolist(), strict=True))
        return replace(found, errors=by_group, cell_errors=dict(zip(groups, cells, strict=True)))

    def amplitudes(self, parameters: Array, xp: ModuleType = np) -> Array:
        """`(m, modes)` for `parameters (m, ranges)`, in NumPy or torch."""
        return self.fit(parameters, xp)

    def modes(self, sites: Sites) -> np.ndarray:
        """`(n, modes, unknowns, 1 + d)`, which is not to be changed."""
        kept = self.kept.modes
        if kept and np.array_equal(kept[0], sites.cells) and np.array_equal(kept[1], sites.points):
            return kept[2].swapaxes(0, 1)
        modes, patches = Modes(self.features, self.heads), self.patch_at(sites)
        found = np.empty((self.heads.shape[2], len(sites), self.heads.shape[3], 1 + self.problem.mesh.dim))
        for rows in chunks(len(sites), BATCH) if len(sites) else ():
            found[:, rows] = modes.each(sites.points[rows], patches[rows]).transpose(2, 0, 3, 1)
        if found.size <= _MOST_KEPT:
            self.kept.modes = sites.cells.copy(), sites.points.copy(), found
        return found.swapaxes(0, 1)

    def __call__(self, sites: Sites, time: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        amplitudes = self.fit(self._design)[0]
        if len(sites) * self.heads[0, 0].size * (1 + self.problem.mesh.dim) <= _MOST_KEPT:
            jets = np.tensordot(amplitudes, self.modes(sites).swapaxes(0, 1), 1)
        else:
            jets = Modes(self.features, self.heads).combined(amplitudes, sites.points, self.patch_at(sites))
        return jets[..., 0], jets[..., 1:]

    def series(self, sites: Sites, times: np.ndarray) -> np.ndarray:
        return self(sites)[0][..., None].repeat(len(times), axis=2)

    def inflow(self, facets: np.ndarray) -> np.ndarray:
        """`(unknowns,)` ∫ flux·n over some exterior facets."""
        return np.asarray(self._inflows[np.isin(self.problem.mesh.exterior, facets)].sum(axis=0))

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | self.fit.arrays() | self.estimates.arrays() | {"affine": np.array([self.affine])}

    @property
    def _design(self) -> np.ndarray:
        return np.array([[self.problem.parameters[name] for name in self.problem.ranges]], dtype=float)

    @cached_property
    def _inflows(self) -> np.ndarray:
        if self.kept.designs is None:
            ranges = self.problem.ranges
            middle = values_at(ranges, np.full((1, len(ranges)), 0.5))[0]
            problem = self.problem.at(dict(zip(ranges, middle.tolist(), strict=True)))
            space = Space(problem, self.patches, SingularEdges.of(problem), self.features.layer, None)
            space.forget()
            self.kept.designs = Designs(space, [Terms.of(problem, material) for material in problem.materials])
        designs, heads = self.kept.designs, self.fit(self._design)[0] @ self.heads
        rules = designs.space.cells, designs.space.faces
        state = State(*(self.features.apply(heads, rule.points, rule.patches) for rule in rules))
        return designs.inflows(self._design[0], state, self.affine)
