"""Everything that `codebook evaluate` and `codebook compare` report of one codebook."""

from collections.abc import Iterator
from contextlib import contextmanager

from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace

from phasectl.bench.config import Config
from phasectl.codebook.design import load_or_design
from phasectl.codebook.figures import ShapeSummary, gain_fields, summary_if_quick, with_decibels
from phasectl.codebook.squint import Squint, squint
from phasectl.errors import InputError
from phasectl.model.array import Sector
from phasectl.model.codebook import Codebook
from phasectl.model.patterns import coverage
from phasectl.readers.links import Links
from phasectl.settings.user_code import UserCode
from phasectl.sounding.own.loading import load_strategy
from phasectl.sounding.own.messages import with_partner
from phasectl.sounding.own.on_thread import running
from phasectl.sounding.settings import SoundingSettings

from .offline import strategy_rate
from .pairs import RxScore, pair_rate
from .rate import MAX_DRAWN_WEIGHTS, Rate, draw_channels, exhaustive_rate, is_papers_procedure


class Score(Struct, kw_only=True):
    """One codebook's gains, beam shapes and rate.

    The gains are over directions that are uniform in angle, except those in `in_psi`. `shape` is None for a very large
    codebook, and `squint` without a bandwidth. `columns` names the columns that were read from any path list.
    With `rx`, the rate is that of both ends together, and the gains and shapes are still the transmitter's.
    """

    name: str
    array: str
    beams: int
    mean_gain: float
    p5_gain: float
    worst_gain: float
    mean_gain_db: float
    p5_gain_db: float
    worst_gain_db: float
    in_psi: dict[str, float]
    sector: Sector
    objective: str | None
    shape: ShapeSummary | None
    squint: Squint | None
    strategy: str
    channel: str
    snr_db: float
    draws: int
    rate: float
    rate_ci95: float
    probes: float
    rx: RxScore | UnsetType = UNSET
    columns: dict[str, str]
    warnings: list[str]
    warning_codes: list[str]


def score(name: str, codebook: Codebook, config: Config, draws: int, bandwidth_hz: float | None = None) -> Score:
    """Score a codebook over the config's sector and channel, so that codebooks side by side meet the same users."""
    array = codebook.array
    sector = config.codebook.sector
    simulation = config.simulation
    if draws * array.elements > MAX_DRAWN_WEIGHTS:
        raise InputError(
            f"--draws {draws} is past the limit for {array}; use at most {MAX_DRAWN_WEIGHTS // array.elements}"
        )
    config.sounding.check_count(2 * len(codebook))
    across_band = None if bandwidth_hz is None else squint(codebook, sector, bandwidth_hz)
    with _ready_to_start(replace(config.sounding, feedback="power")) as sounding:
        rate, of_rx, links, draws = _rate_of(codebook, config, sounding, draws)
    warnings = links.warnings if links else []
    in_angle = coverage(codebook, in_psi=False, sector=sector)
    in_psi = coverage(codebook, in_psi=True, sector=sector)
    return Score(
        name=name,
        array=str(array),
        beams=len(codebook),
        **gain_fields(in_angle),
        in_psi=with_decibels(in_psi._asdict(), ("mean", "p5", "worst")),
        sector=sector,
        objective=codebook.design.get("objective"),
        shape=summary_if_quick(codebook),
        squint=across_band,
        strategy=config.sounding.strategy,
        channel=simulation.channel,
        snr_db=simulation.snr_db,
        draws=draws,
        **rate._asdict(),
        rx=of_rx,
        columns=links.columns if links else {},
        warnings=[warning.text for warning in warnings],
        warning_codes=[warning.code for warning in warnings],
    )


@contextmanager
def _ready_to_start(sounding: SoundingSettings) -> Iterator[SoundingSettings]:
    """Yield the settings with their strategy's function running, if it is a lab's own."""
    strategy = load_strategy(sounding.strategy, sounding.options, UserCode())
    if strategy is None:
        yield sounding
        return
    with running(strategy) as partner:
        yield with_partner(sounding, partner)


def _rate_of(
    codebook: Codebook, config: Config, sounding: SoundingSettings, draws: int
) -> tuple[Rate, RxScore | UnsetType, Links | None, int]:
    """Return the rate, what a receiving array adds to the score, any path list, and the number of draws."""
    simulation, sector, coherent = config.simulation, config.codebook.sector, config.receiver.coherent
    if config.rx is not None:
        if config.rx.connect or config.rx.codebook.is_stored:
            raise InputError("scoring pairs needs the words of both ends; describe rx.array and rx.codebook here")
        codebooks = (codebook, load_or_design(config.rx.array, config.rx.codebook))
        return pair_rate(codebooks, (sector, config.rx.codebook.sector), simulation, sounding, coherent, draws)
    users = draw_channels(codebook.array, sector, simulation, draws)
    if is_papers_procedure(sounding):
        rate = exhaustive_rate(
            codebook.weights, users, simulation.snr_db, sounding.resound_ratio, coherent, simulation.seed
        )
    else:
        rate = strategy_rate(codebook, users, simulation.snr_db, sounding, coherent, simulation.seed, config.runs.file)
    return rate, UNSET, users.links, len(users.channels) * users.repeats
