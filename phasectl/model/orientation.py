"""The one diagnosis of a mirrored array: which reversal the readings show, and what to say about it.

A check, a second direction and a pattern scan take different readings. Each scores the same `REVERSALS` with its own,
hands the scores to `diagnose`, and has `explain` put the result into words.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

from .array import Array
from .maths import Complexes, normalized
from .probes import Towards
from .reversal import AS_CONFIGURED, MIRRORS, Reversal, name_axes

_CLEAR_SIGMAS = 4.0
_SAME = 0.95
_TEST_SHARES = (0.13, 0.37, 0.59, 0.83)  # of the known angles; they are uneven, so that none mirrors another

type SameBeams = Callable[[Reversal, Reversal], bool]
"""Says whether two reversals give the same beams in every direction, as a line of elements does upside down."""


class Diagnosis(NamedTuple):
    """What the readings show. Axis 0 is azimuth, and axis 1 is elevation."""

    found: Reversal
    """The simplest explanation of the readings."""
    is_unexpected: bool
    """Whether the readings rule out what was believed before."""
    twins: list[Reversal]
    """The others that come to the same on this array, so that no readings could tell them from it."""
    rivals: list[Reversal]
    """The others that do differ from it, but that these readings leave open."""
    mirrored_axes: list[int]
    """The axes along which the beams certainly go to the wrong side."""
    untested_axes: list[int]
    """The axes along which the beams may go to either side."""


class Explanation(NamedTuple):
    """A diagnosis in words: what was found, what to change, and what is still in doubt. The last two may be empty."""

    finding: str
    remedy: str
    doubt: str


def diagnose(
    powers: Mapping[Reversal, float],
    same_beams: SameBeams,
    *,
    believed: Reversal = AS_CONFIGURED,
    margin_db: float = 3.0,
    amplitude_error: float = 0.0,
) -> Diagnosis:
    """Rank the reversals by the power that each one's prediction gets.

    One is ruled out if it is `margin_db` below the best, and by more than the standard error of that difference can
    explain. Of the rest, `believed` is preferred, then the one that claims least about an untested axis, and then the
    first in `powers`.
    """
    best = max(powers.values()) ** 0.5
    least = min(best * 10 ** (-margin_db / 20), best - _CLEAR_SIGMAS * amplitude_error)
    possible = [each for each, power in powers.items() if power**0.5 >= least]
    axes = [axis for axis, mirror in enumerate(MIRRORS) if not same_beams(AS_CONFIGURED, mirror)]
    untested = [axis for axis in axes if len({each.wrong_axes[axis] for each in possible}) > 1]
    found, *others = sorted(
        possible, key=lambda each: (each != believed, sum(each.wrong_axes[axis] for axis in untested))
    )
    twins = [each for each in others if same_beams(found, each)]
    rivals = [each for each in others if each not in twins]
    mirrored = [axis for axis in axes if found.wrong_axes[axis] and axis not in untested]
    return Diagnosis(found, found != believed, twins, rivals, mirrored, untested)


def explain(
    diagnosis: Diagnosis,
    array: Array | None,
    sense_key: str = "phase_sense",
    positioner_signs: tuple[int, int] | None = None,
) -> Explanation:
    """Word a diagnosis. `array` is None for stored beams. Give the positioner's signs if its angles were relied on."""
    found, rivals = diagnosis.found, diagnosis.rivals
    causes = [found]
    for other in diagnosis.twins + (rivals if diagnosis.is_unexpected else []):
        # Two mistakes at once are not worth naming where one explains as much.
        if not other.is_two_mistakes and not any(other.includes(cause) for cause in causes):
            causes.append(other)
    finding = ", or else ".join(cause.describe(sense_key) for cause in causes)
    remedy = ", or else ".join(cause.remedy(array, sense_key) for cause in causes)
    if any(cause in rivals for cause in causes):
        finding += ": these readings cannot tell them apart"
        if array is not None and array.rf_chains > 1:
            remedy += " (with several chains they differ, so see that the weights step of `check` then passes)"
    elif len(causes) > 1:
        finding += ", which comes to the same"
    if positioner_signs is not None:
        keys = (
            f"positioner.{('az', 'el')[axis]}_sign to {-positioner_signs[axis]}" for axis in diagnosis.mirrored_axes
        )
        remedy += f". If instead the table turns the other way than the config says, set {' and '.join(keys)}"

    doubt = ""
    if rivals:
        nearest = min(rivals, key=lambda rival: sum(own != theirs for own, theirs in zip(found, rival, strict=True)))
        doubt = f"this direction cannot rule out that {nearest.describe(sense_key)}"
        if untested := diagnosis.untested_axes:
            doubt = f"{name_axes(untested)} {'is' if len(untested) == 1 else 'are'} untested, so {doubt}"
    return Explanation(finding, remedy, doubt)


def same_beams_on(array: Array, heard: Callable[[Reversal, Towards], Complexes] | None = None) -> SameBeams:
    """Return the test of whether two reversals come to the same on this array.

    `heard` gives the factors by which a receiver hears the shifters, for a caller that knows more than the config does.
    """
    (az_low, az_high), (el_low, el_high) = array.model.span_deg
    directions = [
        Towards(az_low + az_share * (az_high - az_low), el_low + el_share * (el_high - el_low))
        for az_share, el_share in itertools.product(_TEST_SHARES, repeat=2)
    ]

    def as_configured(reversal: Reversal, direction: Towards) -> Complexes:
        response = array.model.response(*reversal.mirrored(direction))
        return response.conj() if reversal.sense else response

    def same_beams(one: Reversal, other: Reversal) -> bool:
        if heard is None and array.rf_chains > 1 and one.sense != other.sense:
            return False  # The sense reverses the shifters' phases, but not the chains' weights.
        factors = heard or as_configured
        return all(likeness(factors(one, there), factors(other, there)) >= _SAME for there in directions)

    return same_beams


def likeness(one: Complexes, other: Complexes) -> float:
    """Return the share of its power that a beam matched to one set of factors keeps with the other."""
    return float(abs(normalized(one.ravel()).conj() @ normalized(other.ravel())) ** 2)
