"""An array that is known by its elements' measured responses, and how those are interpolated.

An element a few wavelengths from the centre turns by a large part of a circle from one measured direction to the next,
so its response cannot be interpolated as it stands. Each response is therefore split into three factors: the phase
that the element's position gives it, a phase that all the elements share in that direction, and the rest. The first is
known exactly in any direction, once the position has been fitted to the data. The second changes no beam, and may be
random. The third holds the element's pattern, its coupling and its feed, and changes so slowly that straight lines
between the measurements follow it well.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import breadth_first_order

from phasectl.errors import InputError

from .array_model import ArrayModel, unit_vectors
from .direction_mesh import DirectionMesh
from .layout import Responses
from .maths import Complexes, Reals, normalized, power

_FITTING_ROUNDS = 8
_MOST_FITTED_VALUES = 1 << 20
_GOOD_FIT, _CLEARLY_BETTER = 0.01, 0.8
_MOST_SEARCHED_PAIRS = 300
_SEARCH_STEPS = (14, 14, 3)  # each way along x, y and z; eight of them turn a phase by a whole circle
_FAR_PENALTY = 0.08
_SMOOTHING_ROUNDS = 30
_UNSEEN_AXIS = 1e-3  # A move along an axis counts only if the directions show it at least this well.


class MeasuredArray(ArrayModel):
    """Gives the table's own values in its directions, and interpolates between them.

    `known_positions` are in wavelengths, and start the fit. Measurements are for one frequency, so at another, which
    is `frequency_ratio` times as high, only the phase that the positions give is changed.
    """

    def __init__(self, responses: Responses, known_positions: Reals | None, frequency_ratio: float = 1.0) -> None:
        values = responses.values()
        is_measured = np.isfinite(values)
        values = np.where(is_measured, values, 0)
        if not values.any():
            raise InputError("the array's responses hold no value")
        angles_deg = np.stack([responses.az_deg, responses.el_deg], axis=1)
        self._mesh = mesh = DirectionMesh(angles_deg)
        self.step_deg = mesh.step_deg
        directions = unit_vectors(*angles_deg.T)

        turns = _Turns(values, directions, mesh)
        positions = turns.fit(np.zeros((responses.elements, 3)) if known_positions is None else known_positions)
        if (misfit := turns.misfit(positions)) > _GOOD_FIT:
            searched = turns.fit(turns.search(turns.fit(turns.search())))
            if turns.misfit(searched) < _CLEARLY_BETTER * misfit:
                positions = searched
        rest = values * np.exp(-2j * np.pi * directions @ positions.T)
        closeness = _closeness(mesh, len(values))
        shared = _shared_phases(rest, closeness)
        rest = _with_gaps_filled(rest * shared.conj()[:, None], is_measured, closeness)

        # The shared phase is mostly that of the array's centre, which need not be on the turntable's axis.
        centre = _Turns(shared[:, None], directions, mesh).fit(np.zeros((1, 3)), is_relative=False)
        self._shared = shared * np.exp(-2j * np.pi * directions @ centre[0])
        self._rest = rest / np.linalg.norm(rest, axis=1).max() * np.sqrt(responses.elements)
        super().__init__((positions + centre) * frequency_ratio)
        self._directions, self._strengths = directions, power(values).sum(axis=0)
        self.span_deg = mesh.span_deg
        self.measured_axes = mesh.axes
        self.smoothness = _smoothness(rest, mesh)
        """How alike the neighbouring directions are, from 0 to 1, once the positions have been allowed for."""

    def response(self, az_deg: ArrayLike, el_deg: ArrayLike) -> Complexes:
        angles_deg = _paired(az_deg, el_deg)
        corners, shares = self._mesh.corners(angles_deg.reshape(-1, 2))
        shares = shares * np.exp(1j * np.angle(np.sum(shares * self._shared[corners], axis=1)))[:, None]
        rest = sum(shares[:, corner, None] * self._rest[corners[:, corner]] for corner in range(corners.shape[1]))
        return np.asarray(super().response(az_deg, el_deg) * np.reshape(rest, (*angles_deg.shape[:-1], -1)))

    def is_known(self, az_deg: ArrayLike, el_deg: ArrayLike) -> NDArray[np.bool_]:
        angles_deg = _paired(az_deg, el_deg)
        return self._mesh.surrounds(angles_deg.reshape(-1, 2)).reshape(angles_deg.shape[:-1])

    def departure_from(self, positions: Reals) -> float:
        """Return how far the fitted positions are from these, which are in wavelengths too, as the measurements see it.

        This is the RMS difference, in turns, between the phases that the two give over the measured directions. What
        all the elements share does not count, nor does a weak element, whose fit is poor.
        """
        offsets = self.positions - positions
        offsets = offsets - np.average(offsets, axis=0, weights=self._strengths)
        squares = np.einsum("mi,ij,mj->m", offsets, np.cov(self._directions.T, bias=True), offsets)
        return float(np.sqrt(max(np.average(squares, weights=self._strengths), 0)))


class _Turns:
    """How each element's phase turns between neighbouring directions, which shows where the element is."""

    def __init__(self, values: Complexes, directions: Reals, mesh: DirectionMesh) -> None:
        pairs = mesh.pairs[mesh.lengths_deg <= 1.5 * mesh.step_deg]  # Across a gap, a phase may turn many times.
        pairs = pairs[:: 1 + len(pairs) * values.shape[1] // _MOST_FITTED_VALUES]
        self._moves = 2 * np.pi * (directions[pairs[:, 1]] - directions[pairs[:, 0]])
        self._turns = values[pairs[:, 1]] * values[pairs[:, 0]].conj()
        self._turns /= max(float(np.abs(self._turns).max()), 1e-300)

    def fit(self, start: Reals, is_relative: bool = True) -> Reals:
        """Return the positions near `start` that explain the turns best.

        If the fit `is_relative`, the turn that all elements share is left out, and positions are from their centre.
        """
        trust = np.abs(self._turns)
        normal = np.einsum("pm,pi,pj->mij", trust, self._moves, self._moves, optimize=True)
        inverse = np.linalg.pinv(normal, rcond=_UNSEEN_AXIS, hermitian=True)
        positions = start.copy()
        for fitting_round in range(_FITTING_ROUNDS):
            left = self._unexplained(positions)
            if is_relative:
                left *= left.sum(axis=1, keepdims=True).conj()
            # The sine is used at first, because a turn of over half a circle would give its angle the wrong sign.
            error = np.angle(left) if fitting_round > 1 else np.sin(np.angle(left))
            positions += np.einsum("mij,mj->mi", inverse, (trust * error).T @ self._moves)
        return positions - positions.mean(axis=0) if is_relative else positions

    def misfit(self, positions: Reals) -> float:
        """Return 0 if the positions explain every turn, and about 1 if they explain nothing."""
        return float(1 - np.abs(self._unexplained(positions).sum(axis=1)).sum() / (np.abs(self._turns).sum() + 1e-300))

    def search(self, rough: Reals | None = None) -> Reals:
        """Try a lattice of positions for each element, from the strongest one or the centre of a `rough` fit.

        Near broadside, a far element may turn by over half a circle in one step, and so pass for a nearer one. Equal
        steps in angle are shorter steps in sine further out, and there the two differ.
        """
        some = slice(None, None, 1 + len(self._moves) // _MOST_SEARCHED_PAIRS)
        moves, turns = self._moves[some], self._turns[some]
        if rough is None:
            turns = turns * turns[:, np.abs(turns).sum(axis=0).argmax(), None].conj()
        else:
            turns = turns * self._unexplained(rough)[some].sum(axis=1, keepdims=True).conj()
        longest = np.abs(moves).max(axis=0)
        steps = [np.arange(-count, count + 1) for count in np.where(longest > 0.1 * longest.max(), _SEARCH_STEPS, 0)]
        lattice = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 3) * (np.pi / 4 / np.maximum(longest, 1e-9))
        agreement = (np.exp(-1j * lattice @ moves.T).astype(np.complex64) @ turns.astype(np.complex64)).real
        # Of two places that fit about as well, the nearer is the likelier.
        nearness = 1 - _FAR_PENALTY * np.linalg.norm(lattice * longest, axis=1, keepdims=True) / np.pi
        return np.asarray(lattice[(agreement * nearness).argmax(axis=0)])

    def _unexplained(self, positions: Reals) -> Complexes:
        return np.asarray(self._turns * np.exp(-1j * self._moves @ positions.T))


def _closeness(mesh: DirectionMesh, count: int) -> csr_array:
    """Return a matrix that holds, for each two neighbouring directions, one over the angle between them."""
    one, other = mesh.pairs.T
    halves = coo_array((1 / mesh.lengths_deg, (one, other)), shape=(count, count))
    return csr_array(halves + halves.T)


def _paired(az_deg: ArrayLike, el_deg: ArrayLike) -> Reals:
    """Return the directions as [..., (azimuth, elevation)]."""
    azimuths, elevations = np.asarray(az_deg, np.float64), np.asarray(el_deg, np.float64)
    both = np.broadcast_arrays(azimuths, elevations)
    return np.stack(both, axis=-1)


def _shared_phases(values: Complexes, closeness: csr_array) -> Complexes:
    """Return the phase to take out of each direction so that it agrees with its neighbours, from the strongest out."""
    shared = np.ones(len(values), np.complex128)
    aligned = np.zeros_like(values)
    strongest = int(power(values).sum(axis=1).argmax())
    for direction in breadth_first_order(closeness, strongest, return_predecessors=False):
        own = slice(closeness.indptr[direction], closeness.indptr[direction + 1])
        around = closeness.data[own] ** 2 @ aligned[closeness.indices[own]]
        overlap = np.vdot(around, values[direction])
        shared[direction] = np.exp(1j * np.angle(overlap))
        aligned[direction] = values[direction] * shared[direction].conjugate()
    return shared


def _with_gaps_filled(values: Complexes, is_measured: NDArray[np.bool_], closeness: csr_array) -> Complexes:
    """Give each gap the mean of its neighbours, working inwards. An element with no value at all stays silent."""
    filled = values.copy()
    with_gaps = np.flatnonzero(is_measured.any(axis=0) & ~is_measured.all(axis=0))
    part, is_gap = filled[:, with_gaps], ~is_measured[:, with_gaps]
    has_value = ~is_gap
    rounds_left = _SMOOTHING_ROUNDS if with_gaps.size else 0
    while rounds_left:
        weight = closeness @ has_value.astype(np.float64)
        part = np.where(is_gap, closeness @ part / np.maximum(weight, 1e-300), part)
        if not np.any((weight > 0) & ~has_value):
            rounds_left -= 1
        has_value = has_value | (weight > 0)
    filled[:, with_gaps] = part
    return filled


def _smoothness(values: Complexes, mesh: DirectionMesh) -> float:
    pairs = mesh.pairs[:: 1 + len(mesh.pairs) * values.shape[1] // _MOST_FITTED_VALUES]
    one, other = values[pairs[:, 0]], values[pairs[:, 1]]
    alike = power(np.sum(normalized(one).conj() * normalized(other), axis=1))
    return float(np.average(alike, weights=power(one).sum(axis=1) + 1e-300))
