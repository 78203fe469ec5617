"""A receiver that runs late still gives the right beam, with no setting."""

import math
from collections import deque

import numpy as np
import pytest
from slow_meter import SlowMeter, averaged, bench_with, delayed, powers_around, smoothed, smoothed_in_db, sweep_through

from phasectl import Bench, load_config
from phasectl.bench.results import Lag
from support import response, simulation

ROW = {"array": {"columns": 8, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": 8}}
USER = {"simulation": {"channel": "fixed", "az_deg": 22, "snr_db": 25}}
BEST_BEAM = 5

pytestmark = pytest.mark.usefixtures("virtual_clock")


@pytest.mark.parametrize("late", [1, 2, 5, 8])
@pytest.mark.parametrize("strategy", ["exhaustive", "adaptive"])
def test_late_readings_are_counted_once_and_allowed_for(late, strategy):
    queue, rng, user = deque([0j] * late), np.random.default_rng(late), response(8, 1, 22, 0)

    def read():
        queue.append(40 * np.vdot(user, simulation(bench).radiated()))
        return 20 * np.log10(abs(queue.popleft() + complex(*rng.normal(0, 0.7, 2))))

    with Bench(load_config(None, ROW), receiver=read) as bench:
        first, second = bench.sweep(strategy=strategy), bench.sweep(strategy=strategy)
    for result in (first, second):
        assert (result.az_deg, result.lag.readings) == (pytest.approx(22, abs=3), late)
    assert first.warning_codes == ["lag_corrected"] and f"sounding.discard: {late}" in first.warnings[0]
    assert second.warnings == [] and all(reading.stage != "lag" for reading in second.readings)


def test_a_receiver_that_is_later_than_the_whole_sweep_is_waited_for():
    with Bench(load_config(None, ROW | USER | {"simulation.lag_s": 0.06})) as bench:
        result = bench.sweep()
    assert (result.beam, result.lag.readings, result.warning_codes) == (BEST_BEAM, 0, ["lag_corrected"])
    assert result.lag.settle_s >= 0.06 and f"sounding.settle_s: {result.lag.settle_s:g}" in result.warnings[0]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("shown", "late_readings", "needs_s"),
    [
        # In three time constants the amplitude falls to 22%, which is the floor and 15% of the step.
        (smoothed(0.008), 0, 3 * 0.008),
        (smoothed(0.008), 2, 3 * 0.008),
        (smoothed(0.03), 0, 3 * 0.03),
        (smoothed(0.01, delay_s=0.05), 0, 0.05 + 3 * 0.01),
        # In dB the rise is the slower: of 20 dB, the last 1.3 dB are still to come.
        (smoothed_in_db(0.008), 0, math.log(20 / 1.3) * 0.008),
        (averaged(0.02), 0, 0.02),
        (averaged(0.1), 0, 0.1),
    ],
)
def test_a_meter_that_settles_slowly_is_waited_for(virtual_clock, shown, late_readings, needs_s, seed):
    best, result = sweep_through(virtual_clock, shown, late_readings, 0.03, seed)
    assert (result.beam, result.warning_codes, result.lag.readings) == (best, ["lag_corrected"], late_readings)
    assert needs_s < result.lag.settle_s < 2.5 * needs_s


@pytest.mark.parametrize("late_readings", [2, 3])
def test_late_readings_are_found_wherever_the_best_beam_is(virtual_clock, late_readings):
    """The last beams show only after the search, and a full buffer can make alternate steps seem prompt."""
    for beams, best in [*((8, best) for best in range(8)), (32, 29), (32, 30), (32, 31)]:
        meter = SlowMeter(virtual_clock, powers_around(best, beams), delayed(0), late_readings)
        with bench_with(meter, beams) as bench:
            result = bench.sweep()
        assert (result.beam, result.lag.readings, result.lag.settle_s) == (best, late_readings, 0)


@pytest.mark.parametrize(("look_s", "late_readings"), [(0.00025, 16), (0.025, 16), (0.1, 3), (0.5, 1)])
def test_late_readings_are_counted_however_long_each_one_takes(virtual_clock, look_s, late_readings):
    virtual_clock.look_s = look_s
    with bench_with(SlowMeter(virtual_clock, powers_around(9, 32), delayed(0), late_readings), 32) as bench:
        result = bench.sweep()
    assert (result.beam, result.lag) == (9, Lag(late_readings, 0.0))


@pytest.mark.parametrize("seed", range(4))
def test_a_meter_that_is_too_slow_to_be_timed_leaves_a_warning(virtual_clock, seed):
    _, result = sweep_through(virtual_clock, smoothed(1.0), 0, 0.03, seed)
    assert result.lag is None and "low_confidence" in result.warning_codes


@pytest.mark.parametrize("later_measurements", [[None], [Lag(0, 0.002)]])
def test_an_allowance_that_proves_too_short_is_warned_of(virtual_clock, mocker, later_measurements):
    mocker.patch(
        "phasectl.bench.operations.allow_for_lag.measure_lag", side_effect=[Lag(0, 0.001), *later_measurements]
    )
    with bench_with(SlowMeter(virtual_clock, powers_around(3, 32), smoothed(0.008)), 32) as bench:
        result = bench.sweep()
    assert "allowance made for it" in result.warnings[result.warning_codes.index("lag")]
    assert result.confidence <= 0.5 and result.warning_codes.count("low_confidence") == 1


@pytest.mark.parametrize("strategy", ["exhaustive", "halving", "hierarchical", "refine", "adaptive"])
def test_a_good_receiver_pays_a_few_readings_once(strategy):
    with Bench(load_config(None, ROW | USER)) as bench:
        results = [bench.sweep(strategy=strategy) for _ in range(2)]
    assert [sum(reading.stage == "lag" for reading in result.readings) for result in results] in ([2, 0], [3, 0])
    assert [(result.lag, result.warnings) for result in results] == [(None, [])] * 2


def test_the_setting_that_is_advised_ends_the_warning_and_tracking_needs_none(cli):
    late = "simulation.channel=fixed simulation.az_deg=25 simulation.snr_db=30 simulation.lag_readings=3"
    assert cli("sweep --json sounding.discard=3", late).json["warning_codes"] == []
    updates = cli("track --json --updates 6 --interval 0", late).objects
    assert [update["warning_codes"] for update in updates] == [["lag_corrected"]] + [[]] * 5
    assert max(update["truth"]["loss_to_ideal_db"] for update in updates) < 1


@pytest.mark.parametrize("late", [{"simulation.lag_readings": 3}, {"simulation.lag_s": 0.02}], ids=str)
@pytest.mark.parametrize("beams", [{}, {"codebook": {"method": "stored", "beams": 8}}], ids=["words", "stored"])
def test_a_sweep_and_a_check_share_one_finding(late, beams):
    def lag_step(checkup):
        return next(finding for finding in checkup.findings if finding.step == "lag")

    config = load_config(None, ROW | USER | late | beams)
    with Bench(config) as bench:
        swept, checked = bench.sweep(), bench.check(22, elements=False)
    assert (swept.warning_codes, checked.ok, lag_step(checked).status) == (["lag_corrected"], True, "ok")
    assert lag_step(checked).detail.split()[-2:] == swept.warnings[0].split()[-2:]
    with Bench(config) as bench:
        checked, later = bench.check(22, elements=False), bench.sweep()
    assert [finding.step for finding in checked.findings if finding.status == "failed"] == ["lag"]
    assert (later.beam, later.warnings, later.lag.readings) == (swept.beam, [], swept.lag.readings)


def test_a_scan_corrects_the_lag_and_leaves_its_finding_to_the_next_sweep():
    scene = ROW | {"simulation": {"snr_db": 40}}
    with (
        Bench(load_config(None, scene)) as prompt,
        Bench(load_config(None, scene | {"simulation.lag_readings": 3})) as late,
    ):
        right, scan, later = prompt.pattern([-22, 22]), late.pattern([-22, 22]), late.sweep()
    assert [beam.az_deg for beam in scan.beams] == [beam.az_deg for beam in right.beams]
    assert (scan.warning_codes.count("lag_corrected"), later.lag, later.warnings) == (1, Lag(3, 0.0), [])


def test_a_long_hold_keeps_renewing_a_far_ends_lease(virtual_clock, monkeypatch):
    renewed_s = []
    monkeypatch.setattr("phasectl.bench.ends.near.NearEnd.keep_alive", lambda _: renewed_s.append(virtual_clock.time_s))
    with Bench(load_config(None, ROW | USER)) as bench:
        bench.sweep(settle_s=30)
    assert renewed_s and max(np.diff(renewed_s)) < 2.1
