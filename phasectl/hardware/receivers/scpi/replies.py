"""Interpret an instrument's reply. No part of a reply is ignored unless a setting or a warning says so."""

import math
import re
from typing import Literal, NamedTuple

from phasectl.errors import BenchError
from phasectl.hardware.receivers.meter import Sample, valid_db
from phasectl.hardware.receivers.warning_queue import WarningQueue
from phasectl.warning_codes import WarningCode

Unit = Literal["dBm", "dB", "W", "mW", "complex"]

_INVALID_FROM = 9e37  # SCPI writes infinity as 9.9e37, and not-a-number as 9.91e37
_FLOOR_MW = 1e-20
_LARGEST_POWER = 1000  # in any unit; a larger number in a list is a frequency or a time

# Units are compared in lower case, because many instruments write only capitals.
_MILLIWATTS_PER_UNIT = {"kw": 1e6, "w": 1e3, "watt": 1e3, "watts": 1e3, "mw": 1.0, "uw": 1e-3, "nw": 1e-6, "pw": 1e-9}
_OFFSET_TO_DBM = {"dbm": 0.0, "db": 0.0, "dbw": 30.0}
_POWER_UNITS = {*_MILLIWATTS_PER_UNIT, *_OFFSET_TO_DBM}
_OTHER_UNITS = {"v", "mv", "uv", "dbv", "dbmv", "dbuv", "hz", "khz", "mhz", "ghz", "s", "ms", "c", "deg", "%"}

# A line may be a megabyte long, so no pattern here may go back over it more than once.
_NUMBER_AND_UNIT = re.compile(
    r"(?P<number>[+-]?(?:(?:\d++\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?))(?P<unit>[a-z%]*)", re.ASCII
)
_ERROR_ENTRY = re.compile(r'[+-]?\d+\s*,\s*"[^"]{5,}"')
_ALL_IN_BRACKETS = re.compile(r"\[.*\]|\(.*\)|\{.*\}")
_LIST_IN_BRACKETS = re.compile(r"[\[({]([-+.\de ]++[,;][-+.\de ,;]++)[\])}]")
_BINARY_BLOCK = re.compile(r"#\d")
_COMMA_IN_MANTISSA = re.compile(r"(?<![\w.])(\d),(\d+[eE][+-]?\d)")
_COMMA_BETWEEN_DIGITS = re.compile(r"(?<![\w.])(\d{1,4}),(\d+)")


class _Number(NamedTuple):
    """One number in a reply, with the unit that follows it."""

    text: str
    unit: str
    """As the reply gives it, in lower case, or empty."""

    @property
    def value(self) -> float:
        return float(self.text)

    @property
    def could_be_power(self) -> bool:
        """Whether it looks like a measurement, and not like a status, a count or a frequency."""
        if self.unit:
            return self.unit in _POWER_UNITS
        if self.text.removeprefix("+").isdigit():
            return False
        return not _LARGEST_POWER < abs(self.value) < _INVALID_FROM


class _Parts(NamedTuple):
    """A reply, split into its numbers and its other words."""

    numbers: list[_Number]
    words: list[str]
    starts_with_number: bool


def _split(reply: str) -> _Parts:
    """Separate a reply into its numbers, each with its unit, and its other words."""
    text = reply.lower().replace("\u2212", "-").replace("\u00b5", "u").replace("\u03bc", "u")
    text = _without_list_brackets(text)
    text = re.sub(r"(?<!\w)([+-]) +(?=\d)", r"\1", text)  # some meters pad between the sign and the digits
    numbers: list[_Number] = []
    words: list[str] = []
    starts_with_number = follows_bare_number = False
    for separator, token in re.findall(r'(?<![\s,;:="])([\s,;:="]*)([^\s,;:="]+)', text):
        match = _NUMBER_AND_UNIT.fullmatch(token)
        if match and (not match["unit"] or match["unit"] in _POWER_UNITS | _OTHER_UNITS):
            if not words:
                starts_with_number = True
            numbers.append(_Number(match["number"], match["unit"]))
            follows_bare_number = not match["unit"]
            continue
        is_unit = token in _POWER_UNITS or (token in _OTHER_UNITS and separator.isspace())
        if follows_bare_number and is_unit:
            numbers[-1] = numbers[-1]._replace(unit=token)
        else:
            words.append(token)
        follows_bare_number = False
    return _Parts(numbers, words, starts_with_number)


def _without_list_brackets(text: str) -> str:
    """Drop the brackets around a whole reply or a list of numbers. Those in a header such as POW(1) stay."""
    if _ALL_IN_BRACKETS.fullmatch(text):
        return re.sub(r"[\[\](){}]", " ", text)
    return _LIST_IN_BRACKETS.sub(r" \1 ", text)


def is_reading(line: str) -> bool:
    """Whether a line could be a measurement, as opposed to a greeting, an identity or an error message."""
    parts = _split(line)
    numbers = [number for number in parts.numbers if number.unit not in _OTHER_UNITS]
    if not numbers or _ERROR_ENTRY.fullmatch(line):
        return False
    if parts.starts_with_number:
        return True
    # After a word, a number is often a model or a version. Those have no unit and no sign.
    if any(number.unit or re.search("[+-]", number.text) for number in numbers):
        return True
    has_one_header = len(re.split(r"[\s,=]+", line)) <= 2
    return has_one_header and not numbers[0].text.isdigit()


def error_code(line: str) -> int | None:
    """Return the code in an answer to the error query, or None if the line holds no code."""
    match = re.match(r"(?:(?=\S*ERR)\S++ ++)?([+-]?\d+)(?:\.0*(?:E\+?0+)?)?\s*(?:[,; ]|$)", line, re.IGNORECASE)
    return int(match[1]) if match and len(match[1]) < 10 else None


def _likeness_to_power(line: str) -> tuple[bool, bool, bool]:
    """Return a sort key that is greatest for the line that looks most like a power."""
    parts = _split(line)
    return (
        any(number.unit in _POWER_UNITS for number in parts.numbers),
        any(number.could_be_power for number in parts.numbers),
        parts.starts_with_number,
    )


class ReplyReader:
    """Turns what an instrument said into a power or an S21, and queues a warning for whatever it had to guess."""

    def __init__(
        self, instrument: str, unit: Unit, field: int | None, decimal_comma: bool | None, warnings: WarningQueue
    ) -> None:
        self._instrument = instrument
        self._unit = unit
        self._field = field
        self._decimal_comma = decimal_comma
        self._warnings = warnings
        self._guessed_field: dict[int, int] = {}  # for each length of list, so that all beams are read alike

    def choose_line(self, query: str, lines: list[str]) -> str:
        """Return the reading among the lines that came in answer to the query."""
        if any(_BINARY_BLOCK.match(line) for line in lines):
            raise BenchError(f"{self._instrument} answered {query} with binary data; add FORM ASC to receiver.setup")
        readings = [line for line in lines if is_reading(line)]
        if not readings:
            raise BenchError(
                f"{self._instrument} answered {query} with {lines[0][:60]!r}; receiver.query must give a number, "
                "which is a power"
            )
        reading = max(readings, key=_likeness_to_power)
        others = [line for line in lines if line != reading]
        if others:
            self._warnings.add(
                WarningCode.UNASKED_LINES,
                f"{self._instrument} sent {others[0][:60]!r} as well as {reading[:60]!r}, which was taken as the "
                "reading; check receiver.query, and turn the instrument's other output off in receiver.setup",
            )
        return reading

    def power_db(self, reply: str) -> float:
        """Return the power in dBm, or NaN if the instrument marks it as invalid."""
        number = self._choose_number(reply, _split(self._with_decimal_points(reply)))
        unit = number.unit or self._unit.lower()
        if unit not in _POWER_UNITS:
            raise BenchError(
                f"{self._instrument} answered {reply[:60]!r}, and {number.text} {unit} is not a power; "
                "check receiver.field, and select dBm or watts in receiver.setup"
            )
        # A meter that autoranges changes the prefix of its unit, which is no mismatch.
        both_in_watts = unit in _MILLIWATTS_PER_UNIT and self._unit.lower() in _MILLIWATTS_PER_UNIT
        if unit != self._unit.lower() and not both_in_watts:
            self._warnings.add(
                WarningCode.UNIT_MISMATCH,
                f"{self._instrument} answered {reply[:60]!r}, but receiver.unit is {self._unit}; the reply's own unit "
                "was used, so correct receiver.unit",
            )
        if not abs(number.value) < _INVALID_FROM:
            return math.nan
        if unit in _OFFSET_TO_DBM:
            return valid_db(number.value + _OFFSET_TO_DBM[unit])
        milliwatts = number.value * _MILLIWATTS_PER_UNIT[unit]
        if milliwatts < -1:  # a sensor's zero drifts a little below 0 W, but not this far
            raise BenchError(
                f"{self._instrument} read {reply[:30]}, which cannot be in {self._unit}; set receiver.unit to dBm"
            )
        return valid_db(10 * math.log10(max(milliwatts, _FLOOR_MW)))

    def s21(self, reply: str) -> Sample:
        """Read a real and an imaginary part. An analyzer's angle is a lead, as that of `Sample.iq` is."""
        parts = _split(self._with_decimal_points(reply) if self._decimal_comma else reply)
        numbers = parts.numbers if self._field is None else parts.numbers[self._field : self._field + 2]
        if len(numbers) != 2 or any(number.unit for number in numbers):
            raise BenchError(
                f"{self._instrument} answered {reply[:60]!r}, which is not one real and one imaginary part; set the "
                "analyzer to sweep one point, or set receiver.field or receiver.decimal_comma"
            )
        if parts.words and self._field is None:
            self._warn_of_part(reply, f"{numbers[0].text},{numbers[1].text}")
        real, imaginary = numbers[0].value, numbers[1].value
        if not (abs(real) < _INVALID_FROM and abs(imaginary) < _INVALID_FROM):
            return Sample(math.nan)
        if imaginary == 0 and real < -1:
            self._warnings.add(
                WarningCode.UNIT_MISMATCH,
                f"{self._instrument} answered {reply[:60]!r}, which looks like a level in dB and not like a complex "
                "S21; query the unformatted data, or set receiver.unit to dB",
            )
        power = max(real**2 + imaginary**2, _FLOOR_MW)
        return Sample(valid_db(10 * math.log10(power)), complex(real, imaginary))

    def _with_decimal_points(self, reply: str) -> str:
        """Replace decimal commas with points. If the settings do not say whether it has them, guess and warn."""
        if self._decimal_comma is False or "." in reply:
            return reply
        comma = _COMMA_IN_MANTISSA if _COMMA_IN_MANTISSA.search(reply) else _COMMA_BETWEEN_DIGITS
        with_points = comma.sub(r"\1.\2", reply)
        if with_points != reply and self._decimal_comma is None:
            self._warnings.add(
                WarningCode.DECIMAL_COMMA,
                f"{self._instrument} answered {reply[:60]!r}, which was read as {with_points[:60]}; set "
                "receiver.decimal_comma to true if that is right, or to false if the reply is a list",
            )
        return with_points

    def _choose_number(self, reply: str, parts: _Parts) -> _Number:
        numbers = parts.numbers
        field = self._field
        if field is None:
            field = self._guessed_field.setdefault(len(numbers), _likeliest_field(numbers))
        if field >= len(numbers):
            raise BenchError(
                f"{self._instrument} answered {reply[:60]!r}, which has no number at receiver.field {field}; "
                "the first is 0"
            )
        if self._field is None and (len(numbers) > 1 or parts.words):
            self._warn_of_part(reply, numbers[field].text)
        return numbers[field]

    def _warn_of_part(self, reply: str, used: str) -> None:
        self._warnings.add(
            WarningCode.PARTIAL_REPLY,
            f"{self._instrument} answered {reply[:60]!r}, of which only {used} was used; set receiver.field to say "
            "which number is the reading (the first is 0), or receiver.unit to complex for an S21",
        )


def _likeliest_field(numbers: list[_Number]) -> int:
    """Return the index of the first number with a unit of power, or else of the first plausible power, or else 0."""
    for field, number in enumerate(numbers):
        if number.unit in _POWER_UNITS:
            return field
    for field, number in enumerate(numbers):
        if number.could_be_power:
            return field
    return 0
