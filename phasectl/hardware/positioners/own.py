"""A lab's own class as the positioner. docs/patterns.md describes its methods."""

import math
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from typing import Any

from msgspec import field

from phasectl.errors import InputError, PhasectlError
from phasectl.settings.user_code import CodeName, UserCode, check_options, check_source
from phasectl_drivers.settings import FilePath, Options
from phasectl_drivers.worker import Worker, describe_error

from .positioner import LostReplyError, Position, Positioner, PositionerSettings


class PythonPositioner(PositionerSettings, frozen=True, kw_only=True, tag="python"):
    class_name: CodeName = field(name="class")
    file: FilePath | None = None
    options: Options = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_source("positioner.class", self.class_name, self.file)

    def build(self, code: UserCode) -> Positioner:
        kind = code.load("positioner.class", self.class_name, self.file)
        for method in ("move_to", "position", "stop"):
            if not callable(getattr(kind, method, None)):
                raise InputError(f"positioner.class: {self.class_name} has no method {method}; give it one")
        check_options("positioner.options", kind, self.options)
        return _OwnPositioner(partial(kind, **self.options), self)


class _OwnPositioner(Positioner):
    def __init__(self, make: partial[Any], settings: PythonPositioner) -> None:
        self._make, self._name = make, settings.class_name
        self._worker = Worker(settings.class_name, settings.timeout_s, "positioner.timeout_s")
        self._instance: Any = None

    def start_towards(self, target: Position) -> None:
        self._worker.call("move_to", self._method("move_to", OSError, *target))

    def position(self) -> Position:
        value = self._worker.call("position", self._method("position", Exception))
        with suppress(TypeError, ValueError):
            position = Position(*map(float, value))
            if all(map(math.isfinite, position)):
                return position
        raise LostReplyError(
            f"{self._name}.position returned {value!r:.60}; return the azimuth and elevation in degrees"
        )

    def stop(self) -> None:
        self._worker.call_even_if_stuck("stop", self._method("stop", Exception))

    def close(self) -> None:
        instance, self._instance = self._instance, None
        with closing(self._worker), suppress(PhasectlError):
            if callable(getattr(instance, "close", None)):
                self._worker.call("close", instance.close)

    def _method(self, name: str, lost_reply: type[Exception], *arguments: float) -> Callable[[], Any]:
        """Return a call of the lab's method, which is worth making again if it raises a `lost_reply`."""
        method = getattr(self._opened(), name)

        def call() -> Any:
            try:
                return method(*arguments)
            except lost_reply as error:
                raise LostReplyError(f"{self._name} failed in {name}: {describe_error(error)}") from None

        return call

    def _opened(self) -> Any:
        if self._instance is None:
            self._instance = self._worker.call("its constructor", self._make)
        return self._instance
