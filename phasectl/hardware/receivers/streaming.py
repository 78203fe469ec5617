"""The receiver's side of a burst: it notes the power in short bins of time, and hands them over when asked."""

import math
from abc import abstractmethod
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta

from phasectl.errors import BenchError, CodedWarning
from phasectl.link.messages import Message
from phasectl.model.maths import Reals

from .meter import Meter, warning_reply

MOST_BINS = 4_000_000
"""A capture stops growing here, in case its controller has gone."""

MOST_BINS_A_REPLY = 20_000


class Bins(NamedTuple):
    """The linear powers that have come since the last fetch, and the best times so far for all of the capture."""

    power: Reals
    start_s: float
    """When the capture's first bin began, counted from the reply to `capture`."""
    bin_s: float
    lost_samples: int = 0
    warning: CodedWarning | None = None


class _CaptureRequest(msgspec.Struct):
    bin_s: Annotated[float, Meta(ge=1e-7, le=60)]


class StreamingMeter(Meter):
    """A meter that listens all the time, and so can follow a burst."""

    _is_capturing = False

    @abstractmethod
    def start_capture(self, bin_s: float) -> float:
        """Start a new capture with bins of about this length, and return their real length."""

    @abstractmethod
    def fetch_bins(self) -> Bins:
        """Return at once, with at most `MOST_BINS_A_REPLY` new bins."""

    @abstractmethod
    def end_capture(self) -> None: ...

    def notify(self, request: Message) -> Message:
        match request["op"]:
            case "capture":
                bin_s = self.start_capture(msgspec.convert(request, _CaptureRequest).bin_s)
                self._is_capturing = True
                return {"bin_s": bin_s}
            case "fetch":
                if not self._is_capturing:
                    raise BenchError("there is no capture to fetch; the receiver may have restarted, so try again")
                return _reply_with(self.fetch_bins())
            case "end_capture":
                self._is_capturing = False
                self.end_capture()
        return {}


def _reply_with(bins: Bins) -> Message:
    power = [value if math.isfinite(value) else None for value in bins.power.tolist()]
    times = {"start_s": bins.start_s, "bin_s": bins.bin_s}
    return {"power": power, **times, "lost_samples": bins.lost_samples, **warning_reply(bins.warning)}
