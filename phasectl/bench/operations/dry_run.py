"""What a bench would send, with nothing opened."""

from collections.abc import Iterator

from phasectl.bench.config import Config
from phasectl.bench.devices import Devices
from phasectl.bench.resolver import BeamResolver
from phasectl.model.probes import Towards
from phasectl_drivers.board import Step

from .table import parse_request


def dry_run(config: Config, direction_deg: tuple[float, float] | None) -> Iterator[Step]:
    """Return the frames of a beam steered in that direction, or, with no direction, those of the whole codebook."""
    if direction_deg is not None:
        parse_request("steer", {"az_deg": direction_deg[0], "el_deg": direction_deg[1]})
    devices, beams = Devices(config), BeamResolver.of(config)
    devices.trim(beams.trim_db)
    if direction_deg is None:
        return devices.board.plan(beams.table, as_table=True)
    return devices.board.plan([beams.resolve(Towards(*direction_deg)).beam.words], as_table=False)
