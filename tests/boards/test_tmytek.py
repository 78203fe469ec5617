"""TMYTEK's units. No test loads the real tlkcore: the strict stand-in takes its place, or the import is barred."""

import contextlib
import json
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import phasectl
from phasectl import Bench, BenchError, Client, InputError, load_config
from phasectl.sounding.registry import STRATEGIES
from phasectl_drivers.board import Slot
from phasectl_drivers.emulators.tlkcore import BBoard, BBox, Reply, RetCode, RFMode, Service, Tlkcore, UdBox, Unit
from support import ANY_PORT, ROOT, Whole, response, simulation, until

SERIAL, UD_SERIAL, ADDRESS = "D2252E058-28", "UD-1", "127.0.0.1"
EXAMPLE = ROOT / "configs/tmytek-bbox.yaml"
SPACING = (5 / 10.7069, 5 / 10.7069)
USER = (
    "simulation.emulate=true simulation.channel=fixed simulation.az_deg=21 simulation.el_deg=-21 simulation.snr_db=30"
)
UD_BOX = {"serial": UD_SERIAL, "if_hz": "4 GHz"}


@pytest.fixture(autouse=True)
def _no_real_tlkcore(monkeypatch):
    monkeypatch.setitem(sys.modules, "tlkcore", None)
    monkeypatch.setenv("PATH", "")  # so that no other Python is asked for it either


@pytest.fixture
def tlkcore(monkeypatch):
    """The importable package, with a BBox One that has two calibration files, and a UD Box."""
    Path("files").mkdir()
    for frequency in ("27.5", "28"):
        Path(f"files/{SERIAL}_{frequency}GHz.csv").touch()
    library = Tlkcore({SERIAL: BBox("BBoxOne", ADDRESS, 9, boards=4), UD_SERIAL: UdBox("UDBox", ADDRESS, 15)})
    monkeypatch.setitem(sys.modules, "tlkcore", library)
    return library


@pytest.fixture
def bbox(tlkcore):
    return tlkcore.units[SERIAL]


def config_with(settings=None, **keys):
    return load_config(None, {"board": {"type": "tmytek", "serial": SERIAL, "mode": "tx"} | keys} | (settings or {}))


@pytest.fixture
def bench(cleanup):
    return lambda settings=None, receiver=None, **keys: cleanup(Bench(config_with(settings, **keys), receiver=receiver))


def driver(channels, **keys):
    return config_with(**keys).board.build(Slot(0, np.zeros(channels), 1, 28e9))


def held(unit, name):
    return [getattr(channel, name) for channel in unit.channels]


def calls_of(tlkcore, name):
    return [call[1:] for call in tlkcore.calls if call[0] == name]


def test_a_bbox_is_started_in_order_and_sent_its_words_in_steps_of_five_degrees(tlkcore, bbox):
    board = driver(16)
    board.prepare()
    board.apply(np.array([0, 1, 16, 63] * 4))
    board.close()
    assert [call for call in tlkcore.calls if not call[0].startswith("get")] == [
        ("scanDevices", tlkcore.DevInterface.ALL),
        ("initDev", SERIAL),
        ("setFastParallelMode", SERIAL, False),
        ("setRFMode", SERIAL, RFMode.TX),
        ("setOperatingFreq", SERIAL, 28.0),
        ("setChannelGainPhase", SERIAL, 0, [15.0] * 16, [0, 5, 90, 355] * 4),
        *[("switchChannel", SERIAL, channel, False) for channel in range(1, 17)],
        ("DeInitDev", SERIAL),
    ]


def test_the_simulated_air_has_the_phases_that_the_bbox_latched_and_not_the_words():
    for sense, sign in (("lag", 1), ("lead", -1)):
        with Bench(config_with({"simulation.emulate": True}, phase_sense=sense)) as emulated:
            words = np.array(emulated.steer(17, 11).words[0])
            world = simulation(emulated)
            latched = np.exp(sign * 1j * np.radians(held(world.targets[0].unit, "phase_deg")))
            assert world.radiated() == pytest.approx(world.sink.baseband * latched / 4)
            assert 1 < np.abs(np.angle(latched / np.exp(2j * np.pi * words / 64), deg=True)).max() <= 2.5 + 1e-9


@pytest.mark.parametrize(("gain_steps", "sent"), [("amplify", [15, 14, 9, 0]), ("attenuate", [0, 1, 6, 15])])
def test_a_bboard_takes_the_words_as_its_steps_and_needs_no_calibration(tlkcore, bench, gain_steps, sent):
    tlkcore.units[SERIAL] = BBoard("BBoard", ADDRESS, 1, boards=1)
    Path("files").rename("elsewhere")
    assert bench(model="bboard", gain_db=[0, -0.5, -3, -7.5], gain_steps=gain_steps).steer(30).words == [
        [0, 16, 32, 48]
    ]
    assert calls_of(tlkcore, "setChannelPhaseStep")[:4] == [(SERIAL, 1 + index, 16 * index) for index in range(4)]
    assert [step for *_, step in calls_of(tlkcore, "setChannelGainStep")] == sent


def test_one_line_describes_the_array_and_the_config_overrules_it():
    array = config_with().array
    assert (str(array), array.spacing) == ("4x4, 1 chain, 6-bit", pytest.approx(SPACING, rel=1e-4))
    lite = config_with(model="bbox_lite", serial="D1-39").array
    assert (str(lite), lite.frequency_hz) == ("4x1, 1 chain, 6-bit", 39e9)
    assert config_with({"array.spacing": [0.6, 0.6]}).array.spacing == (0.6, 0.6)


def test_an_address_spares_the_scan(tlkcore, bench):
    bench(model="bbox_one", address=ADDRESS).steer(0)
    assert (calls_of(tlkcore, "scanDevices"), calls_of(tlkcore, "initDev")) == ([], [(SERIAL, ADDRESS, 9)])


def test_an_older_scan_list_and_a_scan_that_fails_on_another_interface_will_do(bbox, bench, monkeypatch, caplog):
    scan = Service.scanDevices
    monkeypatch.setattr(Service, "scanDevices", lambda *args, **keys: scan(*args, **keys) and Reply(RetCode.ERROR_SCAN))
    monkeypatch.setattr(Service, "getScanInfo", lambda self: Reply(RetCode.OK, "", {SERIAL: (ADDRESS, 9)}))
    bench().steer(0)
    assert held(bbox, "phase_deg") == [0] * 16
    assert "returned ERROR_SCAN" in caplog.text


@pytest.mark.parametrize(
    ("settings", "keys", "kind", "message"),
    [
        ({"array.frequency_hz": 28.2e9}, {}, InputError, r"no calibration file for 28.2 GHz .* one of 27.5, 28 GHz"),
        ({}, {"folder": "files"}, InputError, rf"finds no calibration file .*files.files.{SERIAL}_28GHz.csv"),
        ({}, {"folder": "absent"}, InputError, "absent is not a folder"),
        ({}, {"serial": "D9-28"}, BenchError, f"D9-28 is not there: .* {SERIAL} .address {ADDRESS}, device_type 9"),
        ({}, {"serial": UD_SERIAL}, InputError, "is a UDBox; phasectl steers only"),
        ({}, {"address": "127.0.0.2", "device_type": 9}, BenchError, "cannot connect: .*NO_RESPONSE.*board.address"),
        ({}, {"address": ADDRESS}, InputError, "needs board.device_type"),
        ({}, {"device_type": 9}, InputError, "would be ignored"),
        ({}, {"gain_steps": "attenuate"}, InputError, "only for a BBoard"),
        ({}, {"model": "bbox_lite"}, InputError, "the unit is BBoxOne .* use bbox_one"),
        ({"array.rows": 2}, {}, InputError, "the array has 8 elements, but BBoxOne .* has 16 channels"),
        ({"array.columns": 7, "array.rows": 2}, {}, InputError, "the array has 14 elements"),
        ({"array.rf_chains": 2}, {}, InputError, "one RF port"),
        ({"array.phase_bits": 7}, {}, InputError, "use at most 6"),
        ({}, {"gain_db": -15.5}, InputError, "channel 1 .* -15.5 dB, but the unit reaches only 15 dB"),
        ({}, {"gain_db": -12, "mode": "rx"}, InputError, "reaches only 11.5 dB"),
        ({}, {"gain_db": [0] * 7 + [-8] + [0] * 8}, InputError, "channels 5 to 8 .* 8 dB apart, .* only 7.5 dB"),
        ({}, {"ud_box": UD_BOX | {"if_hz": 4e6}}, InputError, "not in tlkcore's kHz"),
        ({}, {"ud_box": UD_BOX | {"lo_hz": 25e9}}, InputError, "do not mix to array.frequency_hz, 28 GHz"),
    ],
)
def test_a_mistake_is_named_and_no_beam_is_sent(tlkcore, bench, settings, keys, kind, message):
    with pytest.raises(kind, match=message):
        bench(settings, **keys).steer(10)
    assert calls_of(tlkcore, "setChannelGainPhase") == []


@pytest.mark.parametrize(
    ("unit", "message"),
    [
        (BBox("BBoxLite", ADDRESS, 1, boards=1), "16 elements, but BBoxLite .* 4 channels; .* to bbox_lite"),
        (BBoard("BBoard", ADDRESS, 1, boards=1), "16 elements, but BBoard .* 4 channels; .* to bboard"),
        (Unit("BBox 8x8 Duo", ADDRESS, 1), "is a BBox 8x8 Duo; phasectl steers only"),
    ],
)
def test_the_default_array_is_refused_on_another_model(tlkcore, bench, unit, message):
    tlkcore.units[SERIAL] = unit
    with pytest.raises(InputError, match=message):
        bench().steer(0)


def test_a_unit_that_waits_for_firmware_is_refused(bbox, bench):
    bbox.is_in_dfu = True
    with pytest.raises(BenchError, match="firmware-update"):
        bench().steer(0)


def test_a_missing_package_says_what_to_install(cli):
    ran = cli("steer --az 0 -c", EXAMPLE)
    assert (ran.status, ran.err.count("\n")) == (1, 1)
    assert "pip install tlkcore" in ran.err


def test_the_driver_is_not_imported_until_a_config_names_it():
    script = "import sys, phasectl; phasectl.Bench().sweep(); print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "phasectl_drivers.board" in imported
    assert "tmytek" not in imported


@pytest.mark.parametrize("code", [RetCode.WARNING, RetCode.ERROR])
@pytest.mark.parametrize(
    "call",
    [
        *("getScanInfo", "initDev", "setRFMode", "getChannelCount", "getFrequencyList", "setOperatingFreq", "getDR"),
        *("getELEDR", "setChannelGainPhase", "switchChannel", "getBeamPhaseList", "setUDFreq", "getUDState"),
    ],
)
def test_every_returned_failure_is_an_error(tlkcore, bench, monkeypatch, call, code):
    monkeypatch.setattr(Service, call, lambda *_: Reply(code, "out\nof luck"))
    with pytest.raises(BenchError, match=rf"returned {code.name} \(out of luck\)"):
        bench(ud_box=UD_BOX).steer(0)


@pytest.mark.parametrize(("mode", "greatest_db"), [("tx", 15), ("rx", 9.5)])
def test_gains_count_down_from_the_units_greatest_in_half_decibels(bbox, bench, mode, greatest_db):
    bench(mode=mode, gain_db=[-5.8, -0.2, -1.3, -6] + [-11] * 12).steer(0)
    assert bbox.mode.name == mode.upper()
    assert np.subtract(held(bbox, "gain_db"), greatest_db).tolist() == [-6, 0, -1.5, -6] + [-11] * 12


def test_channels_that_a_map_leaves_out_stay_off(bbox, bench):
    pair = {"array.columns": 2, "array.rows": 1}
    wires = [{"element": 0, "chip": 0, "channel": 3}, {"element": 1, "chip": 1, "channel": 0}]
    with pytest.raises(InputError, match=r"describe 8 channels, .* set board.chips to 4"):
        bench(pair, map=wires).steer(0)
    bench(pair, map=wires, chips=4, gain_db=-12).steer(0)
    assert held(bbox, "is_off") == [True] * 3 + [False] * 2 + [True] * 11


@pytest.mark.parametrize("by_rows", [False, True])
def test_the_beam_points_where_it_was_asked_to(bbox, bench, by_rows):
    bench(map=ROOT / "configs/tmytek-rows.csv" if by_rows else None).steer(30, -15)
    lags = np.exp(1j * np.radians(held(bbox, "phase_deg"))).reshape(4, 4) / 4
    assert abs(np.vdot(response(4, 4, 30, -15, SPACING), lags.T if by_rows else lags)) > 0.998


def test_a_beam_that_was_not_latched_is_found_by_reading_it_back(bbox, bench, monkeypatch):
    bench().steer(0)
    bbox.unplug()
    bbox.is_plugged_in = True
    monkeypatch.setattr(Service, "setChannelGainPhase", lambda *_: Reply(RetCode.OK))
    with pytest.raises(BenchError, match=r"channel 5 of \S+ holds 0 degrees, not the 85 .* every channel is switched"):
        bench().steer(30)
    monkeypatch.setattr(Service, "getBeamPhaseList", lambda *_: Reply(RetCode.OK, "", None))
    with pytest.raises(BenchError, match=r"set board\.read_back to false"):
        bench().steer(30)
    assert bench(read_back=False).steer(30).az_deg == 30


def test_a_fault_switches_every_channel_off_and_the_next_beam_on_again(bbox, bench):
    transmitter = bench(receiver=lambda: 1 / 0)
    with pytest.raises(BenchError, match="every channel is switched off"):
        transmitter.sweep()
    assert (held(bbox, "is_off"), transmitter.status().state) == ([True] * 16, "safe")
    transmitter.steer(0)
    transmitter.close()
    assert (held(bbox, "is_off"), held(bbox, "phase_deg")) == ([False] * 16, [0] * 16)


def test_a_receiving_unit_is_not_switched_off(bbox, bench):
    receiving = bench(receiver=lambda: 1 / 0, mode="rx")
    receiving.steer(0)
    with pytest.raises(BenchError, match="the last good beam is latched again"):
        receiving.sweep()
    assert (held(bbox, "is_off"), held(bbox, "phase_deg")) == ([False] * 16, [0] * 16)


@pytest.mark.parametrize("reset", [False, True])
def test_safe_switches_off_what_another_command_left_on(bbox, bench, reset):
    with bench() as first:
        first.steer(0)
    assert bench().safe(reset=reset)
    assert held(bbox, "is_off") == [True] * 16


def test_a_unit_that_was_left_in_fast_parallel_mode_is_steered(bbox, bench):
    bbox.is_in_fast_parallel_mode = True
    bench(read_back=False).steer(0)
    assert (held(bbox, "is_off"), held(bbox, "phase_deg")) == ([False] * 16, [0] * 16)


@pytest.mark.parametrize("has_calibration", [True, False])
def test_a_unit_that_was_left_in_fast_parallel_mode_is_switched_off(bbox, has_calibration):
    bbox.is_in_fast_parallel_mode, bbox.tables_ghz = True, [28.0] * has_calibration
    board = driver(16)
    with contextlib.suppress(InputError):
        board.prepare()
    assert (board.make_safe(), held(bbox, "is_off")) == (True, [True] * 16)
    board.close()


@pytest.mark.parametrize("code", [None, RetCode.ERROR_METHOD_NOT_SUPPORT, RetCode.ERROR])
def test_a_release_or_a_unit_without_fast_parallel_mode_works(bbox, bench, monkeypatch, code):
    if code is None:
        monkeypatch.delattr(Service, "setFastParallelMode")
    else:
        monkeypatch.setattr(Service, "setFastParallelMode", lambda *_: Reply(code))
    if code is not RetCode.ERROR:  # after such a vague refusal, only the unit's own word will do
        monkeypatch.delattr(Service, "getFastParallelMode")
    transmitter = bench()
    transmitter.steer(0)
    assert held(bbox, "phase_deg") == [0] * 16
    transmitter.safe()
    assert held(bbox, "is_off") == [True] * 16


def test_a_unit_that_stays_in_fast_parallel_mode_is_neither_steered_nor_called_off(tlkcore, bbox, bench, monkeypatch):
    bbox.is_in_fast_parallel_mode = True
    monkeypatch.setattr(Service, "setFastParallelMode", lambda *_: Reply(RetCode.ERROR))
    transmitter = bench(read_back=False)
    for action in (lambda: transmitter.steer(0), transmitter.safe):
        with pytest.raises(BenchError, match="fast parallel mode"):
            action()
        assert transmitter.status().state != "safe"
    assert calls_of(tlkcore, "setChannelGainPhase") == []
    assert set(calls_of(tlkcore, "switchChannel")) == {(SERIAL, channel, True) for channel in range(1, 17)}


PROGRAM_THAT_LOGS = """
import logging, logging.config, sys
from phasectl import Bench, load_config
from phasectl_drivers.emulators import tlkcore

def start(library, working_root):
    {take_over}
    logging.getLogger("Comm").error("from tlkcore")
    return tlkcore.Service(library, working_root)

tlkcore.Tlkcore.TLKCoreService = start
logging.basicConfig(filename="mine.log", filemode="w", level=logging.INFO, format="%(message)s")
mine, handlers = logging.getLogger("mine"), list(logging.root.handlers)
mine.info("before")
with Bench(load_config(None, dict(board=dict(type="tmytek", serial="D1-28"), simulation=dict(emulate=True)))) as bench:
    bench.steer(0)
mine.debug("too fine")
mine.info("after")
logging.getLogger("phasectl.wire").warning("ours")
logging.getLogger("Comm").error("later")
assert logging.root.handlers == handlers
"""
TAKE_OVERS = [
    "logging.basicConfig(level=10, force=True, format='%(message)s', "
    "handlers=[logging.StreamHandler(sys.stdout), logging.FileHandler('its.log')])",
    "logging.config.dictConfig({'version': 1, 'root': {'level': 10, 'handlers': ['file']}, "
    "'handlers': {'file': {'class': 'logging.FileHandler', 'filename': 'its.log'}}})",
]


@pytest.mark.parametrize("take_over", TAKE_OVERS, ids=["basicConfig", "dictConfig"])
def test_a_program_keeps_its_logging_and_tlkcore_its_log_file(spawn, take_over):
    process = spawn(script=PROGRAM_THAT_LOGS.format(take_over=take_over))
    out, err = process.communicate(timeout=120)
    assert (process.returncode, err, "later" in out) == (0, "", False)
    assert Path("mine.log").read_text().splitlines() == ["before", "after", "ours", "later"]
    assert Path("its.log").read_text().splitlines() == ["from tlkcore", "later"]


def test_verbose_outlives_tlkcore_and_a_labs_code_that_takes_the_root_logger(spawn):
    Path("lab.py").write_text("import logging\nlogging.basicConfig(filename='lab.log', force=True)\nread = lambda: 0.0")
    receiver = "receiver.type=python receiver.file=lab.py receiver.function=read"
    _, err = spawn("sweep -v", receiver).communicate(timeout=120)
    assert "phasectl.wire" in err
    _, err = spawn("steer --az 0 -v simulation.emulate=true -c", EXAMPLE).communicate(timeout=120)
    assert err.count("device_type 9") == 1


def test_one_channel_that_will_not_switch_off_does_not_keep_the_others_on(bbox, bench, monkeypatch):
    transmitter, switch = bench(), Service.switchChannel
    transmitter.steer(0)
    monkeypatch.setattr(Service, "switchChannel", lambda *args: Reply(RetCode.ERROR) if args[2] == 2 else switch(*args))
    with pytest.raises(BenchError, match="cut the unit's power"):
        transmitter.safe()
    assert held(bbox, "is_off") == [True, False] + [True] * 14


@pytest.mark.parametrize("comes_back", [False, True])
def test_a_lost_connection_is_named_and_the_unit_switched_off_if_it_can_be(bbox, bench, comes_back):
    def pull_the_cable():
        bbox.unplug()
        bbox.is_plugged_in = comes_back
        return 0.0

    transmitter = bench(receiver=pull_the_cable)
    lost = f"the connection to {SERIAL} is lost: .*ERROR_DISCONNECT"
    said = f"{lost}.*every channel is switched off" if comes_back else f"^switch it off by hand.*unit's power.*{lost}"
    with pytest.raises(BenchError, match=said):
        transmitter.sweep()
    assert held(bbox, "is_off") == [comes_back] * 16
    bbox.is_plugged_in = True
    transmitter.steer(0)
    assert (held(bbox, "is_off"), held(bbox, "phase_deg")) == ([False] * 16, [0] * 16)


@pytest.mark.parametrize("was_safe", [False, True])
def test_a_unit_that_restarted_while_idle_is_set_up_again(bbox, bench, was_safe):
    transmitter = bench()
    transmitter.steer(20)
    if was_safe:
        transmitter.safe()
    bbox.power_cycle()
    transmitter.steer(0)
    assert (bbox.mode, held(bbox, "is_off"), held(bbox, "gain_db")) == (RFMode.TX, [False] * 16, [15] * 16)
    bbox.unplug()
    assert transmitter.status().state == "unknown"


def test_a_call_that_hangs_meets_its_deadline_and_the_channels_go_off(bbox, bench, monkeypatch):
    transmitter, let_go, send = bench(timeout_s=1), threading.Event(), Service.setChannelGainPhase
    transmitter.steer(0)
    transmitter.safe()
    monkeypatch.setattr(Service, "setChannelGainPhase", lambda *args: let_go.wait(100) and send(*args))
    bbox.channels[0].is_off = bbox.channels[9].is_off = False
    try:
        with pytest.raises(BenchError, match=r"did not return from setChannelGainPhase within 1 s.*switched off"):
            transmitter.steer(30)
        with pytest.raises(BenchError, match="has still not returned"):
            transmitter.steer(30)
    finally:
        let_go.set()
    until(lambda: any(held(bbox, "phase_deg")))
    assert held(bbox, "is_off") == [True] * 16


def test_a_ud_box_is_tuned_in_kilohertz_and_its_lock_is_watched(tlkcore, bench):
    transmitter = bench(ud_box=UD_BOX, receiver=lambda: setattr(tlkcore.units[UD_SERIAL], "can_lock", False) or 0.0)
    transmitter.steer(0)
    assert calls_of(tlkcore, "setUDFreq") == [(UD_SERIAL, 24e6, 28e6, 4e6, 1e5)]
    with pytest.raises(BenchError, match=r"UD-1 is not locked at 24 GHz.*every channel is switched off"):
        transmitter.sweep()


def test_no_beam_is_sent_through_a_converter_that_is_not_known_to_be_locked(tlkcore, bench):
    tlkcore.units[UD_SERIAL].can_lock = False
    with pytest.raises(BenchError, match="not locked at 32 GHz"):
        bench(ud_box=UD_BOX | {"lo_hz": 32e9, "lock_timeout_s": 0.05}).steer(0)
    tlkcore.units[UD_SERIAL].name = "UDM"
    with pytest.raises(InputError, match="is a UDM; phasectl drives only the UD Box"):
        bench(ud_box=UD_BOX).steer(0)
    assert calls_of(tlkcore, "setChannelGainPhase") == []


def test_a_harmonic_is_refused_unless_it_is_allowed(tlkcore, bench, monkeypatch):
    monkeypatch.setattr(Service, "setUDFreq", lambda *_: Reply(RetCode.WARNING_HARMONIC))
    with pytest.raises(InputError, match="a harmonic falls in the band"):
        bench(ud_box=UD_BOX).steer(0)
    assert bench(ud_box=UD_BOX | {"allow_harmonics": True}).steer(5).az_deg == 5


@pytest.mark.parametrize("model", ["bbox_one", "bbox_lite", "bboard"])
def test_each_emulated_model_is_swept_from_one_line(cli, model):
    Path("bench.yaml").write_text(f"board: {{type: tmytek, serial: {SERIAL}, mode: tx, model: {model}}}")
    result = cli("sweep --json -c bench.yaml", USER, "simulation.el_deg=0 sounding.strategy=refine").json
    assert result["az_deg"] == pytest.approx(21, abs=3)
    assert result["power_db"] == pytest.approx(30 + 10 * np.log10(len(result["words"][0])), abs=0.5)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.usefixtures("virtual_clock")
def test_every_strategy_does_as_well_as_on_ideal_shifters(cli, strategy):
    sweep = ("sweep --json -c", EXAMPLE, USER, f"sounding.strategy={strategy}")
    result, ideal = cli(*sweep).json, cli(*sweep, Whole("board={type: simulated}")).json
    assert result["power_db"] == pytest.approx(ideal["power_db"], abs=0.3)
    assert (result["az_deg"], result["el_deg"]) == pytest.approx((ideal["az_deg"], ideal["el_deg"]), abs=2)


def test_a_dry_run_shows_the_degrees_without_tlkcore(cli):
    assert "0 0 0 0 85 85 85 85 170 170 170 170 255 255 255 255" in cli("steer --az 30 --dry-run -c", EXAMPLE).out


@pytest.mark.parametrize(("truth", "verdict"), [("lag", "ok"), ("lead", "failed")])
@pytest.mark.usefixtures("virtual_clock")
def test_check_reads_back_and_settles_the_phase_sense(cli, truth, verdict):
    ran = cli("check --json --az 21 --el -21 -c", EXAMPLE, USER, f"simulation.wired.phase_sense={truth}")
    found = {finding["step"]: finding for finding in json.loads(ran.out)["findings"]}
    assert found.pop("orientation")["status"] == verdict
    assert {finding["status"] for finding in found.values()} == {"ok"}
    assert found["read-back"]["detail"].startswith("32 values")


def test_calibration_restores_the_beam_and_holds_only_for_its_own_unit_and_mode(cli, tlkcore):
    flawed = ("-c", EXAMPLE, USER, "simulation.impairments.phase_deg=180 simulation.impairments.gain_db=1")
    assert cli("calibrate --az 21 --el -21 -o cal.json", *flawed).status == 0
    assert cli("sweep --json", *flawed).json["power_db"] < 39
    assert cli("sweep --json --calibration cal.json calibration.trim_gain=false", *flawed).json["power_db"] > 41.5
    assert "for the chip tmytek, tx" in cli("steer --az 0 --calibration cal.json board.mode=rx", *flawed).err
    assert "calibrate this one" in cli("steer --az 0 --calibration cal.json -c", EXAMPLE).err


def test_calibration_evens_out_the_gains():
    flaws = {"emulate": True, "channel": "fixed", "snr_db": 40, "impairments": {"gain_db": 1}}
    with Bench(config_with({"simulation": flaws})) as emulated:
        emulated.steer(0)
        before_db = np.ptp(20 * np.log10(abs(simulation(emulated).radiated())))
        emulated.calibrate(0)
        assert np.ptp(20 * np.log10(abs(simulation(emulated).radiated()))) < before_db / 2


def test_the_daemon_sweeps_tracks_and_makes_safe(service):
    _, addresses = service("daemon -c", EXAMPLE, USER, f"daemon.bind={ANY_PORT}")
    with Client(addresses["daemon"]) as client:
        assert client.sweep().el_deg == pytest.approx(-21, abs=3)
        assert client.track().el_deg == pytest.approx(-21, abs=8)
        assert (client.safe(), client.status().state) == (True, "safe")


def test_the_driver_passes_the_conformance_check(bbox):
    class AsOwnBoard:
        """The check takes a lab's plain class, so this gives the driver that shape."""

        def __init__(self):
            board = driver(16)
            board.prepare()
            self.board, self.identity = board, board.identity

        def set_words(self, words):
            self.board.apply(words[0])

        def make_safe(self):
            self.board.make_safe()

        def close(self):
            self.board.close()

    def latched(_):
        return [-1 if channel.is_off else round(channel.phase_deg / 5.625) for channel in bbox.channels]

    checkup = phasectl.check_driver(AsOwnBoard, config_with(), latched=latched)
    passed = [finding.step for finding in checkup.findings if finding.status == "ok"]
    assert passed == ["class", "open", "set_words", "make_safe", "reopen", "close"]
    assert held(bbox, "is_off") == [True] * 16


def test_a_trim_that_the_unit_refuses_does_not_lose_the_calibration(cli, tlkcore):
    flawed = ("-c", EXAMPLE, USER, "simulation.impairments.phase_deg=180 simulation.impairments.gain_db=5")
    assert "untrimmed" in cli("calibrate --az 21 --el -21 -o cal.json --json", *flawed).json["warning_codes"]
    before, after = (cli("sweep --json", *flawed, more).json["power_db"] for more in ("", "--calibration cal.json"))
    assert after > before + 3
