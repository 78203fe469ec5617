"""What a bench would send, with nothing opened."""

from collections.abc import Callable, Iterator
from typing import Any

from phasectl.bench.config import Config
from phasectl.bench.ends.devices import Devices
from phasectl.bench.ends.resolver import BeamResolver, listed_beams
from phasectl.errors import CodedWarning
from phasectl.model.probes import Towards
from phasectl_drivers.board import Step
from phasectl_drivers.features import Feature

from .operation import nearest_stored
from .point import Steer
from .shape import Shaped, shape
from .table import parse_request


def dry_run(
    config: Config,
    direction_deg: tuple[float, float] | None,
    warn: Callable[[list[CodedWarning]], None] = lambda _: None,
) -> Iterator[Step]:
    """Return the frames of a beam steered in that direction, or, with no direction, those of the whole codebook.

    `warn` is given any doubts about the codebook and its correction.
    """
    if direction_deg is not None:
        parse_request("steer", {"az_deg": direction_deg[0], "el_deg": direction_deg[1]})
    devices = Devices(config)
    devices.require(Feature.NONE, "a dry run", config.sounding)
    beams = BeamResolver.of(devices.config)
    if stored := beams.book.stored:
        listed = listed_beams(stored)
        return devices.board.plan_stored([listed[nearest_stored(stored, *direction_deg)]] if direction_deg else listed)
    devices.trim(beams.trim_db)
    if direction_deg is None:
        steps = devices.board.plan(beams.table, as_table=True)
        warn(beams.warnings + beams.book.warnings)
        return steps
    return devices.board.plan([beams.beam_for(Towards(*direction_deg)).words], as_table=False)


def shaped_dry_run(config: Config, fields: dict[str, Any]) -> tuple[Iterator[Step], Shaped]:
    """Return the frames of the shaped beam that these fields of `steer` ask for, and the beam itself."""
    request = parse_request("steer", fields)
    assert isinstance(request, Steer)
    devices = Devices(config)
    devices.require(request.needs(config), request.describe(config), config.sounding)
    beams = BeamResolver.of(devices.config)
    devices.trim(beams.trim_db)
    shaped = shape(request.goal(devices.config.array), devices, beams)
    devices.trim(shaped.trim_db)
    return devices.board.plan([shaped.beam.words], as_table=False), shaped
