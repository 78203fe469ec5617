"""State tables and Touchstone folders as people save them."""

from pathlib import Path

import pytest

from phasectl import InputError
from phasectl.readers.shifter_states import read_states
from support import ROOT, shared

LAGS_DEG = [0, 88, 181, 268]


def table_of(text, **options):
    Path("s.csv").write_text(text, encoding="utf-8")
    return read_states(Path("s.csv"), 28e9, "lag", **options)


def with_column(header, values):
    rows = (f"{word},{lag},{value}\n" for word, (lag, value) in enumerate(zip(LAGS_DEG, values, strict=True)))
    return f"word,lag_deg,{header}\n{''.join(rows)}"


def codes(table):
    return [warning.code for warning in table.warnings]


@pytest.mark.parametrize(
    "text",
    [
        "State,Phase (deg)\n00,0\n01,88\n10,181\n11,268",
        "State,Phase (deg)\n0,0\n1,88\n11,268\n10,181",
        "Code,Phase shift\n0x0,0\n0x1,88\n0x2,181\n0x3,268",
        "word,S21 phase (rad)\n0,0\n1,-1.5359\n2,-3.1590\n3,-4.6775",
        "State,S21,S21\n,dB,deg\n0,0,0\n1,0,-88\n2,0,-181\n3,0,-268",
        ",state,Phase at 27 GHz,Phase at 28 GHz\n0,0,0,0\n1,1,80,88\n2,2,170,181\n3,3,260,268",
        "# word phase_deg\n0.0e+00 0\n1.0e+00 88\n2.0e+00 181\n3.0e+00 268",
    ],
)
def test_four_states_in_many_forms(text):
    table = table_of(text)
    assert [state.word for state in table.states] == [0, 1, 2, 3]
    assert ([state.phase_deg for state in table.states], codes(table)) == (pytest.approx(LAGS_DEG, abs=0.01), [])


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("S21 Mag (dB)", [-3, -4, -6, -5]),
        ("Insertion Loss (dB)", [3, 4, 6, 5]),
        ("IL", [-3, -4, -6, -5]),
        ("|S21|", [0.7079, 0.631, 0.5012, 0.5623]),
        ("Power gain (linear)", [0.5012, 0.3981, 0.2512, 0.3162]),
        ("S11 (dB),Gain", ["-20,-3", "-20,-4", "-20,-6", "-20,-5"]),
    ],
)
def test_gains_in_many_forms(header, values):
    table = table_of(with_column(header, values))
    assert ([state.gain_db for state in table.states], codes(table)) == (pytest.approx([-3, -4, -6, -5], abs=0.01), [])


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (with_column("gain_db", [0.7, 0.63, 0.5, 0.56]), "gain_unit"),
        (with_column("Trace 2 (dB)", [-3, -4, -6, -5]), "unused_column"),
        (with_column("Gain", [-3, "n/a", -6, -5]), "unused_column"),
        (with_column("Frequency (GHz)", [24] * 4), "frequency"),
        (with_column("gain_db", [-3, -4, -6, -5]) + "Mean,134.25,-4.5", "skipped_rows"),
    ],
)
def test_a_doubt_is_a_warning(text, code):
    table = table_of(text)
    assert (len(table.states), codes(table)) == (4, [code])


def test_the_command_says_which_columns_it_used(cli):
    Path("s.csv").write_text(with_column("Trace 2 (dB)", [-3, -4, -6, -5]))
    assert "no gains" in cli("states s.csv -o s.json").out
    ran = cli("states s.csv -o s.json --gain-column trace_2_db --json").json
    assert ran["columns"] == {"word": "'word'", "phase_deg": "'lag_deg' as lags", "gain_db": "'Trace 2 (dB)'"}


def test_a_table_without_word_0_keeps_its_numbers(cli):
    table = table_of("word,lag_deg\n1,88\n2,181\n3,268")
    assert ([state.word for state in table.states], codes(table)) == ([1, 2, 3], ["missing_states"])
    row = "array.columns=2 array.rows=1 array.rf_chains=1 array.phase_bits=2"
    cli("states s.csv -o s.json", row)
    steered = cli("steer --az 30 --calibration s.json simulation.impairments.states=s.csv --json", row).json
    assert steered["words"] in ([[1, 2]], [[2, 3]])
    assert "no state for word 0" in steered["warnings"][0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("word,lag_deg\n1,0\n2,88\n3,181\n4,268", "one past the last word of a 2-bit chip"),
        ("state,lag_deg\n0,0\n90,88\n180,181\n270,268", "nominal phase"),
        ("word,lag_rad\n0,0\n1,88\n2,181\n3,268", "many turns"),
    ],
)
def test_a_refusal_names_the_true_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        table_of(text)


def test_sound_tables_raise_no_warning():
    assert read_states(ROOT / "configs/states.csv", 28e9, "lag").warnings == []
    assert read_states(shared("data/pe44820-8bit/PE44820_Lookup_2.4GHz.csv"), 2.4e9, "lag").warnings == []
    assert read_states(shared("data/analog-shifter-nanovna"), 5.8e9, "lag").warnings == []


def folder_of(names=("s0", "s1", "s2", "s3"), sweep=((27, 10), (29, -10)), tail="", change=str, extra=()):
    """Each point of the sweep is a frequency in GHz, and what the cable adds to the phase there."""
    Path("set").mkdir()
    for word, name in enumerate(names):
        rows = "".join(f"{ghz} 0.1 0 0.5 {turn - 40 * word} 0 0 0.1 0\n" for ghz, turn in sweep)
        Path("set", f"{name}.s2p").write_text(change(f"# GHz S MA R 50\n{rows}{tail}"))
    for name in extra:
        Path("set", name).write_bytes(b"\0\5\x16\7")
    return read_states(Path("set"), 28e9, "lag")


@pytest.mark.parametrize(
    ("options", "warned"),
    [
        ({"sweep": [(29, -10), (27, 10)]}, []),
        ({"sweep": [(26, 20), (27, 10), (27, 10), (29, -10)]}, []),
        ({"sweep": [(27, 10), (28, 0.5), (28, -0.5), (29, -10)]}, []),
        ({"sweep": [(20, 0), (30, 90), (27, 10), (29, -10)], "tail": "20 1.5 0.3 40 0.2\n"}, []),
        ({"sweep": [(27, 10), (28, 20), (28, -20), (29, -10)]}, ["repeated_frequency"]),
        ({"change": lambda text: text.replace(".", ",")}, []),
        ({"change": lambda text: text.replace("0.1", "-20")}, ["touchstone_format"]),
        ({"names": ["s0", "s1", "s10", "s11"]}, []),
        ({"names": ["ref0", "s1", "s2", "s3"]}, []),
        ({"extra": ["._s0.s2p", "notes.txt"]}, []),
        ({"extra": ["thru.s2p", "cal4.s2p", "open1.s2p", "short1.s2p", "s3 (1).s2p", "s0.s1p"]}, ["stray_file"]),
    ],
)
def test_a_folder_in_many_forms(options, warned):
    table = folder_of(**options)
    assert [(state.word, round(state.phase_deg, 6)) for state in table.states] == [(0, 0), (1, 40), (2, 80), (3, 120)]
    assert codes(table) == warned


def test_an_unreadable_state_is_named_and_the_others_keep_their_words():
    table = folder_of(extra=["s1.s2p"])
    assert [(state.word, round(state.phase_deg)) for state in table.states] == [(0, 0), (2, 80), (3, 120)]
    assert (codes(table)[0], "s1.s2p" in table.warnings[0].text) == ("unreadable_file", True)


def test_a_folder_without_word_0_names_the_missing_file():
    with pytest.raises(InputError, match="no file for 0"):
        folder_of(names=["s1", "s2", "s3"])
