"""Find out what is wrong with a receiver, after a result has been doubted.

A strong beam, a dark one and a weakened one are read in a fixed order, to which each fault answers in its own way.
Automatic gain sinks under the strong beam and recovers in the dark, drift ignores the beams, and a receiver that is
against a limit stops showing its noise there.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.maths import Reals, decibels
from phasectl.model.probes import Choice, Measure, Procedure, Readings
from phasectl.model.receiver import FALSE_ALARM, LEAST_CHANGE_DB, ReceiverModel, count_piled_up
from phasectl.warning_codes import WarningCode

STAGE = "examine"

_ORDER = np.array(list("SSSSDDDDDDSSSWSWWSWS"))  # strong, dark and weakened
_MOST_DRIFT_DB = 8.0  # a larger jump, with nothing in between, is a blockage or an outlier
_HARMLESS_FLOOR_DB = 40.0
_MOST_WEAK_BEAMS = 32
_MOST_FLICKER_DB = 0.12
_CHANCE_OF_TWIN = 0.1  # that another beam is as strong as the best one, with no ceiling
_UPPER_NARROWING = 2.2  # by which ordinary noise has less variance in the upper 70% of its values
_CLEARLY_WEAKENED = 0.35  # as a ratio of powers
_RATIO_SPREAD = 0.11  # the quarter that is turned does not carry exactly a quarter of the field
_GAIN_TIME_CONSTANTS = (1.0, 3.0, 10.0, 30.0)  # in readings

_Course = Literal["steady", "interrupted", "drift", "gain"]
# By how much an explanation must improve twice the log likelihood. Noise does so about once in 1000 times.
_PRICES: dict[_Course, float] = {"steady": 0.0, "drift": 14.0, "interrupted": 19.0, "gain": 21.0}


@dataclass(frozen=True)
class Examination:
    """The receiver as all the readings show it, and its faults."""

    model: ReceiverModel
    warnings: list[CodedWarning]


def examine_receiver(
    strong: Choice, dark: Choice, weakened: Choice | None, earlier: Mapping[Choice, Sequence[float]]
) -> Procedure[Examination]:
    """Take 20 readings, and name the receiver's faults. Lag and a passing blockage are left to the caller.

    `strong` is the best beam known and `dark` the weakest. `weakened` is `strong` with a quarter of its elements,
    spread over the aperture, turned by 180 degrees. `earlier` has each beam's readings so far, in the order taken.
    """
    order = _ORDER if weakened is not None else np.where(_ORDER == "W", "S", _ORDER)
    choices = {"S": strong, "D": dark, "W": strong if weakened is None else weakened}
    answer: Readings = yield Measure([choices[kind] for kind in order], STAGE)
    powers = np.asarray(answer.power, dtype=np.float64)

    before = {beam: _valid(readings) for beam, readings in earlier.items()}
    now = {kind: _valid(powers[order == kind]) for kind in "SDW"}
    history = dict(before)
    for kind, beam in choices.items():
        history[beam] = np.append(history.get(beam, []), now[kind])
    model = ReceiverModel.fit(history.values())
    if len(now["S"]) < 4 or len(now["D"]) < 3:
        return Examination(model, [])

    # The earlier repeats may span a change of level, so the scatter is judged by the fresh ones alone.
    others = [readings[:1] for beam, readings in before.items() if len(readings) and beam not in choices.values()]
    fresh = ReceiverModel.fit([*now.values(), *others])
    if _lags(fresh, powers, order):
        return Examination(model, [])
    course, change_db = _explain_course(fresh, powers, order)
    if course == "gain":
        return Examination(model, [_automatic_gain(change_db)])

    warnings = []
    level = float(np.median(now["S"]))
    is_clipped = model.is_clipped(level) and _could_be_clipped(now)
    if course != "drift" and (is_clipped or _is_compressed(now, others, _weak_repeats(history), model.step_db)):
        model = replace(model, ceiling=model.ceiling or level)
        warnings.append(_saturated(level))
    if _is_clamped(now, others, model.step_db):
        model = replace(model, floor=float(np.median(now["D"])))
        warnings.append(_receiver_floor(model.floor, level))
    hides_noise = bool(warnings)  # ordinary noise would then pass for outliers
    if course != "drift":
        change_db = _earlier_drift_db(fresh, before, strong, now["S"]) if course == "steady" else 0.0
    if change_db:
        warnings.append(_level_drift(change_db))
    elif not hides_noise:
        # A meter that settles slowly still shows some of the strong beam in the first dark reading.
        settled = history | {dark: np.append(before.get(dark, []), now["D"][1:])}
        if count := _count_spikes(fresh, settled, level) + _count_dips(fresh, powers, order):
            warnings.append(_outliers(count))
    return Examination(model, warnings)


def _valid(readings: Sequence[float] | Reals) -> Reals:
    values = np.asarray(readings, dtype=np.float64)
    return values[np.isfinite(values)]


def _lags(model: ReceiverModel, powers: Reals, order: np.ndarray) -> bool:
    """Return whether the first dark reading is still high, and the first strong one after the dark is still low."""
    first, last = np.flatnonzero(order == "D")[[0, -1]]
    dark, strong = (float(np.nanmedian(powers[order == kind])) for kind in "DS")
    is_late_down = powers[first] > powers[last] and not model.agree(powers[first], min(dark, powers[last]))
    return bool(is_late_down and powers[last + 1] < strong and not model.agree(powers[last + 1], strong))


def _explain_course(model: ReceiverModel, powers: Reals, order: np.ndarray) -> tuple[_Course, float]:
    """Return what best explains how the lit readings changed with time, and by how many dB they did."""
    times = np.flatnonzero((order != "D") & np.isfinite(powers))
    kinds = order[times]
    levels = np.array([np.median(powers[times][kinds == kind]) for kind in kinds])
    weights = np.array([1 / model.spread_db(level) for level in levels])
    weights /= weights.max()
    levels_db = decibels(powers[times])
    least_variance = model.step_db**2 / 12 + 1e-4

    def fit(course: _Course, *shapes: Reals) -> tuple[float, _Course, float]:
        columns = np.column_stack([*shapes, kinds == "S", kinds == "W"]).astype(np.float64)
        sizes = np.linalg.lstsq(columns * weights[:, None], levels_db * weights, rcond=None)[0]
        variance = max(float(np.mean(((levels_db - columns @ sizes) * weights) ** 2)), least_variance)
        change_db = float(sizes[0] * np.ptp(shapes[0])) if shapes else 0.0
        return len(times) * math.log(variance) + _PRICES[course], course, change_db

    explanations = [fit("drift", times.astype(np.float64))]
    for time_constant in _GAIN_TIME_CONSTANTS:
        # The gain follows how dark the recent readings were, and forgets where it started.
        kept = math.exp(-1 / time_constant)
        darkness = np.select([order == "D", order == "W"], [1.0, 0.25])
        recovery = np.convolve(darkness, np.r_[0, kept ** np.arange(len(order))])[times]
        explanation = fit("gain", recovery.astype(np.float64), np.asarray(kept**times, np.float64))
        if explanation[2] > 0:
            explanations.append(explanation)
    for place, start in enumerate(times):
        explanations += [fit("interrupted", 1.0 * ((start <= times) & (times <= end))) for end in times[place:]]
    notable = [each for each in explanations if abs(each[2]) >= LEAST_CHANGE_DB]
    return min([fit("steady"), *notable])[1:]


def _chance_of_quieter(quiet: Reals, loud: Sequence[Reals], step_db: float) -> float:
    """Return how often one beam's amplitudes would scatter so much less than the `loud` beams', by chance."""
    squares = []
    for powers in loud:
        # Each reading is compared with the lower median, which an outlier does not move.
        amplitudes, middle = np.sort(np.sqrt(powers)), (len(powers) - 1) // 2
        squares += list(np.delete(amplitudes - amplitudes[middle], middle) ** 2 / (1 + 1 / (len(powers) - 1) ** 2))
    loud_repeats = len(squares) - 1 - len(squares) // 6  # The furthest readings may be outliers.
    loud_squares = sum(sorted(squares)[:loud_repeats])
    least_variance = ReceiverModel(0.0, jitter_db=1e-6, step_db=step_db).spread(quiet.mean()) ** 2
    quiet_squares = (len(quiet) - 1) * max(float(np.var(np.sqrt(quiet), ddof=1)), least_variance)
    # The quiet beam's share of the squares has a beta distribution, whose tail is a binomial sum.
    share = float(quiet_squares / (quiet_squares + loud_squares))
    least = max(1, (len(quiet) - 1) // 2)
    trials = least + max(1, (loud_repeats + 1) // 2) - 1
    return sum(math.comb(trials, k) * share**k * (1 - share) ** (trials - k) for k in range(least, trials + 1))


def _could_be_clipped(now: dict[str, Reals]) -> bool:
    """Beams also pile up on a wide lobe or on equal paths. But then they scatter, or weaken as they should."""
    is_weakened = len(now["W"]) and np.median(now["W"]) < _CLEARLY_WEAKENED * np.median(now["S"])
    return bool(np.std(decibels(_upper(now["S"]))) < _MOST_FLICKER_DB and not is_weakened)


def _upper(powers: Reals) -> Reals:
    """Leave out the lowest readings, since noise takes a beam that only just reaches a ceiling below it."""
    return np.sort(powers)[int(0.3 * len(powers)) :]


def _weak_repeats(history: dict[Choice, Reals]) -> list[Reals]:
    """Return the readings of the weakest beams that were read more than once. These scatter by the noise alone."""
    ranked = sorted((each for each in history.values() if len(each)), key=lambda each: float(np.median(each)))
    return [each for each in ranked[: (len(ranked) + 1) // 2] if len(each) > 1][:_MOST_WEAK_BEAMS]


def _is_compressed(now: dict[str, Reals], others: list[Reals], weak: list[Reals], step_db: float) -> bool:
    """Return whether the strong beam shows too little of the noise, or too little of its lead over the weakened one."""
    strong = float(np.median(now["S"]))
    if strong <= np.median(now["D"]):
        return False
    weak = weak or [now["D"]]
    chance_of_upper = _chance_of_quieter(_UPPER_NARROWING * _upper(now["S"]), weak, step_db)
    chance = min(_chance_of_quieter(now["S"], weak, step_db), 2 * chance_of_upper)
    has_twin = bool(others) and abs(decibels(np.concatenate(others).max()) - decibels(strong)) < _MOST_FLICKER_DB * 2
    if has_twin and not len(now["W"]):
        chance *= _CHANCE_OF_TWIN
    if len(now["W"]) and others:
        # A linear receiver shows half the amplitude. The more an array scatters into other beams, the less exactly.
        ratio = math.sqrt(np.median(now["W"]) / strong)
        scattered = float(np.quantile(np.concatenate(others), 0.25)) / math.log(4 / 3)
        spread = math.sqrt(_RATIO_SPREAD**2 + 3 / 8 * scattered / strong)
        if ratio < 10 ** (LEAST_CHANGE_DB / 40):  # no compression makes the weakened beam the stronger
            chance_of_ratio = math.erfc((ratio - 0.5) / spread / math.sqrt(2)) / 2
            both = max(chance * chance_of_ratio, 1e-300)
            chance = min(chance, chance_of_ratio / 2, both * (1 - math.log(both)))  # the last is Fisher's method
    return chance < FALSE_ALARM


def _is_clamped(now: dict[str, Reals], others: list[Reals], step_db: float) -> bool:
    """Return whether different beams pile up at the bottom, and hide the noise there as no averaging meter does."""
    dark, strong = float(np.median(now["D"])), float(np.median(now["S"]))
    if not 0 < decibels(strong) - decibels(dark) < _HARMLESS_FLOOR_DB:
        return False
    levels = np.sort(np.concatenate([[dark, strong], *others]))
    if count_piled_up(levels, step_db) < 3:
        return False
    # Averaged noise scatters a dark beam's amplitude half as much, in variance, as a strong one's.
    is_exact = not step_db and levels[0] == levels[2]
    return bool(is_exact or _chance_of_quieter(2 * now["D"], [now["S"]], step_db) < FALSE_ALARM)


def _earlier_drift_db(model: ReceiverModel, before: dict[Choice, Reals], strong: Choice, now: Reals) -> float:
    """Return how far the level has crept since the strong beam was first read, or 0 if it has not or if it jumped."""
    own, level = before.get(strong, now[:0]), float(np.median(now))
    if not len(own):
        return 0.0
    change_db = float(decibels(level) - decibels(own[0]))
    # Luck helped the first reading to win.
    luck = len(before) / 4 if change_db < 0 else 1
    chance = luck * model.chance_of_difference(own[0], level, (1, len(now)))
    if abs(change_db) < LEAST_CHANGE_DB or chance > FALSE_ALARM:
        return 0.0

    def is_between(power: float) -> bool:
        is_inside = min(own[0], level) < power < max(own[0], level)
        return is_inside and not model.agree(power, own[0]) and not model.agree(power, level)

    if any(is_between(power) for power in own[1:]) and abs(change_db) < 2 * _MOST_DRIFT_DB:
        return change_db
    if abs(change_db) > _MOST_DRIFT_DB:
        return 0.0
    # Drift moves every beam, so ask the others that were read twice and are strong enough to show it.
    votes = [
        not model.agree(readings[0], readings[-1]) and (readings[-1] > readings[0]) == (change_db > 0)
        for beam, readings in before.items()
        if beam != strong and len(readings) > 1 and not model.agree(readings[0], readings[0] * level / own[0])
    ]
    if votes:
        return change_db if 2 * sum(votes) > len(votes) else 0.0
    is_lone_spike = change_db < -_MOST_DRIFT_DB / 2 and len(own) > 1 and model.agree(own[1], level)
    return 0.0 if is_lone_spike else change_db


def _count_spikes(model: ReceiverModel, history: dict[Choice, Reals], strong_level: float) -> int:
    """Count the readings far above the rest of their beam's, other than those that a blockage of the rest explains."""
    tested = sum(len(readings) for readings in history.values() if len(readings) > 1)
    count = 0
    for readings in history.values():
        for place in range(len(readings) if len(readings) > 1 else 0):
            power, rest = float(readings[place]), np.delete(readings, place)
            usual = float(np.quantile(rest, 0.75, method="higher" if len(rest) < 3 else "lower"))
            # A beam that was blocked for its other readings would still be no stronger than the strong beam.
            is_unexplained = power > strong_level and not model.agree(power, strong_level)
            is_unexplained |= len(rest) > 3 and place < len(rest)
            is_far = model.chance_of_difference(power, usual) * tested < FALSE_ALARM * 10
            count += is_unexplained and is_far and power > usual * 10 ** (2 * LEAST_CHANGE_DB / 10)
    return count


def _count_dips(model: ReceiverModel, powers: Reals, order: np.ndarray) -> int:
    """Count the lone low readings among the fresh ones. A blockage would have lowered a neighbour too."""
    is_low, is_usual = np.zeros((2, len(order)), bool)
    for place in np.flatnonzero((order != "D") & np.isfinite(powers)):
        is_same_beam = order == order[place]
        usual = float(np.nanmedian(powers[is_same_beam]))
        is_usual[place] = model.agree(powers[place], usual)
        is_far = model.chance_of_difference(powers[place], usual) < FALSE_ALARM / len(order)
        is_low[place] = is_far and powers[place] < usual / 2
    return int(np.count_nonzero(is_low[1:-1] & is_usual[:-2] & is_usual[2:]))


def _saturated(level: float) -> CodedWarning:
    text = (
        f"the receiver saturates near {decibels(level):.1f} dB, so the strongest beams read alike and the best of "
        "them may have lost; lower its gain or the transmitted power by 10 dB or more, or add an attenuator"
    )
    return CodedWarning(WarningCode.SATURATED, text)


def _automatic_gain(change_db: float) -> CodedWarning:
    text = (
        f"the receiver sets its own gain: one beam read about {change_db:.1f} dB higher after weak beams than after "
        "strong ones, so the readings of different beams cannot be compared; switch its automatic gain control off"
    )
    return CodedWarning(WarningCode.AUTOMATIC_GAIN, text)


def _level_drift(change_db: float) -> CodedWarning:
    text = (
        f"the level drifts: one beam {'rose' if change_db > 0 else 'fell'} by {abs(change_db):.1f} dB while it was "
        "being measured, so beams that were read at different times cannot be compared; let the source and the "
        "receiver warm up, keep both ends still, and sweep again"
    )
    return CodedWarning(WarningCode.LEVEL_DRIFT, text)


def _receiver_floor(floor: float, level: float) -> CodedWarning:
    text = (
        f"the receiver reads nothing below {decibels(floor):.1f} dB, which is only "
        f"{decibels(level) - decibels(floor):.1f} dB under the best beam, so weak beams all read alike; raise its gain "
        "or the transmitted power, or lower its reference level"
    )
    return CodedWarning(WarningCode.RECEIVER_FLOOR, text)


def _outliers(count: int) -> CodedWarning:
    text = (
        f"{count} of the repeated readings lay far from the rest of the same beam's, so a beam may have won or lost "
        "by one wild reading; look for another transmitter on this frequency, or raise sounding.average"
    )
    return CodedWarning(WarningCode.OUTLIERS, text)
