"""Sequences on the bridge's timer, from the board's side, against the emulator and the C core."""

import random
import time

import numpy as np
import pytest

from firmware_rig import Firmware, build_native, released_sketch
from phasectl_drivers.array_board import ArrayBoard, BoardWiring
from phasectl_drivers.board import Slot
from phasectl_drivers.bridges import packets
from phasectl_drivers.bridges.native import NativeSettings
from phasectl_drivers.chips.adar1000 import Adar1000Settings, Bias
from phasectl_drivers.chips.shift_register import ShiftRegisterSettings
from phasectl_drivers.emulators import adar1000
from phasectl_drivers.emulators.native import NativeEmulator
from phasectl_drivers.emulators.serve import DeviceServer
from phasectl_drivers.emulators.shift_register import ShiftChips
from phasectl_drivers.errors import BenchError, InputError

LINK = NativeSettings(port="test", timeout_s=0.05)
CHIPS = ShiftRegisterSettings(bridge=LINK, chip="maps010164", clock_hz=8e6)
ORDER = [5, 0, 7, 7, 2, 5, 1]
REPORT, START = 7, 9


class Aborted(Exception):
    pass


class Rig:
    """A loaded board, and its serial line, which notes each request and can mistreat bytes in both directions."""

    def __init__(self, device=NativeEmulator, beams=8, **emulator):
        self.chips = ShiftChips(CHIPS, 16, has_latch_line=True)
        self.device = device(self.chips, **emulator)
        self.ops, self.times_s, self.latched = [], [], []
        self.outward = self.inward = lambda data: data
        self.chips.watcher = self._watch
        self.table = list(np.random.default_rng(0).integers(64, size=(beams, 16)))
        self.board = CHIPS.build(Slot(0, np.zeros(16), 1, 28e9, self))
        self.board.prepare()
        self.board.load(self.table)

    def feed(self, data):
        self.ops += [packet.code for packet in packets.Decoder().feed(data)]
        return self.inward(self.device.feed(self.outward(data)))

    def words(self, order):
        return [self.table[index].tolist() for index in order]

    def holds(self, index):
        return np.array_equal(self.chips.outputs()[0], self.table[index])

    def _watch(self):
        self.times_s.append(self.chips.changed_s)
        self.latched.append(self.chips.outputs()[0].tolist())


def test_the_emulator_plays_in_virtual_time_and_ends_no_sooner():
    rig = Rig()
    rig.device.clock_error = 0.005
    before_s = time.perf_counter()
    played = rig.board.play_in_order(ORDER, 0.00500001)
    assert time.monotonic() >= rig.times_s[-1]
    assert before_s < played.started_s < time.perf_counter()
    assert (played.dwell_s, rig.latched) == (0.005, rig.words(ORDER))
    assert np.diff(rig.times_s) == pytest.approx(0.005025, abs=1e-8)


@pytest.mark.parametrize("beams", [256, 300])
@pytest.mark.parametrize("core", ["python", "c"])
def test_a_long_order_of_a_large_table(request, cleanup, mocker, core, beams):
    def device(chips):
        if core == "python":
            return NativeEmulator(chips, payload_bytes=54)
        return cleanup(Firmware([request.getfixturevalue("native_firmware"), "8000"], chips))

    rig, latched = Rig(device, beams), []
    pulse = rig.chips.pulse_latch
    mocker.patch.object(rig.chips, "pulse_latch", lambda: (pulse(), latched.append(rig.chips.outputs()[0].tolist())))
    order = np.random.default_rng(1).permutation(beams)
    assert rig.board.play_in_order(order, 78e-6).dwell_s == 78e-6
    assert latched == rig.words(order)


def test_through_a_socket(cleanup):
    rig = Rig()
    link = NativeSettings(port=cleanup(DeviceServer(rig.device)).url, timeout_s=20)
    settings = ShiftRegisterSettings(bridge=link, chip="maps010164")
    board = cleanup(settings.build(Slot(0, np.zeros(16), 1, 28e9)))
    board.prepare()
    board.load(rig.table)
    assert board.play_in_order(ORDER, 1e-3)
    assert rig.latched == rig.words(ORDER)


def test_a_trigger_sets_the_pace_and_the_start():
    rig = Rig(trigger_period_s=1e-3)
    rig.device.trigger_delay_s = 0.02
    before_s = time.perf_counter()
    played = rig.board.play_in_order(ORDER, 1.1e-3, on_trigger=True)
    assert played.started_s >= before_s + 0.02
    assert (played.dwell_s, rig.latched) == (1.1e-3, rig.words(ORDER))
    assert np.diff(rig.times_s) == pytest.approx(1e-3, abs=1e-8)


@pytest.mark.parametrize(
    ("period_s", "dwell_s", "on_trigger", "message"),
    [
        (None, 1e-3, True, "saw 0 of 7 trigger edges"),
        (10.0, 1e-3, True, "saw 1 of 7 trigger edges"),
        (5e-6, 1e-3, True, "trigger came too fast"),
        (None, 5e-6, False, "5 us is too short.*shortest that works is 13 us"),  # 96 bits at 8 MHz take 12 us
    ],
)
def test_a_missed_step_is_an_error(period_s, dwell_s, on_trigger, message):
    rig = Rig(trigger_period_s=period_s)
    with pytest.raises(BenchError, match=message):
        rig.board.play_in_order(ORDER, dwell_s, on_trigger=on_trigger)
    assert not rig.board.is_ready


def test_bad_arguments_send_nothing():
    rig = Rig()
    rig.ops.clear()
    for order, dwell_s in (([], 1e-3), ([0], 0), ([0], float("nan"))):
        with pytest.raises(InputError):
            rig.board.play_in_order(order, dwell_s)
    for index in (-1, 8):
        with pytest.raises(IndexError):
            rig.board.play_in_order([0, index], 1e-3)
    assert rig.ops == []


def assert_declines(rig, dwell_s=1e-3):
    rig.board.select(3)
    assert rig.board.play_in_order(ORDER, dwell_s) is rig.board.play_in_order(ORDER, dwell_s) is None
    assert rig.board.is_ready and rig.holds(3) and rig.ops.count(REPORT) <= 1
    rig.board.select(4)
    assert rig.holds(4)


@pytest.mark.parametrize(
    ("emulator", "dwell_s"),
    [({"has_timer": False}, 1e-3), ({"store_bytes": 119}, 1e-3), ({"store_bytes": 126}, 1e-3), ({}, 5.0)],
    ids=["older firmware", "no room for the table", "no room for the order", "too long for the timer"],
)
def test_what_cannot_be_timed_is_declined(emulator, dwell_s):
    assert_declines(Rig(**emulator), dwell_s)


@pytest.mark.parametrize("is_released", [True, False], ids=["the first release", "a port with six functions"])
def test_firmware_without_a_timer_still_works(tmp_path, cleanup, is_released):
    sketch = {"sketch": released_sketch(tmp_path)} if is_released else {}
    program = build_native(tmp_path, has_timer=False, **sketch)
    assert_declines(Rig(lambda chips: cleanup(Firmware([program, "1280"], chips))))


def test_only_an_array_on_one_board_is_timed():
    rigs, wiring = [Rig(), Rig()], BoardWiring(np.arange(16), np.arange(16), 16)
    assert ArrayBoard([rig.board for rig in rigs], [wiring] * 2, 1, 6).play_in_order(ORDER, 1e-4) is None
    assert ArrayBoard([rigs[0].board], [wiring], 1, 6).play_in_order(ORDER, 1e-4)
    assert [rig.latched for rig in rigs] == [rigs[0].words(ORDER), []]


@pytest.mark.parametrize("error", [Aborted, KeyboardInterrupt])
def test_a_transmitter_is_on_while_it_plays_and_safe_after_an_abort(mocker, error):
    settings = Adar1000Settings(bridge=LINK, mode="tx", bias=Bias(pa_off_v=-2, pa_on_v=-1.1))
    chips, device = adar1000.emulate(settings, 0, 1, "")
    board, is_on = settings.build(Slot(0, np.zeros(4), 1, 28e9, device)), []
    chips.watcher = lambda: is_on.append(chips.outputs()[1].all())
    closing = mocker.spy(board._bridge, "close")

    def checkpoint():
        if is_on:
            raise error

    board.prepare()
    board.load([np.arange(4), np.arange(4) + 9])
    with pytest.raises(error):
        board.play_in_order([1, 0] * 50, 3.0, checkpoint=checkpoint)
    assert board.make_safe()
    assert (is_on, chips.outputs()[1].any(), list(chips.violations), closing.call_count) == ([True], False, [], 0)


def test_a_reboot_in_mid_play_is_an_error():
    rig = Rig()
    with pytest.raises(BenchError, match="restarted"):
        rig.board.play_in_order(ORDER, 0.02, checkpoint=lambda: rig.latched and rig.device.reboot())


def test_lost_replies_give_the_true_outcome_or_an_error():
    rig = Rig()
    rig.inward = lambda data: b"" if rig.ops[-1] == START and len(rig.latched) == len(ORDER) else data
    assert rig.board.play_in_order(ORDER, 0.03)
    assert (rig.latched, rig.ops[-2:]) == (rig.words(ORDER), [START, REPORT])
    rig.inward, rig.outward = lambda data: data, lambda data: b"" if rig.ops[-1] == START else data
    with pytest.raises(BenchError, match="did not acknowledge START"):
        rig.board.play_in_order(ORDER, 0.03)


def test_no_fault_on_the_line_plays_twice_or_gives_false_success():
    rig, rng, succeeded = Rig(), random.Random(0), 0

    def mistreat(data):
        at = rng.randrange(len(data) + 1)
        faults = [b"", data + data, data[:at], data[:at] + rng.randbytes(1) + data[at:]]
        return rng.choice(faults) if data.strip(b"\0") and rng.random() < 0.15 else data

    rig.outward = rig.inward = mistreat
    for _ in range(60):
        rig.latched.clear()
        try:
            rig.board.prepare()
            rig.board.load(rig.table)
            assert rig.board.play_in_order(ORDER, 78e-6)
        except BenchError:
            assert rig.latched == rig.words(ORDER)[: len(rig.latched)]
        else:
            succeeded += 1
            assert rig.latched == rig.words(ORDER)
    assert 20 < succeeded < 60
