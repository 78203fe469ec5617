"""The sketch's timing, counted in cycles under simavr. At 16 MHz, 78 us is 1248 cycles."""

import numpy as np
import pytest

from drivers.timed_board import TimedBoard
from phasectl_drivers.errors import BenchError

ORDER = np.random.default_rng(1).integers(8, size=64).tolist()


@pytest.fixture
def timed(avr_firmware, cleanup):
    return lambda chip, bits=0, **more: cleanup(TimedBoard(avr_firmware(bits), chip, **{"beams": 8} | more))


def assert_played(rig, order):
    assert rig.latched == [rig.table[index].tolist() for index in order]
    assert not rig.chips.violations


@pytest.mark.parametrize("chip", ["maps010164", "adar1000"])
def test_a_beam_each_78_us_on_the_timer_and_on_the_trigger(timed, chip):
    rig = timed(chip)
    assert rig.play(ORDER, 1248).dwell_s == 78e-6
    assert_played(rig, ORDER)
    assert rig.jitter_cycles(1248) <= 32
    rig.play(ORDER, 1248, on_trigger=True)
    assert_played(rig, ORDER)
    delays = rig.delay_cycles()
    assert rig.spi_cycles < delays.min() < 560 and np.ptp(delays) <= 16
    assert rig.firmware.headroom_bytes >= 64


@pytest.mark.parametrize("on_trigger", [False, True])
@pytest.mark.parametrize("clock_hz", [8e6, 125e3])
def test_the_shortest_dwell_that_an_error_names_works(timed, clock_hz, on_trigger):
    rig = timed("maps010164", clock_hz=clock_hz)
    cycles = rig.named_shortest_cycles(on_trigger)
    rig.play(ORDER, cycles, on_trigger)
    assert_played(rig, ORDER)
    assert rig.jitter_cycles(cycles) <= 32
    with pytest.raises(BenchError, match=r"too short|too fast"):
        rig.play(ORDER, cycles - 100, on_trigger)


@pytest.mark.parametrize("bits", [0, 3])
def test_each_chip_select_is_reached(timed, bits):
    rig = timed("adar1000", bits, chips_per_select=1)
    rig.play(ORDER[:8], 4000)
    assert_played(rig, ORDER[:8])


def test_a_long_dwell_is_rounded_as_reported(timed):
    rig = timed("maps010164")
    assert rig.play(ORDER[:3], 500_010).dwell_s == 500_032 / 16e6  # the prescaler is 64
    assert rig.jitter_cycles(500_032) <= 32


@pytest.mark.parametrize("on_trigger", [False, True])
def test_an_abort_stops_it_and_the_next_request_is_obeyed(timed, on_trigger):
    rig = timed("maps010164")

    def checkpoint():
        if rig.latched:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rig.play(ORDER, 4_000_000, on_trigger, checkpoint=checkpoint)
    for _ in range(12):  # each lets 25 ms pass
        rig.feed(b"\0")
    assert_played(rig, ORDER[:1])
    rig.play([1, 2], 1248)
    assert_played(rig, [1, 2])
