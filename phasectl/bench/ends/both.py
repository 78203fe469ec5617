"""The ends of a bench together: building them, and bringing all of them to a known state."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack

from phasectl.bench.config import ONLY_ONE_END, Config
from phasectl.errors import InputError, PhasectlError, failure_of
from phasectl.model.probes import EndName
from phasectl.settings.user_code import UserCode
from phasectl_drivers.clock import Clock

from .devices import Devices
from .end import TITLES, End
from .near import NearEnd
from .resolver import BeamResolver
lazy from .far.end import FarEnd
lazy from .replay import RecordedBook

NO_SAFE_STATE = "it has no safe state"


class Ends:
    """The transmitting end, and the receiving one if the config has an `rx` section."""

    def __init__(
        self,
        config: Config,
        code: UserCode,
        own_boards: tuple[object, object],
        progress: Callable[[float], None] | None,
        checkpoint: Callable[[], None],
        clock: Clock,
    ) -> None:
        def near(name: EndName, own_config: Config, own_board: object) -> NearEnd:
            devices = Devices(own_config, own_board, code, clock)
            if devices.playback is None:
                beams = BeamResolver.of(devices.config, progress)
            else:
                beams = BeamResolver(devices.config, RecordedBook(devices.playback.table), None)
            return NearEnd(name, devices, beams, is_one_of_two=config.rx is not None)

        self.tx = near("tx", config, own_boards[0])
        self.rx: End | None = None
        if own_boards[1] is not None and (config.rx is None or config.rx.connect):
            raise InputError("rx_board needs a config whose rx section describes its array")
        if config.rx is None:
            return
        if config.rx.connect:
            self.rx = FarEnd(config.of_rx(), config.rx, checkpoint, clock)
        else:
            try:
                self.rx = near("rx", config.of_rx(), own_boards[1])
            except InputError as error:
                raise InputError(f"{TITLES['rx']}: {error}") from None

    @property
    def near(self) -> list[NearEnd]:
        """The ends that this process drives."""
        return [end for end in self if isinstance(end, NearEnd)]

    def __iter__(self) -> Iterator[End]:
        return iter([self.tx] if self.rx is None else [self.tx, self.rx])

    def named(self, name: EndName) -> End:
        end = self.tx if name == "tx" else self.rx
        if end is None:
            raise InputError(ONLY_ONE_END)
        return end

    def other_than(self, end: End) -> End | None:
        return self.rx if end is self.tx else self.tx

    def recover(self) -> str:
        """Bring every end to a known state, and describe it. Raise UnsafeError if an amplifier may still be on."""
        return self._each(lambda end: end.recover())

    def make_safe(self) -> str | None:
        """Switch off any amplifiers, and describe the state, or return None if there were none."""
        states = self._each(lambda end: _describe_safety(end, end.make_safe()))
        return states if any(end.state.name == "safe" for end in self) else None

    def switch_off(self, reset: bool) -> bool:
        """Do as `make_safe` does, at the user's request, and so even at a far end that somebody else holds."""
        self._each(lambda end: _describe_safety(end, end.switch_off(reset)))
        return any(end.state.name == "safe" for end in self)

    def close(self) -> None:
        with ExitStack() as stack:
            for end in self:
                stack.callback(end.close)

    def _each(self, action: Callable[[End], str]) -> str:
        """A failure at one end must not keep the other from being made safe."""
        if self.rx is None:
            return action(self.tx)
        states: list[str] = []
        failures: list[PhasectlError] = []
        for end in self:
            try:
                states.append(f"{end.name}: {action(end)}")
            except PhasectlError as error:
                states.insert(len(failures), f"{end.name}: {error}")  # The danger is told first.
                failures.append(error)
        if failures:
            raise failure_of(failures, "; ".join(states))
        return "; ".join(states)


def _describe_safety(end: End, is_safe: bool) -> str:
    return end.board.safe_state if is_safe else NO_SAFE_STATE
