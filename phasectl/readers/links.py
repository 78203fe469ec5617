"""The links of a path list."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from phasectl.files.tables.path_list import PathRows, read_path_rows
from phasectl.files.text import PathLike
from phasectl.model.channels import Paths
from phasectl.model.maths import Integers, from_polar


class Links(Mapping[str, Paths]):
    """The links of a path list by name, in the order in which they first appear, and what its reader found.

    A file may hold millions of links, so a link's `Paths` are made only when they are asked for.
    """

    def __init__(self, rows: PathRows) -> None:
        self._rows = rows
        self.columns = rows.columns
        self.warnings = rows.warnings

    def __len__(self) -> int:
        return len(self._rows.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows.names)

    def __getitem__(self, name: str) -> Paths:
        return self.at(self._index_of[name])

    @cached_property
    def _index_of(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self)}

    def at(self, index: int) -> Paths:
        rows = self._rows
        own = slice(rows.starts[index], rows.starts[index + 1])
        angles_deg = (each[own] for each in (rows.az_deg, rows.el_deg, *rows.arrivals_deg))
        return Paths(from_polar(rows.gain_db[own], rows.phase_deg[own]), *angles_deg)

    def in_front(self) -> Integers:
        """Return the indices of the links that have a path in front of the array."""
        return np.flatnonzero(np.logical_or.reduceat(np.abs(self._rows.az_deg) < 90, self._rows.starts[:-1]))


def read_links(path: PathLike, with_arrivals: bool = False) -> Links:
    """Read a path list. Whoever uses the links must pass on their `warnings`."""
    return Links(read_path_rows(path, with_arrivals))
