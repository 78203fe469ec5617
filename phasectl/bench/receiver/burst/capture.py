"""The controller's side of a capture of the receiver's stream."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Self

import msgspec
import numpy as np
from msgspec import Meta

from phasectl.bench.clock import OperationClock
from phasectl.bench.receiver.conversation import Conversation
from phasectl.bench.requests import explain_invalid
from phasectl.errors import BenchError, InputError
from phasectl.hardware.receivers.meter import OVERLOAD_DB, parse_warning
from phasectl.hardware.receivers.streaming import MOST_BINS, MOST_BINS_A_REPLY
from phasectl.sounding.burst.timeline import Trace

_BINS_A_DWELL, _LEAST_BINS_A_DWELL = 10, 5
_OVERLOAD = 10 ** (OVERLOAD_DB / 10)
_POLL_S = 0.004
_LONGEST_POLL_S = 0.25
_LONGEST_BIN_S = 1e6


class Spoiled(Exception):
    """A burst cannot be trusted, but another may do better. The text completes "it failed because"."""


class _Fetched(msgspec.Struct):
    power: list[float | None]
    start_s: Annotated[float, Meta(ge=-1e6, le=1e6)]
    bin_s: Annotated[float, Meta(ge=1e-9, le=_LONGEST_BIN_S)]
    lost_samples: int = 0


class Capture:
    """The receiver notes its power for as long as the `with` block lasts."""

    def __init__(
        self, receiver: Conversation, clock: OperationClock, dwell_s: float, keep_alive: Callable[[], None]
    ) -> None:
        """`keep_alive` is called now and then while the stream is awaited."""
        self._clock, self._dwell_s, self._keep_alive = clock, dwell_s, keep_alive
        self._link, self._settings, self._log = receiver.link.requester, receiver.link.settings, receiver.log
        self._began_s = 0.0
        self.slack_s = 0.0
        """How much earlier than `since_start_s` supposes the receiver's times may start."""
        self.trace = Trace(np.zeros(0), 0.0, dwell_s)

    def __enter__(self) -> Self:
        if self._settings.coherent:
            raise InputError("sounding.timing: a burst reads no phase; set it to step, or receiver.coherent to false")
        asked_s = self._clock.now_s()
        bin_s = self._link.ask("capture", bin_s=self._dwell_s / _BINS_A_DWELL).get("bin_s")
        self._began_s = self._clock.now_s()
        self.slack_s = self._began_s - asked_s
        if not isinstance(bin_s, int | float):
            raise InputError(
                f"sounding.timing: burst needs a receiver that streams, such as type gnuradio, but {self._link.name} "
                "takes one reading at a time; set it to step"
            )
        if not 0 < bin_s < _LONGEST_BIN_S:
            raise BenchError(
                f"{self._link.name} answered capture with {bin_s!s:.20} for bin_s; it must be a short time"
            )
        if _LEAST_BINS_A_DWELL * bin_s > 1.001 * self._dwell_s:
            self._link.exchange("end_capture", {})
            raise InputError(
                f"sounding.dwell_s: {self._dwell_s:g} is too short for a stream with a sample every {bin_s:.3g} s; "
                f"use at least {_LEAST_BINS_A_DWELL * bin_s:.3g}"
            )
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None or isinstance(error, Spoiled):  # After a fault, nothing may delay the safe state.
            with suppress(BenchError):
                self._link.exchange("end_capture", {})

    def since_start_s(self, moment_s: float | None = None) -> float:
        """Return a moment of the clock, by default the present one, as a time in the trace."""
        return (self._clock.now_s() if moment_s is None else moment_s) - self._began_s

    def follow(self, until_s: float, is_enough: Callable[[], bool] = lambda: False) -> None:
        """Extend the trace up to this time, or until `is_enough`."""
        started_s = self._clock.now_s()
        patience_s = self._settings.timeout_s
        while True:
            asked_s = self._clock.now_s()
            self._fetch()
            if is_enough() or self.trace.end_s >= until_s:
                break
            if self.since_start_s(asked_s) > until_s + patience_s:
                raise Spoiled(
                    f"the stream brought only {len(self.trace.power) * self.trace.bin_s:.3g} s of samples in "
                    f"{self.since_start_s():.3g} s; check that the flowgraph runs, and receiver.sample_rate_hz"
                )
            self._keep_alive()
            self._clock.wait(min(max(_POLL_S, self._dwell_s / 2), _LONGEST_POLL_S))
        self._log.timing.measure_s += self._clock.now_s() - started_s

    def _fetch(self) -> None:
        count = MOST_BINS_A_REPLY
        while count >= MOST_BINS_A_REPLY:
            reply = self._link.ask("fetch")
            self._log.warn(parse_warning(reply))
            try:
                fetched = msgspec.convert(reply, _Fetched)
            except msgspec.ValidationError as error:
                raise BenchError(f"{self._link.name} answered fetch wrongly: {explain_invalid(error)}") from None
            if fetched.lost_samples:
                raise Spoiled(f"the stream lost {fetched.lost_samples} samples; lower its rate")
            power, count = np.array(fetched.power, np.float64), len(fetched.power)
            if not np.all((power >= 0) & (power < _OVERLOAD)):
                raise Spoiled("the stream held invalid samples; check the receiver for overload")
            self.trace = Trace(np.concatenate([self.trace.power, power]), fetched.start_s, fetched.bin_s)
            if len(self.trace.power) > MOST_BINS:
                raise BenchError(
                    f"the capture has passed {MOST_BINS:,} bins; raise sounding.dwell_s, lower receiver.timeout_s, or "
                    "throttle the stream"
                )
