"""What instruments, flowgraphs and positioners send. Their ports and sockets are replaced by canned bytes."""

import io
import math
import struct
from unittest import mock

from fuzzing import MARKS, fuzz
from mutations import damaged_bytes, damaged_text

from phasectl import BenchError
from phasectl.hardware.positioners.grbl import Grbl, GrblSettings
from phasectl.hardware.positioners.positioner import Position
from phasectl.hardware.positioners.rotctld import Rotctld, RotctldSettings
from phasectl.hardware.receivers.gnuradio.frames import split_frame
from phasectl.hardware.receivers.scpi.lines import Lines
from phasectl.hardware.receivers.scpi.replies import ReplyReader, error_code
from phasectl.hardware.receivers.warning_queue import WarningQueue

pytestmark = MARKS

READINGS = [
    "-4.250000E+01",
    "PWR -42.5 dBm",
    "1.5e-6 W",
    "0,-42.5,28e9",
    "-42,5",
    "0.1,-0.2",
    '-113,"Undefined header"',
]


def sent(rng, text):
    data = damaged_text(rng, text).encode()
    return damaged_bytes(rng, data) if rng.random() < 0.1 else data


def test_an_instruments_reply_is_a_plausible_power_or_invalid_or_refused():
    def generate(rng):
        reply = rng.choice(["", "", "SCPI> ", "READ?\r\n"]) + rng.choice(READINGS)
        options = rng.choice(["dBm", "dB", "W", "mW", "complex"]), rng.choice([None, None, 0, 1])
        return sent(rng, reply) + b"\n", *options, rng.choice([None, True, False])

    def check(given):
        data, unit, field, decimal_comma = given
        lines = Lines(mock.Mock(receive=mock.Mock(side_effect=[data, b""])), "\n", "\n")
        lines.send("READ?")
        reader = ReplyReader("the meter", unit, field, decimal_comma, WarningQueue())
        if heard := lines.until_quiet(0):
            assert all(isinstance(error_code(line), int | None) for line in heard)
            line = reader.choose_line("READ?", heard)
            power_db = reader.s21(line).power_db if unit == "complex" else reader.power_db(line)
            assert math.isnan(power_db) or -1000 < power_db < 300

    fuzz(250, generate, check)


def test_a_power_is_the_same_in_any_unit_and_notation():
    def generate(rng):
        dbm = rng.uniform(-120, 30)
        unit, value = rng.choice([("dBm", dbm), ("W", 10 ** (dbm / 10 - 3)), ("mW", 10 ** (dbm / 10))])
        return dbm, unit, format(value, rng.choice(["+.9E", ".9e", ""])) + rng.choice(["", unit, f" {unit.upper()}"])

    def check(given):
        dbm, unit, reply = given
        assert abs(ReplyReader("the meter", unit, None, None, WarningQueue()).power_db(reply) - dbm) < 1e-6

    fuzz(150, generate, check, refusals=())


def pmt(rng, depth=0):
    kind, count = rng.randrange(14 if depth < 3 else 7), rng.randrange(4)
    match kind:
        case 2:
            body = struct.pack(">H", count) + rng.randbytes(count)
        case 7 | 9:
            body = pmt(rng, depth + 1) + pmt(rng, depth + 1)
        case 8 | 12:
            body = struct.pack(">I", count) + b"".join(pmt(rng, depth + 1) for _ in range(count))
        case 10:
            subtype, size = rng.choice([(0, 1), (3, 2), (8, 4), (9, 8), (11, 16)])
            body = struct.pack(">BIBx", subtype, count, 1) + rng.randbytes(count * size)
        case _:
            body = rng.randbytes({3: 4, 4: 8, 5: 16, 11: 8, 13: 8}.get(kind, 0))
    return bytes([kind]) + body


def tagged_frame(rng):
    index, samples = rng.getrandbits(40), rng.randbytes(8 * rng.randrange(5))
    tags = [rng.randbytes(8) + pmt(rng) + pmt(rng) + pmt(rng) for _ in range(rng.randrange(3))]
    return b"\xf0\x5f\x01" + struct.pack("<QQ", index, len(tags)) + b"".join(tags) + samples, index, samples


def test_the_samples_are_found_behind_any_tags():
    def check(given):
        assert split_frame(given[0], True, 8, False) == given[1:]

    fuzz(150, tagged_frame, check, refusals=())


def test_a_damaged_frame_gives_whole_samples_or_is_refused():
    def check(given):
        _, samples = split_frame(*given, 8, False)
        assert len(samples) % 8 == 0 and given[0].endswith(samples)

    fuzz(500, lambda rng: (damaged_bytes(rng, tagged_frame(rng)[0]), rng.random() < 0.9), check)


def test_rotctld_gives_a_finite_position_or_an_error():
    def check(data):
        stream = io.BytesIO(data)
        connection = mock.Mock(makefile=lambda *_, **__: mock.MagicMock(__enter__=lambda _: stream))
        with mock.patch("socket.create_connection", return_value=connection):
            rotator = Rotctld(RotctldSettings())
            rotator.start_towards(Position(10, 5))
            assert all(map(math.isfinite, rotator.position()))

    fuzz(75, lambda rng: sent(rng, "RPRT 0\n10.000000\n5.000000\n"), check)


class CannedPort:
    """It accepts every command, and answers each request for a status with the last line of `data`."""

    in_waiting = 0

    def __init__(self, data):
        self._report, self._stream = b"".join(data.splitlines(keepends=True)[-1:]), io.BytesIO()

    def read_until(self, _, size):
        if data := self._stream.readline(size):
            return data
        raise BenchError("the canned replies have run out")

    def write(self, data):
        self._stream = io.BytesIO({b"?": self._report, b"!": b"", b"\x18": b"Grbl 1.1h\r\n"}.get(data, b"ok\r\n"))


def test_grbl_gives_a_finite_position_or_an_error():
    reports = ["<Idle|MPos:10.000,5.000,0.000|FS:0,0|WCO:1.000,0.000,0.000>", "<Run|WPos:-3.500,0.000,0.000|FS:500,0>"]

    def check(data):
        with mock.patch("serial.serial_for_url", return_value=CannedPort(data)):
            table = Grbl(GrblSettings(port="test", el_axis="Y"))
            table.start_towards(Position(10, 5))
            assert all(map(math.isfinite, table.position()))

    fuzz(150, lambda rng: sent(rng, rng.choice(reports)) + b"\r\n", check)
