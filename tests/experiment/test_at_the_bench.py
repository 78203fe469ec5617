"""Experiments on a lab's own devices, with a person or a motor, and through a daemon."""

import io
import itertools
from pathlib import Path
from types import SimpleNamespace

import pytest
from experiments import REAL, ROW, RUN, events, table, write_plan

from support import Whole

AVERAGES = {"sounding.average": [1, 2, 3]}


@pytest.fixture
def person(monkeypatch):
    """Presses Enter, and notes the last thing that had happened to the transmitter each time."""
    seen = []
    monkeypatch.setattr("sys.stdin", SimpleNamespace(readline=lambda: seen.append(events()[-1]) or "\n"))
    return seen


def test_a_person_is_asked_once_for_each_place_with_the_transmitter_off(cli, person):
    places = ["desk", "=1+1", "-3 m; Tür", "1-2"]
    write_plan(AVERAGES | {"position": places}, REAL, repeat=2, shuffle=True)
    ran, rows = cli(RUN, "--workers 2"), table()
    assert (ran.status, person) == (0, ["off"] * 4)
    assert "open a" not in events()[events().index("on") :]
    assert "one sweep at a time" in ran.err and 'Put the receiver at "desk"' in ran.err and "by hand" not in ran.err
    visited = [place for place, _ in itertools.groupby(row["position"] for row in rows)]
    assert sorted(visited) == ["'-3 m; Tür", "'1-2", "'=1+1", "desk"]
    assert {(row["beam"], round(float(row["power_db"]))) for row in rows} == {("2", -30)}
    assert sum(int(row["probes"]) for row in rows) == len(Path("readings").read_text())


def test_the_question_says_if_the_transmitter_cannot_be_switched_off(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    write_plan({"position": [[-10, 5]]}, REAL | {"positioner": {"type": "manual", "az_zero_deg": 180, "az_sign": -1}})
    said = cli(RUN, "board.class=Mute").err
    assert "switch it off by hand until you are clear. Turn the positioner to az 190, el 5 degrees" in said


def test_nothing_is_measured_if_nobody_answers(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    write_plan({"position.az_deg": [0, 10]}, REAL)
    ran = cli(RUN)
    assert (ran.status, len(table()), events()[-1]) == (2, 1, "off")
    assert "needs somebody to press Enter" in ran.err and "1 of 2 sweeps are kept" in ran.err


def test_a_shuffle_takes_rounds_of_every_point_in_an_order_that_its_seed_gives(cli):
    orders = []
    for seed in (1, 1, 2):
        write_plan(AVERAGES, REAL, repeat=4, shuffle=seed)
        assert cli(RUN, "--restart").status == 0
        rows = sorted(table(), key=lambda row: float(row["utc_s"]))
        assert [(int(row["order"]), int(row["repeat"])) for row in rows] == [(n, n // 3) for n in range(12)]
        orders.append([row["sounding.average"] for row in rows])
    assert orders[0] == orders[1] != orders[2]
    assert all(sorted(one_round) == ["1", "2", "3"] for one_round in itertools.batched(orders[0], 3, strict=True))


def test_after_a_failure_only_the_missing_sweeps_are_taken(cli):
    write_plan(AVERAGES, REAL, repeat=3, shuffle=True)
    Path("last_reading").write_text("50")
    failed, before = cli(RUN), table()
    assert (failed.status, events()[-1], 0 < len(before) < 9) == (1, "off", True)
    assert "the cable is out" in failed.err and f"{len(before)} of 9 sweeps are kept" in failed.err
    Path("last_reading").unlink()
    Path("readings").unlink()
    assert cli(RUN, "receiver.timeout_s=70").status == 0
    rows = table()
    assert rows[: len(before)] == before and len({(row["sounding.average"], row["repeat"]) for row in rows}) == 9
    assert sum(int(row["probes"]) for row in rows[len(before) :]) == len(Path("readings").read_text())


def test_one_board_is_switched_off_before_the_next_is_opened(cli):
    write_plan({"sounding.average": [1, 2], "board.options.name": ["a", "b"]}, REAL)
    assert cli(RUN).status == 0
    assert [event for event, _ in itertools.groupby(events())] == ["open a", "on", "off", "open b", "on"]


def test_a_daemon_takes_the_sounding_and_the_position_and_nothing_else(cli, daemon):
    served = daemon(ROW | {"simulation.snr_db": 30, "sounding.strategy": "refine", "sounding.verify": False})
    connect = f"{RUN} --connect {served.endpoint}"
    patient = {"daemon": {"timeout_s": 60}}
    write_plan({"simulation.snr_db": [0, 10]}, patient)
    assert "cannot vary simulation.snr_db" in cli(connect).err
    write_plan({"sounding": [{"strategy": "exhaustive"}, {"average": 2}], "position": [-30, 20]}, patient, repeat=2)
    assert "the daemon has its own config" in cli(connect, "array.rows=2").err
    assert cli(connect).status == 0
    assert [float(row["true_az_deg"]) for row in table()] == [-30] * 4 + [20] * 4
    used = [cli("runs show --json", Whole(row["run"])).json["config"]["sounding"] for row in table()[1:3]]
    assert [(each["strategy"], each["average"]) for each in used] == [("exhaustive", 1), ("refine", 2)]


def test_a_labs_strategy_runs_in_the_client_of_a_daemon(cli, daemon):
    served = daemon(ROW | {"sounding.verify": False})
    Path("mine.py").write_text("def pick(link, beam):\n    link.measure([beam])\n    return beam")
    sections = [{"strategy": "mine.py:pick", "options": {"beam": beam}} for beam in (3, 6)]
    write_plan({"sounding": [*sections, {"strategy": "halving"}]}, {"daemon": {"timeout_s": 60}})
    ran = cli(RUN, f"--connect {served.endpoint}")
    assert (ran.status, "share no channels" in ran.err) == (0, True), ran.err
    assert [row["beam"] for row in table()[:2]] == ["3", "6"]


@pytest.mark.parametrize(
    ("vary", "bench", "flags", "cause"),
    [
        ({"sounding.strategy": ["exhaustive", "refine"]}, REAL, "", "stored beams; it can"),
        ({"sounding.strategy": ["exhaustive", "lab.py:pick"]}, REAL, "", "has no function pick"),
        ({"sounding.options.step": [1]}, REAL, "sounding.strategy=lab.py:note", "unexpected keyword argument 'step'"),
        ({"sounding.average": [1, 0]}, REAL, "", "(at the point sounding.average=0)"),
        ({"receiver.function": ["read", "raed"]}, REAL, "", "has no function raed"),
        ({"calibration.file": [None, "lost.json"]}, ROW, "", "lost.json: cannot read it"),
        ({"receiver": [{"type": "simulated"}]}, REAL, "", "cannot hear a real board"),
        ({"position": [0, 50]}, REAL, "positioner.type=manual positioner.az_limits_deg=[-40,40]", "beyond positioner"),
        ({"position": [0, 50]}, REAL, "positioner.type=simulated", "turns nothing"),
        ({"position": ["desk"]}, ROW, "", "a simulated user cannot be put at 'desk'"),
        ({"position": [0]}, ROW, "simulation.channel=nlos", "own channel would be ignored"),
        ({"position": [[0, 100]]}, ROW, "", "100 is out of range"),
        ({"position.x": [0]}, ROW, "", "cannot vary position.x"),
        ({"simulation.snr": [0]}, ROW, "", "did you mean snr_db?"),
        ({"simulation": {"snr_db": [0]}}, ROW, "", "write simulation.snr_db"),
        ({"simulation.snr_db": 5}, ROW, "", "needs a list of values"),
        ({"simulation.snr_db": []}, ROW, "", "needs a list of values"),
        ({"simulation.snr_db": [5, "5.0 dB"]}, ROW, "", "has 5.0 dB twice"),
        ({"simulation.snr_db": [5]}, ROW, "simulation.snr_db=3", "would be ignored"),
        ({"sounding": [{"average": 2}], "sounding.average": [1]}, ROW, "", "sounding sets it too"),
        ({key: list(range(1, 102)) for key in ("sounding.average", "sounding.discard")}, ROW, "", "past the limit"),
        (AVERAGES, ROW, "--show probe", "did you mean probes?"),
        (AVERAGES, ROW, "--plot out.jpg", "unknown kind of picture"),
    ],
)
def test_a_bad_point_is_found_before_any_is_measured(cli, vary, bench, flags, cause):
    write_plan(vary, bench)
    ran = cli(RUN, flags)
    assert (ran.status, cause in ran.err) == (2, True), ran.err
    assert "on" not in events() and not list(Path().glob("out.*"))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text.replace('"version":1', '"version":2'), "upgrade phasectl"),
        (lambda text: text.replace('"point":1', '"point":7'), "journal:3: this plan cannot have given"),
        (lambda text: text.replace('{"point":0', "{oops"), "journal:2: cannot go on from it"),
    ],
)
def test_a_damaged_journal_is_refused_and_kept(cli, damage, cause):
    write_plan(AVERAGES, REAL)
    Path("last_reading").write_text("30")
    cli(RUN)
    journal = Path("out.csv.journal")
    journal.write_text(text := damage(journal.read_text()))
    assert cause in cli(RUN).err
    assert journal.read_text() == text
