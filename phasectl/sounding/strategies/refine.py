"""Sweep, probe where the direction is most in doubt, and latch a full-gain beam."""

import numpy as np

from phasectl.errors import codes_of
from phasectl.model.probes import Measure, Outcome, Procedure, Readings, Strategy
from phasectl.model.receiver import FALSE_ALARM, ReceiverModel
from phasectl.sounding.belief.path_search import PathSearch, SearchTools
from phasectl.sounding.context import SweepContext, declare
from phasectl.sounding.selection import select, winner_of
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.trust.warnings import invalid_readings
from phasectl.warning_codes import WarningCode
from phasectl_drivers.features import Feature

_MOST_PROBES = 25
_CLEARLY_STRONGER = 1.5
_RECHECKS = 2


@declare(needs=Feature.WORDS | Feature.POWERS)
def refine(context: SweepContext, settings: SoundingSettings) -> Strategy:
    """End on a full-gain beam at the strongest path, or on the sweep's winner if that measures better."""
    outcome, _ = yield from sweep_and_search(context, settings, paths=1)
    return outcome


def sweep_and_search(
    context: SweepContext, settings: SoundingSettings, paths: int
) -> Procedure[tuple[Outcome, PathSearch]]:
    """Do as `refine` does, and return the search too, which has looked for so many paths."""
    beams = context.codebook.weights
    search = PathSearch(context.derived(SearchTools), len(beams) + _MOST_PROBES * paths, "refine")
    sweep = yield from search.measure(range(len(beams)), beams, "sweep")
    winner = winner_of(select([Readings(sweep)], 1))
    aimed = yield from search.aim_at_strongest(paths)

    # The winner's first reading is flattered by having won, so the two are compared afresh.
    again: Readings = yield Measure([winner], "confirm")
    rounds = [np.array([again.power[0], aimed.power])]
    if not aimed.power > _CLEARLY_STRONGER * again.power[0]:
        more: Readings = yield Measure([winner, aimed.choice] * _RECHECKS, "confirm")
        rounds += list(more.power.reshape(-1, 2))
    final = select([Readings(powers) for powers in rounds], 1)
    keeps_winner = winner_of(final) == 0

    warnings = yield from context.winner_check.run(sweep[None], winner, float(again.power[0]), settings.confirm)
    # The full-gain beam may prove what the sweep could not.
    if WarningCode.FLAT in codes_of(warnings):
        chance = ReceiverModel.fit(sweep[:, None]).chance_from_noise(aimed.power, among=len(search.powers))
        if chance < FALSE_ALARM:
            warnings = [warning for warning in warnings if warning.code != WarningCode.FLAT]
    outcome = Outcome(
        winner if keeps_winner else aimed.choice,
        power=float(final.best),
        cycles=1,
        beam_power=sweep,
        warnings=warnings or invalid_readings(np.append(search.powers, rounds)),
        confidence=search.confidence(aimed.weights, at_least=float(final.best) if keeps_winner else 0.0),
    )
    return outcome, search
