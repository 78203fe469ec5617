"""Designed and stored beams answer the same questions."""

import numpy as np
import pytest

from phasectl import Codebook, InputError
from phasectl.model.array import Array
from phasectl.model.beam_set import codebook_of
from phasectl.model.probes import Towards
from phasectl.model.stored_beams import StoredBeams

AZ_DEG, EL_DEG = np.array([-30.0, 0, 30, 0]), np.array([0.0, 0, 0, 20])
STORED = StoredBeams([3, 5, 8, 13], AZ_DEG, EL_DEG)
DESIGNED = Codebook(Array(columns=2, rows=2, rf_chains=1), np.zeros((4, 1, 4), int), np.ones((4, 1)), AZ_DEG, EL_DEG)


@pytest.mark.parametrize("beams", [STORED, DESIGNED], ids=["stored", "designed"])
def test_directions_are_answered_by_place(beams):
    assert beams.has_directions
    assert (beams.nearest(22, 3), beams.direction_at(3), beams.neighbours(1)) == (2, (0, 20), [0, 2, 3])


def test_a_direction_is_latched_itself_or_as_the_nearest_stored_number():
    aim = Towards(22, 3)
    assert (DESIGNED.choice_towards(aim), STORED.choice_towards(aim)) == (aim, 8)
    with pytest.raises(InputError, match=r"^hold needs to know where .* codebook.directions, or give a number$"):
        StoredBeams.counted(4).choice_towards(aim, asker="hold", instead="give a number")


def test_only_designed_beams_have_words():
    assert (DESIGNED.has_words, STORED.has_words) == (True, False)
    assert codebook_of(DESIGNED) is DESIGNED
    with pytest.raises(InputError, match="only the board knows"):
        codebook_of(STORED)
