"""Everything that `codebook evaluate` and `codebook compare` report of one codebook."""

from msgspec import Struct
from msgspec.structs import replace

from phasectl.bench.config import Config
from phasectl.codebook.figures import ShapeSummary, gain_fields, summary_if_quick, with_decibels
from phasectl.codebook.squint import Squint, squint
from phasectl.errors import InputError
from phasectl.model.array import Sector
from phasectl.model.codebook import Codebook
from phasectl.model.patterns import coverage

from .offline import strategy_rate
from .rate import MAX_DRAWN_WEIGHTS, draw_channels, exhaustive_rate


class Score(Struct, kw_only=True):
    """One codebook's gains, beam shapes and rate.

    The gains are over directions that are uniform in angle, except those in `in_psi`. `shape` is None for a very large
    codebook, and `squint` without a bandwidth. `columns` names the columns that were read from any path list.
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
    users = draw_channels(array, sector, simulation, draws)
    sounding = replace(config.sounding, feedback="power")
    coherent = config.receiver.coherent
    if sounding.strategy == "exhaustive" and sounding.discard == 0 and sounding.average == 1:
        rate = exhaustive_rate(
            codebook.weights, users, simulation.snr_db, sounding.resound_ratio, coherent, simulation.seed
        )
    else:
        rate = strategy_rate(codebook, users, simulation.snr_db, sounding, coherent, simulation.seed)
    warnings = users.links.warnings if users.links else []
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
        strategy=sounding.strategy,
        channel=simulation.channel,
        snr_db=simulation.snr_db,
        draws=len(users.channels) * users.repeats,
        **rate._asdict(),
        columns=users.links.columns if users.links else {},
        warnings=[warning.text for warning in warnings],
        warning_codes=[warning.code for warning in warnings],
    )
