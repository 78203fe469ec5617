"""The host side of the bridge protocol."""

import random
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_rig import Firmware
from phasectl import BenchError
from phasectl_drivers.board import Slot
from phasectl_drivers.bridges import packets
from phasectl_drivers.bridges.native import NativeSettings
from phasectl_drivers.chips.shift_register import ShiftRegisterSettings
from phasectl_drivers.emulators.native import NativeEmulator
from phasectl_drivers.emulators.shift_register import ShiftChips

SETTINGS = NativeSettings(port="test", open_timeout_s=0.05)

pytestmark = pytest.mark.usefixtures("counted_deadlines")


class Line:
    """A serial line that records what the host sends, and can mistreat the bytes in both directions."""

    def __init__(self, device):
        self.device, self.sent, self.mistreat = device, [], lambda data: data

    def feed(self, data):
        self.sent.append(data)
        return self.mistreat(self.device.feed(self.mistreat(data)))


CHIPS = ShiftRegisterSettings(bridge=SETTINGS, word_bits=6)


def board_on(line, count):
    return CHIPS.build(Slot(0, np.zeros(count), 1, 28e9, line))


def bench(count, beams=8, device=NativeEmulator, **emulator):
    chips = ShiftChips(CHIPS, count, has_latch_line=True)
    line = Line(device(chips, **emulator))
    board = board_on(line, count)
    table = list(np.random.default_rng(0).integers(64, size=(beams, count)))
    board.prepare()
    board.load(table)
    line.sent.clear()
    return board, line, chips, table


def holds(chips, words):
    states, amplitudes = chips.outputs()
    return np.array_equal(states, words) and amplitudes.all()


def test_the_crc_and_framing_by_hand():
    # CRC-32 of the ASCII digits 1 to 9 is the published check value CBF43926.
    assert packets.encode(0x31, 0x32, b"3456789") == b"\x0e123456789\x26\x39\xf4\xcb\x00"


@given(st.integers(0, 255), st.integers(0, 255), st.binary(max_size=240), st.binary(max_size=400), st.integers(1, 20))
def test_a_packet_survives_noise_before_it_and_any_split(sequence, code, payload, noise, step):
    stream, decoder = noise + b"\0" + packets.encode(sequence, code, payload), packets.Decoder()
    found = [packet for at in range(0, len(stream), step) for packet in decoder.feed(stream[at : at + step])]
    assert found == [(sequence, code, payload)]


@pytest.mark.parametrize("count", [1, 512, 16384])
def test_a_select_costs_at_most_12_bytes_at_any_size(count):
    board, line, chips, table = bench(count)
    for index in (7, 0, 3):
        line.sent.clear()
        board.select(index)
        assert len(b"".join(line.sent)) <= 12
        assert holds(chips, table[index])


def test_a_table_too_big_for_the_bridge_is_streamed():
    board, line, chips, table = bench(4096, store_bytes=1024, payload_bytes=56)
    board.select(5)
    assert holds(chips, table[5])
    assert max(map(len, line.sent)) <= 56 + packets.OVERHEAD_BYTES


def test_an_unchanged_table_is_not_loaded_again_even_by_another_host():
    _, line, chips, table = bench(512)
    for changed in (False, True):
        table[2][0] ^= changed
        second = board_on(line, 512)
        second.prepare()
        line.sent.clear()
        second.load(table)
        assert bool(line.sent) == changed
        second.select(2)
        assert holds(chips, table[2])


def test_a_lost_acknowledgement_is_retried_without_latching_twice(mocker):
    board, line, chips, table = bench(8)
    latches = mocker.spy(chips, "pulse_latch")
    passes = iter([True, False, True, True])
    line.mistreat = lambda data: data if next(passes) else b""
    board.select(1)
    assert (len(line.sent), latches.call_count) == (2, 1)
    assert holds(chips, table[1])


def test_after_a_reboot_the_board_refuses_until_it_is_loaded_again():
    board, line, chips, table = bench(8)
    line.device.reboot()
    with pytest.raises(BenchError, match="restarted"):
        board.select(1)
    with pytest.raises(BenchError, match="state is unknown"):
        board.apply(table[1])
    board.prepare()
    board.load(table)
    board.select(1)
    assert holds(chips, table[1])


def test_a_port_that_echoes_is_not_a_bridge(monkeypatch):
    monkeypatch.setattr("phasectl_drivers.deadline.time", time)  # pyserial really waits.
    bridge = NativeSettings(port="loop://", open_timeout_s=0.05)
    board = ShiftRegisterSettings(bridge=bridge, word_bits=6).build(Slot(0, np.zeros(4), 1, 28e9))
    with pytest.raises(BenchError, match=r"no phasectl bridge answered a hello on loop://.*check the port"):
        board.prepare()


@pytest.mark.parametrize("store_bytes", [64, 4096], ids=["streamed", "stored"])
@pytest.mark.parametrize("core", ["python", "c"])
def test_no_fault_on_the_line_ever_reports_success_with_other_words(request, cleanup, core, store_bytes):
    def device(chips):
        if core == "python":
            return NativeEmulator(chips, store_bytes=store_bytes, payload_bytes=54)
        return cleanup(Firmware([request.getfixturevalue("native_firmware"), str(store_bytes)], chips))

    board, line, chips, table = bench(96, device=device)
    rng, delayed = random.Random(1), []

    def mistreat(data):
        fault, at = rng.randrange(70), rng.randrange(len(data) + 1)
        if fault == 0 and rng.random() < 0.3:
            line.device.reboot()
        if fault == 1:
            delayed.append(data)
            return b""
        faults = {
            2: b"",
            3: data + data,
            4: data[:at] + data[at + 1 :],
            5: data[:at] + rng.randbytes(2) + data[at + 2 :],
            6: data[:at] + rng.randbytes(3) + data[at:],
            7: data[:at],
        }
        return (delayed.pop() if delayed and rng.random() < 0.5 else b"") + faults.get(fault, data)

    line.mistreat = mistreat
    succeeded = failed = was_lost = 0
    while succeeded < 10_000:
        index = rng.randrange(len(table))
        try:
            if was_lost:
                board.prepare()
                board.load(table)
            board.select(index) if rng.random() < 0.7 else board.apply(table[index])
        except BenchError:
            failed, was_lost = failed + 1, True
        else:
            succeeded, was_lost = succeeded + 1, False
            assert holds(chips, table[index])
    assert 20 < failed < 5000
