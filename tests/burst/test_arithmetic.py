"""The arithmetic of a burst, on traces that are made here sample by sample."""

import numpy as np
import pytest

from burst_lab import line_array_amplitudes, lone_beam
from phasectl.hardware.receivers.gnuradio.envelope import Envelope
from phasectl.sounding.burst.alignment import align
from phasectl.sounding.burst.cut import cut
from phasectl.sounding.burst.order import visiting_order
from phasectl.sounding.burst.timeline import Schedule, Trace


def even_schedule(order, dwell_s=0.005, clock_error=0.0):
    from_s = dwell_s * (1 + np.arange(order.size))
    return Schedule(order, from_s, from_s + dwell_s, clock_error)


def trace_of(schedule, amplitudes, rng, latency_s=0.137, noise=0.003, stretch=0.0, length_s=0.8, held=0.2):
    """Ten bins a dwell, each the mean of eight samples."""
    bin_s = schedule.period_s / 10
    times_s = (np.arange(8 * int(length_s / bin_s)) + 0.5) * bin_s / 8
    steps = np.searchsorted(latency_s + schedule.from_s * (1 + stretch), times_s)
    fields = np.array([held, *amplitudes[schedule.order.ravel()]])[steps]
    samples = fields + rng.normal(0, noise, 2 * len(fields)).view(complex)
    return Trace((np.abs(samples) ** 2).reshape(-1, 8).mean(axis=1), 0.0, bin_s)


def readings(trace, schedule):
    """What the sounder would go on with, or None."""
    fit = align(trace, schedule)
    if fit is None or not (fit.is_clear and fit.is_unique and fit.is_consistent):
        return None
    power = cut(trace, schedule.moved(fit.delay_s, fit.stretch))
    return None if power is None or np.isnan(power).any() else power


@pytest.mark.parametrize("beams", [*range(2, 12), 31, 32, 64])
def test_every_pass_visits_every_beam_and_a_lone_beam_is_told_apart(beams):
    order = visiting_order(beams, 2, 0)
    assert (np.sort(order, axis=1) == np.arange(beams)).all()
    schedule, rng = even_schedule(order), np.random.default_rng(beams)
    for best in range(0, beams, 1 + beams // 12):
        power = readings(trace_of(schedule, lone_beam(best, beams), rng, length_s=0.9), schedule)
        assert power == pytest.approx(lone_beam(best, beams) ** 2, abs=0.002)


@pytest.mark.parametrize("latency_s", [0.0, 0.0012, 0.137, 0.4449])
def test_the_latency_is_found_and_weak_beams_keep_their_level_beside_strong_ones(latency_s):
    schedule, amplitudes = even_schedule(visiting_order(32, 2, 1)), line_array_amplitudes(13)
    trace = trace_of(schedule, amplitudes, np.random.default_rng(0), latency_s, noise=1e-5)
    assert align(trace, schedule).delay_s == pytest.approx(latency_s, abs=3e-4)
    assert 10 * np.log10(readings(trace, schedule) / amplitudes**2) == pytest.approx(0, abs=0.05)


def test_no_part_of_a_trace_passes_for_the_whole_burst():
    rng = np.random.default_rng(0)
    for beams, best in [(2, 0), (2, 1), (3, 1), (5, 4), (32, 0), (32, 9), (32, 20)]:
        schedule = even_schedule(visiting_order(beams, 2, best % 4))
        whole = trace_of(schedule, lone_beam(best, beams), rng, length_s=0.5, held=0.5 * (best % 2))
        found = [readings(whole._replace(power=whole.power[:end]), schedule) for end in range(20, 1000, 13)]
        assert {int(power.argmax()) for power in found if power is not None} == {best}


@pytest.mark.parametrize("stretch", [-0.009, 0.005])
def test_a_bridges_clock_may_be_off_at_78_us_a_beam(stretch):
    schedule, amplitudes = even_schedule(visiting_order(64, 3, 0), 78e-6, 0.01), line_array_amplitudes(40, 64)
    trace = trace_of(schedule, amplitudes, np.random.default_rng(0), stretch=stretch, length_s=0.2)
    assert np.sqrt(readings(trace, schedule)) == pytest.approx(amplitudes, abs=0.005)


def test_noise_alone_is_never_aligned():
    rng = np.random.default_rng(0)
    for beams in (2, 4, 8, 32) * 10:
        schedule = even_schedule(visiting_order(beams, 2, 0))
        assert not align(trace_of(schedule, np.zeros(beams), rng, held=0, length_s=1.3), schedule).is_clear


def test_lost_samples_never_shift_the_winner_and_keep_the_latency():
    """Lost samples can make a lone beam pass for another, but only at a new latency, which must be confirmed."""
    rng, passed = np.random.default_rng(0), 0
    for trial in range(200):
        best, schedule = int(rng.integers(32)), even_schedule(visiting_order(32, 2, trial % 4))
        noise = 10 ** rng.uniform(-2.5, -0.7)
        trace = trace_of(schedule, line_array_amplitudes(best), rng, noise=noise)
        start, length = rng.integers(200, 1000), rng.integers(1, 60) * (trial % 2)
        trace = trace._replace(power=np.delete(trace.power, np.s_[start : start + length]))
        if (power := readings(trace, schedule)) is not None:
            passed += 1
            assert power.argmax() == best or abs(align(trace, schedule).delay_s - 0.137) > 0.002
    assert passed > 100


def test_a_spoiled_visit_is_outvoted_by_two_but_not_by_one():
    for passes in (2, 3):
        schedule, amplitudes = even_schedule(visiting_order(32, passes, 0)), line_array_amplitudes(13)
        trace = trace_of(schedule, amplitudes, np.random.default_rng(0), latency_s=0)
        step = schedule.visits[0, 13]
        trace.power[10 * (step + 1) : 10 * (step + 2)] = 0.01
        expected = np.where((np.arange(32) == 13) & (passes == 2), np.nan, amplitudes)
        assert np.sqrt(cut(trace, schedule)) == pytest.approx(expected, abs=0.005, nan_ok=True)


@pytest.mark.parametrize(
    ("true_rate_hz", "lost", "found_rate_hz"), [(1e5, 0, 1e5), (1.02e5, 0, 1.02e5), (1e5, 900, 1e5)]
)
def test_the_streams_clock_is_measured_and_lost_samples_do_not_pass_for_drift(true_rate_hz, lost, found_rate_hz):
    envelope, rng = Envelope(1e5, 50, lambda bins: bins.mean(axis=(1, 2))), np.random.default_rng(0)
    for message in range(1, 500):
        arrival_s = 7 + (100 * message + lost * (message > 260)) / true_rate_hz + rng.exponential(5e-4)
        envelope.add(arrival_s, None, np.full((100, 1), float(message)))
    first_sample_s, rate_hz = envelope.clock()
    assert (first_sample_s, rate_hz) == (pytest.approx(7, abs=1e-4), pytest.approx(found_rate_hz, rel=3e-4))
    assert envelope.take(5).tolist() == [1, 1, 2, 2, 3]
