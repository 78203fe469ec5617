"""The methods that a local bench and a daemon's client share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import msgspec
from numpy.typing import ArrayLike

from phasectl.calibration.file import Calibration, load_calibration
from phasectl.codebook.formats.file import encode_codebook
from phasectl.errors import InputError, expect
from phasectl.files.text import PathLike
from phasectl.model.array import Array
from phasectl.model.codebook import Codebook
from phasectl.model.probes import EndName
from phasectl.sounding.own.caller import bench_waiting
lazy from phasectl.calibration.error_table import is_error_table, read_calibration
lazy from phasectl.model.given_beams import plain_beams
lazy from phasectl.sounding.own.link import OwnStrategy
lazy from phasectl.sounding.own.loading import as_recorded

from .operations.operation import Operation
from .operations.table import parse_request
from .requests import Abort, GetStatus, Request, Safe
from .results import Checkup, Result, Status
lazy from .measurement import Measurement, MeasureReport
lazy from .scan.report import PatternScan
lazy from .scan.run import run_scan

Hold = int | tuple[float, float] | None


class BenchInterface(ABC):
    """What a program can ask of a bench, whether that is its own or a daemon's.

    In each method, `calibration` replaces the bench's own for that one call, and `**sounding` replaces keys of that
    section of its config. On a bench with two ends, `end` says which one is meant, and `hold` gives the beam, or the
    (az_deg, el_deg), that the other holds meanwhile.
    """

    def sweep(self, *, label: str | None = None, calibration: Calibration | None = None, **sounding: Any) -> Result:
        """Sound the beams, feed the winner back, and latch it. `strategy` may be a function of your own."""
        strategy = self._own_strategy(sounding)
        if strategy is not None:
            sounding |= as_recorded(strategy)
        request = _request("sweep", {"label": label, "calibration": calibration, "sounding": sounding})
        result: Result = self._send(request, Result, strategy)
        return result

    def measure(
        self,
        beams: Iterable[Any] | None = None,
        *,
        label: str | None = None,
        calibration: Calibration | None = None,
        end: EndName = "tx",
        hold: Hold = None,
        **sounding: Any,
    ) -> Measurement:
        """Read each beam, as one run. A beam is a number, a pair (az_deg, el_deg), or words as [chain][element].

        With no list, it reads all of the codebook.
        """
        listed = None if beams is None else plain_beams(beams)
        fields = {"beams": listed, "label": label, "calibration": calibration, "sounding": sounding}
        return Measurement.of(self._call(MeasureReport, "measure", end=end, hold=hold, **fields))

    def steer(
        self,
        az_deg: float,
        el_deg: float = 0.0,
        *,
        nulls: Sequence[tuple[float, float]] | None = None,
        sidelobes_db: float | None = None,
        label: str | None = None,
        calibration: Calibration | None = None,
        end: EndName = "tx",
    ) -> Result:
        """Latch one beam. It has full gain, unless it is given `nulls`, as (az_deg, el_deg), or a sidelobe level."""
        fields: dict[str, Any] = {"az_deg": az_deg, "el_deg": el_deg}
        # An older daemon refuses these two fields, so they are sent only when they are used.
        if nulls is not None and not (isinstance(nulls, Sized) and len(nulls) == 0):
            fields["nulls"] = nulls
        if sidelobes_db is not None:
            fields["sidelobes_db"] = sidelobes_db
        return self._call(Result, "steer", end=end, label=label, calibration=calibration, **fields)

    def select(
        self, beam: int, *, label: str | None = None, calibration: Calibration | None = None, end: EndName = "tx"
    ) -> Result:
        """Latch one beam of the codebook."""
        return self._call(Result, "select", end=end, beam=beam, label=label, calibration=calibration)

    def mark(self, element: int, chain: int = 0, *, label: str | None = None, end: EndName = "tx") -> Result:
        """Turn one phase shifter by half a circle, and set every other to word 0, to trace the wiring."""
        return self._call(Result, "mark", end=end, element=element, chain=chain, label=label)

    def track(
        self,
        *,
        restart: bool = False,
        label: str | None = None,
        calibration: Calibration | None = None,
        **sounding: Any,
    ) -> Result:
        """Follow the user for one update. The first, or one after any other operation, searches for them."""
        return self._call(Result, "track", restart=restart, label=label, calibration=calibration, sounding=sounding)

    def calibrate(
        self,
        az_deg: float,
        el_deg: float = 0.0,
        *,
        readings: int | None = None,
        max_error_deg: float = 5.0,
        label: str | None = None,
        calibration: Calibration | None = None,
        end: EndName = "tx",
        hold: Hold = None,
        **sounding: Any,
    ) -> Calibration:
        """Measure the array against a receiver in that direction. The bench uses the result from then on."""
        fields = {"az_deg": az_deg, "el_deg": el_deg, "readings": readings, "max_error_deg": max_error_deg}
        return self._call(
            Calibration,
            "calibrate",
            end=end,
            hold=hold,
            label=label,
            calibration=calibration,
            sounding=sounding,
            **fields,
        )

    def orient(
        self,
        az_deg: float,
        el_deg: float = 0.0,
        *,
        label: str | None = None,
        calibration: Calibration | None = None,
        end: EndName = "tx",
        hold: Hold = None,
        **sounding: Any,
    ) -> Calibration:
        """After `calibrate`, with the receiver moved to this direction, settle a mirrored axis and the phase sense.

        It returns the calibration, mended if need be, and the bench uses that from then on.
        """
        fields = {"az_deg": az_deg, "el_deg": el_deg}
        return self._call(
            Calibration, "orient", end=end, hold=hold, label=label, calibration=calibration, sounding=sounding, **fields
        )

    def check(
        self,
        az_deg: float | None = None,
        el_deg: float = 0.0,
        *,
        elements: bool = True,
        calibration: Calibration | None = None,
        end: EndName = "tx",
        hold: Hold = None,
        **sounding: Any,
    ) -> Checkup:
        """Try each part of the bench. Give the receiver's direction to test for a mirrored axis."""
        fields = {"az_deg": az_deg, "el_deg": el_deg, "elements": elements}
        return self._call(Checkup, "check", end=end, hold=hold, calibration=calibration, sounding=sounding, **fields)

    def pattern(
        self,
        az_deg: ArrayLike,
        el_deg: ArrayLike = 0.0,
        *,
        beams: Sequence[int] | None = None,
        elements: bool = False,
        output: PathLike | None = None,
        restart: bool = False,
        reference_s: float = 900.0,
        progress: Callable[[int, int], None] | None = None,
        prompt: Callable[[str], object] | None = None,
        label: str | None = None,
        calibration: Calibration | None = None,
        end: EndName = "tx",
        hold: Hold = None,
        **sounding: Any,
    ) -> PatternScan:
        """Measure the beams, or each element, at every pair of these angles. With `output`, the scan can be resumed.

        `progress` is told how many angles are done, and of how many. `prompt` asks a person to turn the array.
        """
        shared: dict[str, Any] = {
            "label": label,
            "calibration": calibration,
            "end": end,
            "hold": hold,
            "sounding": sounding,
        }
        listed = None if beams is None else list(beams)
        call = partial(self.until_stopped()._call, beams=listed, elements=elements, **shared)
        return run_scan(call, az_deg, el_deg, Path(output) if output else None, restart, reference_s, progress, prompt)

    def safe(self, *, reset: bool = False) -> bool:
        """Pinch off any amplifiers, and say whether there are some. Reset only with their drain supply off."""
        return self._call(bool, "safe", reset=reset)

    def load_codebook(self, codebook: Codebook, *, end: EndName = "tx") -> Status:
        """Use this codebook from now on. The latched beam stays."""
        expect(codebook, Codebook, "read a file with phasectl.load_codebook first")
        return self._call(Status, "load_codebook", end=end, codebook=msgspec.json.decode(encode_codebook(codebook)))

    def load_calibration(self, calibration: Calibration | None, *, end: EndName = "tx") -> Status:
        """Use this calibration, or none, from the next beam on."""
        return self._call(Status, "load_calibration", end=end, calibration=calibration)

    def read_calibration(self, path: PathLike, end: EndName = "tx") -> Calibration:
        """Read a calibration file. A table of errors is read for the array at that end."""
        if is_error_table(path):
            return read_calibration(path, self._call(Array, "get_array", end=end))
        return load_calibration(path)

    def status(self) -> Status:
        """Say what is running and what is latched. It is safe to call this from another thread."""
        return self._call(Status, "status")

    def abort(self) -> bool:
        """End the operation under way, and say whether there was one. Safe to call from another thread."""
        return self._call(bool, "abort")

    def until_stopped(self) -> BenchInterface:
        """Return this bench for a series of operations, which an abort or `safe` ends even between two of them."""
        return _Series(self)

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.close()

    def _call[T](self, returns: type[T], op: str, **fields: Any) -> T:
        answer: T = self._send(_request(op, fields), returns)
        return answer

    def _refuse_from_own_strategy(self, request: Request) -> None:
        """A request from inside a strategy would wait for the end of the sweep that is waiting for it."""
        if bench_waiting.get() is self and not isinstance(request, GetStatus | Abort | Safe):
            raise InputError(f"a strategy cannot ask its own bench for {request.op}; use link.measure")

    @abstractmethod
    def _own_strategy(self, sounding: Mapping[str, Any]) -> OwnStrategy | None:
        """Load the lab's function that this process must run for a sweep with these keys, if there is one."""

    @abstractmethod
    def _send(self, request: Request, returns: type, strategy: OwnStrategy | None = None) -> Any:
        """Have the request performed, here or by a daemon, and return its answer as that type."""


def _request(op: str, fields: dict[str, Any]) -> Request:
    expect(fields.get("calibration"), Calibration | None, "read a file with phasectl.load_calibration first")
    for name, usual in (("end", "tx"), ("hold", None)):  # An older daemon would refuse these fields.
        if name in fields and (fields[name] is usual or (isinstance(fields[name], str) and fields[name] == usual)):
            del fields[name]
    return parse_request(op, fields)


class _Series(BenchInterface):
    """Passes each request on, and has the bench refuse an operation if anybody has stopped it since the first."""

    def __init__(self, bench: BenchInterface) -> None:
        self._bench = bench

    @cached_property
    def _stops_at_start(self) -> int | None:
        return self._bench.status().stops

    def close(self) -> None:
        """Leave the bench open, since it belongs to whoever opened it."""

    def _own_strategy(self, sounding: Mapping[str, Any]) -> OwnStrategy | None:
        return self._bench._own_strategy(sounding)

    def _send(self, request: Request, returns: type, strategy: OwnStrategy | None = None) -> Any:
        if isinstance(request, Operation) and self._stops_at_start is not None:
            request = msgspec.structs.replace(request, stops_seen=self._stops_at_start)
        return self._bench._send(request, returns, strategy)
