"""The client's half of a sweep whose strategy is its own function. The daemon gets only beams, and never code."""

import contextlib
from collections.abc import Callable
from typing import Any

import msgspec

from phasectl.errors import PhasectlError
from phasectl.link.messages import Message
from phasectl.sounding.own.link import OwnStrategy, SweepEnded
from phasectl.sounding.own.messages import Move, Powers, Prompt, Search, Weights


class SweepInClient:
    """Runs the function on the calling thread. `ask` sends a request, and waits for its result."""

    def __init__(self, ask: Callable[[str, Message], Any]) -> None:
        self._ask = ask
        self._token = ""
        self._result: Message | None = None
        self._error: PhasectlError | None = None

    def run(self, fields: Message, strategy: OwnStrategy, bench: object) -> Message:
        """Return the sweep's result."""
        with contextlib.suppress(SweepEnded):
            strategy.take_part(self._prompt_after("client_sweep", fields), self._exchange, bench)
        if self._error is not None:
            raise self._error from strategy.error
        assert self._result is not None
        return self._result

    def _exchange(self, move: Move) -> Prompt:
        if self._error is not None:  # The function has caught everything, and asks again.
            raise SweepEnded
        return self._prompt_after("client_move", {"sweep": self._token, "move": move})

    def _prompt_after(self, op: str, fields: Message) -> Prompt:
        try:
            reply = self._ask(op, fields)
        except PhasectlError as error:
            self._error = error
            raise SweepEnded from None
        if "prompt" not in reply:
            self._result = reply
            raise SweepEnded
        self._token = reply["sweep"]
        prompt: Prompt = msgspec.convert(reply["prompt"], Search | Powers | Weights)
        return prompt
