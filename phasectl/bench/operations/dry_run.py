"""What a bench would send, with nothing opened."""

from collections.abc import Callable, Iterator
from typing import Any

from phasectl.bench.config import Config
from phasectl.bench.ends.devices import Devices
from phasectl.bench.ends.near import NearEnd
from phasectl.bench.ends.needs import require
from phasectl.bench.ends.resolver import BeamResolver
from phasectl.errors import CodedWarning
from phasectl.model.probes import Towards
from phasectl_drivers.board import Step
from phasectl_drivers.features import Feature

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
    end = _end_for(config, Feature.NONE, "a dry run")
    devices, beams = end.devices, end.beams
    if not beams.book.has_words:
        chosen = None if direction_deg is None else beams.book.choice_towards(Towards(*direction_deg))
        return devices.board.plan_stored([beam for beam in beams.book.labelled if chosen in (None, beam.number)])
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
    end = _end_for(config, request.needs(config), request.describe(config))
    devices, beams = end.devices, end.beams
    devices.trim(beams.trim_db)
    shaped = shape(request.goal(devices.config.array), devices, beams)
    devices.trim(shaped.trim_db)
    return devices.board.plan([shaped.beam.words], as_table=False), shaped


def _end_for(config: Config, needed: Feature, what: str) -> NearEnd:
    devices = Devices(config)
    end = NearEnd("tx", devices, BeamResolver.of(devices.config), is_one_of_two=False)
    require(end, needed, what, config.sounding)
    return end
