"""Choose the tracker for a bench's beams. Each is imported only when it is used, to keep start-up quick."""

from .context import SweepContext
from .tracking.tracker import EndTracker, Tracker
lazy from .tracking.neighbours import NeighbourTracker
lazy from .tracking.paths import PathTracker
lazy from .two_ends.context import PairContext
lazy from .two_ends.track import PairTracker


def new_tracker(context: SweepContext | PairContext) -> Tracker:
    """Return a tracker for one end or for two. Its first update searches for the user."""
    if isinstance(context, SweepContext):
        return _tracker_of_end(context)
    return PairTracker(context, _tracker_of_end(context.tx), _tracker_of_end(context.rx))


def _tracker_of_end(context: SweepContext) -> EndTracker:
    return PathTracker(context) if context.beam_set.has_words else NeighbourTracker(context, context.beam_set)
