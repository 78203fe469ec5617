import contextlib
import math
import struct
import subprocess
import threading
import time

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from phasectl import Bench, BenchError, load_config
from phasectl.hardware.receivers.gnuradio.frames import ItemSize, split_frame
from phasectl.hardware.receivers.gnuradio.receiver import GnuRadioReceiver
from phasectl.hardware.receivers.gnuradio.stream import Stream
from support import ANY_PORT, ROOT, free_port, gnuradio_python, simulation, until

# One tag: rx_time = (uint64 1, double 0.5), from the source false.
TAG = (
    struct.pack("<Q", 7)
    + b"\x02\x00\x07rx_time"
    + bytes.fromhex("0c 00000002 0b 0000000000000001 04 3fe0000000000000 01")
)


def header(index, *tags):
    return b"\xf0\x5f\x01" + struct.pack("<QQ", index, len(tags)) + b"".join(tags)


def test_tags_are_walked_to_find_the_samples():
    index, items = split_frame(header(7, TAG, TAG) + b"12345678", True, 8, True)
    assert (index, bytes(items)) == (7, b"12345678")


@pytest.mark.parametrize(
    ("frame", "has_tags", "remedy"),
    [
        (header(0) + bytes(8), False, "receiver.tags to true"),
        (bytes(8), True, "receiver.tags to false"),
        (bytes(12), False, "receiver.item"),
        (header(0, TAG[:-3]), True, "cannot be read"),
    ],
)
def test_a_mismatch_names_the_setting(frame, has_tags, remedy):
    with pytest.raises(BenchError, match=remedy):
        split_frame(frame, has_tags, 8, False)


@given(st.integers(0, 2**64 - 1), st.binary(max_size=80), st.integers(0, len(TAG)))
def test_any_tag_bytes_give_whole_items_or_an_error(tags, noise, keep):
    frame = b"\xf0\x5f\x01" + struct.pack("<QQ", 0, tags) + TAG[:keep] + noise
    try:
        items = split_frame(frame, True, 4, False)[1]
    except BenchError:
        return
    assert len(items) % 4 == 0
    assert frame.endswith(items)


@given(st.floats(0, 3), st.floats(0, 5), st.floats(1.5, 200), st.floats(0, 6), st.sampled_from([40, 100, 2000]))
def test_no_backlog_passes_for_fresh_samples(stalled_s, stall_s, drain_speed, asked_s, size):
    """Each sample is the time at which it was taken. The link stalls, and then drains faster than real time."""
    stream, arrival_s, rate_hz = Stream(1e4, 50), 0.0, 1e4
    for first in range(0, 400_000, size):
        taken_s = (first + np.arange(size)) / rate_hz
        held_s = stalled_s + stall_s if taken_s[-1] >= stalled_s - 0.1 else 0
        arrival_s = max(taken_s[-1], held_s, arrival_s + size / rate_hz / drain_speed)
        stream.add(arrival_s, None, taken_s)
        if (samples := stream.taken_after(asked_s)) is not None:
            assert (len(samples), samples[0] >= asked_s - 1e-9) == (50, True)
            return
    pytest.fail("the stream never became fresh")


@given(st.floats(0, 3), st.sampled_from([0.08, 0.15, 0.52, 1.5]), st.sampled_from([1, 4, 32]), st.randoms())
def test_bursts_give_samples_soon_and_never_stale_ones(asked_s, period_s, messages, random):
    """The worst source makes each buffer at the start of its period, and hands it over a little after the end."""
    stream = Stream(3200 / period_s, 50)
    for burst in range(math.ceil(asked_s / period_s) + 6):
        arrival_s = (burst + 1 + random.uniform(0, 0.02)) * period_s
        for message in range(messages):
            stream.add(arrival_s + 1e-4 * message, None, np.full(3200 // messages, burst * period_s))
            if (samples := stream.taken_after(asked_s)) is not None:
                assert samples[0] >= asked_s - 0.025 * period_s  # the least delay cannot be seen
                return
    pytest.fail("the stream never became fresh")


def test_readings_are_quick_again_some_time_after_a_pause():
    stream = Stream(1e4, 50)
    for first in range(0, 60_000, 100):
        stream.add(first / 1e4 + (1.5 if first > 10_000 else 0), None, np.zeros(100))
    assert stream.taken_after(7.45) is not None


@pytest.mark.parametrize("messages_in_a_burst", [1, 50])
def test_the_rate_is_measured_whatever_the_bursts(messages_in_a_burst):
    stream = Stream(1e5, 50)
    for message in range(1200):
        stream.add(0.01 * (message - message % messages_in_a_burst), None, np.zeros(100))
    assert stream.steady_rate_hz == pytest.approx(1e4, rel=0.11)


def test_the_size_of_a_vector_is_learned_in_spite_of_lost_messages():
    size = ItemSize(8)
    for index in (100, 104, 106, 112, 114):  # each message holds two vectors of 512 bytes
        size.learn(index, 1024)
    assert size.bytes == 512


def test_a_reading_never_spans_lost_samples():
    stream, spans = Stream(1e4, 250), set()
    for first in range(0, 10_000, 100):
        if first != 7000:
            stream.add(first / 1e4, first, first + np.arange(100))
            if (samples := stream.taken_after(0.3)) is not None:
                spans.add(np.ptp(samples))
    assert (spans, stream.lost) == ({249}, 100)


class Flowgraph:
    """Sends a tone at a tenth of the sample rate in real time, after a backlog of much louder samples."""

    def __init__(self, amplitude, sink="pub", item="complex", key="", tags=False, endpoint=ANY_PORT):
        self.socket = zmq.Context.instance().socket(zmq.PUB if sink == "pub" else zmq.PUSH)
        self.socket.linger = 0
        self.socket.bind(endpoint)
        self.settings = {"endpoint": self.socket.last_endpoint.decode(), "sample_rate_hz": 1e5, "timeout_s": 60}
        self.settings |= {"sink": sink, "item": item, "key": key, "tags": tags, "samples": 500}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(amplitude, item, key, tags))
        self._thread.start()

    def _run(self, amplitude, item, key, tags):
        sent, started_s = 0, None
        with self.socket:
            while not self._closing.is_set():
                if not self.socket.poll(10, zmq.POLLOUT):
                    continue
                started_s = started_s or time.monotonic() - 1.5
                tone = (100 if sent < 140_000 else amplitude()) * np.exp(0.2j * np.pi * np.arange(200))
                items = {
                    "complex": tone.astype("<c8"),
                    "float": tone.real.astype("<f4"),
                    "power": (abs(tone) ** 2).astype("<f4"),
                }
                self.socket.send_multipart(
                    [key.encode()] * bool(key) + [header(sent, TAG) * tags + items[item].tobytes()]
                )
                sent += 200
                self._closing.wait(started_s + sent / 1e5 - time.monotonic())

    def close(self):
        self._closing.set()
        self._thread.join()


@pytest.mark.parametrize(
    ("stream", "tone", "power_db"),
    [
        ({}, {}, -6.02),
        ({"key": "rx0", "tags": True}, {"tone_hz": 1e4}, -6.02),
        ({"sink": "push", "item": "float"}, {}, -9.03),
        ({"sink": "push", "item": "float", "tags": True}, {"tone_hz": 9.5e3, "tone_span_hz": 2e3}, -9.03),
        ({"item": "power"}, {}, -6.02),
    ],
)
def test_the_first_reading_skips_the_backlog(cleanup, stream, tone, power_db):
    meter = cleanup(GnuRadioReceiver(**cleanup(Flowgraph(lambda: 0.5, **stream)).settings, **tone).meter(0))
    assert meter.measure({}).power_db == pytest.approx(power_db, abs=0.05)


def test_lost_samples_are_reported_with_the_next_reading(cleanup):
    meter = cleanup(GnuRadioReceiver(**cleanup(Flowgraph(lambda: 0.5, tags=True)).settings).meter(0))
    meter.measure({})
    meter._stream.lost += 200
    assert "stream lost" in meter.measure({}).warning.text


def test_a_tone_reading_ignores_the_image_frequency(cleanup):
    meter = cleanup(GnuRadioReceiver(**cleanup(Flowgraph(lambda: 0.5)).settings, tone_hz=-1e4).meter(0))
    assert meter.measure({}).power_db < -80


def test_a_sweep_closed_through_the_stream(cleanup):
    heard = []
    graph = cleanup(
        Flowgraph(lambda: 1e-3 + abs(heard[0].radiated() @ np.exp(-0.25j * np.pi * np.arange(4))) if heard else 0)
    )
    line = {"array": {"columns": 4, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": 4}}
    with Bench(load_config(None, line | {"receiver": {"type": "gnuradio", **graph.settings}})) as bench:
        heard.append(simulation(bench))
        result = bench.sweep()
    assert (result.beam, result.warnings, result.margin_db > 40) == (2, [], True)


def test_no_stream_says_what_to_check(cleanup):
    meter = cleanup(
        GnuRadioReceiver(endpoint=f"tcp://127.0.0.1:{free_port()}", sample_rate_hz=1e6, timeout_s=0.05).meter(0)
    )
    with pytest.raises(BenchError, match=r"no samples came.*flowgraph"):
        meter.measure({})


def test_the_stream_is_heard_once_a_sink_of_the_wrong_kind_is_replaced(cleanup):
    with zmq.Context() as context, context.socket(zmq.PUSH) as wrong:
        wrong.bind(ANY_PORT)
        endpoint = wrong.last_endpoint.decode()
        meter = cleanup(GnuRadioReceiver(endpoint=endpoint, sample_rate_hz=1e5, timeout_s=0.2).meter(0))
        with pytest.raises(BenchError, match=r"receiver\.sink"):
            meter.measure({})
    cleanup(Flowgraph(lambda: 0.5, endpoint=endpoint))

    def reading():
        with contextlib.suppress(BenchError):
            return meter.measure({})

    assert until(reading).power_db == pytest.approx(-6.02, abs=0.05)


@pytest.mark.parametrize(
    ("flags", "settings", "power_db"),
    [
        ([], {}, -6.02),
        (["--tags", "--key", "rx0"], {"tags": True, "key": "rx0"}, -6.02),
        (["--push", "--float", "--tags"], {"sink": "push", "item": "float", "tags": True}, -9.03),
        (["--vector", "256", "--tags"], {"tags": True}, -6.02),
        (["--int16", "--tags"], {"item": "int16", "tags": True}, -6.02),
        (["--db", "--vector", "64", "--tags"], {"item": "db", "tags": True, "tone_hz": None}, -6.02),
    ],
)
def test_against_a_real_flowgraph(cleanup, flags, settings, power_db):
    python = gnuradio_python()
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    overrides = {
        f"receiver.{key}": value for key, value in (settings | {"endpoint": endpoint, "timeout_s": 60}).items()
    }
    meter = cleanup(load_config(ROOT / "configs/gnuradio.yaml", overrides).receiver.meter(0))
    with subprocess.Popen([python, ROOT / "examples/gnuradio_flowgraph.py", "--bind", endpoint, *flags]) as graph:
        try:
            samples = [meter.measure({}) for _ in range(3)]
        finally:
            graph.kill()
    assert [sample.power_db for sample in samples] == pytest.approx([power_db] * 3, abs=0.1)
    assert {sample.warning.code for sample in samples if sample.warning} <= {"sample_rate"}  # on a loaded machine
