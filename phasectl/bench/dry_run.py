"""What a bench would send, with nothing opened."""

from collections.abc import Iterator

from phasectl_drivers.board import Step

from ..config.schema import Config
from ..sounding.strategy import Towards
from .beams import Beams
from .requests import checked
from .rig import Rig


def dry_run(config: Config, direction: tuple[float, float] | None) -> Iterator[Step]:
    """The frames of a steered beam, or else of the whole codebook."""
    if direction:
        checked({"op": "steer", "az_deg": direction[0], "el_deg": direction[1]})
    rig, beams = Rig(config), Beams.of(config)
    rig.trim(beams.trim_db)
    table = [beams.resolve(Towards(*direction)).words] if direction else beams.table
    return rig.board.plan(table, as_table=not direction)
