"""A table under GRBL, judged by where the emulated table really turns."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import pytest
from grbl_emulator import GrblEmulator
from turntables import config_with, turntable_with

from phasectl import Bench, BenchError, InputError
from support import until

HOMING = {22: 1}


@pytest.fixture
def rig(cleanup):
    """Return an emulator and a bench on it. `grbl.seen` gets the table's true angle at each reading."""

    def build(positioner=(), **machine):
        grbl = cleanup(GrblEmulator(**machine))
        grbl.seen = []
        config = config_with(**{"type": "grbl", "port": grbl.url, "timeout_s": 30} | dict(positioner))
        return grbl, cleanup(Bench(config, receiver=lambda: grbl.seen.append(round(grbl.turned, 1)) or 0.0))

    return build


def scan(bench, *az_deg):
    return bench.pattern(az_deg, beams=[0])


@pytest.mark.parametrize(
    ("machine", "codes"),
    [
        ({"g54": 40}, []),
        ({"g54": 40, "settings": {10: 0}}, []),
        ({"counted": -60}, ["zero_unknown"]),
        ({"startup": "G20"}, []),
        ({"startup": "G91G92X7"}, []),
        ({"settings": {13: 1}}, []),
        ({"startup": "G20", "settings": {10: 0, 13: 1}, "g54": 40}, ["grbl_setup"]),
    ],
    ids=str,
)
def test_what_grbl_has_stored_moves_neither_the_zero_nor_the_scale(rig, machine, codes):
    grbl, bench = rig({"deg_per_unit": 2, "az_limits_deg": [-15, 15]}, **machine)
    found = scan(bench, -4, 10)
    assert (grbl.stops, grbl.seen, grbl.eeprom_writes) == ([-2, 5, -2], [-2, 5, -2], 0)
    assert (found.az_deg.tolist(), found.warning_codes) == ([-4, 10], codes)


@pytest.mark.parametrize(
    ("positioner", "stop", "codes"),
    [({}, 20, ["grbl_setup"]), ({"use_work_offset": True}, 20, []), ({"use_work_offset": False}, -20, [])],
)
def test_a_homed_table_counts_from_the_zero_that_the_config_names(rig, positioner, stop, codes):
    grbl, bench = rig({"home": True} | positioner, settings=HOMING, g54=40, home_at=-30, startup="G91")
    assert (scan(bench, 10).warning_codes, grbl.stops, grbl.homings) == (codes, [stop], 1)


def test_limits_are_not_left_to_an_offset_that_the_config_does_not_know_of(rig):
    grbl, bench = rig({"home": True, "az_limits_deg": [-15, 15]}, settings=HOMING, g54=40)
    with pytest.raises(BenchError, match=r"work offset of 40 degrees.*positioner\.use_work_offset"):
        scan(bench, 10)
    assert grbl.stops == []


@pytest.mark.parametrize(
    ("positioner", "settings", "cause"),
    [({}, HOMING, r"locked.*positioner\.home to true"), ({"home": True}, {}, r"homing is off.*\$22")],
)
def test_a_config_that_disagrees_with_grbl_about_homing_is_refused(rig, positioner, settings, cause):
    grbl, bench = rig(positioner, settings=settings)
    with pytest.raises(BenchError, match=cause) as raised:
        scan(bench, 10)
    assert grbl.turned == 0 and "by hand" not in str(raised.value)


def test_a_stall_stops_it_without_losing_steps_or_the_zero(rig):
    grbl, bench = rig({"stall_s": 0.3}, jams_at=7, counted=3, g54=40)
    with pytest.raises(InputError, match="only in azimuth"):
        bench.pattern(0, 5)
    with pytest.raises(BenchError, match=r"stalled at its own az 7.*snagged.*the motor is stopped"):
        scan(bench, 30)
    assert (grbl.state, grbl.target, grbl.has_lost_steps) == ("Idle", 10, False)
    scan(bench, -5)
    assert grbl.seen == [-5]


def test_after_a_soft_limit_it_is_reset_and_goes_on_from_the_same_zero(rig):
    grbl, bench = rig(soft_limit=15)
    with pytest.raises(BenchError, match=r"ALARM:2.*soft limit.*the motor is stopped"):
        scan(bench, 10, 20)
    assert (grbl.is_halted, grbl.state) == (False, "Idle")
    scan(bench, -5)
    assert grbl.seen == [10, -5]


@pytest.mark.parametrize("home", [False, True])
def test_after_a_limit_switch_it_turns_again_only_once_it_is_homed(rig, home):
    grbl, bench = rig({"home": home}, settings=HOMING if home else {}, switch=15)
    with pytest.raises(BenchError, match=r"ALARM:1.*limit switch.*the motor is stopped"):
        scan(bench, 20)
    assert (grbl.is_halted, grbl.state) == (False, "Alarm")
    if home:
        scan(bench, -5)
    else:
        with pytest.raises(BenchError, match="lost its zero"):
            scan(bench, -5)
    assert grbl.seen == [-5] * home


def test_a_restart_is_noticed_even_by_a_stop(cleanup):
    grbl = cleanup(GrblEmulator())
    table = cleanup(turntable_with(type="grbl", port=grbl.url))
    table.go_to(10, 0, lambda _: None)
    grbl.power_up()
    table.stop()
    with pytest.raises(BenchError, match="lost its zero"):
        table.go_to(20, 0, lambda _: None)
    assert grbl.turned == 10


def test_the_hold_button_is_not_called_a_snag(cleanup):
    grbl = cleanup(GrblEmulator())
    table = cleanup(turntable_with(type="grbl", port=grbl.url))
    with pytest.raises(BenchError, match=r"feed hold.*the motor is stopped"):
        table.go_to(90, 0, lambda _: setattr(grbl, "state", "Hold:0"))


def test_coarse_steps_are_recorded_as_they_are(rig):
    grbl, bench = rig(settings={100: 0.5})
    found = scan(bench, 2.6, 7.4)
    assert (found.az_deg.tolist(), grbl.seen, found.warning_codes) == ([2, 8], [2, 8, 2], ["other_angles"])


@pytest.mark.parametrize(
    "spoil", [lambda reply: "", lambda reply: reply[:1], lambda reply: reply.replace(",", "#").replace("13", "1#")]
)
def test_it_survives_a_spoilt_reply_to_each_kind_of_request(rig, spoil, monkeypatch):
    monkeypatch.setattr("phasectl.hardware.positioners.grbl_link._BOOT_S", 0)
    counts = {kind: itertools.count() for kind in "?G$\x18"}

    def garble(request, reply):
        return spoil(reply) if next(counts[request[0]]) == {"?": 4, "G": 1}.get(request[0], 0) else reply

    grbl, bench = rig({"timeout_s": 0.2}, garble=garble, g54=40, settings={10: 0, 13: 1})
    assert (scan(bench, -4, 10).warnings, grbl.seen) == ([], [-4, 10, -4])


def test_an_abort_ends_homing(rig):
    grbl, bench = rig({"home": True, "timeout_s": 0.2}, settings=HOMING, home_at=None)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(scan, bench, 10)
        until(lambda: grbl.state == "Home")
        bench.abort()
        assert "the motor is stopped" in str(running.exception())
    assert grbl.state == "Alarm"


@pytest.mark.parametrize("state", ["Run", "Home", "halted"])
def test_what_another_process_began_is_stopped_without_homing(cleanup, state):
    grbl = cleanup(GrblEmulator(settings=HOMING))
    grbl.target, grbl.state, grbl.is_halted = 90, state.replace("halted", "Alarm"), state == "halted"
    cleanup(turntable_with(type="grbl", port=grbl.url, home=True, timeout_s=0.2)).stop()
    assert grbl.state == ("Idle" if state == "Run" else "Alarm")
    assert (grbl.target, grbl.turned, grbl.homings, grbl.has_lost_steps, grbl.is_halted) == (0, 0, 0, False, False)
