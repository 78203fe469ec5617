import json
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

from phasectl import Bench, BenchError, Client, InputError, design_codebook, load_config
from phasectl.bench.ends.devices import simulated_world
from phasectl.bench.requests import Aborted
from phasectl.daemon.lease import Lease
from phasectl.daemon.protocol import MAX_REQUEST_BYTES
from phasectl.daemon.service import BenchService
from phasectl.link.keys import Keys
from phasectl.link.server import Responder
from phasectl_drivers.emulators.serve import DeviceServer
from support import ANY_PORT, ROOT, SIM_ON_ANY_PORTS, Gate, example, free_port, simulation, until


def untimed(text):
    return re.sub(r"[\d.]+ ms|; run \d+", "", text)


@pytest.mark.parametrize(
    "command",
    [
        *("sweep", "sweep --repeat 3 sounding.feedback=index", "steer --az 20 --el 5", "select 7", "select 99"),
        *("sweep sounding.strategy=refine", "sweep sounding.strategy=hierarchical", "track --updates 3 --interval 0"),
    ],
)
@pytest.mark.usefixtures("virtual_clock")
def test_a_command_prints_through_the_daemon_what_it_prints_locally(cli, daemon, command):
    local, remote = cli(command), cli(command, "daemon.timeout_s=60 --connect", daemon().endpoint)
    assert (local.status, untimed(local.out), local.err) == (remote.status, untimed(remote.out), remote.err)


def test_the_client_has_the_benchs_methods(daemon):
    methods = {name for name in dir(Bench) if callable(getattr(Bench, name)) and not name.startswith("_")}
    assert methods <= set(dir(Client))
    client = daemon({"array.rf_chains": 1, "simulation.snr_db": 30}).client()
    assert client.select(np.int64(3)).beam == client.status().beam == 3
    assert client.check(20, 20, elements=False).ok
    assert (client.status().state, client.status().beam, client.safe()) == ("latched", 3, False)


def test_a_setting_that_the_daemon_would_ignore_is_refused(cli, daemon):
    ran = cli("sweep simulation.snr_db=20 --connect", daemon().endpoint)
    assert (ran.status, "its own config" in ran.err) == (2, True)


def test_a_calibration_is_made_through_the_daemon_and_recorded(cli, daemon):
    simulation = {"snr_db": 25, "impairments": {"phase_deg": 180}}
    served = daemon({"array": {"columns": 4, "rows": 4, "rf_chains": 1}, "simulation": simulation})
    remote = f"--json daemon.timeout_s=60 --connect {served.endpoint}"
    digest = cli("calibrate --az 5 -o cal.json", remote).json["calibration"]
    assert cli("sweep", remote).json["calibration"] == digest
    assert served.client().load_calibration(None).calibration is None
    assert cli("steer --az 3", remote).json["calibration"] is None
    assert cli("steer --az 3 --calibration cal.json", remote).json["calibration"] == digest
    assert cli("load cal.json", remote).json["calibration"] == digest
    cli("runs export -o runs.json")
    recorded, stored = (json.loads(Path(name).read_text()) for name in ("runs.json", "cal.json"))
    assert [run["calibration_file"] for run in recorded] == [stored, stored, None, stored]


def test_a_restarted_daemon_says_that_its_calibration_is_gone_and_a_clients_config_brings_it(cli, daemon):
    settings = {"array": {"columns": 4, "rows": 1, "rf_chains": 1}, "simulation.snr_db": 25}
    made = cli("calibrate --az 5 -o cal.json --json daemon.timeout_s=60 --connect", daemon(settings).endpoint).json
    restarted = daemon(settings)
    assert "used a calibration" in restarted.client().steer(0).warnings[0]
    Path("client.yaml").write_text("calibration: {file: cal.json}\ndaemon: {timeout_s: 60}")
    result = cli("steer --az 0 --json -c client.yaml --connect", restarted.endpoint).json
    assert (result["calibration"], result["warnings"]) == (made["calibration"], [])


def test_a_restarted_daemon_says_once_that_the_beams_have_other_numbers(daemon):
    first = daemon().client()
    first.select(1)
    assert daemon().client().select(1).warnings == []
    first.load_codebook(design_codebook(load_config(None, {"codebook.beams": [2, 2]})))
    first.select(1)
    restarted = daemon().client()
    assert [len(restarted.select(1).warnings) for _ in range(2)] == [1, 0]


@pytest.mark.usefixtures("virtual_clock")
def test_the_sounding_of_a_clients_config_is_passed_on(cli, daemon):
    Path("client.yaml").write_text("sounding: {strategy: hierarchical}\ndaemon: {timeout_s: 60}")
    readings = cli("sweep --json -c client.yaml --connect", daemon().endpoint).json["readings"]
    assert [reading["stage"] for reading in readings[:11]] == ["descend"] * 10 + ["confirm"]


def test_a_codebook_is_sent_as_content(cli, daemon):
    served = daemon()
    served.client().select(31)
    cli("codebook design -o small.json codebook.beams=[2,2]")
    status = cli("load small.json --json daemon.timeout_s=60 --connect", served.endpoint).json
    result = served.client().sweep()
    assert (status["beam"], status["state"], result.codebook, result.grid) == (
        None,
        "latched",
        status["codebook"],
        (2, 2),
    )
    with pytest.raises(InputError, match=r"array\.rows"):
        served.client().load_codebook(design_codebook(load_config(None, {"array.rows": 4})))


def test_status_and_abort_answer_while_a_sweep_is_stuck_and_the_last_beam_comes_back(daemon, cleanup):
    gate = Gate()
    served = daemon({"receiver.timeout_s": 100}, gate)
    cleanup(gate)
    first, second, third = served.client(), served.client(), served.client()
    first.select(9)
    with ThreadPoolExecutor() as pool:
        sweep = pool.submit(first.sweep)
        gate.entered.wait(60)
        steer = pool.submit(second.steer, 5)
        assert until(lambda: third.status().waiting) == 1
        assert (third.status().operation, third.abort()) == ("sweep", True)
        assert "aborted on request; the last good beam is latched again" in str(sweep.exception())
        assert "aborted" in str(steer.exception())
    assert simulation(served.bench).radiated() == pytest.approx(served.bench.codebook.weights[9])
    assert (third.status().beam, third.abort()) == (9, False)
    gate.close()
    assert sum(reading.stage != "lag" for reading in first.sweep(verify=False).readings) == 65


def test_a_local_bench_aborts_from_another_thread_during_a_long_settle():
    with Bench() as bench, ThreadPoolExecutor() as pool:
        sweep = pool.submit(bench.sweep, settle_s=60)
        until(lambda: bench.status().operation)
        assert bench.abort()
        assert isinstance(sweep.exception(30), Aborted)
        assert bench.status().state == "unknown"


def test_requests_from_many_clients_run_one_at_a_time(daemon):
    served = daemon({"simulation": {"channel": "fixed", "az_deg": 22, "el_deg": -30, "snr_db": 30}})
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(lambda client: client.sweep(), [served.client() for _ in range(6)]))
    assert ({result.beam for result in results}, sorted(result.run for result in results)) == ({20}, [1, 2, 3, 4, 5, 6])


def test_a_lease_keeps_others_off_but_not_from_the_brakes(cli, daemon):
    served = daemon()
    remote = f"daemon.timeout_s=60 --connect {served.endpoint}"
    token = cli("hold --for 600 --as bench-2", remote).out.strip()
    for command in ("steer --az 1", "hold", "release"):
        ran = cli(command, remote)
        assert (ran.status, "held by bench-2" in ran.err) == (1, True)
    assert "held by bench-2" in cli("status", remote).out
    assert (cli("abort", remote).status, served.client().safe()) == (0, False)
    assert cli("steer --az 1 --lease", token, remote).status == cli("release --lease", token, remote).status == 0
    assert cli("steer --az 1", remote).status == 0


def test_a_lease_expires_from_its_last_use():
    now_s = [0]
    lease = Lease(lambda: now_s[0])
    token = lease.take(None, "a", 10)
    with lease.used(token):
        now_s[0] = 50
        assert lease.holder == "a"
    now_s[0] = 59
    assert lease.holder == "a"
    now_s[0] = 61
    lease.admit(None)
    with pytest.raises(BenchError, match="lease has ended"):
        lease.admit(token)


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ([b"\xff\xfe"], "one JSON object"),
        ([b"[1]"], "one JSON object"),
        ([b'{"a":' * 100_000], "one JSON object"),
        ([b"{}", b"{}"], "one frame"),
        ([b'{"id": 4, "op": "explode"}'], "explode"),
        ([b'{"id": 4, "op": "status", "version": 2}'], "version 1"),
        ([b'{"id": 4, "op": "steer", "az_deg": 10, "el": 5}'], "unknown field `el`"),
        ([b'{"id": 4, "op": "steer", "az_deg": 1e9}'], "az_deg"),
        ([b'{"id": 4, "op": "sweep", "sounding": {"settle_s": -1}}'], "sounding.settle_s"),
        ([b'{"id": 4, "op": "load_codebook", "codebook": "beams.json"}'], "Expected `object`"),
        ([b'{"id": 4, "op": "sweep", "label": "%s"}' % (b"x" * MAX_REQUEST_BYTES)], "past the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_gets_an_error_and_harms_nobody(daemon, frames, words):
    served = daemon()
    with zmq.Context.instance().socket(zmq.REQ) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(served.endpoint)
        socket.send_multipart(frames)
        reply = socket.recv_json()
    assert (words in reply["error"], reply["kind"], reply["id"]) == (True, "input", 4 if b'"id"' in frames[0] else None)
    assert served.client().select(1).run == 1


def test_the_manuals_plain_client(daemon, spawn):
    script = example("docs/daemon.md", "zmq.REQ").replace("tcp://127.0.0.1:5570", daemon().endpoint)
    assert spawn(script=script).communicate()[0].split()[0] == str(daemon().client().sweep().beam)


def test_a_late_watcher_sees_the_last_sweep_and_then_each_reading(cli, daemon):
    served = daemon()
    beam = served.client().sweep().beam
    shown = cli("watch --count 1 daemon.timeout_s=60 --connect", served.endpoint).out
    assert (f"latched beam {beam}" in shown, "el \\ az" in shown) == (True, True)
    events = served.client().events()
    until(lambda: "sequence" in next(events))  # a published heartbeat proves the subscription
    result, kinds = served.client().sweep(), []
    while not kinds or kinds[-1] != "result":
        kinds.append((event := next(events))["event"])
    events.close()
    assert [kind for kind in kinds if kind != "status"] == ["started", *["reading"] * result.probes, "result"]
    assert event["result"]["run"] == result.run


def test_the_daemon_outlives_its_board_and_its_receiver(daemon, service, cli):
    ports = {"board": free_port(), "air": free_port()}
    array = {"array.rf_chains": 1, "board.type": "shift_register", "board.word_bits": 6}
    links = {"board.bridge": {"port": f"socket://127.0.0.1:{ports['board']}", "timeout_s": 20, "open_timeout_s": 20}}
    links["receiver"] = {"type": "zmq", "endpoint": f"tcp://127.0.0.1:{ports['air']}", "timeout_s": 3}
    client = daemon(array | links).client()
    sim = f"sim array.rf_chains=1 {SIM_ON_ANY_PORTS} simulation.board_port={ports['board']}"
    sim += f" simulation.air={links['receiver']['endpoint']}"
    with pytest.raises(BenchError, match="cannot open socket"):
        client.sweep()
    process, _ = service(sim)
    beam = client.sweep().beam
    with ThreadPoolExecutor() as pool:
        sweep = pool.submit(client.sweep, settle_s=0.2)
        until(lambda: client.status().operation)
        process.kill()
        assert "state is unknown" in str(sweep.exception())
    assert client.status().state == "unknown"
    for _ in range(2):  # the second time it restarts between sweeps
        process, _ = service(sim)
        assert client.sweep().beam == beam
        process.kill()
        process.wait()
    assert [run["state"] for run in cli("runs list --json").objects] == ["failed", "done", "failed", "done", "done"]


def test_a_client_may_start_first_and_learns_of_a_daemon_that_dies(service, cli):
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    assert "phasectl daemon" in cli(f"status daemon.bind={endpoint} daemon.timeout_s=0.05").err
    with Client(endpoint, load_config(None, {"daemon.timeout_s": 60})) as client, ThreadPoolExecutor() as pool:
        first = pool.submit(client.sweep)
        process, _ = service(f"daemon daemon.bind={endpoint}")
        assert first.result().run == 1
        second = pool.submit(client.sweep, settle_s=60)
        until(lambda: len(cli("runs list --json").objects) == 2)
        assert [run["state"] for run in cli("runs list --json").objects] == ["done", "running"]
        process.kill()
        process.wait()
        assert [run["state"] for run in cli("runs list --json").objects] == ["done", "interrupted"]
        service(f"daemon daemon.bind={endpoint}")
        assert "restarted" in str(second.exception())
        assert client.sweep().run == 3
    assert len(cli("runs show 1 --json").json["readings"]) == first.result().probes


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("is_busy", [False, True])
def test_a_signal_ends_the_daemon_in_the_safe_state(service, cleanup, stop, is_busy):
    config = ROOT / "configs/stingray-tx.yaml"
    world = simulated_world(load_config(config))
    links = f"board.bridge.port={cleanup(DeviceServer(world.devices[0])).url} board.bridge.timeout_s=30"
    links += f" receiver.endpoint=tcp://127.0.0.1:{free_port()} receiver.timeout_s=600 runs.file=runs.sqlite"
    process, at = service(f"daemon daemon.bind={ANY_PORT} -c", config, links)
    with Client(at["daemon"], load_config(None, {"daemon.timeout_s": 20})) as client, ThreadPoolExecutor() as pool:
        client.steer(10, 10)
        assert world.targets[0].chips[0].path == "tx"
        if is_busy:
            sweep = pool.submit(client.sweep)
            until(lambda: client.status().operation)
        process.send_signal(stop)
        assert (process.communicate(timeout=60)[1], process.returncode) == ("", 0)
        assert not is_busy or "stopping" in str(sweep.exception())
    assert {(chip.path, *chip.gate_codes()) for chip in world.targets[0].chips} == {(None, *[0x65] * 4)}


@pytest.mark.parametrize(
    "bind", ["tcp://0.0.0.0:5570", "tcp://*:5570", "tcp://eth0:5570", "tcp://[::]:5570", "tcp://127.0.0.1.example:1"]
)
def test_a_config_that_would_expose_the_bench_is_refused(bind):
    for overrides in ({"daemon.bind": bind}, {"daemon.events": bind}, {"daemon.bind": bind, "daemon.keys.secret": "a"}):
        with pytest.raises(InputError, match="phasectl keygen"):
            load_config(None, overrides)


@pytest.fixture
def keys(cli):
    for name in ("server", "friend", "stranger"):
        assert cli("keygen", name).status == 0
    return lambda name: {"secret": f"{name}.key_secret", "server": "server.key"}


def test_keygen_keeps_the_secret_private_and_writes_what_pyzmq_reads(cli, keys):
    from zmq.auth import load_certificate

    public, secret = load_certificate("friend.key_secret")
    assert load_certificate("friend.key") == (zmq.curve_public(secret), None) == (public, None)
    assert (Path("friend.key_secret").stat().st_mode & 0o077, cli("keygen friend").status) == (0, 2)


def test_only_an_allowed_key_reaches_the_daemon_and_its_events(daemon, keys):
    served = daemon({"daemon.keys": {"secret": "server.key_secret", "allow": ["friend.key"]}})
    friend = served.client({"daemon.keys": keys("friend"), "daemon.timeout_s": 60})
    events = friend.events()
    assert until(lambda: next(events).get("sequence"))
    events.close()
    for outsider in ({"daemon.keys": keys("stranger")}, {}):
        with pytest.raises(BenchError, match="did not answer"):
            served.client(outsider | {"daemon.timeout_s": 0.4}).select(1)
    with zmq.Context.instance().socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.connect(served.events)
        assert friend.select(2).run == 1
        assert not socket.poll(300)


def test_the_receiver_and_baseband_links_take_keys(service, cleanup, keys):
    Path("lab.py").write_text("read = lambda: -3.0")
    guard = "receiver.keys.secret=server.key_secret receiver.keys.allow=[friend.key]"
    _, at = service(
        f"receiver --bind {ANY_PORT} receiver.type=python receiver.file=lab.py receiver.function=read", guard
    )
    heard = []
    sink = cleanup(
        Responder(
            ANY_PORT,
            lambda request: heard.append(request) or {},
            Keys(secret="server.key_secret", allow=("friend.key",)),
        )
    )

    def sweep(name, timeout_s):
        link = {"type": "zmq", "keys": keys(name), "timeout_s": timeout_s}
        config = {"receiver": link | {"endpoint": at["receiver"]}, "baseband": link | {"endpoint": sink.endpoint}}
        with Bench(load_config(None, config)) as bench:
            return bench.sweep()

    result = sweep("friend", 60)
    assert result.power_db == pytest.approx(-3) and len(heard) >= result.probes >= 65
    with pytest.raises(BenchError, match="the other's key"):
        sweep("stranger", 0.4)


def test_watch_prints_json_events(daemon, spawn):
    watcher = spawn("watch --json --count 2 daemon.timeout_s=60 --connect", daemon().endpoint)
    assert [json.loads(line)["event"] for line in watcher.communicate()[0].splitlines()] == ["status"] * 2


def test_a_client_shapes_a_beam_and_sends_those_fields_only_when_it_uses_them(daemon, mocker):
    served = daemon({"array.rf_chains": 1})
    client = served.client()
    exchange = mocker.spy(client._link.slow, "exchange")
    assert client.steer(20, 5, nulls=[]).shaping is None
    assert not {"nulls", "sidelobes_db"} & set(exchange.call_args.args[1])
    shaped = client.steer(20, 5, nulls=[(-12, 5)], sidelobes_db=15)
    assert shaped.shaping == served.bench.steer(20, 5, nulls=[(-12, 5)], sidelobes_db=-15).shaping
    assert shaped.shaping.nulls[0].depth_db < -55


def test_a_table_of_errors_is_read_for_the_daemons_array_and_oriented_there(cli, daemon):
    array = {"columns": 4, "rows": 1, "rf_chains": 1, "phase_bits": 2}
    served = daemon({"array": array, "simulation": {"snr_db": 30, "wired": {"flip_columns": True}}})
    remote = f"--json daemon.timeout_s=60 --connect {served.endpoint}"
    Path("errors.csv").write_text("element,lead_deg\n0,0\n1,90\n2,180\n3,270\n")
    steered = cli("steer --az 0 --calibration errors.csv", remote).json
    assert steered["words"] == [[0, 1, 2, 3]]
    assert cli("load errors.csv", remote).json["calibration"] == steered["calibration"]
    cli("calibrate --az 0 -o cal.json", remote)
    assert "mirrored" in cli("calibrate --az 30 --orient cal.json -o cal.json", remote).json["orientation"]["finding"]
    (words,) = cli("steer --az 30", remote).json["words"]
    assert [(word - words[0]) % 4 for word in words] == [0, 3, 2, 1]


def test_a_service_that_closes_tells_its_callers_why():
    replies = []
    caller = SimpleNamespace(answer=lambda reply: replies.append(json.loads(reply)))
    with Bench() as bench:
        service = BenchService(bench._controller, load_config())
        service.submit(b'{"id": 1, "op": "sweep"}', caller)
        service.close()
        service.submit(b'{"id": 2, "op": "sweep"}', caller)
    assert [(reply["id"], reply["error"]) for reply in replies] == [(n, "the daemon is stopping") for n in (1, 2)]
