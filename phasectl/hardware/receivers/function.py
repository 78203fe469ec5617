"""A lab's own Python code as the receiver: a function, or a class with a method `measure`."""

import contextlib
import inspect
import numbers
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from msgspec import field

from phasectl.errors import BenchError, InputError, PhasectlError
from phasectl.link.messages import Message
from phasectl.model.maths import decibels
from phasectl.settings.user_code import CodeName, UserCode, check_options, check_source
from phasectl_drivers.settings import FilePath, Options
from phasectl_drivers.worker import Worker, describe_error

from .meter import Meter, ReceiverSettings, Sample, valid_db


class _OwnReceiverSettings(ReceiverSettings, frozen=True, kw_only=True):
    options: Options = field(default_factory=dict)

    def meter_for(self, code: Callable[..., Any]) -> Meter:
        if not inspect.isclass(code):
            check_options("receiver.options", partial(code, {}) if _takes_request(code) else code, self.options)
            return FunctionMeter(partial(code, **self.options))
        if not callable(getattr(code, "measure", None)):
            raise InputError(f"receiver: {code.__name__} has no method measure; give it one that returns a power in dB")
        check_options("receiver.options", code, self.options)
        return _ClassMeter(code, self.options, self.timeout_s)


class PythonReceiver(_OwnReceiverSettings, frozen=True, kw_only=True, tag="python"):
    """A function or a class in a file or a module."""

    function: CodeName | None = None
    class_name: CodeName | None = field(name="class", default=None)
    file: FilePath | None = None

    def __post_init__(self) -> None:
        if (self.function is None) == (self.class_name is None):
            raise InputError("receiver.function is missing, or is given beside receiver.class; give one of the two")
        check_source(*self._key_and_name, self.file)

    @property
    def _key_and_name(self) -> tuple[str, str]:
        return ("receiver.function", self.function) if self.function else ("receiver.class", str(self.class_name))

    def meter(self, frequency_hz: float, code: UserCode | None = None) -> Meter:
        return self.meter_for((code or UserCode()).load(*self._key_and_name, self.file))


class InstalledReceiver(_OwnReceiverSettings, frozen=True, kw_only=True, tag="installed"):
    """A function or a class that an installed package offers. The registry makes a subclass for each entry point."""

    entry_point: ClassVar[str]

    def meter(self, frequency_hz: float, code: UserCode | None = None) -> Meter:
        key = f"receiver.type {self.__struct_config__.tag}"
        return self.meter_for((code or UserCode()).load(key, self.entry_point, None))


class FunctionMeter(Meter):
    """Takes each reading by calling a function of the user's. One with a parameter `request` is told the beam."""

    def __init__(self, function: Callable[..., complex]) -> None:
        self._function = function
        self._takes_request = _takes_request(function)

    def notify(self, request: Message) -> Message:
        return {"want_words": True} if self._takes_request else {}

    def measure(self, request: Message) -> Sample:
        try:
            value = self._function(request) if self._takes_request else self._function()
        except BaseException as error:  # even sys.exit, which would otherwise end the receiver's thread in silence
            raise BenchError(f"the function raised {describe_error(error)}") from None
        return _as_sample(value, "the function")


class _ClassMeter(Meter):
    """Builds the user's class for the first reading, and again after a failure, which may be a lost instrument."""

    def __init__(self, kind: type, options: Options, timeout_s: float) -> None:
        self._make = partial(kind, **options)
        self._name = kind.__name__
        self._takes_request = _takes_request(partial(kind.measure, None))  # type: ignore[attr-defined]
        self._worker = Worker(kind.__name__, timeout_s, "receiver.timeout_s")
        self._open_timeout = (timeout_s + 2, "receiver.timeout_s")
        self._instance: Any = None

    def notify(self, request: Message) -> Message:
        return {"want_words": True} if self._takes_request else {}

    def measure(self, request: Message) -> Sample:
        arguments = [request] if self._takes_request else []
        try:
            if self._instance is None:
                self._instance = self._worker.call("its constructor", self._make, self._open_timeout)
            value = self._worker.call("measure", partial(self._instance.measure, *arguments))
        except PhasectlError:
            self.close()
            raise
        return _as_sample(value, f"{self._name}.measure")

    def close(self) -> None:
        if self._worker.is_stuck:
            return
        instance, self._instance = self._instance, None
        with contextlib.closing(self._worker), contextlib.suppress(PhasectlError):
            if callable(getattr(instance, "close", None)):
                self._worker.call("close", instance.close)


def _takes_request(function: Callable[..., Any]) -> bool:
    try:
        first = next(iter(inspect.signature(function).parameters.values()), None)
    except TypeError, ValueError:  # compiled code may not tell
        return False
    return first is not None and first.name == "request" and first.default is first.empty


def _as_sample(value: object, source: str) -> Sample:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise BenchError(f"{source} returned {value!r:.60}; return the power in dB, or one complex IQ value")
    if isinstance(value, numbers.Real):
        return Sample(valid_db(float(value)))
    return Sample(valid_db(2 * float(decibels(abs(complex(value))))), complex(value))
