"""A stop ends a series of operations even if it falls between two of them."""

from pathlib import Path

import msgspec
import pytest

from phasectl import Bench, BenchError, load_config
from phasectl.bench.controller import Controller

ROW = {"array": {"columns": 8, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": 8}}
LAB = """
from pathlib import Path

class Board:
    def set_words(self, words):
        Path("transmitter").write_text("on")

    def make_safe(self):
        Path("transmitter").write_text("off")
"""


@pytest.fixture
def transmitter():
    """The settings of a board that keeps its state in a file, and that file."""
    Path("lab.py").write_text(LAB)
    return ROW | {"board": {"type": "python", "file": "lab.py", "class": "Board"}}, Path("transmitter")


@pytest.mark.parametrize("command", ["track --updates 3 --interval 0", "sweep --repeat 3"])
def test_a_command_does_not_key_the_transmitter_again(cli, daemon, transmitter, monkeypatch, command):
    settings, state = transmitter
    served = daemon(settings, receiver=lambda: 0.0)
    colleague, states = served.client(), []

    def make_safe(*_, **__):
        states.append(state.read_text())
        colleague.safe()

    monkeypatch.setattr("phasectl.cli.bench.show_result", make_safe)
    ran = cli(command, "sounding.max_probes=16 daemon.timeout_s=60 --connect", served.endpoint)
    assert (ran.status, "made the bench safe" in ran.err) == (1, True)
    assert (states, state.read_text()) == (["on"], "off")


@pytest.mark.parametrize("stop", ["abort", "safe"])
@pytest.mark.parametrize("is_remote", [False, True])
def test_a_scan_ends_between_two_angles_and_can_be_resumed(daemon, cleanup, stop, is_remote):
    settings = ROW | {"simulation.snr_db": 60}
    bench = daemon(settings).client() if is_remote else cleanup(Bench(load_config(None, settings)))
    with pytest.raises(BenchError, match=r"somebody has aborted.*2 of 4 angles are kept"):
        bench.pattern([0, 10, 20, 30], output="out.csv", progress=lambda done, _: done == 2 and getattr(bench, stop)())
    counts = []
    bench.pattern([0, 10, 20, 30], output="out.csv", progress=lambda done, _: counts.append(done))
    assert counts == [2, 3, 4]


def test_only_the_series_is_refused_and_it_can_still_make_the_bench_safe(transmitter):
    settings, state = transmitter
    with Bench(load_config(None, settings), receiver=lambda: 0.0) as bench:
        series = bench.until_stopped()
        assert (series.select(1).beam, series.select(2).beam, bench.abort()) == (1, 2, False)
        with pytest.raises(BenchError, match="somebody has aborted"):
            series.select(3)
        assert (bench.status().beam, bench.select(4).beam, bench.until_stopped().select(5).beam) == (2, 4, 5)
        assert (series.safe(), state.read_text(), bench.status().stops) == (True, "off", 2)


def test_a_daemon_that_counts_no_stops_is_not_sent_the_field_that_it_would_refuse(daemon, monkeypatch):
    status, perform, sent = Controller.last_known_status, Controller.perform, []
    monkeypatch.setattr(Controller, "last_known_status", lambda own: msgspec.structs.replace(status(own), stops=None))
    monkeypatch.setattr(Controller, "perform", lambda own, *more: sent.append(more[0]) or perform(own, *more))
    assert daemon(ROW).client().until_stopped().select(3).beam == 3
    assert [request.stops_seen for request in sent] == [msgspec.UNSET]
