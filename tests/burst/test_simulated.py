"""Bursts on the simulated bench, for each kind of operation."""

import numpy as np
import pytest

from phasectl import Bench, InputError, load_config
from support import ROOT, SIM_ON_ANY_PORTS, simulation

LATE = {"simulation": {"snr_db": 30, "lag_s": 0.02, "channel": "fixed", "az_deg": 20, "el_deg": -9}}
BURST = {"sounding": {"timing": "burst", "dwell_s": 0.002}}
LINE = {"array": {"columns": 16, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": 32}}


@pytest.mark.parametrize("strategy", ["exhaustive", "halving", "hierarchical", "refine", "adaptive"])
@pytest.mark.usefixtures("prompt_captures")
def test_every_strategy_finds_the_user_through_a_late_receiver(strategy):
    with Bench(load_config(None, LATE | BURST)) as bench:
        result = bench.sweep(strategy=strategy)
    assert result.truth.loss_db < 0.01
    assert (result.lag, result.burst.latency_s) == (None, pytest.approx(0.02, abs=0.002))
    assert set(result.warning_codes) <= {"burst_slow"}


@pytest.mark.parametrize("strategy", ["hierarchical", "adaptive"])
@pytest.mark.usefixtures("prompt_captures")
def test_a_search_of_a_few_beams_at_a_time_notices_that_the_latency_has_grown(strategy):
    with Bench(load_config(None, LATE | BURST | {"simulation.lag_s": 0.005})) as bench:
        bench.sweep()
        simulation(bench).air._lag_s = 0.06
        result = bench.sweep(strategy=strategy)
    assert (result.truth.loss_db < 0.01, result.burst.latency_s) == (True, pytest.approx(0.06, abs=0.002))


def test_much_averaging_is_spread_over_several_bursts():
    few = LINE | {"codebook.beams": 3, "simulation.lag_s": 0, "simulation.snr_db": 30, "sounding.average": 20}
    with Bench(load_config(None, BURST | few | {"simulation.channel": "fixed"})) as bench:
        result = bench.sweep()
    assert (result.beam, result.power_db, result.burst.bursts >= 4) == (1, pytest.approx(42.04, abs=0.05), True)


def test_tracking_follows_the_user():
    with Bench(load_config(None, LATE | BURST)) as bench:
        assert max(bench.track().truth.loss_to_ideal_db for _ in range(4)) < 0.5


def test_both_ends_of_a_link_are_aligned():
    link = LATE | BURST | {"simulation.rx_az_deg": -25}
    with Bench(load_config(ROOT / "configs/two-ends.yaml", link)) as bench:
        result = bench.sweep()
    assert (result.az_deg, result.rx.az_deg) == pytest.approx((20, -25), abs=2)
    assert result.readings[0].rx is not None


def test_a_calibration_in_bursts_restores_the_beam_and_a_check_finds_the_latency():
    flawed = {"simulation.impairments": {"phase_deg": 120}, "simulation.el_deg": 0}
    with Bench(load_config(None, LATE | BURST | LINE | flawed)) as bench:
        calibration = bench.calibrate(20)
        assert simulation(bench).loss_to_ideal_db() < 0.1
        assert calibration.errors.probes == 160
        findings = {each.step: each for each in bench.check(20, elements=False).findings}
    assert (findings["lag"].status, "each burst allows" in findings["lag"].detail) == ("ok", True)


def test_a_pattern_scan_in_bursts_reads_as_one_beam_by_beam():
    def scan(settings):
        with Bench(load_config(None, LINE | {"simulation.snr_db": 60} | settings)) as bench:
            return bench.pattern([-30, 0, 25]).power_db

    in_turn, in_bursts = scan({}), scan(BURST | {"simulation.lag_s": 0.02})
    assert 10 ** (np.array(in_bursts) / 20) == pytest.approx(10 ** (np.array(in_turn) / 20), abs=5)


def test_a_simulated_bench_in_another_process_streams_too(service, cli):
    user = "simulation.channel=fixed simulation.az_deg=20 simulation.snr_db=30 simulation.el_deg=-9"
    config = ROOT / "configs/three-processes.yaml"
    _, served = service(
        "sim -c", config, SIM_ON_ANY_PORTS, user, "simulation.lag_s=0.03 board.bridge.port=socket://127.0.0.1:0"
    )
    links = (
        f"board.bridge.port={served['board']} baseband.endpoint={served['baseband']} receiver.endpoint={served['air']}"
    )
    result = cli("sweep --json -c", config, links, "sounding.timing=burst receiver.timeout_s=5").json
    assert result["beam"] == cli("sweep --json", user).json["beam"]


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"sounding.feedback": "index"}, "feedback to power"),
        ({"receiver.coherent": True}, "reads no phase"),
        ({"sounding.clock": "bridge"}, "one RF chain"),
        ({"sounding.timing": "step", "sounding.clock": "trigger"}, "would be ignored"),
    ],
)
def test_what_a_burst_cannot_do_is_refused(settings, remedy):
    with pytest.raises(InputError, match=remedy), Bench(load_config(None, BURST | settings)) as bench:
        bench.sweep()


def test_a_receiver_that_does_not_stream_is_refused():
    with Bench(load_config(None, BURST), receiver=lambda: 0.0) as bench, pytest.raises(InputError, match="streams"):
        bench.sweep()
