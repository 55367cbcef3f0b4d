"""A network with local probes, as a Field."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from femsets.errors import InputError
from femsets.mesh import Sites, Subdivision
from femsets.mesh.simplex import chunks
from femsets.physics import Problem
from femsets.training.local.features import BATCH, Features, SharedOutputs
from femsets.training.local.history import History
from femsets.training.local.layer import Layer, Polynomials, TanhLayer
from femsets.training.local.modes import Modes
from femsets.training.local.patches import Patches
from femsets.training.local.singular import SingularFunctions
from femsets.training.model.field import NetworkField

_FEWEST_AT_ONCE = 200
"""With fewer points to each distinct time, it is cheaper to evaluate every mode than to combine the heads first."""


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
        """The field itself: a problem with local probes has no free parameters."""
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
