"""Light the sector with a few wide beams, choose each further probe for what it will tell, and stop when sure."""

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.probes import Outcome, Procedure, Strategy
from phasectl.model.receiver import FALSE_ALARM, ReceiverModel
from phasectl.sounding.belief.path_search import Aimed, PathSearch, SearchTools
from phasectl.sounding.context import SweepContext, declare
from phasectl.sounding.declarations import Traits
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.trust.judge import SURE
from phasectl.sounding.trust.warnings import invalid_readings, lag_warning
from phasectl.warning_codes import WarningCode
from phasectl_drivers.features import Feature

from .adaptive_stored import search_stored
from .combine import PROBES_A_PATH, combine
lazy from .adaptive_library import search_with_library

_REPEATS = 5
_MOST_BACKGROUND = 2.5


@declare(needs=Feature.POWERS, reads=("paths", "max_probes"), traits=Traits(remedy="or sounding.max_probes"))
def adaptive(context: SweepContext, settings: SoundingSettings) -> Strategy:
    if context.library is not None:
        return search_with_library(context, settings, context.library, _steer_freely)
    if context.beam_set.has_words:
        return _steer_freely(context, settings)
    return search_stored(context, settings, context.probes_for(settings))


def _steer_freely(context: SweepContext, settings: SoundingSettings) -> Strategy:
    tools, probes = context.derived(SearchTools), context.probes_for(settings)
    opening = tools.designer.opening[: probes - 1]
    # The last steps need probes too, but not at the cost of the search itself.
    for_last_steps = _REPEATS if settings.paths == 1 else PROBES_A_PATH * (settings.paths - 1) + 1
    for_last_steps = min(for_last_steps, max(probes - 2 * len(opening), 0) // 2)
    search = PathSearch(tools, probes - for_last_steps)
    yield from search.measure([each.beam for each in opening], np.array([each.weights for each in opening]), "opening")
    strongest = yield from search.aim_at_strongest(settings.paths)

    search.probes_left += for_last_steps
    aimed = yield from combine(search, strongest, search.paths[1 : settings.paths])
    confidence = search.confidence(strongest.weights, at_least=0.0 if aimed is strongest else aimed.power)
    # Most of the opening beams miss every path, and read far less than even one element would.
    background = np.median(search.powers[: len(opening)]) * search.grid.array.elements
    is_suspect = confidence.chance < SURE or not background < _MOST_BACKGROUND * aimed.power
    warnings = yield from _read_again(context, settings, search, aimed, is_suspect)
    warnings = invalid_readings(np.array(search.powers)) + warnings
    return Outcome(aimed.choice, power=aimed.power, warnings=warnings, confidence=confidence)


def _read_again(
    context: SweepContext, settings: SoundingSettings, search: PathSearch, aimed: Aimed, is_suspect: bool
) -> Procedure[list[CodedWarning]]:
    """Where the readings fit badly, repeats of one beam show whether the cause is noise, the source or the array."""
    earlier = [power for power in search.powers if power != aimed.power]
    repeats = np.full(1, np.nan)
    if is_suspect and (count := min(_REPEATS, search.probes_left)) > 0:
        repeats = yield from search.measure([aimed.choice] * count, aimed.weights, "repeat", is_evidence=False)
    weakest = float(np.sort(repeats)[0])
    powers = np.append(earlier, aimed.power)
    warnings = yield from context.winner_check.dropouts(powers, len(earlier), aimed.choice, weakest, settings.confirm)
    if warnings or np.isnan(repeats).all():
        return warnings
    receiver, fresh = ReceiverModel.fit([repeats, *([power] for power in earlier)]), float(np.nanmean(repeats))
    if receiver.has_changed(aimed.power, fresh):
        return [lag_warning("that was chosen", aimed.power, fresh)]
    # The search's own noise includes whatever no path explains, such as a level that no beam changes.
    if ReceiverModel(search.main.noise_power).chance_from_noise(fresh) > FALSE_ALARM:
        text = "no direction stands out from the noise; check that the board steers and that the receiver hears it"
        return [CodedWarning(WarningCode.FLAT, text)]
    return []
