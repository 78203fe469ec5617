"""Have a sweep's outcome checked against the air, with whatever beams this bench and its receiver can take."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from phasectl.bench.ends.latcher import Latcher
from phasectl.bench.receiver.lag.contrast import STAGE as LAG_STAGE
from phasectl.bench.runner import ProbeRunner
from phasectl.errors import codes_of
from phasectl.link.client import RefusedError
from phasectl.model.maths import Reals, decibels, spread_indices
from phasectl.model.probes import Choice, Measure, Outcome, Strategy, Towards
from phasectl.sounding.context import spec_of
from phasectl.sounding.registry import requirements_of
from phasectl.sounding.verify.check import Checker
from phasectl.sounding.verify.listener import Listener
from phasectl.sounding.verify.parts import is_numbered, joined, parts_of
from phasectl.sounding.verify.steered_end import SteeredEnd
from phasectl.sounding.verify.verdict import Verification
from phasectl.warning_codes import WarningCode
from phasectl_drivers.features import Feature

from .allow_for_lag import search_allowing_for_lag

_SCRAMBLED_A_BURST = 5


def search_and_verify(runner: ProbeRunner, start: Callable[[], Strategy]) -> Outcome:
    """Search, allowing for any lag, and then check the outcome unless the controller has seen no powers."""
    listener = Listener()

    def listen() -> Strategy:
        nonlocal listener
        listener = Listener()
        return listener.follow(start())

    outcome = search_allowing_for_lag(
        runner, listen(), listen, lambda request, readings: listener.note(request, readings)
    )
    sounding = runner.config.sounding
    traits = spec_of(sounding.strategy).traits
    if traits.keeps_its_choice and len(listener.by_beam) < 2:  # The check needs more than one beam to go by.
        context = runner.search_context()
        runner.run_strategy(listener.read(context.numbered_choices(spread_indices(context.beams, 4).tolist())))
    if outcome.confidence is None or len(listener.by_beam) < 2 or not listener.powers_of(outcome.choice):
        return outcome
    if sounding.timing == "burst":
        listener.batch = _SCRAMBLED_A_BURST
    if sounding.max_probes and "max_probes" in requirements_of(sounding.strategy).reads:
        listener.probes_left = sounding.max_probes - runner.log.probes // (sounding.average + sounding.discard)

    loudest = _loudest_in_lag_test(runner, listener.level_of(outcome.choice))
    if loudest is not None and listener.probes_left:
        runner.run_strategy(listener.read([loudest]))

    latchers = [runner.latchers[name] for name in ("tx", "rx") if name in runner.latchers]
    is_free = any(isinstance(part, Towards) for choice in listener.by_beam for part in parts_of(choice))
    ends = []
    if _can_be_scrambled(latchers) and _hears_any_beam(runner, latchers, outcome.choice, listener):
        ends = [SteeredEnd(each.beams.radiated.sweep_context, _taper(each)) for each in latchers]
    if not ends and outcome.is_explained:
        return outcome  # Among stored beams, that is a better check than reading some of them again.
    if not ends and WarningCode.FLAT in codes_of(outcome.warnings):
        return outcome  # Reading again would only show the same noise.
    rng = np.random.default_rng(runner.receiver.checks)
    runner.receiver.checks += 1
    checker = Checker([each.beams.book.beam_set for each in latchers], ends, is_free, rng)
    verification = Verification(checker, outcome, listener, start, traits.keeps_its_choice)
    try:
        return runner.run_strategy(verification.run(may_lag=not runner.receiver.lag.is_verified))
    finally:
        runner.receiver.stand_ins = {}


def _loudest_in_lag_test(runner: ProbeRunner, winner_power: float) -> Choice | None:
    """Return a beam that has far outdone the winner while the lag was measured. Such readings may have been late."""
    loudest, highest_db = None, float(decibels(2 * winner_power))
    for each in runner.log.readings:
        numbers = [number for number in (each.beam, each.rx.beam if each.rx else None) if number is not None]
        is_numbered_probe = each.stage == LAG_STAGE and len(numbers) == len(runner.latchers)
        if is_numbered_probe and each.power_db is not None and each.power_db > highest_db:
            loudest, highest_db = joined(numbers), each.power_db
    return loudest


def _can_be_scrambled(latchers: list[Latcher]) -> bool:
    takes_words = all(each.beams.book.has_words and Feature.WORDS in each.end.board.offers for each in latchers)
    return takes_words and any(each.end.gains.array.elements > 1 for each in latchers)


def _taper(latcher: Latcher) -> Reals | None:
    gains = latcher.end.gains
    if not np.ptp(gains.taper_db):
        return None
    array = gains.array
    amplitudes = 10 ** (gains.taper_db.reshape(array.feeds.shape) / 20)
    return np.abs(array.combine(amplitudes.astype(np.complex128), np.ones(array.rf_chains, np.complex128)))


def _hears_any_beam(runner: ProbeRunner, latchers: list[Latcher], winner: Choice, listener: Listener) -> bool:
    """A receiver may look its answers up by the beam's number, and fail on a beam that has none.

    So until it says otherwise, such a beam is sent under the number of the darkest one. The winner's own words, sent in
    that way, show once whether the receiver listens to the air.
    """
    link, dark = runner.receiver, parts_of(listener.darkest())
    if link.takes_any_beam or not all(map(is_numbered, listener.by_beam)):
        return True
    if not link.wants_words:
        link.stand_ins = {each.end.name: each.beams.resolve(own) for each, own in zip(latchers, dark, strict=True)}
    if link.hears_the_air is None and listener.probes_left:
        owns = zip(latchers, parts_of(winner), strict=True)
        unnumbered = [replace(each.beams.beam_for(own), is_raw=True, az_deg=None, el_deg=None) for each, own in owns]
        listener.probes_left -= 1
        try:
            (power,) = runner.measure(Measure([joined(unnumbered)], "verify")).power
        except RefusedError:
            power = math.nan
        strong, weak = listener.level_of(winner), listener.level_of(joined(dark))
        link.hears_the_air = bool(power**0.5 > (strong**0.5 + 2 * weak**0.5) / 3)
    return bool(link.hears_the_air)
