"""What can be asked of a bench. The daemon's protocol is these as JSON, so a new one needs no other plumbing."""

import re
from typing import Annotated, Any, TypeAlias

import msgspec
from msgspec import Meta, Struct

from phasectl.calibration.file import Calibration
from phasectl.errors import InputError
from phasectl.model.array import Azimuth, Elevation

_BOUNDS = {">=": "of at least", ">": "above", "<=": "of at most", "<": "below"}

Label = Annotated[str, Meta(max_length=1000)]


class _Request(Struct, kw_only=True, tag_field="op", forbid_unknown_fields=True):
    """Unknown fields are refused, since an ignored `el` for `el_deg` would be a wrong beam."""

    version: int = 1
    id: int | float | str | None = None
    lease: str | None = None
    while_connected: bool = False
    """Asks a daemon to drop the request if its sender has gone by the time that its turn comes."""


class Operation(_Request, kw_only=True):
    """A request that drives the board, and is recorded."""

    label: Label | None = None
    sounding: dict[str, Any] = {}
    calibration: Calibration | None = None


class Sweep(Operation, kw_only=True, tag="sweep"):
    pass


class Steer(Operation, kw_only=True, tag="steer"):
    az_deg: Azimuth
    el_deg: Elevation = 0.0


class Select(Operation, kw_only=True, tag="select"):
    beam: Annotated[int, Meta(ge=0)]


class Mark(Operation, kw_only=True, tag="mark"):
    element: Annotated[int, Meta(ge=0)]
    chain: Annotated[int, Meta(ge=0)] = 0


class Check(Operation, kw_only=True, tag="check"):
    az_deg: Azimuth | None = None
    el_deg: Elevation = 0.0
    elements: bool = True


class Calibrate(Operation, kw_only=True, tag="calibrate"):
    az_deg: Azimuth
    el_deg: Elevation = 0.0
    readings: int | None = None
    max_error_deg: Annotated[float, Meta(gt=0, le=30)] = 5.0


class Track(Operation, kw_only=True, tag="track"):
    restart: bool = False


class LoadCalibration(_Request, kw_only=True, tag="load_calibration"):
    calibration: Calibration | None


class Safe(_Request, kw_only=True, tag="safe"):
    reset: bool = False


class LoadCodebook(_Request, kw_only=True, tag="load_codebook"):
    codebook: dict[str, Any]


class GetStatus(_Request, kw_only=True, tag="status"):
    pass


class Abort(_Request, kw_only=True, tag="abort"):
    pass


class Cancel(_Request, kw_only=True, tag="cancel"):
    request: int | float | str


class Hold(_Request, kw_only=True, tag="hold"):
    lease_s: Annotated[float, Meta(gt=0, le=86400)]
    holder: Annotated[str, Meta(max_length=100)] = "someone"


class Release(_Request, kw_only=True, tag="release"):
    pass


Request: TypeAlias = (
    Sweep
    | Steer
    | Select
    | Mark
    | Check
    | Calibrate
    | Track
    | Safe
    | LoadCodebook
    | LoadCalibration
    | GetStatus
    | Abort
    | Cancel
    | Hold
    | Release
)


def op_of(request: _Request) -> str:
    return str(request.__struct_config__.tag)


def parse_request(fields: dict[str, Any]) -> Request:
    """A request from a program's own arguments, which may be NumPy's."""
    try:
        plain = msgspec.to_builtins(fields, enc_hook=_plain)
        msgspec.json.encode(plain)  # text that is not Unicode could be neither sent nor stored
        request: Request = msgspec.convert(plain, Request)
    except (msgspec.ValidationError, TypeError, UnicodeError) as error:
        raise InputError(f"{fields['op']}: {explain_invalid(error)}") from None
    return request


def explain_invalid(error: Exception) -> str:
    problem, _, field = str(error).partition(" - at `$.")
    if bound := re.fullmatch(r"Expected `(?:int|float)` ([<>]=?) (\S+)", problem):
        problem = f"it must be a number {_BOUNDS[bound[1]]} {float(bound[2]):g}"
    return f"{field.rstrip('`')}: {problem}" if field else problem


def _plain(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"cannot use a {type(value).__name__} as an argument")
    return value.tolist()
