"""Full-gain beams."""

import numpy as np

from ..beam import Beam
from ..geometry import Array, power, steering, to_psi
from .omp import matching_pursuit

_COMMON_PHASES = 16
_WORTHWHILE = 10 ** (0.02 / 10)


def steered_beam(array: Array, az_deg: float, el_deg: float) -> Beam:
    """With few bits a common phase can round better. Element 0 stays at word 0 unless that gains 0.02 dB."""
    turns = np.arange(_COMMON_PHASES if array.phase_bits < 5 else 1) / (_COMMON_PHASES << array.phase_bits)
    targets = np.exp(2j * np.pi * turns)[:, None] * steering(array, *to_psi(array, az_deg, el_deg))
    words, baseband, beams = matching_pursuit(targets, array.rf_chains, array.phase_bits)
    gain = power(beams @ targets[0].conj())
    best = int(gain.argmax()) if gain.max() > gain[0] * _WORTHWHILE else 0
    return Beam(words[best], baseband[best], az_deg, el_deg)
