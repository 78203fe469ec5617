"""Literal frames, from the chips' published examples or worked by hand."""

import csv
import signal

import numpy as np
import pytest

from phasectl import Bench, BenchError, InputError, load_config
from phasectl.bench.ends.devices import simulated_world
from phasectl.hardware.wiring import wiring
from phasectl.link.server import Responder
from phasectl_drivers.chips.adar1000_tables import PHASE_IQ, bias_code, gain_bytes
from phasectl_drivers.emulators.adar1000 import Adar1000Chips
from phasectl_drivers.emulators.serve import DeviceServer
from support import ANY_PORT, ROOT, shared, simulation, until

STINGRAY = ROOT / "configs/stingray-tx.yaml"
ADAR = {"type": "adar1000"}


def encoder(count, **board):
    return load_config(None, {"board": board, "board.bridge.port": "none"}).board.encoder(np.zeros(count))


def texts(frames):
    return [frame.data.hex(" ").upper() for frame in frames]


def shifted(words, **board):
    return texts(encoder(len(words), type="shift_register", **board).beam(np.array(words)))


def test_pe44820_vectors():
    frames = shifted([0x40, 0x8D, 0, 0x8D], chip="pe44820")
    assert frames == ["00 50", "16 28", "00 04", "16 2C"]  # the first shows that OPT follows the 90 degree bit
    seventeenth = encoder(17, type="shift_register", chip="pe44820").beam(np.zeros(17, int))[16]
    assert (seventeenth.select, seventeenth.data, seventeenth.pad_bits) == (1, b"\0\0", 3)


@pytest.mark.parametrize(
    ("words", "board", "frames"),
    [
        ([0x2A], {"chip": "maps010164"}, ["2A"]),
        ([1, 2, 63], {"chip": "maps010164"}, ["03 F0 81"]),  # 000000 111111 000010 000001
        ([0b1001], {"chip": "maps010144"}, ["24"]),
        ([1, 2], {"word_bits": 6, "bit_order": "lsb_first", "pad_before_bits": 2}, ["10 20"]),
        ([1, 2], {"word_bits": 4, "chain_order": "near_first"}, ["12"]),
        ([1, 2], {"word_bits": 5, "address_bits": 2, "address_first": True, "pad_after_bits": 1}, ["02", "44"]),
        ([1, 2, 3], {"word_bits": 8, "chips_per_select": 2, "latch": "select"}, ["02 01", "03"]),
        ([1], {"layout": "1 0 D0 D1 D2 1 1 0"}, ["A6"]),
        ([1, 0], {"layout": "D3 D2 D1 D0", "codes": [3, 12]}, ["3C"]),
    ],
)
def test_shift_register_frames(words, board, frames):
    assert shifted(words, **board) == frames


@pytest.mark.parametrize(
    ("board", "cause"),
    [
        ({}, "given: none"),
        ({"chip": "pe44820", "word_bits": 8}, "in one way"),
        ({"chip": "pe44820", "bit_order": "msb_first"}, "in one way"),
        ({"layout": "D1 D2"}, "skips a bit"),
        ({"layout": "D0 X"}, "is not a bit"),
        ({"word_bits": 2, "codes": [0, 4]}, "board.codes"),
        ({"chip": "maps010164", "chips_per_select": 1}, "all take the same data"),
        ({"chip": "maps010164", "clock_hz": "20 MHz"}, "too fast"),
    ],
)
def test_a_chip_that_is_described_badly_is_refused(board, cause):
    with pytest.raises(InputError, match=cause):
        shifted([0, 0], **board)


def test_the_adar1000_phase_table_is_the_published_one():
    rows = csv.DictReader(shared("reference/adar1000_phase_table.csv").read_text().splitlines())
    assert [(int(row["i_reg"], 16), int(row["q_reg"], 16)) for row in rows] == PHASE_IQ


def test_adar1000_codes():
    assert gain_bytes(np.array([0, -3, -15, -18, -np.inf]), "rx") == [0xFF, 0x80 + 95, 0x80 + 10, 95, 0]
    assert gain_bytes(np.array([-3.0]), "tx") == [0x80 + 86]
    assert [bias_code(volts) for volts in (-1.1, -1.75, -2)] == [0x3A, 0x5D, 0x6A]


def test_adar1000_receive_frames():
    chips = encoder(4, **ADAR)
    setup = texts(chips.setup())
    assert setup[1:8] == ["00 0A AD", "00 00 18", "20 00 00", "40 00 00", "60 00 00", "80 0A 00", "00 00 00"]
    assert ", ".join(setup[-11:]) == (
        "04 01 02, 04 00 55, 00 38 60, 00 2E 7F, 00 34 08, 00 35 16, 00 31 B0, 00 10 FF, 00 11 FF, 00 12 FF, 00 13 FF"
    )
    assert not any(frame.startswith("00 30") or frame == "00 00 81" for frame in setup)
    beam = texts(chips.beam(np.array([16, 0, 0, 0])))
    assert (beam[1:3], beam[-1]) == (["00 14 36", "00 15 35"], "00 28 01")
    upload, programs = chips.table([np.array([16, 0, 0, 0])] * 6)
    assert texts(upload[60:63]) == ["10 50 FF", "10 51 36", "10 52 35"]
    assert texts(programs[5]) == ["00 38 20", "00 39 85", "00 38 20", "00 28 01"]
    assert chips.table([np.zeros(4, int)] * 122)[0] == []


def test_adar1000s_are_all_written_and_then_latched_once():
    frames = encoder(20, **ADAR).beam(np.full(20, 16))
    assert [(frame.select, text) for frame, text in zip(frames, texts(frames), strict=True) if "28" in text[3:5]] == [
        (0, "08 28 01"),
        (1, "00 28 01"),
    ]
    assert (texts(frames)[-2], texts(frames)[2 + 3 * 8]) == ("08 28 01", "60 14 36")


def test_adar1000_transmit_follows_the_safe_order():
    chips = encoder(4, **ADAR, mode="tx", bias={"pa_off_v": -2, "pa_on_v": -1.1})
    sent = texts(chips.setup() + chips.beam(np.zeros(4, int)) + chips.enable())
    order = (
        "00 31 90, 00 49 6A, 00 2C 6A, 80 2C 00, 00 30 40, 00 2F 7F, 00 36 2D, 00 37 06, 00 1C FF, 00 20 3F, 00 28 02"
    )
    places = [sent.index(frame) for frame in [*order.split(", "), "00 29 3A", "00 31 D2"]]
    assert places == sorted(places)
    assert texts(chips.disable())[1] == "00 31 90"


@pytest.mark.parametrize(
    ("board", "cause"),
    [
        ({"mode": "tx"}, "never guesses"),
        ({"mode": "tx", "bias": {"pa_off_v": -2}}, "never guesses"),
        ({"mode": "tx", "bias": {"pa_off_v": -2.5, "pa_on_v": -1.1}}, "-2 to -1.75"),
        ({"mode": "tx", "bias": {"pa_off_v": -2, "pa_on_v": 0}}, "-2 to -0.5"),
        ({"map": "stingray"}, "pinched off even to receive"),
    ],
)
def test_bias_must_be_given_and_within_limits(board, cause):
    with pytest.raises(InputError, match=cause):
        encoder(4, **ADAR, **board)


@pytest.mark.parametrize(
    ("config", "table"),
    [
        ("phaser-spidev.yaml", ["2.3 2.4 2.1 2.2 1.3 1.4 1.1 1.2"]),
        (
            "stingray-tx.yaml",
            [
                "1.4 1.3 3.4 3.3 5.4 5.3 7.4 7.3",
                "1.1 1.2 3.1 3.2 5.1 5.2 7.1 7.2",
                "2.4 2.3 4.4 4.3 6.4 6.3 8.4 8.3",
                "2.1 2.2 4.1 4.2 6.1 6.2 8.1 8.2",
            ],
        ),
    ],
)
def test_the_board_maps_as_chip_dot_channel_counted_from_1(config, table):
    config = load_config(ROOT / "configs" / config)
    (wired,) = wiring(config.array, config.board)
    cells = wired.channels[np.argsort(wired.positions)].reshape(8, -1).T
    assert [" ".join(f"{cell // 4 + 1}.{cell % 4 + 1}" for cell in row) for row in cells] == table


def test_the_adar1000_emulator_is_strict():
    chips = Adar1000Chips(2, 4, has_amplifiers=True)

    def send(frames):
        for frame in frames.split(","):
            chips.select(0)
            chips.exchange(bytes.fromhex(frame))
            chips.release()
        return chips.outputs()[0][0], chips.outputs()[1][0]

    assert send("000081, 040102, 040055, 003860, 002E7F, 003408, 003516, 0031B0, 0010FF, 001436, 001535") == (0, 0)
    assert send("002801") == (16, 1)
    assert send("1050FF, 10513F, 105221, 003820, 003985, 002801") == (0, 0)  # loaded before the fetch had its clocks
    assert send("002801") == (1, 1)
    assert not chips.violations
    send("00, 1436, 000018, 800A00, 003000")
    assert [text.split()[-2:] for text in chips.violations][:3] == [["not", "3"], ["not", "3"], ["at", "once"]]
    assert "gates" in chips.violations[3]


def state_of(target):
    assert not target.violations
    return {(chip.path, *chip.gate_codes()) for chip in target.chips}


TRANSMITTING, SAFE = {("tx", *[0x3A] * 4)}, {(None, *[0x65] * 4)}


def test_a_transmitter_stays_on_after_a_normal_end_and_is_made_safe_by_an_error(mocker):
    with Bench(load_config(STINGRAY, {"simulation.emulate": True})) as bench:
        (target,) = simulation(bench).targets
        assert (bench.safe(), state_of(target)) == (True, SAFE)
        bench.sweep()
        assert state_of(target) == TRANSMITTING
        mocker.patch.object(simulation(bench).air, "measure", side_effect=BenchError("unplugged"))
        with pytest.raises(BenchError, match="unplugged"):
            bench.sweep()
        assert state_of(target) == SAFE
        bench.steer(10, 10)
    assert state_of(target) == TRANSMITTING
    with pytest.raises(ZeroDivisionError), bench:
        _ = 1 / 0
    assert state_of(target) == SAFE


@pytest.mark.usefixtures("counted_deadlines")
def test_a_transmitter_that_cannot_be_reached_says_to_cut_the_drain(mocker):
    with Bench(load_config(STINGRAY, {"simulation.emulate": True, "board.bridge.open_timeout_s": 0.01})) as bench:
        bench.steer(0, 0)
        mocker.patch.object(simulation(bench).devices[0], "feed", return_value=b"")
        with pytest.raises(BenchError, match="switch off their drain supply"):
            bench.steer(5, 0)


@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_ends_a_sweep_in_the_safe_state(spawn, cleanup, stop):
    world, heard = simulated_world(load_config(STINGRAY)), []
    port = cleanup(DeviceServer(world.devices[0])).url
    receiver = cleanup(Responder(ANY_PORT, lambda request: heard.append(request) or {"power_db": 0}))
    links = f"board.bridge.port={port} board.bridge.timeout_s=30 receiver.endpoint={receiver.endpoint}"
    process = spawn("sweep --repeat 100000 --json -c", STINGRAY, links, "receiver.timeout_s=30 sounding.settle_s=0.001")
    until(lambda: len(heard) > 5)
    assert state_of(world.targets[0]) == TRANSMITTING
    process.send_signal(signal.Signals[stop])
    assert process.communicate(timeout=60)[1].endswith("interrupted; the amplifiers are pinched off\n")
    assert (process.returncode, state_of(world.targets[0])) == (130, SAFE)


def test_chips_are_reset_only_on_request_and_set_up_again_after_losing_power(mocker):
    with Bench(load_config(ROOT / "configs/phaser-spidev.yaml", {"simulation.emulate": True})) as bench:
        (target,) = simulation(bench).targets
        frames = mocker.spy(target, "exchange")
        bench.sweep()
        target.chips[1].__init__()
        assert (bench.sweep().warnings, target.outputs()[1].all()) == ([], True)
        assert mocker.call(b"\0\0\x81") not in frames.call_args_list
        assert bench.safe(reset=True) is False
        assert frames.call_args_list.count(mocker.call(b"\0\0\x81")) == 2


def test_a_missing_chip_is_named():
    with Bench(load_config(STINGRAY, {"simulation.emulate": True})) as bench:
        del simulation(bench).targets[0].chips[7]
        with pytest.raises(
            BenchError, match=r"scratchpad of ADAR1000 7 \(chip select 1, address 3\) read ff instead of ad"
        ):
            bench.steer(0, 0)


def test_a_stock_phaser_through_the_real_pyadi_iio(no_libiio):
    overrides = {"simulation": {"emulate": True, "channel": "fixed", "az_deg": 27, "snr_db": 40}}
    with Bench(load_config(ROOT / "configs/phaser-iio.yaml", overrides | {"board.phase_sense": "lag"})) as bench:
        assert bench.sweep().beam == 11
        assert bench.check(27).ok
        words = bench.steer(30).words[0]
        beam0, beam1 = simulation(bench).devices[0].devices
        assert float(beam1.find_channel("voltage3", False).attrs["phase"].value) == words[1] * 2.8125 == 87.1875
        beam0.label = "other"
        bench.close()
        with pytest.raises(BenchError, match=r"Device not found for BEAM0; check board\.uri"):
            bench.steer(0)


def test_chips_that_lose_power_in_mid_sweep_fail_it_and_are_pinched_off():
    with Bench(
        load_config(STINGRAY, {"simulation.emulate": True}), receiver=lambda: target.chips[5].__init__() or 0.0
    ) as bench:
        (target,) = simulation(bench).targets
        with pytest.raises(BenchError, match=r"scratchpad of ADAR1000 5.*pinched off"):
            bench.sweep()
        assert state_of(target) == SAFE


def test_spare_chips_are_pinched_off_and_stay_so():
    half = {"simulation.emulate": True, "array.columns": 4, "board.map": None, "board.chips": 8}
    with Bench(load_config(STINGRAY, half)) as bench:
        bench.steer(0, 0)
        assert [chip.gate_codes()[0] for chip in simulation(bench).targets[0].chips] == [0x3A] * 4 + [0x65] * 4


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("simulation.emulate=true", 2, "simulated"),
        ("board.bridge.port=no-such-port", 1, "switch off their drain supply"),
    ],
)
def test_safe_succeeds_only_on_real_gates(cli, flags, status, words):
    ran = cli("safe -c", STINGRAY, flags)
    assert (ran.status, words in ran.err, cli("safe").status) == (status, True, 2)
