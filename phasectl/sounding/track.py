"""Follow a moving user with a few probes an update, and search again when the link is lost."""

from abc import ABC, abstractmethod

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.array import beamwidths_psi, steering, to_psi
from phasectl.model.maths import Reals
from phasectl.model.probes import Measure, Outcome, Readings, Strategy, Towards

from .belief import aim_at_psi, full_gain_weights, line_amplitude
from .context import SweepContext
from .noise import noise_bound
from .numbering import renumbered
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
_MOST_PATIENCE = 64  # in updates
_SEARCHES_TO_CLEAR_LAG = 3  # a lag often hides from one search


class Tracker(ABC):
    """Decides at each update whether to follow the user or to search for them, from the level that the link has had."""

    faded_below = 0.25
    """The share of the best level so far, below which a stronger path may exist."""
    first_patience = 8
    """How many updates a faded link is borne before the first search."""

    def __init__(self, context: SweepContext) -> None:
        self.context = context
        self.noise = 0.0
        self._has_searched = False
        self._level = 0.0
        self._best_level = 0.0
        self._updates_in_doubt = 0
        self._patience: int | None = None
        self._lag_warnings: dict[str, CodedWarning] = {}
        """What recent searches have warned of, by code. The updates cannot see lag, so they repeat this."""
        self._clean_searches = 0

    @abstractmethod
    def find_user(self, settings: SoundingSettings) -> Strategy:
        """Search the whole sector. The outcome must have `beam_power`."""

    @abstractmethod
    def follow_user(self) -> Strategy:
        """Look around where the user was at the last update."""

    def update(self, settings: SoundingSettings) -> Strategy:
        return renumbered(self._update(settings), self.context.beam_set.numbers)

    def _update(self, settings: SoundingSettings) -> Strategy:
        if not self._has_searched:
            return (yield from self._search(settings))
        outcome = yield from self.follow_user()
        power = outcome.power or 0.0
        if not power > max(_LOST_BELOW * self._level, _LEAST_SNR * self.noise):
            outcome = yield from self._search(settings)
            lost = CodedWarning("link_lost", "the link was lost, so the beams were swept again")
            outcome.warnings = [lost, *outcome.warnings]
            return outcome
        self._level += _LEVEL_GAIN * (power - self._level)
        self._best_level = max(self._best_level, self._level)
        if self._is_search_due():
            return (yield from self._search(settings))
        return self._with_reminders(outcome)

    def _is_search_due(self) -> bool:
        """On a weaker path, or after a hint of lag, search now and then, and ever less often."""
        if self._level >= self.faded_below * self._best_level and not self._lag_warnings:
            self._updates_in_doubt, self._patience = 0, None
            return False
        patience = self.first_patience if self._patience is None else self._patience
        if self._updates_in_doubt < patience:
            self._updates_in_doubt += 1
            return False
        self._updates_in_doubt, self._patience = 0, min(max(2 * patience, 1), _MOST_PATIENCE)
        return True

    def _with_reminders(self, outcome: Outcome) -> Outcome:
        for warning in self._lag_warnings.values():
            if warning not in outcome.warnings:
                outcome.warnings = [*outcome.warnings, warning._replace(text=f"in a recent search, {warning.text}")]
        return outcome

    def _search(self, settings: SoundingSettings) -> Strategy:
        outcome = yield from self.find_user(settings)
        assert outcome.beam_power is not None
        self._has_searched = True
        self._level = outcome.power or 0.0
        warnings = [warning for warning in outcome.warnings if isinstance(warning, CodedWarning)]
        self.noise = noise_bound(outcome.beam_power)
        if all(warning.code != FLAT for warning in warnings):
            # Sidelobes inflate the bound on a small array, and must not make a sound link look lost.
            self.noise = min(self.noise, self._level / 16)

        lag_warnings = {warning.code: warning for warning in warnings if warning.code in (LAG, INTERMITTENT)}
        self._lag_warnings |= lag_warnings
        self._clean_searches = 0 if lag_warnings else self._clean_searches + 1
        if self._clean_searches >= _SEARCHES_TO_CLEAR_LAG:
            self._lag_warnings = {}
        return self._with_reminders(outcome)


class PathTracker(Tracker):
    """Keeps a full-gain beam on one moving path, whose direction and speed it remembers from update to update."""

    def __init__(self, context: SweepContext) -> None:
        super().__init__(context)
        self._array = context.codebook.array
        self._axis_elements = np.array([self._array.columns, self._array.rows])
        self._psi = np.zeros(2)
        self._psi_velocity = np.zeros(2)

    def find_user(self, settings: SoundingSettings) -> Strategy:
        outcome = yield from refine(self.context, settings)
        aim = outcome.choice
        if isinstance(aim, int):
            aim = Towards(self.context.codebook.az_deg[aim], self.context.codebook.el_deg[aim])
        self._psi = np.array(to_psi(self._array, aim.az_deg or 0.0, aim.el_deg or 0.0))
        self._psi_velocity = np.zeros(2)
        return outcome

    def follow_user(self) -> Strategy:
        """A pair of beams either side along each axis gives the offset, and one more reads the new aim."""
        psi = self._psi + self._psi_velocity
        beamwidths = beamwidths_psi(self._array)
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
                moves[axis] = self._likely_move(powers, psi, int(axis)) * beamwidths[axis]
        aim = aim_at_psi(self._array, *(psi + moves))
        self._psi = np.array(to_psi(self._array, *aim))
        self._psi_velocity = _VELOCITY_DECAY * self._psi_velocity + _VELOCITY_GAIN * moves
        centre: Readings = yield Measure([aim], "confirm")
        warnings = invalid_readings(np.append(flanks.power, centre.power))
        return Outcome(aim, power=float(centre.power[0]), warnings=warnings)

    def _likely_move(self, flank_powers: Reals, psi: Reals, axis: int) -> float:
        """Return the mean, in beamwidths, of the moves along one axis, each weighted by how well it fits the flanks."""
        array, beamwidth = self._array, beamwidths_psi(self._array) * np.eye(2)[axis]
        flanks = np.array([[-_FLANK_OFFSET], [_FLANK_OFFSET]])
        if array.is_uniform:
            patterns = line_amplitude(int(self._axis_elements[axis]), (_POSSIBLE_MOVES - flanks) * beamwidth[axis])
        else:
            beams = full_gain_weights(array, steering(array, *(psi + flanks * beamwidth).T))
            patterns = np.abs(beams.conj() @ steering(array, *(psi + _POSSIBLE_MOVES[:, None] * beamwidth).T).T) + 1e-12
        fit = (np.sqrt(flank_powers) @ patterns) ** 2 / np.sum(patterns**2, axis=0)
        scatter = self.noise + _MODEL_ERROR * flank_powers.max() + 1e-300
        log_odds = fit / scatter - (_POSSIBLE_MOVES / _UNFORESEEN_MOVE) ** 2 / 2
        return float(np.average(_POSSIBLE_MOVES, weights=np.exp(log_odds - log_odds.max())))
