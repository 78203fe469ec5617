"""What a header says: which quantity each column holds, and in which unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

# Patterns for the end of a column's name. Each is optional, since many headers name no unit.
ANGLE_UNIT = r"(_in)?(_(deg|degs|degrees?|rad|rads|radians?))?"
LEVEL_UNIT = r"(_in)?(_(db|dbm|dbi|dbw|lin|linear|ratio|v_v|w|mw))?"
NUMBERING = r"(_(id|no|nr|num|number|index|idx))?"
BASE = r"(_(dec|decimal|bin|binary|hex|hexadecimal))?"

_UNITS = {
    **dict.fromkeys(("deg", "degs", "degree", "degrees"), "deg"),
    **dict.fromkeys(("rad", "rads", "radian", "radians"), "rad"),
    **dict.fromkeys(("db", "dbm", "dbi", "dbw"), "db"),
    **dict.fromkeys(("lin", "linear", "ratio", "v"), "linear"),
    **dict.fromkeys(("w", "mw"), "watts"),
    **dict.fromkeys(("bin", "binary"), "binary"),
    **dict.fromkeys(("hex", "hexadecimal"), "hex"),
}
# These count only as the whole of a cell in a row of units, or as the last word of a name.
LENGTHS_AND_FREQUENCIES = frozenset(
    (
        "mm",
        "cm",
        "m",
        "um",
        "\u00b5m",
        "in",
        "inch",
        "mil",
        "lambda",
        "wavelengths",
        "\u03bb",
        "hz",
        "khz",
        "mhz",
        "ghz",
    )
)


@dataclass(frozen=True)
class Column:
    """A column that a reader wants.

    `name` is the manual's name for it, or several with bars between them. Where no column has that name, the
    `spellings` are tried in order. Each is a pattern for what `column_name` makes of a header.
    """

    name: str
    spellings: tuple[str, ...] = ()
    is_text: bool = False

    def exact_matches(self, names: Sequence[str]) -> list[str]:
        for own in self.name.split("|"):
            if own in names:
                return [name for name in names if name == own]
        return []

    def matches(self, names: Sequence[str]) -> list[str]:
        """Return the names that fit best. More than one means that the header is ambiguous."""
        if found := self.exact_matches(names):
            return found
        for pattern in self.spellings:
            if found := [name for name in names if re.fullmatch(pattern, name)]:
                return found
        return []

    def __str__(self) -> str:
        return self.name.replace("|", " or ")


def column_name(header: str) -> str:
    """Return a header in the form that readers use. 'Az (deg)', 'AZ_DEG' and 'azDeg' all become az_deg."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header).lower()
    return "_".join(re.findall(r"[^\W_]+", re.sub("[\u00b0\u00ba]", " deg", spaced)))


def unit_of(name: str) -> str | None:
    """Return the last unit in a column's name, if it has one: deg, rad, db, linear, watts, binary or hex."""
    for word in reversed(name.split("_")):
        if word in _UNITS:
            return _UNITS[word]
    return None


def is_units_row(cells: Sequence[str]) -> bool:
    """Whether the cells are like those of `-, dB, deg, deg`, which some programs write under the names."""
    names = [column_name(cell) for cell in cells]
    return any(name in _UNITS or name.removeprefix("in_") in _UNITS for name in names)
