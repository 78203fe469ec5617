"""Follow both ends of a link: each update follows the transmitter's beam, and then the receiver's."""

import msgspec

from phasectl.errors import CodedWarning
from phasectl.model.probes import Choice, Outcome, Pair, Strategy
from phasectl.sounding.numbering import renumbered
from phasectl.sounding.registry import FOR_TRACKING
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.tracking.tracker import EndTracker, Tracker

from .context import PairContext
from .in_turn import align_in_turn
from .one_end import end_of


class PairTracker(Tracker):
    """Searches as `adaptive` does, and in between lets each end's own tracker follow while the other end holds."""

    def __init__(self, context: PairContext, tx: EndTracker, rx: EndTracker) -> None:
        super().__init__()
        self._context = context
        self._trackers = {"tx": tx, "rx": rx}
        self._held: dict[str, Choice] = {}
        self.faded_below = max(tx.faded_below, rx.faded_below)
        self.first_patience = min(tx.first_patience, rx.first_patience)

    def search(self, settings: SoundingSettings) -> Strategy:
        settings = msgspec.structs.replace(settings.with_strategy(FOR_TRACKING), paths=1)
        outcome = yield from align_in_turn(self._context.tx, self._context.rx, settings)
        assert isinstance(outcome.choice, Pair)
        self._held = {"tx": outcome.choice.tx, "rx": outcome.choice.rx}
        for name, tracker in self._trackers.items():
            tracker.start_from(self._held[name], outcome.power or 0.0, outcome.noise_power or 0.0)
        return outcome

    def follow_user(self) -> Strategy:
        warnings: list[CodedWarning | str] = []
        for end, other in ((end_of("tx", self._context.tx), "rx"), (end_of("rx", self._context.rx), "tx")):
            tracker = self._trackers[end.name]
            tracker.level, tracker.receiver, tracker.suspects_stronger_path = self.level, self.receiver, False
            follow = renumbered(tracker.follow_user(), tracker.context.beam_set.numbers)
            outcome = yield from end.beside(follow, self._held[other], [])
            self._held[end.name] = outcome.choice
            self.suspects_stronger_path |= tracker.suspects_stronger_path
            warnings += outcome.warnings
        return Outcome(end.paired(self._held["rx"], self._held["tx"]), outcome.power, warnings=warnings)
