"""`safe` goes ahead of everything, from every client, and nothing but the board itself can make it fail."""

import json
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import zmq
from witness import BOARD, TABLE, leave_on, says_by_hand_first_and_once, state, write_bench

from phasectl import Bench, BenchError, load_config
from phasectl.bench.ends.devices import simulated_world
from phasectl.bench.runner import ProbeRunner
from phasectl.daemon.service import MAX_WAITING
from phasectl_drivers.emulators.serve import DeviceServer
from support import ROOT, Whole, free_port, until

STINGRAY = ROOT / "configs/stingray-tx.yaml"


@pytest.fixture
def dealer(cleanup):
    def connect(endpoint):
        socket = cleanup(zmq.Context.instance().socket(zmq.DEALER))
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(endpoint)
        return socket

    return connect


def replies(socket, count):
    return {reply["id"]: reply for reply in (json.loads(socket.recv_multipart()[-1]) for _ in range(count))}


def test_safe_overtakes_a_full_queue_and_no_abort_or_cancel_drops_it(running, dealer):
    socket = dealer(running().at)
    for number in range(MAX_WAITING + 1):
        socket.send_json({"id": number, "op": "sweep", "sounding": {"settle_s": 60}})
    until(lambda: state() == "on")
    for request in ({"id": "s", "op": "safe"}, {"id": "a", "op": "abort"}, {"id": "c", "op": "cancel", "request": "s"}):
        socket.send_json(request)
    answered = replies(socket, MAX_WAITING + 4)
    assert (answered["s"]["result"], state()) == (True, "off")
    assert all("aborted" in answered[number]["error"] for number in range(MAX_WAITING + 1))


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ({"label": "unknown here", "stops_seen": 99}, None),
        ({"version": 2}, None),
        ({"lease": "stale"}, None),
        ({"reset": "yes"}, "nothing was reset"),
        ({"reset": True}, "held by somebody"),
    ],
)
def test_no_field_and_no_lease_keeps_safe_from_switching_off(daemon, dealer, fields, error):
    write_bench()
    served = daemon({"board": BOARD, "array.rf_chains": 1, "codebook.method": "steering"})
    holder = served.client()
    holder.hold(600, "somebody")
    holder.steer(0)
    socket = dealer(served.endpoint)
    socket.send_json({"id": 1, "op": "safe", **fields})
    reply = replies(socket, 1)[1]
    assert state() == "off"
    assert error in reply["error"] if error else reply["result"] is True


@pytest.mark.parametrize("is_remote", [False, True], ids=["bench", "client"])
def test_safe_overtakes_the_same_objects_calls_on_other_threads(running, cleanup, is_remote):
    bench = running().client() if is_remote else cleanup(Bench(load_config(write_bench())))
    with ThreadPoolExecutor() as pool:
        sweep = pool.submit(bench.sweep, settle_s=60)
        until(lambda: state() == "on")
        assert (bench.safe(), state()) == (True, "off")
        assert "aborted" in str(sweep.exception())


def test_a_call_that_waits_for_the_bench_never_runs_after_safe(cleanup):
    bench = cleanup(Bench(load_config(write_bench())))
    with ThreadPoolExecutor() as pool:
        pool.submit(bench.sweep, settle_s=60)
        until(lambda: state() == "on")
        steer = pool.submit(bench.steer, 10)
        until(lambda: len(bench._controller._turns._requests) == 2)
        bench.safe()
        assert ("aborted" in str(steer.exception()), state()) == (True, "off")


def test_the_transmitter_goes_off_while_an_operation_is_still_calculating(cleanup, mocker):
    bench, is_calculating, may_finish = cleanup(Bench(load_config(write_bench()))), threading.Event(), threading.Event()
    bench.steer(0)

    def prepare_slowly(runner):
        is_calculating.set()
        may_finish.wait()
        prepare(runner)

    prepare = ProbeRunner.prepare
    mocker.patch.object(ProbeRunner, "prepare", prepare_slowly)
    with ThreadPoolExecutor() as pool:
        steer = pool.submit(bench.steer, 20)
        is_calculating.wait(60)
        safe = pool.submit(bench.safe)
        try:
            until(lambda: state() == "off")
        finally:
            may_finish.set()
        assert (safe.result(), state(), "aborted" in str(steer.exception())) == (True, "off", True)


def test_safe_does_not_wait_for_the_deadline_of_a_board_that_hangs(cleanup):
    bench = cleanup(Bench(load_config(write_bench(board=BOARD | {"timeout_s": 3600}))))
    Path("hang").touch()
    with ThreadPoolExecutor() as pool:
        steer = pool.submit(bench.steer, 0)
        until(lambda: state() == "on")
        assert (bench.safe(), state()) == (True, "off")
        assert "had not returned from set_words" in str(steer.exception())
    Path("hang").unlink()


@pytest.mark.parametrize(
    "fault",
    [
        {"codebook": {"method": "stored", "directions": "gone.csv"}},
        {"array": {"positions": "gone.csv"}},
        {"array": {"colums": 4}},
        {"array": {"rf_chains": 4}},
        {"calibration": {"file": "gone.json"}},
        {"receiver": {"type": "python", "file": "gone.py", "function": "read"}},
        {"simulation": {"channel": "paths", "paths": "gone.csv"}},
        {"daemon": {"bind": "tcp://*:5570"}},
        {"positioner": {"type": "turntable"}},
        {"board": BOARD | {"map": "gone.csv"}},
        {"soundnig": {"settle_s": 1}},
        {"extra_text": "runs:\n\tfile: [unclosed\n"},
        {"extra_text": "codebook: {beams: 8}\n"},
    ],
    ids=str,
)
def test_a_fault_elsewhere_in_the_config_does_not_stop_safe(cli, fault):
    leave_on()
    ran = cli("safe sounding.nonsense=1 -c", write_bench(**fault))
    assert (ran.status, ran.out, state()) == (0, "the board's make_safe has switched it off\n", "off")


@pytest.mark.parametrize("config", ["gone.yaml", "broken.yaml"])
def test_no_config_and_no_flag_stops_safe_through_a_daemon(cli, running, config):
    served = running()
    served.client().steer(0)
    Path("broken.yaml").write_text("array: {colums: 4}\ndaemon: {keys: 7}\n")
    ran = cli("safe array.rows=2 daemon.timeout_s=60 --lease stale -c", config, "--connect", served.at)
    assert (ran.status, state(), "array.rows was ignored" in ran.err) == (0, "off", True)


@pytest.mark.parametrize(
    ("more", "status"), [("", 0), ("board.map=gone.csv board.chips=8", 0), ("board.map=gone.csv", 1)]
)
def test_every_adar1000_is_pinched_off_although_the_array_cannot_be_read(cli, cleanup, more, status):
    world = simulated_world(load_config(STINGRAY))
    port = f"board.bridge.port={cleanup(DeviceServer(world.devices[0])).url} board.bridge.timeout_s=30"
    assert cli("steer --az 0 -c", STINGRAY, port).status == 0
    ran = cli("safe array.positions=gone.csv -c", STINGRAY, port, more)
    assert {(chip.path, *chip.gate_codes()) for chip in world.targets[0].chips} == {(None, *[0x65] * 4)}
    assert ran.status == status
    assert status == 0 or (says_by_hand_first_and_once(ran.err) and "board.chips" in ran.err)


@pytest.mark.parametrize(
    ("sections", "status"),
    [
        ({}, 1),
        ({"rx": {"board": BOARD}}, 1),
        ({"board": BOARD | {"optoins": {}}}, 2),
        ({"board": BOARD | {"file": "gone.py"}}, 2),
    ],
)
def test_a_board_that_cannot_be_reached_is_to_be_switched_off_by_hand(cli, sections, status):
    Path("tx.unplugged").touch()
    ran = cli("safe -c", write_bench(**sections))
    assert (ran.status, says_by_hand_first_and_once(ran.err)) == (status, True), ran.err


def test_a_daemon_that_does_not_answer_is_to_be_switched_off_by_hand(cli):
    ran = cli(f"safe daemon.timeout_s=0.05 --connect tcp://127.0.0.1:{free_port()}")
    assert (ran.status, says_by_hand_first_and_once(ran.err)) == (1, True)


def test_the_advice_comes_first_through_a_daemon_too(running):
    client = running(rx={"board": BOARD | {"options": {"name": "rx"}}, "array": {"rf_chains": 1}}).client()
    client.steer(0)
    client.steer(0, end="rx")
    for name in ("tx", "rx"):
        Path(f"{name}.unplugged").touch()
    for call in (client.sweep, client.safe):
        with pytest.raises(BenchError) as failure:
            call()
        assert says_by_hand_first_and_once(str(failure.value))
    assert says_by_hand_first_and_once(client.status().error)


def test_one_end_that_fails_keeps_neither_the_other_nor_the_motor_on(cli):
    leave_on("rx", "motor")
    Path("tx.unplugged").touch()
    ran = cli("safe -c", write_bench(rx={"board": BOARD | {"options": {"name": "rx"}}}, positioner=TABLE))
    assert (ran.status, state("rx"), state("motor")) == (1, "off", "off")


def test_a_rehearsal_touches_nothing_real(cli):
    leave_on("tx", "motor")
    ran = cli("safe -c", write_bench(positioner=TABLE), Whole("simulation={emulate: true}"))
    assert (ran.status, "simulated" in ran.err, state(), state("motor")) == (2, True, "on", "on")


def test_a_misspelt_board_section_is_named(cli):
    Path("bench.yaml").write_text("baord: {type: sivers}\n")
    assert "did you mean board?" in cli("safe -c bench.yaml").err


def test_a_section_without_its_colon_does_not_spoil_the_board_before_it(cli):
    write_bench()
    leave_on()
    Path("bench.yaml").write_text(f"board: {json.dumps(BOARD)}\nreceiver\n  type: scpi\n")
    assert (cli("safe -c bench.yaml").status, state()) == (0, "off")


@pytest.mark.parametrize(
    ("sections", "named"),
    [
        ({"rx": {"conect": "tcp://127.0.0.1:1"}}, "rx.conect"),
        ({"rx": {"baord": BOARD}}, "rx.baord"),
        ({"RX": {"connect": "tcp://127.0.0.1:1"}}, "did you mean rx?"),
        ({"far": {"board": BOARD}}, "did you mean rx?"),
    ],
)
def test_a_misspelt_second_end_is_not_taken_for_a_simulated_one(cli, sections, named):
    leave_on()
    ran = cli("safe -c", write_bench(**sections))
    assert (ran.status, state(), says_by_hand_first_and_once(ran.err), named in ran.err) == (2, "off", True, True)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_no_signal_cuts_safe_short(spawn, name):
    leave_on("tx", "rx")
    Path("slow_to_switch_off").touch()
    safe = spawn("safe -c", write_bench(rx={"board": BOARD | {"options": {"name": "rx"}}}))
    until(lambda: state("progress") == "switching off")
    safe.send_signal(signal.Signals[name])
    Path("slow_to_switch_off").unlink()
    assert (safe.wait(60), state(), state("rx")) == (0, "off", "off")


def test_a_daemon_that_is_its_own_far_end_does_not_wait_for_itself(running):
    own = f"tcp://127.0.0.1:{free_port()}"
    client = running(daemon={"bind": own, "timeout_s": 60}, rx={"connect": own, "timeout_s": 60}).client()
    until(lambda: state() == "off")
    leave_on()
    with pytest.raises(BenchError, match=r"is this one; check rx\.connect"):
        client.safe()
    assert state() == "off"


def test_the_advice_to_switch_off_by_hand_ends_with_the_danger(cleanup):
    bench = cleanup(Bench(load_config(write_bench())))
    bench.steer(0)
    Path("tx.unplugged").touch()
    with pytest.raises(BenchError):
        bench.safe()
    Path("tx.unplugged").unlink()
    assert (bench.safe(), bench.status().error) == (True, None)
