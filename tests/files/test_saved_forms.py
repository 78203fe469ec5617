"""Each kind of file gives the same result in every form that people save it in."""

import json
import os
import re
from pathlib import Path

import pytest

from phasectl import InputError, load_calibration, load_codebook, load_config
from phasectl.codebook.formats.lab_table import import_table
from phasectl.hardware.wiring import board_settings, wiring
from phasectl.model.array import Array
from phasectl.readers.links import read_links
from phasectl.readers.shifter_states import read_states
from support import ROOT

PAIR = Array(columns=2, rows=1, rf_chains=1)
SAMPLES = ROOT / "tests/samples"


def links(path):
    return {name: (paths.az_deg.tolist(), paths.el_deg.tolist()) for name, paths in read_links(path).items()}


def wired(path):
    config = load_config(None, {"array": {"columns": 2, "rows": 1, "rf_chains": 1}, "board.map": path})
    (board,) = wiring(config.array, board_settings(config.array, config.board))
    return dict(zip(board.positions.tolist(), board.channels.tolist(), strict=True))


def states(path):
    return [(state.word, state.phase_deg) for state in read_states(path, 28e9, "lag").states]


TABLES = {
    "paths": (
        "link,gain_db,phase_deg,az_deg,el_deg\nTür,-70.5,0,20.25,-10\nTür,-80,90,-5.5,1.125\n",
        links,
        {"Tür": ([20.25, -5.5], [-10, 1.125])},
    ),
    "map": ("element,chip\n0,1\n1,0\n", wired, {0: 1, 1: 0}),
    "states": ("word,phase_deg\n0,0.5\n1,170.25\n", states, [(0, 0.5), (1, 170.25)]),
    "beams": (
        "beam,element,phase_deg\n0,0,0\n0,1,22.5\n",
        lambda path: import_table(path, PAIR).words.tolist(),
        [[[0, 4]]],
    ),
}
DOCUMENTS = {
    "config": (
        "# 25 °C\narray:\n  frequency_hz: 28 GHz\nsounding: {settle_s: 50 µs}\n",
        lambda path: load_config(path).sounding.settle_s,
        50e-6,
    ),
    "codebook": (
        (SAMPLES / "codebook-1.json").read_text(),
        lambda path: load_codebook(path).words[1].tolist(),
        json.loads((SAMPLES / "codebook-1.json").read_text())["beams"][1]["words"],
    ),
    "calibration": ((SAMPLES / "calibration-1.json").read_text(), lambda path: load_calibration(path).array.columns, 4),
}
ENCODINGS = {
    "utf-8": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16-no-mark": lambda text: text.encode("utf-16-le"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "no-last-newline": lambda text: text.rstrip().encode(),
}


def in_header(change):
    return lambda text: change(text[: text.index("\n")]) + text[text.index("\n") :]


LAYOUTS = {
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal-commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "capitals": in_header(str.upper),
    "spaces": in_header(lambda header: header.replace(",", " , ").replace("_deg", " (deg)").replace("_db", " [dB]")),
    "blank-rows": lambda text: "\n" + text.replace("\n", "\n,,\n\n"),
    "title": lambda text: "Bench 2; 25 °C, door open\n\n" + text,
    "excel-hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "spare-column": lambda text: text.replace("\n", ",note\n"),
}


def saved(data):
    Path("saved.csv").write_bytes(data)
    return Path("saved.csv")


@pytest.mark.parametrize("kind", TABLES | DOCUMENTS)
def test_any_encoding(kind):
    text, read, expected = (TABLES | DOCUMENTS)[kind]
    assert {name: read(saved(encode(text))) for name, encode in ENCODINGS.items()} == dict.fromkeys(ENCODINGS, expected)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("blank_lines", [0, 100])
def test_a_calibration_in_any_encoding_is_not_replaced_by_a_codebook(cli, encoding, blank_lines):
    Path("kept.json").write_bytes(ENCODINGS[encoding]("\n" * blank_lines + DOCUMENTS["calibration"][0]))
    assert "would replace" in cli("codebook design -o kept.json").err


@pytest.mark.skipif(not Path("/dev/fd").exists(), reason="needs /dev/fd")
def test_a_config_comes_whole_through_a_pipe():
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb"):
        with os.fdopen(writing, "w") as pipe:
            pipe.write("array: {rows: 4}")
        assert load_config(f"/dev/fd/{reading}").array.rows == 4


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", TABLES)
def test_any_layout_in_any_encoding(kind, layout):
    text, read, expected = TABLES[kind]
    for encode in ENCODINGS.values():
        assert read(saved(encode(LAYOUTS[layout](text)))) == expected


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ('a,-70,0,"1,250",0', "saved.csv:2: az_deg is 1,250, where the comma may mark decimals or thousands"),
        ('a,-70,0,1.5,0\na,-70,0,"1,5",0', "saved.csv:3: az_deg is 1,5, but other rows have a decimal point"),
        ("a,-70,0,20,5,0", "saved.csv:2: 6 cells where 5 are expected"),
        ("a,-70,0,20", "saved.csv:2: el_deg is empty"),
        ("\na,-70,0,#REF!,0", "saved.csv:3: az_deg is '#REF!'"),
        ("a,-70,0,20,100", "saved.csv:2: el_deg is 100, outside -90 to 90"),
        ('a,-70,0,20,0\n"b,-70,0,20,0\nc,-70,0,20,0', "unclosed quote"),
        ("desk,-70,0,20,0\nDesk,-70,0,20,0", "saved.csv:3: the link 'Desk' is 'desk' above"),
        ("", "a header but no rows"),
    ],
)
def test_an_ambiguous_table_names_the_file_the_line_and_the_cause(rows, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_links(saved(f"link,gain_db,phase_deg,az_deg,el_deg\n{rows}".encode()))


@pytest.mark.parametrize(
    ("read", "data", "message"),
    [
        (read_links, b"PK\x03\x04rest", "save it as CSV"),
        (read_links, b"\x89PNG\r\n\x1a\n\0\0", "not a text file"),
        (load_config, "array:\n  rows:\u00a04\n  columns: 2".encode(), "saved.csv:2: a no-break space"),
        (load_codebook, b'{"format": "phasectl-codebook",\n"version": 1,\n}', "saved.csv: line 3"),
        (load_codebook, b'{"format": "phasectl-codebook", "version": "1"}', "must be a number"),
        (load_codebook, b'{"x":' + b"[" * 3_000_000, "nested too deeply"),
    ],
    ids=range(6),
)
def test_a_file_of_another_kind_or_a_broken_one_says_so(read, data, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(saved(data))


@pytest.mark.parametrize(
    ("read", "limit_mib"), [(load_config, 4), (read_links, 256), (load_codebook, 256), (load_calibration, 256)]
)
def test_a_file_past_its_limit_is_refused_unread(read, limit_mib):
    with Path("big").open("wb") as file:
        file.truncate((limit_mib << 20) + 1)
    with pytest.raises(InputError, match=f"limit of {limit_mib} MiB"):
        read("big")


@pytest.mark.parametrize(
    ("command", "limit"),
    [
        ("sweep array.columns=129 array.rows=128", "16384 elements"),
        ("sweep codebook.beams=4097", "4096"),
        ("sweep codebook.beams=[65,64]", "4096"),
        ("sweep array.columns=128 array.rows=128 codebook.beams=257", "16777216 words"),
        ("sweep array.columns=128 array.rows=128 codebook.method=optimized codebook.beams=65", "1048576 weights"),
        ("calibrate --az 0 -o cal.json array.columns=64 array.rows=33", "limit of 8192"),
    ],
)
def test_a_size_past_its_limit_is_refused(cli, command, limit):
    ran = cli(command)
    assert (ran.status, limit in ran.err) == (2, True), ran.err


def test_a_map_with_headers_in_words_and_a_total(cli):
    path = saved(b",Element No.,Chip #,Board ID\n0,0,0x1,A7\n1,1,0x0,A7\nTotal,1,1\n")
    assert wired(path) == {0: 1, 1: 0}
    steered = cli("steer --az 0 --json array.columns=2 array.rows=1 array.rf_chains=1 board.map=saved.csv").json
    assert "'Total'" in steered["warnings"][0]


def test_json_that_would_swell_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr("phasectl.files.document._MAX_BRACKETS_AND_QUOTES", 10)
    with pytest.raises(InputError, match=r"saved\.csv: its 12 brackets and quotes are past the limit of 10"):
        load_codebook(saved(b"[" + b"[]," * 10 + b"[]]"))


@pytest.mark.parametrize(("name", "load"), [("codebook", load_codebook), ("calibration", load_calibration)])
def test_json_with_a_point_in_every_number(name, load):
    sample = SAMPLES / f"{name}-1.json"
    as_floats = json.dumps(json.loads(sample.read_text(), parse_int=float))
    assert load(saved(as_floats.encode())).digest == load(sample).digest


def test_an_error_names_a_file_whose_name_also_starts_the_message():
    Path("the").write_text("")
    with pytest.raises(InputError, match=r"^the: the file is empty"):
        load_calibration("the")
