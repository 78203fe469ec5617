"""What a user may have to say of a table that has one row for each sweep, because the file itself does not."""

from typing import Literal

from phasectl.errors import InputError
from phasectl_drivers.board import Index
from phasectl_drivers.settings import Settings


class SweepLayout(Settings, frozen=True, kw_only=True):
    """docs/tables.md describes each key."""

    unit: Literal["db", "power", "amplitude"] | None = None
    rows: Literal["sweeps", "beams"] | None = None
    columns: tuple[Index, Index] | None = None
    """The first and the last column that hold powers, counted from 0."""
    variable: str | None = None

    def __post_init__(self) -> None:
        if self.columns and self.columns[0] > self.columns[1]:
            raise InputError(f"columns: {list(self.columns)} runs backwards; give the first column and then the last")
