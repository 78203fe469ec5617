"""The device side of the bridge protocol: the same tests for the Python emulator, the C core and the AVR build."""

import binascii
import random
import struct

import pytest
from cobs import cobs

from firmware_rig import Firmware
from phasectl import Bench, load_config
from phasectl_drivers.emulators.native import NativeEmulator
from phasectl_drivers.emulators.serve import DeviceServer
from phasectl_drivers.emulators.target import Target
from support import simulation

HELLO, CONFIGURE, RUN, STORE, COMMIT, PLAY, REPORT, ORDER, START = range(1, 10)
OK, NO_SESSION, OUT_OF_SEQUENCE, BAD, NO_SLOT, ENDED = range(0x80, 0x86)


class Probe(Target):
    """Writes down what happens on the pins, and answers each byte with its complement."""

    def __init__(self):
        super().__init__(0)
        self.trace = ""

    def _begin(self, line):
        self.trace += f"<{line}:"

    def _clock(self, line, data, bits):
        self.trace += data.hex()
        return bytes(255 - byte for byte in data)

    def _end(self, line):
        self.trace += ">"

    def pulse_latch(self):
        self.trace += "L"

    def outputs(self):
        raise NotImplementedError


def packet(sequence, op, payload=b""):
    body = bytes([sequence % 256, op]) + payload
    return cobs.encode(body + struct.pack("<I", binascii.crc32(body))) + b"\0"


class Session:
    def __init__(self, device, pins):
        self.device, self.pins, self.sequence = device, pins, 250

    def ask(self, op, payload=b"", step=1):
        self.sequence += step
        reply = self.device.feed(packet(self.sequence, op, payload))
        body = cobs.decode(reply[:-1])
        assert reply == packet(self.sequence, body[1], body[2:-4])
        return (body[1], body[2:-4]) if body[2:-4] else body[1]

    def start(self):
        reply = self.ask(HELLO, b"abcd")[1]
        assert self.ask(CONFIGURE, struct.pack("<BI", 0, 1_000_000)) == OK
        return reply

    def play(self, dwell_ticks):
        """Start on the timer, and return all that the bridge sends until its third delimiter."""
        self.sequence += 1
        sent = self.device.feed(packet(self.sequence, START, struct.pack("<BI", 0, dwell_ticks)))
        while sent.count(0) < 3:
            sent += self.device.feed(b"\0")
        return sent

    def commit(self, image, slots, crc=None):
        assert self.ask(STORE, bytes(4) + image) == OK
        return self.ask(COMMIT, struct.pack("<HII8s", slots, len(image) // slots, crc or binascii.crc32(image), b"tag"))


@pytest.fixture(params=["python", "c", "avr"])
def bridge(request, cleanup):
    pins = Probe()
    if request.param == "python":
        return Session(NativeEmulator(pins, store_bytes=1280, payload_bytes=54, selects=4), pins)
    if request.param == "c":
        return Session(cleanup(Firmware([request.getfixturevalue("native_firmware"), "1280"], pins)), pins)
    return Session(cleanup(Firmware(request.getfixturevalue("avr_firmware")(0), pins)), pins)


not_on_avr = pytest.mark.parametrize("bridge", ["python", "c"], indirect=True)


def test_hello(bridge):
    reply = bridge.start()
    assert reply[:5] == b"abcd\x01"
    assert reply[9:25] == bytes.fromhex("36 00050000 0400 0f 0000000000000000")
    assert reply[25:].startswith(b"phasectl-")


def test_nothing_runs_before_hello_and_configure(bridge):
    assert bridge.ask(RUN, b"\0\0\1\xaa") == NO_SESSION
    bridge.ask(HELLO, b"abcd")
    assert (bridge.ask(RUN, b"\0\0\1\xaa"), bridge.pins.trace) == (BAD, "")


def test_records_hold_latch_and_read(bridge):
    bridge.start()
    assert bridge.ask(RUN, bytes.fromhex("00 03 02 0028  01 01 01 aa")) == OK
    assert bridge.ask(RUN, bytes.fromhex("06 01 02 bb00")) == (OK, b"\x44\xff")
    assert bridge.pins.trace == "<3:0028><1:aabb00>L"


def test_the_mode_reaches_the_pins(bridge):
    bridge.start()
    bridge.ask(CONFIGURE, struct.pack("<BI", 3, 1_000_000))
    bridge.ask(RUN, b"\0\0\1\xaa")
    assert bridge.pins.mode == 3


def test_hello_ends_a_frame_left_open(bridge):
    bridge.start()
    bridge.ask(RUN, bytes.fromhex("01 00 01 aa"))
    bridge.start()
    assert bridge.pins.trace == "<0:aa>"


def test_a_retry_gets_the_same_reply_and_does_nothing(bridge):
    bridge.start()
    first = bridge.ask(RUN, bytes.fromhex("06 00 01 0f"))
    assert bridge.ask(RUN, b"", step=5) == OUT_OF_SEQUENCE
    assert bridge.ask(RUN, bytes.fromhex("06 00 01 0f"), step=-5) == first == (OK, b"\xf0")
    assert bridge.pins.trace == "<0:0f>L"


def test_slots_play_and_outlive_a_session(bridge):
    bridge.start()
    assert bridge.commit(bytes.fromhex("02 00 01 11  02 02 01 22"), 2) == OK
    assert bridge.start()[17:25] == b"tag".ljust(8, b"\0")
    assert [bridge.ask(PLAY, struct.pack("<H", slot)) for slot in (1, 0, 2)] == [OK, OK, NO_SLOT]
    assert bridge.pins.trace == "<2:22>L<0:11>L"
    bridge.ask(STORE, bytes(5))
    assert (bridge.ask(PLAY, bytes(2)), bridge.start()[17:25]) == (NO_SLOT, bytes(8))


TIMER = bytes.fromhex("0024f400 0000c003")  # 16 MHz, and 62914560 ticks at most


def test_an_order_plays_once_even_if_start_is_repeated(bridge):
    bridge.start()
    bridge.commit(bytes.fromhex("01 00 01 11 02 00 01 12  01 03 01 21 01 02 01 22"), 2)
    assert bridge.ask(REPORT) == (OK, TIMER + bytes(7))
    assert bridge.ask(ORDER, bytes.fromhex("0000 01 00")) == bridge.ask(ORDER, bytes.fromhex("0200 01")) == OK
    sent, report = bridge.play(1248), TIMER + bytes.fromhex("01 0300 e0040000")
    assert sent == packet(bridge.sequence, OK) + b"\0" + packet(bridge.sequence, ENDED, report)
    assert bridge.ask(START, bytes.fromhex("00 e0040000"), step=0) == OK
    assert bridge.ask(REPORT) == (OK, report)
    assert bridge.pins.trace == "<3:21><2:22><0:1112>L<3:21><2:22>"


def test_a_request_stops_a_sequence_and_is_obeyed(bridge):
    bridge.start()
    bridge.commit(b"\2\0\1\x11", 1)
    bridge.ask(ORDER, bytes(4))
    assert bridge.ask(START, bytes.fromhex("01 e0040000")) == OK
    assert bridge.device.feed(bytes(3)) == b""
    assert bridge.ask(RUN, b"\0\0\1\xaa") == OK
    assert bridge.ask(REPORT) == (OK, TIMER + bytes.fromhex("02 0000 e0040000"))
    assert bridge.pins.trace == "<0:aa>"


def test_bad_orders_and_starts_are_refused(bridge):
    bridge.start()
    bridge.commit(b"\2\0\1\x11", 1)
    good = bytes.fromhex("00 e0040000")
    assert bridge.ask(START, good) == bridge.ask(ORDER, bytes.fromhex("0000 00 01")) == NO_SLOT
    assert bridge.ask(ORDER, bytes(2)) == bridge.ask(ORDER, bytes.fromhex("0100 00")) == BAD
    assert bridge.ask(ORDER, bytes(3)) == OK
    for start in ("02 e0040000", "00 00000000", "00 0100c003", "00 e004"):
        assert bridge.ask(START, bytes.fromhex(start)) == BAD
    bridge.commit(b"\2\0\1\x22", 1)
    assert (bridge.ask(START, good), bridge.pins.trace) == (NO_SLOT, "")


def test_bad_requests_are_refused_whole(bridge):
    bridge.start()
    good = bytes.fromhex("00 00 01 aa")
    for rest in ("00 04 01 aa", "00 00 02 aa", "08 00 01 aa", "00 00", "04 00 11" + "00" * 17):
        assert bridge.ask(RUN, good + bytes.fromhex(rest)) == BAD
    for offset in (1280, 0xFFFFFFFF):
        assert bridge.ask(STORE, struct.pack("<I", offset) + b"x") == BAD
    assert bridge.commit(good, 1, crc=1) == bridge.commit(good, 2) == bridge.commit(b"\4\0\1\0", 1) == BAD
    assert bridge.ask(COMMIT, struct.pack("<HII8s", 2, 1 << 31, 0, b"")) == BAD
    assert bridge.ask(10) == bridge.ask(PLAY, b"\0") == bridge.ask(CONFIGURE, b"\4\1\0\0\0") == BAD
    assert bridge.pins.trace == ""


def test_damage_an_echo_and_a_long_packet_get_no_reply(bridge):
    bridge.start()
    whole = packet(bridge.sequence + 1, RUN, b"\0\0\1\xaa")
    for ignored in (
        whole.replace(b"\xaa", b"\xab"),
        whole[1:],
        packet(1, OK),
        packet(1, HELLO, bytes(55)),
        b"\xff" * 300 + b"\0",
    ):
        assert bridge.device.feed(ignored) == b""
    assert bridge.ask(RUN, b"\0\0\x33" + bytes(51)) == OK


@not_on_avr
def test_a_reboot_forgets_everything_and_says_so(bridge):
    before = bridge.start()
    bridge.commit(b"\0\0\1\xaa", 1)
    bridge.device.reboot()
    assert bridge.ask(PLAY, bytes(2)) == NO_SESSION
    assert bridge.start()[5:9] != before[5:9]
    assert bridge.ask(PLAY, bytes(2)) == NO_SLOT


def test_the_c_core_and_the_emulator_agree_on_random_requests(native_firmware, cleanup):
    rng, pins = random.Random(0), (Probe(), Probe())
    sessions = [
        Session(NativeEmulator(pins[0], store_bytes=64, payload_bytes=54, selects=4), pins[0]),
        Session(cleanup(Firmware([native_firmware, "64"], pins[1])), pins[1]),
    ]
    for session in sessions:
        session.start()
    for _ in range(4000):
        op = rng.choice([RUN, RUN, STORE, COMMIT, PLAY, REPORT, ORDER, 0, 10])
        payload = bytes(rng.choice([0, 0, 0, 1, 2, 3, 4, 255]) for _ in range(rng.choice([2, 3, 4, 5, 8, 18, 54])))
        assert sessions[0].ask(op, payload) == sessions[1].ask(op, payload)
    for _ in range(100):
        slots = rng.randrange(1, 13)
        image = b"".join(bytes([rng.randrange(4), rng.randrange(4), 1, slot]) for slot in range(slots))
        assert [session.commit(image, slots) for session in sessions] == [OK, OK]
        for first in (0, 0, rng.choice([1, 8, 20])):
            order = bytes([first, 0, *(rng.randrange(slots + 1) for _ in range(rng.choice([1, 8, 20])))])
            status = sessions[0].ask(ORDER, order)
            assert status == sessions[1].ask(ORDER, order)
            if status == OK:
                assert sessions[0].play(400) == sessions[1].play(400)
    assert pins[0].trace == pins[1].trace != ""


@pytest.mark.parametrize(
    ("decoder_bits", "board"),
    [
        (0, {"type": "shift_register", "chip": "maps010164"}),
        (3, {"type": "adar1000", "chips_per_select": 1, "beam_ram": False}),
    ],
)
def test_a_sweep_through_the_sketch_under_simavr(avr_firmware, cleanup, decoder_bits, board):
    def config(**more):
        array = {"columns": 8, "rows": 2, "rf_chains": 1}
        simulation = {"channel": "fixed", "az_deg": 22, "el_deg": -20, "snr_db": 40, "emulate": True}
        return load_config(
            None, {"array": array, "codebook.beams": [8, 2], "simulation": simulation, "board": board} | more
        )

    command = avr_firmware(decoder_bits)
    with Bench(config(**{"board.bridge.port": "emulated"})) as bench:
        firmware = cleanup(Firmware(command, simulation(bench).targets[0]))
        link = {"port": cleanup(DeviceServer(firmware)).url, "timeout_s": 50, "open_timeout_s": 50}
        bench._controller._ends.tx.devices.board = Bench(
            config(**{"board.bridge": link, "simulation.emulate": False})
        )._controller._ends.tx.devices.board
        result = bench.sweep()
        assert (result.beam, result.warnings, bench._controller._ends.tx.devices.board.identity) == (
            10,
            [],
            "phasectl-arduino",
        )
        assert simulation(bench).radiated() == pytest.approx(bench.codebook.weights[10])
        assert not simulation(bench).targets[0].violations
