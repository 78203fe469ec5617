"""The directions of a measurement, joined to their neighbours so that values can be interpolated between them."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay, KDTree, QhullError

from phasectl.errors import InputError

from .maths import Integers, Reals

_ONE_CUT_DEG = 0.5  # Angles that vary by less than this were meant to be the same.
_EDGE_SLACK_DEG = 1.0
_GAP_IN_STEPS = 2.6  # A direction this many usual steps from any measurement is in a gap too wide to bridge.
_BRIDGED_DEG = 6.0


class DirectionMesh:
    """Joins the directions into a line if they lie on one cut, and into triangles otherwise."""

    def __init__(self, angles_deg: Reals) -> None:
        """`angles_deg` is [direction, (azimuth, elevation)], and no direction may be repeated."""
        self.span_deg: Reals = np.stack([angles_deg.min(axis=0), angles_deg.max(axis=0)], axis=1)
        self.axes = np.flatnonzero(np.ptp(angles_deg, axis=0) > _ONE_CUT_DEG)
        """Which of the two angles were varied."""
        if not len(self.axes):
            raise InputError("every response is for the same direction; measure a cut, or use it as a calibration")
        self._points = angles_deg[:, self.axes]
        self._tree = KDTree(self._points)
        self._triangles = None
        if len(self.axes) == 1:
            self._order = np.argsort(self._points[:, 0])
            pairs = np.stack([self._order[:-1], self._order[1:]], axis=1)
        else:
            try:
                self._triangles = Delaunay(self._points)
            except QhullError:
                raise InputError("the directions lie on a slanting line; measure a cut along one axis") from None
            edges = self._triangles.simplices[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)
            pairs = np.unique(np.sort(edges, axis=1), axis=0)
        self.pairs: Integers = pairs.astype(np.int64)
        """The neighbouring directions, as [pair, (one, other)]."""
        sides_deg = np.diff(self._points[pairs], axis=1)[:, 0]
        lengths_deg = np.linalg.norm(sides_deg, axis=1)
        self.lengths_deg: Reals = np.maximum(lengths_deg, 1e-3)
        self.step_deg = float(np.median(self.lengths_deg))

    def corners(self, angles_deg: Reals) -> tuple[Integers, Reals]:
        """Return, for each direction, the measured ones around it and their shares. Beyond them, the nearest counts."""
        wanted = np.clip(angles_deg, *self.span_deg.T)[:, self.axes]
        if self._triangles is None:
            place = np.interp(wanted[:, 0], self._points[self._order, 0], np.arange(len(self._order)))
            below = np.minimum(place.astype(np.int64), len(self._order) - 2)
            return self._order[np.stack([below, below + 1], axis=1)], np.stack([below + 1 - place, place - below], 1)
        triangle = self._triangles.find_simplex(wanted)
        transform = self._triangles.transform[triangle]
        shares = np.einsum("dij,dj->di", transform[:, :2], wanted - transform[:, 2])
        shares = np.concatenate([shares, 1 - shares.sum(axis=1, keepdims=True)], axis=1)
        corners = self._triangles.simplices[triangle].astype(np.int64)
        is_outside = (triangle < 0) | ~np.isfinite(shares).all(axis=1)
        if is_outside.any():
            corners[is_outside] = np.asarray(self._tree.query(wanted[is_outside])[1])[:, None]
            shares[is_outside] = 1 / 3
        return corners, shares

    def surrounds(self, angles_deg: Reals) -> NDArray[np.bool_]:
        """Return whether each direction is within the measured angles, and not deep in a gap."""
        beyond_deg = np.abs(angles_deg - np.clip(angles_deg, *self.span_deg.T)).max(axis=1)
        nearest_deg = self._tree.query(angles_deg[:, self.axes])[0]
        reach_deg = max(_GAP_IN_STEPS * self.step_deg, _BRIDGED_DEG)
        return np.asarray((beyond_deg <= _EDGE_SLACK_DEG) & (nearest_deg <= reach_deg))
