"""The codebook of Song, Choi and Love: one searched beam, shifted to every cell."""

import numpy as np

from phasectl.codebook.settings import CodebookSettings
from phasectl.model.array import Array, steering
from phasectl.model.beam import quantize, unit_baseband, weights
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Integers, Reals
from phasectl.model.quantize import matching_pursuit, without_rounding

from .cells import Axis, cell_axes, cell_directions, on_grid
from .designer import Designer
from .ideal import IdealPattern
from .search import best_candidate, known_candidate

_HARM = 1e-3  # Rounding harms a beam if it raises the MSE by this share.
_BATCH_WORDS = 1 << 20


def design_song(array: Array, settings: CodebookSettings, candidate: int | None = None) -> Codebook:
    """Design the codebook. The `candidate` that an earlier design records saves the search."""
    axes = cell_axes(array, settings)
    ideal = IdealPattern(axes, settings.guard_band)
    if candidate is None:
        winner = best_candidate(array, axes, settings, ideal)
    else:
        winner = known_candidate(array, axes, settings, ideal, candidate)
    chains, bits = array.rf_chains, array.phase_bits
    first_words, first_baseband, _ = matching_pursuit(winner.target[None], chains, bits)

    def shifted(psi_h: Reals, psi_v: Reals) -> tuple[Integers, Complexes]:
        """Return the words and chain weights of the first beam, moved by each of these steps in psi.

        Lemma 3's shift leaves the phase grid. Rounding again is best with many bits, and factorizing the shifted
        target afresh with few. So a beam that rounding harms is factorized afresh, where that is better.
        """
        ramps = steering(array, psi_h, psi_v) * np.sqrt(array.elements)
        words = (first_words + quantize(np.angle(ramps), bits)[:, None]) % (1 << bits)
        baseband = unit_baseband(array, words, first_baseband)
        fresh_words, fresh_baseband, fresh = matching_pursuit(winner.target * ramps, chains, bits)
        rounded = weights(array, words, baseband)
        afresh = ideal.mse(rounded / ramps) > np.maximum(ideal.mse(fresh / ramps), winner.mse) * (1 + _HARM) + 1e-15
        afresh |= np.linalg.norm(rounded, axis=1) < 0.5  # Rounding has made these beams' chains cancel.
        words[afresh], baseband[afresh] = fresh_words[afresh], fresh_baseband[afresh]
        return words, baseband

    shift_h, shift_v = _shifts(axes)
    step = max(1, _BATCH_WORDS // (chains * array.elements))
    batches = [shifted(shift_h[at : at + step], shift_v[at : at + step]) for at in range(0, len(shift_h), step)]
    words, baseband = (np.concatenate(parts) for parts in zip(*batches, strict=True))

    return Codebook(
        array,
        words,
        baseband,
        *cell_directions(array, axes),
        grid=(axes[0].cells, axes[1].cells),
        sector=settings.sector,
        design={
            "method": "song",
            "guard_band": settings.guard_band,
            "target_points": settings.target_points,
            "target_phases": settings.target_phases,
            "factorized": winner.factorized,
            "mse": winner.mse,
            "candidate": winner.pair,
        },
    )


def unrounded_song(array: Array, settings: CodebookSettings, candidate: int) -> Complexes:
    """Return the beams that this candidate gives when no phase is rounded."""
    axes = cell_axes(array, settings)
    winner = known_candidate(array, axes, settings, IdealPattern(axes, settings.guard_band), candidate)
    first = without_rounding(winner.target[None], array.rf_chains)
    return np.asarray(first * steering(array, *_shifts(axes)) * np.sqrt(array.elements))


def _shifts(axes: tuple[Axis, Axis]) -> tuple[Reals, Reals]:
    """Return the steps in psi from the first cell to each."""
    return on_grid(*(axis.centres - axis.centres[0] for axis in axes))


def _design_again(array: Array, settings: CodebookSettings, candidate: int | None) -> tuple[Codebook, Complexes]:
    codebook = design_song(array, settings, candidate)
    return codebook, unrounded_song(array, settings, codebook.design["candidate"])


SONG = Designer(lambda array, settings, _: design_song(array, settings), _design_again)
