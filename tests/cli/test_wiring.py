"""The map, seen through --dry-run, which involves no emulator."""

from pathlib import Path

import numpy as np
import pytest

from phasectl import Bench, load_config
from support import ROOT, Whole, simulation

BOARD = (
    "array.columns=2 array.rows=2 array.rf_chains=1 "
    "board.type=shift_register board.word_bits=8 board.bridge.port=/no/such/port"
)
# psi_h is a quarter turn and psi_v minus an eighth: elements 0 to 3 lag by 00, e0, 40 and 20 of 100 hex.
STEER = "steer --az 31.09 --el -14.4775 --dry-run"


@pytest.mark.parametrize(
    ("flags", "frames"),
    [
        ("", ["20 40 e0 00"]),
        ("array.phase_bits=3", ["20 40 e0 00"]),
        ("board.phase_sense=lead", ["e0 c0 20 00"]),
        ("board.flip_columns=true", ["e0 00 20 40"]),
        ("board.flip_rows=true", ["40 20 00 e0"]),
        ("board.chips=5", ["00 20 40 e0 00"]),
        ("board.map=map.csv", ["00 20 40 e0"]),
        (Whole("board.bridge=[{port: a}, {port: b}]"), ["e0 00", "20 40"]),
    ],
)
def test_frames_by_hand(cli, flags, frames):
    Path("map.csv").write_text("Element;Chip\n0;3\n1;0\n2;1\n3;2\n")
    steps = cli(STEER, "--json", BOARD, flags).objects
    assert [(step["board"], step["data"]) for step in steps] == list(enumerate(frames))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,0\n1,1\n2,2", "element 3 of chain 0 is not wired"),
        ("0,0\n1,1\n2,2\n2,3", "map.csv:5: element 2 of chain 0 is repeated (first at "),
        ("0,0\n1,1\n2,2\n3,2", "map.csv:5: chip 2, channel 0 is used twice"),
        ("1,0\n2,1\n3,2\n4,3", "map.csv:5: element is 4, outside 0 to 3"),
        ("0,1\n1,2\n2,3\n3,4", "chip 0 of board 0 is not used; indices start at 0"),
        ("0,0,0\n1,1,0\n2,2,0\n3,3,1", "map.csv:5: channel 1 is not among 0 to 0"),
    ],
)
def test_a_bad_map_is_refused(cli, rows, cause):
    Path("map.csv").write_text(("element,chip,channel\n" if rows.count(",") > 4 else "element,chip\n") + rows)
    ran = cli(STEER, BOARD, "board.map=map.csv")
    assert (ran.status, ran.out) == (2, "")
    assert cause in ran.err


def test_an_inline_map_and_its_errors(cli):
    config = "array: {columns: 2, rows: 1, rf_chains: %d}\nboard:\n  type: adar1000\n  bridge: {port: none}\n  map: %s"
    Path("bench.yaml").write_text(
        config % (1, "[{element: 0, chip: 0, channel: 3}, {element: 1, chip: 0, channel: 1}]")
    )
    sent = [step["data"] for step in cli("steer --az 14.4775 --dry-run --json -c bench.yaml").objects]
    assert {"00 16 36", "00 17 35", "00 1a 3f", "00 2e 2f"} <= set(sent)  # 45 degrees on channel 1; two channels off
    for chains, rows, cause in (
        (1, "[{element: 2, chip: 0}]", "board.map[0]"),
        (2, "null", "two chains"),
        (1, "phaser", "8 columns"),
    ):
        Path("bench.yaml").write_text(config % (chains, rows))
        assert cause in cli("steer --az 0 --dry-run -c bench.yaml").err


def test_more_bits_than_the_chip_has_is_refused(cli):
    assert "more than the chip's 8" in cli(STEER, BOARD, "array.phase_bits=9").err


def test_one_array_over_two_boards(cli):
    scene = "simulation.emulate=true simulation.channel=fixed simulation.az_deg=-15 simulation.el_deg=20"
    assert cli("sweep --json -c", ROOT / "configs/own-board.yaml", scene).json["beam"] == 3


def test_a_dry_sweep_prints_every_beam_and_opens_nothing(cli, mocker):
    mocker.patch("serial.serial_for_url", side_effect=AssertionError)
    mocker.patch("zmq.Context.socket", side_effect=AssertionError)
    lines = cli("sweep --dry-run -c", ROOT / "configs/maps010164-serprog.yaml").out.splitlines()
    assert [line.split()[:2] for line in lines] == [["beam", str(beam)] for beam in range(8)]


def test_verbose_logs_the_traffic_in_hex(spawn):
    process = spawn("steer --az 31.09 --el -14.4775 -v simulation.emulate=true board.bridge.type=serprog", BOARD)
    assert "> 13 04 00 00 00 00 00 20 40 e0 00" in process.communicate()[1]


@pytest.mark.parametrize(
    ("config", "flag", "cause"),
    [
        ("pe44820-ftdi", "board.bridge=[{type: ftdi}, {type: ftdi}]", "names a device twice"),
        ("phaser-iio", "board.labels=[BEAM0, beam0]", "once"),
        ("phaser-spidev", "board.gain_db=[]", "0 values"),
        ("maps010164-serprog", "board.bridge.port=loop://?x=1", "cannot use"),
    ],
)
def test_a_board_that_is_described_badly_is_refused(cli, config, flag, cause):
    ran = cli("steer --az 5 -c", ROOT / f"configs/{config}.yaml", Whole(flag))
    assert (ran.status, cause in ran.err) == (2, True)


def test_marking_an_element_turns_only_the_chip_that_the_map_names():
    with Bench(load_config(ROOT / "configs/own-board.yaml", {"simulation.emulate": True})) as bench:
        bench.mark(3)  # column 1, row 1: chip 2 of board 1
        assert [target.outputs()[0].tolist() for target in simulation(bench).targets] == [[0, 0, 0, 0], [0, 0, 32, 0]]


def test_marking_sends_the_signal_through_that_chain_alone(cli):
    result = cli("mark 5 --chain 2 --json").json
    assert (np.argwhere(result["words"]).tolist(), result["baseband"]) == ([[2, 5]], [[0, 0], [0, 0], [1, 0], [0, 0]])
    assert "indices start at 0" in cli("mark 128").err
