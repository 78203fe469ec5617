"""The firmware's watchdog, in the emulator, the C core and the AVR build, and the host's use of it."""

import binascii
import struct

import numpy as np
import pytest
from test_native_device import BAD, HELLO, OK, ORDER, RUN, START, STORE, Probe, Session, packet

from firmware_rig import Firmware, build_native, released_sketch
from phasectl import BenchError
from phasectl_drivers.board import Slot, StoredBeam
from phasectl_drivers.bridges.native import NativeSettings
from phasectl_drivers.chips.adar1000 import Adar1000Settings, Bias
from phasectl_drivers.chips.sivers import SiversSettings
from phasectl_drivers.emulators import adar1000, sivers
from phasectl_drivers.emulators.native import NativeEmulator
from phasectl_drivers.emulators.serve import DeviceServer
from support import until
from virtual_time import VirtualClock

WATCHDOG, TRIPPED = 0x0A, 0x86
SAFE_RECORDS, SAFE_TRACE = bytes.fromhex("00 02 02 0031  00 01 01 90"), "<2:0031><1:90>"
LINK = NativeSettings(port="firmware", timeout_s=20, open_timeout_s=20)
TRANSMITTER = Adar1000Settings(bridge=LINK, mode="tx", bias=Bias(pa_off_v=-1.9, pa_on_v=-1.1))
TRANSMITTING, SAFE = {("tx", *[0x3A] * 4)}, {(None, *[0x65] * 4)}
WORDS = np.zeros(32, np.int64)


@pytest.fixture(params=["python", "c", "avr"])
def bridge(request, cleanup):
    pins = Probe()
    if request.param == "c":
        return Session(cleanup(Firmware([request.getfixturevalue("native_firmware"), "1280"], pins)), pins)
    if request.param == "avr":
        return Session(cleanup(Firmware(request.getfixturevalue("avr_firmware")(0), pins)), pins)
    pins.clock = VirtualClock()
    device = NativeEmulator(pins, store_bytes=1280, payload_bytes=54, selects=4)

    def pass_ms(count):
        pins.clock.sleep(count / 1000)
        return device.feed(b"")

    device.pass_ms = pass_ms
    return Session(device, pins)


def arm(bridge, timeout_ms=200, records=SAFE_RECORDS, crc=None):
    assert bridge.ask(STORE, struct.pack("<I", 1280 - len(records)) + records) == OK
    return bridge.ask(WATCHDOG, struct.pack("<IHI", timeout_ms, len(records), crc or binascii.crc32(records)))


def test_silence_runs_the_safe_records_once_and_ends_the_session(bridge):
    bridge.start()
    assert arm(bridge) == OK
    for _ in range(3):
        bridge.device.pass_ms(150)
        assert bridge.ask(RUN) == OK
    assert bridge.ask(RUN, bytes.fromhex("01 03 01 aa")) == OK  # The host dies in the middle of a frame.
    bridge.device.pass_ms(160)
    assert bridge.pins.trace == "<3:aa"
    bridge.device.feed(b"\0noise\0")
    bridge.device.pass_ms(45)
    assert bridge.pins.trace == "<3:aa>" + SAFE_TRACE
    bridge.device.pass_ms(250)
    assert (bridge.ask(RUN, b"\0\0\1\xaa"), bridge.pins.trace) == (TRIPPED, "<3:aa>" + SAFE_TRACE)
    bridge.start()
    assert bridge.ask(RUN) == OK


def test_a_goodbye_disarms_it_and_a_new_session_without_one_trips_it(bridge):
    bridge.start()
    arm(bridge)
    assert bridge.ask(WATCHDOG, bytes(10)) == OK
    bridge.device.pass_ms(250)
    bridge.start()
    assert bridge.pins.trace == ""
    arm(bridge)
    bridge.ask(HELLO, b"abcd")
    assert bridge.pins.trace == SAFE_TRACE


def test_the_safe_records_are_checked_and_then_cannot_be_overwritten(bridge):
    bridge.start()
    assert (arm(bridge, crc=1), arm(bridge, records=bytes.fromhex("04 00 01 00")), arm(bridge)) == (BAD, BAD, OK)
    room = 1280 - len(SAFE_RECORDS)
    assert [bridge.ask(STORE, struct.pack("<I", at) + b"\xff") for at in (room - 1, room)] == [OK, BAD]


@pytest.mark.parametrize("bridge", ["python", "avr"], indirect=True)
@pytest.mark.parametrize("on_trigger", [0, 1])
def test_a_sequence_lasts_while_the_host_sends_zeros_and_no_longer(bridge, on_trigger):
    bridge.start()
    arm(bridge)
    assert (bridge.commit(bytes.fromhex("00 00 01 07"), 1), bridge.ask(ORDER, bytes(2 + 4))) == (OK, OK)
    bridge.sequence += 1
    bridge.device.feed(packet(bridge.sequence, START, struct.pack("<BI", on_trigger, 3 * 16_000_000)))
    for _ in range(3):
        bridge.device.pass_ms(120)
        bridge.device.feed(b"\0")
    assert SAFE_TRACE not in bridge.pins.trace
    assert bridge.device.pass_ms(260) == packet(bridge.sequence, TRIPPED)
    assert bridge.pins.trace == ("" if on_trigger else "<0:07>") + SAFE_TRACE


def gates(chips):
    return {(chip.path, *chip.gate_codes()) for chip in chips.chips}


def hang(board):
    """Stop the signs of life, as a computer that has hung would."""
    board._bridge._keep_alive.stop()


def test_the_sketch_pinches_a_stingray_off_when_its_computer_hangs(avr_firmware, cleanup):
    chips, _ = adar1000.emulate(TRANSMITTER, 0, 8, "")
    firmware = cleanup(Firmware(avr_firmware(0), chips))
    board = TRANSMITTER.build(Slot(0, np.zeros(32), 1, 10e9, firmware, watchdog_s=0.3))
    board.prepare()
    board.apply(WORDS)
    hang(board)
    assert gates(chips) == TRANSMITTING
    firmware.pass_ms(310)
    assert (gates(chips), list(chips.violations)) == (SAFE, [])
    with pytest.raises(BenchError, match=r"heard nothing from this computer for safety\.watchdog_s"):
        board.apply(WORDS)


def test_the_c_core_switches_a_sivers_kit_off_and_the_next_beam_on_again(native_firmware, cleanup):
    settings = SiversSettings(bridge=LINK, module="eder", mode="tx")
    chip, _ = sivers.emulate(settings, 0, 1, "")
    firmware = cleanup(Firmware([native_firmware, "1280"], chip))
    board = cleanup(settings.build(Slot(0, np.zeros(0), 1, 60e9, firmware, watchdog_s=60)))
    board.prepare()
    hang(board)
    firmware.pass_ms(60_001)
    assert chip.active_mode is None
    board.prepare()
    board.select_stored(StoredBeam(5, None, None))
    assert (chip.active_mode, list(chip.violations)) == ("tx", [])


def test_a_living_host_keeps_pinging_and_leaves_its_beam_when_it_closes(native_firmware, cleanup, mocker):
    chips, _ = adar1000.emulate(TRANSMITTER, 0, 8, "")
    firmware = cleanup(Firmware([native_firmware, "1280"], chips))
    board = TRANSMITTER.build(Slot(0, np.zeros(32), 1, 10e9, firmware, watchdog_s=0.1))
    board.prepare()
    pings = mocker.spy(board._bridge, "ping")
    board.load([WORDS, WORDS + 1])
    until(lambda: board.select(1) or pings.call_count > 2)
    board.close()
    firmware.pass_ms(1000)
    assert gates(chips) == TRANSMITTING


def test_the_served_emulator_trips_with_nobody_connected(cleanup):
    chips, device = adar1000.emulate(TRANSMITTER, 0, 8, "")
    link = NativeSettings(port=cleanup(DeviceServer(device)).url, timeout_s=20)
    settings = Adar1000Settings(bridge=link, mode="tx", bias=TRANSMITTER.bias)
    board = settings.build(Slot(0, np.zeros(32), 1, 10e9, watchdog_s=2))
    board.prepare()
    board.apply(WORDS)
    board._bridge.close()
    until(lambda: gates(chips) == SAFE)


def test_the_first_releases_firmware_works_without_it_and_the_user_is_told(tmp_path, cleanup, caplog):
    chips, _ = adar1000.emulate(TRANSMITTER, 0, 8, "")
    program = build_native(tmp_path, released_sketch(tmp_path), has_timer=False)
    board = TRANSMITTER.build(Slot(0, np.zeros(32), 1, 10e9, cleanup(Firmware([program, "1280"], chips)), watchdog_s=1))
    board.prepare()
    board.apply(WORDS)
    assert (gates(chips), "firmware has no watchdog" in caplog.text) == (TRANSMITTING, True)
    assert (board.make_safe(), gates(chips)) == (True, SAFE)
