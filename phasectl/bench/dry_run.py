"""What a bench would send, with nothing opened."""

from collections.abc import Iterator

from phasectl.model.probes import Towards
from phasectl_drivers.board import Step

from .config import Config
from .devices import Devices
from .requests import parse_request
from .resolver import BeamResolver


def dry_run(config: Config, direction: tuple[float, float] | None) -> Iterator[Step]:
    """The frames of a steered beam, or else of the whole codebook."""
    if direction:
        parse_request({"op": "steer", "az_deg": direction[0], "el_deg": direction[1]})
    devices, beams = Devices(config), BeamResolver.of(config)
    devices.trim(beams.trim_db)
    table = [beams.resolve(Towards(*direction)).words] if direction else beams.table
    return devices.board.plan(table, as_table=not direction)
