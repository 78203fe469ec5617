"""Earlier sweeps of one set of beams, as numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from phasectl.errors import CodedWarning, InputError

from .maths import Integers, Reals
from .stored_beams import StoredBeams

MAX_SWEEP_BEAMS = 4096
MAX_SWEEP_POWERS = 1 << 24


@dataclass(frozen=True, eq=False)
class SweepTable:
    """The power of each beam in each sweep. Every sweep has at least one power."""

    source: str
    beams: StoredBeams
    """The number of the beam in each column, and its direction where the source knows that."""
    power_db: Reals
    """It is [sweep, beam], with NaN for a gap."""
    names: Sequence[object]
    """What the source calls each sweep, such as the number of its run."""
    receiver_deg: Reals | None = None
    """The receiver's azimuth and elevation in each sweep, as [sweep, 2], if the source gives them."""
    warnings: list[CodedWarning] = field(default_factory=list)
    codebook_json: bytes | None = None
    """The beams as a run database keeps them."""
    configs: Sequence[Mapping[str, Any]] = ()
    """The configs under which a run database's sweeps were made."""

    def __len__(self) -> int:
        return len(self.power_db)

    def only(self, sweeps: Integers, wanted: str) -> SweepTable:
        """Return the table with the sweeps at these places. If there are none, the error says what was `wanted`."""
        if not len(sweeps):
            raise InputError(f"{self.source}: no sweep {wanted}")
        receiver_deg = None if self.receiver_deg is None else self.receiver_deg[sweeps]
        names = [self.names[sweep] for sweep in sweeps.tolist()]
        return replace(self, power_db=self.power_db[sweeps], names=names, receiver_deg=receiver_deg)

    def best_and_loss_db(self, sweep: int, number: int | None) -> tuple[int, float | None]:
        """Return the sweep's strongest beam, and how much weaker this one was, or None if it was not recorded."""
        power_db, numbers = self.power_db[sweep], self.beams.numbers
        best = int(np.nanargmax(power_db))
        loss_db = float(power_db[best] - power_db[numbers.index(number)]) if number in numbers else np.nan
        return numbers[best], None if np.isnan(loss_db) else loss_db


def check_size(source: str, sweeps: int, beams: int) -> None:
    if beams > MAX_SWEEP_BEAMS:
        raise InputError(f"{source}: {beams} beams are past the limit of {MAX_SWEEP_BEAMS}")
    if sweeps * beams > MAX_SWEEP_POWERS:
        raise InputError(
            f"{source}: {sweeps:,} sweeps of {beams} beams are past the limit of {MAX_SWEEP_POWERS:,} powers; "
            "use fewer sweeps"
        )


def gathered_db(source: str, sweep: Integers, place: Integers, power_db: Reals, shape: tuple[int, int]) -> Reals:
    """Return single readings as [sweep, beam], with NaN where there is none. Repeats are averaged as powers."""
    check_size(source, *shape)
    cell = sweep * shape[1] + place
    table_db = np.full(shape[0] * shape[1], np.nan)
    table_db[cell] = power_db
    counts = np.bincount(cell, minlength=len(table_db))
    if counts.max() > 1:
        # Each reading is taken against one of its own repeats, so readings that agree keep their value exactly.
        ratios = 10 ** ((power_db - table_db[cell]) / 10)
        sums = np.bincount(cell, ratios, len(table_db))
        is_repeated = counts > 1
        table_db[is_repeated] += 10 * np.log10(sums[is_repeated] / counts[is_repeated])
    return table_db.reshape(shape)
