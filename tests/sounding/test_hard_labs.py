"""The floors of benchmarks/hard_labs, and its physics and scoring against values that were worked out by hand."""

import sys

import numpy as np
import pytest

from support import ROOT

sys.path.append(str(ROOT / "benchmarks"))
from hard_labs import physics
from hard_labs.labs import LABS, half_dead
from hard_labs.physics import Link, Panel, Ray, level_db
from hard_labs.table import Cell, cell_names, measure
from hard_labs.trials import COLUMNS, Outcome, sweep

FIRST_SWEEPS, FIRST_SWEEPS_OF_TWO_ENDS, DECIDING_SWEEPS = 8, 3, 100
KNOWN_MISS = ("clean", "two-ends-exhaustive")


@pytest.mark.figures
@pytest.mark.timeout(900)
@pytest.mark.parametrize("lab", LABS)
def test_every_cell_meets_its_floors(lab):
    """A few sweeps cannot measure a share of 2%, so a cell that misses a floor in them is carried on until they can."""
    for _, column in cell_names([lab], COLUMNS):
        if (lab, column) == KNOWN_MISS:
            continue
        sweeps = FIRST_SWEEPS_OF_TWO_ENDS if COLUMNS[column].has_two_ends else FIRST_SWEEPS
        if lab == "clean" or measure(lab, column, sweeps).missed_floors():
            assert measure(lab, column, DECIDING_SWEEPS).missed_floors() == []


@pytest.mark.figures
@pytest.mark.timeout(900)
def test_a_sweep_of_every_pair_meets_every_floor_but_that_of_probes():
    missed = measure(*KNOWN_MISS, DECIDING_SWEEPS).missed_floors()
    assert [each for each in missed if "extra probes" not in each] == []
    if missed:
        pytest.xfail(missed[0])


def heard_by_an_antenna(panel, *rays):
    return Link(panel, Panel(1, 1), rays)


def test_a_quarter_turn_more_lag_for_each_column_points_at_30_degrees():
    panel = Panel(4, 1, bits=2)
    panel.set_words([[0, 1, 2, 3]])
    assert abs(heard_by_an_antenna(panel, Ray((30, 0))).field()) == pytest.approx(1)
    assert abs(heard_by_an_antenna(panel, Ray((-30, 0))).field()) == pytest.approx(0)


def test_rows_count_fastest_and_rise_with_elevation():
    assert Panel(2, 3, bits=2).words_towards(0, 30).tolist() == [3, 0, 1, 3, 0, 1]


def test_a_near_receiver_is_further_from_the_edges():
    # Elements 3 wavelengths from the centre, and a receiver 4 in front of it, make triangles of 3, 4 and 5.
    assert Panel(3, 1, spacing=3).coupling(0, 0, range_wavelengths=4) == pytest.approx([0.8, 1, 0.8])


def test_the_best_words_undo_phase_errors():
    panel = Panel(2, 1)
    panel.gains[1] = 1j
    link = heard_by_an_antenna(panel, Ray((0, 0)))
    assert level_db(link.field()) == pytest.approx(-3.0103)
    panel.set_words([[16, 0]])
    assert abs(link.field()) == pytest.approx(1)


def test_the_best_words_fall_in_with_a_stuck_shifter():
    panel = Panel(2, 1)
    panel.stuck_words[0] = 32
    link = heard_by_an_antenna(panel, Ray((0, 0)))
    assert abs(link.field()) == pytest.approx(0)
    panel.set_words([[5, 32]])
    assert abs(link.field()) == pytest.approx(1)


def test_dead_elements_lower_the_best_words_as_much_as_any_beam():
    panel = Panel(8, 8)
    half_dead(panel, np.random.default_rng(0))
    assert abs(panel.latched().sum()) == 32
    assert abs(heard_by_an_antenna(panel, Ray((0, 0))).field()) == pytest.approx(1)


def test_the_losses_of_two_ends_add():
    # At 30 degrees, two elements half a wavelength apart are a quarter turn apart, which costs 3 dB.
    assert level_db(Link(Panel(2, 1), Panel(2, 1), [Ray((30, 0), (30, 0))]).field()) == pytest.approx(-6.0206)


def readings_db(kind, field, count):
    receiver = kind(np.random.default_rng(0))
    return np.array([receiver.read_db(field) for _ in range(count)])


def test_the_noise_is_30_db_under_the_best_words():
    assert np.mean(10 ** (readings_db(physics.Receiver, 0, 2000) / 10)) == pytest.approx(0.001, rel=0.1)


@pytest.mark.parametrize(
    ("kind", "true_db", "shown_db"),
    [
        (physics.Saturating, 0, -10),
        (physics.Saturating, -20, -20),
        (physics.Compressing, -10, -13.01),
        (physics.ClampedFloor, -40, -15),
    ],
)
def test_a_receiver_bends_levels(kind, true_db, shown_db):
    assert kind(np.random.default_rng(0)).shown_db(true_db) == pytest.approx(shown_db, abs=0.15)


def test_automatic_gain_pulls_a_steady_level_towards_its_target():
    receiver = physics.AutomaticGain(np.random.default_rng(0))
    assert [receiver.shown_db(1) for _ in range(3)] == [1, -1, -2.75]


def test_a_passer_by_spoils_eight_readings_in_a_row():
    (blocked,) = np.nonzero(readings_db(physics.PasserBy, 1, 64) < -10)
    assert blocked.tolist() == list(range(blocked[0], blocked[0] + 8))


def test_one_reading_in_twenty_is_an_outlier():
    assert np.mean(readings_db(physics.Interfered, 0, 2000) > -3) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("column", ["adaptive", "stored-exhaustive", "two-ends-adaptive"])
def test_a_clean_sweep_is_right_and_repeats(column):
    first, second = (sweep(LABS["clean"], COLUMNS[column], seed=0, number=0) for _ in range(2))
    assert first._replace(cpu_s=0) == second._replace(cpu_s=0)
    assert -1e-9 < first.loss_db < 1


def test_a_floor_is_missed_only_beyond_its_share():
    right, silent = Outcome(0, False, (), 30, 0), Outcome(3.1, False, (), 30, 0)
    assert Cell("floor", "refine", [silent] + 49 * [right], []).missed_floors() == []
    assert Cell("floor", "refine", 2 * [silent] + 48 * [right], []).missed_floors() == [
        "floor, refine: 4.0% silently wrong, over 2%"
    ]
