"""However a command or a program ends, the transmitter is in a known state, and the user is told which."""

import os
import signal
import sqlite3
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
import zmq

from phasectl import Bench, BenchError, Client, InputError, load_config
from phasectl.bench.ends.devices import simulated_world
from phasectl.link.server import Responder
from phasectl_drivers.emulators.serve import DeviceServer, PtyServer
from support import ANY_PORT, ROOT, Gate, simulation, until

STINGRAY = ROOT / "configs/stingray-tx.yaml"
TRANSMITTING, SAFE = {("tx", *[0x3A] * 4)}, {(None, *[0x65] * 4)}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, users or sockets")


@pytest.fixture
def stingray(cleanup):
    """An emulated transmitter and a receiver, both outside whatever process drives them."""
    world, heard = simulated_world(load_config(STINGRAY)), []
    server = cleanup(DeviceServer(world.devices[0]))
    receiver = cleanup(Responder(ANY_PORT, lambda request: heard.append(request) or {"power_db": 0}))
    overrides = {"board.bridge.port": server.url, "board.bridge.timeout_s": 30, "board.bridge.open_timeout_s": 30}
    overrides |= {"receiver.endpoint": receiver.endpoint, "receiver.timeout_s": 30}
    return SimpleNamespace(
        overrides=overrides,
        flags=" ".join(f"{key}={value}" for key, value in overrides.items()),
        heard=heard,
        chips=world.targets[0].chips,
        state=lambda: {(chip.path, *chip.gate_codes()) for chip in world.targets[0].chips},
    )


def disk_full_at(monkeypatch, *statements):
    """SQLite fails as on a full disk, at each statement that begins with one of these."""

    class Connection(sqlite3.Connection):
        def execute(self, sql, *arguments):
            if sql.startswith(statements):
                error = sqlite3.OperationalError("database or disk is full")
                error.sqlite_errorcode = sqlite3.SQLITE_FULL
                raise error
            return super().execute(sql, *arguments)

    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda *args, **more: connect(*args, **more, factory=Connection))


@pytest.mark.parametrize(
    ("statement", "states"), [("INSERT INTO runs", ["done"]), ("UPDATE runs SET state = ?", ["done", "interrupted"])]
)
def test_a_full_disk_ends_in_the_safe_state_and_no_run_stays_running(cli, stingray, monkeypatch, statement, states):
    assert cli("steer --az 5 runs.file=runs.sqlite -c", STINGRAY, stingray.flags).status == 0
    assert stingray.state() == TRANSMITTING
    disk_full_at(monkeypatch, statement)
    bench = Bench(load_config(STINGRAY, stingray.overrides | {"runs.file": "runs.sqlite"}))  # open, as a daemon's is
    with pytest.raises(BenchError, match=r"disk is full.*; the amplifiers are pinched off"):
        bench.steer(10)
    assert (stingray.state(), bench.status().state) == (SAFE, "safe")
    assert [run["state"] for run in cli("runs list --json").objects] == states
    bench.close()


def test_bad_input_touches_nothing_unless_it_ends_a_block_that_keyed_the_transmitter(stingray):
    config = load_config(STINGRAY, stingray.overrides)
    with Bench(config) as bench:
        bench.steer(0)
    with pytest.raises(InputError), Bench(config) as bench:
        bench.steer(100)
    assert stingray.state() == TRANSMITTING
    with pytest.raises(InputError, match="amplifiers are pinched off"), Bench(config) as bench:
        bench.steer(0)
        bench.steer(100)
    assert stingray.state() == SAFE


def test_an_error_raised_again_after_a_new_beam_still_makes_safe():
    def receiver():
        raise OSError("unplugged")

    bench = Bench(load_config(STINGRAY, {"simulation.emulate": True}), receiver=receiver)
    with pytest.raises(BenchError, match="unplugged"), bench:
        try:
            bench.sweep()
        finally:
            bench.steer(0)
    assert bench.status().state == "safe"


PROGRAMS = {
    "idle in a with block": "with Bench(config) as bench: bench.steer(0); wait()",
    "idle with no block": "bench = Bench(config); bench.steer(0); wait()",
    "sweeping": "bench = Bench(config); bench.steer(0); print(flush=True); bench.sweep(settle_s=60)",
    "sweeping on a thread": "bench = Bench(config); bench.steer(0); Thread(target=keep_steering).start(); wait()",
}
PRELUDE = """
import contextlib, signal, time
from threading import Thread
from phasectl import Bench, BenchError, load_config
config = load_config({path!r}, {overrides!r})
def wait():
    print(flush=True)
    while True:  # Python puts off a signal that comes just as a sleep begins, until that sleep ends.
        time.sleep(0.1)
def keep_steering():
    while True:
        with contextlib.suppress(BenchError):
            bench.steer(1)
"""


def start_program(spawn, stingray, body):
    process = spawn(script=PRELUDE.format(path=str(STINGRAY), overrides=stingray.overrides) + body)
    assert process.stdout.readline(), process.communicate()[1]
    return process


@posix_only
@pytest.mark.parametrize("program", PROGRAMS)
def test_sigterm_ends_a_python_program_in_the_safe_state(spawn, stingray, program):
    process = start_program(spawn, stingray, PROGRAMS[program])
    until(lambda: program != "sweeping" or stingray.heard)
    process.terminate()
    assert "the amplifiers are pinched off" in process.communicate(timeout=60)[1]
    assert (process.returncode, stingray.state()) == (-signal.SIGTERM, SAFE)


@posix_only
def test_a_programs_own_handler_is_left_alone(spawn, stingray):
    own = "signal.signal(signal.SIGTERM, lambda *_: __import__('os')._exit(7))\n"
    process = start_program(spawn, stingray, own + PROGRAMS["idle with no block"])
    process.terminate()
    assert process.wait(60) == 7


@pytest.mark.parametrize(("ending", "state"), [("1 / 0", SAFE), ("pass", TRANSMITTING)])
def test_a_program_that_never_closes_its_bench_is_made_safe_only_by_a_crash(spawn, stingray, ending, state):
    start_program(spawn, stingray, f"bench = Bench(config); bench.steer(0); print(flush=True); {ending}").wait(60)
    assert stingray.state() == state


def test_the_signals_are_given_back_when_the_bench_closes():
    before = signal.getsignal(signal.SIGTERM)
    with Bench(load_config(STINGRAY, {"simulation.emulate": True})) as bench:
        bench.steer(0)
    assert signal.getsignal(signal.SIGTERM) == before


def test_a_daemon_notices_that_an_idle_transmitters_chip_has_lost_power(service, stingray):
    _, at = service(f"daemon daemon.bind={ANY_PORT} runs.file=runs.sqlite -c", STINGRAY, stingray.flags)
    with Client(at["daemon"], load_config(None, {"daemon.timeout_s": 60})) as client:
        client.steer(0)
        stingray.chips[2].__init__()
        until(lambda: stingray.state() == SAFE)
        assert "ADAR1000 2" in until(lambda: client.status().error)
        assert client.status().state == "safe"


def test_a_second_daemon_leaves_the_first_ones_transmitter_alone(service, cli, stingray):
    _, at = service(f"daemon daemon.bind={ANY_PORT} runs.file=runs.sqlite -c", STINGRAY, stingray.flags)
    assert cli("steer --az 0 daemon.timeout_s=60 --connect", at["daemon"]).status == 0
    ran = cli(f"daemon daemon.bind={at['daemon']} runs.file=runs.sqlite -c", STINGRAY, stingray.flags)
    assert (ran.status, "cannot listen" in ran.err, "drain" in ran.err) == (1, True, False)
    assert stingray.state() == TRANSMITTING


@pytest.mark.parametrize("server", [DeviceServer, pytest.param(PtyServer, marks=posix_only)])
@pytest.mark.parametrize("command", ["steer --az 5", "safe"])
def test_a_board_in_use_is_not_blamed_on_its_cable(cli, cleanup, server, command):
    port = cleanup(server(simulated_world(load_config(STINGRAY)).devices[0])).url
    with Bench(load_config(STINGRAY, {"board.bridge.port": port, "board.bridge.timeout_s": 30})) as holder:
        holder.steer(0)
        ran = cli(command, "-c", STINGRAY, f"board.bridge.port={port}")
    assert (ran.status, "in use" in ran.err, "--connect" in ran.err) == (1, True, True)
    assert "cable" not in ran.err
    assert "drain" not in ran.err


def test_status_stops_saying_latched_when_the_board_has_died(daemon):
    served = daemon()
    client = served.client()
    client.select(3)
    simulation(served.bench).devices[0].reboot()
    until(lambda: client.status().error)
    assert (client.status().state, client.status().beam) == ("unknown", None)
    assert client.select(4).beam == client.status().beam == 4
    with Bench() as bench:
        bench.select(3)
        simulation(bench).devices[0].reboot()
        assert (bench.status().state, "restarted" in bench.status().error) == ("unknown", True)


@posix_only
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_waiting_request_never_runs_once_its_client_is_stopped(daemon, spawn, cleanup, stop):
    gate = Gate()
    served = daemon({"receiver.timeout_s": 100}, gate)
    cleanup(gate)
    first, observer = served.client(), served.client()
    with ThreadPoolExecutor() as pool:
        sweep = pool.submit(first.sweep)
        gate.entered.wait(60)
        steer = spawn("steer --az 40 daemon.timeout_s=60 --connect", served.endpoint)
        until(lambda: observer.status().waiting)
        steer.send_signal(stop)
        steer.wait(60)
        gate.close()
        assert sweep.result().run == 1
    assert first.select(1).run == 2


@posix_only
def test_ctrl_c_aborts_its_own_operation_and_no_other(daemon, spawn):
    served = daemon()
    observer = served.client()
    sweep = spawn("sweep sounding.settle_s=60 daemon.timeout_s=60 --connect", served.endpoint)
    until(lambda: observer.status().operation)
    with ThreadPoolExecutor() as pool:
        select = pool.submit(served.client().select, 5)
        until(lambda: observer.status().waiting)
        sweep.send_signal(signal.SIGINT)
        assert select.result(60).beam == 5


def test_a_client_says_that_its_daemon_died_in_mid_sweep(service):
    process, at = service(f"daemon daemon.bind={ANY_PORT}")
    with Client(at["daemon"], load_config(None, {"daemon.timeout_s": 60})) as client, ThreadPoolExecutor() as pool:
        sweep = pool.submit(client.sweep, settle_s=60)
        until(lambda: client.status().operation)
        with client._link.quick_lock:
            process.kill()
            client._link.quick.timeout_s = 0.1
        assert "stopped answering" in str(sweep.exception(60))
        assert "state is unknown" in str(sweep.exception())
        assert "key" not in str(sweep.exception())


@posix_only
def test_an_ipc_address_is_taken_neither_from_a_server_nor_from_a_file(cleanup, spawn):
    cleanup(Responder("ipc://first.sock", lambda _: {}))
    with pytest.raises(BenchError, match="in use"):
        Responder("ipc://first.sock", lambda _: {})
    Path("notes").write_text("kept")
    with pytest.raises(InputError, match="would replace the file"):
        Responder("ipc://notes", lambda _: {})
    assert Path("notes").read_text() == "kept"
    spawn(script="import socket; socket.socket(socket.AF_UNIX).bind('stale.sock')").wait(60)
    assert cleanup(Responder("ipc://stale.sock", lambda _: {})).endpoint == "ipc://stale.sock"


@pytest.mark.parametrize("server", ["receiver", "daemon"])
def test_a_req_socket_that_correlates_gets_its_reply(cleanup, daemon, server):
    served = daemon() if server == "daemon" else cleanup(Responder(ANY_PORT, lambda _: {}))
    with zmq.Context.instance().socket(zmq.REQ) as socket:
        socket.linger, socket.rcvtimeo, socket.req_correlate, socket.req_relaxed = 0, 60_000, True, True
        socket.connect(served.endpoint)
        socket.send_json({"id": 7, "op": "status"})
        assert socket.recv_json()["id"] == 7


@pytest.mark.parametrize("command", ["runs list", "runs export -o runs.csv"])
def test_reading_runs_leaves_nothing_beside_them(cli, command):
    cli("select 1 runs.file=runs.sqlite")
    assert cli(command).status == 0
    assert [path.name for path in Path().glob("runs.sqlite*")] == ["runs.sqlite"]


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can become another user")
@pytest.mark.parametrize(("command", "status"), [("runs list", 0), ("select 1", 2)])
def test_another_user_leaves_nothing_that_locks_the_owner_out(cli, spawn, monkeypatch, command, status):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        flags = f"runs.file={folder}/runs.sqlite codebook.method=steering"
        cli("select 1", flags)
        # The first run, as root, imports everything, since the other user may be unable to read the installation.
        monkeypatch.setenv("PHASECTL_CACHE_DIR", str(Path("empty").resolve()))  # so that it designs the codebook too
        script = "import os, sys; from phasectl.cli.main import run; run(sys.argv[1:] + ['--set', 'runs.file=own']); "
        script += "import phasectl.runs.reader; os.setuid(65534); sys.exit(run(sys.argv[1:]))"
        process = spawn(command, flags, script=script)
        assert process.wait(60) == status, process.communicate()
        assert [path.name for path in Path(folder).iterdir()] == ["runs.sqlite"]
