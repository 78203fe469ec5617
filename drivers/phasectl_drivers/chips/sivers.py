"""The settings of Sivers' evaluation kits: the EVK06002 and EVK06003 (Eder), and the EVK02001 (Cruijff)."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from msgspec import Meta
from msgspec.structs import replace
from numpy.typing import NDArray

from ..board import Board, Slot, even_gain_levels_db
from ..errors import InputError
from ..settings import FilePath
from ..spi import Bus, Gains, Words
from ..spi_board import SpiBoardSettings
from .sivers_kit import WORD_BITS, SiversKit
from .sivers_registers import LONGEST_FRAME_BYTES, MODULES, SLOTS, IqOrder, Mode, rounded_iq

GainDb = Annotated[float, Meta(ge=-20, le=0, description="a weaker path has too few I and Q steps to hold its phase")]

_GAIN_RANGE_DB = 20.0
_GAIN_STEP_DB = 0.25  # This is about one level of I or Q at full gain.

_KEYS_FOR_WORDS = {"flip_columns": False, "flip_rows": False, "phase_sense": "lag", "map": None, "gain_db": 0.0}
"""The keys that act only on phase words, with their defaults."""


class SiversSettings(SpiBoardSettings, frozen=True, kw_only=True, tag="sivers"):
    """The settings of `board.type: sivers`."""

    emulator: ClassVar[str] = "phasectl_drivers.emulators.sivers:emulate"
    channels: ClassVar[int] = SLOTS
    sense_key: ClassVar[str] = "iq_order"

    module: Literal["eder", "cruijff"]
    mode: Mode
    iq_order: IqOrder = "q_high"
    gain_db: GainDb | tuple[GainDb, ...] = 0.0
    book_folder: FilePath | None = None

    def __post_init__(self) -> None:
        if isinstance(self.bridge, tuple) and len(self.bridge) > 1:
            raise InputError("board.bridge: each Sivers kit is an array of its own; give each kit its own config")

    @property
    def bits(self) -> int:
        return WORD_BITS

    @property
    def taper_db(self) -> float | tuple[float, ...]:
        return self.gain_db

    @property
    def gain_levels_db(self) -> Gains:
        return even_gain_levels_db(_GAIN_STEP_DB, _GAIN_RANGE_DB)

    def channel_factor(self, words: Words, gain_db: Gains) -> NDArray[np.complex128]:
        lag_sign = MODULES[self.module].directions[self.mode].lag_sign
        angle_deg = lag_sign * 360 * words / (1 << WORD_BITS)
        factor = rounded_iq(angle_deg, 10 ** (gain_db / 20)) * np.exp(-1j * np.radians(angle_deg))
        return np.asarray(factor if lag_sign > 0 else factor.conj())

    @property
    def signal_path(self) -> str:
        return f"sivers {self.module}, {self.mode}, iq_order {self.iq_order}"

    @property
    def config_defaults(self) -> Mapping[str, Mapping[str, object]]:
        module = MODULES[self.module]
        spacing = module.directions[self.mode].spacing
        array = {"columns": module.columns, "rows": module.rows, "rf_chains": 1, "spacing": (spacing, spacing)}
        # The beams get no directions, because those differ between antenna modules that have the same chip.
        return {
            "array": {**array, "frequency_hz": module.frequency_hz},
            "codebook": {"method": "stored", "beams": module.stock_beams},
        }

    def for_switching_off(self) -> Self:
        return replace(self, chips=1)

    def check_array(self, grid: tuple[int, int] | None, rf_chains: int) -> None:
        module = MODULES[self.module]
        if rf_chains != 1:
            raise InputError(f"array.rf_chains: a Sivers kit has one chain, and not {rf_chains}")
        columns, rows = grid or (module.columns, module.rows)
        if self.map is None and (rows != module.rows or columns > module.columns):
            raise InputError(
                f"array: the paths of the {self.module} module are arranged as {module.columns}x{module.rows}, and not "
                f"{columns}x{rows}; leave out array.columns and array.rows, or describe other antennas with board.map"
            )

    def build(self, slot: Slot) -> Board:
        if not len(slot.gain_db):
            self._refuse_keys_for_words()
        elif len(slot.gain_db) != SLOTS:
            raise InputError(
                f"board: a Sivers kit is one chip with {SLOTS} paths; leave out board.chips, and in board.map use "
                f"chip 0 with channels 0 to {SLOTS - 1}"
            )
        bridge = self.bridges[slot.board]
        bus = Bus(mode=0, clock_hz=self.clock_hz, selects=1, frame_bytes=LONGEST_FRAME_BYTES)
        bridge.limits().admit(bus, f"a {bridge.__struct_config__.tag} bridge")
        return SiversKit(
            bridge.build(slot.device),
            bus,
            module=self.module,
            mode=self.mode,
            iq_order=self.iq_order,
            gain_db=slot.gain_db,
            book_folder=self.book_folder,
            watchdog_s=slot.watchdog_s,
        )

    def _refuse_keys_for_words(self) -> None:
        for key, default in _KEYS_FOR_WORDS.items():
            if getattr(self, key) != default:
                raise InputError(
                    f"board.{key} would be ignored with the kit's stored beams; remove it, or choose a "
                    "codebook.method such as steering, which overwrites those beams"
                )
