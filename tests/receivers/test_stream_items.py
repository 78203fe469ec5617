"""Streams of each kind of item, read as what they are and as what they are not."""

import threading
import time

import numpy as np
import pytest
import zmq

from phasectl import BenchError, InputError
from phasectl.hardware.receivers.gnuradio.checks import SampleChecker
from phasectl.hardware.receivers.gnuradio.items import FORMATS
from phasectl.hardware.receivers.gnuradio.receiver import GnuRadioReceiver
from phasectl.hardware.receivers.warning_queue import WarningQueue
from support import ANY_PORT, until

COUNT = 1024


def tone(amplitude, noise=0.002, step_rad=0.636, seed=0):
    gauss = np.random.default_rng(seed).normal(0, noise, (2, COUNT))
    return amplitude * np.exp(1j * step_rad * np.arange(COUNT)) + gauss[0] + 1j * gauss[1]


def interleaved(samples):
    return np.column_stack([samples.real, samples.imag]).ravel()


def encode(samples, kind):
    """The bytes that an SDR or a flowgraph would send. Integers saturate, as an ADC does."""
    parts = interleaved(samples)
    encoders = {
        "complex": lambda: parts.astype("<f4"),
        "complex128": lambda: parts.astype("<f8"),
        "widened": lambda: parts.astype("<f4").astype("<f8"),
        "big-endian": lambda: parts.astype(">f4"),
        "int16": lambda: np.clip(np.round(32768 * parts), -32768, 32767).astype("<i2"),
        "int12": lambda: np.clip(np.round(2048 * parts), -2048, 2047).astype("<i2"),
        "int8": lambda: np.clip(np.round(128 * parts), -128, 127).astype("i1"),
        "uint8": lambda: np.clip(np.round(128 * parts + 127.5), 0, 255).astype("u1"),
        "float": lambda: samples.real.astype("<f4"),
        "magnitude": lambda: np.abs(samples).astype("<f4"),
        "power": lambda: (np.abs(samples) ** 2).astype("<f4"),
        "db": lambda: (20 * np.log10(np.abs(samples))).astype("<f4"),
    }
    return encoders[kind]().tobytes()


def warning_codes(item, *readings):
    warnings = WarningQueue()
    checker = SampleChecker(item, False, warnings)
    for data in readings:
        raw = FORMATS[item].unpack(data)
        with np.errstate(invalid="ignore"):
            checker.check(raw, FORMATS[item].scale(raw))
    return {warning.code for warning in iter(warnings.take, None)}


class Sink:
    """Publishes the same message again and again in real time, `burst` messages at once."""

    def __init__(self, message, rate_hz=1e5, burst=1):
        self._socket = zmq.Context.instance().socket(zmq.PUB)
        self._socket.linger = 0
        self._socket.bind(ANY_PORT)
        self.endpoint, self.message = self._socket.last_endpoint.decode(), message
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(burst, burst * COUNT / rate_hz))
        self._thread.start()

    def _run(self, burst, period_s):
        due_s = time.monotonic()
        with self._socket:
            while not self._closing.is_set():
                message, due_s = self.message, due_s + period_s
                self._closing.wait(due_s - time.monotonic())
                for _ in range(burst):
                    self._socket.send(message)

    def close(self):
        self._closing.set()
        self._thread.join()


def meter_on(cleanup, sink, **settings):
    return cleanup(GnuRadioReceiver(endpoint=sink.endpoint, sample_rate_hz=1e5, timeout_s=60, **settings).meter(0))


@pytest.mark.parametrize("item", ["complex128", "int16", "int8", "uint8", "magnitude", "db"])
def test_a_tone_at_half_scale_reads_minus_six_db(cleanup, item):
    meter = meter_on(cleanup, cleanup(Sink(encode(tone(0.5), item))), item=item)
    assert meter.measure({}).power_db == pytest.approx(-6.02, abs=0.02)


def test_integer_i_comes_before_q(cleanup):
    quarter_turns = bytes.fromhex("0040 0000  0000 0040  00c0 0000  0000 00c0") * (COUNT // 4)
    meter = meter_on(cleanup, cleanup(Sink(quarter_turns)), item="int16", tone_hz=25e3)
    assert meter.measure({}).power_db == pytest.approx(-6.02, abs=0.01)


def test_levels_in_db_are_averaged_as_powers(cleanup):
    levels = np.tile([-10, -20, -np.inf, -np.inf], COUNT // 4).astype("<f4").tobytes()
    assert meter_on(cleanup, cleanup(Sink(levels)), item="db").measure({}).power_db == pytest.approx(-15.607, abs=1e-3)


def test_a_reading_of_a_bursty_stream_holds_nothing_from_before_it(cleanup):
    sink = cleanup(Sink(encode(tone(0.5), "complex"), burst=25))
    meter = meter_on(cleanup, sink)
    first = meter.measure({})
    sink.message = encode(tone(0.05), "complex")
    assert [first.power_db, meter.measure({}).power_db] == pytest.approx([-6.02, -26.02], abs=0.05)


def test_a_stream_slower_than_its_stated_rate_is_a_warning(cleanup):
    meter = meter_on(cleanup, cleanup(Sink(encode(tone(0.5), "complex"), rate_hz=5e4)))
    assert until(lambda: meter.measure({}).warning).code == "sample_rate"


def test_misread_and_clipped_samples_are_noticed_in_a_reading(cleanup):
    with pytest.raises(BenchError, match=r"receiver\.item.*int16"):
        meter_on(cleanup, cleanup(Sink(2 * encode(tone(0.06), "int16")))).measure({})
    meter = meter_on(cleanup, cleanup(Sink(encode(tone(1.5), "int16"))), item="int16")
    assert "clipping" in {meter.measure({}).warning.code for _ in range(2)}


@pytest.mark.parametrize("amplitude", [0.01, 0.1, 0.9])
@pytest.mark.parametrize("item", ["complex", "float", "power"])
@pytest.mark.parametrize("sent", ["int16", "int8", "uint8", "complex128", "widened", "big-endian"])
def test_other_numbers_do_not_pass_for_floats(sent, item, amplitude):
    with pytest.raises(BenchError, match=r"receiver\.item"):
        warning_codes(item, encode(tone(amplitude), sent))


@pytest.mark.parametrize("item", ["complex", "float", "power", "magnitude"])
def test_levels_in_db_do_not_pass_for_anything_else(item):
    with pytest.raises(BenchError, match=r"receiver\.item.* db"):
        warning_codes(item, *(encode(tone(amplitude), "db") for amplitude in (0.02, 0.1, 0.5)))


@pytest.mark.parametrize(
    ("sent", "item"), [("power", "complex"), ("power", "float"), ("complex", "int16"), ("complex", "int8")]
)
def test_an_unlikely_item_is_a_warning(sent, item):
    assert "stream_item" in warning_codes(item, *(encode(tone(amplitude), sent) for amplitude in (0.02, 0.1, 0.5)))


def test_a_few_levels_in_db_are_a_warning():
    assert warning_codes("float", np.array([-31.5, -31.4], "<f4").tobytes()) == {"stream_item"}


@pytest.mark.parametrize("noise", [0, 0.002, 0.05])
@pytest.mark.parametrize("step_rad", [0.636, 0.2 * np.pi, 0.5 * np.pi, 0.01])
@pytest.mark.parametrize("item", list(FORMATS))
def test_honest_samples_give_no_warning(item, step_rad, noise):
    amplitudes = [1e-3, 0.02, 0.1, 0.3, 0.7] + ([] if "int" in item else [1, 50])
    readings = [encode(tone(amplitude, noise, step_rad, seed), item) for seed, amplitude in enumerate(amplitudes)]
    assert warning_codes(item, *readings) == set()


def test_a_carrier_at_zero_frequency_is_not_a_level():
    fields = [-3 - 3j, -3 - 3j, -5 - 3j, 0.5, 1, 0, 0.2 + 0.2j]
    assert warning_codes("complex", *(encode(np.full(COUNT, field + 0j), "complex") for field in fields)) == set()


@pytest.mark.parametrize("amplitude", [1.05, 2, 100])
@pytest.mark.parametrize(("sent", "item"), [("int16",) * 2, ("int8",) * 2, ("uint8",) * 2, ("int12", "int16")])
def test_integers_at_their_rails_are_clipped(sent, item, amplitude):
    assert warning_codes(item, encode(tone(amplitude), sent)) == {"clipping"}


@pytest.mark.parametrize("rail", [1, 0.3, 2047])
@pytest.mark.parametrize("overdrive", [1.05, 3])
def test_floats_with_a_flat_top_are_clipped_at_any_scale(rail, overdrive):
    clipped = rail * np.clip(interleaved(tone(overdrive)), -1, 1).astype("<f4")
    assert warning_codes("complex", clipped.tobytes()) == warning_codes("float", clipped[::2].tobytes()) == {"clipping"}


def test_a_stream_of_levels_has_no_tone():
    with pytest.raises(InputError, match=r"receiver\.tone_hz"):
        GnuRadioReceiver(endpoint="tcp://127.0.0.1:5575", sample_rate_hz=1e5, item="db", tone_hz=1e3)
