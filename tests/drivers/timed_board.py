"""Play sequences on the sketch under simavr, and count cycles. The tests and benchmarks/firmware.py share this."""

import re

import numpy as np

from firmware_rig import CPU_HZ, Firmware
from phasectl_drivers.board import Slot
from phasectl_drivers.bridges import packets
from phasectl_drivers.bridges.native import NativeSettings
from phasectl_drivers.chips.adar1000 import Adar1000Settings
from phasectl_drivers.chips.shift_register import ShiftRegisterSettings
from phasectl_drivers.emulators import adar1000, shift_register
from phasectl_drivers.errors import BenchError

LINK = NativeSettings(port="simavr", timeout_s=20, open_timeout_s=20)
ELEMENTS = 16
FIRST_EDGE_CYCLES = 100_000  # after START has been answered


class TimedBoard:
    """A board of 16 elements behind the sketch. It is also the serial line, on which it keeps sending 00."""

    def __init__(self, command, chip, clock_hz=8e6, beams=32, watchdog_s=None, **more):
        if chip == "adar1000":
            settings = Adar1000Settings(bridge=LINK, clock_hz=clock_hz, **more)
            self.chips, _ = adar1000.emulate(settings, 0, ELEMENTS // 4, "")
        else:
            settings = ShiftRegisterSettings(bridge=LINK, chip=chip, clock_hz=clock_hz, **more)
            self.chips, _ = shift_register.emulate(settings, 0, ELEMENTS, "")
        self.firmware = Firmware(command, self.chips)
        self.table = list(np.random.default_rng(0).integers(1 << settings.bits, size=(beams, ELEMENTS)))
        frames = settings.encoder(np.zeros(ELEMENTS)).table(self.table)[1][0]
        self.spi_cycles = round(8 * sum(len(frame.data) for frame in frames) * CPU_HZ / clock_hz)
        self.board = settings.build(Slot(0, np.zeros(ELEMENTS), 1, 28e9, self, watchdog_s=watchdog_s))
        self.latched = []
        self.chips.watcher = lambda: self.latched.append(self.chips.outputs()[0].tolist())
        self._latch_pin = "L" if frames[-1].pulse_latch else "R"
        self._trigger = None

    def feed(self, data):
        if any(packet.code == packets.Op.START for packet in packets.Decoder().feed(data)):
            if self._trigger:
                self.firmware.pulse_trigger(FIRST_EDGE_CYCLES, *self._trigger)
            data += bytes(200)  # traffic that the bridge must read while it plays
        return self.firmware.feed(data)

    def play(self, order, period_cycles, on_trigger=False, **more):
        self.board.prepare()
        self.board.load(self.table)
        self.latched.clear()
        self.firmware.rises.clear()
        self._trigger = (period_cycles, len(order)) if on_trigger else None
        return self.board.play_in_order(order, period_cycles / CPU_HZ, on_trigger=on_trigger, **more)

    def named_shortest_cycles(self, on_trigger=False):
        """Return the shortest dwell that the error names, after one that is too short."""
        try:
            self.play([0, 1, 2], 100 if on_trigger else 1, on_trigger)
        except BenchError as error:
            return int(re.search(r"shortest that works is (\d+) us", str(error))[1]) * CPU_HZ // 1_000_000
        raise AssertionError("a dwell far too short passed")

    def latch_cycles(self):
        """Return the cycle of each step's latch pulse, or of its last chip select's rise."""
        rises = np.array(self.firmware.rises[self._latch_pin])
        return rises[np.searchsorted(rises, self.firmware.rises["O"]) - 1]

    def jitter_cycles(self, period_cycles):
        """Return the latches' spread, peak to peak, about a perfect grid."""
        latches = self.latch_cycles()
        return int(np.ptp(latches - period_cycles * np.arange(len(latches))))

    def delay_cycles(self):
        return self.latch_cycles() - self.firmware.rises["I"]

    def close(self):
        self.firmware.close()
