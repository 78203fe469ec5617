"""Send one operation's beams to the ends that take part in it."""

from collections.abc import Callable

import numpy as np

from phasectl.bench.clock import OperationClock
from phasectl.bench.results import Timing
from phasectl.calibration.file import check_board
from phasectl.errors import PhasectlError
from phasectl.model.maths import Reals
from phasectl.model.probes import Choice, EndChoice, EndName, Pair, Probe
from phasectl.model.reading import Setting
from phasectl_drivers.spi import Played

from .end import End, blame, naming_errors
from .resolver import BeamResolver

_KEEP_ALIVE_S = 1.0  # A long wait is cut into pieces, so that a far end's lease does not run out.


class Latcher:
    """Sends one operation's beams to one end, and remembers the last. Its errors name the end, if there are two."""

    def __init__(self, end: End, beams: BeamResolver) -> None:
        self.end = end
        self.beams = beams
        self.probe: Probe | None = None
        self._gain_db: Reals | None = None
        self._choice: EndChoice | None = None
        self.has_table = False

    def use(self, beams: BeamResolver) -> None:
        """Take beams from this resolver from now on, and give the board the gains that its calibration asks for."""
        self.beams, self._choice = beams, None
        self.trim(beams.trim_db)

    def trim(self, trim_db: Reals | None) -> None:
        self.has_table = False  # The driver may be made anew.
        with naming_errors(self.end):
            self.end.set_trim(trim_db)
        gains = self.end.gains
        self._gain_db = gains.total_db if gains.settings.taper_db is not None and self.beams.book.has_words else None

    def prepare(self) -> None:
        """Open the board, and refuse a calibration that was made on another."""
        with naming_errors(self.end):
            self.end.open()
            if self.beams.calibration is not None:
                check_board(self.beams.calibration, self.end.board.identity)

    def load_table(self) -> None:
        if not self.has_table:
            with naming_errors(self.end):
                self.end.load_table(self.beams)
            self.has_table = True

    def holds(self, choice: EndChoice) -> bool:
        return choice is self._choice or (isinstance(choice, int) and choice == self._choice)

    def setting(self, probe: Probe | None = None) -> Setting:
        """Return all that is set on this end while it holds this probe, which by default is the last one sent."""
        probe = probe or self.probe
        assert probe is not None, "latch a beam before reading it"
        return Setting(*probe, self._gain_db)

    def latch(self, choice: EndChoice) -> None:
        self.send(self.beams.resolve(choice), from_table=isinstance(choice, int))
        self._choice = choice

    def send(self, probe: Probe, from_table: bool) -> None:
        if from_table and not self.has_table:
            self.load_table()
        self._choice = None
        try:  # This runs for every probe, and a context manager would cost a few percent of one.
            self.end.latch(probe, from_table)
        except PhasectlError as error:
            blame(self.end, error)
            raise
        self.probe = probe

    def play_in_order(
        self, numbers: list[int], dwell_s: float, on_trigger: bool, checkpoint: Callable[[], None]
    ) -> Played | None:
        """Have the board step through these beams of the table by itself. Return None if it cannot."""
        beams = [self.beams.resolve(number).beam for number in set(numbers)]
        weights = [beam.baseband for beam in beams if beam is not None]
        # The chain weights stay as they are meanwhile, which only a single chain's phase may.
        if not weights or len(weights[0]) > 1 or not np.allclose(np.abs(weights), np.abs(weights[0])):
            return None
        self._choice = None
        with naming_errors(self.end):
            return self.end.play_in_order(numbers, dwell_s, on_trigger, checkpoint)

    def keep_alive(self) -> None:
        with naming_errors(self.end):
            self.end.keep_alive()

    def verify(self, is_final: bool = False) -> None:
        with naming_errors(self.end):
            self.end.verify(is_final)

    def accept(self) -> None:
        """Take the beam that was sent last as the good one."""
        if self.probe is not None:
            self.end.accept(self.probe, self.beams)


class LinkLatcher:
    """Latches a choice on whichever ends it concerns, checks for an abort before each, and times it.

    `own` is the end that the operation addresses. `other` is the link's other end, if there is one and it takes part.
    A `Pair` is latched on both, and any other choice on `own`, while `other` holds the beam `held`.
    """

    def __init__(
        self, own: Latcher, other: Latcher | None, held: EndChoice | Probe | None, clock: OperationClock, timing: Timing
    ) -> None:
        self.own, self.other = own, other
        self.by_name: dict[EndName, Latcher] = {each.end.name: each for each in (own, other) if each is not None}
        self.pair_number: int | None = None
        """The number of the last pair, by which a receiver with index feedback names it."""
        self._held, self._clock, self._timing = held, clock, timing
        self._started_s: float | None = None
        self._latched_s = 0.0

    @property
    def elapsed_s(self) -> float:
        """The time from the first probe to the last latch."""
        return 0.0 if self._started_s is None else self._latched_s - self._started_s

    def prepare(self) -> None:
        """Open the boards, and give the other end the beam that it is to hold."""
        for latcher in self.by_name.values():
            latcher.prepare()
        if self.other is None or self._held is None or self.other.probe is not None:
            return
        self._clock.raise_if_aborted()
        if isinstance(self._held, Probe):
            self.other.send(self._held, from_table=False)
        else:
            self.other.latch(self._held)

    def latch(self, choice: Choice) -> None:
        """Send one beam to the board, or each beam of a pair that its end does not hold already."""
        if isinstance(choice, Pair):
            self.pair_number = choice.number
            wanted = [(end, own) for end, own in self._parts_of(choice) if not end.holds(own)]
        else:
            wanted = [(self.own, choice)]
        for latcher, own in wanted:
            if not latcher.has_table and isinstance(own, int):
                latcher.load_table()
        self._clock.raise_if_aborted()
        started_s = self._clock.now_s()
        for latcher, own in wanted:
            latcher.latch(own)
        self._latched_s = self._clock.now_s()
        if self._started_s is None:
            self._started_s = started_s
        self._timing.write_s += self._latched_s - started_s

    def latch_final(self, choice: Choice) -> None:
        """Latch the beam that the operation ends on, and see that the boards still answer."""
        if isinstance(choice, int) and self.own.holds(choice):  # A winner that has just been measured is there already.
            self._clock.raise_if_aborted()
            self._latched_s = self._clock.now_s()
        else:
            self.latch(choice)
        for _, latcher in sorted(self.by_name.items(), reverse=True):  # A far end accepts its beam, so it goes last.
            latcher.verify(is_final=True)

    def play_in_order(self, numbers: list[int], dwell_s: float, on_trigger: bool) -> Played | None:
        """Have the board step through these beams of its table by itself. Return None if it cannot."""
        started_s = self._clock.now_s()
        played = self.own.play_in_order(numbers, dwell_s, on_trigger, self._clock.raise_if_aborted)
        if played is not None:
            self._timing.write_s += self._clock.now_s() - started_s
        return played

    def settle(self, wait_s: float) -> None:
        """Wait until this long after the last latch."""
        if not wait_s:
            return
        clock = self._clock
        while clock.now_s() < self._latched_s + wait_s:  # A wait may end a tick early, and settling must not.
            left_s = self._latched_s + wait_s - clock.now_s()
            if left_s > _KEEP_ALIVE_S:
                self.keep_alive()
            clock.wait(min(left_s, _KEEP_ALIVE_S))
        self._timing.settle_s += clock.now_s() - self._latched_s

    def keep_alive(self) -> None:
        """Show a far end that it is still in use."""
        for latcher in self.by_name.values():
            latcher.keep_alive()

    def settings_for(self, choice: Choice) -> tuple[Setting, Setting | None]:
        """Return what the transmitter and any receiving array had while this choice was latched."""
        probes = {latcher.end.name: latcher.beams.resolve(own) for latcher, own in self._parts_of(choice)}
        settings = {name: latcher.setting(probes.get(name)) for name, latcher in self.by_name.items()}
        return settings["tx"], settings.get("rx")

    def _parts_of(self, choice: Choice) -> list[tuple[Latcher, EndChoice]]:
        if isinstance(choice, Pair):
            return [(self.by_name["tx"], choice.tx), (self.by_name["rx"], choice.rx)]
        return [(self.own, choice)]
