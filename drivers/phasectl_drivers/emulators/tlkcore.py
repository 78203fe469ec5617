"""A strict stand-in for TMYTEK's tlkcore package, and for the units on its network.

Like the real service, it returns its failures and does not raise them. TMYTEK does not publish which fault gives which
code, or what a unit holds after power-up, so those are guesses. Where the real behaviour is unknown, this takes the one
that is hardest on a driver.
"""

import functools
import logging
import re
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any

from ..clock import SYSTEM_CLOCK


class RetCode(Enum):
    OK = 0
    WARNING = 1
    ERROR = 2
    NO_RESPONSE = 3
    ERROR_SCAN = 12
    ERROR_DEV_NOT_INIT = 14
    ERROR_METHOD_NOT_SUPPORT = 16
    ERROR_DISCONNECT = 32
    ERROR_SEND_CMD_TIMEOUT = 36
    ERROR_CMD_PARAM = 42
    ERROR_BF_CALI_PATH = 103
    ERROR_BF_GAIN = 105
    ERROR_BF_PHASE = 106
    ERROR_BF_RFMODE = 107
    WARNING_HARMONIC = 251
    ERROR_PLO_UNLOCK = 253


class RFMode(Enum):
    TX = 0
    RX = 1


DevInterface = Enum("DevInterface", ["LAN", "ALL"])
UDState = Enum("UDState", ["PLO_LOCK", "CH1"])


@dataclass(frozen=True)
class Reply:
    RetCode: RetCode
    RetMsg: str = ""
    RetData: Any = None


class _Refusal(Exception):
    """Carries a failure to the edge of the service, where it becomes the reply."""


def _require(condition: object, code: RetCode, text: str) -> None:
    if not condition:
        raise _Refusal(Reply(code, text))


def _is_int_in(value: object, low: int, high: int) -> bool:
    return type(value) is int and low <= value <= high  # a compiled library may not take numpy's integers


@dataclass
class Channel:
    """What one channel has latched. Its gain is None until it has been set."""

    phase_deg: float
    is_off: bool
    gain_db: float | None = None


class Unit:
    """Any device that a scan can find."""

    def __init__(self, name: str, address: str, device_type: int) -> None:
        self.name = name
        self.address = address
        self.device_type = device_type
        self.is_plugged_in = True
        self.is_connected = False
        self.is_in_dfu = False
        """Whether it is waiting for new firmware."""

    def unplug(self) -> None:
        """Break the connection. After the cable is back, the unit needs initDev again."""
        self.is_plugged_in = self.is_connected = False


class Beamformer(Unit):
    """A unit with channels, in boards of four."""

    def __init__(self, name: str, address: str, device_type: int, boards: int) -> None:
        super().__init__(name, address, device_type)
        self.boards = boards
        self.clock = SYSTEM_CLOCK
        self.changed_s = 0.0
        self.power_cycle()

    def power_cycle(self) -> None:
        """Come up with no mode, arbitrary phases, and some channels switched off."""
        self.is_connected = False
        self.mode: RFMode | None = None
        self.is_in_fast_parallel_mode = False
        """Whether the SPI connector has control of the beam. A write then returns OK, and changes nothing."""
        self.channels = [Channel(135 * index % 360, index % 3 == 1) for index in range(4 * self.boards)]

    @property
    def greatest_gain_db(self) -> float:
        raise NotImplementedError

    def channel(self, number: object) -> Channel:
        """Return the channel that a call is about to change."""
        _require(self.mode, RetCode.ERROR_BF_RFMODE, "no RF mode is set")
        _require(_is_int_in(number, 1, len(self.channels)), RetCode.ERROR_CMD_PARAM, f"no channel {number!r}")
        assert isinstance(number, int)
        if self.is_in_fast_parallel_mode:
            return Channel(0, False)
        self.changed_s = self.clock.now_s()
        return self.channels[number - 1]


class BBox(Beamformer):
    """A BBox One, with four boards, or a BBox Lite, with one."""

    def __init__(self, name: str, address: str, device_type: int, boards: int) -> None:
        super().__init__(name, address, device_type, boards)
        self.gain_range_db = {RFMode.TX: [0.0, 15.0], RFMode.RX: [-2.0, 9.5]}
        self.element_span_db = {RFMode.TX: [7.5] * boards, RFMode.RX: [6.0] * boards}
        self.frequency_ghz: float | None = None
        self.tables_ghz: Sequence[float] | None = None
        """The frequencies that it is calibrated for, if they are not to be looked for on disk."""

    @property
    def greatest_gain_db(self) -> float:
        return self.gain_range_db[self.mode or RFMode.TX][1]


class BBoard(Beamformer):
    """One bare board, which takes steps of phase and gain and has no calibration."""

    @property
    def greatest_gain_db(self) -> float:
        return 7.5


class UdBox(Unit):
    """A frequency converter. Its oscillator needs a moment to lock after each change."""

    def __init__(self, name: str, address: str, device_type: int) -> None:
        super().__init__(name, address, device_type)
        self.frequencies_khz: tuple[float, ...] | None = None
        self.can_lock = True
        self.polls_until_lock = 0


def _call(method: Callable[..., Any]) -> Callable[..., Reply]:
    """Make a method a call of the service: it is recorded, and its value or its failure is wrapped in a reply."""

    @functools.wraps(method)
    def answer(service: Service, *arguments: object, **keywords: object) -> Reply:
        service.calls.append((method.__name__, *arguments, *keywords.values()))
        try:
            return Reply(RetCode.OK, RetData=method(service, *arguments, **keywords))
        except _Refusal as refusal:
            reply: Reply = refusal.args[0]
            return reply

    return answer


class Service:
    """The calls of TLKCoreService, under TMYTEK's names."""

    def __init__(self, library: Tlkcore, working_root: str) -> None:
        self.running = True
        self.calls = library.calls
        self._units = library.units
        self._files = Path(working_root) / "files"
        self._scanned: dict[str, tuple[str, int, bool]] = {}
        self._initialised: set[str] = set()

    def _known[U: Unit](self, sn: str, kind: type[U]) -> U:
        """Return the unit for a call that the library could answer from its own memory."""
        _require(sn in self._initialised, RetCode.ERROR_DEV_NOT_INIT, f"{sn} is not initialised")
        unit = self._units[sn]
        _require(isinstance(unit, kind), RetCode.ERROR_METHOD_NOT_SUPPORT, f"{unit.name} has no such call")
        assert isinstance(unit, kind)
        return unit

    def _reached[U: Unit](self, sn: str, kind: type[U]) -> U:
        """Return the unit for a call that must go over the wire."""
        unit = self._known(sn, kind)
        _require(unit.is_connected, RetCode.ERROR_DISCONNECT, "the connection is closed")
        return unit

    def _calibrated(self, sn: str) -> BBox:
        unit = self._known(sn, BBox)
        _require(unit.frequency_ghz, RetCode.ERROR_BF_CALI_PATH, "no calibration table is loaded")
        return unit

    def _tables_ghz(self, sn: str) -> list[float]:
        if (tables_ghz := self._known(sn, BBox).tables_ghz) is not None:
            return list(tables_ghz)
        names = (re.fullmatch(rf"{re.escape(sn)}_([\d.]+)GHz\.csv", path.name) for path in self._files.glob("*"))
        return sorted(float(name[1]) for name in names if name)

    @_call
    def scanDevices(self, interface: object) -> None:
        _require(isinstance(interface, DevInterface), RetCode.ERROR_CMD_PARAM, "not an interface")
        present = {sn: unit for sn, unit in self._units.items() if unit.is_plugged_in}
        self._scanned = {sn: (unit.address, unit.device_type, unit.is_in_dfu) for sn, unit in present.items()}
        _require(present, RetCode.ERROR_SCAN, "no device was found")

    @_call
    def getScanInfo(self) -> dict[str, tuple[str, int, bool]]:
        return dict(self._scanned)

    @_call
    def initDev(self, sn: str, address: str | None = None, dev_type: int | None = None) -> None:
        if address is None:
            _require(sn in self._scanned, RetCode.ERROR_SCAN, f"{sn} is not in the scan")
            address, dev_type, _ = self._scanned[sn]
        unit = self._units.get(sn)
        is_there = unit and unit.is_plugged_in and unit.address == address and not unit.is_in_dfu
        _require(is_there, RetCode.NO_RESPONSE, f"nothing answers at {address}")
        assert unit is not None
        _require(dev_type == unit.device_type, RetCode.ERROR_CMD_PARAM, "wrong device type")
        _require(sn not in self._initialised, RetCode.WARNING, "it is initialised already")
        self._initialised.add(sn)
        unit.is_connected = True
        if isinstance(unit, BBox):
            unit.frequency_ghz = None

    @_call
    def DeInitDev(self, sn: str) -> None:
        self._known(sn, Unit).is_connected = False
        self._initialised.remove(sn)

    def getDevTypeName(self, sn: str) -> str:
        return self._units[sn].name if sn in self._initialised else ""

    @_call
    def setRFMode(self, sn: str, mode: RFMode) -> None:
        unit = self._reached(sn, Beamformer)
        _require(isinstance(mode, RFMode), RetCode.ERROR_BF_RFMODE, "not an RF mode")
        unit.mode = mode

    @_call
    def setFastParallelMode(self, sn: str, enable: bool) -> None:
        _require(type(enable) is bool, RetCode.ERROR_CMD_PARAM, "not a boolean")
        self._reached(sn, BBox).is_in_fast_parallel_mode = enable

    @_call
    def getFastParallelMode(self, sn: str) -> bool:
        return self._reached(sn, BBox).is_in_fast_parallel_mode

    @_call
    def getFrequencyList(self, sn: str) -> list[float]:
        return self._tables_ghz(sn)

    @_call
    def setOperatingFreq(self, sn: str, frequency_ghz: float) -> None:
        unit = self._reached(sn, BBox)
        _require(unit.mode, RetCode.ERROR_BF_RFMODE, "no RF mode is set")
        _require(frequency_ghz in self._tables_ghz(sn), RetCode.ERROR_BF_CALI_PATH, "no table for that frequency")
        unit.frequency_ghz = frequency_ghz

    @_call
    def getChannelCount(self, sn: str) -> int:
        return len(self._known(sn, BBox).channels)

    @_call
    def getDR(self, sn: str, mode: RFMode) -> list[float]:
        _require(isinstance(mode, RFMode), RetCode.ERROR_BF_RFMODE, "not an RF mode")
        return list(self._calibrated(sn).gain_range_db[mode])

    @_call
    def getELEDR(self, sn: str) -> list[list[float]]:
        return [list(self._calibrated(sn).element_span_db[mode]) for mode in RFMode]

    @_call
    def setChannelGainPhase(self, sn: str, channel: int, gains_db: list[float], phases_deg: list[int]) -> None:
        self._reached(sn, BBox)
        unit = self._calibrated(sn)
        assert unit.mode is not None
        _require(channel == 0, RetCode.ERROR_CMD_PARAM, "only the form that sets every channel is modelled")
        for values in (gains_db, phases_deg):
            is_whole = type(values) is list and len(values) == len(unit.channels)
            _require(is_whole, RetCode.ERROR_CMD_PARAM, "not a list with one value for each channel")
        _require(all(_is_int_in(phase, 0, 359) for phase in phases_deg), RetCode.ERROR_BF_PHASE, "bad phase")
        low_db, high_db = unit.gain_range_db[unit.mode]
        is_in_range = all(type(gain) in (int, float) and low_db <= gain <= high_db for gain in gains_db)
        _require(is_in_range, RetCode.ERROR_BF_GAIN, "a gain is out of range")
        for board, span_db in enumerate(unit.element_span_db[unit.mode]):
            own_db = gains_db[4 * board : 4 * board + 4]
            _require(max(own_db) - min(own_db) <= span_db, RetCode.ERROR_BF_GAIN, "gains are too far apart")
        for number, (gain_db, phase_deg) in enumerate(zip(gains_db, phases_deg, strict=True), 1):
            # Values between the steps are cut short without a word, so a driver has to round them itself.
            unit.channel(number).gain_db = gain_db - gain_db % 0.5
            unit.channel(number).phase_deg = phase_deg - phase_deg % 5

    @_call
    def getBeamGainList(self, sn: str) -> list[list[float | None]]:
        return [[channel.gain_db for channel in board] for board in self._by_board(sn)]

    @_call
    def getBeamPhaseList(self, sn: str) -> list[list[float]]:
        return [[channel.phase_deg for channel in board] for board in self._by_board(sn)]

    def _by_board(self, sn: str) -> list[list[Channel]]:
        channels = self._calibrated(sn).channels
        return [channels[first : first + 4] for first in range(0, len(channels), 4)]

    @_call
    def switchChannel(self, sn: str, channel: int, disable: bool) -> None:
        _require(type(disable) is bool, RetCode.ERROR_CMD_PARAM, "not a boolean")
        self._reached(sn, Beamformer).channel(channel).is_off = disable

    @_call
    def setChannelPhaseStep(self, sn: str, channel: int, step: int) -> None:
        _require(_is_int_in(step, 0, 63), RetCode.ERROR_BF_PHASE, "bad phase step")
        self._reached(sn, BBoard).channel(channel).phase_deg = 5.625 * step

    @_call
    def setChannelGainStep(self, sn: str, channel: int, step: int) -> None:
        _require(_is_int_in(step, 0, 15), RetCode.ERROR_BF_GAIN, "bad gain step")
        self._reached(sn, BBoard).channel(channel).gain_db = 0.5 * step

    @_call
    def setUDFreq(self, sn: str, lo_khz: float, rf_khz: float, if_khz: float, bandwidth_khz: float) -> None:
        unit = self._reached(sn, UdBox)
        is_plausible = 16e6 <= lo_khz <= 44e6 and 0 < bandwidth_khz < 1e7 and abs(rf_khz - lo_khz) == if_khz
        _require(is_plausible, RetCode.ERROR_CMD_PARAM, "not a frequency plan in kHz")
        unit.frequencies_khz, unit.polls_until_lock = (lo_khz, rf_khz, if_khz, bandwidth_khz), 1

    @_call
    def getUDState(self, sn: str, item: object) -> int:
        unit = self._reached(sn, UdBox)
        _require(item is UDState.PLO_LOCK, RetCode.ERROR_CMD_PARAM, "only the lock is modelled")
        unit.polls_until_lock -= 1
        return int(unit.can_lock and unit.polls_until_lock < 0)


class Tlkcore:
    """Stands in for the imported package. `units` holds what is on the network, by serial number."""

    RetCode, RFMode, DevInterface, UDState = RetCode, RFMode, DevInterface, UDState

    def __init__(self, units: dict[str, Unit]) -> None:
        self.units = units
        self.calls: deque[tuple[Any, ...]] = deque(maxlen=1000)
        """The name and the arguments of each recent call."""

    def TLKCoreService(self, working_root: str) -> Service:
        """Like the real service, this replaces the root logger's handlers. It writes no log of its own."""
        logging.basicConfig(level=logging.DEBUG, handlers=[logging.NullHandler()], force=True)
        return Service(self, working_root)
