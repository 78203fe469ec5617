"""ZeroMQ addresses, and the messages that travel between them: one JSON object each."""

import json
from typing import Annotated, Any

import msgspec
from msgspec import Meta

type Message = dict[str, Any]

encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder().decode


def decode(data: bytes) -> Message | None:
    """Return the message, or None if the data is not a JSON object."""
    try:
        try:
            message = _decode(data)
        except msgspec.DecodeError:
            # Python's own json module writes NaN and Infinity, so a lab's receiver will send them.
            message = json.loads(data)
            # It also lets half of a surrogate pair through, which could be neither sent on nor stored.
            message = json.loads(json.dumps(message, ensure_ascii=False).encode(errors="replace"))
    except ValueError, RecursionError:
        return None
    return message if isinstance(message, dict) else None


PORT_OR_ANY = r"\*|[0-5]?\d{1,4}|6[0-4]\d{3}|65[0-4]\d\d|655[0-2]\d|6553[0-5]"  # an asterisk, or 0 to 65535

Endpoint = Annotated[
    str, Meta(pattern=rf"^(tcp://[^\s;]+:({PORT_OR_ANY})|ipc://\S+)$", description="write it as tcp://127.0.0.1:5571")
]

ANY_LOOPBACK_PORT = "tcp://127.0.0.1:*"
MAX_MESSAGE_BYTES = 1 << 20
