"""A simulated front end that holds its own beams, with patterns that were measured or are those of a flawless array."""

from collections.abc import Callable

import msgspec
import numpy as np
from numpy.typing import NDArray
lazy from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator
lazy from scipy.spatial import QhullError

from phasectl.errors import CodedWarning, InputError
from phasectl.model.array import Array, Sector, known_part_of
from phasectl.model.beam_set import BeamSet
from phasectl.model.maths import Complexes, Reals, decibels, midpoints, power
from phasectl.model.stored_beams import MAX_BEAM_NUMBER, StoredBeams
from phasectl.warning_codes import WarningCode
from phasectl_drivers.clock import SYSTEM_CLOCK, Clock
lazy from phasectl.files.tables.beam_lists import BeamRows, read_patterns

from .air import Air
from .scene import Scene
from .settings import Impairments, SimulationSettings, TrueWiring

PEAK_GAIN_DB = 20.0
"""The gain that a table's highest power stands for, whatever the unit in which it was measured."""


class EmulatedFrontEnd:
    """Takes only a beam's number, as a lab's class for such a board would. It is silent until it has had one."""

    identity = "simulated front end"

    def __init__(self, beams: StoredBeams, clock: Clock) -> None:
        self._clock = clock
        self._place_of = {number: place for place, number in enumerate(beams.numbers)}
        self.place: int | None = None
        self.changed_s = 0.0

    def select_beam(self, index: int) -> None:
        self.place, self.changed_s = self._place_of[index], self._clock.now_s()


class StoredBeamWorld:
    """The whole simulated bench for stored beams. The user hears the pattern of whichever beam was last selected."""

    sink = None
    known_array = None

    def __init__(
        self,
        array: Array,
        beams: StoredBeams,
        simulation: SimulationSettings,
        sector: Sector,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        if (
            msgspec.structs.replace(simulation.impairments, seed=None) != Impairments()
            or simulation.wired != TrueWiring()
        ):
            raise InputError("simulation.impairments and simulation.wired would be ignored with stored beams")
        self.warnings: list[CodedWarning] = []
        self._responses: Callable[[Reals, Reals], Complexes]
        if simulation.patterns is None:
            self._responses = _flawless_responses(array, beams, sector)
        else:
            patterns = MeasuredPatterns(simulation.patterns, beams)
            self._responses, sector = patterns.responses, patterns.measured_part_of(sector)
            self.warnings += patterns.warnings
            if simulation.channel == "fixed" and not patterns.covers(simulation.az_deg or 0, simulation.el_deg or 0):
                text = f"{simulation.patterns}: the user is outside the measured angles, so no beam reaches them"
                self.warnings.append(CodedWarning(WarningCode.UNMEASURED, text))
        self.sector = sector
        self._front_end = EmulatedFrontEnd(beams, clock)
        self.devices = [self._front_end]
        self.scene = Scene(array, simulation, sector)
        self.warnings += self.scene.warnings
        self.air = Air(simulation, self.scene, self.heard, lambda: self.changed_s, clock)
        self._fields_for: Complexes | None = None
        self._fields = np.zeros(len(beams), np.complex128)

    @property
    def changed_s(self) -> float:
        return self._front_end.changed_s

    def fields_towards(self, az_deg: Reals, el_deg: Reals) -> Complexes:
        place = self._front_end.place
        return np.zeros(len(az_deg), np.complex128) if place is None else self._responses(az_deg, el_deg)[place]

    def heard(self) -> complex:
        place = self._front_end.place
        return 0j if place is None else complex(self._field_of_each_beam()[place])

    def loss_to_ideal_db(self) -> None:
        return None

    def loss_to_best_db(self, beams: BeamSet) -> tuple[int, float]:
        gains = power(self._field_of_each_beam())
        return beams.numbers[int(gains.argmax())], float(decibels(gains.max()) - decibels(abs(self.heard()) ** 2))

    def _field_of_each_beam(self) -> Complexes:
        if self._fields_for is not self.scene.channel:  # the scene makes a new one whenever the user moves
            paths = self.scene.paths
            in_front = paths.in_front()
            shares = in_front * self.scene.losses / max(float(np.linalg.norm(in_front)), 1e-300)
            self._fields = self._responses(paths.az_deg, paths.el_deg) @ shares.conj()
            self._fields_for = self.scene.channel
        return self._fields


def _flawless_responses(array: Array, beams: StoredBeams, sector: Sector) -> Callable[[Reals, Reals], Complexes]:
    """Steer the config's array at each beam's direction. Beams with no direction are spread evenly in azimuth."""
    low, high = np.sin(np.radians(sector.az_deg))
    spread_deg = np.degrees(np.arcsin(midpoints(low, high, len(beams))))
    az_deg, el_deg = np.where(np.isnan(beams.az_deg), spread_deg, beams.az_deg), np.nan_to_num(beams.el_deg)
    if not el_deg.any() and array.layout is msgspec.UNSET:  # beams along one cut are those of a single row
        array = msgspec.structs.replace(array, rows=1, rf_chains=1)
    weights = array.model.response(az_deg, el_deg) * array.elements**0.5
    return lambda az_deg, el_deg: np.asarray(weights @ array.model.response(az_deg, el_deg).conj().T)


class MeasuredPatterns:
    """Each beam's gain in any direction, interpolated in dB across the gaps in its measurements.

    A table of one cut holds at every angle across that cut. Outside the measured angles, every beam has the table's
    lowest gain.
    """

    def __init__(self, path: str, beams: StoredBeams) -> None:
        rows = read_patterns(path, MAX_BEAM_NUMBER)
        assert rows.power_db is not None
        self.warnings = rows.warnings
        missing = np.setdiff1d(beams.numbers, rows.beam)
        if missing.size:
            raise InputError(
                f"{path} has no pattern for beam {missing[0]}; list only the beams that it has in codebook.directions"
            )
        angles_deg = np.c_[rows.az_deg, rows.el_deg]
        self._low_deg, self._high_deg = angles_deg.min(axis=0), angles_deg.max(axis=0)
        self._axes = np.flatnonzero(self._high_deg > self._low_deg)
        if not self._axes.size:
            raise InputError(f"{path}: every row has the same direction, so it holds no pattern")
        self._offset_db = PEAK_GAIN_DB - rows.power_db.max()
        self._floor_db = float(rows.power_db.min())
        self._patterns = [self._pattern_of(rows, number) for number in beams.numbers]

    def covers(self, az_deg: float, el_deg: float) -> bool:
        return bool(self._is_inside(np.array([[az_deg, el_deg]]))[0])

    def measured_part_of(self, sector: Sector) -> Sector:
        """Return the sector cut down to the measured angles, so that random users are placed where there are data."""
        return known_part_of(sector, np.stack([self._low_deg, self._high_deg], axis=1))

    def responses(self, az_deg: Reals, el_deg: Reals) -> Complexes:
        """Return each beam's amplitude towards each direction, as [beam, direction]."""
        angles_deg = np.c_[az_deg, el_deg]
        power_db = np.array([pattern(angles_deg[:, self._axes]) for pattern in self._patterns])
        power_db[:, ~self._is_inside(angles_deg)] = self._floor_db
        return np.asarray(10 ** ((power_db + self._offset_db) / 20), np.complex128)

    def _is_inside(self, angles_deg: Reals) -> NDArray[np.bool_]:
        inside = (self._low_deg <= angles_deg) & (angles_deg <= self._high_deg)
        return np.asarray(inside[:, self._axes].all(axis=1))

    def _pattern_of(self, rows: BeamRows, number: int) -> Callable[[Reals], Reals]:
        assert rows.power_db is not None
        own = rows.beam == number
        listed_deg = np.c_[rows.az_deg[own], rows.el_deg[own]][:, self._axes]
        points, which = np.unique(listed_deg, axis=0, return_inverse=True)
        power_db = np.bincount(which.ravel(), rows.power_db[own]) / np.bincount(which.ravel())  # repeats are averaged
        if len(self._axes) == 1:
            return lambda angles_deg: np.interp(angles_deg[:, 0], points[:, 0], power_db)
        return _over_two_angles(points, power_db)


def _over_two_angles(points_deg: Reals, power_db: Reals) -> Callable[[Reals], Reals]:
    """Interpolate between scattered points, and take the nearest one where they do not surround the direction."""
    nearest = NearestNDInterpolator(points_deg, power_db)
    try:
        linear = LinearNDInterpolator(points_deg, power_db)
    except QhullError:  # this beam's points lie on one line
        return lambda angles_deg: np.asarray(nearest(angles_deg))

    def pattern(angles_deg: Reals) -> Reals:
        between = linear(angles_deg)
        return np.where(np.isnan(between), nearest(angles_deg), between)

    return pattern
