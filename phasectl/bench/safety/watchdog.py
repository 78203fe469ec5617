"""Starts the guard process, which switches the bench off if this process dies."""

import inspect
import logging
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from typing import NamedTuple

lazy import cloudpickle

from phasectl.bench.ends.near import NearEnd
from phasectl.errors import BenchError, InputError
from phasectl.hardware.own_board import OwnBoardSettings
from phasectl.hardware.positioners.positioner import PositionerSettings
from phasectl.settings.user_code import check_options

from .switches import BoardSwitch

log = logging.getLogger("phasectl")

READY, DISMISSED = b"ready\n", b"."

_START_TIMEOUT_S = 60.0
_END_TIMEOUT_S = 5.0
# The guard must find phasectl and the lab's modules where this process has found them.
_PROGRAM = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from phasectl.bench.safety.guard_process import main; main()"
)


class Orders(NamedTuple):
    """What the guard process is to switch off."""

    boards: dict[str, BoardSwitch]
    positioner: PositionerSettings | None


class Watchdog:
    """The guard process of one bench. A far end is left out, since its own daemon notices that this bench has gone."""

    def __init__(self, ends: list[NearEnd], positioner: PositionerSettings | None) -> None:
        real_ends = [end for end in ends if end.simulated is None]
        boards: dict[str, BoardSwitch] = {end.name: _switch_of(end) for end in real_ends if end.board.has_safe_state}
        if real_ends and not boards:
            log.warning("safety.watchdog_s: this board has no safe state, so nothing can switch it off")
        self._orders = _pickled(Orders(boards, positioner)) if boards or positioner else None
        self._process: subprocess.Popen[bytes] | None = None

    def arm(self) -> None:
        """Return once a guard stands ready. One that somebody has killed is replaced."""
        if self._orders is None or (self._process is not None and self._process.poll() is None):
            return
        self.dismiss()
        # In a session of its own, it gets none of the signals that a terminal sends to this process.
        process = self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert process.stdin is not None and process.stdout is not None
        too_slow = threading.Timer(_START_TIMEOUT_S, process.kill)
        too_slow.start()
        try:
            with suppress(OSError):  # It has died, which the lack of an answer shows.
                process.stdin.write(pickle.dumps(sys.path) + self._orders)
                process.stdin.flush()
            answer = process.stdout.readline()
        finally:
            too_slow.cancel()
        if answer != READY:
            self.dismiss()
            reason = answer.decode(errors="replace").strip() or "it did not answer"
            raise BenchError(f"safety.watchdog_s: the guard process could not start, so no beam was sent: {reason}")

    def dismiss(self) -> None:
        """End the guard process, leaving the bench as it is."""
        process, self._process = self._process, None
        if process is None:
            return
        try:
            process.communicate(DISMISSED, _END_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            process.kill()
            process.communicate()


def _switch_of(end: NearEnd) -> BoardSwitch:
    settings, given = end.devices.board_settings, end.devices.own_board
    if given is None or inspect.isclass(given):
        return BoardSwitch.of(settings, lambda: end.config, given)
    # An object cannot outlive its process, so the guard builds another. It must not guess the arguments for that.
    assert isinstance(settings, OwnBoardSettings)
    if inspect.signature(type(given)).parameters and not settings.options:
        raise InputError(
            f"safety.watchdog_s: the guard process must build a {type(given).__name__} of its own; pass the class as "
            "board=, and give its arguments in board.options"
        )
    check_options("board.options", type(given), settings.options)
    return BoardSwitch.of(settings, lambda: end.config, type(given))


def _pickled(orders: Orders) -> bytes:
    """cloudpickle sends a class from a script or a notebook whole, so that the guard never has to run that script."""
    try:
        return bytes(cloudpickle.dumps(orders))
    except Exception as error:
        raise InputError(
            f"safety.watchdog_s: the board's class cannot be handed to the guard process ({error}); "
            "put it in a file of its own, and name that in board.file"
        ) from None
