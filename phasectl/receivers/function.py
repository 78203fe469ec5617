"""A Python callable as the receiver."""

import importlib
import numbers
import runpy
from collections.abc import Callable
from typing import Annotated

from msgspec import Meta

from phasectl_drivers.settings import FilePath

from ..errors import BenchError, InputError
from ..geometry import decibels
from ..link.messages import Message
from .meter import Meter, ReceiverSettings, Sample, valid_db


class PythonReceiver(ReceiverSettings, frozen=True, kw_only=True, tag="python"):
    function: Annotated[
        str, Meta(pattern=r"^(\w[\w.]*:)?\w+$", description="write module:name, or a name with receiver.file")
    ]
    file: FilePath | None = None

    def __post_init__(self) -> None:
        if (":" in self.function) == (self.file is not None):
            raise InputError(f"receiver.function: {self.function} needs either a module: before it or receiver.file")

    def meter(self, frequency_hz: float) -> Meter:
        module, _, name = self.function.rpartition(":")
        try:
            names = runpy.run_path(self.file) if self.file else vars(importlib.import_module(module))
        except Exception as error:  # the user's own code
            raise InputError(f"receiver.function: cannot load {self.file or module}: {error!r}") from None
        if not callable(names.get(name)):
            raise InputError(f"receiver.function: {self.file or module} has no function {name}; check the name")
        return FunctionMeter(names[name])


class FunctionMeter(Meter):
    def __init__(self, function: Callable[[], complex]) -> None:
        self._function = function

    def measure(self, request: Message) -> Sample:
        value: object = self._function()
        if isinstance(value, bool) or not isinstance(value, numbers.Complex):
            raise BenchError(f"the function returned {value!r:.60}; return the power in dB, or one complex IQ value")
        if isinstance(value, numbers.Real):
            return Sample(valid_db(float(value)))
        return Sample(valid_db(2 * float(decibels(abs(complex(value))))), complex(value))
