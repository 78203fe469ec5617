"""What one end of a link is to the rest of the bench, whether this process drives it or another daemon does."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

from phasectl.bench.config import Config
from phasectl.bench.requests import Aborted
from phasectl.bench.results import EndStatus
from phasectl.calibration.file import Calibration
from phasectl.errors import CodedWarning, PhasectlError
from phasectl.hardware.simulated.link import SimulatedEnd
from phasectl.model.maths import Reals
from phasectl.model.probes import EndName, Probe
from phasectl_drivers.board import BoardSettings
from phasectl_drivers.features import Feature
from phasectl_drivers.spi import Played, Words

from .gains import Gains
from .resolver import BeamResolver
from .state import Snapshot

TITLES: dict[EndName, str] = {"tx": "the transmitting end (tx)", "rx": "the receiving end (rx)"}


class BoardFacts(NamedTuple):
    """What is known of an end's board at one moment, without asking it."""

    settings: BoardSettings
    offers: Feature
    identity: str
    """It is empty until the board has answered."""
    has_safe_state: bool
    safe_state: str
    warnings: list[CodedWarning]
    """Doubts about the files that describe the board and its array."""


class End(Protocol):
    """An array with its board, its beams and its state. `NearEnd` and `FarEnd` are the two kinds.

    Any thread may read the attributes. Only the thread whose turn it is may call a method, unless that says otherwise.
    """

    name: EndName
    is_one_of_two: bool
    config: Config
    """It describes this array in its top-level sections, whichever end that is."""
    beams: BeamResolver
    accepted_beams: BeamResolver
    """Those that made the last good beam. An operation may have brought a calibration of its own."""

    @property
    def board(self) -> BoardFacts: ...

    @property
    def gains(self) -> Gains: ...

    @property
    def simulated(self) -> SimulatedEnd | None: ...

    @property
    def state(self) -> Snapshot: ...

    @property
    def has_moved(self) -> bool:
        """Whether this bench has ever sent it a beam."""

    # The course of an operation.

    def reserve(self, config: Config) -> None:
        """Keep everybody else off this end, and bring the attributes up to date. `release` must follow in any case."""

    def release(self) -> None: ...

    def keep_alive(self) -> None:
        """Show that the end is still in use. A long wait calls this now and then."""

    def set_trim(self, trim_db: Reals | None) -> None:
        """Turn each shifter's gain down by so much. If that is a change, the board must be opened again."""

    def open(self) -> None: ...

    def load_table(self, beams: BeamResolver) -> None:
        """Make every beam selectable by its number."""

    def latch(self, probe: Probe, from_table: bool) -> None:
        """Send a beam, whole or by its number. The state is unknown from then on, until a beam is accepted."""

    def play_in_order(
        self, numbers: list[int], dwell_s: float, on_trigger: bool, checkpoint: Callable[[], None]
    ) -> Played | None:
        """Have the board step through these beams of its table by itself. Return None if it cannot."""

    def read_back(self, words: Words) -> int:
        """Check that the chips hold these words, which were sent last, and return how many values could be read."""

    def verify(self, is_final: bool = False) -> None:
        """Raise if the board has been lost. `is_final` says that the beam on it is the one that will stay."""

    def accept(self, probe: Probe, beams: BeamResolver) -> None:
        """Take the beam that an operation has ended on as the good one."""

    # Between operations.

    def load_codebook(self, document: dict[str, Any]) -> None: ...

    def load_calibration(self, calibration: Calibration | None) -> None: ...

    def poll(self) -> None:
        """Do the part of `check_idle` that may be slow. It needs no turn, so that it cannot hold up `safe`."""

    def check_idle(self) -> None:
        """Give up a state that the board is no longer in, and raise if that is a fault."""

    def close(self) -> None: ...

    # Switching off. Each raises UnsafeError if a transmitter may still be on.

    def switch_off(self, reset: bool) -> bool:
        """Make the board safe at the user's request, and return whether it has a safe state. Any thread may call it."""

    def make_safe(self) -> bool:
        """Do as `switch_off` does as a program ends, except that a board in somebody else's use is left to them."""

    def recover(self) -> str:
        """Reach a known state after a fault, and return the words that describe it."""


def blame(end: End, error: PhasectlError) -> None:
    """Make an error say which end it came from, if there are two."""
    if end.is_one_of_two and not isinstance(error, Aborted):
        error.args = (f"{TITLES[end.name]}: {error}",)


@contextmanager
def naming_errors(end: End) -> Iterator[None]:
    try:
        yield
    except PhasectlError as error:
        blame(end, error)
        raise


def status_of(end: End) -> EndStatus:
    now, board = end.state, end.board
    _, beam, az_deg, el_deg = now.latched or Probe(None, None, None, None)
    return EndStatus(
        state=now.name,
        safe_state=board.safe_state,
        has_safe_state=board.has_safe_state,
        beam=beam,
        az_deg=az_deg,
        el_deg=el_deg,
        array=end.beams.book.title(end.config.array) if board.offers else "not yet reached",
        board=board.identity,
        simulated=end.simulated is not None,
        codebook=end.beams.book.digest,
        calibration=end.beams.calibration_digest,
    )
