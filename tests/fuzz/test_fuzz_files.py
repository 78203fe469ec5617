"""Tables, Touchstone files, documents and keys."""

import io
import json
import zipfile
from pathlib import Path

import msgspec
import numpy as np
import pytest
import xlsxwriter
import zmq
from fuzzing import MARKS, fuzz
from mutations import as_file, damaged_json, damaged_text

from phasectl import Bench, load_calibration, load_codebook, load_config, save_calibration, save_codebook
from phasectl.calibration.error_table import read_calibration
from phasectl.codebook.formats.export import export_codebook
from phasectl.codebook.formats.file import decode_codebook, encode_codebook
from phasectl.codebook.formats.lab_table import import_table
from phasectl.files.tables.beam_lists import read_directions, read_patterns
from phasectl.files.tables.elements import read_positions, read_responses
from phasectl.files.tables.headed import read_table
from phasectl.files.tables.header import Column
from phasectl.files.touchstone import s21_at
from phasectl.hardware.wiring import board_settings, wiring
from phasectl.link import keys
from phasectl.model.array import Array
from phasectl.readers.links import read_links
from phasectl.readers.shifter_states import read_states
from support import ROOT

pytestmark = MARKS

ARRAY = Array(columns=4, rows=1, rf_chains=1, phase_bits=4)
SPELLINGS = {
    "az_deg": ["Azimuth (deg)", "az_rad", "AZ"],
    "el_deg": ["Elevation [deg]", "el_rad"],
    "gain_db": ["Gain (dB)", "magnitude (linear)", "power (W)", "loss", "gain"],
    "power_db": ["power (linear)", "rssi", "Power (dBm)"],
    "phase_deg": ["Phase (rad)", "lag_deg", "lead_deg", "phase"],
    "x_mm": ["x_m", "x (lambda)", "x"],
}


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def configs(name):
    return "".join((ROOT / "configs" / name).read_text().splitlines(keepends=True)[:70])


def map_of(path):
    board = {"type": "shift_register", "word_bits": 4, "bridge": {"type": "phasectl", "port": "unused"}, "map": path}
    wired = wiring(ARRAY, board_settings(ARRAY, load_config(None, {"board": board}).board))
    assert sorted(wired[0].positions) == [0, 1, 2, 3]


def codebook_of(path, *arguments, **options):
    codebook = import_table(path, ARRAY, *arguments, **options)
    assert codebook.words.shape[1:] == (1, 4) and 0 <= codebook.words.min() <= codebook.words.max() < 16
    assert np.array_equal(decode_codebook(encode_codebook(codebook), "copy").words, codebook.words)
    return codebook.baseband


def errors_of(path):
    calibration = read_calibration(path, ARRAY)
    assert msgspec.json.decode(msgspec.json.encode(calibration), type=type(calibration)) == calibration


WORDS = [(beam, element, beam * element * 3 % 16) for beam in range(3) for element in range(4)]
RESPONSES = [(element, az, 0, -1.5, element * az) for element in range(3) for az in range(-40, 41, 20)]
TABLES = {
    "paths": (read_links, configs("links.csv")),
    "paths at two ends": (
        lambda path: read_links(path, True),
        table(
            "link,gain_db,phase_deg,az_deg,el_deg,rx_az_deg,rx_el_deg", [(n // 2, -70, n, 5, 2, 9, 3) for n in range(4)]
        ),
    ),
    "states": (lambda path: read_states(path, 28e9, "lag"), configs("states.csv")),
    "directions": (lambda path: read_directions(path, 100, 1000).beam, configs("stored-beams.csv")),
    "patterns": (lambda path: read_patterns(path, 1000), configs("stored-patterns.csv")),
    "positions": (lambda path: read_positions(path, 10.7, 100), configs("lattice.csv")),
    "responses": (
        lambda path: read_responses(path, 28e9, 100, 10_000).angles_deg,
        table("element,az_deg,el_deg,gain_db,phase_deg", RESPONSES),
    ),
    "responses in parts": (
        lambda path: read_responses(path, 28e9, 100, 10_000).angles_deg,
        table("element,az_deg,other,re,im", RESPONSES),
    ),
    "map": (map_of, table("column,row,board,chip", [(n, 0, 0, 3 - n) for n in range(4)])),
    "errors": (errors_of, table("element,lag_deg,gain_db", [(n, 20 * n, -0.5 * n) for n in range(4)])),
    "words": (codebook_of, table("beam,element,word", WORDS)),
    "phases": (
        lambda path: codebook_of(path, "lag"),
        table("beam,element,phase_deg,az_deg", [(b, e, 22.5 * word, 10 * b) for b, e, word in WORDS]),
    ),
    "matrix": (lambda path: codebook_of(path, None, "words"), ",0,1,2,3\n0,0,1,4,10\n1,0,15,8,7\n"),
    "matrix in degrees": (
        lambda path: codebook_of(path, "lead", "deg", transpose=True),
        "0.0 0.0\n22.5 -45.0\n45.0 -90.0\n67.5 180.0\n",
    ),
    "C array": (
        lambda path: codebook_of(path, None, "words"),
        "/* b */\nstatic const int w[2][4] = {\n{0x0, 1, 4, 10u}, // a\n{0, 15, 8, 7}};\n",
    ),
}


def damaged_table(rng, text):
    for name, others in SPELLINGS.items():
        if rng.random() < 0.2:
            text = text.replace(name, rng.choice(others), 1)
    if rng.random() < 0.3:
        text = text.replace(",", rng.choice([";", "\t", " ", ", ", "|"]))
        text = text.replace(".", ",") if rng.random() < 0.3 else text
    return as_file(rng, damaged_text(rng, text))


def assert_finite(value):
    if isinstance(value, np.ndarray) and value.dtype.kind in "fc":
        assert np.isfinite(value).all()
    elif isinstance(value, tuple | list):
        for part in value:
            assert_finite(part)


def saved(data, name="table.csv"):
    Path(name).write_bytes(data)
    return Path(name)


@pytest.mark.parametrize("kind", TABLES)
def test_a_damaged_table_gives_finite_numbers_or_is_refused(kind):
    read, text = TABLES[kind]
    read(saved(text.encode()))
    fuzz(40, lambda rng: damaged_table(rng, text), lambda data: assert_finite(read(saved(data))))


def test_a_damaged_workbook_gives_finite_numbers_or_is_refused():
    with xlsxwriter.Workbook("whole.xlsx") as book:
        sheet = book.add_worksheet()
        for place, row in enumerate([("element", "x_mm", "depth"), (0, 0, 1.5), (1, 5.5, -2), (2, 11, 0)]):
            sheet.write_row(place, 0, row)
        sheet.write_formula("B4", "=2*B3", None, 11)
    with zipfile.ZipFile("whole.xlsx") as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}

    def generate(rng):
        damaged = rng.choice(["xl/worksheets/sheet1.xml", "xl/sharedStrings.xml", rng.choice(list(members))])
        data = io.BytesIO()
        with zipfile.ZipFile(data, "w") as archive:
            for name, text in members.items():
                archive.writestr(name, (damaged_text(rng, text) if name == damaged else text).encode(errors="replace"))
        return data.getvalue()[: rng.choice([None, None, None, 3000])]

    assert read_positions("whole.xlsx", 10.7, 100).positions_mm[:, 0].tolist() == [0, 5.5, 11]
    fuzz(40, generate, lambda data: assert_finite(read_positions(saved(data), 10.7, 100)))


def test_a_table_returns_its_numbers_in_any_dialect():
    def generate(rng):
        rows = [[rng.uniform(-1, 1) * 10.0 ** rng.randint(-9, 9) for _ in "ab"] for _ in range(rng.randint(1, 5))]
        separator, point = rng.choice([",.", ";.", "\t.", ";,", "\t,"])
        lines = [separator.join(row) for row in [["A", "B"], *[map(repr, row) for row in rows]]]
        text = rng.choice(["\n", "\r\n", "\r"]).join(lines).replace(".", point)
        return rows, text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]))

    def check(given):
        found = read_table(saved(given[1]), [Column("a"), Column("b")])
        assert np.column_stack([found.numbers("a"), found.numbers("b")]).tolist() == given[0]

    fuzz(50, generate, check, refusals=())


def test_a_damaged_touchstone_file_gives_a_usable_s21_or_is_refused():
    pytest.importorskip("skrf.io.touchstone")
    points = "".join(f"{ghz} 0.1 10 0.5 -{ghz} 0.5 -30 0.1 20\n" for ghz in (27, 27.5, 28.5, 29))

    def generate(rng):
        options = f"! a state\n# {rng.choice(['GHz', 'GHZ'])} S {rng.choice(['MA', 'DB', 'RI'])} R 50\n"
        return as_file(rng, damaged_text(rng, options + points))

    def check(data):
        assert 0 < abs(s21_at(saved(data, "state.s2p"), 28e9)[0]) < 1e10

    fuzz(75, generate, check)


def sample(name):
    return json.loads((ROOT / "tests/samples" / name).read_text())


@pytest.mark.parametrize("version", [1, 2])
def test_a_damaged_codebook_is_refused_or_can_be_saved_and_exported(version):
    def check(data):
        codebook = load_codebook(saved(data, "given.json"))
        assert_finite(codebook.weights)
        save_codebook(codebook, "copy.json")
        assert np.array_equal(load_codebook("copy.json").words, codebook.words)
        export_codebook(codebook, "copy.csv")
        assert np.array_equal(import_table("copy.csv", codebook.array).words, codebook.words)

    tree = sample(f"codebook-{version}.json")
    fuzz(40, lambda rng: damaged_json(rng, tree), check)


@pytest.mark.parametrize("version", [1, 2])
def test_a_damaged_calibration_is_refused_or_can_be_saved_and_used(version, cleanup):
    tree = sample(f"calibration-{version}.json") | {"board": "phasectl-emulator"}
    array = load_calibration(saved(json.dumps(tree).encode(), "given.json")).array
    bench = cleanup(Bench(msgspec.structs.replace(load_config(), array=array)))

    def check(data):
        calibration = load_calibration(saved(data, "given.json"))
        save_calibration(calibration, "copy.json")
        assert load_calibration("copy.json").errors == calibration.errors
        assert_finite(np.array(bench.steer(10, calibration=calibration).baseband))

    fuzz(40, lambda rng: damaged_json(rng, tree), check)


def test_a_damaged_key_file_gives_keys_that_zeromq_takes_or_is_refused(cleanup):
    # These are the published test keys of ZeroMQ's manual, since fresh ones would differ from run to run.
    public, secret = "Yne@$w-vo<fVvi]a<NY6T1ed:M$fCG*[IaLV{hID", "D:)Q[IlAW!ahhC2ac:9*A}h:p?([4%wOTJ%JR%cs"
    text = f'curve\n    public-key = "{public}"\n    secret-key = "{secret}"\n'
    socket = cleanup(zmq.Context.instance().socket(zmq.DEALER))

    def generate(rng):
        at = rng.randrange(len(text))
        slip = text[:at] + rng.choice("0aZ#$%@}") + text[at + 1 :]
        return as_file(rng, rng.choice([slip, damaged_text(rng, text), "\n" * rng.choice((1, 90_000)) + "x" + text]))

    def check(data):
        path = str(saved(data, "own.key_secret"))
        for option, key in keys.client_options(keys.Keys(secret=path, server=path)).items():
            socket.set(option, key)
            assert len(key) == 40

    fuzz(50, generate, check)
