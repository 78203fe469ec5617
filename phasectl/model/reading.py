"""One reading, with all that it takes to make sense of it later."""

from msgspec import Struct

from .beam import Beam
from .maths import Reals


class Setting(Struct, frozen=True, gc=False):
    """All that was set on one array."""

    beam: Beam | None
    """The words and chain weights as they were sent, after any calibration. It is None for a board's stored beam."""
    number: int | None
    """The beam's number in the codebook or on the board, or None for any other beam."""
    az_deg: float | None
    el_deg: float | None
    gain_db: Reals | None
    """The gain of each of the flattened words, or None if the board has no gains. It is one object while it lasts."""


class Reading(Struct, frozen=True, gc=False):
    utc_s: float
    """When it ended, in seconds since 1970. The readings of one burst all end together."""
    receiver: str
    stage: str
    """What it was taken for, such as `sweep` or `confirm`."""
    power_db: float | None
    """It is None for an invalid reading."""
    iq: complex | None
    """The complex value, if the receiver sent one. It is as an SDR gives it, so its angle is a lead."""
    tx: Setting
    rx: Setting | None
    """The receiving array's setting, if one took part."""
