"""A lab's codebook in the forms that its tools write, and the mistakes that its numbers show."""

import json
from pathlib import Path

import numpy as np
import pytest

from phasectl import InputError, load_codebook
from phasectl.codebook.formats.lab_table import import_table
from phasectl.model.array import Array
from support import response

FOUR = Array(columns=4, rows=1, rf_chains=1, phase_bits=4)
EIGHT = Array(columns=8, rows=1, rf_chains=1)
WORDS = [[0, 1, 4, 10], [0, 15, 8, 7]]
AZ_DEG = [-45, -20, 10, 35]


def imported(text, unit=None, array=FOUR, **options):
    Path("t.csv").write_text(text, encoding="utf-8")
    return import_table("t.csv", array, None, unit, **options)


def codes(codebook):
    return codebook.design.get("warning_codes", [])


def lines(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def lags_deg(az_deg, el_deg=0, shape=(8, 1)):
    return np.angle(response(*shape, az_deg, el_deg), deg=True).round(2) % 360


@pytest.mark.parametrize(
    ("unit", "text"),
    [
        ("words", "0x0,0x1,0x4,0xA\n0x0,0xF,0x8,0x7"),
        ("words", "0,1,4,A\n0,F,8,7"),
        ("words", "0000,0001,0100,1010\n0000,1111,1000,0111"),
        ("words", "0b0, 0b1, 0b100, 0b1010, // left\n0U, 15U, 8u, 7UL, /* right */"),
        ("words", "/* {9, 9} */\nconst uint8_t w[2][4] = {\n {0x0U, 1, 4, 012}, // a\n {0, 15,\n 8, 7,},\n};"),
        ("words", "int w[8] = {\n 0, 1, 4, 10,\n 0, 15, 8, 7\n};"),
        ("words", "int left[] = {0, 1, 4, 10};\nint right[] = {0, 15, 8, 7};"),
        ("words", "w = [0 1 4 10; 0 15 8 7];"),
        ("words", "Bench 2,28 GHz,door open,Ann,Monday\n0,1,4,10\n0,15,8,7"),
        ("words", "Board 1,run 3,day 2\n0,1,4,10\n0,15,8,7"),
        ("words", json.dumps(WORDS)),
        ("words", str(np.array(WORDS))),
        ("words", "From data/*.csv at az [-10, 20, 30, 40]\n0,1,4,10\n0,15,8,7"),
        ("words", ",0,1,2,3\n0,0,1,4,10\n1,0,15,8,7"),
        ("words", "   0   1  2   3\n0  0   1  4  10\n1  0  15  8   7"),
        ("words", "1,0,1,4,10\n2,0,15,8,7"),
        ("words", "left,0,1,4,10\nright,0,15,8,7"),
        ("words", "Beam,e1,e2,e3,e4,Remarks\n5,0,1,4,10,good\n9,0,15,8,7,"),
        ("deg", "0,1,2,3\n0,22.5,90,225\n0,337.5,180,157.5"),
        ("deg", "1;2;3;4\n0;22,5;90;225\n0;337,5;180;157,5"),
        ("deg", "beam,0,1,2,3\n0,0,22.5,90,225\n1,0,337.5,180,157.5"),
        ("deg", "a,b,c,d\ndeg,deg,deg,deg\n0,22.5,90,225\n0,337.5,180,157.5"),
        ("deg", "float w[][4] = {{0.f, 22.5f, 90.0f, 225.0F}, {0, -22.5f, 180, 157.5}};"),
    ],
)
def test_a_matrix_in_many_forms(unit, text):
    codebook = imported(text, unit)
    assert (codebook.words[:, 0].tolist(), codes(codebook)) == (WORDS, [])


@pytest.mark.parametrize("header", ["", "e0 e1 e2 e3"])
def test_numpys_default_output(header):
    np.savetxt("t.txt", WORDS, header=header)
    assert import_table("t.txt", FOUR, None, "words").words[:, 0].tolist() == WORDS


@pytest.mark.parametrize(
    ("unit", "text", "code"),
    [
        ("words", "0,1,100,1010\n0,1111,1000,111", "binary_words"),
        ("words", "e0,e2,e1,e3\n0,4,1,10\n0,8,15,7", "column_order"),
        ("deg", "4,3,2,1\n225,90,22.5,0\n157.5,180,337.5,0", "column_order"),
        ("words", "beam,a,b,c,d\n0,0,1,4,10\n1,0,15,8,7\nTotal,0,16,12,17", "skipped_rows"),
    ],
)
def test_a_matrix_that_is_read_rightly_with_a_remark(unit, text, code):
    codebook = imported(text, unit)
    assert (codebook.words[:, 0].tolist(), codes(codebook)) == (WORDS, [code])


def test_a_header_of_rows_and_columns_places_each_cell():
    square = Array(columns=2, rows=2, rf_chains=1, phase_bits=4)
    assert imported("r0c0,r0c1,r1c0,r1c1\n0,4,1,5", "words", square).words.tolist() == [[[0, 1, 4, 5]]]


def test_words_that_count_up_are_a_beam_until_the_user_says():
    text = "0,1,2,3\n" + lines(WORDS)
    found = [imported(text, "words", has_header=stated) for stated in (None, False, True)]
    assert [(len(codebook), codes(codebook)) for codebook in found] == [(3, ["numeric_header"]), (3, []), (2, [])]


@pytest.mark.parametrize(
    "text", ["0,0\n1,15\n4,8\n10,7", ",0,1\n0,0,0\n1,1,15\n2,4,8\n3,10,7", "element,a,b\n1,0,0\n2,1,15\n3,4,8\n4,10,7"]
)
def test_a_transposed_matrix_needs_its_flag(text):
    with pytest.raises(InputError, match="add --transpose"):
        imported(text, "words")
    assert imported(text, "words", transpose=True).words[:, 0].tolist() == WORDS


STEERED = np.array([lags_deg(az_deg) for az_deg in AZ_DEG])
PLANAR = Array(columns=8, rows=4, rf_chains=1)


@pytest.mark.parametrize(
    ("rows", "unit", "array", "code"),
    [
        (STEERED, "rad", EIGHT, "degrees"),
        ((STEERED / 5.625).astype(int), "deg", EIGHT, "words"),
        ((STEERED / 22.5).astype(int), "words", EIGHT, "word_range"),
        (np.c_[range(4), (STEERED[:, 1:] / 5.625).astype(int)], "words", EIGHT, "index_column"),
        (np.array([lags_deg(az_deg) for az_deg in range(-70, 71, 20)]).T, "deg", EIGHT, "transposed"),
        ([lags_deg(az, 20, (8, 4)).reshape(8, 4).T.ravel() for az in AZ_DEG], "deg", PLANAR, "element_order"),
    ],
)
def test_a_mistake_that_the_numbers_show(rows, unit, array, code):
    assert codes(imported(lines(rows), unit, array)) == [code]


def test_unwrapped_radians_are_sound():
    codebook = imported(lines(np.pi * np.sin(np.radians(AZ_DEG))[:, None] * np.arange(8)), "rad", EIGHT)
    assert (codebook.az_deg, codes(codebook)) == (pytest.approx(AZ_DEG, abs=0.5), [])


@pytest.mark.parametrize(
    ("unit", "text", "cause"),
    [
        ("words", "0,90,180,270", "if these are degrees"),
        ("deg", "a (rad),b (rad),c (rad),d (rad)\n0,3,6,9.1", "this row says rad"),
        ("deg", "beam,e0,e1,e2\n0,0,90,180", "3 cells where 4"),
        ("deg", "0,90,x,270\n0,90,180,270", "t.csv:1: column_3 is 'x'"),
        ("deg", "0,90,180,270\n0,90,180", "t.csv:2: 3 cells where 4"),
        ("words", "{{0, 1, 4, 10},\n{0, 15,", "never closed"),
    ],
)
def test_a_bad_matrix_is_refused(unit, text, cause):
    with pytest.raises(InputError, match=cause):
        imported(text, unit)


def labelled(header, phase, label):
    rows = [(beam, m, phase(lags_deg(az)[m]), *label(az)) for beam, az in enumerate(AZ_DEG) for m in range(8)]
    return f"beam,element,{header}\n{lines(rows)}"


@pytest.mark.parametrize(
    "text",
    [
        labelled("Phase (rad),Azimuth", np.radians, lambda az: [az]),
        labelled("lead_deg,az_deg,el_deg", np.negative, lambda az: [az % 360, 0]),
        labelled("Word (hex)", lambda deg: f"{round(deg / 5.625) % 64:02x}", lambda az: []),
    ],
    ids=["radians", "leads", "hex"],
)
def test_a_header_gives_the_unit_and_the_sense(text):
    codebook = imported(text, array=EIGHT)
    assert (codebook.az_deg, codes(codebook)) == (pytest.approx(AZ_DEG, abs=0.5), [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (labelled("phase_deg,az_deg,el_deg", np.negative, lambda az: [az, 0]), "--phase-sense"),
        (labelled("phase_deg,Azimuth (deg)", np.negative, lambda az: [az]), "--phase-sense"),
        (labelled("phase_deg,az_deg,el_deg", float, lambda az: [np.radians(az), 0]), "radians"),
        (labelled("phase_deg,az_deg,el_deg", float, lambda az: [0, az]), "exchanged"),
        (labelled("phase_deg,az_deg,el_deg", float, lambda az: [az, 90]), "zenith"),
    ],
    ids=range(5),
)
def test_labels_that_contradict_their_phases(text, cause):
    codebook = imported(text, array=EIGHT)
    assert (codes(codebook), cause in codebook.design["warnings"][0]) == (["labels"], True)


def test_labels_are_checked_beside_a_matrix_and_in_a_codebook_file(cli):
    header = "az_deg," + ",".join(f"e{m}" for m in range(8))
    assert codes(imported(f"{header}\n{lines(np.c_[AZ_DEG, -STEERED])}", "deg", EIGHT)) == ["labels"]
    cli("codebook design -o beams.json")
    file = json.loads(Path("beams.json").read_text())
    for beam in file["beams"]:
        beam["el_deg"] *= -1
    Path("beams.json").write_text(json.dumps(file))
    shown = cli("codebook show beams.json --json")
    assert (shown.json["warning_codes"], "sign of el_deg" in shown.err) == (["labels"], True)


@pytest.mark.parametrize("method", ["song", "hur_style", "alkhateeb", "alkhateeb_centred", "dft", "steering"])
def test_our_own_files_raise_no_warning(cli, method):
    cli(f"codebook design -o beams.json codebook.method={method}")
    assert cli("codebook export beams.json -o beams.csv --phase-sense lead").err == ""
    again = cli("codebook import beams.csv -o again.json")
    assert (again.err, "word from 'word'" in again.out) == ("", True)


def test_our_own_c_header_comes_back_in_its_own_sense(cli):
    row = "array.columns=2 array.rows=1 array.rf_chains=1 codebook.method=steering"
    cli("codebook design -o beams.json", row)
    cli("codebook export -o beams.h --phase-sense lead", row)
    assert cli("codebook import beams.h --matrix words -o again.json", row).err == ""
    assert load_codebook("again.json").words.tolist() == load_codebook("beams.json").words.tolist()
    assert "PHASE_BITS is 6" in cli("codebook import beams.h --matrix words -o x.json array.phase_bits=7", row).err
