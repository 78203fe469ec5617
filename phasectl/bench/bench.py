"""The bench as a Python program sees it."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

from phasectl.hardware.receivers.function import FunctionMeter
from phasectl.model.codebook import Codebook
lazy from phasectl.sounding.own.link import OwnStrategy
lazy from phasectl.sounding.own.on_thread import running

from .config import Config, or_defaults
from .controller import Controller
from .interface import BenchInterface
from .requests import Abort, Request, Safe


class Bench(BenchInterface):
    """Owns the board and the receiver link, which open on first use. Closing leaves the beam latched.

    `receiver` replaces the config's: it returns a power in dB, or one complex IQ value.
    `board` replaces the config's board: it is a lab's own object, or its class. `rx_board` replaces `rx.board`.
    `progress` hears of a long codebook design, from 0 to 1.
    """

    def __init__(
        self,
        config: Config | None = None,
        *,
        receiver: Callable[..., complex] | None = None,
        progress: Callable[[float], None] | None = None,
        board: object = None,
        rx_board: object = None,
    ) -> None:
        meter = None if receiver is None else FunctionMeter(receiver)
        self._controller = Controller(or_defaults(config), meter, progress, board, rx_board)

    @property
    def codebook(self) -> Codebook:
        return self._controller.codebook

    def close(self) -> None:
        self._controller.close()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._controller.__exit__(kind, error, traceback)

    def _own_strategy(self, sounding: Mapping[str, Any]) -> OwnStrategy | None:
        return self._controller.own_strategy(sounding)

    def _send(self, request: Request, returns: type, strategy: OwnStrategy | None = None) -> Any:
        if isinstance(request, Abort):
            self._controller.safety.count_stop()
        elif isinstance(request, Safe):
            self._controller.safety.expect_safe()
        self._refuse_from_own_strategy(request)
        if strategy is None:
            return self._controller.perform(request, threading.Event())
        with running(strategy, self) as partner:
            return self._controller.perform(request, threading.Event(), partner)
