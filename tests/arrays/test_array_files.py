"""The tables that describe an array, and the files that are made for one."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from lattice import RealArray, lattice_mm, write_positions, write_responses

import phasectl
from support import ROOT, Whole

AT_60_GHZ = "array.frequency_hz=60e9 array.rf_chains=1"
QUICK = "codebook.method=steering"
CHAINS = [element * 7 % 30 // 8 for element in range(30)]


@pytest.mark.parametrize(
    ("table", "error"),
    [
        ("element,x_mm,y_mm\n0,0,0\n1,2.5,0\n1,5,0", "t.csv:4: element 1 is repeated .first at line 3"),
        ("element,x_mm,y_mm\n0,0,0\n1,0.0025,0\n2,0.005,0", "t.csv:3: element 1 is only 0.0025 mm .* in metres"),
        ("element,x_mm,y_mm\n0,0,0\n1,2.5,0\n2,5,0\n3,2.5,0", r"t.csv:5: element 3 is in the same place as element 1"),
        ("element,x_mm,y_mm\n0,1,1\n1,1,1", r"t.csv:3: element 1 is in the same place as element 0 .line 2"),
        ("element,x_mm,y_mm\n1,0,0\n2,2.5,0", "element 0 is missing.*indices start at 0"),
        ("element,x_mm,y_mm\n0,0,0\n1,nan,0", "t.csv:3: x_mm is 'nan'"),
        ("element,x_mm,y_ft\n0,0,0\n1,2.5,1", "cannot tell the unit of 'y_ft'"),
        ("element,x_mm,y_mm\n0,0,0\n1,2500,2500", "past the limit"),
        ("element,x_mm,y_mm,chain\n0,0,0,1\n1,2.5,0,2", "no element is on chain 0"),
        ("element,x_mm,y_mm,chain\n0,0,0,0\n1,2.5,0,1", "rf_chains is 1, but .* 2 sub-arrays"),
    ],
)
def test_a_bad_table_of_positions_is_refused_by_its_row(cli, table, error):
    Path("t.csv").write_text(table)
    refused = cli("steer --az 0 array.positions=t.csv", AT_60_GHZ)
    assert refused.status == 2 and re.search(error, refused.err), refused.err


@pytest.mark.parametrize(
    ("rows", "error"),
    [
        ("0,0,0,0,10\n0,4,0,0,50\n0,0,0,1,20", "t.csv:4: element 0 at az 0, el 0 is repeated .first at line 2"),
        ("0,0,0,0,10\n1,0,0,0,90", "t.csv: every response is for the same direction"),
        ("1,0,0,0,10\n1,4,0,0,90", "element 0 has no row"),
        ("0,0,0,nan,nan\n0,4,0,,", "no row has both"),
        ("0,0,0,0,10\n0,4,4,0,50\n0,8,8,0,90", "slanting line"),
        ("0,0,0,0,10\n0,4,0,weak,50", "t.csv:3: gain_db is 'weak'"),
        ("\n".join(f"0,{4 * step},0,0,{0.31 * step:.2f}" for step in range(12)), "call it phase_rad"),
    ],
)
def test_a_bad_table_of_responses_is_refused(cli, rows, error):
    Path("t.csv").write_text(f"element,az_deg,el_deg,gain_db,phase_deg\n{rows}")
    refused = cli("steer --az 0 array.responses=t.csv", AT_60_GHZ)
    assert refused.status == 2 and re.search(error, refused.err), refused.err


@pytest.mark.parametrize(
    "table",
    [
        "Element;X (cm);Y (cm)\n1;0,25;0\n0;0;0\n",
        "element,x_m\n0,0\n1,0.0025\n",
        "antenna\tx (wavelengths)\ty (wavelengths)\n0\t0\t0\n1\t0.5\t0\n",
    ],
)
def test_positions_may_be_in_any_named_unit(cli, table):
    Path("t.csv").write_text(table)
    result = cli("steer --json --az 30 array.positions=t.csv", AT_60_GHZ).json
    assert (result["words"], result["warnings"]) == ([[0, 16]], [])


def test_responses_are_leads_at_the_arrays_frequency(cli):
    rows = [
        f"{ghz},{element},{az_deg},-30,{element * az_deg * ghz / 20}"
        for ghz in (58, 60)
        for element in (0, 1)
        for az_deg in range(0, 41, 5)
    ]
    for header, word in (("S21 phase (deg)", 16), ("lag_deg", 48)):
        Path("t.csv").write_text("\n".join([f"Freq (GHz),Element,Angle (deg),S21 mag (dB),{header}", *rows]))
        (words,) = cli("steer --json --az 30 array.responses=t.csv", AT_60_GHZ).json["words"]
        assert (words[1] - words[0]) % 64 == word
    assert "nearest frequency is 58 GHz" in cli("steer --az 30 array.responses=t.csv").err


def test_doubtful_keys_and_spacings_get_warnings(cli):
    write_positions(lattice_mm())
    codes = cli("steer --json --az 0 array.positions=elements.csv array.rows=3 array.frequency_hz=20e9").json
    assert codes["warning_codes"] == ["spacing", "unused_key"]
    assert "default_frequency" in cli("steer --json --az 0 array.positions=elements.csv").json["warning_codes"]


def test_a_flip_that_no_wiring_can_make_is_refused(cli):
    refused = cli("steer --az 10 board.flip_columns=true", write_positions(lattice_mm()))
    assert refused.status == 2 and "change the sign of x_mm" in refused.err


def arrays():
    return {
        "positions": write_positions(lattice_mm()) + " array.rf_chains=1",
        "other positions": write_positions(lattice_mm()[::-1], path="other.csv") + " array.rf_chains=1",
        "four chains": write_positions(lattice_mm()),
        "sub-arrays": write_positions(lattice_mm(), CHAINS, "chains.csv"),
        "responses": write_responses(RealArray(), range(-60, 61, 4), [0]) + " array.rf_chains=1",
        "other responses": write_responses(RealArray(seed=1), range(-60, 61, 4), [0], path="r.csv")
        + " array.rf_chains=1",
        "grid": f"array.columns=6 array.rows=5 {AT_60_GHZ}",
        "absent": Whole("array={columns: 8, rows: 4, rf_chains: 1, absent: [[0, 0], [7, 3]]}"),
    }


def test_a_codebook_is_accepted_only_by_its_own_array(cli):
    for name, own in arrays().items():
        assert cli("codebook design -o beams.json", own, QUICK).status == 0
        assert json.loads(Path("beams.json").read_text())["version"] == (1 if name == "grid" else 2)
        for other_name, other in arrays().items():
            ran = cli("select 0 codebook.file=beams.json", other)
            assert (ran.status, "the codebook is for" in ran.err) == ((0, False) if other_name == name else (2, True))


@pytest.mark.parametrize("name", ["sub-arrays", "responses", "absent"])
def test_a_codebook_file_is_complete_and_survives_export(cli, name):
    array = arrays()[name]
    designed = cli("codebook design --json -o beams.json", array, QUICK).json
    for ending in ("npz", "mat", "h", "csv"):
        assert cli(f"codebook export beams.json -o beams.{ending}.out.{ending}").status == 0
    back = cli("codebook import beams.csv.out.csv --json -o back.json", array).json
    assert (back["codebook"], back["warnings"]) == (designed["codebook"], [])
    for table in Path().glob("*.csv"):
        table.unlink()
    assert cli("codebook show --json beams.json").json["mean_gain"] == designed["mean_gain"]
    assert cli("sweep --json codebook.file=beams.json simulation.snr_db=30").json["truth"]["loss_db"] < 0.5
    assert np.load("beams.npz.out.npz")["weights"] == pytest.approx(phasectl.load_codebook("beams.json").weights)


def test_a_layout_that_this_release_does_not_know_is_refused(cli):
    file = json.loads((ROOT / "tests/samples/codebook-2.json").read_text())
    file["array"]["layout"]["tilts_deg"] = [1, 2, 3]
    Path("beams.json").write_text(json.dumps(file))
    assert "tilts_deg" in cli("codebook show beams.json").err
