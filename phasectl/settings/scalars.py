"""Numbers, units and booleans from the text of a config. A ValueError here says what to write instead."""

import math
import re
from decimal import Decimal

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(.*)", re.ASCII | re.DOTALL)
_WHOLE_NUMBER = r"[+-]?(0|[1-9]\d{0,30}|0[xX][0-9a-fA-F]{1,16})"

# For each ending of a key, its units as powers of ten.
_UNITS = {
    "hz": {"Hz": 0, "kHz": 3, "MHz": 6, "GHz": 9, "THz": 12},
    "s": {"s": 0, "ms": -3, "us": -6, "\u00b5s": -6, "\u03bcs": -6, "ns": -9},
    "mm": {"mm": 0, "cm": 1, "m": 3},
    "db": {"dB": 0},
    "deg": {"deg": 0, "\u00b0": 0},
}


def parse_float(text: str, key: str) -> float:
    """Return the number in the unit that the key's name ends in, such as `_hz`."""
    units = _UNITS.get(key.rpartition("_")[2], {})
    match = _NUMBER.fullmatch(text.strip().replace("\u2212", "-").replace("\u00a0", " "))
    if not match:
        raise ValueError("is not a number; write one, such as 1.5 or 28e9")
    number, unit = match.groups()
    if re.match(r"[+-]?0\d", number):
        raise ValueError("has a leading zero, which some programs read as octal; remove it")
    if unit.startswith(","):
        raise ValueError("has a comma; write decimals with a point, and no thousands separator")
    if unit and unit not in units:
        raise ValueError(
            f"has an unknown unit; use {', '.join(units)}" if units else "is not a plain number; write one"
        )
    value = float(Decimal(number).scaleb(units.get(unit, 0)))
    if not math.isfinite(value):
        raise ValueError("is too large; write a finite number")
    return value


def parse_int(text: str) -> int:
    if re.fullmatch(_WHOLE_NUMBER, text, re.ASCII):
        return int(text, 0)
    value = parse_float(text, "")
    may_be_thousands = re.fullmatch(r"[1-9]\d{0,2}\.000", text)  # as in 1.000 for a thousand
    if not value.is_integer() or may_be_thousands:
        raise ValueError("is not a whole number; write one")
    return int(value)


def parse_bool(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ValueError("is not a boolean; write true or false")
    return text.lower() == "true"


def parse_untyped(text: str) -> bool | int | float | str:
    """Return a boolean or a number if the text can only be that. Anything else, such as 007 or off, stays text."""
    if text.lower() in ("true", "false"):
        return parse_bool(text)
    try:
        return parse_int(text) if re.fullmatch(_WHOLE_NUMBER, text, re.ASCII) else parse_float(text, "")
    except ValueError:
        return text
