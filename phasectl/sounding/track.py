"""Follow a moving user with a few probes an update, and search again when the link is lost."""

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.array import to_psi
from phasectl.model.maths import Reals
from phasectl.model.probes import Measure, Outcome, Readings, Strategy, Towards

from .belief import DirectionGrid, line_amplitude, towards
from .confirm import WinnerCheck
from .noise import noise_bound
from .refine import refine
from .warnings import FLAT, INTERMITTENT, LAG, invalid_readings

_FLANK = 0.4  # in beamwidths, of 2 pi / elements in psi
_MOVE = 0.15  # the spread of a move that was not foreseen, likewise
_OFFSETS = np.linspace(-0.6, 0.6, 49)
_VELOCITY_GAIN = 0.15
_LOST_BELOW = 0.1
_ABOVE_NOISE = 4.0
_FADED_BELOW = 0.25
_FIRST_PATIENCE, _MOST_PATIENCE = 8, 64


class Tracker:
    def __init__(self, grid: DirectionGrid, directions_deg: Reals, check: WinnerCheck) -> None:
        self._check = check
        self._grid = grid
        self._directions_deg = directions_deg
        self._counts = np.array([grid.array.columns, grid.array.rows])
        self._psi: Reals | None = None
        self._velocity = np.zeros(2)
        self._noise = self._level = self._best_level = 0.0
        self._faded_updates, self._patience = 0, _FIRST_PATIENCE
        self._lag_doubts: list[CodedWarning] = []

    @property
    def has_begun(self) -> bool:
        return self._psi is not None

    def update(self) -> Strategy:
        if self._psi is None:
            return (yield from self._search())
        outcome = yield from self._follow(self._psi + self._velocity)
        power = outcome.power or 0.0
        if not power > max(_LOST_BELOW * self._level, _ABOVE_NOISE * self._noise):
            outcome = yield from self._search()
            lost = CodedWarning("link_lost", "the link was lost, so the beams were swept again")
            outcome.warnings = [lost, *outcome.warnings]
            return outcome
        self._level += 0.2 * (power - self._level)
        self._best_level = max(self._best_level, self._level)
        # On a weaker path, look now and then, ever less often, for the return of the strong one.
        # A search that hinted at lag is repeated too, since the updates cannot see lag themselves.
        reminders = [doubt._replace(text=f"in the last search, {doubt.text}") for doubt in self._lag_doubts]
        outcome.warnings = [*outcome.warnings, *reminders]
        if self._level >= _FADED_BELOW * self._best_level and not self._lag_doubts:
            self._faded_updates, self._patience = 0, _FIRST_PATIENCE
        elif self._faded_updates >= self._patience:
            self._faded_updates, self._patience = 0, min(2 * self._patience, _MOST_PATIENCE)
            return (yield from self._search())
        else:
            self._faded_updates += 1
        return outcome

    def _search(self) -> Strategy:
        outcome = yield from refine(self._grid, self._check)
        assert outcome.beam_power is not None
        direction = outcome.choice if isinstance(outcome.choice, Towards) else self._directions_deg[outcome.choice]  # type: ignore[index]
        self._psi, self._velocity = np.array(to_psi(self._grid.array, *direction)), np.zeros(2)
        self._level = outcome.power or 0.0
        warnings = [warning for warning in outcome.warnings if isinstance(warning, CodedWarning)]
        self._lag_doubts = [warning for warning in warnings if warning.code in (LAG, INTERMITTENT)]
        # Sidelobes inflate the bound on a small array, and must not make a sound link look lost.
        found = all(warning.code != FLAT for warning in warnings)
        self._noise = min(noise_bound(outcome.beam_power), self._level / 16 if found else np.inf)
        return outcome

    def _follow(self, psi: Reals) -> Strategy:
        """A pair of beams either side along each axis gives the offset; one more reads the new aim."""
        array, widths, moves = self._grid.array, 2 * np.pi / self._counts, np.zeros(2)
        axes = np.flatnonzero(self._counts > 1)
        aims = [towards(array, *(psi + side * _FLANK * widths * np.eye(2)[axis])) for axis in axes for side in (-1, 1)]
        flanks: Readings = yield Measure(aims, "track")
        for axis, powers in zip(axes, flanks.power.reshape(-1, 2), strict=True):
            if not np.isnan(powers).any():
                patterns = line_amplitude(
                    self._counts[axis], (_OFFSETS - np.array([[-_FLANK], [_FLANK]])) * widths[axis]
                )
                fit = (np.sqrt(powers) @ patterns) ** 2 / np.sum(patterns**2, axis=0)
                log_odds = fit / (self._noise + 0.002 * powers.max() + 1e-300) - (_OFFSETS / _MOVE) ** 2 / 2
                moves[axis] = np.average(_OFFSETS, weights=np.exp(log_odds - log_odds.max())) * widths[axis]
        aim = towards(array, *(psi + moves))
        self._psi, self._velocity = np.array(to_psi(array, *aim)), 0.95 * self._velocity + _VELOCITY_GAIN * moves
        power = (yield Measure([aim], "confirm")).power
        return Outcome(aim, power=float(power[0]), warnings=invalid_readings(np.append(flanks.power, power)))
