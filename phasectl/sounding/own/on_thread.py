"""Run a lab's function on a thread of its own, so that the bench can still be aborted or made safe while it thinks."""

import contextlib
import contextvars
import queue
import threading
from collections.abc import Iterator

from phasectl.errors import PhasectlError

from .link import OwnStrategy, SweepEnded
from .messages import Move, Partner, Prompt


class _ThreadPartner:
    def __init__(self) -> None:
        self.prompts = queue.SimpleQueue[Prompt | None]()
        """None ends the sweep."""
        self._moves = queue.SimpleQueue[Move]()

    def tell(self, prompt: Prompt) -> None:
        self.prompts.put(prompt)

    def listen(self, wait_s: float) -> Move | None:
        try:
            return self._moves.get(timeout=wait_s)
        except queue.Empty:
            return None

    def serve(self, strategy: OwnStrategy, bench: object) -> None:
        with contextlib.suppress(SweepEnded):
            strategy.take_part(self._next_prompt(), self._exchange, bench)

    def _exchange(self, move: Move) -> Prompt:
        self._moves.put(move)
        return self._next_prompt()

    def _next_prompt(self) -> Prompt:
        prompt = self.prompts.get()
        if prompt is None:
            self.prompts.put(None)  # for a function that catches everything and asks again
            raise SweepEnded
        return prompt


@contextlib.contextmanager
def running(strategy: OwnStrategy, bench: object = None) -> Iterator[Partner]:
    """Yield the partner for one sweep, or for several in turn.

    Python cannot stop a function that hangs, so that is left behind, and its next use of `link` ends it.
    """
    partner = _ThreadPartner()
    context = contextvars.copy_context()
    threading.Thread(
        target=partner.serve, args=(strategy, bench), name="strategy", daemon=True, context=context
    ).start()
    try:
        yield partner
    except PhasectlError as error:
        if strategy.error is not None:
            raise error from strategy.error
        raise
    finally:
        partner.prompts.put(None)
