"""The weak form on the patches: its residual, and its derivative by the heads as a sparse matrix of dense blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from femsets.mesh.simplex import chunks
from femsets.training.local.coupling import Coupling
from femsets.training.local.space import Space, State
from femsets.training.local.terms import Terms, across, adjoint

_BATCH = 50_000


@dataclass(frozen=True, eq=False)
class _Side:
    """A patch at its active face points. A column stands for an unknown and a function."""

    values: np.ndarray
    """`(n, functions)`, times the quadrature's weights."""
    flux: np.ndarray
    """`(n, unknowns, columns)` the side's share of the mean flux·n, less half the penalty."""
    adjoint: np.ndarray
    """The same for the adjoint's flux. It is the same array if the form is symmetric."""
    lags: tuple[np.ndarray, np.ndarray] | None = None
    """On a patch with a contact, both fluxes with no penalty, scaled so that their product is the resistance's term."""

    def __getitem__(self, rows: slice) -> "_Side":
        lags = self.lags and (self.lags[0][rows], self.lags[1][rows])
        return _Side(self.values[rows], self.flux[rows], self.adjoint[rows], lags)

    def block(self, other: "_Side") -> np.ndarray:
        """The block of this side's test functions and the other's heads."""
        return np.asarray(
            _tested(self.values, other.flux) + _tested(other.values, self.adjoint).T + self.lagging(other)
        )

    def lagging(self, other: "_Side") -> np.ndarray | float:
        return np.tensordot(self.lags[1], other.lags[0], ((0, 1), (0, 1))) if self.lags and other.lags else 0.0


@dataclass(frozen=True, eq=False)
class WeakForm:
    """For a symmetric problem its zero minimises the energy. The faces' weights are fixed at the state `about`."""

    space: Space
    terms: Sequence[Terms]
    about: State
    known: Coupling | None = None
    """The coupling, if it is at hand."""

    @cached_property
    def coupling(self) -> Coupling:
        return self.known or Coupling.of(self.space, self.terms, self.about.faces)

    def residual(self, state: State) -> np.ndarray:
        """The vector of the form's values for each test function."""
        return self.space.tested(*self.factors(state))

    def factors(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """What multiplies a test function's jet at the cell points, and at the face points."""
        return self._factors(state), self.coupling.factors(self.coupling.jumps(state.faces))

    def linearised(self) -> tuple[np.ndarray, sparse.csc_array, bool]:
        """The residual at `about`, its derivative, and whether that is symmetric and so only its lower triangle."""
        space, faces, jumps = self.space, self.space.faces, self.coupling.jumps(self.about.faces)
        factors, films = (self._factors(self.about), self.coupling.factors(jumps)), jumps.films
        symmetric = all(term.symmetric for term in self.terms)
        symmetric &= films is None or np.array_equal(films, films.swapaxes(1, 2))

        def alone(patch: int) -> tuple[np.ndarray, np.ndarray, _Side]:
            jets = space.jets(patch)
            side = self._side(patch, jets[1], symmetric)
            part = _tested(side.values, side.flux)
            block = self._inside(patch, jets[0]) - part - (part if symmetric else _tested(side.values, side.adjoint)).T
            block -= side.lagging(side)
            if films is not None and (film := films[faces.active[patch]]).any():
                block += _tested(side.values, film[..., None] * jets[1][: len(film), None, None, 0])
            return space.test(patch, jets, *factors), block, side

        # blocks[column][row]. A side waits only until the patch across it has come.
        residuals, blocks, waiting = [], [dict[int, np.ndarray]() for _ in faces.runs], dict[int, _Side]()
        for patch, (residual, block, side) in enumerate(space.each(alone)):
            residuals.append(residual)
            blocks[patch][patch], first = block, faces.active[patch].start
            for run in faces.runs[patch]:
                here, twin = side[run.start - first : run.stop - first], int(faces.twins[run.start])
                if (onward := self.coupling.onward(run)) is not None:
                    here = replace(here, flux=onward @ here.flux, adjoint=onward @ here.adjoint)
                if twin not in waiting:
                    waiting[run.start] = here
                    continue
                there, other = waiting.pop(twin), int(faces.patches[twin])
                blocks[other][patch] = blocks[other].get(patch, 0) + here.block(there)
                if not symmetric or other == patch:
                    blocks[patch][other] = blocks[patch].get(other, 0) + there.block(here)
        return np.concatenate(residuals), _matrix(blocks, space.starts, symmetric), symmetric

    def _factors(self, state: State) -> np.ndarray:
        cells, found = self.space.cells, np.empty(state.cells.shape)
        materials = self.space.materials[cells.patches]
        for number, term in enumerate(self.terms):
            own = np.flatnonzero(materials == number)
            for rows in (own[batch] for batch in chunks(len(own), _BATCH)):
                found[rows] = term.factors(cells.points[rows], state.cells[rows])
        return found

    def _inside(self, patch: int, jets: np.ndarray) -> np.ndarray:
        """The block of the integral over the patch."""
        cells, (count, entries, functions) = self.space.cells, jets.shape
        span = cells.spans[patch]
        tangent = self.terms[self.space.materials[patch]].tangent(cells.points[span], self.about.cells[span])
        size, roots = tangent.shape[1], np.sqrt(cells.weights[span])[:, None, None]
        weighted = jets * roots
        if len(tangent) == 1:
            flat = weighted.reshape(count, -1)
            gram = (flat.T @ flat).reshape(entries, functions, entries, functions)
            block = np.tensordot(tangent[0], gram, ((1, 3), (0, 2))).transpose(0, 2, 1, 3)
            return block.reshape(size * functions, -1)
        factors = tangent.swapaxes(1, 2).reshape(count, -1, entries) @ weighted
        return _tested(weighted.reshape(-1, functions), factors.reshape(count * entries, size, -1))

    def _side(self, patch: int, jets: np.ndarray, symmetric: bool) -> _Side:
        faces, coupling = self.space.faces, self.coupling
        span = faces.active[patch]
        jets = jets[: span.stop - span.start]
        tangent = self.terms[self.space.materials[patch]].tangent(faces.points[span], self.about.faces[span])
        count, size = len(jets), coupling.shares.shape[1]

        def applied(tangent: np.ndarray, penalties: np.ndarray) -> np.ndarray:
            flux = across(tangent, faces.normals[span]).reshape(count, size, size * jets.shape[1])
            factors = (coupling.shares[span] @ flux).reshape(count, size, size, jets.shape[1])
            factors[..., 0] -= penalties / 2
            found = factors.reshape(count, size * size, jets.shape[1]) @ jets
            return np.asarray(found.reshape(count, size, size * jets.shape[2]))

        def both(penalties: np.ndarray, scales: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
            flux = applied(tangent, penalties)
            other = flux if symmetric else applied(adjoint(tangent), penalties.swapaxes(1, 2))
            return (flux, other) if scales is None else (flux * scales[..., None], other * scales[..., None])

        values, penalties = jets[:, 0] * faces.weights[span, None], coupling.penalties[span]
        if not (self.space.problem.contacts and coupling.resistances[span].any()):
            return _Side(values, *both(penalties, None))
        closeness = coupling.closeness[span]
        lags = both(0 * penalties, np.sqrt(faces.weights[span, None] * closeness * coupling.resistances[span]))
        return _Side(values, *both(penalties, closeness), lags)


def _tested(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Σ values[n, f] · factors[n, i, column] as a block whose rows are the pairs (i, f)."""
    count, size, functions = *factors.shape[:2], values.shape[1]
    columns = int(np.prod(factors.shape[2:]))
    block = values.T @ factors.reshape(count, size * columns)
    return np.asarray(block.reshape(functions, size, columns).swapaxes(0, 1).reshape(size * functions, columns))


def _matrix(blocks: list[dict[int, np.ndarray]], starts: np.ndarray, lower: bool) -> sparse.csc_array:
    """The matrix of `blocks[column][row]`, which are freed on the way."""
    sizes = np.diff(starts)
    heights = np.repeat([sizes[list(column)].sum() for column in blocks], sizes)
    pointers = np.r_[0, np.cumsum(heights - lower * (np.arange(starts[-1]) - starts[:-1].repeat(sizes)))]
    data, indices = np.empty(pointers[-1]), np.empty(pointers[-1], dtype=np.int32)
    for patch, column in enumerate(blocks):
        order, span = sorted(column), slice(*pointers[starts[patch : patch + 2]])
        rows = np.concatenate([np.arange(starts[row], starts[row + 1]) for row in order])
        kept = rows >= lower * np.arange(starts[patch], starts[patch + 1])[:, None]
        data[span] = np.vstack([column.pop(row) for row in order]).T[kept]
        indices[span] = np.broadcast_to(rows, kept.shape)[kept]
    return sparse.csc_array((data, indices, pointers.astype(np.int32)), shape=(starts[-1],) * 2)
