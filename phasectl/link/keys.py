"""ZeroMQ CURVE keys: making them, and putting them on sockets."""

import ipaddress
import re
from collections.abc import Callable
from pathlib import Path

import zmq

from phasectl.errors import InputError
from phasectl.files.text import MIB, read_text, write_atomically
from phasectl_drivers.settings import FilePath, Settings

_DOMAIN = "phasectl"


class Keys(Settings, frozen=True, kw_only=True):
    """This end's secret key; then the key of the end that it connects to, or of those that may connect to it."""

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
    if not is_guarded and not is_local(endpoint):
        raise InputError(
            f"{endpoint} is open to the network, so it needs {key} with a secret and a list to allow; "
            "make them with `phasectl keygen`, or listen on 127.0.0.1"
        )


def generate(name: Path) -> tuple[Path, Path]:
    """Write name.key and name.key_secret, in the certificate format of czmq and pyzmq."""
    public_path, secret_path = (Path(f"{name}{ending}") for ending in (".key", ".key_secret"))
    for path in (public_path, secret_path):
        if path.exists():
            raise InputError(f"{path} exists; choose another name, or delete the old pair")
    public, secret = zmq.curve_keypair()
    text = b'curve\n    public-key = "%s"\n' % public
    write_atomically(secret_path, text + b'    secret-key = "%s"\n' % secret, mode=0o600)
    write_atomically(public_path, text)
    return public_path, secret_path


def client_options(keys: Keys | None) -> dict[int, bytes]:
    if keys is None:
        return {}
    if keys.server is None:
        raise InputError("keys.server is missing; name the .key file of the end that this one connects to")
    return _own_pair(keys) | {zmq.CURVE_SERVERKEY: _read(keys.server, "public")}


class Guard:
    """Admits only the allowed clients to a context's sockets. With no keys it does nothing."""

    def __init__(self, keys: Keys | None) -> None:
        if keys is not None and not keys.allow:
            raise InputError("keys.allow is empty; list the .key file of each client that may connect")
        self._options = _own_pair(keys) if keys else {}
        self._allowed = {_read(path, "public") for path in keys.allow} if keys else set()
        self.stop: Callable[[], None] = lambda: None

    def start(self, context: "zmq.Context[zmq.Socket[bytes]]") -> None:
        if self._options:
            from zmq.auth.thread import ThreadAuthenticator

            authenticator = ThreadAuthenticator(context)
            authenticator.configure_curve_callback(_DOMAIN, self)
            authenticator.start()
            self.stop = authenticator.stop

    def protect(self, socket: "zmq.Socket[bytes]") -> None:
        for option, value in self._options.items():
            socket.set(option, value)
        if self._options:
            socket.curve_server = True
            socket.zap_domain = _DOMAIN.encode()

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._allowed


def _own_pair(keys: Keys) -> dict[int, bytes]:
    secret = _read(keys.secret, "secret")
    return {zmq.CURVE_SECRETKEY: secret, zmq.CURVE_PUBLICKEY: zmq.curve_public(secret)}


def _read(path: str, kind: str) -> bytes:
    found = re.search(
        rf'^\s*{kind}-key\s*=\s*"([-0-9a-zA-Z.:+=^!/*?&<>()\[\]{{}}@%$#]{{40}})"', read_text(path, MIB), re.M
    )
    if not found:
        ending = ".key_secret" if kind == "secret" else ".key"
        raise InputError(f"{path}: holds no {kind} key; name a {ending} file from `phasectl keygen`")
    return found[1].encode()
