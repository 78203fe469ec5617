"""The near bench's signs of life, without which a far daemon switches its array off."""

import logging
import secrets
import threading
from contextlib import suppress

from phasectl.errors import PhasectlError
from phasectl.link.daemon_link import DaemonLink

log = logging.getLogger("phasectl")

_SIGNS_A_SILENCE = 4


class Presence:
    """A thread that tells the far daemon, several times in each `silence_s`, that this bench still lives."""

    def __init__(self, link: DaemonLink, silence_s: float) -> None:
        self._link = link
        self.terms = {"borrower": secrets.token_hex(8), "silence_s": silence_s}
        """What the step `begin` tells the far daemon, so that it knows what to expect."""
        self._stopped = threading.Event()
        self._thread = threading.Thread(
            target=self._run, args=[silence_s / _SIGNS_A_SILENCE], name="signs of life", daemon=True
        )
        self._thread.start()

    def leave(self, keeps_beam: bool) -> None:
        """Stop. With `keeps_beam`, tell the far daemon that the silence which follows is no death."""
        self._stopped.set()
        self._thread.join()
        try:
            if keeps_beam:
                self._attend(is_leaving=True)
        except PhasectlError as error:
            log.warning("the far daemon was not told to keep its beam, so it may switch off: %s", error)
        finally:
            self._link.close()

    def _run(self, interval_s: float) -> None:
        while not self._stopped.wait(interval_s):
            with suppress(PhasectlError):  # The next operation, or look at the status, says that it has gone.
                self._attend(is_leaving=False)

    def _attend(self, is_leaving: bool) -> None:
        self._link.ask_quick("attend", {"borrower": self.terms["borrower"], "is_leaving": is_leaving})
