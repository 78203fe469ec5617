"""Print the table of docs/firmware.md: the sketch's shortest dwell and its jitter, in cycles under simavr."""

import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from drivers.timed_board import TimedBoard
from firmware_rig import CPU_HZ, build_avr
from phasectl_drivers.chips.adar1000 import Bias
from phasectl_drivers.errors import BenchError

ORDER = np.random.default_rng(1).integers(32, size=256).tolist()
PERIODS_CYCLES = range(1248, 1256)  # from 78 us up, so that the ticks meet every phase of the waiting loop


def shown(cycles: int) -> str:
    return f"{cycles} ({cycles * 1e6 / CPU_HZ:.1f} us)"


def shortest_cycles(rig: TimedBoard, on_trigger: bool) -> int:
    """Go down from the dwell that the error names, a cycle at a time, until a step is late."""
    cycles = rig.named_shortest_cycles(on_trigger)
    try:
        while True:
            rig.play(ORDER, cycles, on_trigger)
            assert rig.latched == [rig.table[index].tolist() for index in ORDER]
            cycles -= 1
    except BenchError:
        return cycles + 1


def measure(rig: TimedBoard) -> dict[str, str]:
    jitters, delays, lags, widths = [], [], [], []
    for cycles in PERIODS_CYCLES:
        rig.play(ORDER, cycles)
        jitters.append(rig.jitter_cycles(cycles))
        rig.play(ORDER, cycles, on_trigger=True)
        delays.extend(rig.delay_cycles())
        lags.extend(rig.firmware.rises["O"] - rig.latch_cycles())
        widths.extend(np.subtract(rig.firmware.rises["F"], rig.firmware.rises["O"]))
    return {
        "Limit of the SPI clock": shown(rig.spi_cycles),
        "Timer: shortest dwell": shown(shortest_cycles(rig, on_trigger=False)),
        "Timer: shortest dwell that the error names": shown(rig.named_shortest_cycles()),
        "Timer: jitter": shown(max(jitters)),
        "Trigger: shortest period": shown(shortest_cycles(rig, on_trigger=True)),
        "Trigger: least delay to the latch": shown(min(delays)),
        "Trigger: jitter": shown(max(delays) - min(delays)),
        "Trigger output: greatest delay after the latch": shown(max(lags)),
        "Trigger output: shortest pulse": shown(min(widths)),
        "Stack never used, in bytes": str(rig.firmware.headroom_bytes),
    }


with tempfile.TemporaryDirectory() as folder:
    command = build_avr(Path(folder), 0)
    columns = []
    watched = {"bias": Bias(pa_off_v=-2), "watchdog_s": 3600}
    for chip, more in (("maps010164", {}), ("adar1000", {}), ("adar1000", watched)):
        rig = TimedBoard(command, chip, **more)
        columns.append(measure(rig))
        rig.close()
print("| Cycles | 16 MAPS-010164 | 4 ADAR1000 | The same, with the watchdog |\n|---|---|---|---|")
for row in columns[0]:
    print(f"| {row} | {' | '.join(column[row] for column in columns)} |")
