"""ADAR1000s that belong to the Linux kernel driver, as on a stock Phaser, through pyadi-iio. Receive only."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..board import Board, BoardSettings, Slot, Step
from ..errors import BenchError, InputError
from ..spi import Gains, Words
from .adar1000 import GainDb
from .adar1000_tables import BYPASS_ATTENUATOR, STEP_DEG, gain_bytes, gain_levels_db, rounded_amplitudes

log = logging.getLogger("phasectl.wire")

# What Analog Devices' start-up code sets for receiving, without its reset and its guesses at bias voltages.
# After a boot, the beam and the bias both come from the chip's RAM, and what is written to the registers is ignored.
_RECEIVE_SETTINGS = {
    "sequencer_enable": False,
    "beam_mem_enable": False,
    "bias_mem_enable": False,
    "rx_lna_bias_current": 0x08,
    "rx_vga_vm_bias_current": 0x16,
    "rx_vga_enable": True,
    "rx_vm_enable": True,
    "rx_lna_enable": True,
    "tr_source": "spi",
    "mode": "rx",
}
# The kernel reads these from the chip itself. It answers a read of a phase from its own memory, dead chip or not.
_READ_FROM_CHIP = ("rx_lna_bias_current", "rx_vga_vm_bias_current", "beam_mem_enable", "bias_mem_enable")


class IioSettings(BoardSettings, frozen=True, kw_only=True, tag="iio"):
    """The settings of `board.type: iio`."""

    emulator: ClassVar[str] = "phasectl_drivers.emulators.iio:emulate"
    channels: ClassVar[int] = 4

    uri: str
    labels: tuple[str, ...] = ("BEAM0", "BEAM1")
    gain_db: GainDb | tuple[GainDb, ...] = 0.0

    def __post_init__(self) -> None:
        if self.map is None:
            raise InputError("board.map is missing; write map: phaser for a stock Phaser, or give your own")
        if not self.uri:
            raise InputError(
                "board.uri is empty; write local: on the Phaser's own Raspberry Pi, or ip: and its address"
            )

    @property
    def bits(self) -> int:
        return 7

    @property
    def taper_db(self) -> float | tuple[float, ...]:
        return self.gain_db

    @property
    def gain_levels_db(self) -> Gains:
        return gain_levels_db("rx")

    def channel_factor(self, words: Words, gain_db: Gains) -> NDArray[np.complex128]:
        return rounded_amplitudes(gain_db, "rx")

    def build(self, slot: Slot) -> Board:
        chips = len(slot.gain_db) // self.channels
        distinct_labels = {label.lower() for label in self.labels}
        if len(self.labels) != chips or len(distinct_labels) != chips:
            raise InputError(f"board.labels: {list(self.labels)} must name each of the {chips} chips once")
        return IioBoard(self, slot.gain_db, slot.device)


class IioBoard(Board):
    """Steers ADAR1000s by setting the kernel driver's attributes, without making SPI frames of its own."""

    def __init__(self, settings: IioSettings, gain_db: Gains, context: Any) -> None:
        self._settings = settings
        self._gain_db = gain_db
        self._context = context
        self._chips: list[Any] = []

    @property
    def identity(self) -> str:
        return f"iio {' '.join(self._settings.labels)}"

    @property
    def is_ready(self) -> bool:
        return bool(self._chips)

    def prepare(self) -> None:
        """Set the chips up to receive. Everything is set each time, because other programs can change it too."""
        try:
            import adi
        except Exception as error:  # a mismatched libiio fails in many ways
            raise BenchError(
                f"cannot import pyadi-iio ({error}); install phasectl[iio], libiio, and the pylibiio that matches it"
            ) from None
        with self._explaining_errors():
            if not self._chips:
                self._chips = [
                    adi.adar1000(self._settings.uri, self._context, label, 1, [[1, 2, 3, 4]], [1, 2, 3, 4])
                    for label in self._settings.labels
                ]
            for chip in self._chips:
                for name, value in _RECEIVE_SETTINGS.items():
                    setattr(chip, name, value)
            gain_codes = gain_bytes(self._gain_db, "rx")
            for channel, gain_db, gain in zip(self._channels, self._gain_db, gain_codes, strict=True):
                channel.rx_enable = bool(np.isfinite(gain_db))
                channel.rx_attenuator = not gain & BYPASS_ATTENUATOR
                channel.rx_gain = gain & ~BYPASS_ATTENUATOR
        self.verify()

    def verify(self) -> None:
        for label, chip in zip(self._settings.labels, self._chips, strict=False):
            for name in _READ_FROM_CHIP:
                with self._explaining_errors():
                    found = getattr(chip, name)
                if found != _RECEIVE_SETTINGS[name]:
                    self.close()
                    raise BenchError(
                        f"{label} reads {found:g} for {name}, not the {_RECEIVE_SETTINGS[name]:g} that was written; "
                        "check the board's power and its ribbon cable, and that no other program has reset the chip"
                    )

    def apply(self, words: Words) -> None:
        if not self._chips:
            raise BenchError("the board's state is unknown; prepare it first")
        log.debug("%s > phases %s", self._settings.uri, words * STEP_DEG)
        with self._explaining_errors():
            for channel, word in zip(self._channels, words.tolist(), strict=True):
                channel.rx_phase = word * STEP_DEG  # exact table angles: the kernel driver does not wrap the others
            for chip in self._chips:
                chip.latch_rx_settings()

    def read_back(self, words: Words) -> int:
        """Check the set-up and the phases, and return how many values were read from the chips.

        The phases are not counted, since the kernel reports them from its own memory.
        """
        self.verify()
        with self._explaining_errors():
            found_deg = np.array([channel.rx_phase for channel in self._channels])
        error_deg = (found_deg - words * STEP_DEG + 180) % 360 - 180
        wrong = np.flatnonzero(np.abs(error_deg) > STEP_DEG / 2)
        if wrong.size:
            index = wrong[0]
            chip, channel = divmod(index, self._settings.channels)
            raise BenchError(
                f"channel {channel} of {self._settings.labels[chip]} holds {found_deg[index]:g} degrees, not "
                f"{words[index] * STEP_DEG:g}; check that no other program is steering the board"
            )
        return len(self._chips) * len(_READ_FROM_CHIP)

    def plan(self, beams: Sequence[Words], as_table: bool) -> Iterator[Step]:
        for index, words in enumerate(beams):
            for chip, label in enumerate(self._settings.labels):
                phases = " ".join(f"{word * STEP_DEG:.4f}" for word in words[4 * chip : 4 * chip + 4])
                yield Step("beam", index if as_table else None, chip, phases, f"degrees, to {label}")

    def close(self) -> None:
        self._chips = []

    @property
    def _channels(self) -> list[Any]:
        return [channel for chip in self._chips for channel in chip.channels]

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # pyadi-iio raises plain Exception
            self.close()
            raise BenchError(
                f"the ADAR1000s {', '.join(self._settings.labels)} at {self._settings.uri} failed: {error}; "
                "check board.uri and board.labels against what iio_info lists"
            ) from None
