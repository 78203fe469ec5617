"""The controller's side of a capture of the receiver's stream."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Self

import msgspec
import numpy as np
from msgspec import Meta

from phasectl.bench.requests import explain_invalid
from phasectl.errors import BenchError, InputError
from phasectl.hardware.receivers.meter import OVERLOAD_DB
from phasectl.hardware.receivers.streaming import MOST_BINS, MOST_BINS_A_REPLY
from phasectl.sounding.burst.timeline import Trace

if TYPE_CHECKING:
    from phasectl.bench.runner import ProbeRunner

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

    def __init__(self, runner: "ProbeRunner", dwell_s: float) -> None:
        self._runner, self._dwell_s = runner, dwell_s
        self._link = runner.receiver.requester
        self._began_s = 0.0
        self.slack_s = 0.0
        """How much earlier than `since_start_s` supposes the receiver's times may start."""
        self.trace = Trace(np.zeros(0), 0.0, dwell_s)

    def __enter__(self) -> Self:
        if self._runner.config.receiver.coherent:
            raise InputError("sounding.timing: a burst reads no phase; set it to step, or receiver.coherent to false")
        asked_s = time.perf_counter()
        bin_s = self._link.ask("capture", bin_s=self._dwell_s / _BINS_A_DWELL).get("bin_s")
        self._began_s = time.perf_counter()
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
        """Return a moment of `time.perf_counter`, by default the present one, as a time in the trace."""
        return (time.perf_counter() if moment_s is None else moment_s) - self._began_s

    def follow(self, until_s: float, is_enough: Callable[[], bool] = lambda: False) -> None:
        """Extend the trace up to this time, or until `is_enough`."""
        runner = self._runner
        started_s = time.perf_counter()
        patience_s = runner.config.receiver.timeout_s
        while True:
            asked_s = time.perf_counter()
            self._fetch()
            if is_enough() or self.trace.end_s >= until_s:
                break
            if self.since_start_s(asked_s) > until_s + patience_s:
                raise Spoiled(
                    f"the stream brought only {len(self.trace.power) * self.trace.bin_s:.3g} s of samples in "
                    f"{self.since_start_s():.3g} s; check that the flowgraph runs, and receiver.sample_rate_hz"
                )
            runner.keep_alive()
            runner.wait(min(max(_POLL_S, self._dwell_s / 2), _LONGEST_POLL_S))
        runner.timing.measure_s += time.perf_counter() - started_s

    def _fetch(self) -> None:
        count = MOST_BINS_A_REPLY
        while count >= MOST_BINS_A_REPLY:
            reply = self._link.ask("fetch")
            self._runner.log.note_warning_in(reply)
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
