"""ZeroMQ CURVE keys: making them, and putting them on sockets."""

import ipaddress
import re
import struct
from collections.abc import Callable
from pathlib import Path

import zmq
from zmq.utils import z85
lazy from zmq.auth.thread import ThreadAuthenticator

from phasectl.errors import InputError
from phasectl.files.text import MIB, read_text, write_atomically
from phasectl_drivers.settings import FilePath, Settings

_DOMAIN = "phasectl"
_Z85_KEY = r"[-0-9a-zA-Z.:+=^!/*?&<>()\[\]{}@%$#]{40}"  # a key in ZeroMQ's text encoding


class Keys(Settings, frozen=True, kw_only=True):
    """The key files that encrypt a link.

    `secret` is this end's own key. A client also names the public key of its `server`, and a server lists the public
    keys of the clients to `allow`.
    """

    secret: FilePath
    server: FilePath | None = None
    allow: tuple[FilePath, ...] = ()


def is_local(endpoint: str) -> bool:
    scheme, _, address = endpoint.partition("://")
    host = address.rpartition(":")[0].strip("[]")
    try:
        return scheme == "ipc" or host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def refuse_exposed(endpoint: str, key: str, is_guarded: bool) -> None:
    """Refuse to listen beyond this machine without keys. `key` is the config key that the error names."""
    if not is_guarded and not is_local(endpoint):
        raise InputError(
            f"{endpoint} is open to the network, so it needs {key} with a secret and a list to allow; "
            "make them with `phasectl keygen`, or listen on 127.0.0.1"
        )


def generate(name: Path) -> tuple[Path, Path]:
    """Write name.key and name.key_secret, in the certificate format of czmq and pyzmq."""
    public_path = Path(f"{name}.key")
    secret_path = Path(f"{name}.key_secret")
    for path in (public_path, secret_path):
        if path.exists():
            raise InputError(f"{path} exists; choose another name, or delete the old pair")
    public, secret = zmq.curve_keypair()
    text = b'curve\n    public-key = "%s"\n' % public
    write_atomically(secret_path, text + b'    secret-key = "%s"\n' % secret, mode=0o600)
    write_atomically(public_path, text)
    return public_path, secret_path


def client_options(keys: Keys | None) -> dict[int, bytes]:
    """Return the socket options with which a client connects using these keys."""
    if keys is None:
        return {}
    if keys.server is None:
        raise InputError("keys.server is missing; name the .key file of the end that this one connects to")
    return _own_key_options(keys) | {zmq.CURVE_SERVERKEY: _read_key(keys.server, "public")}


class Guard:
    """Admits only the allowed clients to a context's sockets. With no keys it does nothing."""

    def __init__(self, keys: Keys | None) -> None:
        if keys is not None and not keys.allow:
            raise InputError("keys.allow is empty; list the .key file of each client that may connect")
        self._options = _own_key_options(keys) if keys else {}
        self._allowed = {_read_key(path, "public") for path in keys.allow} if keys else set()
        self.stop: Callable[[], None] = lambda: None

    def start(self, context: zmq.Context[zmq.Socket[bytes]]) -> None:
        if self._options:
            authenticator = ThreadAuthenticator(context)
            authenticator.configure_curve_callback(_DOMAIN, self)
            authenticator.start()
            self.stop = authenticator.stop

    def protect(self, socket: zmq.Socket[bytes]) -> None:
        for option, value in self._options.items():
            socket.set(option, value)
        if self._options:
            socket.curve_server = True
            socket.zap_domain = _DOMAIN.encode()

    def callback(self, domain: str, key: bytes) -> bool:
        """Return whether a client's public key is allowed. pyzmq calls this method by its name."""
        return key in self._allowed


def _own_key_options(keys: Keys) -> dict[int, bytes]:
    secret = _read_key(keys.secret, "secret")
    return {zmq.CURVE_SECRETKEY: secret, zmq.CURVE_PUBLICKEY: zmq.curve_public(secret)}


def _read_key(path: str, kind: str) -> bytes:
    found = re.search(rf'^[^\S\n]*{kind}-key\s*=\s*"({_Z85_KEY})"', read_text(path, MIB), re.MULTILINE)
    if not found:
        ending = ".key_secret" if kind == "secret" else ".key"
        raise InputError(f"{path}: holds no {kind} key; name a {ending} file from `phasectl keygen`")
    key = found[1].encode()
    try:
        z85.decode(key)
    except struct.error:  # Five characters can spell more than the four bytes that they stand for.
        raise InputError(f"{path}: its {kind} key is damaged; copy the file again, or make a new pair") from None
    return key
