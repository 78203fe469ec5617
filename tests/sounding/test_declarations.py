"""A strategy is treated by what it declares, and never by its name."""

import itertools
from pathlib import Path

import msgspec
import pytest

from phasectl import Bench, InputError, load_config
from phasectl.daemon.client import Client
from phasectl.model.stored_beams import StoredBeams
from phasectl.sounding.context import SweepContext
from phasectl.sounding.registry import STRATEGIES
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.strategy import Caution, Feature, Measure, Traits, confirm_among, declare
from phasectl.sounding.trackers import new_tracker
from phasectl.sounding.two_ends.context import PairContext
from support import example

SMALL = {"array": {"columns": 4, "rows": 2, "rf_chains": 1}, "codebook": {"method": "steering", "beams": [4, 2]}}


@pytest.fixture
def register(monkeypatch):
    return lambda name, place: monkeypatch.setitem(STRATEGIES._places, name, place)


@pytest.fixture
def every_nth(register, monkeypatch):
    Path("every_nth.py").write_text(example("docs/extending.md", "def every_nth"))
    monkeypatch.syspath_prepend(Path.cwd())
    register("every_nth", "every_nth:every_nth")


def sweep(sounding, snr_db=30, **sections):
    with Bench(load_config(None, SMALL | {"sounding": sounding, "simulation.snr_db": snr_db} | sections)) as bench:
        return bench.sweep()


def swept(readings):
    """Return the beams of the first search. The check against the air may make it again."""
    first = itertools.takewhile(lambda reading: reading["stage"] == "sweep", msgspec.to_builtins(readings))
    return [reading["beam"] for reading in first]


def test_options_reach_a_strategy_from_a_flag_a_call_and_a_client(every_nth, cli, daemon):
    flags = "sounding.strategy=every_nth sounding.options.step=10"
    assert swept(cli("sweep --json", flags).json["readings"]) == [0, 10, 20, 30]
    assert swept(cli(f"sweep --json --connect {daemon().endpoint}", flags).json["readings"]) == [0, 10, 20, 30]
    with Bench(load_config(None, SMALL | {"sounding.strategy": "every_nth", "simulation.snr_db": 30})) as bench:
        assert swept(bench.sweep().readings) == [0, 2, 4, 6]
        assert swept(bench.sweep(options={"step": 3}).readings) == [0, 3, 6]
        with pytest.raises(InputError, match=r"sounding.options.step: 0 does not suit"):
            bench.sweep(options={"step": 0})


@pytest.mark.parametrize("flags", ["sounding.average=2", "sounding.average=2 sounding.options={}"])
def test_empty_options_are_not_sent_to_a_daemon(cli, daemon, mocker, flags):
    send_with_each = mocker.spy(Client, "send_with_each")
    assert cli(f"sweep --connect {daemon().endpoint}", flags).status == 0
    assert send_with_each.call_args.args[2] == {"average": 2}


class Range(msgspec.Struct):
    first: int
    last: int = 3

    def __post_init__(self):
        if self.first > self.last:
            raise ValueError("first is after last")


def undeclared(context, settings):
    chosen = range(0, context.beams, 2)
    return (yield from confirm_among(context, settings, chosen, (yield Measure(chosen, "sweep"))))


ranged = declare(options=Range)(undeclared)
bold = declare(traits=Traits(caution=Caution(0, 1), remedy="or move closer"))(undeclared)


@pytest.mark.parametrize(
    ("strategy", "options", "reason"),
    [
        ("ranged", {"frist": 1}, "unknown key sounding.options.frist; strategy ranged takes first, last"),
        ("ranged", {}, "sounding.options.first is missing"),
        ("ranged", {"first": "one"}, "sounding.options.first: 'one' does not suit strategy ranged. Expected `int`"),
        ("ranged", {"first": 4}, "sounding.options: first is after last"),
        ("ranged", 4, "sounding.options: 4 is not a section"),
        ("exhaustive", {"first": 1}, "sounding.options.first would be ignored"),
    ],
)
def test_bad_options_are_refused_with_the_config(register, strategy, options, reason):
    register("ranged", f"{__name__}:ranged")
    with pytest.raises(InputError, match=reason):
        load_config(None, {"sounding": {"strategy": strategy, "options": options}})


def test_a_strategy_may_sound_every_pair(every_nth):
    config = SMALL | {
        "rx": SMALL,
        "simulation.snr_db": 30,
        "sounding": {"strategy": "every_nth", "options": {"step": 5}},
    }
    with Bench(load_config(None, config)) as bench:
        power_db = bench.sweep().pair_power_db
        measured = [(tx, rx) for tx in range(8) for rx in range(8) if power_db[tx][rx] is not None]
        assert measured == [divmod(pair, 8) for pair in range(0, 64, 5)]


def test_options_do_not_pass_to_the_strategy_that_searches_for_a_tracker(every_nth):
    settings = SoundingSettings(strategy="every_nth", options={"step": 5})
    link = PairContext(*(SweepContext(StoredBeams.counted(4)) for _ in range(2)))
    link.check_tracking(settings)
    assert isinstance(next(new_tracker(link).update(settings)), Measure)


def test_what_sounds_every_pair_cannot_need_words():
    with pytest.raises(InputError, match=r"cannot need Feature\.WORDS"):
        declare(needs=Feature.WORDS, traits=Traits(sounds_every_pair=True))(undeclared)


@pytest.mark.parametrize("ends", [{}, {"rx": SMALL}], ids=["one end", "two ends"])
@pytest.mark.parametrize("name", list(STRATEGIES))
def test_a_strategy_does_the_same_under_another_name(register, cli, name, ends):
    register("renamed", STRATEGIES._places[name])
    Path("bench.yaml").write_bytes(msgspec.json.encode(SMALL | ends | {"sounding": {"max_probes": 30}}))
    own, renamed = (
        cli(f"codebook evaluate --json --draws 3 -c bench.yaml sounding.strategy={each}").json
        for each in (name, "renamed")
    )
    assert own | {"strategy": "renamed"} == renamed


def test_the_judge_takes_its_caution_and_remedy_from_the_strategy(register):
    for name in ("undeclared", "bold"):
        register(name, f"{__name__}:{name}")
    usual, own = (sweep({"strategy": name}, snr_db=-10) for name in ("undeclared", "bold"))
    assert 0 < usual.confidence <= own.confidence**1.3 + 0.002
    assert usual.warnings[-1].endswith("sounding.average, or use strategy adaptive")
    assert own.warnings[-1].endswith("sounding.average, or move closer")


def test_tracking_is_checked_and_chosen_for_the_beams_and_the_ends():
    stored = SweepContext(StoredBeams.counted(4))
    link = PairContext(stored, stored)
    assert [type(new_tracker(each)).__name__ for each in (stored, link)] == ["NeighbourTracker", "PairTracker"]
    few_probes = SoundingSettings(max_probes=8)
    link.check(few_probes)  # A sweep of every pair does not read the key.
    with pytest.raises(InputError, match="two ends need at least 24"):
        link.check_tracking(few_probes)


def test_a_call_that_names_another_strategy_leaves_the_configs_options_behind(every_nth):
    sounding = {"strategy": "every_nth", "options": {"step": 4}}
    with Bench(load_config(None, SMALL | {"sounding": sounding, "simulation.snr_db": 30})) as bench:
        assert swept(bench.sweep(strategy="exhaustive").readings) == list(range(len(bench.codebook)))
