"""The latched beam as a person would look at it: its pattern, and the phase of each element."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from phasectl.model.array import Array
from phasectl.model.maths import Complexes, Reals, decibels, normalized
from phasectl.model.patterns import gain_over_angles

from .end import End

PATTERN_STEP_DB = 0.25

_MOST_WORK = 2e7  # elements times directions, for an array that is no grid


class Element(NamedTuple):
    """One element, where it really is, in wavelengths. Its phase is a lag, and its level is against the strongest."""

    number: int
    x: float
    y: float
    phase_deg: float
    level_db: float


class BeamPicture(Struct, kw_only=True):
    """It is worked out from the words that were sent and any calibration, and is not measured."""

    az_deg: tuple[float, float]
    el_deg: tuple[float, float]
    counts: tuple[int, int]
    step_db: float = PATTERN_STEP_DB
    steps_down: bytes
    """The gain as [elevation, azimuth], in steps below that of the whole array in phase."""
    elements: list[Element]
    is_calibrated: bool


def picture_of(end: End) -> BeamPicture | None:
    """Return None if no beam is latched, or only the board knows its words. Any thread may call this."""
    now, beams, array = end.state, end.accepted_beams, end.config.array
    if now.latched is None or now.latched.beam is None:
        return None
    beam = now.latched.beam
    # The calibration's outputs include its own trim. A taper or a shaped beam's gains come on top.
    extra_db = end.gains.total_db - (0 if beams.trim_db is None else beams.trim_db)
    fed = array.combine(beams.outputs(beam.words) * 10 ** (extra_db.reshape(beam.words.shape) / 20), beam.baseband)
    numbers = beams.calibration.reversal.element_order(array) if beams.calibration else None
    numbers = np.arange(array.elements) if numbers is None else numbers
    weights = normalized(fed[numbers])
    az_deg, el_deg = _angles_deg(array)
    gain_db = decibels(gain_over_angles(array, weights[None], az_deg, el_deg)[0].T)
    picture = BeamPicture(
        az_deg=(float(az_deg[0]), float(az_deg[-1])),
        el_deg=(float(el_deg[0]), float(el_deg[-1])),
        counts=(len(az_deg), len(el_deg)),
        steps_down=np.clip(np.rint(-gain_db / PATTERN_STEP_DB), 0, 255).astype(np.uint8).tobytes(),
        elements=_elements(array, weights, numbers.tolist()),
        is_calibrated=beams.calibration is not None,
    )
    return picture if end.state is now else None  # Another beam may have come meanwhile.


def _elements(array: Array, weights: Complexes, numbers: list[int]) -> list[Element]:
    x, y = array.model.positions[:, :2].round(3).T.tolist()
    phase_deg = (np.angle(weights, deg=True).round(1) % 360).round(1).tolist()
    level_db = decibels(np.abs(weights) ** 2)
    return list(map(Element, numbers, x, y, phase_deg, (level_db - level_db.max()).round(1).tolist(), strict=True))


def _angles_deg(array: Array) -> tuple[Reals, Reals]:
    """Return enough directions to show each lobe. An axis that cannot be steered, or was not measured, gets one."""
    spans_deg = array.model.span_deg
    is_open = [
        count > 1 and np.ptp(span) > 1 for count, span in zip((array.columns, array.rows), spans_deg, strict=True)
    ]
    counts = [721, 721]
    if all(is_open):
        counts = [min(max(8 * array.columns, 90), 360) + 1, min(max(8 * array.rows, 60), 180) + 1]
        share = 1.0 if array.is_uniform else min(math.sqrt(_MOST_WORK / (array.elements * math.prod(counts))), 1)
        counts = [int(share * count) for count in counts]
    az_deg, el_deg = (
        np.linspace(span[0], span[1], count) if has_lobes else np.clip(np.zeros(1), span[0], span[1])
        for span, count, has_lobes in zip(spans_deg, counts, is_open, strict=True)
    )
    return az_deg, el_deg
