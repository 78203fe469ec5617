"""The transitions of BeamState, with a board that does only what each test tells it to."""

from types import SimpleNamespace

import numpy as np
import pytest

from phasectl import BenchError
from phasectl.bench.ends.state import BeamState
from phasectl.model.beam import Beam
from phasectl.model.probes import Probe

GOOD, OTHER = (Probe(Beam(np.array([[word]]), np.ones(1)), word, 0.0, 0.0) for word in (1, 2))


def fail():
    raise BenchError("unplugged")


def state_after_a_good_beam_and_another(**board):
    sent = []
    board = SimpleNamespace(**{"is_ready": True, "verify": lambda: None, "make_safe": lambda: False} | board)
    state = BeamState(SimpleNamespace(board=board, latch=lambda probe, from_table: sent.append(probe.number)))
    state.latch(GOOD, from_table=True)
    assert state.now.name == "unknown"
    state.accept(GOOD)
    assert state.now == ("latched", GOOD)
    state.latch(OTHER, from_table=True)
    return state, sent


@pytest.mark.parametrize(
    ("board", "name", "words", "sent"),
    [
        ({}, "latched", "the last good beam is latched again", [1, 2, 1]),
        ({"make_safe": lambda: True, "safe_state": "the relay is open"}, "safe", "the relay is open", [1, 2]),
        ({"is_ready": False}, "unknown", "the beam's state is unknown", [1, 2]),
        ({"verify": fail}, "unknown", "the beam's state is unknown", [1, 2]),
    ],
)
def test_recovery(board, name, words, sent):
    state, beams = state_after_a_good_beam_and_another(**board)
    assert (state.recover(), state.now.name, beams) == (words, name, sent)


def test_amplifiers_that_cannot_be_reached_leave_no_good_beam():
    state, sent = state_after_a_good_beam_and_another(make_safe=fail)
    with pytest.raises(BenchError, match="unplugged"):
        state.recover()
    assert (state.now, sent) == (("unknown", None), [1, 2])


def test_a_new_codebook_takes_the_latched_beams_number_but_not_its_words():
    state, _ = state_after_a_good_beam_and_another()
    state.accept(OTHER)
    state.forget_number()
    assert (state.now.name, state.now.latched.number, state.now.latched.beam) == ("latched", None, OTHER.beam)
