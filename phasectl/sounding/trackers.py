"""Choose the tracker for a bench's beams. Each is imported only when it is used, to keep start-up quick."""

from typing import TYPE_CHECKING

from .context import SweepContext
from .tracking.tracker import EndTracker, Tracker

if TYPE_CHECKING:
    from .two_ends.context import PairContext


def new_tracker(context: SweepContext | PairContext) -> Tracker:
    """Return a tracker for one end or for two. Its first update searches for the user."""
    if isinstance(context, SweepContext):
        return _tracker_of_end(context)
    from .two_ends.track import PairTracker

    return PairTracker(context, _tracker_of_end(context.tx), _tracker_of_end(context.rx))


def _tracker_of_end(context: SweepContext) -> EndTracker:
    from .tracking.neighbours import NeighbourTracker
    from .tracking.paths import PathTracker

    return PathTracker(context) if context.beam_set.has_words else NeighbourTracker(context, context.beam_set)
