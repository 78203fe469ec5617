"""The requests that a bench or a daemon takes, apart from the operations, which are in `operations/`.

A request's fields are its JSON in the daemon's protocol, and its tag is the `op`.
"""

import re
from typing import Annotated, Any

from msgspec import UNSET, Meta, Struct, UnsetType

from phasectl.calibration.file import Calibration
from phasectl.errors import BenchError
from phasectl.model.probes import EndName

_BOUNDS = {">=": "of at least", ">": "above", "<=": "of at most", "<": "below"}

RunNumber = Annotated[int, Meta(ge=0, le=2**63 - 1)]


class Aborted(BenchError):
    def __init__(self, message: str = "aborted on request") -> None:
        super().__init__(message)


class Request(Struct, kw_only=True, tag_field="op", forbid_unknown_fields=True):
    """What every request has. Unknown fields are refused, since an ignored `el` for `el_deg` would be a wrong beam."""

    version: int = 1
    id: int | float | str | None = None
    lease: str | None = None
    while_connected: bool = False
    """Asks a daemon to drop the request if its sender has gone by the time that its turn comes."""

    @property
    def op(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def respects_lease(self) -> bool:
        """Whether a daemon refuses this request while somebody else holds the bench."""
        return True


class EndRequest(Request, kw_only=True):
    """A request that concerns one end of the link."""

    end: EndName | UnsetType = UNSET
    """It is left out for the transmitter, because an older daemon would refuse the field."""

    @property
    def end_name(self) -> EndName:
        return self.end or "tx"


class Safe(Request, kw_only=True, tag="safe", forbid_unknown_fields=False):
    """Nothing may refuse it, not even a field that it does not know."""

    reset: bool = False

    @property
    def respects_lease(self) -> bool:
        return self.reset  # anybody may switch a transmitter off


class LoadCodebook(EndRequest, kw_only=True, tag="load_codebook"):
    codebook: dict[str, Any]


class LoadCalibration(EndRequest, kw_only=True, tag="load_calibration"):
    calibration: Calibration | None


class GetArray(EndRequest, kw_only=True, tag="get_array"):
    @property
    def respects_lease(self) -> bool:
        return False


class GetStatus(Request, kw_only=True, tag="status"):
    pass


class Abort(Request, kw_only=True, tag="abort"):
    pass


class Cancel(Request, kw_only=True, tag="cancel"):
    request: int | float | str


class Hold(Request, kw_only=True, tag="hold"):
    lease_s: Annotated[float, Meta(gt=0, le=86400)]
    holder: Annotated[str, Meta(max_length=100)] = "someone"


class Attend(Request, kw_only=True, tag="attend"):
    """Another bench, which has borrowed this one's array as its far end, says that it still lives or is leaving."""

    borrower: Annotated[str, Meta(max_length=100)]
    is_leaving: bool = False


class Release(Request, kw_only=True, tag="release"):
    pass


class ListRuns(Request, kw_only=True, tag="list_runs"):
    after: RunNumber = 0
    last: Annotated[int, Meta(ge=1, le=2**63 - 1)] | None = None


class GetRun(Request, kw_only=True, tag="get_run"):
    run: RunNumber
    with_files: bool = False
    complete: bool | UnsetType = UNSET
    """Asks for all that was set for each reading. An older daemon refuses this field and the next."""
    first_reading: RunNumber | UnsetType = UNSET
    """Asks for only a page of the complete readings, from this one on."""


def explain_invalid(error: Exception) -> str:
    """Reword msgspec's complaint about a request as "field: problem"."""
    problem, _, field = str(error).partition(" - at `$.")
    if bound := re.fullmatch(r"Expected `(?:int|float)` ([<>]=?) (\S+)", problem):
        problem = f"it must be a number {_BOUNDS[bound[1]]} {float(bound[2]):g}"
    return f"{field.rstrip('`')}: {problem}" if field else problem
