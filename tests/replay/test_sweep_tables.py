"""Every form of a table of sweeps gives the same numbers, and a doubtful one is never read silently."""

import contextlib
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from phasectl import InputError
from phasectl.bench.sweep_tables import read_sweeps
from phasectl.readers.sweep_layout import SweepLayout
from support import ROOT

NAN = np.nan
POWER_DB = np.array([[-50.5, -41.25, -60], [-52, NAN, -43.5], [-44.75, -55, -61.5], [-45, -56.5, -62]])
ROWS = ["-50.5,-41.25,-60", "-52,,-43.5", "-44.75,-55,-61.5", "-45,-56.5,-62"]
SMALL = "array.columns=4 array.rows=1 array.rf_chains=1 codebook.method=steering simulation.snr_db=30 runs.file=r.db"


def read(path, **layout):
    return read_sweeps(str(path), SweepLayout(**layout), "layout")


def read_text(text, **layout):
    Path("t.csv").write_text(text)
    return read("t.csv", **layout)


def lines(form, header=None):
    rows = [form.format(row=row, index=index) for index, row in enumerate(ROWS)]
    return "\n".join([header, *rows] if header else rows) + "\n"


def codes(table):
    return [warning.code for warning in table.warnings]


def test_rows_are_gathered_and_repeats_are_averaged_as_powers():
    table = read_text("Beam,Sweep,Power (dBm)\n7,10,-30\n4,9,-10\n4,10,nan\n7,9,-20\n7,9,-30\n7,10,-30\n")
    assert (list(table.beams.numbers), list(table.names), codes(table)) == ([4, 7], [9, 10], [])
    assert_allclose(table.power_db, [[-10, 10 * np.log10(0.0055)], [NAN, -30]], rtol=1e-14)
    assert not table.beams.has_directions


def test_a_column_that_could_tell_repeats_apart_is_named():
    table = read_text("sweep,beam,antenna,power_db\nb,0,1,-3\nb,0,2,-9\na,0,1,-4\n")
    assert list(table.names) == ["b", "a"]
    assert "'antenna' is not used" in table.warnings[0].text


def test_angles_are_the_beams_or_the_receivers():
    of_beams = read_text("sweep,beam,az_deg,power_db\n0,0,-20,-1\n0,1,20,-2\n1,0,-20,-3\n1,1,20,-4\n")
    assert (of_beams.beams.az_deg.tolist(), of_beams.receiver_deg) == ([-20, 20], None)
    of_user = read_text("sweep,beam,az_deg,power_db\n0,0,-20,-1\n0,1,-20,-2\n1,0,20,-3\n1,1,20,-4\n")
    assert (of_user.beams.has_directions, of_user.receiver_deg.tolist()) == (False, [[-20, 0], [20, 0]])


def test_each_direction_of_a_scan_is_a_sweep():
    table = read_text("beam,az_deg,el_deg,power_db\n1,10,0,-9\n1,0,0,-2\n1,-10,0,-8\n2,10,0,-1\n2,0,0,\n2,-10,0,-7\n")
    assert_array_equal(table.power_db, [[-8, -7], [-2, NAN], [-9, -1]])
    assert_array_equal(table.beams.az_deg, [0, NAN])


def test_a_long_plain_table_is_read_as_any_other_is():
    power_db = np.random.default_rng(0).normal(-50, 5, (400, 32)).round(2)
    power_db[7, 3] = NAN
    rows = "".join(f"{sweep},{beam},{power}\n" for (sweep, beam), power in np.ndenumerate(power_db))
    for ending in ("", "end of the log\n"):
        table = read_text(f"sweep,beam,power_db\n{rows}{ending}")
        assert_array_equal(table.power_db, power_db)
        assert codes(table) == (["skipped_rows"] if ending else [])
    with pytest.raises(InputError, match=r"t\.csv:12803: power_db is 'oops'"):
        read_text(f"a title\nsweep,beam,power_db\n{rows}400,0,oops\n")


@pytest.mark.parametrize(
    ("text", "numbers", "warned"),
    [
        (lines("{row}"), [0, 1, 2], []),
        (lines("{row}").replace(",", ";").replace(".", ","), [0, 1, 2], []),
        (lines("{row}").replace(",,", ",nan,").replace(",", "  "), [0, 1, 2], []),
        (lines("{row},"), [0, 1, 2], []),
        (lines("{index},{row}", "index,b0,b1,b2\n-,dBm,dBm,dBm"), [0, 1, 2], []),
        (lines("scene_{index}.jpg,{row}"), [0, 1, 2], []),
        (lines("{index},{row}"), [0, 1, 2], ["sweep_layout"]),
        (lines("{index},{row}", ",0,1,2"), [0, 1, 2], []),
        (lines("{row}", "1,2,3"), [1, 2, 3], []),
        (lines("{index},33.4,{row},2", "Drive 4\nindex,lat,beam_1,beam_2,beam_5,best"), [1, 2, 5], []),
        (lines("{row}", "# b0 (dBm),b1 (dBm),b2 (dBm)"), [0, 1, 2], []),
        (lines("{row}", "az=-10,az=0,az=10"), [0, 1, 2], ["sweep_layout"]),
    ],
)
def test_one_row_for_each_sweep(text, numbers, warned):
    table = read_text(text)
    assert_array_equal(table.power_db, POWER_DB)
    assert (list(table.beams.numbers), codes(table)) == (numbers, warned)


def test_headers_in_any_order_keep_their_beams():
    table = read_text(lines("{row}", "b1,b10,b2"))
    assert list(table.beams.numbers) == [1, 2, 10]
    assert_array_equal(table.power_db, POWER_DB[:, [0, 2, 1]])


@pytest.mark.parametrize(("header", "form"), [("", "{row}"), (",", "{index},{row}"), ("run,", "{index},{row}")])
def test_a_pivot_table_whose_beams_pandas_wrote_as_fractions_keeps_their_numbers(header, form):
    table = read_text(lines(form, f"{header}1.0,2.0,3.0"))
    assert (list(table.beams.numbers), codes(table)) == ([1, 2, 3], [])
    assert_array_equal(table.power_db, POWER_DB)


def test_a_transposed_table_keeps_its_beams_numbers():
    table = read_text(lines("1{index},{row}", "beam,sweep_0,sweep_1,sweep_2"), rows="beams")
    assert list(table.beams.numbers) == [10, 11, 12, 13]
    assert_array_equal(table.power_db, POWER_DB.T)


def test_arrays_and_the_layout_that_says_what_they_hold():
    np.save("a.npy", POWER_DB.astype(np.float32))
    np.save("linear.npy", 10 ** (POWER_DB.T / 10))
    savemat("one.mat", {"pwr": POWER_DB, "fs": 5, "time": np.arange(4), "note": "drive 4"})
    savemat("two.mat", {"gps": np.ones((4, 2)), "mag": np.c_[np.arange(4) * 7, 10 ** (POWER_DB / 20)]})
    for table in (
        read("a.npy"),
        read("one.mat"),
        read("linear.npy", unit="power", rows="beams"),
        read("two.mat", variable="mag", unit="amplitude", columns=(1, 3)),
    ):
        assert_allclose(table.power_db, POWER_DB)
        assert codes(table) == []
    with pytest.raises(InputError, match=r"between 0 and 1.*layout\.unit"):
        read("linear.npy")
    with pytest.raises(InputError, match=r"gps \(4 by 2\), mag \(4 by 4\); set layout\.variable"):
        read("two.mat")


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (np.full((64, 600), -3.5), "sweep_layout"),
        (POWER_DB + 100, "gain_unit"),
        (np.c_[[0.1, 0.2, 0.3, 0.4], POWER_DB], "sweep_layout"),
        ([[-15, -5, 5, 15], [-50, -40, -55, -60], [-50, -45, -41, -60]], "sweep_layout"),
        ([[NAN] * 2, [-1, -2]], "skipped_rows"),
    ],
)
def test_a_doubtful_matrix_gets_a_warning(values, code):
    np.save("a.npy", values)
    assert codes(read("a.npy")) == [code]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lines("{row},1{index}"), "index or a label"),
        ("0,0,-50\n0,1,-40\n1,0,-45\n1,1,-55\n", "add a header"),
        (lines("{index},{row}", "beam,t0,t1,t2"), r"layout\.rows"),
        (lines("{row},1700000000.{index}"), "no power in dB"),
        (lines("{row}", "left,centre,right"), r"layout\.columns"),
        (lines("{row},{row}", "a0,a1,a2,b0,b1,b2"), "'a0' or at 'b0'"),
        (lines("{row}") + "-1,-2\n", r"t\.csv:5: 2 cells where 3"),
        (lines("{row}") + "-1,x,-2\n", r"t\.csv:5: column 1 is 'x'"),
        ("beam,power_db\n0,-1\n", "column sweep is missing"),
        ("run,stage,beam,power_db\n1,lag,0,-1\n", "the run database itself"),
        ("", "empty"),
        (np.ones((2, 3, 4)), "2 by 3 by 4"),
        (np.ones((2, 3), complex), "complex"),
        (np.full((2, 3), NAN), "no power at all"),
        (np.array([{}]), "cannot read it"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (b"MATLAB 5.0 MAT-file, cut short", "cannot read it"),
    ],
)
def test_bad_input_names_its_cause(content, cause):
    with Path("t.csv").open("wb") as file:
        if isinstance(content, np.ndarray):
            np.save(file, content)
        else:
            file.write(content.encode() if isinstance(content, str) else content)
    with pytest.raises(InputError, match=cause):
        read("t.csv")


@pytest.mark.parametrize(("version", "run"), [(1, 1), (2, 1), (3, 1), (4, 2)])
def test_a_database_of_every_version(version, run):
    """The first holds a failed sweep too, and the last two have an array at each end."""
    shutil.copy(ROOT / f"tests/samples/runs-{version}.sqlite", "r.db")
    table = read("r.db")
    with contextlib.closing(sqlite3.connect("r.db")) as db:
        query = "SELECT power_db FROM readings WHERE run = ? AND beam = ? AND stage != 'lag'"
        if version >= 3:
            query += f" AND rx_beam = (SELECT json_extract(result, '$.rx.beam') FROM runs WHERE run = {run})"
        own = [np.ravel(db.execute(query, [run, beam]).fetchall()) for beam in table.beams.numbers]
    assert list(table.names) == [run]
    assert_allclose(table.power_db, [[10 * np.log10(np.mean(10 ** (each / 10))) for each in own]])
    assert table.beams.has_directions
    assert codes(table) == (["runs_left_out"] if version >= 3 else [])


def test_discarded_and_lagging_readings_are_left_out(cli):
    late = f"{SMALL} codebook.beams=6 simulation.lag_readings=1 simulation.channel=fixed simulation.az_deg=25"
    allowed_for = cli("sweep --json sounding.discard=1", late).json
    assert "lag_corrected" in cli("sweep --json", late).json["warning_codes"]
    table = read("r.db")
    assert (list(table.names), codes(table)) == ([1], ["runs_left_out"])
    assert table.power_db[0].argmax() == allowed_for["beam"]
    assert table.power_db[0].max() == pytest.approx(allowed_for["power_db"], abs=0.3)


def test_beams_that_only_share_a_number_are_never_mixed(cli):
    cli("sweep codebook.beams=6 rx.array.columns=2 rx.array.rows=1 rx.array.rf_chains=1 rx.codebook.beams=2", SMALL)
    first = cli("sweep --json --repeat 2 codebook.beams=6", SMALL).objects
    cli("sweep --repeat 3 codebook.beams=6 codebook.method=song", SMALL.replace("codebook.method=steering", ""))
    cli("steer --az 5 codebook.beams=6", SMALL)
    table = read("r.db")
    assert list(table.names) == [4, 5, 6]
    assert "3 of its sweeps" in table.warnings[0].text
    replayed = cli("sweep --json --repeat 2 codebook.beams=6 simulation.recording=r.db", SMALL).objects
    assert [each["power_db"] for each in replayed] == pytest.approx([each["power_db"] for each in first], abs=0.3)
