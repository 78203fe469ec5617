"""Sivers kits: literal frames, the emulated chip, and whole benches over every bridge."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from phasectl import Bench, BenchError, Client, InputError, check_driver, load_config
from phasectl.bench.ends.devices import simulated_world
from phasectl_drivers.chips.sivers_registers import encode_row, write_frame
from phasectl_drivers.emulators.serve import DeviceServer
from phasectl_drivers.emulators.sivers import SiversChip
from support import ANY_PORT, ROOT, example, simulation

BRIDGES = {name: {"type": name, "port": "emulated"} for name in ("phasectl", "serprog", "spidriver")}
BRIDGES |= {"ftdi": {"type": "ftdi"}, "spidev": {"type": "spidev"}}
KITS = pytest.mark.parametrize(("module", "mode"), [(m, d) for m in ("eder", "cruijff") for d in ("tx", "rx")])
OWN_BEAMS = {"codebook": {"method": "steering", "beams": [16, 1], "sector": {"el_deg": [-1, 1]}}}
FULL_GAIN_DB = 40 + 10 * np.log10(16)


def config_of(module="eder", mode="tx", more=None, az_deg=27):
    board = {"type": "sivers", "module": module, "mode": mode, "bridge": BRIDGES["serprog"]}
    scene = {"emulate": True, "snr_db": 40} | ({} if az_deg is None else {"channel": "fixed", "az_deg": az_deg})
    return load_config(None, {"board": board, "simulation": scene} | (more or {}))


def chip_of(bench):
    return simulation(bench).targets[0]


def transfer(chip, text):
    chip.select(0)
    answer = chip.exchange(bytes.fromhex(text))
    chip.release()
    return answer[2:].hex(" ")


def record_frames(chip):
    frames, end = [], chip._end
    chip._end = lambda line: (frames.append(chip._frame.hex(" ").upper()), end(line))
    return frames


def writes(frames):
    return [frame for frame in frames if frame and int(frame[3:5], 16) & 7 != 4]


@pytest.fixture
def bench_of(cleanup):
    return lambda *arguments, **options: cleanup(Bench(config_of(*arguments, **options)))


@pytest.fixture
def kit(cleanup):
    """A transmitting Eder that outlives each bench, as a real one outlives each command."""
    world = simulated_world(config_of())
    port = {"simulation.emulate": False, "board.bridge.port": cleanup(DeviceServer(world.devices[0], 0)).url}

    def run(command, more=None, module="eder", mode="tx"):
        with Bench(config_of(module, mode, port | (more or {}))) as bench:
            return command(bench)

    return SimpleNamespace(chip=world.targets[0], run=run)


def select(bench):
    return bench.select(5)


@pytest.mark.parametrize("bridge", BRIDGES)
@pytest.mark.parametrize(
    ("module", "mode", "beam", "pointer", "read"),
    [("eder", "tx", 32, "0A 10 A0 00", "0A 14 00"), ("cruijff", "rx", 5, "0E 10 85 00", "0E 14 00")],
)
def test_a_stored_beam_is_one_write_which_is_read_back(bench_of, bridge, module, mode, beam, pointer, read):
    bench = bench_of(module, mode, {"board.bridge": BRIDGES[bridge]})
    frames = record_frames(chip_of(bench))
    assert bench.select(beam).words is None
    assert writes(frames) == [pointer]
    assert frames[frames.index(pointer) + 1][:5] == read[:5]  # a bridge may clock out anything while it reads


def test_the_literal_row():
    amplitudes = [1, 1] + [0] * 14
    row = encode_row([45, 120] + [0] * 14, amplitudes, "q_high")
    assert write_frame(0x820, row).data == bytes.fromhex("4100 0DB6 0ED0" + "07DF" * 14 + "00")
    assert encode_row([120], [1], "i_high").hex() == "043b"


def test_a_dry_run_shows_the_frames_that_are_sent(cli):
    config = ROOT / "configs/sivers-eder.yaml"
    steps = cli("steer --az 0 --dry-run --json -c", config).objects
    assert [step["data"] for step in steps[-2:]] == ["0a 10 a0 00", "0a 14 00"]
    config = ROOT / "configs/sivers-cruijff.yaml"
    planned = writes(step["data"].upper() for step in cli("sweep --dry-run --json -c", config).objects)
    with Bench(load_config(config, {"simulation.emulate": True})) as bench:
        frames = record_frames(chip_of(bench))
        bench.sweep()
    assert len(planned) == 1 + 16 + 16
    assert writes(frames)[: len(planned)] == planned


def test_the_emulator_has_the_five_operations_and_needs_the_trailing_byte():
    chip = SiversChip("eder", 8)
    assert transfer(chip, "0004 00000000") == "02 73 18 03"
    assert not chip.outputs()[1].any()
    for frame, held in (
        ("4100 0DB6 00", "0d b6"),
        ("4101 0106 00", "0c b0"),
        ("4102 0201 00", "0e b1"),
        ("4103 0F0F 00", "01 be"),
    ):
        transfer(chip, frame)
        assert transfer(chip, "4104 0000") == held
    assert not chip.violations
    transfer(chip, "4100 0777")
    assert transfer(chip, "4104 0000") == "07 be"
    for frame in ("0330 FF 00", "0E00 02 00", "0E00 03 00"):
        transfer(chip, frame)
    assert [text.split()[-1] for text in chip.violations] == ["byte", "bring-up", "up", "together"]


@pytest.mark.parametrize(
    ("module", "mode", "step"),
    [("eder", "tx", -0.95), ("eder", "rx", 0.96), ("cruijff", "tx", -0.96), ("cruijff", "rx", -0.96)],
)
def test_the_emulated_stock_books_are_as_described(module, mode, step):
    chip = SiversChip(module, 8)
    chip.bring_up(mode)
    words = np.frombuffer(chip.table(mode), ">u2").reshape(64, 16)
    iq = (words & 63) - 31.5 + 1j * ((words >> 6) - 31.5)
    broadside, last, slots = (32, 63, 1) if module == "eder" else (11, 21, 2)
    assert np.count_nonzero(words[0] != 0x7DF) == 1
    assert abs(iq[broadside].sum()) < 0.6 * abs(iq[broadside]).sum()
    wanted = np.exp(1j * step * np.pi * np.sin(np.pi / 4) * (np.arange(16) // slots))
    assert iq[last] / iq[broadside] == pytest.approx(wanted, abs=0.05)


@KITS
def test_with_no_codebook_a_sweep_uses_the_stock_beams_and_leaves_them_alone(bench_of, module, mode):
    bench = bench_of(module, mode)
    book = chip_of(bench).table(mode)
    result = bench.sweep()
    assert result.beam in ((50, 51) if module == "eder" else (17,))
    assert result.power_db == pytest.approx(FULL_GAIN_DB, abs=0.3)
    with pytest.raises(InputError, match="needs to set phase words"):
        bench.calibrate(0)
    assert (chip_of(bench).table(mode), list(chip_of(bench).violations)) == (book, [])


@pytest.mark.parametrize("module", ["eder", "cruijff"])
def test_the_listed_directions_are_those_of_the_stock_beams(bench_of, module):
    listed = {"method": "stored", "directions": str(ROOT / f"configs/sivers-{module}-beams.csv")}
    bench = bench_of(module, "tx", {"codebook": listed})
    assert bench.sweep().az_deg == pytest.approx(27, abs=1)
    assert bench.steer(0).beam == (32 if module == "eder" else 11)
    assert {finding.status for finding in bench.check(27).findings} == {"ok"}


@pytest.mark.parametrize("bridge", BRIDGES)
@KITS
def test_after_calibration_a_refined_beam_has_full_gain(bench_of, bridge, module, mode):
    more = OWN_BEAMS | {"board.bridge": BRIDGES[bridge], "simulation.impairments.gain_db": 0.3}
    calibration = bench_of(module, mode, more, az_deg=0).calibrate(0)
    bench = bench_of(module, mode, more)
    assert bench.sweep().power_db < FULL_GAIN_DB - 4
    result = bench.sweep(strategy="refine", calibration=calibration)
    assert result.az_deg == pytest.approx(27, abs=2)  # eight columns make a beam 15 degrees wide
    assert result.power_db == pytest.approx(FULL_GAIN_DB, abs=1)
    assert not chip_of(bench).violations


def test_a_codebook_may_outgrow_the_table_and_other_beams_spoil_none_of_it(bench_of):
    bench = bench_of(more=OWN_BEAMS | {"codebook.beams": [100, 1]}, az_deg=None)
    bench.calibrate(0)
    bench.select(0)
    frames = record_frames(chip_of(bench))
    for beam, frame_count in ((0, 1), (61, 1), (62, 2), (63, 2), (99, 2)):
        bench.steer(-10)
        frames.clear()
        az_deg = bench.select(beam).az_deg
        assert len(writes(frames)) == frame_count
        wanted = np.exp(2j * np.pi * 0.475 * np.sin(np.radians(az_deg)) * np.arange(16)) / 4
        assert abs(np.vdot(wanted, simulation(bench).radiated())) > 0.95


def test_gains_reach_the_paths_and_unused_paths_are_off(bench_of):
    bench = bench_of(more=OWN_BEAMS | {"array.columns": 4, "board.gain_db": [0, -6, -12, 0]})
    bench.select(3)
    assert chip_of(bench).outputs()[1] == pytest.approx([1, 0.5, 0.25, 1] + [0] * 12, abs=0.025)


@pytest.mark.parametrize(("true_sense", "right_order"), [("lag", "q_high"), ("lead", "i_high")])
@pytest.mark.usefixtures("virtual_clock")
def test_check_settles_the_order_of_i_and_q(bench_of, true_sense, right_order):
    calibrations = []
    for order in ("q_high", "i_high"):
        more = OWN_BEAMS | {"board.iq_order": order, "simulation.wired.phase_sense": true_sense}
        bench = bench_of(more=more, az_deg=None)
        calibrations.append(bench.calibrate(0))
        found = next(finding for finding in bench.check(25).findings if finding.step == "orientation")
        assert found.status == ("ok" if order == right_order else "failed")
        assert ("board.iq_order" in found.detail) == (order != right_order)
    with pytest.raises(InputError, match="iq_order q_high"):
        bench.steer(0, calibration=calibrations[0])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda chip: chip.power_cycle(), "has not been brought up"),
        (lambda chip: transfer(chip, "0E01 02 00"), "neither transmitting nor receiving"),
        (lambda chip: chip.bring_up("rx"), "is receiving, but board.mode is tx"),
        (lambda chip: chip.registers.__setitem__(slice(0, 4), b"\xff" * 4), "chip id read 0xffffffff"),
        (lambda chip: chip.registers.__setitem__(slice(0, 4), bytes.fromhex("02521910")), "chip is cruijff"),
    ],
)
def test_a_kit_that_is_not_ready_is_refused_and_nothing_is_written(kit, spoil, cause):
    spoil(kit.chip)
    frames = record_frames(kit.chip)
    for more in (None, OWN_BEAMS):
        with pytest.raises(BenchError, match=cause):
            kit.run(select, more)
    assert frames
    assert writes(frames) == []


def test_a_kit_with_no_path_enabled_is_refused(kit):
    kit.chip.registers[0x1C5:0x1C7] = bytes(2)
    with pytest.raises(BenchError, match="none of its transmitting paths"):
        kit.run(select)


def test_eders_other_chip_id_is_accepted(kit):
    kit.chip.registers[:4] = bytes.fromhex("02741812")
    assert kit.run(select).beam == 5


def test_a_later_command_switches_the_transmitter_on_again_after_its_beam(kit):
    assert kit.run(lambda bench: bench.safe())
    assert kit.run(lambda bench: bench.safe())
    assert kit.chip.active_mode is None
    frames = record_frames(kit.chip)
    kit.run(select)
    assert writes(frames) == ["0A 10 85 00", "0E 02 02 00", "0A 10 85 00"]
    assert (kit.chip.active_mode, list(kit.chip.violations)) == ("tx", [])


def test_the_first_beam_after_the_safe_state_is_the_one_on_the_air(bench_of):
    bench = bench_of()
    bench.select(51)
    bench.select(5)
    bench.safe()
    bench.select(51)
    assert abs(simulation(bench).heard()) == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize("module", ["eder", "cruijff"])
@pytest.mark.parametrize("trx_ctrl", [0x08, 0x09, 0x0A, 0x0B])
@pytest.mark.parametrize("is_pin_high", [True, False])
def test_safe_takes_the_transmitter_away_from_its_pin(bench_of, module, trx_ctrl, is_pin_high):
    bench = bench_of(module)
    chip = chip_of(bench)
    chip.registers[{"eder": 0x1C0, "cruijff": 0x1E0}[module]], chip.is_tx_rx_pin_high = trx_ctrl, is_pin_high
    assert bench.safe()
    chip.is_tx_rx_pin_high = True
    assert (chip.active_mode, bench.status().state, list(chip.violations)) == (None, "safe", [])


@pytest.mark.parametrize(
    ("module", "is_pin_high", "refusal"),
    [("eder", True, None), ("eder", False, "the kit is receiving"), ("cruijff", True, "cannot read that pin")],
)
def test_under_pin_control_the_pin_says_whether_a_beam_is_on_the_air(bench_of, module, is_pin_high, refusal):
    bench = bench_of(module)
    chip = chip_of(bench)
    chip.registers[{"eder": 0x1C0, "cruijff": 0x1E0}[module]], chip.is_tx_rx_pin_high = 0x0A, is_pin_high
    if refusal is None:
        assert (bench.select(5).beam, chip.active_mode) == (5, "tx")
    else:
        with pytest.raises(BenchError, match=refusal):
            bench.select(5)


def test_a_kit_that_was_never_brought_up_is_confirmed_off_and_stays_off(kit):
    kit.chip.power_cycle()
    assert kit.run(lambda bench: bench.safe())
    with pytest.raises(BenchError, match="has not been brought up"):
        kit.run(select)


def test_a_safe_kit_that_is_handed_to_its_pin_is_noticed_and_switched_off(bench_of):
    bench = bench_of()
    bench.safe()
    chip_of(bench).registers[0x1C0], chip_of(bench).is_tx_rx_pin_high = 0x08, True
    assert "did not confirm that it is off" in bench.status().error
    assert chip_of(bench).active_mode is None


@pytest.mark.parametrize(
    ("mode", "state", "active"), [("tx", "transmitter is switched off", None), ("rx", "last good beam", "rx")]
)
def test_a_fault_stops_only_a_transmitter_and_the_next_beam_works(cleanup, mode, state, active):
    def broken():
        raise OSError("the meter is unplugged")

    bench = cleanup(Bench(config_of(mode=mode), receiver=broken))
    bench.select(5)
    with pytest.raises(BenchError, match=state):
        bench.sweep()
    assert chip_of(bench).active_mode == active
    bench.select(51)
    assert abs(simulation(bench).heard()) == pytest.approx(4, abs=0.1)


def test_a_kit_that_restarts_during_a_sweep_fails_it_and_is_not_switched_on(cleanup):
    bench = cleanup(Bench(config_of(), receiver=lambda: chip_of(bench).power_cycle() or 0.0))
    with pytest.raises(BenchError, match="has stopped transmitting"):
        bench.sweep()
    with pytest.raises(BenchError, match="has not been brought up"):
        bench.select(5)
    assert not chip_of(bench).violations


def test_a_kit_that_stops_answering_is_still_told_to_switch_off(bench_of):
    bench = bench_of()
    bench.select(5)
    chip_of(bench)._fetch = lambda address: 0
    with pytest.raises(BenchError, match="may still be on"):
        bench.select(6)
    assert chip_of(bench).active_mode is None


@pytest.mark.parametrize(("address", "more", "cause"), [(0x142, None, "pointer read"), (0x841, OWN_BEAMS, "row 2 ")])
def test_a_write_that_is_lost_is_an_error(bench_of, address, more, cause):
    bench = bench_of(more=more)
    store = chip_of(bench)._store
    chip_of(bench)._store = lambda at, value: at == address or store(at, value)
    with pytest.raises(BenchError, match=cause):
        bench.select(5)


def test_overwritten_stock_beams_are_refused_until_the_book_is_loaded_again(kit):
    kit.run(lambda bench: bench.steer(10), OWN_BEAMS)
    for more in (None, {"board.book_folder": "empty"}):
        with pytest.raises(BenchError, match="have been overwritten"):
            kit.run(select, more)
    kit.chip.bring_up("tx")
    assert kit.run(select).beam == 5


def test_a_saved_book_is_put_back_unless_its_copy_is_damaged(kit):
    stock, folder = kit.chip.table("tx"), {"board.book_folder": "books"}
    for _ in range(2):  # the second command must not save the first one's codebook
        kit.run(select, OWN_BEAMS | folder)
    assert kit.chip.table("tx") != stock
    (copy,) = Path("books").iterdir()
    copy.write_bytes(stock[::-1])
    with pytest.raises(BenchError, match="have been overwritten"):
        kit.run(select, folder)
    copy.write_bytes(stock)
    kit.run(select, folder)
    assert kit.chip.table("tx") == stock


def test_a_book_that_cannot_be_saved_is_not_overwritten(kit):
    stock = kit.chip.table("tx")
    Path("taken").touch()
    with pytest.raises(InputError, match="cannot be saved"):
        kit.run(select, OWN_BEAMS | {"board.book_folder": "taken"})
    assert kit.chip.table("tx") == stock


def test_the_codebook_is_uploaded_again_after_another_bring_up(bench_of):
    bench = bench_of(more=OWN_BEAMS)
    bench.select(3)
    before = simulation(bench).radiated()
    chip_of(bench).bring_up("tx")
    bench.select(3)
    assert simulation(bench).radiated() == pytest.approx(before)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"board.module": "rapinoe"}, "board.module"),
        ({"codebook": {"method": "stored", "beams": 65}}, "has no beam 64"),
        ({"board.flip_columns": True}, "flip_columns would be ignored"),
        ({"board.gain_db": -3}, "gain_db would be ignored"),
        (OWN_BEAMS | {"array": {"columns": 8, "rows": 2}}, "arranged as 16x1"),
        (OWN_BEAMS | {"board.module": "cruijff", "array.rows": 1}, "arranged as 8x2"),
        (OWN_BEAMS | {"array.rf_chains": 2}, "has one chain"),
        (OWN_BEAMS | {"board.chips": 2}, "one chip with 16 paths"),
        ({"board.bridge": [BRIDGES["ftdi"], BRIDGES["spidev"]]}, "its own config"),
    ],
)
def test_a_config_that_would_give_wrong_beams_is_refused(bench_of, more, cause):
    with pytest.raises(InputError, match=cause):
        bench_of(more=more).select(5)


def test_the_commands_work_on_the_example_config(cli):
    config = ["--json simulation.emulate=true simulation.channel=fixed simulation.az_deg=-16 -c"]
    config.append(ROOT / "configs/sivers-eder.yaml")
    assert cli("sweep", *config).json["az_deg"] == pytest.approx(-16, abs=1.5)
    assert cli("select 32", *config).json["az_deg"] == 0
    assert cli("steer --az 45", *config).json["beam"] == 63
    updates = cli("track --updates 5 --interval 0", *config).objects
    assert [update["az_deg"] for update in updates] == pytest.approx([-16] * 5, abs=5)


@pytest.mark.parametrize("mode", ["tx", "rx"])
def test_a_daemon_calibrates_and_tracks(service, mode):
    settings = f"simulation.emulate=true simulation.snr_db=30 daemon.bind={ANY_PORT} board.mode={mode} -c"
    user = "simulation.channel=fixed simulation.az_deg=20"
    _, addresses = service("daemon", user, settings, ROOT / "configs/sivers-cruijff.yaml")
    with Client(addresses["daemon"], load_config(None, {"daemon.timeout_s": 60})) as client:
        client.calibrate(20)
        assert client.safe() == (mode == "tx")
        assert client.sweep(strategy="refine").truth.loss_to_ideal_db < 1
        assert max(client.track().truth.loss_to_ideal_db for _ in range(30)) < 2
        assert client.status().state == "latched"


class FakeEder:
    """As much of the vendor's `eder.Eder` as labs' public code shows."""

    def __init__(self, unit_name):
        self.values, self.frequency_hz, self.beams = {"trx_ctrl": 0}, None, {}
        self.regs = SimpleNamespace(rd=self.values.__getitem__, wr=self.values.__setitem__)
        self.tx = SimpleNamespace(set_beam=lambda index: self.beams.update(tx=index % 64))
        self.rx = SimpleNamespace(set_beam=lambda index: self.beams.update(rx=index % 64))

    def run_tx(self, frequency_hz):
        self.values["trx_ctrl"], self.frequency_hz = 2, frequency_hz

    def run_rx(self, frequency_hz):
        self.values["trx_ctrl"], self.frequency_hz = 1, frequency_hz


@pytest.mark.parametrize(("mode", "running", "safe"), [("tx", 2, 0), ("rx", 1, 1)])
def test_the_example_for_the_vendors_api_conforms(monkeypatch, mode, running, safe):
    made = []
    vendor = SimpleNamespace(Eder=lambda **options: made.append(FakeEder(**options)) or made[-1])
    monkeypatch.setitem(sys.modules, "eder", vendor)
    Path("bench.yaml").write_text(example("docs/boards/sivers.md", "EderKit"))
    file = str(ROOT / "examples/sivers_vendor_api.py")
    config = load_config("bench.yaml", {"board.file": file, "board.options.mode": mode})
    checkup = check_driver(config=config, latched=lambda board: made[-1].beams[mode])
    assert {finding.status for finding in checkup.findings} == {"ok", "skipped"}
    with Bench(config) as bench:
        bench.safe()
        assert made[-1].values["trx_ctrl"] == safe
        bench.select(7)
    assert (made[-1].values["trx_ctrl"], made[-1].beams, made[-1].frequency_hz) == (running, {mode: 7}, 60.48e9)
