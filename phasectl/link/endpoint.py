"""ZeroMQ addresses and the limits of a message."""

from typing import Annotated

from msgspec import Meta

Endpoint = Annotated[
    str,
    Meta(
        pattern=r"^(tcp://[^\s;]+:(\*|[0-5]?\d{1,4}|6[0-4]\d{3}|65[0-4]\d\d|655[0-2]\d|6553[0-5])|ipc://\S+)$",
        description="write it as tcp://127.0.0.1:5571",
    ),
]

ANY_LOOPBACK_PORT = "tcp://127.0.0.1:*"
MAX_MESSAGE_BYTES = 1 << 20
