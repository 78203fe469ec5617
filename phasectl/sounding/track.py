"""Follow a moving user with a few probes an update, and search again when the link is lost."""

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.array import to_psi
from phasectl.model.maths import Reals
from phasectl.model.probes import Measure, Outcome, Readings, Strategy, Towards

from .belief import aim_at_psi, line_amplitude
from .context import SweepContext
from .noise import noise_bound
from .refine import refine
from .settings import SoundingSettings
from .warnings import FLAT, INTERMITTENT, LAG, invalid_readings

# These three are in beamwidths, each of which is 2 pi / elements in psi.
_FLANK_OFFSET = 0.4
_UNFORESEEN_MOVE = 0.15
_POSSIBLE_MOVES = np.linspace(-0.6, 0.6, 49)

_VELOCITY_GAIN, _VELOCITY_DECAY = 0.15, 0.95
_LEVEL_GAIN = 0.2
_MODEL_ERROR = 0.002  # of the stronger flank's power
_LOST_BELOW = 0.1  # of the recent level
_LEAST_SNR = 4.0
_FADED_BELOW = 0.25  # of the best level so far
_FIRST_PATIENCE, _MOST_PATIENCE = 8, 64  # in updates
_SEARCHES_TO_CLEAR_LAG = 3  # a lag often hides from one search


class Tracker:
    """Keeps a beam on one moving path. It remembers the path's direction, speed and power from update to update."""

    def __init__(self, context: SweepContext) -> None:
        self._context = context
        self._array = context.codebook.array
        self._axis_elements = np.array([self._array.columns, self._array.rows])
        self._psi: Reals | None = None
        self._psi_velocity = np.zeros(2)
        self._noise = 0.0
        self._level = 0.0
        self._best_level = 0.0
        self._updates_in_doubt = 0
        self._patience = _FIRST_PATIENCE
        self._lag_warnings: list[CodedWarning] = []
        """What a recent search has warned of. The updates cannot see lag themselves, so they repeat this."""
        self._clean_searches = 0

    def update(self, settings: SoundingSettings) -> Strategy:
        if self._psi is None:
            return (yield from self._search(settings))
        outcome = yield from self._follow(self._psi + self._psi_velocity)
        power = outcome.power or 0.0
        if not power > max(_LOST_BELOW * self._level, _LEAST_SNR * self._noise):
            outcome = yield from self._search(settings)
            lost = CodedWarning("link_lost", "the link was lost, so the beams were swept again")
            outcome.warnings = [lost, *outcome.warnings]
            return outcome
        self._level += _LEVEL_GAIN * (power - self._level)
        self._best_level = max(self._best_level, self._level)
        if self._is_search_due():
            return (yield from self._search(settings))
        outcome.warnings = [*outcome.warnings, *self._reminders()]
        return outcome

    def _is_search_due(self) -> bool:
        """On a weaker path, or after a hint of lag, search now and then, and ever less often."""
        if self._level >= _FADED_BELOW * self._best_level and not self._lag_warnings:
            self._updates_in_doubt, self._patience = 0, _FIRST_PATIENCE
            return False
        if self._updates_in_doubt < self._patience:
            self._updates_in_doubt += 1
            return False
        self._updates_in_doubt, self._patience = 0, min(2 * self._patience, _MOST_PATIENCE)
        return True

    def _reminders(self) -> list[CodedWarning]:
        return [warning._replace(text=f"in a recent search, {warning.text}") for warning in self._lag_warnings]

    def _search(self, settings: SoundingSettings) -> Strategy:
        outcome = yield from refine(self._context, settings)
        assert outcome.beam_power is not None
        aim = outcome.choice
        if isinstance(aim, int):
            aim = Towards(self._context.codebook.az_deg[aim], self._context.codebook.el_deg[aim])
        self._psi = np.array(to_psi(self._array, aim.az_deg or 0.0, aim.el_deg or 0.0))
        self._psi_velocity = np.zeros(2)
        self._level = outcome.power or 0.0
        warnings = [warning for warning in outcome.warnings if isinstance(warning, CodedWarning)]
        self._noise = noise_bound(outcome.beam_power)
        if all(warning.code != FLAT for warning in warnings):
            # Sidelobes inflate the bound on a small array, and must not make a sound link look lost.
            self._noise = min(self._noise, self._level / 16)

        if lag_warnings := [warning for warning in warnings if warning.code in (LAG, INTERMITTENT)]:
            self._lag_warnings, self._clean_searches = lag_warnings, 0
            return outcome
        self._clean_searches += 1
        if self._clean_searches >= _SEARCHES_TO_CLEAR_LAG:
            self._lag_warnings = []
        outcome.warnings = [*outcome.warnings, *self._reminders()]
        return outcome

    def _follow(self, psi: Reals) -> Strategy:
        """A pair of beams either side along each axis gives the offset, and one more reads the new aim."""
        beamwidths = 2 * np.pi / self._axis_elements
        axes = np.flatnonzero(self._axis_elements > 1)
        aims = [
            aim_at_psi(self._array, *(psi + side * _FLANK_OFFSET * beamwidths * np.eye(2)[axis]))
            for axis in axes
            for side in (-1, 1)
        ]
        flanks: Readings = yield Measure(aims, "track")
        moves = np.zeros(2)
        for axis, powers in zip(axes, flanks.power.reshape(-1, 2), strict=True):
            if not np.isnan(powers).any():
                moves[axis] = self._likely_move(powers, int(self._axis_elements[axis])) * beamwidths[axis]
        aim = aim_at_psi(self._array, *(psi + moves))
        self._psi = np.array(to_psi(self._array, *aim))
        self._psi_velocity = _VELOCITY_DECAY * self._psi_velocity + _VELOCITY_GAIN * moves
        centre: Readings = yield Measure([aim], "confirm")
        warnings = invalid_readings(np.append(flanks.power, centre.power))
        return Outcome(aim, power=float(centre.power[0]), warnings=warnings)

    def _likely_move(self, flank_powers: Reals, elements: int) -> float:
        """Return the mean, in beamwidths, of the moves along one axis, each weighted by how well it fits the flanks."""
        offsets = _POSSIBLE_MOVES - np.array([[-_FLANK_OFFSET], [_FLANK_OFFSET]])
        patterns = line_amplitude(elements, offsets * (2 * np.pi / elements))
        fit = (np.sqrt(flank_powers) @ patterns) ** 2 / np.sum(patterns**2, axis=0)
        scatter = self._noise + _MODEL_ERROR * flank_powers.max() + 1e-300
        log_odds = fit / scatter - (_POSSIBLE_MOVES / _UNFORESEEN_MOVE) ** 2 / 2
        return float(np.average(_POSSIBLE_MOVES, weights=np.exp(log_odds - log_odds.max())))
