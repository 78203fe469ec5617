"""Tell why a beam falls short when the receiver is sound: the room, the codebook or the array."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.array import to_psi
from phasectl.model.probes import EndChoice, Procedure, Towards
from phasectl.sounding.trust.judge import weights_of

from . import causes
from .check import WORTH_A_MOVE
from .finding import Finding
from .listener import Listener
from .parts import parts_of, with_part
from .steered_end import SteeredEnd

_LEAST_BEAMS = 8
_MOST_OTHER_PATHS = 3
_APART = 1.4  # in beamwidths; a wave that is curved or cut short looks like several paths that are closer than this
_OUTSIDE_SHARE, _HOLE_SHARE = 0.7, 0.25  # of what the codebook gives a typical user
_AIM_ERROR = 0.2  # in beamwidths
_DARK_QUANTILE = 0.4
_SCATTERED_SHARE = 0.6  # of the missing power


class Diagnosis:
    """Looks for the cause of what one check has found. An end is named by its `place`, the transmitter first."""

    def __init__(self, ends: Sequence[SteeredEnd], finding: Finding, listener: Listener) -> None:
        self._ends, self._finding, self._listener = ends, finding, listener
        self._short_places = [place for place, each in enumerate(finding.residuals) if each.verdict == "short"]

    def survey(self) -> Procedure[list[EndChoice] | None]:
        """Read each short end in every direction, and return each end's aim if that has found a stronger path."""
        finding, listener = self._finding, self._listener
        aims, best_power = parts_of(finding.reference), finding.reference_power
        for place in self._short_places:
            end = self._ends[place]
            beams = {own: with_part(aims, place, own) for own in end.survey_beams}
            yield from listener.read([each for each in beams.values() if not listener.powers_of(each)], "survey")
            heard = {own: listener.level_of(each) for own, each in beams.items() if listener.powers_of(each)}
            if not heard:
                continue
            aim, _ = end.fit_path(heard)
            (power,) = yield from listener.read([with_part(aims, place, aim)], "survey")
            if power > WORTH_A_MOVE * best_power:
                aims[place], best_power = aim, float(power)
        return aims if best_power > finding.reference_power else None

    def array_faults(self) -> Procedure[list[CodedWarning]]:
        """Return a warning for each short end, unless a few other paths hold the power that its reference misses."""
        finding, faults = self._finding, []
        for place in self._short_places:
            end, heard = self._ends[place], self._heard_at(place)
            missing = finding.reference_power * (finding.factors[place] - 1)
            is_scattered = (
                _scattered_power(end, heard, finding.residuals[place].background) > _SCATTERED_SHARE * missing
            )
            if is_scattered or not (yield from self._power_of_other_paths(place, heard)) > missing / 2:
                faults.append(self._named(place, causes.no_plane_wave(finding.shortfall or 1.0, is_scattered)))
        return faults

    def codebook_faults(self) -> list[CodedWarning]:
        """Warn if a codebook does not reach the receiver, as far as the reference's power bears that out."""
        finding, faults = self._finding, []
        share = finding.power / finding.reference_power
        is_outdone = share < 0.5 and not self._listener.receiver().agree(finding.power, finding.reference_power)
        for place, (end, own) in enumerate(zip(self._ends, parts_of(finding.choice), strict=True)):
            aim, is_aimed = finding.references[place].aim, isinstance(own, Towards)
            if aim is None or not (finding.is_told if is_aimed else is_outdone):
                continue
            is_outside = _beamwidths_between(end, aim, end.nearest_in_sector(aim)) > _AIM_ERROR
            if is_aimed and not is_outside:
                continue  # A beam that is aimed at the receiver does not mind a hole.
            best_share = float(end.shares_towards(aim).max())
            if is_outside and best_share < _OUTSIDE_SHARE * end.typical_share:
                faults.append(self._named(place, causes.outside_sector(aim, best_share)))
            elif not is_aimed and best_share < _HOLE_SHARE * end.typical_share:
                faults.append(self._named(place, causes.codebook_hole(aim, best_share)))
        if is_outdone and not faults and share < math.prod(_HOLE_SHARE / 2 * end.typical_share for end in self._ends):
            faults.append(causes.unexplained(1 / share, "use strategy refine"))
        return faults

    def _heard_at(self, place: int) -> dict[EndChoice, float]:
        """A survey is made with the other end on its reference, and a search with it on the result's beam."""
        surveyed = self._listener.heard_at(place, self._finding.reference)
        return max(surveyed, self._listener.heard_at(place, self._finding.choice), key=len)

    def _power_of_other_paths(self, place: int, heard: Mapping[EndChoice, float]) -> Procedure[float]:
        finding = self._finding
        aims = _other_peaks(self._ends[place], heard, finding.references[place].aim)
        if not aims:
            return 0.0
        beams = [with_part(parts_of(finding.reference), place, aim) for aim in aims]
        powers = np.nan_to_num((yield from self._listener.read(beams, "survey")))
        # A far stronger peak means that the reference is not on the main path at all.
        return float(powers.sum()) if powers.max() < 2 * finding.reference_power else 0.0

    def _named(self, place: int, warning: CodedWarning) -> CodedWarning:
        if len(self._ends) == 1:
            return warning
        return warning._replace(text=f"{('tx', 'rx')[place]}: {warning.text}")


def _scattered_power(end: SteeredEnd, heard: Mapping[EndChoice, float], background: float) -> float:
    """Return the power that is spread over every direction, as a wrong array spreads it.

    Such power lifts even the darker beams, whose readings are then exponentially distributed.
    """
    darker = sorted(heard.values())[int(_DARK_QUANTILE * len(heard))]
    return end.array.elements * (darker / -math.log(1 - _DARK_QUANTILE) - background)


def _other_peaks(end: SteeredEnd, heard: Mapping[EndChoice, float], main: Towards | None) -> list[Towards]:
    """Return the directions, well apart from the `main` one, from which further paths seem to come."""
    if len(heard) < _LEAST_BEAMS:
        return []
    choices, array = list(heard), end.array
    weights, left = weights_of(end.codebook, list(choices)), np.sqrt(list(heard.values()))
    aims = [main] if main else []
    for _ in range(1 + _MOST_OTHER_PATHS):
        aim, path_power = end.fit_path(dict(zip(choices, (left**2).tolist(), strict=True)), unseen_level=1.5)
        response = array.model.response(*aim)
        left = np.maximum(left - path_power**0.5 * np.abs(weights @ response.conj()) / np.linalg.norm(response), 0)
        if all(_beamwidths_between(end, aim, other) > _APART for other in aims):
            aims.append(aim)
    return aims[1:]


def _beamwidths_between(end: SteeredEnd, one: Towards, other: Towards) -> float:
    offsets = end.tools.grid.offsets(np.array(to_psi(end.array, *one)), np.array(to_psi(end.array, *other)))
    return float(np.linalg.norm(offsets))
