"""A receiver that runs late still gives the right beam, with no setting."""

import time
from collections import deque

import numpy as np
import pytest

from phasectl import Bench, load_config
from support import response, simulation

ROW = {"array": {"columns": 8, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": 8}}
USER = {"simulation": {"channel": "fixed", "az_deg": 22, "snr_db": 25}}
BEST_BEAM = 5


@pytest.fixture
def _quick_passes(monkeypatch):
    monkeypatch.setattr("phasectl.bench.receiver_lag._PASS_S", 0.05)


@pytest.mark.usefixtures("_quick_passes")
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


def test_a_meter_that_settles_slowly_is_waited_for():
    user, held = response(8, 1, 22, 0), {"power": 1.0, "wanted": 1.0, "since_s": time.monotonic()}

    def read():
        world, now_s = simulation(bench), time.monotonic()
        changed_s = max(world.targets[0].changed_s, held["since_s"])
        wanted = 1 + 300 * abs(np.vdot(user, world.radiated())) ** 2
        for target, span_s in ((held["wanted"], changed_s - held["since_s"]), (wanted, now_s - changed_s)):
            held["power"] = target + (held["power"] - target) * np.exp(-span_s / 0.008)
        held.update(wanted=wanted, since_s=now_s)
        return 10 * np.log10(held["power"])

    with Bench(load_config(None, ROW), receiver=read) as bench:
        assert bench.sweep().beam == BEST_BEAM


@pytest.mark.parametrize("strategy", ["exhaustive", "halving", "hierarchical", "refine", "adaptive"])
def test_a_good_receiver_pays_a_few_readings_once(strategy):
    with Bench(load_config(None, ROW | USER)) as bench:
        results = [bench.sweep(strategy=strategy) for _ in range(2)]
    assert [sum(reading.stage == "lag" for reading in result.readings) for result in results] in ([2, 0], [3, 0])
    assert [(result.lag, result.warnings) for result in results] == [(None, [])] * 2


@pytest.mark.usefixtures("_quick_passes")
def test_the_setting_that_is_advised_ends_the_warning_and_tracking_needs_none(cli):
    late = "simulation.channel=fixed simulation.az_deg=25 simulation.snr_db=30 simulation.lag_readings=3"
    assert cli("sweep --json sounding.discard=3", late).json["warning_codes"] == []
    updates = cli("track --json --updates 6 --interval 0", late).objects
    assert [update["warning_codes"] for update in updates] == [["lag_corrected"]] + [[]] * 5
    assert max(update["truth"]["loss_to_ideal_db"] for update in updates) < 1
