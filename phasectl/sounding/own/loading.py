"""Find the function that `sounding.strategy` names, and check its options before any beam moves."""

import functools
import inspect
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import msgspec

from phasectl.errors import InputError, encodable, expect
from phasectl.settings.user_code import UserCode, check_options
from phasectl.sounding.registry import INSTALLED, STRATEGIES, is_own

from .link import OwnStrategy

_KEY = "sounding.strategy"
_MOST_RECORDED_BYTES = 2000


def load_strategy(strategy: object, options: Mapping[str, Any] | None, code: UserCode) -> OwnStrategy | None:
    """Return the lab's strategy, given as a function or by its name. Return None for any other value."""
    function: Callable[..., Any]
    if callable(strategy):
        name, function = _name_of(strategy), strategy
    elif isinstance(strategy, str) and strategy in STRATEGIES and is_own(strategy):
        name, function = strategy, _function_named(strategy, code)
    else:
        return None
    expect(options, Mapping | None, 'sounding.options is a dict, such as {"step": 4}')
    _check_call(name, function, options or {})
    return OwnStrategy(name, function, options or {})


def load_for_sweep(usual: Mapping[str, Any], changes: Mapping[str, Any], code: UserCode) -> OwnStrategy | None:
    """Do as `load_strategy` does, for keys of `sounding`. The usual options are meant for the usual strategy alone."""
    strategy = changes.get("strategy", usual.get("strategy"))
    options = changes.get("options", usual.get("options") if strategy == usual.get("strategy") else None)
    return load_strategy(strategy, options, code)


def as_recorded(strategy: OwnStrategy) -> dict[str, Any]:
    """Return the keys of `sounding` that stand for it in a request. An option may be any object, such as a model."""
    options = {name: _recordable(value) for name, value in strategy.options.items()}
    return {"strategy": strategy.name, "options": options or None}


def _function_named(name: str, code: UserCode) -> Callable[..., Any]:
    place = name if ":" in name else INSTALLED.place_of(name, "strategy", "name its function as module:name")
    source, _, attribute = place.rpartition(":")
    if not (source and attribute):
        raise InputError(f"{_KEY}: {name!r} is malformed; write it as mine.py:pick, or as module:pick")
    if source.endswith(".py"):
        return code.load(_KEY, attribute, source, "function")
    return code.load(_KEY, place, None, "function")


def _name_of(function: object) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    named: Any = function if hasattr(function, "__qualname__") else type(function)
    return encodable(f"{named.__module__}:{named.__qualname__.rpartition('<locals>.')[2]}")


def _check_call(name: str, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
    if inspect.isgeneratorfunction(function) or inspect.iscoroutinefunction(function):
        raise InputError(f"{_KEY}: {name} must be a plain function that calls link.measure, with no yield or async")
    try:
        inspect.signature(function).bind_partial(None)
    except TypeError:
        raise InputError(f"{_KEY}: {name} must take the link as its first argument, as in def pick(link)") from None
    except ValueError:  # compiled code may not tell
        return
    with_link = functools.partial(function, None)
    with_link.__name__ = name  # type: ignore[attr-defined]
    check_options("sounding.options", with_link, options)


def _recordable(value: object) -> Any:
    try:
        encoded = msgspec.json.encode(value, enc_hook=lambda each: each.tolist())
    except TypeError, AttributeError, ValueError, OverflowError, RecursionError:
        return encodable(reprlib.repr(value))
    return msgspec.json.decode(encoded) if len(encoded) <= _MOST_RECORDED_BYTES else encodable(reprlib.repr(value))
