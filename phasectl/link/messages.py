"""One JSON object a message."""

import json
from typing import Any, TypeAlias

import msgspec

Message: TypeAlias = dict[str, Any]

encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder().decode


def decode(data: bytes) -> Message | None:
    """None for anything but a JSON object."""
    try:
        try:
            message = _decode(data)
        except msgspec.DecodeError:
            # Python's own json module writes NaN and Infinity, so a lab's receiver will send them.
            message = json.loads(data)
    except (ValueError, RecursionError):
        return None
    return message if isinstance(message, dict) else None
