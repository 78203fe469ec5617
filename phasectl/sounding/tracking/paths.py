"""Keep a full-gain beam on a moving path, with a second path ready and an eye on the rest of the sector."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.array import beamwidths_psi, steering, to_psi
from phasectl.model.maths import Reals, axis_steering
from phasectl.model.probes import Choice, Measure, Outcome, Pair, Procedure, Readings, Strategy, Towards
from phasectl.model.receiver import FALSE_ALARM, ReceiverModel
from phasectl.sounding.belief.directions import aim_at_psi, full_gain_weights
from phasectl.sounding.belief.path_search import SearchTools
from phasectl.sounding.context import SweepContext
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.strategies.refine import sweep_and_search
from phasectl.sounding.trust.warnings import invalid_readings
from phasectl.warning_codes import WarningCode

from .tracker import EndTracker

# These three are in beamwidths, each of which is 2 pi / elements in psi.
_FLANK_OFFSETS = np.array([-0.4, 0.4])
_UNFORESEEN_MOVE = 0.15
_POSSIBLE_MOVES = np.linspace(-0.6, 0.6, 49)

_VELOCITY_GAIN, _VELOCITY_DECAY = 0.15, 0.95
_MODEL_ERROR = 0.002  # of the stronger flank's power
_BLOCKED_BELOW = 0.25  # of the recent level
_CLEARLY_STRONGER = 1.6
_SPARE_EVERY, _BLOCKED_SPARE_EVERY = 5, 2  # in updates
_SCOUT_SHARE = 0.65  # of the amplitude that a path as strong as the present one would give a scout


@dataclass
class _Followed:
    """A path's direction, its move from one update to the next, and the power that it last gave."""

    psi: Reals
    power: float
    velocity: Reals = field(default_factory=lambda: np.zeros(2))


class PathTracker(EndTracker):
    """Each update reads a beam on either side of the path along each axis, one beam elsewhere, and the new aim.

    The beam elsewhere is now and then the spare path, and otherwise the next of the wide beams that scout the sector.
    """

    def __init__(self, context: SweepContext) -> None:
        super().__init__(context)
        self._array = context.codebook.array
        self._tools = context.derived(SearchTools)
        self._axes = np.flatnonzero(self._tools.grid.is_steerable)
        self._path = _Followed(np.zeros(2), 0.0)
        self._spare: _Followed | None = None
        self._is_spare_awaited = False
        """Whether the spare is a stronger path that was blocked, and so is read more often."""
        self._updates = 0
        self._fitted_noise = 0.0
        self._scouts = self._tools.designer.scouts
        self._next_scouts = itertools.cycle(range(len(self._scouts)))
        self._tolerated = np.zeros(len(self._scouts))
        """For each scout, an unexplained amplitude that has already led to a search."""

    def find_user(self, settings: SoundingSettings) -> Strategy:
        outcome, search = yield from sweep_and_search(self.context, settings, paths=2)
        self.start_from(outcome.choice, outcome.power or 0.0, search.main.noise_power)
        others = [path for path in search.paths[1:] if self._are_apart(path.psi, self._path.psi)]
        self._spare = _Followed(others[0].psi, others[0].amplitude ** 2) if others else None
        return outcome

    def start_from(self, choice: Choice, power: float, noise_power: float) -> None:
        assert not isinstance(choice, Pair)
        aim = self.context.codebook[choice] if isinstance(choice, int) else choice
        before, self._fitted_noise, self._spare = self._path, noise_power, None
        self._path = _Followed(np.array(to_psi(self._array, aim.az_deg or 0.0, aim.el_deg or 0.0)), power)
        if self._are_apart(before.psi, self._path.psi):
            self._tolerated[:] = 0
        else:
            self._path.velocity = before.velocity

    def follow_user(self) -> Strategy:
        self._updates += 1
        if self._spare is not None:
            self._spare.psi = self._spare.psi + self._spare.velocity
            self._spare.velocity = _VELOCITY_DECAY * self._spare.velocity
        foreseen = _Followed(self._path.psi + self._path.velocity, self.level, self._path.velocity)
        powers = yield from self._look_elsewhere()
        aim, followed = yield from self._follow(foreseen)
        powers += followed

        warnings = []
        is_blocked = not self._path.power > _BLOCKED_BELOW * self.level
        if (yield from self._is_spare_stronger(is_blocked)):
            assert self._spare is not None
            # The flanks of a blocked path were noise, so it is kept where it was expected.
            spare, self._spare = self._spare, foreseen if is_blocked else self._path
            aim, followed = yield from self._follow(spare)
            powers += followed
            self.level = self._path.power
            if is_blocked:
                warnings.append(
                    CodedWarning(WarningCode.PATH_BLOCKED, "the path faded, so the beam has moved to a second path")
                )
            self._spare.power = 0.0
            self._is_spare_awaited = is_blocked
        return Outcome(aim, power=self._path.power, warnings=warnings + invalid_readings(np.array(powers)))

    def _follow(self, path: _Followed) -> Procedure[tuple[Towards, list[float]]]:
        """Find the path near where it is expected, and make it the one in use. Return the aim and the readings."""
        steps = beamwidths_psi(self._array) * np.eye(2)
        aims = [
            aim_at_psi(self._array, *(path.psi + side * steps[axis])) for axis in self._axes for side in _FLANK_OFFSETS
        ]
        flanks: Readings = yield Measure(aims, "track")
        move = np.zeros(2)
        for axis, powers in zip(self._axes.tolist(), flanks.power.reshape(-1, 2), strict=True):
            if not np.isnan(powers).any():
                move += self._likely_move(powers, path.psi, axis) * steps[axis]

        aim = aim_at_psi(self._array, *(path.psi + move))
        centre: Readings = yield Measure([aim], "confirm")
        velocity = _VELOCITY_DECAY * path.velocity + _VELOCITY_GAIN * move
        self._path = _Followed(np.array(to_psi(self._array, *aim)), float(centre.power[0]), velocity)
        return aim, [*flanks.power, self._path.power]

    def _likely_move(self, flank_powers: Reals, psi: Reals, axis: int) -> float:
        """Return the mean, in beamwidths, of the moves along one axis, each weighted by how well it fits the flanks."""
        array, step = self._array, beamwidths_psi(self._array) * np.eye(2)[axis]
        if array.is_uniform:
            elements = (array.columns, array.rows)[axis]
            beams, paths = (axis_steering(elements, each * step[axis]) for each in (_FLANK_OFFSETS, _POSSIBLE_MOVES))
        else:
            beams, paths = (
                steering(array, *(psi + each[:, None] * step).T) for each in (_FLANK_OFFSETS, _POSSIBLE_MOVES)
            )
        patterns = np.abs(full_gain_weights(array, beams).conj() @ paths.T) + 1e-12
        fit = (np.sqrt(flank_powers) @ patterns) ** 2 / np.sum(patterns**2, axis=0)
        scatter = self.receiver.noise_power + _MODEL_ERROR * flank_powers.max() + 1e-300
        log_odds = fit / scatter - (_POSSIBLE_MOVES / _UNFORESEEN_MOVE) ** 2 / 2
        return float(np.average(_POSSIBLE_MOVES, weights=np.exp(log_odds - log_odds.max())))

    def _look_elsewhere(self) -> Procedure[list[float]]:
        every = _BLOCKED_SPARE_EVERY if self._is_spare_awaited else _SPARE_EVERY
        if self._spare is not None and self._updates % every == 0:
            return [(yield from self._read_spare(self._spare))]
        index = next(self._next_scouts)
        scout = self._scouts[index]
        answer: Readings = yield Measure([scout.beam], "scout")

        def heard_from(path: _Followed, power: float) -> float:
            response = steering(self._array, *path.psi)
            full_gain = abs(np.vdot(response, full_gain_weights(self._array, response)))
            return float(power**0.5 * abs(np.vdot(response, scout.weights)) / max(full_gain, 1e-9))

        unexplained = abs(answer.power[0] ** 0.5 - heard_from(self._path, self.level))
        if self._spare is not None:
            unexplained -= heard_from(self._spare, self._spare.power)
        # Each scout has about as much gain as it takes scouts to cover the sector.
        as_strong = (self.level * len(self._tools.designer.opening) / self._array.elements) ** 0.5
        receiver = ReceiverModel(min(self.receiver.noise_power, self._fitted_noise))
        is_real = receiver.chance_from_noise(unexplained**2, among=len(self._scouts)) < FALSE_ALARM
        if is_real and unexplained > max(_SCOUT_SHARE * as_strong, self._tolerated[index]):
            self.suspects_stronger_path, self._tolerated[index] = True, 1.4 * unexplained
        return [float(answer.power[0])]

    def _is_spare_stronger(self, is_blocked: bool) -> Procedure[bool]:
        """Read the spare path afresh if the present one has faded, or if the spare's last reading was the stronger."""
        least = _CLEARLY_STRONGER * np.nan_to_num(self._path.power)
        if self._spare is None or not (is_blocked or self._spare.power > least):
            return False
        power = yield from self._read_spare(self._spare)
        return bool(power > least and self.receiver.chance_from_noise(power) < FALSE_ALARM)

    def _read_spare(self, spare: _Followed) -> Procedure[float]:
        answer: Readings = yield Measure([aim_at_psi(self._array, *spare.psi)], "spare")
        spare.power = float(np.nan_to_num(answer.power[0]))
        return float(answer.power[0])

    def _are_apart(self, psi: Reals, other_psi: Reals) -> bool:
        return bool(np.linalg.norm(self._tools.grid.offsets(psi, other_psi)) > 1)
