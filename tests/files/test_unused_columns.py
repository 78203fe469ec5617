"""A column that is passed over is named wherever it could hold a quantity that the table lacks."""

from pathlib import Path

import pytest

from phasectl import Bench, InputError, load_config
from phasectl.calibration.error_table import read_calibration
from phasectl.codebook.formats.lab_table import import_table
from phasectl.codebook.formats.plausibility import stored_warnings
from phasectl.files.tables.beam_lists import read_directions, read_patterns
from phasectl.files.tables.elements import read_positions, read_responses
from phasectl.hardware.wiring import board_settings, map_warnings, wiring
from phasectl.model.array import Array
from phasectl.readers.links import read_links
from phasectl.readers.shifter_states import read_states
from support import ROOT

SIX = Array(columns=6, rows=1, rf_chains=1)
LINE = "array.columns=6 array.rows=1 array.rf_chains=1 codebook.method=steering codebook.beams=6"
VALUES = [0.5, -1.25, 2.5, 7, -3, 1]
ADAR = {"type": "adar1000", "map": "t.csv", "bridge": {"type": "serprog", "port": "unused"}}


def adar_board(columns=6):
    config = load_config(None, {"array": {"columns": columns, "rows": 1, "rf_chains": 1}, "board": ADAR})
    return config.array, board_settings(config.array, config.board)


def positions(path="t.csv"):
    return read_positions(path, 10.7, 100).warnings


# Each kind's header, its row number k, the quantity that it lacks, and how its warnings are got.
KINDS = {
    "positions": ("element,x_mm,y_mm", lambda k: f"{k},{5 * k},0", "z_mm", positions),
    "responses": (
        "element,az_deg,gain_db,phase_deg",
        lambda k: f"{k % 2},{10 * (k // 2)},-3,{30 * (k % 2) * (k // 2)}",
        "el_deg",
        lambda: read_responses("t.csv", 28e9, 100, 1000).warnings,
    ),
    "directions": ("beam,az_deg", lambda k: f"{k},{9 * k}", "el_deg", lambda: read_directions("t.csv", 9, 9).warnings),
    "patterns": (
        "beam,az_deg,power_db",
        lambda k: f"{k % 2},{10 * (k // 2)},{-40 - k}",
        "el_deg",
        lambda: read_patterns("t.csv", 9).warnings,
    ),
    "errors": (
        "element,lag_deg",
        lambda k: f"{k},{20 * k}",
        "gain_db",
        lambda: read_calibration("t.csv", SIX).coded_warnings,
    ),
    "states": (
        "word,lag_deg",
        lambda k: f"{k},{45 * k}",
        "gain_db",
        lambda: [each for each in read_states(Path("t.csv"), 28e9, "lag").warnings if each.code != "missing_states"],
    ),
    "beams": (
        "beam,element,word",
        lambda k: f"0,{k},{9 * k}",
        "az_deg",
        lambda: stored_warnings(import_table("t.csv", SIX)),
    ),
    "map": ("element,chip", lambda k: f"{k},{k}", "channel", lambda: map_warnings(*adar_board())),
}


def write(kind, header, cells, is_first=False):
    own_header, row, _, _ = KINDS[kind]
    rows = [(own_header, header), *((row(k), str(cell)) for k, cell in enumerate(cells))]
    Path("t.csv").write_text("".join(",".join(pair[::-1] if is_first else pair) + "\n" for pair in rows), "utf-8")


@pytest.mark.parametrize("kind", KINDS)
def test_the_column_and_the_missing_quantity_are_named(kind):
    write(kind, "Other", [1, 0, 3, 3, 2, 0])
    (warning,) = KINDS[kind][3]()
    assert warning.code == "unused_column"
    assert "'Other' is not used" in warning.text and f"{KINDS[kind][2]} is missing" in warning.text


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("header", "cells", "is_first"),
    [
        ("", range(6), True),
        ("", [40, 3, 17, 5, 6, 0], True),
        ("Unnamed: 0", range(6), True),
        ("#", range(1, 7), True),
        ("Serial No.", [9, 4, 7, 12, 30, 31], False),
        ("Sample", range(1, 7), False),
        ("Other", [0, 0.0, 0, "", 0, 0], False),
        ("Note", ["ok", "redo", "", "3", "ok", "bent"], False),
        ("Date", [f"2025-03-0{day}" for day in range(1, 7)], False),
    ],
)
def test_an_index_zeros_and_text_raise_no_warning(kind, header, cells, is_first):
    write(kind, header, cells, is_first)
    assert KINDS[kind][3]() == []


@pytest.mark.parametrize(
    ("header", "cells", "missing"),
    [
        ("Depth (mm)", range(6), ["z_mm"]),
        ("w", VALUES, ["z_mm"]),
        ("Depth", [f"{value} mm" for value in VALUES], ["z_mm"]),
        ("Depth", [f"{value} mil" for value in VALUES], ["z_mm"]),
        ("Depth", ["", "n/a", "", 2.5, "", ""], ["z_mm"]),
        ("Tile", [0, 0, 0, 1, 1, 1], ["z_mm", "chain"]),
        ("Match (dB)", VALUES, []),
    ],
)
def test_only_a_quantity_that_the_column_could_hold_is_named(header, cells, missing):
    write("positions", header, cells)
    text = "".join(warning.text for warning in positions())
    assert [name for name in ("y_mm", "z_mm", "chain") if f"{name} is missing" in text] == missing


def test_a_table_that_lacks_nothing_may_have_any_other_column():
    write("directions", "el_deg,Width", [f"0,{value}" for value in VALUES])
    assert read_directions("t.csv", 9, 9).warnings == []
    Path("t.csv").write_text("link,gain_db,phase_deg,az_deg,el_deg,delay\na,-70,0,20,-5,31.5\n")
    assert read_links("t.csv").warnings == []


def test_a_frequency_with_no_unit_is_not_passed_over_in_silence():
    write("responses", "el_deg,Freq", ["0,27.5"] * 6)
    assert "frequency_hz is missing" in KINDS["responses"][3]()[0].text
    Path("t.csv").write_text("beam,az_deg,el_deg,power_db,Freq (GHz)\n0,0,0,-40,27\n0,0,0,-50,28\n")
    assert "'Freq (GHz)' is not used, though the rows of one beam" in KINDS["patterns"][3]()[0].text


def test_errors_of_one_chain_are_not_taken_for_all_in_silence():
    write("errors", "gain_db,RF", ["0,1"] * 6)
    (warning,) = read_calibration("t.csv", Array(columns=6, rows=1, rf_chains=2)).coded_warnings
    assert "'RF' is not used, though chain is missing" in warning.text


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("element,x_mm,Other\n0,0,0\n1,0,5.4\n2,5.4,0\n3,5.4,5.4\n", positions),
        ("element,az_deg,Other,gain_db,phase_deg\n0,0,0,0,0\n0,0,10,0,9\n0,0,-10,0,9\n", KINDS["responses"][3]),
        ("element,chip,Other\n0,0,3\n1,0,2\n2,0,0\n3,0,1\n", lambda: wiring(*adar_board(4))),
        ("word,lag_deg,gain_db,Other\n0,0,0,0\n1,170,0,0\n0,5,0,1\n1,185,0,1\n", KINDS["states"][3]),
        (
            "element,lag_deg,gain_db,Other\n0,10,0,0\n1,30,0,0\n0,50,0,1\n1,20,0,1\n",
            lambda: read_calibration("t.csv", Array(columns=2, rows=1, rf_chains=2)),
        ),
    ],
    ids=["positions", "responses", "map", "states", "errors"],
)
def test_rows_that_only_the_unused_column_tells_apart_are_refused_with_its_name(text, read):
    Path("t.csv").write_text(text)
    with pytest.raises(InputError, match=r"t\.csv:\d: .* the column 'Other' is not used"):
        read()


STORED = "codebook.method=stored"
USES = {
    "positions": "array.positions=t.csv array.rf_chains=1 array.frequency_hz=28e9 codebook.method=steering",
    "responses": "array.responses=t.csv array.rf_chains=1 codebook.method=steering codebook.beams=2",
    "directions": f"{STORED} codebook.directions=t.csv",
    "patterns": f"{STORED} codebook.beams=2 simulation.patterns=t.csv",
    "errors": f"{LINE} calibration.file=t.csv",
    "states": f"{LINE} array.phase_bits=3 simulation.impairments.states=t.csv",
    "map": f"{LINE} simulation.emulate=true board.type=adar1000 board.map=t.csv board.bridge.type=serprog "
    "board.bridge.port=unused",
}


@pytest.mark.parametrize("kind", USES)
def test_the_warning_reaches_the_user_once(cli, kind):
    write(kind, "Other", [1, 0, 3, 3, 2, 0])
    ran = cli("sweep --json", USES[kind])
    assert (ran.json["warning_codes"].count("unused_column"), ran.err.count("'Other'")) == (1, 1)
    with Bench(load_config(None, dict(word.split("=") for word in USES[kind].split()))) as bench:
        assert bench.sweep().warning_codes.count("unused_column") == 1


def test_an_import_names_a_taper_and_labels_that_it_cannot_use(cli):
    write("beams", "az_deg,el_deg,Amplitude", [f"16.3,0,{value}" for value in (0.5, 0.8, 1, 1, 0.8, 0.5)])
    ran = cli("codebook import t.csv -o b.json --json", LINE)
    assert ran.json["warning_codes"] == ["unused_column"]
    assert "'Amplitude' is not used, though the beams get no taper" in ran.err
    Path("t.csv").write_text("beam,Theta,e0,e1,e2,e3,e4,e5\n10,16.3,0,9,18,27,36,45\n")
    assert "the column 'Theta' is not used" in cli("codebook import t.csv --matrix words -o b.json", LINE).err


@pytest.mark.parametrize(
    "array",
    [
        LINE,
        "array.columns=3 array.rows=3 array.rf_chains=2 array.absent=[[0,0]]",
        f"array.positions={ROOT}/configs/lattice.csv array.frequency_hz=60e9",
    ],
    ids=["line", "absent", "sub-arrays"],
)
def test_our_own_exports_raise_no_warning(cli, array):
    assert cli("codebook export -o t.csv", array, "codebook.method=steering codebook.beams=[4,1]").status == 0
    assert cli("codebook import t.csv -o b.json --json", array).json["warning_codes"] == []


def test_a_sweep_passes_on_the_doubts_about_a_sites_path_list(cli, monkeypatch):
    monkeypatch.setattr("phasectl.codebook.methods.ascent._WORK", 1e7)
    rows = "".join(f"{link},-70,0,{9 * link},55\n" for link in range(5))
    Path("t.csv").write_text(f"link,gain_db,phase_deg,aod_az,aod_el\n{rows}")
    ran = cli("sweep --json", LINE, "codebook.method=optimized codebook.paths=t.csv")
    assert "zenith" in ran.json["warning_codes"] and "'aod_el'" in ran.err


def test_our_own_tables_raise_no_warning():
    configs = ROOT / "configs"
    assert positions(configs / "lattice.csv") == []
    assert read_states(configs / "states.csv", 28e9, "lag").warnings == []
    assert read_patterns(configs / "stored-patterns.csv", 99).warnings == []
    for path in configs.glob("*-beams.csv"):
        assert read_directions(path, 99, 99).warnings == []
    mapped = [load_config(path) for path in configs.glob("*.yaml") if "map:" in path.read_text()]
    assert mapped
    for config in mapped:
        assert map_warnings(config.array, board_settings(config.array, config.board)) == []
