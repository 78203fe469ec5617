"""Say how sure any strategy's outcome is, from the readings that it took, and warn where it is not sure."""

import math

import numpy as np

from phasectl.errors import CodedWarning, codes_of, with_codes
from phasectl.model.beam import Beam
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Reals, decibels
from phasectl.model.probes import Choice, Confidence, Measure, Outcome, Readings, Strategy, Towards
from phasectl.sounding.belief.directions import full_gain_weights
from phasectl.sounding.belief.path_search import PathSearch, SearchTools
from phasectl.sounding.declarations import Caution, Traits
from phasectl.sounding.known_beams import KnownBeams
from phasectl.sounding.relay import relayed
from phasectl.warning_codes import WarningCode

from .beam_confidence import chance_of_winner
from .plane_wave import LEAST_BEAMS, plane_wave_warning

SURE = 0.9

_WITH_A_FAULT = 0.5  # The model behind a confidence does not hold for a receiver or an array with a known fault.
_WHEN_FLAT = 0.8
_AFTER_A_MISS = 0.95
_GAIN_SCATTER_DB = 0.7  # of a few readings of two strong beams, and of the best beam's lead over the stronger
_MEND_THE_FAULT = "mend the fault that the other warning names"
_MOST_PATTERN_VALUES = 1 << 25


def judged(strategy: Strategy, context: KnownBeams, traits: Traits) -> Strategy:
    """Run the strategy, and give its outcome a confidence unless the controller has seen no powers."""
    heard: dict[Choice, list[float]] = {}
    spread = 0

    def note(request: Measure, readings: Readings) -> None:
        nonlocal spread
        for choice, power in zip(request.beams, readings.power.tolist(), strict=True):
            if not math.isnan(power):
                heard.setdefault(choice, []).append(power)
        spread = spread or len(heard)  # A strategy's first beams are taken to cover the sector.

    outcome = yield from relayed(strategy, overhear=note)
    if heard:
        _judge(outcome, heard, spread, context, traits)
    return outcome


def _judge(
    outcome: Outcome, heard: dict[Choice, list[float]], spread: int, context: KnownBeams, traits: Traits
) -> None:
    relies_on_model = not all(isinstance(choice, int) for choice in (outcome.choice, *heard))
    confidence = outcome.confidence or _confidence(outcome.choice, heard, context, traits.caution)
    warnings = list(outcome.warnings)
    codes = codes_of(warnings)
    has_fault = bool(codes & {WarningCode.LAG, WarningCode.INTERMITTENT})
    if context.beam_set.has_words and spread >= LEAST_BEAMS and not has_fault:
        elements = context.codebook.array.elements
        scrambled = plane_wave_warning(list(heard.values()), spread, elements, lambda: _patterns(context, list(heard)))
        warnings += scrambled
        has_fault = bool(scrambled) and relies_on_model
    if has_fault:
        confidence = confidence._replace(chance=min(confidence.chance, _WITH_A_FAULT))
    elif WarningCode.FLAT in codes:
        confidence = confidence._replace(chance=min(confidence.chance, _WHEN_FLAT))
    confidence = confidence._replace(chance=round(confidence.chance, 3))
    if confidence.chance < SURE:
        warnings.append(_doubt(confidence, context, traits, has_cause=has_fault))
    outcome.confidence, outcome.warnings = confidence, warnings


def report_fault(outcome: Outcome, fault: CodedWarning) -> None:
    """Add a fault that was found after the outcome had been judged, and lower its confidence to suit."""
    assert outcome.confidence is not None
    outcome.warnings = [*outcome.warnings, fault]
    lowered = outcome.confidence._replace(chance=min(outcome.confidence.chance, _WITH_A_FAULT))
    _replace_confidence(outcome, lowered, f"; {_MEND_THE_FAULT}")


def report_moved(outcome: Outcome, choice: Choice, power: float) -> None:
    """Move an outcome to a stronger beam. The search has been shown to be wrong, so its confidence no longer holds."""
    outcome.choice, outcome.power, outcome.margin, outcome.runner_up = choice, power, None, None
    reason = ", since the search missed it and only the check found it; sweep again"
    _replace_confidence(outcome, Confidence(_WITH_A_FAULT), reason)


def report_outdone(outcome: Outcome, searched: Outcome, gain: float, is_best: bool) -> None:
    """Undo `report_moved`. The check's beam has `gain` times the power of the search's, and may be proved the best."""
    assert outcome.confidence is not None and searched.confidence is not None
    stronger = f"beam {outcome.choice}" if isinstance(outcome.choice, int) else "another beam"
    outcome.choice, outcome.power = searched.choice, searched.power
    outcome.margin, outcome.runner_up = searched.margin, searched.runner_up
    if outcome.shortfall is not None:
        outcome.shortfall = max(outcome.shortfall * gain, 1.0)
    gain_db = float(decibels(gain))
    chance = 0.5 * math.erfc((gain_db - 3) / (_GAIN_SCATTER_DB * 2**0.5))
    if not is_best:
        chance = min(chance, outcome.confidence.chance, searched.confidence.chance)
    reason = f", since the check measured {stronger} {gain_db:.1f} dB above it; the strategy's own beam was latched"
    _replace_confidence(outcome, Confidence(round(min(chance, _AFTER_A_MISS), 3)), reason)


def _replace_confidence(outcome: Outcome, confidence: Confidence, reason: str) -> None:
    warnings = [each for each in with_codes(outcome.warnings) if each.code != WarningCode.LOW_CONFIDENCE]
    if confidence.chance < SURE:
        warnings.append(CodedWarning(WarningCode.LOW_CONFIDENCE, _how_sure(confidence) + reason))
    outcome.confidence, outcome.warnings = confidence, warnings


def report_confirmed(outcome: Outcome, odds: float) -> None:
    """Raise an outcome's confidence by these odds, since its beam has been measured to be within 3 dB of the best."""
    assert outcome.confidence is not None
    disproved = {WarningCode.NO_PLANE_WAVE, WarningCode.FLAT}
    warnings = [each for each in with_codes(outcome.warnings) if each.code not in disproved]
    if not codes_of(warnings) & {WarningCode.LAG, WarningCode.INTERMITTENT, WarningCode.INVALID_READINGS}:
        chance = outcome.confidence.chance
        chance = round(odds * chance / (odds * chance + 1 - chance), 3)
        if chance >= SURE:
            outcome.confidence = outcome.confidence._replace(chance=chance)
            warnings = [each for each in warnings if each.code != WarningCode.LOW_CONFIDENCE]
    outcome.warnings = warnings


def _confidence(choice: Choice, heard: dict[Choice, list[float]], context: KnownBeams, caution: Caution) -> Confidence:
    """Where every beam was read, the readings speak for themselves. Otherwise the array's model fills the gaps."""
    is_whole_sweep = sum(isinstance(each, int) for each in heard) >= 0.9 * context.beams
    if isinstance(choice, int) and (is_whole_sweep or not context.beam_set.has_words):
        return Confidence(*chance_of_winner([heard.get(beam, ()) for beam in range(context.beams)], choice))
    codebook, tools = context.codebook, context.derived(SearchTools)
    search = PathSearch(tools, 0)
    beams = [each for each, powers in heard.items() for _ in powers]
    search.take_in(weights_of(codebook, beams), np.concatenate(list(heard.values())))
    best_gain = tools.best_of_codebook if isinstance(choice, int) else None
    power = float(np.mean(heard.get(choice, np.inf)))
    chance, rival = search.confidence(weights_of(codebook, [choice])[0], best_gain, at_most=power)
    # Two paths can cancel in a wide beam. A `PathSearch` looks again where that may be, but these readings did not.
    richness = max(2 * search.main.chance_of_rich_link - 1, 0)
    return Confidence((chance * (1 - caution.hidden_pair_risk * richness**0.5)) ** caution.exponent, rival)


def weights_of(codebook: Codebook, choices: list[Choice]) -> Complexes:
    """Return the element weights that each choice stands for, as [choice, element]."""
    array, rows = codebook.array, []
    for choice in choices:
        if isinstance(choice, Towards):
            rows.append(full_gain_weights(array, array.model.response(*choice)))
        elif isinstance(choice, Beam):
            rows.append(codebook.weights_of(choice))
        else:
            assert isinstance(choice, int)
            rows.append(codebook.weights[choice])
    return np.array(rows)


def _patterns(context: KnownBeams, choices: list[Choice]) -> Reals:
    grid = context.derived(SearchTools).grid
    every = 1 + len(choices) * len(grid) // _MOST_PATTERN_VALUES
    beams = weights_of(context.codebook, choices)
    return np.concatenate([grid.patterns(part)[:, ::every] for part in np.array_split(beams, 1 + len(beams) // 64)])


def describe_rival(rival: int | Towards | None, context: KnownBeams) -> str | None:
    if not isinstance(rival, int):
        return None if rival is None else f"a beam at az {rival.az_deg:+.0f}, el {rival.el_deg:+.0f} deg"
    name = f"beam {context.names[rival]}"
    az_deg, el_deg = context.beam_set.direction_at(rival)
    return name if az_deg is None else f"{name} at az {az_deg:+.0f}, el {el_deg:+.0f} deg"


def _how_sure(confidence: Confidence) -> str:
    return f"only {int(100 * confidence.chance)}% sure that this beam is within 3 dB of the best"


def _doubt(confidence: Confidence, context: KnownBeams, traits: Traits, has_cause: bool) -> CodedWarning:
    text = _how_sure(confidence)
    if rival := describe_rival(confidence.rival, context):
        text += f"; the likeliest rival is {rival}"
    if has_cause:
        return CodedWarning(WarningCode.LOW_CONFIDENCE, f"{text}; {_MEND_THE_FAULT}")
    return CodedWarning(WarningCode.LOW_CONFIDENCE, f"{text}; raise the signal or sounding.average, {traits.remedy}")
