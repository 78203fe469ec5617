"""Serve an emulated serial device on a loopback TCP port, which pyserial opens as socket://, or on a pty."""

import contextlib
import os
import select
import selectors
import socket
import threading
from collections.abc import Callable
lazy import tty

from ..bridges.port import Device
from ..errors import BenchError

_TICK_S = 0.05


def _let_time_pass(device: Device) -> bytes:
    """Let a device with a watchdog act although the host is silent, and return what it sends."""
    return device.feed(b"") if getattr(device, "is_overdue", False) else b""


class DeviceServer:
    """Serves a device on a loopback TCP port. Like a serial port, it has one user at a time, and refuses a second."""

    def __init__(self, device: Device, port: int = 0, after_reply: Callable[[], None] = lambda: None) -> None:
        self._after_reply = after_reply
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise BenchError(f"cannot listen on 127.0.0.1:{port}: {error.strerror}; choose another port") from None
        self.url = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        self._device = device
        self._client: socket.socket | None = None
        self._stop_reader, self._stop_writer = socket.socketpair()
        self._selector = selectors.DefaultSelector()
        self._thread = threading.Thread(target=self._serve, name="emulated board", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop_writer.close()
        self._thread.join()

    def _serve(self) -> None:
        with self._selector, self._listener, self._stop_reader:
            self._selector.register(self._listener, selectors.EVENT_READ)
            self._selector.register(self._stop_reader, selectors.EVENT_READ)
            while True:
                ready = [key.fileobj for key, _ in self._selector.select(_TICK_S)]
                if (notice := _let_time_pass(self._device)) and self._client is not None:
                    with contextlib.suppress(OSError):
                        self._client.sendall(notice)
                if self._stop_reader in ready:  # `close` has closed the other end
                    break
                if self._client is not None and self._client in ready:
                    self._exchange(self._client)
                elif self._listener in ready:
                    self._accept()
            self._hang_up()

    def _accept(self) -> None:
        client, _ = self._listener.accept()
        if self._client is not None:
            client.close()
            return
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.settimeout(1.0)
        self._selector.register(client, selectors.EVENT_READ)
        self._client = client

    def _exchange(self, client: socket.socket) -> None:
        with contextlib.suppress(OSError):
            if data := client.recv(65536):
                client.sendall(self._device.feed(data))
                self._after_reply()
                return
        self._hang_up()

    def _hang_up(self) -> None:
        if self._client is not None:
            self._selector.unregister(self._client)
            self._client.close()
            self._client = None


class PtyServer:
    """Serves a device on a pseudo-terminal, for programs that need a real device name. It works only on POSIX."""

    def __init__(self, device: Device, after_reply: Callable[[], None] = lambda: None) -> None:
        self._after_reply = after_reply
        # The far end stays open here too, so that the pty outlives each of its users.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.url = os.ttyname(self._far)
        self._device = device
        self._stop_reader, self._stop_writer = os.pipe()
        self._thread = threading.Thread(target=self._serve, name="emulated board", daemon=True)
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            os.close(self._stop_writer)
            self._thread.join()
            for descriptor in (self._near, self._far, self._stop_reader):
                os.close(descriptor)

    def _serve(self) -> None:
        while True:
            ready, _, _ = select.select([self._near, self._stop_reader], [], [], _TICK_S)
            if self._stop_reader in ready:  # `close` has closed the other end
                return
            with contextlib.suppress(BlockingIOError):  # as on a UART, what nobody reads is lost
                sent = self._device.feed(os.read(self._near, 65536)) if ready else _let_time_pass(self._device)
                os.write(self._near, sent)
            if ready:
                self._after_reply()
