"""What a patch's head sees: the local layer, the shared network's outputs, and its corners' singular functions."""

from dataclasses import dataclass

import numpy as np
import torch

from femsets.mesh.simplex import chunks
from femsets.networks import Orders, Sets, Tape
from femsets.training.local.layer import Layer
from femsets.training.local.singular import SingularFunctions
from femsets.training.model.field import CHUNK, NetworkField

BATCH = 4096
"""Points at a time, which keeps their features in cache."""


@dataclass(frozen=True, eq=False)
class SharedOutputs:
    """The shared network with one set of companions for each patch, so that it has no seams inside a patch."""

    network: NetworkField
    offsets: np.ndarray
    """`(patches, companions, d)` from any point of the patch to the other members of its set."""
    materials: np.ndarray
    """`(patches,)`"""

    def jets(self, points: np.ndarray, patches: np.ndarray) -> np.ndarray:
        """`(n, 1 + d, outputs)` at physical `points (n, d)` of `patches (n,)`, in the network's own scaled units."""
        field, dim = self.network, points.shape[1]
        centre, half, found = field.units.centre[:dim], field.units.half[0], []
        with torch.no_grad():
            for rows in chunks(len(points), CHUNK):
                inputs, offsets = (
                    (points[rows] - centre).T / half,
                    self.offsets[patches[rows]].transpose(1, 2, 0) / half,
                )
                sets = Sets(field.tensor(inputs), field.tensor(offsets), field.tensor(self.materials[patches[rows]]))
                found.append(field.network(sets, Tape(Orders(dim))).numpy().T)
        jets = np.concatenate(found)
        jets[:, 1:] /= half
        return jets


@dataclass(frozen=True, eq=False)
class Features:
    """The features of every patch. A point x of a patch has the whitened coordinates (x − centre) @ frame."""

    centres: np.ndarray
    """`(patches, d)`"""
    frames: np.ndarray
    """`(patches, d, d)`. They give the patch's points unit covariance, so that a thin wall looks round."""
    layer: Layer
    singular: SingularFunctions
    shared: SharedOutputs | None

    def jets(self, points: np.ndarray, patch: int, shared: np.ndarray | None) -> np.ndarray:
        """`(n, 1 + d, features)` at points of one patch, given the jets of `self.shared` there."""
        offsets, frame = points - self.centres[patch], self.frames[patch]
        parts = [self.layer.jets(offsets @ frame, frame), *([] if shared is None else [shared])]
        parts += [self.singular.jets(offsets, patch, slot) for slot in range(self.singular.counts[patch])]
        return np.concatenate(parts, axis=2) if parts[1:] else parts[0]

    def apply(self, heads: np.ndarray, points: np.ndarray, patches: np.ndarray) -> np.ndarray:
        """The jets `(n, outputs, 1 + d)` that `heads (patches, features, outputs)` give at points of any patches.

        Here the layer's features are its raw ones. Features that a patch lacks have zeros in `heads`, or no rows.
        """
        found = np.empty((len(points), 1 + points.shape[1], heads.shape[2]))
        for rows in chunks(len(points), BATCH):
            found[rows] = self.raw(points[rows], patches[rows], heads.shape[1]) @ heads[patches[rows]]
        return found.swapaxes(1, 2)

    def raw(self, points: np.ndarray, patches: np.ndarray, width: int) -> np.ndarray:
        """`(n, 1 + d, width)` the features that `apply` combines, with zeros for those that a patch lacks."""
        offsets, frames = points - self.centres[patches], self.frames[patches]
        jets = self.layer.raw(np.einsum("ni,nij->nj", offsets, frames), frames)
        if self.shared:
            jets = np.concatenate([jets, self.shared.jets(points, patches)], axis=2)
        if (first := jets.shape[2]) < width:
            jets = np.pad(jets, ((0, 0), (0, 0), (0, width - first)))
        for slot, start in enumerate(range(first, width, self.singular.width)):
            if len(some := np.flatnonzero(self.singular.counts[patches] > slot)):
                columns = slice(start, start + self.singular.width)
                jets[some, :, columns] = self.singular.jets(offsets[some], patches[some], slot)
        return jets
