"""Every parser returns what was written, and answers anything else with our own error."""

import contextlib
import csv
import io
import json
import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from phasectl import BenchError, Codebook, InputError, load_calibration, load_codebook, load_config, save_codebook
from phasectl.codebook.formats.export import export_codebook
from phasectl.codebook.formats.lab_table import import_table
from phasectl.daemon.protocol import read_header, read_request
from phasectl.files.tables.headed import read_table
from phasectl.files.tables.header import Column
from phasectl.files.text import MIB, read_text
from phasectl.files.yaml_tree import parse_yaml
from phasectl.hardware.receivers.meter import parse_sample
from phasectl.hardware.receivers.scpi.receiver import ScpiReceiver
from phasectl.hardware.wiring import board_settings, wiring
from phasectl.link.messages import decode
from phasectl.model.array import Array
from phasectl.model.beam import unit_baseband
from phasectl.readers.links import read_links
from phasectl.readers.shifter_states import read_states
from phasectl.settings.scalars import parse_float, parse_int
from phasectl_drivers.bridges.native import NativeSettings
from phasectl_drivers.chips.shift_register import ShiftRegisterSettings
from support import ROOT

# Each example writes its file afresh, so sharing the test's folder is harmless.
in_one_folder = settings(max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture])
finite = st.floats(allow_nan=False, allow_infinity=False)
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=6,
)


@in_one_folder
@given(st.text(st.characters(exclude_categories=["Cc", "Cf", "Cs"]) | st.just("\n")), st.data())
def test_text_comes_back_from_any_unicode_encoding(text, data):
    encoding = data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]))
    Path("file").write_bytes(text.replace("\n", data.draw(st.sampled_from(["\n", "\r\n"]))).encode(encoding))
    assert read_text("file", MIB) == text


@in_one_folder
@given(st.lists(st.tuples(finite, finite), min_size=1, max_size=4), st.sampled_from([",.", ";.", "\t.", ";,"]))
def test_a_table_returns_the_numbers_that_the_csv_module_wrote(rows, marks):
    text = io.StringIO()
    csv.writer(text, delimiter=marks[0]).writerows([("A", "B"), *rows])
    Path("file").write_bytes(text.getvalue().replace(".", marks[1]).encode())
    table = read_table("file", [Column("a"), Column("b")])
    assert list(zip(table.numbers("a"), table.numbers("b"), strict=True)) == rows


@given(st.floats(-1e9, 1e9), st.integers(-(2**63), 2**63), st.sampled_from([("", 1), (" kHz", 1e3), ("GHz", 1e9)]))
def test_config_numbers_are_read_as_python_wrote_them(number, whole, unit):
    assert parse_float(f"{number!r}{unit[0]}", "frequency_hz") == pytest.approx(number * unit[1], 1e-15, 1e-300)
    assert (parse_int(str(whole)), parse_int(hex(whole))) == (whole, whole)


words = st.text("01.:-+ offnye_#,[", min_size=1, max_size=5)
trees = st.recursive(words, lambda inner: st.lists(inner) | st.dictionaries(words, inner), max_leaves=8)


@given(trees, st.booleans())
def test_yaml_stays_text_whatever_it_looks_like(tree, in_flow):
    def plain(value):
        if isinstance(value, dict):
            return {key: plain(node.value) for key, node in value.items()}
        return [plain(node.value) for node in value] if isinstance(value, list) else value

    assert plain(parse_yaml(yaml.safe_dump(tree, default_flow_style=in_flow), "file").value) == tree


@settings(in_one_folder, max_examples=25)
@given(st.integers(2, 4), st.integers(1, 3), st.integers(1, 2), st.integers(2, 16), st.sampled_from(["lag", "lead"]))
def test_a_codebook_survives_json_and_csv(columns, rows, chains, bits, sense):
    array, rng = Array(columns=columns, rows=rows, rf_chains=chains, phase_bits=bits), np.random.default_rng(bits)
    words = rng.integers(1 << bits, size=(3, chains, columns * rows))
    baseband = unit_baseband(array, words, rng.normal(size=(3, chains, 2)) @ [1, 1j])
    codebook = Codebook(array, words, baseband, np.zeros(3), np.zeros(3))
    save_codebook(codebook, "beams.json")
    export_codebook(codebook, "beams.csv", sense)
    for back in (load_codebook("beams.json"), import_table("beams.csv", array)):
        assert (back.words.tolist(), back.baseband.tolist()) == (words.tolist(), baseband.tolist())


@given(st.integers(1, 9), st.integers(0, 3), st.booleans(), st.lists(st.integers(0, 511), min_size=1, max_size=5))
def test_a_daisy_chain_is_the_words_written_out_in_binary(bits, pad, reverse, numbers):
    words, order = [number % (1 << bits) for number in numbers], "lsb_first" if reverse else "msb_first"
    chip = ShiftRegisterSettings(bridge=NativeSettings(port="x"), word_bits=bits, pad_after_bits=pad, bit_order=order)
    (frame,) = chip.encoder(np.zeros(len(words))).beam(np.array(words))
    wire = "".join(f"{word:0{bits}b}"[:: -1 if reverse else 1] + "0" * pad for word in reversed(words))
    assert frame.data == int(wire, 2).to_bytes(math.ceil(len(wire) / 8))


def map_of(path):
    config = load_config(ROOT / "configs/own-board.yaml", {"board.map": path})
    return wiring(config.array, board_settings(config.array, config.board))


READERS = {
    "configs/stingray-tx.yaml": load_config,
    "configs/own-board.yaml": load_config,
    "configs/links.csv": read_links,
    "configs/own-board-map.csv": map_of,
    "configs/states.csv": lambda path: read_states(path, 28e9, "lag"),
    "tests/samples/codebook-1.json": load_codebook,
    "tests/samples/calibration-1.json": load_calibration,
    "tests/samples/calibration-2.json": load_calibration,
}
MATRICES = [",0,1,2,3\n0,0,1,4,10\n1,0,15,8,7\n", "int w[2][4] = {\n{0x0, 1, 4, 10}, // a\n{0, 15, 8, 7}};"]
SLIPS = [b"", b"1e999", b"-1", b"0", b"9" * 25, b"null", b"[]", b"{}", b'"', b"\n", b",", b";", b"\xe9", b"\0", b"*a"]


@pytest.mark.parametrize("sample", READERS)
@in_one_folder
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), st.sampled_from(SLIPS)), min_size=1, max_size=3))
def test_a_damaged_file_is_read_or_refused_in_words(sample, slips):
    data = bytearray((ROOT / sample).read_bytes())
    for share, length, slip in slips:
        data[int(share * len(data)) : int(share * len(data)) + length] = slip
    Path("damaged").write_bytes(data)
    try:
        assert READERS[sample](Path("damaged")) is not None
    except InputError as error:
        assert len(str(error).split()) > 3


@in_one_folder
@given(st.sampled_from(MATRICES), st.sampled_from(["words", "deg"]), st.booleans(), st.data())
def test_a_damaged_matrix_is_read_or_refused_in_words(text, unit, transpose, data):
    damaged = bytearray(text.encode())
    for _ in range(2):
        start = data.draw(st.integers(0, len(damaged)))
        damaged[start : start + data.draw(st.integers(0, 6))] = data.draw(st.sampled_from(SLIPS))
    Path("damaged").write_bytes(damaged)
    try:
        codebook = import_table("damaged", Array(columns=4, rows=1, rf_chains=1), None, unit, transpose=transpose)
        assert codebook.words.shape[1:] == (1, 4)
    except InputError as error:
        assert len(str(error).split()) > 3


@given(st.binary(max_size=20) | values.map(lambda value: json.dumps(value).encode()))
def test_a_message_is_an_object_or_nothing(data):
    assert isinstance(decode(data), dict | None)


@given(values, values)
def test_a_reply_is_a_plausible_power_or_invalid_or_an_error(power_db, iq):
    with contextlib.suppress(BenchError):
        sample = parse_sample(decode(json.dumps({"power_db": power_db, "iq": iq}).encode()), "it")
        assert math.isnan(sample.power_db) or (sample.power_db == power_db < 300 and power_db is not True)


@given(st.sampled_from(["steer", "track", "fly"]), st.dictionaries(st.sampled_from(["az_deg", "id", "el"]), values))
def test_a_request_keeps_its_fields_or_is_refused(op, fields):
    data = json.dumps({"op": op, **fields}).encode()
    with contextlib.suppress(InputError):
        request = read_request(read_header(data), data)
        assert {name: getattr(request, name) for name in fields} == fields


@given(st.floats(1e-15, 1e3), st.sampled_from(["{:+.9E}", "{!r}", "{:.9e},0"]))
def test_an_instruments_watts_become_dbm(watts, form):
    meter = ScpiReceiver(host="127.0.0.1", query="READ?", unit="W").meter(28e9)
    assert meter._replies.power_db(form.format(watts)) == pytest.approx(10 * math.log10(watts) + 30, abs=1e-6)
