import numpy as np
import pytest

from phasectl import BenchError
from phasectl.model.probes import Readings
from phasectl.sounding.selection import select
from phasectl.sounding.strategies.exhaustive import sound_every_beam
from phasectl.sounding.trust.confirm import WinnerCheck


def run(*answers, ratio=2.0):
    """The last answer is the winner's second reading. Any repeats after that read as each beam last did."""
    strategy, answers, latest, asked = (
        sound_every_beam(len(answers[0]), ratio, WinnerCheck(range(len(answers[0]))), 1),
        list(answers),
        {},
        [],
    )
    with pytest.raises(StopIteration) as end:
        request = next(strategy)
        while True:
            asked.append((request.stage, list(request.beams)))
            if answers:
                latest |= zip(request.beams, answers.pop(0), strict=True)
            request = strategy.send(Readings(np.array([latest[beam] for beam in request.beams], float)))
    return end.value.value, asked


def test_a_clear_winner_takes_one_cycle_and_one_more_reading():
    outcome, asked = run([1, 200, 100, 2, 1, 2, 1, 2, 1, 2, 1, 2, 1, 2, 1, 2], [201])
    assert asked == [("sweep", list(range(16))), ("confirm", [1])]
    assert (outcome.choice, outcome.cycles, outcome.margin, outcome.warnings) == (1, 1, 2.0, [])


def test_a_close_call_is_decided_by_both_cycles_together():
    outcome, asked = run([100, 90, 60, 1], [60, 90, 100, 1], [90])
    assert [stage for stage, _ in asked[:3]] == ["sweep", "resound", "confirm"]
    assert (outcome.choice, outcome.power, outcome.cycles) == (1, 90, 2)


def test_a_ratio_of_one_never_sounds_again():
    assert run([5, 5, 1], [5], ratio=1)[0].cycles == 1


def test_coherent_cycles_add_as_fields():
    fields = [np.array([3, 2 + 0j]), np.array([-3, 2 + 0j])]
    assert select([Readings(abs(field) ** 2) for field in fields], 2).winner == 0
    assert select([Readings(abs(field) ** 2, field) for field in fields], 2).power.tolist() == [0, 4]


def test_an_invalid_reading_never_wins_and_is_reported():
    outcome, _ = run([np.nan, 1, 100, *[1] * 13], [100])
    assert outcome.choice == 2
    assert "1 of 17 readings were invalid" in outcome.warnings[0].text


def test_a_beam_with_one_valid_reading_of_two_keeps_it():
    assert run([np.nan, 80, 70, 1], [100, 80, 70, 1], [100])[0].choice == 0


def test_no_valid_reading_is_no_winner():
    with pytest.raises(BenchError, match="no winner"):
        run([np.nan, np.nan])


def test_a_flat_sweep_is_a_warning():
    level = np.linspace(1, 1.2, 32)
    assert run(level, level[::-1], [1.1])[0].warnings[0].code == "flat"
    assert run(level**0.5, level**0.5, [1.2**0.5])[0].warnings[0].code == "flat"  # it repeats, but is under 0.5 dB


@pytest.mark.parametrize(("floor", "repeat", "warns"), [(0.01, 50, True), (0.01, 90, False), (1, 50, False)])
def test_a_disagreement_counts_only_beyond_the_noise(floor, repeat, warns):
    warnings = run([floor] * 31 + [100], [repeat])[0].warnings
    assert any("receiver lag" in text and "settle_s" in text for _, text in warnings) == warns
