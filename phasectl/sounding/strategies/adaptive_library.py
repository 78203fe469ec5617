"""`adaptive` with `sounding.library`: search by the library, and without it when that settles nothing."""

from collections.abc import Callable

from msgspec.structs import replace

from phasectl.errors import CodedWarning
from phasectl.model.probes import Strategy
from phasectl.sounding.context import SweepContext
from phasectl.sounding.library.library import Library
from phasectl.sounding.library.search import LibrarySearch
from phasectl.sounding.settings import SoundingSettings
from phasectl.warning_codes import WarningCode

from .adaptive_stored import search_stored

_LEAST_PROBES = 6
_PROBES_FOR_CONTEST = 16


def search_with_library(
    context: SweepContext, settings: SoundingSettings, library: Library, steer_freely: Callable[..., Strategy]
) -> Strategy:
    warnings, library.warnings = library.warnings, []
    readings: list[tuple[int, float]] = []
    is_stale = False
    if (belief := library.new_belief()) is not None:
        search = LibrarySearch(library, belief)
        outcome = yield from search.run(context.winner_check, context.probes_for(settings), settings.confirm)
        library.note_fit(not search.has_misfitted)
        if outcome is not None:
            outcome.warnings = [*warnings, *outcome.warnings]
            return outcome
        readings, is_stale = search.readings, search.has_changed
        if search.has_misfitted:
            warnings.append(_misfit(library))

    probes_left = context.probes_for(settings) - len(readings) if settings.max_probes else None
    if context.beam_set.has_words and not library.learns and (probes_left is None or probes_left >= _LEAST_PROBES):
        if settings.max_probes:
            settings = replace(settings, max_probes=settings.max_probes - len(readings))
        outcome = yield from steer_freely(context, settings)
    else:
        # Beams that a library has misjudged may be odd in any way, and one that learns needs whole sweeps.
        probes = context.beams + _PROBES_FOR_CONTEST if probes_left is None else probes_left
        # With a limit, there may be too few probes to read again what has gone stale.
        earlier = [] if is_stale and probes > context.beams else readings
        outcome = yield from search_stored(context, settings, probes, earlier, may_skip=False)
    outcome.warnings = [*warnings, *outcome.warnings]
    return outcome


def _misfit(library: Library) -> CodedWarning:
    text = f"the readings fit none of the sweeps in {library.name}, so the beams were searched without it; "
    remedy = "this sweep has been added to it" if library.learns else "if this goes on, record a new library here"
    return CodedWarning(WarningCode.LIBRARY_MISFIT, text + remedy)
