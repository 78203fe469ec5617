"""Bursts in real time, through a mock SDR and through GNU Radio."""

import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import zmq

from burst_lab import RATE_HZ, FrontEnd, Sdr, line_array_amplitudes, lone_beam
from phasectl import Bench, BenchError, InputError, load_config
from phasectl.sounding.burst.order import visiting_order
from support import ANY_PORT, free_port, gnuradio_python, until

BURST = {"codebook": {"method": "stored", "beams": 32}, "sounding": {"timing": "burst", "settle_s": 0.15}}
TIMING_CODES = {"burst_slow", "clock_drift"}  # A loaded machine may give these.


@pytest.fixture
def lab(cleanup):
    def build(amplitudes, settings=None, **sdr_options):
        front_end = FrontEnd(amplitudes)
        sdr = cleanup(Sdr(front_end, **sdr_options))
        config = load_config(None, BURST | {"receiver": sdr.settings} | (settings or {}))
        return front_end, sdr, cleanup(Bench(config, board=front_end))

    return build


@pytest.mark.parametrize(
    ("settings", "sdr"), [({}, {}), ({"receiver.tone_hz": RATE_HZ / 10}, {"buffer": 8000, "tags": True})]
)
@pytest.mark.usefixtures("prompt_captures")
def test_a_burst_reads_every_beam_at_its_own_level(lab, settings, sdr):
    front_end, _, bench = lab(line_array_amplitudes(13), settings, noise=1e-4, **sdr)
    result = bench.sweep()
    assert (result.beam, front_end.levels[-1], result.probes) == (13, front_end.amplitudes[13], 37)
    assert result.beam_power_db == pytest.approx(20 * np.log10(front_end.amplitudes), abs=0.5)
    assert (result.burst.clock, result.burst.latency_s) == ("host", pytest.approx(0.137, abs=0.005))
    assert set(result.warning_codes) <= TIMING_CODES


@pytest.mark.usefixtures("prompt_captures")
def test_a_new_latency_is_found_again(lab):
    front_end, sdr, bench = lab(lone_beam(5), latency_s=0.02)
    assert bench.sweep().beam == 5
    front_end.amplitudes, sdr.latency_s = lone_beam(20), 0.2
    result = bench.sweep()
    assert (result.beam, result.burst.latency_s) == (20, pytest.approx(0.2, abs=0.005))


@pytest.mark.parametrize(("tags", "lost_s"), [(True, 0.005), (False, 0.005), (False, 0.015)])
def test_samples_lost_between_a_lone_beams_visits_give_a_retry(lab, tags, lost_s):
    """Untagged, such a loss makes the stream fit another beam perfectly, and only the second burst shows that."""
    front_end, sdr, bench = lab(lone_beam(13), tags=tags, latency_s=0.03)
    sdr.loses = lambda sent_s: len(front_end.times_s) > 33 and 0 < sent_s - front_end.times_s[33] < lost_s
    result = bench.sweep()
    assert (result.beam, result.burst.retries > 0) == (13, True)


def test_a_stream_that_keeps_losing_samples_is_an_error(lab):
    _, sdr, bench = lab(lone_beam(13), tags=True, latency_s=0.01)
    sdr.loses = lambda sent_s: sent_s % 0.05 < 0.004
    with pytest.raises(BenchError, match=r"3 bursts in a row failed.*lost \d+ samples"):
        bench.sweep()


@pytest.mark.parametrize("is_acknowledged_late", [True, False])
def test_a_late_step_shifts_nothing(lab, is_acknowledged_late):
    front_end, _, bench = lab(line_array_amplitudes(13), {"receiver.timeout_s": 0.5}, latency_s=0.03, noise=1e-4)
    if is_acknowledged_late:
        front_end.before_step = lambda count: count % 20 or time.sleep(0.012)  # the board's own slowness
    else:
        front_end.late_s = lambda count: 0.012 * (count == 20)
    assert bench.sweep().beam_power_db == pytest.approx(20 * np.log10(front_end.amplitudes), abs=0.5)


def test_a_slow_board_stretches_the_dwell_and_says_so(lab):
    front_end, _, bench = lab(line_array_amplitudes(7), {"sounding.dwell_s": 0.002}, latency_s=0.02)
    front_end.before_step = lambda count: time.sleep(0.005)
    result = bench.sweep()
    assert (result.beam, "burst_slow" in result.warning_codes, result.burst.dwell_s > 0.006) == (7, True, True)


def test_a_wrong_sample_rate_is_measured_and_named(lab):
    result = lab(lone_beam(13), clock_error=0.04, latency_s=0.03)[2].sweep()
    assert (result.beam, "clock_drift" in result.warning_codes) == (13, True)


def test_a_drift_that_the_arrivals_do_not_show_gives_no_other_beam(lab, monkeypatch):
    """At this drift, the visits of the beam at step 24 land on those of the next beam."""
    monkeypatch.setattr("phasectl.hardware.receivers.gnuradio.envelope._CLEAR_SLOPE", np.inf)
    best = int(visiting_order(32, 2, 1)[0, 24])
    bench = lab(lone_beam(best), {"receiver.timeout_s": 0.3}, clock_error=-0.04, latency_s=0.01)[2]
    bench._controller._receiver.lag.stream_latency_s = 0.01
    with pytest.raises(BenchError, match="bursts in a row failed"):
        bench.sweep()


@pytest.mark.parametrize(("amplitudes", "latency_s"), [(np.zeros(8), 0.01), (lone_beam(3, 8), 30.0)])
def test_a_burst_that_never_shows_is_an_error_and_no_beam(lab, amplitudes, latency_s):
    bench = lab(amplitudes, {"receiver.timeout_s": 0.3, "codebook.beams": 8}, latency_s=latency_s)[2]
    with pytest.raises(BenchError, match="no change of beam showed"):
        bench.sweep()
    assert bench.status().state == "unknown"


def test_a_signal_that_has_gone_is_flat_and_says_how_it_was_cut(lab):
    front_end, _, bench = lab(lone_beam(3, 8), {"receiver.timeout_s": 0.3, "codebook.beams": 8}, latency_s=0.01)
    bench.sweep()
    front_end.amplitudes = np.zeros(8)
    assert {"flat", "burst_unaligned"} <= set(bench.sweep().warning_codes)


def test_a_dwell_of_too_few_samples_is_refused_before_anything_moves(lab):
    front_end, _, bench = lab(lone_beam(3), {"receiver.sample_rate_hz": 500})
    with pytest.raises(InputError, match=r"dwell_s.*at least 0\.01"):
        bench.sweep()
    assert front_end.selections == 0


def test_an_abort_ends_a_burst(lab):
    front_end, _, bench = lab(lone_beam(3), {"sounding.dwell_s": 1})
    aborter = threading.Thread(target=lambda: until(lambda: front_end.selections) and bench.abort())
    aborter.start()
    with pytest.raises(BenchError, match="aborted"):
        bench.sweep()
    aborter.join()
    assert front_end.selections < 32


def test_the_sdr_may_be_behind_phasectl_receiver(cleanup, service):
    front_end = FrontEnd(line_array_amplitudes(22))
    sdr = cleanup(Sdr(front_end, latency_s=0.05))
    _, served = service(
        "receiver --bind", ANY_PORT, *(f"receiver.{key}={value}" for key, value in sdr.settings.items())
    )
    config = load_config(None, BURST | {"receiver": {"type": "zmq", "endpoint": served["receiver"], "timeout_s": 5}})
    assert cleanup(Bench(config, board=front_end)).sweep().beam == 22


def latency_of_flowgraph_s(endpoint, front_end):
    """Step to a level above every beam's, and time that edge with a plain subscriber."""
    offsets_s, amplitudes, switched_s = [], np.zeros(0), None
    with zmq.Context.instance().socket(zmq.SUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 30_000
        socket.subscribe(b"")
        socket.connect(endpoint)
        while np.sum(amplitudes > 1) < RATE_HZ / 4:
            samples = np.frombuffer(socket.recv()[19:], "<c8")  # With no tags, the header has 19 bytes.
            amplitudes = np.append(amplitudes, np.abs(samples))
            offsets_s.append(time.perf_counter() - len(amplitudes) / RATE_HZ)
            if switched_s is None:
                switched_s = time.perf_counter()
                front_end.levels.append(2.0)
                front_end.times_s.append(switched_s)
    return min(offsets_s) + np.argmax(amplitudes > 1) / RATE_HZ - switched_s


@pytest.mark.usefixtures("prompt_captures")
def test_through_a_real_flowgraph_with_a_delay_block(cleanup):
    front_end, endpoint = FrontEnd(line_array_amplitudes(13)), f"tcp://127.0.0.1:{free_port()}"
    sdr = cleanup(Sdr(front_end, latency_s=0))
    receiver = sdr.settings | {"endpoint": endpoint, "tags": True, "tone_hz": RATE_HZ / 10, "timeout_s": 30}
    command = [
        gnuradio_python(),
        Path(__file__).with_name("delayed_flowgraph.py"),
        sdr.endpoint,
        endpoint,
        str(RATE_HZ),
    ]
    with subprocess.Popen(command) as graph:
        try:
            result = cleanup(Bench(load_config(None, BURST | {"receiver": receiver}), board=front_end)).sweep()
            latency_s = latency_of_flowgraph_s(endpoint, front_end)  # The flowgraph's start adds to it or takes away.
        finally:
            graph.kill()
    assert (result.beam, result.power_db) == (13, pytest.approx(20 * np.log10(front_end.amplitudes[13]), abs=0.2))
    assert result.burst.latency_s == pytest.approx(latency_s, abs=0.005)
