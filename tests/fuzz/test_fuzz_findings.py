"""The right answer to each kind of input that the fuzzing has shown to go wrong."""

import json
import math
import struct
import time
import zlib
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from test_fuzz_bridges import Pins
from test_fuzz_instruments import CannedPort
from test_fuzz_messages import SMALL

from firmware_rig import Firmware
from phasectl import Bench, BenchError, InputError, load_config
from phasectl.bench.scan.journal import Journal
from phasectl.files.tables.headed import read_table
from phasectl.files.tables.header import Column
from phasectl.files.yaml_tree import parse_yaml
from phasectl.hardware.positioners.grbl import Grbl, GrblSettings
from phasectl.hardware.receivers.scpi.replies import ReplyReader, error_code, is_reading
from phasectl.hardware.receivers.warning_queue import WarningQueue
from phasectl.link import keys
from phasectl.link.client import Requester
from phasectl.link.messages import ANY_LOOPBACK_PORT, decode
from phasectl.link.server import Responder
from phasectl_drivers.board import Slot
from phasectl_drivers.bridges import packets
from phasectl_drivers.bridges.native import NativeSettings
from phasectl_drivers.bridges.packets import Ending, Op, Status
from phasectl_drivers.bridges.playback import parse_report
from phasectl_drivers.chips.shift_register import ShiftRegisterSettings
from phasectl_drivers.emulators.native import NativeEmulator
from support import simulation


@pytest.mark.parametrize("core", ["python", "c"])
def test_a_slot_may_not_read_even_no_bytes(core, request, cleanup):
    bridge = NativeEmulator(Pins())
    if core == "c":
        bridge = cleanup(Firmware([request.getfixturevalue("native_firmware"), "64"], Pins()))
    slot = bytes([packets.READ, 0, 0])
    bridge.feed(packets.encode(0, Op.HELLO, b"abcd") + packets.encode(1, Op.STORE, bytes(4) + slot))
    commit = packets.encode(2, Op.COMMIT, struct.pack("<HII8s", 1, 3, zlib.crc32(slot), b"tag"))
    assert bridge.feed(commit) == packets.encode(2, Status.BAD_REQUEST)


@pytest.mark.parametrize("payload_bytes", [2, 4, 17])
def test_a_bridge_with_no_room_for_a_request_is_refused(payload_bytes):
    bridge = NativeEmulator(Pins())
    hello = bridge._hello
    bridge._hello = lambda nonce: hello(nonce)[:9] + bytes([payload_bytes]) + hello(nonce)[10:]
    settings = ShiftRegisterSettings(bridge=NativeSettings(port="test"), word_bits=6)
    with pytest.raises(BenchError, match=f"takes only {payload_bytes} bytes"):
        settings.build(Slot(0, np.zeros(8), 1, 28e9, bridge)).prepare()


@pytest.mark.parametrize(("tick_hz", "dwell_ticks"), [(0, 100), (1000, 0)])
def test_a_timer_that_takes_no_time_is_refused(tick_hz, dwell_ticks):
    with pytest.raises(BenchError, match="malformed report"):
        parse_report(packets.REPORT_REPLY.pack(tick_hz, 1000, Ending.FINISHED, 2, dwell_ticks))


def test_an_absurd_power_is_invalid_in_watts_as_in_dbm():
    assert math.isnan(ReplyReader("the meter", "W", None, None, WarningQueue()).power_db("1e30"))


@pytest.mark.parametrize("line", ["1" * 30_000 + "!", "a" + "," * 30_000, "ERR" * 30_000], ids=["1", ",", "ERR"])
def test_a_long_line_from_an_instrument_is_read_in_one_pass(line):
    started_s = time.process_time()
    assert (is_reading(line), error_code(line)) == (False, None)
    assert time.process_time() - started_s < 1


@pytest.mark.parametrize("fields", [f"WPos:{'9' * 400},0,0", "WPos:1,2,3#5.0", "MPos:10.0,0.0,0.0|WCO:9#.0,0.0,0.0"])
def test_a_garbled_grbl_report_gives_no_position(fields):
    port = CannedPort(f"Grbl 1.1h\n<Idle|{fields}>\n".encode())
    with mock.patch("serial.serial_for_url", return_value=port), pytest.raises(BenchError, match="sent '<Idle"):
        Grbl(GrblSettings(port="test")).position()


def test_a_key_that_spells_too_large_a_number_is_refused():
    Path("own").write_text(f'secret-key = "{"#" * 40}"\npublic-key = "{"0" * 40}"\n')
    with pytest.raises(InputError, match="own: its secret key is damaged"):
        keys.client_options(keys.Keys(secret="own", server="own"))


def test_half_a_character_in_a_message_is_replaced():
    assert decode(rb'{"id": "\ud800", "power_db": Infinity}') == {"id": "?", "power_db": math.inf}


def test_an_error_that_is_not_unicode_is_still_sent(cleanup):
    responder = cleanup(Responder(ANY_LOOPBACK_PORT, mock.Mock(side_effect=BenchError("no file \udcff"))))
    assert cleanup(Requester("it", responder.endpoint, 20, "")).exchange("measure", {})["error"] == "no file ?"


def test_yaml_joins_a_pair_of_escapes_and_refuses_half_of_one():
    assert parse_yaml(json.dumps("\U0001f4e1"), "file").value == "\U0001f4e1"
    with pytest.raises(InputError, match=r"file:1: .* names no character"):
        parse_yaml(r'"\ud800"', "file")


@pytest.mark.parametrize("az_deg", [math.nan, math.inf, None, "5"])
def test_the_simulated_receiver_is_not_put_in_no_direction(az_deg, cleanup):
    air = simulation(cleanup(Bench(load_config(None, SMALL)))).air
    with pytest.raises(BenchError, match="az_deg and el_deg in degrees"):
        air.notify({"op": "begin", "az_deg": az_deg, "el_deg": 0.0})


def test_an_endless_step_is_refused(cli):
    ran = cli("pattern --az=-60:60:inf -o scan.csv")
    assert ran.status == 2 and "FROM:TO:STEP" in ran.err


@pytest.mark.parametrize("change", [{"powers_db": [1.0]}, {"powers_db": [1e9] * 4}, {"az_deg": 7.0}])
def test_a_journal_with_a_foreign_point_is_refused(change, cleanup):
    bench, path = cleanup(Bench(load_config(None, SMALL))), Path("scan.csv.progress")
    with mock.patch.object(Journal, "remove"):
        bench.pattern([0.0], output="scan.csv")
    header, point = path.read_text().splitlines()
    path.write_text(f"{header}\n{json.dumps(json.loads(point) | change)}\n")
    with pytest.raises(InputError, match="progress:2: this scan cannot have measured that point"):
        bench.pattern([0.0], output="scan.csv")


def test_a_column_is_not_known_by_the_start_of_an_overlong_header():
    Path("table.csv").write_text(f"a,b{'_' * 2000}x\n1,2\n")
    with pytest.raises(InputError, match="no header row has the column b"):
        read_table("table.csv", [Column("a"), Column("b")])
