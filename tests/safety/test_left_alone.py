"""A bench whose user has gone, by a signal, a crash or just by leaving, does not go on transmitting."""

import os
import signal
from pathlib import Path

import pytest
from witness import BOARD, TABLE, leave_on, says_by_hand_first_and_once, state, write_bench

from phasectl import Bench, BenchError, InputError, load_config
from phasectl.bench.ends.devices import simulated_world
from phasectl_drivers.emulators.serve import DeviceServer
from support import ROOT, until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

STINGRAY = ROOT / "configs/stingray-tx.yaml"
TRANSMITTING, SAFE = {("tx", *[0x3A] * 4)}, {(None, *[0x65] * 4)}
WATCHED = {"watchdog_s": 1}
PROGRAM = """
import os, resource, time
from phasectl import Bench, load_config
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
os.setpgid(0, 0)  # In an orphaned process group, Ctrl-Z would do nothing.
{setup}
bench.steer(0)
print(flush=True)
{ending}
"""
FOR_EVER = "while True: time.sleep(0.05)"


def program(spawn, setup="bench = Bench(load_config('bench.yaml'))", ending=FOR_EVER):
    process = spawn(script=PROGRAM.format(setup=setup, ending=ending))
    assert process.stdout.readline(), process.communicate()[1]
    return process


def gates(world):
    return {(chip.path, *chip.gate_codes()) for chip in world.targets[0].chips}


@pytest.mark.parametrize("name", ["SIGQUIT", "SIGABRT", "SIGUSR1"])
def test_a_signal_ends_a_scan_with_the_transmitter_off_and_the_motor_stopped(spawn, name):
    leave_on()
    scan = spawn("pattern --az=10 -o p.csv -c", write_bench(positioner=TABLE))
    until(lambda: state("motor") == "on")
    scan.send_signal(signal.Signals[name])
    assert (scan.wait(60), state(), state("motor")) == (130, "off", "off")


@pytest.mark.parametrize("name", ["SIGQUIT", "SIGALRM", "SIGXCPU"])
def test_a_program_dies_of_a_signal_with_the_transmitter_off(spawn, name):
    write_bench()
    process = program(spawn)
    process.send_signal(signal.Signals[name])
    assert (process.wait(60), state()) == (-signal.Signals[name], "off")


def test_ctrl_z_switches_off_before_it_pauses_and_does_so_again(spawn):
    write_bench()
    process = program(spawn, ending="while True: time.sleep(0.05); os.path.exists('again') and bench.steer(1)")
    for _ in range(2):
        process.send_signal(signal.SIGTSTP)
        assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])
        assert (state(), "pausing" in process.stderr.readline()) == ("off", True)
        Path("again").touch()
        process.send_signal(signal.SIGCONT)
        until(lambda: state() == "on")


def test_a_signal_does_not_wait_for_the_deadline_of_a_board_that_hangs(spawn):
    write_bench(board=BOARD | {"timeout_s": 3600})
    process = program(spawn, ending="bench.safe(); open('hang', 'w'); print(flush=True); bench.steer(1)")
    process.stdout.readline()
    until(lambda: state() == "on")
    process.terminate()
    assert (process.wait(60), state()) == (-signal.SIGTERM, "off")


def test_a_program_that_cannot_switch_off_as_it_ends_says_so_first(spawn):
    write_bench()
    process = program(spawn)
    Path("tx.unplugged").touch()
    process.terminate()
    assert says_by_hand_first_and_once(process.communicate(timeout=60)[1])


@pytest.mark.parametrize("name", ["SIGINT", "SIGTSTP"])
def test_a_client_that_is_stopped_between_two_updates_leaves_no_beam(running, spawn, name):
    track = spawn("track --interval 60 daemon.timeout_s=60 --connect", running().at)
    assert track.stdout.readline() and state() == "on"
    track.send_signal(signal.Signals[name])
    assert ("switched it off" in track.communicate(timeout=60)[1], state()) == (True, "off")


def test_a_stopped_client_leaves_another_users_beam_and_says_so(running, spawn):
    served = running()
    track = spawn("track --interval 60 daemon.timeout_s=60 --connect", served.at)
    assert track.stdout.readline()
    served.client().hold(600)
    track.send_signal(signal.SIGINT)
    assert ("left on" in track.communicate(timeout=60)[1], state()) == (True, "on")


def test_a_daemon_that_dies_between_two_requests_is_to_be_switched_off_by_hand(running):
    served = running()
    client = served.client()
    client.steer(0)
    served.process.kill()
    served.process.wait()
    client._link.quick.timeout_s = 0.05
    with pytest.raises(BenchError) as failure:
        client.steer(1)
    assert says_by_hand_first_and_once(str(failure.value))


def test_a_stopped_client_switches_off_at_a_daemon_that_does_not_say_whether_it_can(running, mocker):
    client = running().client()
    client.steer(0)
    status = {key: value for key, value in client._link.status().items() if "safe_state" not in key}
    mocker.patch.object(client._link, "status", return_value=status)
    assert (bool(client.switch_off_own_beam()), state()) == (True, "off")


@pytest.mark.parametrize(("board", "is_said"), [(BOARD, True), ({"type": "simulated"}, False)])
def test_a_daemon_that_cannot_start_says_that_it_has_not_switched_off(cli, board, is_said):
    ran = cli("daemon -c", write_bench(board=board, codebook={"file": "gone.json"}))
    assert (ran.status, "gone.json" in ran.err, "run `phasectl safe`" in ran.err) == (2, True, is_said)


def test_a_daemon_starts_by_switching_off_and_stopping_the_motor(running):
    leave_on("tx", "motor")
    client = running(positioner=TABLE).client()
    until(lambda: (state(), state("motor"), client.status().state) == ("off", "off", "safe"))


@pytest.mark.parametrize(("is_back", "status", "ending"), [(True, 0, "off"), (False, 1, "on")])
def test_a_daemon_that_could_not_reach_its_board_tries_again_as_it_stops(running, is_back, status, ending):
    leave_on()
    Path("tx.unplugged").touch()
    served = running()
    assert says_by_hand_first_and_once(served.process.stderr.readline())
    if is_back:
        Path("tx.unplugged").unlink()
    served.process.terminate()
    said = served.process.communicate(timeout=60)[1]
    assert (served.process.returncode, state(), says_by_hand_first_and_once(said)) == (status, ending, not is_back)


def test_a_safe_board_that_something_else_switches_on_is_switched_off_again(running):
    client = running().client()
    client.safe()
    leave_on()
    assert "switched on again" in until(lambda: client.status().error)
    assert state() == "off"


def test_a_safe_stingray_that_comes_back_in_other_hands_is_not_called_off(cleanup):
    first = DeviceServer(simulated_world(load_config(STINGRAY)).devices[0])
    config = load_config(STINGRAY, {"board.bridge.port": first.url, "board.bridge.timeout_s": 30, "safety": {}})
    bench = cleanup(Bench(config))
    assert (bench.safe(), bench.status().state) == (True, "safe")
    first.close()
    world = simulated_world(config)
    cleanup(DeviceServer(world.devices[0], int(first.url.rpartition(":")[2])))
    cleanup(Bench(config)).steer(0)
    status = bench.status()
    assert (gates(world), status.state, says_by_hand_first_and_once(status.error)) == (TRANSMITTING, "unknown", True)


def test_a_safe_adar1000_that_loses_power_has_its_gates_pinched_off_again(cleanup):
    bench = cleanup(Bench(load_config(STINGRAY, {"simulation.emulate": True})))
    bench.safe()
    world = bench._controller._ends.tx.devices.world
    world.targets[0].chips[5].__init__()
    assert ("ADAR1000 5" in bench.status().error, gates(world)) == (True, SAFE)


def test_an_idle_daemon_switches_off_and_says_why(running):
    client = running(safety={"idle_s": 0.3}).client()
    for _ in range(2):
        assert client.steer(0).words
        assert "safety.idle_s" in until(lambda: client.status().error)  # Asking for the status is no use of the bench.
        assert state() == "off"


def test_an_idle_daemon_that_cannot_switch_off_says_so_and_keeps_trying(running):
    served = running(safety={"idle_s": 0.3})
    client = served.client()
    client.steer(0)
    Path("tx.unplugged").touch()
    assert says_by_hand_first_and_once(served.process.stderr.readline())
    Path("tx.unplugged").unlink()
    until(lambda: (state(), client.status().state) == ("off", "safe"))


def test_an_operation_longer_than_idle_s_is_not_cut_short(running):
    client = running(safety={"idle_s": 0.05}).client()
    client.steer(0)
    assert client.sweep(settle_s=0.03).probes >= 4


@pytest.mark.parametrize("command", ["sweep sounding.settle_s=60", "track --interval 60"])
def test_a_far_end_switches_off_when_its_near_bench_is_killed(running, spawn, command):
    far = running("far.yaml", board=BOARD | {"options": {"name": "rx"}})
    near = spawn(command, "-c", write_bench(rx={"connect": far.at, "timeout_s": 60}, safety={"watchdog_s": 2}))
    until(lambda: state("rx") == "on" and (command.startswith("sweep") or near.stdout.readline()))
    near.kill()
    client = far.client()
    assert "has died" in until(lambda: client.status().error)
    assert state("rx") == "off"


def test_a_second_bench_that_is_refused_neither_ends_a_loan_nor_takes_it_over(daemon, cleanup):
    write_bench()
    far = daemon({"board": BOARD | {"options": {"name": "rx"}}, "array.rf_chains": 1, "codebook.method": "steering"})
    config = load_config(write_bench(rx={"connect": far.endpoint, "timeout_s": 60}))
    cleanup(Bench(config)).steer(0, end="rx")
    service = far.bench._controller.lender
    loan = service._loan
    with pytest.raises(InputError), Bench(config) as second:
        second.select(99, end="rx")
    assert (service._loan is loan, loan.silence is not None, state("rx")) == (True, True, "on")


def test_a_far_end_keeps_the_beam_of_a_near_bench_that_ends_normally(daemon):
    write_bench()
    far = daemon({"board": BOARD | {"options": {"name": "rx"}}, "array.rf_chains": 1, "codebook.method": "steering"})
    with Bench(load_config(write_bench(rx={"connect": far.endpoint, "timeout_s": 60}))) as near:
        near.steer(0, end="rx")
        assert far.bench._controller.lender._loan.silence is not None
    assert (far.bench._controller.lender._loan.silence, state("rx")) == (None, "on")


def test_a_far_end_switches_off_when_the_lease_of_an_older_near_bench_runs_out(daemon):
    write_bench()
    far = daemon({"board": BOARD, "array": {"columns": 2, "rows": 1, "rf_chains": 1}, "codebook.method": "steering"})
    client = far.client()
    lease, link = client.hold(600), client._link
    link.meet()
    beam = {"number": None, "az_deg": 0, "el_deg": 0, "words": [[0, 0]], "baseband": [[1, 0]]}
    for step in ({"step": "begin"}, {"step": "open"}, {"step": "latch", "beam": beam}):
        link.ask_slow("drive", step | {"lease": lease})
    assert state() == "on"
    client.hold(0.01)
    until(lambda: state() == "off")


def test_the_guard_switches_off_and_stops_the_motor_after_kill_9(spawn):
    leave_on()
    scan = spawn("pattern --az=10 -o p.csv -c", write_bench(positioner=TABLE, safety=WATCHED))
    until(lambda: state("motor") == "on")
    scan.kill()
    assert "has died" in scan.communicate(timeout=60)[1]
    assert (state(), state("motor")) == ("off", "off")


@pytest.mark.parametrize(
    "setup",
    [
        "import lab; bench = Bench(load_config('bench.yaml'), board=lab.Board)",
        "class Own:\n def set_words(self, words): open('tx', 'w').write('on')\n"
        " def make_safe(self): open('tx', 'w').write('off')\nbench = Bench(load_config('bench.yaml'), board=Own())",
    ],
    ids=["a class in a module", "an object of the script's own class"],
)
def test_the_guard_builds_a_board_that_the_program_has_passed_in(spawn, setup):
    write_bench(safety=WATCHED)
    process = program(spawn, setup)
    process.kill()
    process.communicate(timeout=60)
    assert state() == "off"


def test_an_object_that_the_guard_could_not_build_is_refused():
    class Own:
        def __init__(self, port="COM3"): ...
        def set_words(self, words): ...
        def make_safe(self): ...

    with pytest.raises(InputError, match=r"give its arguments in board\.options"):
        Bench(load_config(write_bench(safety=WATCHED)), board=Own("COM4"))


def test_the_guard_is_not_fooled_by_a_forked_child_that_lives_on(spawn):
    write_bench(safety=WATCHED)
    child = "if not os.fork():\n while open('tx').read() == 'on' and os.getppid(): time.sleep(0.05)\n os._exit(0)\n"
    program(spawn, ending=child + "os.kill(os.getpid(), 9)")
    until(lambda: state() == "off")


def test_the_guard_takes_over_a_serial_port_and_ignores_the_sigterm_of_systemd(spawn, cleanup):
    world = simulated_world(load_config(STINGRAY))
    settings = {"board.bridge.port": cleanup(DeviceServer(world.devices[0])).url, "board.bridge.timeout_s": 30}
    setup = f"bench = Bench(load_config({str(STINGRAY)!r}, {settings}))"
    process = program(spawn, setup, "print(bench._controller.safety._watchdog._process.pid, flush=True)\n" + FOR_EVER)
    assert gates(world) == TRANSMITTING
    os.kill(int(process.stdout.readline()), signal.SIGTERM)
    process.kill()
    assert ("pinched off" in process.communicate(timeout=60)[1], gates(world)) == (True, SAFE)


def test_a_guard_that_cannot_reach_the_board_says_so_first(spawn):
    write_bench(safety=WATCHED)
    process = program(spawn)
    Path("tx.unplugged").touch()
    process.kill()
    assert says_by_hand_first_and_once(process.communicate(timeout=60)[1])


@pytest.mark.parametrize("ending", ["bench.close()", "pass", "bench.close(); bench.status()"])
def test_with_a_watchdog_a_normal_end_still_leaves_the_beam_latched(spawn, ending):
    write_bench(safety=WATCHED)
    said = program(spawn, ending=ending).communicate(timeout=60)[
        1
    ]  # The guard holds this pipe for as long as it lives.
    assert (said, state()) == ("", "on")


def test_a_guard_that_is_killed_is_replaced(cleanup):
    bench = cleanup(Bench(load_config(write_bench(safety=WATCHED))))
    bench.steer(0)
    first = bench._controller.safety._watchdog._process
    first.kill()
    first.wait()
    assert bench.status().state == "latched"
    assert bench._controller.safety._watchdog._process.poll() is None
