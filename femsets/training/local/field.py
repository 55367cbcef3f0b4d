"""A network with local probes, as a Field."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from femsets.errors import InputError
from femsets.mesh import Sites, Subdivision
from femsets.physics import Problem
from femsets.training.local.features import Features, SharedOutputs
from femsets.training.local.layer import TanhLayer
from femsets.training.local.patches import Patches
from femsets.training.local.singular import SingularFunctions
from femsets.training.model.field import NetworkField


@dataclass(frozen=True, eq=False)
class LocalField:
    """The answer at a point is its patch's head on that patch's features, so it depends on the point alone."""

    shared: NetworkField
    patches: Patches
    features: Features
    heads: np.ndarray
    """`(patches, features, unknowns)`"""
    inflows: np.ndarray
    """`(exterior facets, unknowns)` ∫ flux·n over each of the mesh's exterior facets, as the weak form has it."""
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

    def __call__(self, sites: Sites, time: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        jets = self.features.apply(self.heads, sites.points, self.patch_at(sites))
        return jets[..., 0], jets[..., 1:]

    def patch_at(self, sites: Sites) -> np.ndarray:
        """`(n,)` the patch that holds each site."""
        return np.asarray(self.patches.labels[self.patches.subdivision.descend(sites).cells])

    @property
    def cell_patches(self) -> np.ndarray:
        """`(cells,)` the patch at the centre of each cell of the mesh."""
        mesh = self.problem.mesh
        centres = np.full(mesh.centroids.shape, 1 / (mesh.dim + 1))
        return self.patch_at(Sites(np.arange(len(centres)), centres, mesh.centroids))

    def inflow(self, facets: np.ndarray) -> np.ndarray:
        """`(unknowns,)` ∫ flux·n over some exterior facets."""
        return np.asarray(self.inflows[np.isin(self.problem.mesh.exterior, facets)].sum(axis=0))

    def arrays(self) -> dict[str, np.ndarray]:
        """Plain arrays that, with the shared network, restore this field. They are part of the format of a run."""
        features, layer = self.features, self.features.layer
        assert isinstance(layer, TanhLayer)
        found = {"labels": self.patches.labels.astype(np.int32), "heads": self.heads, "inflows": self.inflows}
        found |= {"centres": features.centres, "frames": features.frames, "weights": layer.weights}
        found |= {"biases": layer.biases, "biharmonic": np.array([features.singular.biharmonic])}
        found |= {name: getattr(features.singular, name) for name in ("exponents", "axes", "along")}
        found["errors"] = np.array(list(self.errors.values()))
        found["cell_errors"] = np.array(list(self.cell_errors.values()))
        if features.shared:
            found |= {"offsets": features.shared.offsets, "materials": features.shared.materials}
        return found | self.patches.subdivision.arrays()

    @classmethod
    def from_arrays(cls, shared: NetworkField, arrays: Mapping[str, np.ndarray]) -> "LocalField":
        """The field that `arrays()` described."""
        try:
            patches = Patches(Subdivision.from_arrays(shared.problem.mesh, arrays), arrays["labels"].astype(np.int64))
            singular = SingularFunctions(
                arrays["exponents"], arrays["axes"], arrays["along"], bool(arrays["biharmonic"][0])
            )
            outputs = SharedOutputs(shared, arrays["offsets"], arrays["materials"]) if "offsets" in arrays else None
            layer = TanhLayer(arrays["weights"], arrays["biases"])
            features = Features(arrays["centres"], arrays["frames"], layer, singular, outputs)
            errors = dict(zip(shared.problem.unknown_groups, arrays["errors"].tolist(), strict=False))
            cell_errors = dict(zip(errors, arrays["cell_errors"], strict=True))
            return cls(shared, patches, features, arrays["heads"], arrays["inflows"], errors, cell_errors)
        except KeyError as error:
            raise InputError(f"The saved local probes are incomplete ({error}). Solve the case again.") from error
