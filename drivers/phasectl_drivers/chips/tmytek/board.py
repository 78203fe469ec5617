"""`board.type: tmytek`: its settings, and the board that opens a unit, steers it and switches it off."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from msgspec import Meta
from msgspec.structs import replace
from numpy.typing import NDArray

from ...board import Board, BoardSettings, Slot, Step, even_gain_levels_db
from ...errors import BenchError, InputError, PhasectlError, UnsafeError
from ...settings import FilePath, Program, Timeout
from ...spi import Gains, Words
from .beamformers import (
    CHANNELS_PER_BOARD,
    GAIN_STEP_DB,
    WORD_BITS,
    BBoard,
    BBox,
    Beamformer,
    bbox_phases_deg,
    stepped_db,
)
from .child import ChildTlkcore
from .service import Location, Service
from .ud_box import Address, DeviceType, Serial, UdBox, UdBoxSettings

GainDb = Annotated[float, Meta(ge=-60, le=0, description="it is relative to the unit's greatest gain")]

_BBOX_ONE_28_GHZ_TYPE = 9
_PITCH_28_GHZ_MM = 5.0
_WIDEST_RANGE_DB = 60.0
_GUESSED_SPAN_DB = 6.0


class TmytekSettings(BoardSettings, frozen=True, kw_only=True, tag="tmytek"):
    """The settings of `board.type: tmytek`."""

    emulator: ClassVar[str] = "phasectl_drivers.emulators.tmytek:emulate"
    channels: ClassVar[int] = CHANNELS_PER_BOARD

    serial: Serial
    mode: Literal["rx", "tx"] = "rx"
    model: Literal["bbox_one", "bbox_lite", "bboard"] | None = None
    folder: FilePath | None = None
    python: Program | None = None
    address: Address | None = None
    device_type: DeviceType | None = None
    gain_db: GainDb | tuple[GainDb, ...] = 0.0
    gain_steps: Literal["amplify", "attenuate"] = "amplify"
    read_back: bool = True
    ud_box: UdBoxSettings | None = None
    timeout_s: Timeout = 5.0
    open_timeout_s: Timeout = 30.0

    def __post_init__(self) -> None:
        if self.address is None and self.device_type is not None:
            raise InputError("board.device_type would be ignored without board.address; give both, or neither")
        if self.address is not None and self.location.device_type is None:
            raise InputError(
                "board.address needs board.device_type, which a scan with -v shows; "
                "for a 28 GHz BBox One, model: bbox_one is enough"
            )
        if self.gain_steps != "amplify" and self.model != "bboard":
            raise InputError("board.gain_steps is only for a BBoard; remove it, or set board.model to bboard")
        if self.ud_box is not None and self.ud_box.serial == self.serial:
            raise InputError("board.ud_box.serial is the same as board.serial; give the UD Box's own")

    @property
    def band_ghz(self) -> int | None:
        """The band that the serial number ends in."""
        ending = re.search(r"-(28|39)$", self.serial)
        return int(ending[1]) if ending else None

    @property
    def location(self) -> Location:
        device_type = self.device_type
        if device_type is None and (self.model, self.band_ghz) == ("bbox_one", 28):
            device_type = _BBOX_ONE_28_GHZ_TYPE
        return Location(self.serial, self.address, device_type, "board")

    @property
    def bits(self) -> int:
        return WORD_BITS

    @property
    def signal_path(self) -> str:
        return f"tmytek, {self.mode}"

    @property
    def taper_db(self) -> float | tuple[float, ...]:
        return self.gain_db

    @property
    def gain_levels_db(self) -> Gains:
        return even_gain_levels_db(GAIN_STEP_DB, _WIDEST_RANGE_DB)

    def channel_factor(self, words: Words, gain_db: Gains) -> NDArray[np.complex128]:
        amplitudes = np.asarray(10 ** (stepped_db(gain_db) / 20), np.complex128)
        if self.model == "bboard":
            return amplitudes
        phases_deg = np.reshape(bbox_phases_deg(words.ravel()), words.shape)
        return np.asarray(amplitudes * np.exp(1j * np.radians(phases_deg - 360 * words / (1 << WORD_BITS))))

    @property
    def config_defaults(self) -> Mapping[str, Mapping[str, object]]:
        rows = 4 if self.model in (None, "bbox_one") else 1
        array: dict[str, object] = {"columns": 4, "rows": rows, "rf_chains": 1, "phase_bits": WORD_BITS}
        if self.band_ghz is not None:
            array["frequency_hz"] = self.band_ghz * 1e9
        if self.band_ghz == 28 and self.model != "bboard":
            array["spacing_mm"] = _PITCH_28_GHZ_MM
        return {"array": array}

    def for_switching_off(self) -> Self:
        return replace(self, chips=1, ud_box=None)  # The unit itself says how many channels it has.

    def build(self, slot: Slot) -> Board:
        if slot.rf_chains != 1:
            raise InputError(f"array.rf_chains: a TMYTEK unit has one RF port, not {slot.rf_chains}; use 1")
        return TmytekBoard(self, slot)


class TmytekBoard(Board):
    """A BBox One, a BBox Lite or a BBoard, with the UD Box that feeds it if there is one."""

    safe_state = "every channel is switched off"

    def __init__(self, settings: TmytekSettings, slot: Slot) -> None:
        self._settings = settings
        self._gain_db = slot.gain_db
        self._frequency_hz = slot.frequency_hz
        folder = Path(settings.folder or ".").absolute()
        library = slot.device
        if library is None and settings.python is not None:
            library = ChildTlkcore(settings.python)
        self._service = Service(folder, settings.timeout_s, settings.open_timeout_s, library)
        self._ud_box = UdBox(self._service, settings.ud_box, slot.frequency_hz) if settings.ud_box else None
        self._unit: Beamformer | None = None
        self._identity = ""
        self._is_ready = False
        self._switches: Literal["unknown", "on", "off"] = "unknown"
        self._sent: Words | None = None
        """The beam that the unit holds with the present gains, if that is known."""

    @property
    def identity(self) -> str:
        return self._identity

    @property
    def is_ready(self) -> bool:
        return self._is_ready

    @property
    def has_safe_state(self) -> bool:
        return self._settings.mode == "tx"

    def prepare(self) -> None:
        if self._is_ready:
            with suppress(BenchError):  # a unit that has been lost since the last operation is opened again
                self.verify()
                return
        unit = self._connect()
        self._check_model(unit)
        self._check_channel_count(unit)
        unit.tune(self._frequency_hz)
        unit.use_gains(self._gain_db)
        if self._ud_box is not None:
            self._ud_box.open()
        self._is_ready = True

    def apply(self, words: Words) -> None:
        with self._using_unit() as unit:
            unit.send(words)
            self._sent = words
            if self._switches != "on":  # only now, so that an older beam never goes on the air
                for channel, is_unused in enumerate(np.isinf(self._gain_db).tolist(), 1):
                    self._service.call("switchChannel", self._settings.serial, channel, is_unused)
                self._switches = "on"

    def change_gains(self, gain_db: Gains) -> bool:
        self._gain_db, self._sent = gain_db, None
        if self._is_ready:
            with self._using_unit() as unit:
                unit.use_gains(gain_db)
        return True

    @property
    def lowest_gain_db(self) -> float:
        """Any gains between this and the present ones suit the unit, whichever of its boards they fall on."""
        greatest_db = float(stepped_db(self._gain_db).max())
        if self._unit is None:
            return greatest_db - _GUESSED_SPAN_DB
        return max(greatest_db - self._unit.span_db, -self._unit.range_db)

    def read_back(self, words: Words) -> int:
        with self._using_unit() as unit:
            return unit.read_back(words) if self._settings.read_back else 0

    def verify(self) -> None:
        """Write again what the unit already holds, since tlkcore may answer a read from its own memory."""
        with self._using_unit() as unit:
            if self._sent is not None:
                if self._settings.read_back:
                    unit.read_back(self._sent)
                unit.send(self._sent)
            elif self._switches == "off":
                self._service.call("switchChannel", self._settings.serial, 1, True)
            if self._ud_box is not None:
                self._ud_box.verify()

    def plan(self, beams: Sequence[Words], as_table: bool) -> Iterator[Step]:
        is_bboard = self._settings.model == "bboard"
        note = "steps, to setChannelPhaseStep" if is_bboard else "degrees, to setChannelGainPhase"
        for index, words in enumerate(beams):
            phases = words.tolist() if is_bboard else bbox_phases_deg(words)
            yield Step("beam", index if as_table else None, 0, " ".join(map(str, phases)), note)

    @property
    def may_yet_act(self) -> bool:
        return self._service.is_overdue

    def cut_wait_short(self) -> None:
        self._service.cut_wait_short()

    def open_to_switch_off(self) -> None:
        """The calibration files, the gains and the UD Box are not needed for that."""
        if self._unit is None:
            self._connect()

    def make_safe(self) -> bool:
        if self._unit is None or not self.has_safe_state:
            return False
        try:
            self._switch_off(self._unit)
        except PhasectlError as error:
            self._is_ready = False
            if not self._switch_off_after_reconnecting():
                raise UnsafeError(
                    f"the channels could not be switched off, so cut the unit's power or its RF input: {error}"
                ) from None
        return True

    def verify_safe(self) -> None:
        """No call reads a channel's switch, so they are all switched off again."""
        if self._unit is not None:
            self._switch_off(self._unit)

    def reset(self) -> None:
        self._is_ready = False
        self.prepare()

    def close(self) -> None:
        self._is_ready, self._unit = False, None
        self._service.close()

    def _connect(self) -> Beamformer:
        """Connect and set the RF mode, which is as much as switching the channels off needs."""
        settings, service = self._settings, self._service
        self._is_ready, self._switches, self._sent = False, "unknown", None
        name = service.connect(settings.location)
        is_bboard = "bboard" in name.lower()
        if not is_bboard and ("bbox" not in name.lower() or re.search("duo|8x8", name.lower())):
            raise InputError(
                f"board.serial: {settings.serial} is a {name}; phasectl steers only a BBox One, BBox Lite or BBoard"
            )
        self._identity = f"{name} {settings.serial}"
        mode = getattr(service.library.RFMode, settings.mode.upper())
        service.call("setRFMode", settings.serial, mode)
        if is_bboard:
            self._unit = BBoard(service, settings.serial, steps_attenuate=settings.gain_steps == "attenuate")
        else:
            self._unit = BBox(service, settings.serial, mode)
        return self._unit

    def _check_model(self, unit: Beamformer) -> None:
        found = _model_of(unit)
        if self._settings.model not in (None, found):
            raise InputError(f"board.model is {self._settings.model}, but the unit is {self._identity}; use {found}")

    def _check_channel_count(self, unit: Beamformer) -> None:
        """Channels may be left unused only by a map, since otherwise the array is more likely to be a mistake."""
        elements = int(np.isfinite(self._gain_db).sum())
        if self._settings.map is None and elements != unit.channels:
            raise InputError(
                f"the array has {elements} elements, but {self._identity} has {unit.channels} channels; correct "
                f"array.columns and array.rows, or leave them out and set board.model to {_model_of(unit)}"
            )
        if len(self._gain_db) != unit.channels:
            raise InputError(
                f"board.map and board.chips describe {len(self._gain_db)} channels, but {self._identity} has "
                f"{unit.channels}; correct the map, and set board.chips to {unit.channels // CHANNELS_PER_BOARD}"
            )

    def _switch_off(self, unit: Beamformer) -> None:
        self._switches, self._sent = "unknown", None
        every_channel_off = [(channel, True) for channel in range(1, unit.channels + 1)]
        self._service.call_each_even_if_stuck("switchChannel", self._settings.serial, every_channel_off)
        self._switches = "off"

    def _switch_off_after_reconnecting(self) -> bool:
        """A unit goes on transmitting when its connection drops, and it may well accept a new one."""
        self._service.end_stuck_call()
        try:
            self._switch_off(self._connect())
        except PhasectlError:
            return False
        return True

    @contextmanager
    def _using_unit(self) -> Iterator[Beamformer]:
        """The board is ready again afterwards only if nothing was raised."""
        if not self._is_ready or self._unit is None:
            raise BenchError("the board's state is unknown; prepare it first")
        self._is_ready = False
        yield self._unit
        self._is_ready = True


def _model_of(unit: Beamformer) -> str:
    if isinstance(unit, BBoard):
        return "bboard"
    return "bbox_lite" if unit.channels == CHANNELS_PER_BOARD else "bbox_one"
