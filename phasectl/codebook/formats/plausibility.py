"""Check that a codebook's phases make the beams that it claims, and name the likely mistake where they do not."""

from collections.abc import Iterator

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.array import Array, off_broadside, to_psi
from phasectl.model.beam import weights
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Integers, Reals, power, spread_indices
from phasectl.model.patterns import gain_over_psi
from phasectl.warning_codes import WarningCode

# A label may lie anywhere in a wide beam, so only one with under a quarter of the beam's peak gain is wrong.
_WRONG_SHARE = 0.25
_PEAK_SHARE = 0.8  # Any point with this share of the highest gain counts as a peak.
_MOST_PEAKS = 8
_BATCH_WEIGHTS = 1 << 18
_MOST_TO_EXPLAIN = 64
_ELEMENT_ORDER = "phasectl's element is column * rows + row, so check the table's order, array.columns and array.rows"


def codebook_warnings(codebook: Codebook, file: str | None) -> list[CodedWarning]:
    """Return the warnings given when the codebook was made and, if it came from a `file`, any about its labels."""
    warnings = stored_warnings(codebook)
    if file and all(warning.code != WarningCode.LABELS for warning in warnings):
        warnings += file_warnings(codebook, file)
    return warnings


def file_warnings(codebook: Codebook, source: str) -> list[CodedWarning]:
    """Check a codebook's labels. If its words include a calibration they cannot be checked, so say that."""
    if not codebook.calibration_digest:
        return label_warnings(codebook, source)
    text = (
        f"{source}: its words include calibration {codebook.calibration_digest}, so they suit only the array that was "
        "measured, and any pattern or gain that is worked out from the words alone is wrong"
    )
    return [CodedWarning(WarningCode.CALIBRATED_WORDS, text)]


def stored_warnings(codebook: Codebook) -> list[CodedWarning]:
    """Return the warnings given when the codebook was made. An older file has their texts but no codes."""
    texts, codes = codebook.design.get("warnings"), codebook.design.get("warning_codes")
    if not isinstance(texts, list):
        return []
    if not isinstance(codes, list) or len(codes) != len(texts):
        codes = [WarningCode.DESIGN] * len(texts)
    return [CodedWarning(str(code), str(text)) for code, text in zip(codes, texts, strict=True)]


def label_warnings(codebook: Codebook, source: str) -> list[CodedWarning]:
    """Warn if beams are weak in the directions that they are labelled with, since results report those labels."""
    array = codebook.array
    step = max(1, _BATCH_WEIGHTS // array.shifters)
    labels_psi = np.stack(to_psi(array, codebook.az_deg, codebook.el_deg), axis=-1)
    wrong = []
    for start in range(0, len(codebook), step):
        batch = np.arange(start, min(start + step, len(codebook)))
        beams = _weights(codebook, batch)
        gain = _gain_towards(array, beams, codebook.az_deg[batch], codebook.el_deg[batch])
        suspects = np.flatnonzero(gain < _WRONG_SHARE)
        for index, pattern in zip(suspects.tolist(), _patterns(array, beams[suspects]), strict=True):
            is_weak = gain[index] < _WRONG_SHARE * pattern.max()
            if is_weak and not _peaks_in_own_cell(labels_psi, start + index, pattern):
                wrong.append(start + index)
    if not wrong:
        return []
    first = codebook[wrong[0]]
    text = (
        f"{source}: the phases of {len(wrong)} of the {len(codebook)} beams do not point where their labels say, first "
        f"beam {wrong[0]} (az {first.az_deg:+.1f}, el {first.el_deg:+.1f}); {_likely_cause(codebook, wrong)}"
    )
    return [CodedWarning(WarningCode.LABELS, text)]


def _peaks_in_own_cell(labels_psi: Reals, beam: int, pattern: Reals) -> bool:
    """Return whether one of the beam's highest points is near its label, and no nearer to another's.

    A design labels each beam with the centre of its cell, where a wide or coarse beam may have a dip.
    """

    def distances(psi: Reals) -> Reals:
        return np.asarray(np.linalg.norm((labels_psi - psi + np.pi) % (2 * np.pi) - np.pi, axis=-1))

    to_others = np.delete(distances(labels_psi[beam]), beam)
    if not len(to_others):
        return False
    highest = np.flatnonzero(pattern >= _PEAK_SHARE * pattern.max())
    highest = highest[np.argsort(-pattern.flat[highest])]
    for point in highest[:_MOST_PEAKS]:
        to_labels = distances(2 * np.pi * np.array(np.unravel_index(point, pattern.shape)) / pattern.shape)
        if to_labels[beam] <= min(1.25 * to_labels.min(), 1.5 * to_others.min()):
            return True
    return False


def order_warnings(codebook: Codebook, source: str, *, is_matrix: bool) -> list[CodedWarning]:
    """Warn if the beams would be much sharper with the table's cells taken in another order."""
    array = codebook.array
    sample = spread_indices(len(codebook), _MOST_TO_EXPLAIN)
    beams = _weights(codebook, sample)
    sharpness = _peak_gain(array, beams).mean()

    def is_much_sharper(other: Complexes) -> bool:
        return bool(_peak_gain(array, other).mean() > max(0.75, 1.3 * sharpness))

    if is_much_sharper(_from_row_order(array, beams)):
        text = f"{source}: the beams would be much sharper if the elements were numbered row by row; {_ELEMENT_ORDER}"
        return [CodedWarning(WarningCode.ELEMENT_ORDER, text)]
    if is_matrix and len(codebook) == array.elements > 2:
        words = codebook.words[:, 0]
        # Element 0 is the usual reference, so it is the first column that should be all zeros.
        has_zero_row = not words[0].any() and words[:, 0].any()
        turned = weights(array, words.T[sample, None], codebook.baseband[sample])
        if has_zero_row or is_much_sharper(turned):
            text = f"{source}: each row is read as a beam, but the columns look more like beams; if so, add --transpose"
            return [CodedWarning(WarningCode.TRANSPOSED, text)]
    return []


def _likely_cause(codebook: Codebook, wrong: list[int]) -> str:
    """Try each common mistake in turn, and describe the first that explains nearly all of the wrong beams."""
    array = codebook.array
    sample = np.array(wrong[:_MOST_TO_EXPLAIN])
    beams = _weights(codebook, sample)
    az_deg, el_deg = codebook.az_deg[sample], codebook.el_deg[sample]
    causes = {
        "they point the opposite way, so the phases may be leads read as lags, or the reverse: import the table with "
        "the other --phase-sense, or negate the labels": (beams, -az_deg, -el_deg),
        "they fit with the sign of az_deg changed; azimuth rises towards higher columns": (beams, -az_deg, el_deg),
        "they fit with the sign of el_deg changed; elevation rises towards higher rows": (beams, az_deg, -el_deg),
        "they fit with az_deg and el_deg exchanged": (beams, el_deg, az_deg),
        "they fit if the labels are radians; write degrees": (beams, np.degrees(az_deg), np.degrees(el_deg)),
        "they fit if el_deg holds zenith angles; subtract those from 90": (beams, az_deg, 90 - el_deg),
        f"they fit if the elements are numbered row by row; {_ELEMENT_ORDER}": (
            _from_row_order(array, beams),
            az_deg,
            el_deg,
        ),
    }
    for cause, (other_beams, *direction) in causes.items():
        fits = _gain_towards(array, other_beams, *direction) >= _WRONG_SHARE * _peak_gain(array, other_beams)
        if fits.mean() >= 0.9:
            return cause
    return "check the labels, the unit of the phases and array.spacing, unless the words include a calibration"


def _weights(codebook: Codebook, beams: Integers) -> Complexes:
    return weights(codebook.array, codebook.words[beams], codebook.baseband[beams])


def _from_row_order(array: Array, beams: Complexes) -> Complexes:
    if not array.is_uniform:
        return beams  # Only a full grid has two natural orders.
    return beams.reshape(-1, array.rows, array.columns).transpose(0, 2, 1).reshape(len(beams), -1)


def _gain_towards(array: Array, beams: Complexes, az_deg: Reals, el_deg: Reals) -> Reals:
    """Return each beam's gain in its own direction, where 1 is that of the full array."""
    return power(np.sum(array.model.response(az_deg, el_deg).conj() * beams, axis=-1))


def _peak_gain(array: Array, beams: Complexes) -> Reals:
    return np.array([pattern.max() for pattern in _patterns(array, beams)])


def _patterns(array: Array, beams: Complexes) -> Iterator[Reals]:
    """Yield each beam's gain over one period of psi along each axis, in an FFT's order. Past the horizon it is 0."""
    size = [4 * count if count > 1 else 1 for count in (array.columns, array.rows)]
    psi_h, psi_v = (2 * np.pi * np.fft.fftfreq(count) for count in size)
    is_visible = off_broadside(array, psi_h[:, None], psi_v) <= 1
    if array.is_uniform:
        for beam in beams:
            yield power(np.fft.fft2(beam.reshape(array.columns, array.rows), size)) / array.elements * is_visible
        return
    for start in range(0, len(beams), _MOST_TO_EXPLAIN):
        yield from gain_over_psi(array, beams[start : start + _MOST_TO_EXPLAIN], psi_h, psi_v) * is_visible
