"""Notice readings that no few plane waves could give, as those of an uncalibrated array cannot.

A few paths leave most of a sector dark. An array whose phases are scrambled hears about as much with every beam, and
unlike noise, what it hears with each beam repeats.
"""

from collections.abc import Callable, Sequence

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.maths import Reals
from phasectl.model.receiver import ReceiverModel
from phasectl.warning_codes import WarningCode

LEAST_BEAMS = 8

_LEAST_MEDIAN = 0.02  # of the peak; under this, the peak stands out as only a beam's can
_STEADY_FLOOR = 0.75  # the lower quartile over the median, which is 0.42 for scrambled phases
_LIT = 0.3  # of a beam's peak amplitude
_UNSEEN_LEVEL = 1.25
_DARK_QUANTILE = 0.4
_MOST_DIFFUSE = 0.9  # of the strongest path's energy
_CHANCE_OF_NOISE = 0.1


def plane_wave_warning(
    powers: Sequence[Sequence[float]], spread: int, elements: int, patterns: Callable[[], Reals]
) -> list[CodedWarning]:
    """Judge the readings of each beam, of which the first `spread` cover the sector.

    `patterns` gives the beams' amplitudes as [beam, direction], and is called only if the readings are suspect.
    """
    means = np.array([sum(own) / len(own) for own in powers])
    ordered = np.sort(means[:spread])
    quartile, median = ordered[spread // 4], ordered[spread // 2]
    # A few scrambled readings are often alike by chance, but unlike a floor they nearly always include a deep fade.
    is_floor = quartile > _STEADY_FLOOR * median and ordered[spread // 10] > 0.4 * median and ordered[-1] < 3 * median
    if median < _LEAST_MEDIAN * means.max() or is_floor:
        return []

    amplitudes, gains = np.sqrt(means), patterns()
    cross, energy = amplitudes @ gains, np.einsum("bd,bd->d", gains, gains) + 1e-12
    # A huge path in a direction that every beam nearly misses would fit anything, so the level is kept near the seen.
    levels = np.minimum(cross / energy, _UNSEEN_LEVEL * np.max(amplitudes / gains.max(axis=1)))
    strongest = int((2 * levels * cross - levels**2 * energy).argmax())
    level = levels[strongest]
    is_dark = (gains[:, strongest] < _LIT * gains.max(axis=1))[:spread]
    if is_dark.sum() < LEAST_BEAMS // 2:
        return []
    left = np.sort(np.square(amplitudes - level * gains[:, strongest])[:spread][is_dark])
    unexplained = np.interp(_DARK_QUANTILE, np.linspace(0, 1, len(left)), left)  # np.quantile is slow to load.
    if unexplained * elements < _MOST_DIFFUSE * level**2:
        return []
    if ReceiverModel.fit(powers).chance_from_noise(float(unexplained)) > _CHANCE_OF_NOISE:
        return []
    text = (
        "the readings repeat, but fit no plane wave, nor any few, so the beams may not point where they should; "
        "calibrate the array, and check array and board.map. In a very rich channel, a direction means little"
    )
    return [CodedWarning(WarningCode.NO_PLANE_WAVE, text)]
