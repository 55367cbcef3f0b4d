"""Nitsche's method: what joins the patches to each other and to their given values, at each point of their faces.

With [u] the jump to the other side or to the given value, and {·} a weighted mean of the sides, the faces add

    − ∮ {flux(u)·n} [v] − ∮ {flux'(v)·n} [u] + ∮ penalty [u] [v] − ∮ (given flux) v.

At a contact of resistance R, [u] is replaced by ([u] + R {flux(u)·n}) / (1 + R penalty), after Juntunen and Stenberg.
That is as well conditioned at R = 0 as at any other.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femsets.mesh.simplex import chunks
from femsets.physics import evaluate, symbol
from femsets.training.local.space import Space
from femsets.training.local.terms import Terms, across, adjoint

_MARGIN = 1.3
"""The penalty over the least that makes a scalar form positive. More only stiffens; at 0.6 a solid's is indefinite."""
_STABILISATION = 1.0
"""The penalty on a multiplier's jump, times that on the jump of what it constrains. Empirical."""
_BATCH = 20_000


@dataclass(frozen=True, eq=False)
class Jumps:
    """What a state fails by at the face points, each `(n, unknowns)`, and what crosses the faces."""

    value: np.ndarray
    flux: np.ndarray
    """The sum of flux·n over both sides, less the given flux. It is zero where the value is given."""
    inflow: np.ndarray
    """The flux·n that the weak form uses. It balances the loads of every patch exactly."""
    films: np.ndarray | None
    """`(n, unknowns, unknowns)` minus the derivative of the given flux by the values. None where that is all zero."""


@dataclass(frozen=True, eq=False)
class Coupling:
    """Matrices `(n, unknowns, unknowns)` at the face points, for the tangent at the jets `about`."""

    space: Space
    terms: Sequence[Terms]
    about: np.ndarray
    held: np.ndarray
    """Projects onto the components whose value is given."""
    joined: np.ndarray
    """Projects onto the components that continue in the other side."""
    shares: np.ndarray
    """This side's weight in the mean flux. The softer side has the larger one."""
    penalties: np.ndarray
    stiffness: np.ndarray
    """`(n, unknowns)` what a jump costs this side alone, per unit area."""

    @classmethod
    def of(cls, space: Space, terms: Sequence[Terms], jets: np.ndarray, shares: np.ndarray | None = None) -> "Coupling":
        """`shares (n, unknowns)` are each side's weight in the mean flux, in place of those that suit the tangent."""
        faces, problem = space.faces, space.problem
        count, size = jets.shape[:2]
        own, carried, drawn = np.empty((count, size, size)), np.empty((count, size)), np.empty((count, size))
        for term, rows in _by_material(space, terms):
            tangent, normals = term.tangent(faces.points[rows], jets[rows]), faces.normals[rows]
            flux = across(tangent, normals)
            own[rows] = np.einsum("nijb,nb->nij", flux[..., 1:], normals)
            carried[rows] = np.einsum("nii->ni", flux[..., 0])
            drawn[rows] = np.einsum("nii->ni", (flux if term.symmetric else across(adjoint(tangent), normals))[..., 0])
        own *= (_MARGIN * space.traces[faces.patches] / space.widths)[:, None, None]
        stiffness = np.abs(np.einsum("nii->ni", own))
        for members in problem.unknown_groups.values():
            stiffness[:, members] = stiffness[:, members].mean(axis=1, keepdims=True)

        held, identity = np.zeros((count, size, size)), np.eye(size)
        for segment, rows in faces.conditions:
            held[rows] = np.diag([name in segment.values for name in problem.unknowns])
        joined = faces.paired[:, None, None] * (identity - held)
        both = stiffness + stiffness[faces.twins]
        mean = np.divide(stiffness[faces.twins], both, out=np.full_like(both, 0.5), where=both > 0)
        mean = mean if shares is None else shares
        # Upwinding: only the value that is carried toward a face counts there.
        inner = mean[:, :, None] * own * mean[:, None] + np.abs(drawn - carried)[..., None] / 4 * identity
        penalties = inner + _opposite(space, inner)
        # A pressure with as many features as the velocity is stable only if its jumps cost something too.
        hardest = np.einsum("nii->ni", penalties).max(axis=1)
        hardest = np.maximum(hardest, hardest[faces.twins])
        for k in map(problem.unknowns.index, problem.multipliers):
            penalties[:, k, k] = np.divide(_STABILISATION, hardest, out=np.zeros(count), where=hardest > 0)
        outer = own + (np.maximum(drawn, 0) + np.maximum(carried, 0))[..., None] * identity
        rows = np.flatnonzero(held.any(axis=(1, 2)) | ~faces.paired)
        penalties[rows] = held[rows] @ outer[rows] @ held[rows] + joined[rows] @ penalties[rows] @ joined[rows]
        return cls(space, terms, jets, held, joined, held + mean[..., None] * joined, penalties, stiffness)

    @cached_property
    def resistances(self) -> np.ndarray:
        """`(n, unknowns)` the fall across a contact for a unit of flux·n. It is zero elsewhere."""
        faces, problem, found = self.space.faces, self.space.problem, np.zeros(self.stiffness.shape)
        for pair, rows in faces.pairs:
            state = problem.state(faces.points[rows], time=self.terms[0].time)
            for name, resistance in pair.resistances.items():
                k = problem.unknowns.index(name)
                found[rows, k] = found[faces.twins[rows], k] = evaluate([resistance / problem.turn], state)[0]
        return found

    @cached_property
    def closeness(self) -> np.ndarray:
        """`(n, unknowns)` 1 / (1 + resistance · penalty), which is 1 where the sides are one and 0 where apart."""
        return np.asarray(1 / (1 + self.resistances * np.einsum("nii->ni", self.penalties)))

    def onward(self, run: slice) -> np.ndarray | None:
        """`(n, unknowns, unknowns)` what takes fluxes at a run of points to their twins. None if it changes nothing."""
        faces, problem = self.space.faces, self.space.problem
        found = self.joined[run] if self.held[run].any() else None
        for pair, rows in faces.pairs:
            if pair.turned:
                for own, turn in (rows, problem.carrying(pair)), (faces.twins[rows], problem.carrying(pair).T):
                    if len(own := own[(own >= run.start) & (own < run.stop)]):
                        found = np.array(self.joined[run] if found is None else found)
                        found[own - run.start] = turn
        return found

    def jumps(self, jets: np.ndarray) -> Jumps:
        """Those of the state with these `jets (n, unknowns, 1 + d)` at the face points."""
        faces, problem = self.space.faces, self.space.problem
        values, flux = jets[..., 0], np.empty(jets.shape[:2])
        for term, rows in _by_material(self.space, self.terms):
            flux[rows] = np.einsum(
                "nia,na->ni", term.factors(faces.points[rows], jets[rows])[..., 1:], faces.normals[rows]
            )
        given, loads, films = np.zeros_like(flux), np.zeros_like(flux), None
        for segment, rows in faces.conditions:
            state = problem.state(faces.points[rows], values[rows], None, self.terms[0].time, faces.normals[rows])
            for name, value in segment.values.items():
                given[rows, problem.unknowns.index(name)] = evaluate([value], state)[0]
            for name, load in segment.fluxes.items():
                loads[rows, (i := problem.unknowns.index(name))] = evaluate([load], state)[0]
                for j, other in enumerate(problem.unknowns):
                    if load.has(symbol(other)):
                        films = np.zeros_like(self.held) if films is None else films
                        films[rows, i, j] = -evaluate([load.diff(symbol(other))], state)[0]
        value = _times(self.held, values - given) + _times(self.joined, values - _opposite(self.space, values))
        excess = flux - loads + _times(self.joined, _opposite(self.space, flux))
        excess -= _times(self.held, excess)
        mean = flux - excess + _times(self.shares, excess)
        if problem.contacts:
            value = self.closeness * (value + self.resistances * mean)
        inflow = mean - _times(self.penalties, value)
        return Jumps(value, excess, inflow, None if films is None else films - self.shares @ films)

    def factors(self, jumps: Jumps) -> np.ndarray:
        """`(n, unknowns, 1 + d)` what multiplies a test function's jet on the faces."""
        faces, weighted = self.space.faces, _times(self.shares, jumps.value)
        found = np.zeros(self.about.shape)
        for term, rows in _by_material(self.space, self.terms, np.asarray(weighted.any(axis=1))):
            flux = across(adjoint(term.tangent(faces.points[rows], self.about[rows])), faces.normals[rows])
            found[rows] = -np.einsum("nj,njia->nia", weighted[rows], flux)
        found[..., 0] -= jumps.inflow
        return found

    def indicators(self, value: np.ndarray, flux: np.ndarray) -> np.ndarray:
        """`(patches, unknowns)` the energy of the error that jumps in value and flux, each `(n, unknowns)`, imply."""
        faces = self.space.faces
        both = self.stiffness + faces.paired[:, None] * self.stiffness[faces.twins]
        energies = np.abs(value * _times(self.penalties, value))
        energies += np.divide(_MARGIN * flux**2, both, out=np.zeros_like(both), where=both > 0)
        energies *= (faces.weights / (1 + faces.paired))[:, None]
        return np.column_stack([np.bincount(faces.patches, column, len(faces.spans)) for column in energies.T])


def _opposite(space: Space, array: np.ndarray) -> np.ndarray:
    """The twins' vectors `(n, unknowns)` or matrices `(n, unknowns, unknowns)`, turned into each point's own axes."""
    twins = space.faces.twins
    found = array[twins]
    for pair, rows in space.faces.pairs:
        if pair.turned:
            carrying = space.problem.carrying(pair)
            for own, turn in (rows, carrying.T), (twins[rows], carrying):
                found[own] = (found[own] if array.ndim == 2 else turn @ found[own]) @ turn.T
    return np.asarray(found)


def _by_material(
    space: Space, terms: Sequence[Terms], wanted: np.ndarray | bool = True
) -> Iterator[tuple[Terms, np.ndarray]]:
    """Batches of the `wanted` face points of one material each."""
    materials = space.materials[space.faces.patches]
    for number, term in enumerate(terms):
        rows = np.flatnonzero((materials == number) & wanted)
        yield from ((term, rows[batch]) for batch in chunks(len(rows), _BATCH) if len(rows))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("nij,nj->ni", matrices, vectors))
