"""The receiver's position at a point, and how a motor or a person gets it there."""

from collections.abc import Callable

from phasectl.bench.interface import BenchInterface
from phasectl.bench.operations.experiment import Setup, Turned
from phasectl.bench.operations.scan import ScanAzimuth, ScanElevation
from phasectl.errors import InputError
from phasectl.settings.convert import Converter

from .plan import Value

type Position = tuple[float, float] | str
"""The receiver's direction as the array sees it, or the name of a place."""

_NOT_OFF = "phasectl cannot switch this bench off, so if it transmits, switch it off by hand until you are clear. "


def position_of(values: tuple[Value, ...]) -> Position | None:
    """Return the position that these values give, if any. An angle that they leave out is 0."""
    given = {value.key: value for value in values if value.key.partition(".")[0] == "position"}
    convert = Converter({}).convert
    if not given:
        return None
    if (whole := given.get("position")) and len(given) == 1:
        if whole.number is not None:
            return convert(whole.node, ScanAzimuth, "position.az_deg"), 0.0
        if isinstance(whole.node.value, str) and whole.text.strip():
            return whole.text
        az_deg, el_deg = convert(whole.node, tuple[ScanAzimuth, ScanElevation], "position_deg")
        return az_deg, el_deg
    angles_deg = {"position.az_deg": 0.0, "position.el_deg": 0.0}
    for key, value in given.items():
        if key not in angles_deg:
            raise InputError(
                f"{value.node.where}: cannot vary {key}; vary position.az_deg and position.el_deg, or position alone"
            )
        angles_deg[key] = convert(value.node, ScanAzimuth if key == "position.az_deg" else ScanElevation, key)
    return angles_deg["position.az_deg"], angles_deg["position.el_deg"]


def needs_a_person(position: Position, setup: Setup) -> bool:
    if isinstance(position, str) or setup.positioner == "manual":
        return True
    return setup.positioner == "none" and not setup.hears_simulation


def switch_off(bench: BenchInterface) -> Turned:
    """Unlike `safe`, this does not count as a stop, which would end the series of operations."""
    return bench._call(Turned, "turn")


def turn(bench: BenchInterface, position: Position) -> Turned:
    return bench._call(Turned, "turn", direction_deg=position)


def ask_to_move(bench: BenchInterface, position: Position, setup: Setup, prompt: Callable[[str], object]) -> None:
    """The transmitter is switched off first, since the person may walk through its beam."""
    caution = "" if switch_off(bench).is_off or setup.hears_simulation else _NOT_OFF
    if isinstance(position, str):
        task = f'Put the receiver at "{position}"'
    elif setup.positioner == "manual":
        own_deg = (
            zero + sign * angle for zero, sign, angle in zip(setup.zeros_deg, setup.signs, position, strict=True)
        )
        task = "Turn the positioner to az {:zg}, el {:zg} degrees".format(*own_deg)
    else:
        task = "Put the receiver at az {:zg}, el {:zg} degrees from the array".format(*position)
    prompt(f"{caution}{task}, stand clear, and press Enter. ")
