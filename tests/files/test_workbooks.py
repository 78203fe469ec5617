"""A workbook is read as its CSV would be, and any other kind of file is refused by name.

The workbooks are written by XlsxWriter, which shares no code with the library that reads them.
"""

import datetime
import gzip
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.io
import xlsxwriter

from phasectl import InputError, load_codebook, load_config
from phasectl.readers.links import read_links
from support import ROOT

HEADER = ["link", "gain_db", "phase_deg", "az_deg", "el_deg"]
ROW = ["desk", -70, 0, 20.25, -10]


def workbook(*sheets, hidden=(), name="t.xlsx"):
    with xlsxwriter.Workbook(name, {"default_date_format": "d mmm"}) as book:
        for number, rows in enumerate(sheets):
            sheet = book.add_worksheet()
            for place, row in enumerate(rows):
                sheet.write_row(place, 0, row)
            if number in hidden:
                sheet.hide()
    return name


def rewritten(path, member, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members[member], count = re.subn(pattern, replacement, members[member])
    assert count
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def cells_of(text):
    lines = [line.split(",") for line in text.splitlines()]
    return [[float(cell) if re.fullmatch(r"-?[\d.]+", cell) else cell for cell in line] for line in lines]


def example(name):
    return (ROOT / "configs" / name).read_text()


PAIR = "array.columns=2 array.rows=1 array.rf_chains=1"
RESPONSES = "".join(f"{m},{az},0,{3 * m * az}\n" for m in range(2) for az in range(-30, 31, 10))
USES = {
    "positions": (example("lattice.csv"), "steer --az 20 array.frequency_hz=60e9 array.positions={}"),
    "responses": (
        f"element,az_deg,gain_db,phase_deg\n{RESPONSES}",
        "steer --az 20 array.rf_chains=1 array.responses={}",
    ),
    "paths": (example("links.csv"), "sweep simulation.channel=paths simulation.paths={}"),
    "map": ("element,chip\n0,1\n1,0\n", f"steer --az 20 {PAIR} board.map={{}}"),
    "directions": (example("stored-beams.csv"), "steer --az 20 codebook.method=stored codebook.directions={}"),
    "patterns": (
        example("stored-patterns.csv"),
        f"sweep codebook.method=stored codebook.directions={ROOT}/configs/stored-beams.csv simulation.patterns={{}}",
    ),
    "errors": ("element,lag_deg\n0,0\n1,45\n", f"steer --az 20 {PAIR} --calibration {{}}"),
    "states": (example("states.csv"), "states {} -o s.json array.phase_bits=4"),
    "matrix": ("beam,e0,e1\n0,0,45\n1,0,-22.5\n", f"codebook import {{}} --matrix deg -o b.json {PAIR}"),
    "beams": ("beam,element,phase_deg\n0,0,0\n0,1,22.5\n", f"codebook import {{}} -o b.json {PAIR}"),
}


@pytest.mark.parametrize("kind", USES)
def test_a_workbook_gives_what_its_csv_gives(cli, kind):
    text, command = USES[kind]
    Path("t.csv").write_text(text)
    results = [cli(command.format(name), "--json").json for name in ("t.csv", workbook(cells_of(text)))]
    for result in results:
        for varying in ("utc_s", "elapsed_s", "timing", "readings", "warnings", "calibration"):
            result.pop(varying, None)
    assert results[0] == results[1]


def test_a_codebook_is_fitted_to_the_links_of_a_workbook(cli, monkeypatch):
    monkeypatch.setattr("phasectl.codebook.methods.ascent._WORK", 1e7)
    path = workbook([HEADER, *([link, -70, 0, 9 * link, -10] for link in range(5))])
    ran = cli(
        "codebook design -o site.json --json codebook.method=optimized codebook.beams=2", PAIR, f"codebook.paths={path}"
    )
    assert (ran.status, load_codebook("site.json").design["links"]) == (0, 5)


def test_a_sheet_as_people_lay_it_out():
    rows = [
        ["Hall 2, door open"],
        [],
        [None, "Link", "Gain\n(dB)", "Phase", "Az", "El", "Note"],
        [None, 7, "-20", 90, 29.999999999999996, 1.125, 'the "long"\tway'],
    ]
    links = read_links(workbook([], [["Temperature", 25]], rows, [HEADER, ROW], hidden=[3], name="no-ending"))
    path = links["7"]
    assert (path.coefficient[0], path.az_deg[0], path.el_deg[0]) == (pytest.approx(0.1j), 30, 1.125)
    assert links.warnings == []


def test_rows_beyond_the_size_that_a_sheet_states_are_read():
    path = rewritten(workbook([HEADER, ROW, ["door", *ROW[1:]]]), "xl/worksheets/sheet1.xml", b"A1:E3", b"A1:B2")
    assert list(read_links(path)) == ["desk", "door"]


def test_a_formula_gives_its_saved_value():
    with xlsxwriter.Workbook("t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, [*HEADER, "note"])
        sheet.write_row(1, 0, ROW[:3])
        sheet.write_formula("D2", "=4*5", None, 20)
        sheet.write_formula("E2", "=1-1", None, 0)
        sheet.write_formula("F2", '=""', None, "empty")
    # Excel saves an empty text in this way, and does not ask for the workbook to be calculated again.
    rewritten("t.xlsx", "xl/worksheets/sheet1.xml", b"<v>empty</v>", b"<v></v>")
    path = read_links(rewritten("t.xlsx", "xl/workbook.xml", b' fullCalcOnLoad="1"', b""))["desk"]
    assert (path.az_deg[0], path.el_deg[0]) == (20, 0)


def test_a_formula_that_was_never_calculated_is_refused():
    rows = [HEADER, ["desk", -70, 0, "=4*5", 0]]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("blank.xlsx")
    for name in ("blank.xlsx", workbook(rows, name="zero.xlsx")):
        with pytest.raises(InputError, match=f"{name}:2: the formula in D2 has no saved value"):
            read_links(name)


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ([[HEADER, ROW], [], [HEADER, ROW]], r"2 sheets have data \('Sheet1', 'Sheet3'\)"),
        ([[]], "no visible sheet of the workbook has any data"),
        ([[[], HEADER, [], ROW, ["door", -70, 0, datetime.date(2025, 5, 1), 0]]], "t.xlsx:5: az_deg is '2025-05-01"),
        ([[HEADER, ["door", -70, 0, True, 0]]], "t.xlsx:2: az_deg is 'True'"),
    ],
)
def test_a_workbook_that_holds_no_one_sound_table(sheets, message):
    with pytest.raises(InputError, match=message):
        read_links(workbook(*sheets))


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        (b"<sheetData>", b"<sheetData>" + b" " * (64 << 20), "unpacks to 64 MiB, past the limit"),
        (b'<row r="2"', b'<row r="2000000000"', "past the limit of 1048576 rows"),
        (b"</sheetData>", b"", "the workbook is damaged"),
    ],
    ids=["size", "rows", "damaged"],
)
def test_a_swollen_or_damaged_workbook(pattern, replacement, message):
    with pytest.raises(InputError, match=message):
        read_links(rewritten(workbook([HEADER, ROW]), "xl/worksheets/sheet1.xml", pattern, replacement))


def open_document(name):
    with zipfile.ZipFile(name, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")


OTHER_FILES = {
    "t.mat": (lambda name: scipy.io.savemat(name, {"a": np.eye(2)}), "a MATLAB file"),
    "t.npy": (lambda name: np.save(name, np.eye(2)), "a NumPy file"),
    "t.npz": (lambda name: np.savez(name, a=np.eye(2)), "a NumPy file"),
    "t.ods": (open_document, "an OpenDocument .ods workbook"),
    "t.xls": (lambda name: Path(name).write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(99)), "an old .xls"),
    "t.csv.gz": (lambda name: Path(name).write_bytes(gzip.compress(b"element")), "a gzip archive"),
    "t.bin": (lambda name: Path(name).write_bytes(bytes(range(1, 256)) + bytes(9)), "not a text file"),
    "t.ffd": (lambda name: Path(name).write_text("0 180 37\n-180 180 73\nFrequencies 1\n"), "a solver's far-field"),
    "t.s2p": (lambda name: Path(name).write_text("# GHz S MA R 50\n28 0 0 1 0 1 0 0 0\n"), "a Touchstone file"),
}


@pytest.mark.parametrize("name", OTHER_FILES)
def test_another_kind_of_file_is_named_with_what_to_give_instead(name):
    write, kind = OTHER_FILES[name]
    write(name)
    with pytest.raises(InputError, match=f"{kind}.* CSV or .xlsx; the table needs element, az_deg, gain_db, phase_deg"):
        load_config(None, {"array.responses": name})


def test_a_workbook_is_a_table_and_nothing_else(cli):
    open_document("t.ods")
    assert "save it as CSV or .xlsx" in cli("steer --az 0 --calibration t.ods").err
    assert "an .xlsx workbook, and not text" in cli("sweep -c", workbook([HEADER])).err
    assert "name it .json" in cli("codebook design -o t.xlsx").err


def test_a_csv_does_not_load_the_workbook_library():
    script = "import sys; from phasectl.readers.links import *; read_links(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, ROOT / "configs/links.csv"], text=True).split()
    assert "phasectl.files.tables.source" in loaded and "openpyxl" not in loaded
