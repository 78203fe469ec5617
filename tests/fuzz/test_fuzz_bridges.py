"""Both ends of our own bridge protocol, and the replies of the other serial bridges."""

import random
import struct
import zlib

import numpy as np
import pytest
from fuzzing import MARKS, fuzz
from mutations import damaged_bytes

from firmware_rig import Firmware
from phasectl_drivers.board import Slot
from phasectl_drivers.bridges import packets
from phasectl_drivers.bridges.native import NativeSettings
from phasectl_drivers.bridges.packets import Op, Status
from phasectl_drivers.bridges.serprog import SerprogSettings
from phasectl_drivers.bridges.spidriver import SpidriverSettings
from phasectl_drivers.chips.shift_register import ShiftRegisterSettings
from phasectl_drivers.emulators.native import NativeEmulator
from phasectl_drivers.emulators.shift_register import emulate
from phasectl_drivers.emulators.target import Target

pytestmark = MARKS

STORE_BYTES = 256
TABLE = list(np.arange(24).reshape(3, 8))


def test_a_packet_comes_through_any_noise_and_a_damaged_one_is_dropped():
    def generate(rng):
        sent = [(rng.randrange(256), rng.randrange(256), rng.randbytes(rng.choice((0, 9, 240)))) for _ in "ab"]
        stream = damaged_bytes(rng, packets.encode(*sent[0])) + rng.randbytes(rng.choice((0, 600)))
        return sent, stream + b"\0" + packets.encode(*sent[1]), rng.choice((1, 7, 1000))

    def check(given):
        sent, stream, step = given
        decoder = packets.Decoder()
        found = [packet for at in range(0, len(stream), step) for packet in decoder.feed(stream[at : at + step])]
        assert found in (sent, sent[1:])

    fuzz(150, generate, check, refusals=())


class Pins(Target):
    """Notes every frame and latch pulse."""

    def __init__(self):
        super().__init__(0)
        self.events = []

    def exchange(self, data, bits=None):
        self.events += [(self._line, byte) for byte in data]
        return bytes(data)

    def pulse_latch(self):
        self.events.append("latch")

    def _end(self, line):
        self.events.append("release")

    outputs = _clock = None


def records(rng):
    lengths = rng.choices((0, 1, 4, 17), (1, 4, 4, 1), k=rng.randint(1, 2))
    return b"".join(bytes([rng.randrange(8), rng.randrange(5), size]) + rng.randbytes(size) for size in lengths)


def session(rng):
    """A valid session's requests, some of them damaged before their CRC is made, so that they get past it."""
    slot = records(rng)
    requests = [
        (Op.HELLO, b"abcd"),
        (Op.CONFIGURE, struct.pack("<BI", 0, 1_000_000)),
        (Op.STORE, bytes(4) + 2 * slot),
        (Op.COMMIT, struct.pack("<HII8s", 2, len(slot), zlib.crc32(2 * slot), b"tag")),
        (Op.ORDER, bytes([0, 0, 1, 0])),
        (Op.PLAY, bytes([rng.randrange(3), 0])),
        (Op.RUN, records(rng)),
    ]
    sequence, sent = 0, []
    for op, payload in requests + rng.choices(requests, k=4):
        sequence = (sequence + rng.choices((1, 0, 2), (40, 1, 1))[0]) & 0xFF
        if rng.random() < 0.15:
            payload = damaged_bytes(rng, payload)
        if rng.random() < 0.03:
            op = rng.choice((0, 1, 2, 3, 4, 5, 6, 8, 10, 0x7F, 0x80))
        packet = packets.encode(sequence, op, payload[:54])
        sent.append(damaged_bytes(rng, packet) + b"\0" if rng.random() < 0.03 else packet)
    return sent


def test_the_firmware_and_the_emulator_treat_any_request_alike(native_firmware, cleanup):
    pins = Pins(), Pins()
    firmware = cleanup(Firmware([native_firmware, str(STORE_BYTES)], pins[0]))
    bridges = firmware, NativeEmulator(pins[1], store_bytes=STORE_BYTES, payload_bytes=54, selects=4)
    wipe = [(Op.HELLO, b"abcd"), *((Op.STORE, struct.pack("<I", at) + bytes(32)) for at in range(0, STORE_BYTES, 32))]

    def outcome(bridge, own_pins, requests):
        bridge.feed(b"".join(packets.encode(sequence, *request) for sequence, request in enumerate(wipe)))
        bridge.reboot()
        own_pins.events.clear()
        replies = packets.Decoder().feed(b"".join(map(bridge.feed, requests)))
        assert all(reply.code >= Status.OK for reply in replies)
        # Only the reply to a hello is longer than a read, and the two differ in what it says of them.
        return [reply._replace(payload=b"") if len(reply.payload) > 16 else reply for reply in replies], own_pins.events

    def check(requests):
        assert outcome(bridges[0], pins[0], requests) == outcome(bridges[1], pins[1], requests)

    fuzz(75, session, check, refusals=())


class Garbler:
    """A bridge that damages one of its replies. Our own protocol's gets a new CRC, as faulty firmware would give it."""

    def __init__(self, device, rng, has_crc):
        self._device, self._rng, self._has_crc = device, rng, has_crc
        self._replies_left = rng.choice((0, rng.randrange(12), rng.randrange(25)))

    def feed(self, data):
        reply = self._device.feed(data)
        self._replies_left -= 1
        if self._replies_left != -1:
            return reply
        if not self._has_crc:
            return damaged_bytes(self._rng, reply)
        return b"".join(self._forged(packet) for packet in packets.Decoder().feed(reply))

    def _forged(self, packet):
        code = self._rng.randrange(0x80, 0x88) if self._rng.random() < 0.1 else packet.code
        payload = bytearray(damaged_bytes(self._rng, packet.payload))
        if packet.payload and self._rng.random() < 0.5:
            payload, at = bytearray(packet.payload), self._rng.randrange(min(len(packet.payload), 17))
            payload[at : at + 4] = struct.pack("<I", self._rng.randrange(24))
        return packets.encode(packet.sequence, code, bytes(payload))


@pytest.mark.parametrize("kind", [NativeSettings, SerprogSettings, SpidriverSettings])
def test_a_bridge_that_answers_wrongly_gives_the_right_beam_or_an_error(kind):
    settings = ShiftRegisterSettings(bridge=kind(port="test", timeout_s=0.05, open_timeout_s=0.05), word_bits=6)

    def check(seed):
        chips, device = emulate(settings, 0, 8, "")
        garbler = Garbler(device, random.Random(seed), kind is NativeSettings)
        board = settings.build(Slot(0, np.zeros(8), 1, 28e9, garbler))
        board.prepare()
        board.load(TABLE)
        board.select(1)
        assert np.array_equal(chips.outputs()[0], TABLE[1])
        board.apply(TABLE[2])
        board.verify()
        assert np.array_equal(chips.outputs()[0], TABLE[2])
        if played := board.play_in_order([1, 0], 1e-4):
            assert played.dwell_s > 0
            assert np.array_equal(chips.outputs()[0], TABLE[0])

    fuzz(75, lambda rng: rng.getrandbits(32), check)
