"""Correct a whole codebook, and say what its beams then are."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasectl.errors import CodedWarning
from phasectl.model.beam import Beam
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, decibels, power
from phasectl.model.patterns import peak_directions
from phasectl.warning_codes import WarningCode

from .correct import Corrector

_LOST_LOBE = 0.25  # of the gain that the rounded beam has towards its label
_NOTABLE_LOSS_DB = 0.5


class Corrected(NamedTuple):
    """The words to send, and any doubts about them."""

    codebook: Codebook
    warnings: list[CodedWarning]


def corrected_codebook(nominal: Codebook, corrector: Corrector, unrounded: list[Complexes | None]) -> Corrected:
    """Correct every beam, from its unrounded weights where those are known, and otherwise from its words."""
    is_known = np.array([beam is not None for beam in unrounded])
    targets = np.array([own if beam is None else beam for beam, own in zip(unrounded, nominal.weights, strict=True)])
    words, baseband = corrector.fit(nominal.words, nominal.weights, targets)
    sent = replace(nominal, words=words, baseband=baseband, unrounded={})
    radiated = corrector.radiated(words, baseband)
    return Corrected(_relabelled(sent, nominal, targets, radiated), _rounded_twice(targets, radiated, ~is_known))


def _relabelled(sent: Codebook, nominal: Codebook, targets: Complexes, radiated: Complexes) -> Codebook:
    """Move the label of any beam that was named after a lobe which only its rounding made.

    Some beams are labelled with the peak of their words. With one bit, that may be the mirror image of the beam.
    """
    towards_labels = sent.array.model.response(sent.az_deg, sent.el_deg).conj()
    before, wanted, after = (
        power(np.sum(towards_labels * beams, axis=1)) for beams in (nominal.weights, targets, radiated)
    )
    is_lost = np.maximum(wanted, after) < _LOST_LOBE * before
    if not is_lost.any():
        return sent
    az_deg, el_deg = sent.az_deg.copy(), sent.el_deg.copy()
    az_deg[is_lost], el_deg[is_lost] = peak_directions(sent.array, targets[is_lost])
    return replace(sent, az_deg=az_deg, el_deg=el_deg)


def _rounded_twice(targets: Complexes, radiated: Complexes, is_unknown: NDArray[np.bool_]) -> list[CodedWarning]:
    """Warn if the second rounding is costly. Only the phases count, since uneven gains are not its doing."""
    if not is_unknown.any():
        return []
    products = radiated[is_unknown] * targets[is_unknown].conj()
    kept = power(products.sum(axis=1)) / (np.abs(products).sum(axis=1) ** 2 + 1e-300)
    loss_db = -float(decibels(kept.mean()))
    if loss_db < _NOTABLE_LOSS_DB:
        return []
    text = (
        f"{is_unknown.sum()} of the codebook's {len(targets)} beams are known only by their words, so the calibration "
        f"rounds them a second time, which costs about {loss_db:.1f} dB and keeps the first rounding's false lobes; "
        "a codebook from `phasectl codebook design` is rounded only once"
    )
    return [CodedWarning(WarningCode.ROUNDED_TWICE, text)]


@dataclass(frozen=True, eq=False, kw_only=True)
class RadiatedCodebook(Codebook):
    """A corrected codebook as a strategy must see it. Its weights are what the measured array radiates.

    With few bits those differ much from the weights of the uncorrected words, whose false lobes they do not have.
    """

    corrector: Corrector

    @classmethod
    def of(cls, sent: Codebook, corrector: Corrector) -> RadiatedCodebook:
        beams = (sent.words, sent.baseband, sent.az_deg, sent.el_deg)
        return cls(sent.array, *beams, sent.grid, sent.sector, corrector=corrector)

    @cached_property
    def weights(self) -> Complexes:
        return self.corrector.radiated(self.words, self.baseband)

    def weights_of(self, beam: Beam) -> Complexes:
        sent = self.corrector.beam(beam)
        return np.asarray(self.corrector.radiated(sent.words[None], sent.baseband[None])[0])
