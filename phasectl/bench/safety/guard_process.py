"""The guard process. It waits for the process that started it to die, and then switches that one's bench off."""

import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial

from phasectl.errors import PhasectlError, UnsafeError, failure_of
from phasectl.hardware.positioners.positioner import PositionerSettings
from phasectl.hardware.positioners.turntable import Turntable
from phasectl.settings.user_code import UserCode
from phasectl_drivers.deadline import Deadline
from phasectl_drivers.worker import describe_error

from .signals import ENDING_SIGNALS, PAUSING_SIGNALS
from .watchdog import DISMISSED, READY, Orders

_POLL_S = 0.1
_RETRY_FOR_S = 3.0  # A port may stay busy for a moment after its user has died.


def main() -> None:
    for number in (*ENDING_SIGNALS, *PAUSING_SIGNALS):
        signal.signal(number, signal.SIG_IGN)  # systemd signals every process of a service once the main one has died
    parent = os.getppid()
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # for whatever a lab's code prints
        try:
            orders: Orders = pickle.load(sys.stdin.buffer)
        except Exception as error:
            answer.write(describe_error(error).encode() + b"\n")
            return
        answer.write(READY)
    if _outlives(parent):
        _say(_switch_off(orders))
    sys.stdout.flush()
    os._exit(0)  # A thread may still be reading, or be stuck in a lab's code.


def _outlives(parent: int) -> bool:
    """Wait, and return True if the parent has died, or False if it has dismissed this process."""
    heard: list[bytes] = []
    reader = threading.Thread(target=lambda: heard.append(sys.stdin.buffer.read(1)), daemon=True)
    reader.start()
    while reader.is_alive() and os.getppid() == parent:  # A child that it has forked would keep the pipe open.
        reader.join(_POLL_S)
    reader.join(_POLL_S)
    return heard != [DISMISSED]


def _switch_off(orders: Orders) -> str:
    code = UserCode()
    actions: dict[str, Callable[[], str | None]] = {
        name: partial(switch.switch_off, code) for name, switch in orders.boards.items()
    }
    if orders.positioner is not None:
        actions["positioner"] = partial(_stop_motor, orders.positioner, code)
    with ThreadPoolExecutor(len(actions)) as pool:  # A device that does not answer must not hold up the others.
        outcomes = dict(zip(actions, pool.map(_keep_trying, actions.values()), strict=True))
    states = "; ".join(f"{name}: {outcome}" for name, outcome in outcomes.items())
    text = f"the process that was using the bench has died; {states}"
    return str(failure_of([each for each in outcomes.values() if isinstance(each, PhasectlError)], text))


def _keep_trying(action: Callable[[], str | None]) -> str | PhasectlError | None:
    deadline = Deadline(_RETRY_FOR_S)
    while True:
        try:
            return action()
        except Exception as error:
            if deadline.passed:
                return UnsafeError(describe_error(error))
        time.sleep(_POLL_S)


def _stop_motor(settings: PositionerSettings, code: UserCode) -> str:
    with closing(Turntable(settings, code)) as turntable:
        turntable.stop()
    return "the motor is stopped"


def _say(text: str) -> None:
    with suppress(OSError):  # The terminal may have gone too.
        os.write(2, f"phasectl: {text}\n".encode(errors="replace"))
