"""How a BBox and a BBoard each take phases and gains. TMYTEK counts channels and boards from 1, and so do errors."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...errors import BenchError, InputError
from ...spi import Gains, Words
from .service import Service

WORD_BITS = 6
CHANNELS_PER_BOARD = 4
GAIN_STEP_DB = 0.5

_PHASE_STEP_DEG = 5
_HIGHEST_GAIN_STEP = 15
_SAME_FREQUENCY_GHZ = 1e-6
_GAIN_REMEDY = "use a shallower board.gain_db, or if a calibration lowers the gain, set calibration.trim_gain to false"


def bbox_phases_deg(words: Words) -> list[int]:
    """Return the BBox's nearest phase to each word. Its steps are the finer, so no two words share a phase."""
    steps = np.floor(words * (360 / _PHASE_STEP_DEG) / (1 << WORD_BITS) + 0.5)
    return [int(step) * _PHASE_STEP_DEG for step in steps]


def stepped_db(gain_db: Gains) -> Gains:
    """Round gains to the steps that every unit has."""
    return np.round(gain_db / GAIN_STEP_DB) * GAIN_STEP_DB


class Beamformer(ABC):
    """A connected unit whose RF mode has been set. A gain of minus infinity marks a channel that no element uses."""

    def __init__(self, service: Service, serial: str, channels: int) -> None:
        self.channels = channels
        self.range_db = self.span_db = _HIGHEST_GAIN_STEP * GAIN_STEP_DB
        """How far a gain may be below the greatest, and below another on its board. `use_gains` finds a BBox's."""
        self._service = service
        self._serial = serial

    def tune(self, frequency_hz: float) -> None:  # noqa: B027
        """Load the maker's calibration for this frequency, if the unit has any."""

    @abstractmethod
    def use_gains(self, gain_db: Gains) -> None:
        """Send these gains, in dB below the greatest, with the next beam. Raise if the unit cannot reach them."""

    @abstractmethod
    def send(self, words: Words) -> None: ...

    def read_back(self, words: Words) -> int:
        """Raise unless tlkcore reports this beam, and return how many values it reported."""
        return 0

    def _call(self, name: str, *arguments: object, is_slow: bool = False) -> Any:
        return self._service.call(name, self._serial, *arguments, is_slow=is_slow)

    def _in_steps(self, gain_db: Gains, depth_db: float) -> Gains:
        """Round the gains to the unit's steps, and refuse any that is more than `depth_db` below the greatest."""
        rounded_db = stepped_db(gain_db)
        too_low = np.flatnonzero(np.isfinite(rounded_db) & (rounded_db < -depth_db))
        if too_low.size:
            raise InputError(
                f"channel {too_low[0] + 1} of {self._serial} needs a gain of {rounded_db[too_low[0]]:g} dB, but the "
                f"unit reaches only {depth_db:g} dB below its greatest; {_GAIN_REMEDY}"
            )
        return rounded_db


class BBox(Beamformer):
    """A BBox One or Lite, which takes degrees and dB for all of its channels in one call."""

    def __init__(self, service: Service, serial: str, mode: Any) -> None:
        super().__init__(service, serial, int(service.call("getChannelCount", serial)))
        self._mode = mode
        self._gain_db: list[float] = []
        self._used_channels: list[int] = []

    def tune(self, frequency_hz: float) -> None:
        self._service.leave_fast_parallel_mode(self._serial)
        wanted_ghz = frequency_hz / 1e9
        offered_ghz = [float(each) for each in self._call("getFrequencyList") or ()]
        path = self._service.folder / "files" / f"{self._serial}_{wanted_ghz:g}GHz.csv"
        if not offered_ghz:
            raise InputError(
                f"tlkcore finds no calibration file for {self._serial}, such as {path}; copy the files that came with "
                "the unit there, or set board.folder to the folder that holds the folder files"
            )
        nearest_ghz = min(offered_ghz, key=lambda each: abs(each - wanted_ghz))
        if abs(nearest_ghz - wanted_ghz) > _SAME_FREQUENCY_GHZ:
            listed = ", ".join(f"{each:g}" for each in sorted(offered_ghz))
            raise InputError(
                f"array.frequency_hz: {self._serial} has no calibration file for {wanted_ghz:.9g} GHz in "
                f"{path.parent}; use one of {listed} GHz"
            )
        self._call("setOperatingFreq", nearest_ghz, is_slow=True)

    def use_gains(self, gain_db: Gains) -> None:
        least_db, greatest_db = self._call("getDR", self._mode)
        greatest_db -= greatest_db % GAIN_STEP_DB
        by_board_db = self._in_steps(gain_db, greatest_db - least_db).reshape(-1, CHANNELS_PER_BOARD)
        spans_db = self._call("getELEDR")[self._mode.value]
        self.range_db, self.span_db = greatest_db - least_db, min(spans_db[: len(by_board_db)])
        for board, own_db in enumerate(by_board_db):
            # An unused channel is switched off, but it still needs a gain that its board can give.
            is_used = np.isfinite(own_db)
            own_db[~is_used] = own_db.max() if is_used.any() else 0
            if np.ptp(own_db) > spans_db[board]:
                first = CHANNELS_PER_BOARD * board + 1
                raise InputError(
                    f"the gains of channels {first} to {first + 3} of {self._serial} are {np.ptp(own_db):g} dB apart, "
                    f"but the channels of one board can differ by only {spans_db[board]:g} dB; {_GAIN_REMEDY}"
                )
        self._gain_db = (greatest_db + by_board_db.ravel()).tolist()
        self._used_channels = np.flatnonzero(np.isfinite(gain_db)).tolist()

    def send(self, words: Words) -> None:
        self._call("setChannelGainPhase", 0, list(self._gain_db), bbox_phases_deg(words))  # channel 0 means all

    def read_back(self, words: Words) -> int:
        self._compare("getBeamPhaseList", bbox_phases_deg(words), _PHASE_STEP_DEG, "degrees")
        self._compare("getBeamGainList", self._gain_db, GAIN_STEP_DB, "dB")
        return 2 * len(self._used_channels)

    def _compare(self, call: str, sent: list[int] | list[float], step: float, unit: str) -> None:
        reported = self._call(call)
        try:
            held = np.array(reported, np.float64).reshape(self.channels)
        except TypeError, ValueError:
            raise BenchError(
                f"tlkcore's {call} gave {reported!r:.80} and not one number for each channel; "
                "set board.read_back to false to go on without it"
            ) from None
        for channel in self._used_channels:
            if not abs(held[channel] - sent[channel]) < step / 2:
                raise BenchError(
                    f"channel {channel + 1} of {self._serial} holds {held[channel]:g} {unit}, not the "
                    f"{sent[channel]:g} that was sent; check that no other program is steering it"
                )


class BBoard(Beamformer):
    """A BBoard, whose phase steps are our words. It takes one channel at a time, and reports nothing back."""

    def __init__(self, service: Service, serial: str, steps_attenuate: bool) -> None:
        super().__init__(service, serial, CHANNELS_PER_BOARD)
        self._steps_attenuate = steps_attenuate
        self._unsent_gain_steps: list[int] = []

    def use_gains(self, gain_db: Gains) -> None:
        depth_db = _HIGHEST_GAIN_STEP * GAIN_STEP_DB
        rounded_db = np.nan_to_num(self._in_steps(gain_db, depth_db), neginf=-depth_db)
        steps_down = [round(-each_db / GAIN_STEP_DB) for each_db in rounded_db.tolist()]
        self._unsent_gain_steps = [down if self._steps_attenuate else _HIGHEST_GAIN_STEP - down for down in steps_down]

    def send(self, words: Words) -> None:
        for channel, step in enumerate(self._unsent_gain_steps, 1):
            self._call("setChannelGainStep", channel, step)
        self._unsent_gain_steps = []
        for channel, word in enumerate(words.tolist(), 1):
            self._call("setChannelPhaseStep", channel, word)
