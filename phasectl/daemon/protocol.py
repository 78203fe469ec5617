"""The daemon's messages. docs/daemon.md is the reference."""

import msgspec

from phasectl.bench.operations.table import request_class
from phasectl.bench.requests import Request, explain_invalid
from phasectl.errors import InputError, UnsafeError, encodable
from phasectl.link.daemon_link import MAX_REQUEST_BYTES as MAX_REQUEST_BYTES
from phasectl.link.daemon_link import SAFE_FIRST
from phasectl.link.daemon_link import VERSION as VERSION
from phasectl.link.messages import encode

# ZeroMQ drops a peer that sends more than this, without a word. Anything less gets an error.
MAX_FRAME_BYTES = 256 << 20
RUNS_A_REPLY = 500

FEATURES = ("cancel", "while_connected", "runs", "far_end", "attend", "client_sweep", SAFE_FIRST)
"""What this daemon offers beyond the first release of the protocol's version."""
STARTING = encode({"version": VERSION, "event": "starting"})

Id = int | float | str | None


class Header(msgspec.Struct):
    """The fields of a request that decide when it is answered, and to whom."""

    id: Id = None
    version: object = VERSION
    op: object = None
    while_connected: object = False


class Refusal(InputError):
    """A request that cannot be read, with its id if that much could be."""

    def __init__(self, message: str, request_id: Id = None) -> None:
        super().__init__(message)
        self.request_id = request_id


_read_header = msgspec.json.Decoder(Header).decode


def read_header(data: bytes) -> Header:
    """This is quick even for a large request, since it builds nothing of the rest."""
    try:
        header = _read_header(data)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        size = f" of at most {MAX_REQUEST_BYTES} bytes" if len(data) > MAX_REQUEST_BYTES else ""
        raise Refusal(f"a request is one JSON object{size} with id and op: {error}") from None
    if len(data) > MAX_REQUEST_BYTES:
        raise Refusal(f"a request of {len(data)} bytes is past the limit of {MAX_REQUEST_BYTES}", header.id)
    if header.version != VERSION and header.op != "safe":  # It means the same in any version.
        raise Refusal(f"this daemon speaks protocol version {VERSION}, not {header.version!r:.20}", header.id)
    return header


def read_request(header: Header, data: bytes) -> Request:
    try:
        return msgspec.json.decode(data, type=request_class(header.op))
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(f"bad request: {explain_invalid(error)[:300]}") from None


def reply(request_id: Id, result: object) -> bytes:
    return encode({"version": VERSION, "id": request_id, "result": result})


def failure(request_id: Id, error: BaseException) -> bytes:
    kind = "input" if isinstance(error, InputError) else "bench"
    text = encodable(str(error)) or type(error).__name__
    danger = {"unsafe": True} if isinstance(error, UnsafeError) else {}
    return encode({"version": VERSION, "id": request_id, "error": text, "kind": kind, **danger})
