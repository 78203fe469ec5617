"""Bursts that the bridge times, on the emulated bridge. tests/drivers holds the firmware itself to its timing."""

import numpy as np
import pytest

from phasectl import Bench, BenchError, InputError, load_config
from support import response, simulation

BOARD = {
    "array": {"columns": 16, "rows": 1, "rf_chains": 1},
    "codebook": {"method": "steering", "beams": 32},
    "board": {"type": "shift_register", "chip": "maps010164", "clock_hz": 8e6, "bridge": {"port": "emulated"}},
    "simulation": {"emulate": True, "snr_db": 50, "lag_s": 0.05, "channel": "fixed", "az_deg": 20},
    "sounding": {"timing": "burst", "dwell_s": 78e-6, "resound_ratio": 1},
}


def assert_every_beam_reads_true(bench, result):
    amplitudes = np.abs(bench.codebook.weights @ response(16, 1, 20, 0).conj()) * (16e5) ** 0.5
    assert 10 ** (np.array(result.beam_power_db) / 20) == pytest.approx(amplitudes, abs=2)
    assert (result.beam, result.truth.loss_db) == (amplitudes.argmax(), pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize("clock_error", [0.0, 0.005, -0.008])
def test_the_bridge_steps_every_78_us(clock_error):
    with Bench(load_config(None, BOARD)) as bench:
        simulation(bench).devices[0].clock_error = clock_error
        result = bench.sweep()
        assert_every_beam_reads_true(bench, result)
    assert (result.burst.clock, result.burst.dwell_s, result.warnings) == ("bridge", pytest.approx(78e-6), [])


def test_the_bridge_steps_on_a_trigger_and_says_when_none_comes():
    with Bench(load_config(None, BOARD | {"sounding.clock": "trigger", "board.bridge.timeout_s": 0.2})) as bench:
        with pytest.raises(BenchError, match="saw 0 of 96 trigger edges"):
            bench.sweep()
        bridge = simulation(bench).devices[0]
        bridge.trigger_period_s, bridge.trigger_delay_s = 78e-6, 0.03
        result = bench.sweep()
        assert_every_beam_reads_true(bench, result)
    assert result.burst.clock == "trigger"


def test_with_older_firmware_the_host_steps_and_says_that_it_is_slower():
    with Bench(load_config(None, BOARD)) as bench:
        simulation(bench).devices[0].has_timer = False
        result = bench.sweep()
        assert_every_beam_reads_true(bench, result)
        assert (result.burst.clock, result.warning_codes) == ("host", ["burst_slow"])
        with pytest.raises(InputError, match="firmware that can play"):
            bench.sweep(clock="bridge")


def test_a_dwell_that_the_spi_clock_cannot_keep_is_an_error():
    bench = Bench(load_config(None, BOARD | {"board.clock_hz": 1e6}))
    with bench, pytest.raises(BenchError, match=r"too short.*shortest that works"):
        bench.sweep()
