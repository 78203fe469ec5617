"""Boards that take only an index or an angle, and the simulated one."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from phasectl import Bench, BenchError, Client, InputError, design_codebook, load_config
from support import ANY_PORT, Whole, response

AZ_OF_BEAM = {40: -30, 7: -15, 12: 0, 3: 15, 25: 30}  # a vendor's numbers, in no order


class FrontEnd:
    """Eight elements with five beams, and a user whom a test can move."""

    def __init__(self, user_az_deg=13):
        self.user_az_deg, self.selected = user_az_deg, []

    def select_beam(self, index):
        self.aim_deg = AZ_OF_BEAM[index]
        self.selected.append(index)

    def power_db(self):
        field = np.vdot(response(8, 1, self.user_az_deg, 0), response(8, 1, self.aim_deg, 0))
        return 20 * np.log10(abs(field) + 1e-3)


@pytest.fixture
def listed():
    Path("beams.csv").write_text("beam,az_deg,el_deg\n" + "".join(f"{n},{az},0\n" for n, az in AZ_OF_BEAM.items()))
    return {"codebook": {"method": "stored", "directions": "beams.csv"}}


@pytest.fixture
def bench_of(listed, cleanup):
    return lambda board, **more: cleanup(Bench(load_config(None, listed | more), board=board, receiver=board.power_db))


@pytest.mark.parametrize("sounding", [{}, {"strategy": "halving"}, {"feedback": "index"}])
def test_a_sweep_gives_the_boards_own_number_and_no_words(bench_of, sounding):
    board = FrontEnd()
    result = bench_of(board).sweep(**sounding)
    assert (result.beam, result.az_deg, result.words, result.baseband, result.warnings) == (3, 15, None, None, [])
    assert (board.selected[:5], board.selected[-1]) == ([3, 7, 12, 25, 40], 3)
    if "feedback" not in sounding:
        assert [number for number, power in enumerate(result.beam_power_db) if power is not None] == [3, 7, 12, 25, 40]
        assert result.runner_up == 12


def test_steer_latches_the_nearest_beam_and_warns_if_that_is_far(bench_of):
    bench = bench_of(FrontEnd())
    near, far = bench.steer(-20), bench.steer(60)
    assert (near.beam, near.az_deg, near.warnings) == (7, -15, [])
    assert (far.beam, far.warning_codes) == (25, ["far_beam"])
    assert bench.select(40).az_deg == bench.status().az_deg == -30
    with pytest.raises(InputError, match="beam 4 is not among"):
        bench.select(4)


def test_tracking_steps_between_neighbours_in_space(bench_of):
    board = FrontEnd(-30)
    bench, results = bench_of(board), []
    for board.user_az_deg in range(-30, 31, 5):
        results.append(bench.track())
    assert [result.beam for result in results[::3]] == [40, 7, 12, 3, 25]
    assert not any(result.cycles for result in results[1:])


def test_a_warning_names_the_boards_own_number(listed):
    board, late = FrontEnd(), [-60.0]
    read_late = lambda: late.append(board.power_db()) or late[-2]  # noqa: E731
    with Bench(load_config(None, listed), board=board, receiver=read_late) as bench:
        result = bench.sweep(feedback="index")  # With the powers, the bench would correct the lag.
    assert result.beam == 7
    assert any(warning.startswith("beam 7 read") for warning in result.warnings)


@pytest.mark.parametrize(
    "call",
    [
        lambda bench: bench.calibrate(0),
        lambda bench: bench.mark(0),
        lambda bench: bench.sweep(strategy="refine"),
        lambda bench: bench.sweep(strategy="hierarchical"),
        lambda bench: bench.load_codebook(design_codebook()),
    ],
)
def test_what_needs_words_is_refused_before_anything_moves(bench_of, call):
    board = FrontEnd()
    with pytest.raises(InputError, match=r"needs to set phase words.*it can sweep.*select, steer.*track and check"):
        call(bench_of(board, runs={"file": "runs.sqlite"}))
    assert board.selected == [] and not Path("runs.sqlite").exists()


def test_a_board_and_a_codebook_of_different_kinds_are_refused():
    with Bench(board=FrontEnd()) as bench, pytest.raises(InputError, match=r"takes no phase words.*method: stored"):
        bench.sweep()
    stored = load_config(None, {"codebook": {"method": "stored", "beams": 4}})
    words_only = type("Board", (), {"set_words": print})
    with Bench(stored, board=words_only) as bench, pytest.raises(InputError, match="holds no beams of its own"):
        bench.select(0)
    with Bench(stored, board=FrontEnd()) as bench, pytest.raises(InputError, match=r"codebook\.directions"):
        bench.steer(0)


def test_a_board_that_takes_angles_is_given_those_of_the_list(listed):
    aims = []
    board = type("Board", (), {"set_angle": lambda self, az_deg, el_deg: aims.append((az_deg, el_deg))})
    with Bench(load_config(None, listed), board=board) as bench:
        bench.select(7)
    assert aims == [(-15, 0)]


def test_the_last_good_beam_comes_back_after_a_receiver_fails(listed):
    board = FrontEnd()
    with Bench(load_config(None, listed), board=board, receiver=lambda: 1 / 0) as bench:
        bench.select(25)
        with pytest.raises(BenchError, match="the last good beam is latched again"):
            bench.sweep()
    assert board.selected == [25, 3, 25]


def statuses(checkup):
    return {finding.step: (finding.status, finding.detail) for finding in checkup.findings}


@pytest.mark.usefixtures("virtual_clock")
def test_check_finds_mirrored_directions_and_a_board_that_does_not_move(bench_of):
    assert bench_of(FrontEnd(15)).check(15).ok
    status, detail = statuses(bench_of(FrontEnd(-15)).check(15))["orientation"]
    assert (status, "change the sign of az_deg" in detail) == ("failed", True)
    stuck = FrontEnd()
    stuck.aim_deg, stuck.select_beam = 0, lambda index: None
    assert statuses(bench_of(stuck).check())["beams"][0] == "failed"


SIMULATED = "codebook.method=stored codebook.directions=beams.csv simulation.channel=fixed simulation.snr_db=30"


def test_the_commands_and_the_records_work_on_the_simulated_front_end(cli, listed):
    bench = f"{SIMULATED} simulation.az_deg=-16 runs.file=runs.sqlite"
    text = cli("sweep --plot sweep.png", bench).out
    assert "latched beam 7 at az -15.0" in text and "-30     -15      +0     +15     +30" in text
    assert cli("steer --az 28 --dry-run --json", bench).json["beam"] == 25
    run = cli("runs show 1 --json --plot run.png", bench).json
    assert (run["beam"], run["words"], run["truth"]["best_beam"]) == (7, None, 7)
    assert run["codebook_file"]["beams"][0] == {"beam": 3, "az_deg": 15, "el_deg": 0}
    for ending in ("csv", "mat", "json"):
        assert cli(f"runs export -o runs.{ending}", bench).status == 0
    with closing(sqlite3.connect("runs.sqlite")) as db:
        assert db.execute("SELECT beam, az_deg FROM readings LIMIT 2").fetchall() == [(3, 15), (7, -15)]
    assert "only the board knows" in cli("codebook show", bench).err


def test_beams_without_directions_go_through_a_daemon(cli, service):
    _, addresses = service(
        f"daemon daemon.bind={ANY_PORT} codebook.method=stored codebook.beams=64 simulation.snr_db=20"
    )
    with Client(addresses["daemon"]) as client:
        result = client.sweep()
        assert (result.az_deg, result.words, len(result.beam_power_db)) == (None, None, 64)
        assert result.truth.loss_db < 0.5
        assert client.track().beam in range(64)
        assert client.status().array == "64 stored beams"
    for command in ("sweep --plot sweep.png", "status", "watch --count 1", "runs show 1"):
        assert cli(command, "--connect", addresses["daemon"]).status == 0


PATTERNS = """beam,az_deg,el_deg,power_db
5,-20,0,-40
5,0,0,-50
5,20,0,-70
9,-20,0,-70
9,0,0,NaN
9,10,0,
9,20,0,-42
"""


@pytest.mark.parametrize(("az_deg", "beam", "power_db"), [(-10, 5, 15), (0, 5, 10), (10, 9, 11)])
def test_measured_patterns_are_interpolated_across_their_gaps(cli, az_deg, beam, power_db):
    """The table's peak, -40 dB, stands for a gain of 20 dB."""
    Path("patterns.csv").write_text(PATTERNS)
    Path("beams.csv").write_text("beam,az_deg\n9,\n5,-20\n")
    scene = f"simulation.patterns=patterns.csv simulation.az_deg={az_deg} simulation.snr_db=60"
    result = cli("sweep --json", SIMULATED, scene).json
    assert (result["beam"], result["power_db"]) == (beam, pytest.approx(60 + power_db, abs=0.01))


@pytest.mark.parametrize(
    ("table", "says"),
    [
        ("beam,az_deg\n1,0\n1,5\n", "beams.csv:3: beam 1 is repeated"),
        ("beam,az_deg\n-1,0\n", "beams.csv:2: beam is -1"),
        ("beam,az_deg\n1.5,0\n", "write a whole number"),
        ("beam,az_deg,el_deg\n1,0,120\n", "beams.csv:2: el_deg is 120"),
        ("beam,width\n1,0\n", "az_deg"),
    ],
)
def test_a_bad_list_of_directions_is_refused_by_its_row(cli, table, says):
    Path("beams.csv").write_text(table)
    ran = cli("sweep", SIMULATED)
    assert (ran.status, says in ran.err) == (2, True), ran.err


def test_directions_that_look_like_radians_are_called_out(cli):
    Path("beams.csv").write_text("beam,az_deg\n0,-0.52\n1,0\n2,0.52\n")
    assert "radians" in cli("select 1 --json", SIMULATED).json["warning_codes"]


def test_a_measure_request_carries_the_aim_and_the_words_only_if_they_are_asked_for(cli, cleanup):
    from phasectl.link.server import Responder

    array = Whole("array={columns: 4, rows: 1, rf_chains: 1}")
    for asks in (False, True):
        seen = []

        def answer(request, asks=asks, seen=seen):
            seen.append(json.loads(json.dumps(request)))
            return {"want_words": asks, "power_db": -abs(request.get("az_deg", 0) - 20)}

        endpoint = cleanup(Responder(ANY_PORT, answer)).endpoint
        cli("sweep sounding.strategy=refine receiver.type=zmq", f"receiver.endpoint={endpoint}", array)
        outside = next(request for request in seen if request["op"] == "measure" and request["beam"] is None)
        assert ("words" in outside) == asks
        if asks:
            lags = np.exp(2j * np.pi * np.array(outside["words"][0]) / 64) / 2
            assert abs(np.vdot(response(4, 1, outside["az_deg"], outside["el_deg"]), lags)) > 0.99
