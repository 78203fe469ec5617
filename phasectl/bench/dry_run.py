"""What a bench would send, with nothing opened."""

from collections.abc import Iterator

from phasectl.model.probes import Towards
from phasectl_drivers.board import Step

from .config import Config
from .devices import Rig
from .requests import checked
from .resolver import Beams


def dry_run(config: Config, direction: tuple[float, float] | None) -> Iterator[Step]:
    """The frames of a steered beam, or else of the whole codebook."""
    if direction:
        checked({"op": "steer", "az_deg": direction[0], "el_deg": direction[1]})
    rig, beams = Rig(config), Beams.of(config)
    rig.trim(beams.trim_db)
    table = [beams.resolve(Towards(*direction)).words] if direction else beams.table
    return rig.board.plan(table, as_table=not direction)
