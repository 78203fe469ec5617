"""Tables as other programs write them are read where that is unambiguous. Otherwise the true cause is named."""

import cmath
import math
from pathlib import Path

import numpy as np
import pytest

from phasectl import InputError, load_config
from phasectl.bench.config.loading import load_with_flags
from phasectl.calibration.error_table import read_calibration
from phasectl.codebook.formats.lab_table import import_table
from phasectl.files.tables.beam_lists import read_patterns
from phasectl.files.tables.elements import read_positions, read_responses
from phasectl.hardware.wiring import board_settings, wiring
from phasectl.model.array import Array
from phasectl.readers.links import read_links
from phasectl.readers.shifter_states import read_states

PATHS = "link,gain_db,phase_deg,az_deg,el_deg"


def table(header, rows, name="t.csv"):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return Path(name)


def codes(read):
    return [warning.code for warning in read.warnings]


@pytest.mark.parametrize("parts", ["re,im", "Real,Imaginary", "Re(S21),Im(S21)", "S21 Real (U),S21 Imag (U)", "I,Q"])
def test_real_and_imaginary_parts(parts):
    path = table(f"element,az_deg,{parts}", [(0, 0, 0, 0.1), (0, 9, "", ""), (1, 0, -1, -1), (1, 9, 0, 0)])
    rows = read_responses(path, 28e9, 9, 99)
    assert rows.gain_db == pytest.approx(np.array([[-20, 3.0103], [np.nan, -1000]]), abs=1e-4, nan_ok=True)
    assert (rows.phase_deg[0].tolist(), rows.warnings) == ([90, -135], [])

    links = read_links(table(f"link,az_deg,el_deg,{parts}", [("a", 20, -5, 3e-6, -4e-6)]))
    assert links["a"].coefficient == pytest.approx([3e-6 - 4e-6j], rel=1e-9)

    # S21 is a lead, so a state at -90 degrees lags by 90, whatever the board's sense.
    states = read_states(table(f"word,{parts}", [(0, 1, 0), (1, 0, -0.1)]), 28e9, "lead")
    assert [(state.phase_deg, state.gain_db) for state in states.states] == [(0, 0), (90, -20)]
    assert states.warnings == []


def test_a_part_that_is_no_number_is_named():
    with pytest.raises(InputError, match=r"t\.csv:2: im is '2j'"):
        read_responses(table("element,az_deg,re,im", [(0, 0, 1, "2j")]), 28e9, 9, 99)


@pytest.mark.parametrize(
    ("written", "read", "warned"),
    [([55, 58], [55, 58], ["zenith"]), ([55, 98], [35, -8], []), ([55, -8], [55, -8], []), ([0, 0], [0, 0], [])],
)
def test_aod_el_is_read_as_its_values_show_and_otherwise_doubted(written, read, warned):
    rows = [(0, -100, 10, 15, el_deg, 20, el_deg) for el_deg in written]
    links = read_links(table("user,power,phase,aod_az,aod_el,aoa_az,aoa_el", rows), with_arrivals=True)
    assert (links["0"].el_deg.tolist(), links["0"].rx_el_deg.tolist(), codes(links)) == (read, read, warned * 2)


@pytest.mark.parametrize(
    ("phases", "warned"),
    [([0, 3.14159265], True), ([0, -3.14, 3.14], True), ([3.1416, 9.4248], True), ([0, 180], False), ([0, 3.3], False)],
)
def test_phases_that_are_multiples_of_pi(phases, warned):
    links = read_links(table(PATHS, [("a", -70, phase, 20, -9) for phase in phases]))
    assert codes(links) == ["radians"] * warned


@pytest.mark.parametrize(("header", "levels"), [("gain_db", [-80, -2500.5, "-inf"]), ("loss_db", [80, 9999, "inf"])])
def test_a_vanishing_ray_counts_for_nothing(header, levels):
    links = read_links(table(PATHS.replace("gain_db", header), [("a", level, 0, 30, -5) for level in levels]))
    assert (links["a"].coefficient, codes(links)) == (pytest.approx([1e-4]), ["skipped_rows"])


def test_a_vanishing_measurement_is_a_gap():
    assert read_patterns(table("beam,az_deg,power_db", [(0, 0, -40), (0, 9, -9999)]), 9).power_db.tolist() == [-40]
    path = table("element,az_deg,gain_db,phase_deg", [(0, 0, -3, 0), (0, 9, -3000, 0)])
    assert read_responses(path, 28e9, 9, 99).angles_deg.tolist() == [[0, 0]]


PLACES = np.array([(column / 2, row / 2) for column in range(4) for row in range(3)])


def warnings_for_true(places, wobble=0.0, dead=None):
    """Give the positions in `PLACES`, with the responses of elements that are really at these."""
    rng = np.random.default_rng(1)
    places = places + rng.normal(0, wobble, places.shape)
    rows = []
    for element, (x, y) in enumerate(places):
        offset = rng.uniform(0, 6)
        for az, el in ((az, el) for az in range(-60, 61, 10) for el in range(-40, 41, 10)):
            turns = x * math.sin(math.radians(az)) * math.cos(math.radians(el)) + y * math.sin(math.radians(el))
            phase = rng.uniform(0, 6) if element == dead else 2 * math.pi * turns + offset
            rows.append((element, az, el, -40 * (element == dead), cmath.phase(cmath.exp(1j * phase))))
    table("element,az_deg,el_deg,gain_db,phase_rad", rows, "r.csv")
    table("element,x_wavelengths,y_wavelengths", [(m, *place) for m, place in enumerate(PLACES)], "x.csv")
    return load_with_flags(None, ["array={responses: r.csv, positions: x.csv, rf_chains: 1, frequency_hz: 28e9}"])[1]


@pytest.mark.parametrize(
    ("places", "cause"),
    [
        (-PLACES, "call that column lag_deg"),
        (PLACES * [-1, 1], "az_deg or x_mm has the wrong sign"),
        (PLACES * [1, -1], "el_deg or y_mm has the wrong sign"),
        (0 * PLACES, "lack the phase that each element's position gives it"),
        (PLACES.reshape(4, 3, 2).transpose(1, 0, 2).reshape(-1, 2), "number the elements alike"),
        (2 * PLACES, "array.frequency_hz"),
    ],
)
def test_responses_that_contradict_the_positions(places, cause):
    (warning,) = warnings_for_true(places)
    assert warning.code == "positions_contradicted" and cause in warning.text


def test_coupling_another_origin_and_a_dead_element_contradict_nothing():
    assert warnings_for_true(PLACES + np.array([3, -1]), wobble=0.08, dead=5) == []


CORNERLESS = {"columns": 3, "rows": 2, "rf_chains": 1, "absent": [[0, 0], [2, 1]]}
BY_ROWS = [(1, 0), (2, 0), (0, 1), (1, 1)]  # elements 1, 3, 0 and 2


def wired(array=CORNERLESS):
    config = load_config(None, {"array": array, "board.map": "t.csv"})
    (board,) = wiring(config.array, board_settings(config.array, config.board))
    return board.positions[np.argsort(board.channels)].tolist()


def test_columns_and_rows_of_a_grid_with_absent_places():
    array = load_config(None, {"array": CORNERLESS}).array
    table("column,row,chip", [(*place, k) for k, place in enumerate(BY_ROWS)])
    assert wired() == [1, 3, 0, 2]
    path = table("column,row,lag_deg", [(*place, 10 * k) for k, place in enumerate(BY_ROWS)])
    assert read_calibration(path, array).errors.phase_deg == [[20, 0, 30, 10]]
    path = table("beam,column,row,word", [(0, *place, k) for k, place in enumerate(BY_ROWS)])
    assert import_table(path, array).words.tolist() == [[[2, 0, 3, 1]]]
    rows = [(*place, word, 170 * word + k) for k, place in enumerate(BY_ROWS) for word in (0, 1)]
    states = read_states(table("column,row,word,lag_deg", rows), 28e9, "lag", array=array)
    assert states.each.phase_deg[0, :, 0].tolist() == [2, 0, 3, 1]


def test_a_place_that_has_no_element_is_refused():
    table("column,row,chip", [(1, 0, 0), (2, 1, 1)])
    with pytest.raises(InputError, match=r"t\.csv:3: column 2, row 1 is in array\.absent"):
        wired()
    table("element,x_mm", [(0, 0), (1, 5)], "x.csv")
    with pytest.raises(InputError, match="a list of elements, so it has no columns and rows"):
        wired({"positions": "x.csv", "rf_chains": 1})


@pytest.mark.parametrize(
    "line", ["01230123", "7,01230123", "0123 0123", "0x1B1B", "1b1b", "0001101100011011", '"01230123",']
)
def test_packed_words_are_refused_as_such(line):
    Path("t.txt").write_text(f"{line}\n" * 8)
    with pytest.raises(InputError, match=r"t\.txt:1: .* several words packed together"):
        import_table("t.txt", Array(columns=8, rows=1, rf_chains=1, phase_bits=2), matrix="words")


@pytest.mark.parametrize("header", ["e0,e1,e2,e3", ""])
@pytest.mark.parametrize("spoilt", ["(22.5)", "22.5-", "#REF!", "NaN"])
def test_a_first_beam_of_spoilt_numbers_is_not_taken_for_a_header(header, spoilt):
    path = table(header, [(0, spoilt, spoilt, spoilt), (0, 45, 90, 135), (0, 90, 180, 270)])
    with pytest.raises(InputError, match=r"t\.csv:2: column_2 is .* not a plain number"):
        import_table(path, Array(columns=4, rows=1, rf_chains=1), matrix="deg")


def test_lengths_in_a_row_of_units():
    rows = read_positions(table("element,x,z", [("-", "[cm]", "m"), (0, 0, 0), (1, 0.5, 0.002)]), 10, 9)
    assert (rows.positions_mm[1].tolist(), rows.warnings) == ([5, 0, 2], [])
    with pytest.raises(InputError, match=r"t\.csv:2: the unit of x_mm is given here as cm"):
        read_positions(table("element,x_mm", [("-", "cm"), (0, 0), (1, 5)]), 10, 9)


@pytest.mark.parametrize("header", ["beam,az=-30,az=0,az=30", "Beam,-30,0,30", "az_deg,beam 0,beam 1,beam 2"])
def test_patterns_with_a_column_for_each_angle_or_beam(header):
    with pytest.raises(InputError, match=r"spread one quantity over 3 columns; .* a row for each beam and direction"):
        read_patterns(table(header, [(0, -40, -50, -60)]), 9)


@pytest.mark.parametrize("step_deg", [-5.625, 5.625, 4])
@pytest.mark.parametrize("sense", ["lag", "lead"])
def test_jagged_states_take_their_sign_from_the_whole_turn(step_deg, sense):
    phases = [(step_deg * word + (7, 0, -7)[word % 3] + 180) % 360 - 180 for word in range(64)]
    states = read_states(table("word,phase_deg", enumerate(phases)), 28e9, sense).states
    assert states[16].phase_deg == abs(16 * step_deg) * (1 if sense == "lag" else -1)


@pytest.mark.parametrize("bits", [3, 4, 6, 8])
def test_states_in_no_order_still_need_their_sign_named(bits):
    words = np.arange(1 << bits)
    shuffled = [np.random.default_rng(seed).permutation(words) for seed in range(10) if bits > 4]
    for order in (words ^ words >> 1, *shuffled):
        with pytest.raises(InputError, match="its sign is unknown"):
            read_states(table("word,phase_deg", enumerate(order * 360 / len(words))), 28e9, "lag")
