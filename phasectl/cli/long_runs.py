"""What the commands that run for hours share: a line of progress, and a way to ask the person at the bench."""

import sys
import time
from collections.abc import Callable

from phasectl.errors import InputError

from .output import complain

_PROGRESS_LINE_S = 10.0


def ask(text: str, asker: str = "a manual positioner") -> None:
    complain(text)
    if not sys.stdin.readline():
        raise InputError(f"{asker} needs somebody to press Enter, and standard input has ended")


def progress_printer(things: str) -> Callable[[int, int], None]:
    """A terminal gets one line that changes. A log gets a line now and then."""
    start: tuple[int, float] | None = None
    printed_s = time.monotonic()

    def show(done: int, total: int) -> None:
        nonlocal start, printed_s
        now_s = time.monotonic()
        start = start or (done, now_s)
        text = f"{done} of {total} {things}"
        if start[0] < done < total:
            minutes, seconds = divmod(round((now_s - start[1]) / (done - start[0]) * (total - done)), 60)
            text += f"; about {minutes} min {seconds} s left"
        if sys.stderr.isatty():
            print(f"\r{text:60}", end="\n" if done == total else "", file=sys.stderr, flush=True)
        elif now_s > printed_s + _PROGRESS_LINE_S:
            printed_s = now_s
            complain(text)

    return show
