"""The bench's turntable, which is built only when something has to turn it or stop it."""

import logging
from collections.abc import Callable
from contextlib import closing

from phasectl.bench.config import Config
from phasectl.errors import PhasectlError, UnsafeError
from phasectl.hardware.positioners.positioner import ManualPositioner, PositionerSettings, SimulatedPositioner
from phasectl.settings.user_code import UserCode
lazy from phasectl.hardware.positioners.turntable import Turntable

log = logging.getLogger("phasectl")


class Motor:
    def __init__(self, config: Config, code: UserCode) -> None:
        self._config, self._code = config, code
        self._turntable: Turntable | None = None

    @property
    def settings(self) -> PositionerSettings | None:
        """Those of the positioner, if it has a real motor."""
        settings = self._config.positioner
        is_real = not (self._config.simulation.emulate or isinstance(settings, SimulatedPositioner | ManualPositioner))
        return settings if is_real else None

    def turntable(self) -> Turntable:
        if self._turntable is None:
            self._turntable = self._build()
        return self._turntable

    def stop(self) -> None:
        """Stop the motor. If this bench has never used it, it may not even be plugged in, so a failure only warns."""
        if self._turntable is not None:
            self._turntable.stop()
        elif self.settings is not None:
            stop_unused_motor(self._build)

    def close(self) -> None:
        if self._turntable is not None:
            self._turntable.close()

    def _build(self) -> Turntable:
        """A rehearsal keeps the limits, but must turn nothing."""
        return Turntable(self._config.positioner, self._code, self._config.simulation.emulate)


def stop_unused_motor(build: Callable[[], Turntable]) -> None:
    """Stop a motor that another process may have left turning, and let go of it again."""
    try:
        with closing(build()) as turntable:
            turntable.stop()
    except UnsafeError as error:
        log.warning("%s", error)
    except PhasectlError as error:
        log.warning("%s", UnsafeError(f"the motor was not told to stop: {error}"))
