"""A Python callable as the receiver."""

import numbers
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from phasectl.errors import BenchError, InputError
from phasectl.link.messages import Message
from phasectl.model.maths import decibels
from phasectl.settings.user_code import describe, load_object
from phasectl_drivers.settings import FilePath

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
        function: Any = load_object("receiver.function", self.function, self.file)
        return FunctionMeter(function)


class FunctionMeter(Meter):
    """Takes each reading by calling a function of the user's."""

    def __init__(self, function: Callable[[], complex]) -> None:
        self._function = function

    def measure(self, request: Message) -> Sample:
        try:
            value: object = self._function()
        except BaseException as error:  # even sys.exit, which would otherwise end the receiver's thread in silence
            raise BenchError(f"the function raised {describe(error)}") from None
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Complex):
            raise BenchError(f"the function returned {value!r:.60}; return the power in dB, or one complex IQ value")
        if isinstance(value, numbers.Real):
            return Sample(valid_db(float(value)))
        return Sample(valid_db(2 * float(decibels(abs(complex(value))))), complex(value))
