"""A lab's plain function is a strategy on a bench, in a daemon and in a daemon's client."""

import asyncio
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zmq

from phasectl import Bench, BenchError, InputError, load_config
from support import response, until

MINE = """
import os, pathlib
pathlib.Path(f"loaded-{os.getpid()}").touch()

def pick(link, step=2):
    chosen = link.beams[::step]
    power_db = link.measure(chosen)
    return chosen[power_db.argmax()]

def divide(link):
    link.measure([0])
    return 1 / 0
"""
# The eight beams lie at sin(az) = -7/8, -5/8 and so on, and the user stands in beam 6.
ROW = {
    "array": {"columns": 8, "rows": 1, "rf_chains": 1},
    "codebook": {"method": "steering", "beams": [8, 1]},
    "simulation": {"channel": "fixed", "az_deg": 38.7, "snr_db": 30},
}


def pick(link, step=2):
    chosen = link.beams[::step]
    return chosen[link.measure(chosen).argmax()]


def throw(kind):
    raise kind


def asked_for(readings):
    return [reading["beam"] for reading in readings if reading["stage"] == "sweep"]


@pytest.fixture
def config():
    Path("lab").mkdir()
    Path("lab/mine.py").write_text(MINE)
    Path("lab/bench.yaml").write_text(f"{ROW | {'sounding': {'strategy': 'mine.py:pick', 'options': {'step': 3}}}}")
    return "lab/bench.yaml"


@pytest.fixture(params=["local", "daemon"])
def bench(request, cleanup, daemon):
    if request.param == "daemon":
        served = daemon(ROW)
        client = served.client()
        client.other = served.client()
        return client
    local = cleanup(Bench(load_config(None, ROW | {"runs.file": "runs.sqlite"})))
    local.other = local
    return local


def test_a_function_is_run_checked_and_recorded(bench, cli):
    result = bench.sweep(strategy=pick, options={"step": 3})
    assert (result.beam, asked_for(result.to_dict()["readings"]), result.warnings) == (6, [0, 3, 6], [])
    assert result.confidence > 0.9 and result.shortfall_db < 0.5 and bench.status().beam == 6
    run = cli("runs show --json", str(result.run)).json
    sounding = run["config"]["sounding"]
    assert (run["operation"], sounding["strategy"], sounding["options"]) == ("sweep", f"{__name__}:pick", {"step": 3})


def test_the_link_describes_the_beams(bench):
    def predict(link, az_deg):
        assert link.beams == list(range(8)) and link.phase_bits == 6
        assert np.sin(np.radians(link.az_deg)) == pytest.approx(np.arange(-7, 8, 2) / 8) and not link.el_deg.any()
        assert abs(link.weights) == pytest.approx(np.full((8, 8), 8**-0.5)) and link.words.shape == (8, 1, 8)
        return abs(link.weights @ response(8, 1, az_deg, 0).conj()).argmax()

    result = bench.sweep(strategy=predict, options={"az_deg": np.float64(40)})
    assert (result.beam, result.power_db) == (6, pytest.approx(39, abs=0.5))  # It is read, though `predict` did not.


def test_it_may_read_and_return_directions_and_words(bench):
    def aim(link):
        aims = [(az_deg, 0) for az_deg in range(-60, 61, 10)]
        return aims[link.measure(aims).argmax()]

    def copy_words(link):
        return link.words[link.measure(link.words).argmax()]

    aimed, copied = bench.sweep(strategy=aim), bench.sweep(strategy=copy_words)
    assert (aimed.beam, aimed.az_deg, aimed.warnings) == (None, 40, [])
    assert (copied.beam, copied.words, copied.warnings) == (None, bench.select(6).words, [])


def test_an_option_may_be_any_object_and_never_leaves_the_client(bench):
    model = threading.Lock()
    seen = []
    bench.sweep(strategy=lambda link, model: seen.append(model) or 6, options={"model": model})
    assert seen == [model]


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(
    "poor",
    [lambda link: 1, lambda link: link.measure(link.beams).argmin(), lambda link: link.measure(range(4)).argmax()],
    ids=["blind", "argmin", "one side"],
)
def test_a_poor_choice_is_kept_and_warned_of(poor, stored):
    codebook = {"codebook": {"method": "stored", "beams": 8}} if stored else {}
    returned = []
    with Bench(load_config(None, ROW | codebook)) as bench:
        result = bench.sweep(strategy=lambda link: returned.append(poor(link)) or returned[-1])
    assert result.beam in returned and result.truth.loss_db > 10
    assert result.warning_codes == ["low_confidence"] and result.confidence < 0.5
    if not stored:
        assert 30 < result.shortfall_db < 50  # The best beam is 39 dB over the noise, and this one is lost in it.


def test_skipping_stored_beams_is_never_silently_wrong():
    config = load_config(None, {"codebook": {"method": "stored", "beams": 32}, "simulation.snr_db": 20})
    with Bench(config) as bench:
        results = [bench.sweep(strategy=pick, options={"step": step}) for step in (2, 3, 5) for _ in range(20)]
    wrong = [result for result in results if result.truth.loss_db > 3.5]
    assert len(wrong) > 10 and all(result.warnings for result in wrong)
    assert sum(not result.warnings for result in results[:20]) >= 10


def test_the_words_of_unequal_sub_arrays_can_be_measured_and_returned():
    def by_words(link):
        assert [len(chain) for chain in link.words[0]] == [3, 4]
        link.measure(link.words)
        return link.words[6]

    with Bench(
        load_config(None, ROW | {"array": {"columns": 8, "rows": 1, "subarrays": [2, 1], "absent": [[0, 0]]}})
    ) as bench:
        assert bench.sweep(strategy=by_words).to_dict()["words"] == bench.select(6).to_dict()["words"]


def test_an_invalid_reading_cannot_win():
    def receiver(request):
        return {0: float("nan"), 6: 20.0}.get(request["beam"], 0.0)

    with Bench(load_config(None, ROW), receiver=receiver) as bench:
        result = bench.sweep(strategy=pick)
    assert result.beam == 6 and "invalid_readings" in result.warning_codes


def test_a_late_receiver_has_the_function_called_again(bench, daemon):
    late = ROW | {"simulation.lag_readings": 1, "runs.file": "late.sqlite"}
    with Bench(load_config(None, late)) if isinstance(bench, Bench) else daemon(late).client() as lagging:
        result = lagging.sweep(strategy=pick, options={"step": 1})
    assert (result.beam, result.warning_codes) == (6, ["lag_corrected"])


def test_each_end_of_a_link_is_searched_in_turn():
    rx = {"array": {"columns": 4, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": [4, 1]}}
    sizes = set()
    with Bench(load_config(None, ROW | {"rx": rx, "simulation.rx_az_deg": -14.5})) as bench:
        result = bench.sweep(strategy=lambda link: sizes.add(len(link.beams)) or pick(link, step=1))
    assert (result.beam, result.rx.beam, sizes) == (6, 1, {4, 8})


def test_a_board_s_own_numbers_are_the_link_s():
    Path("beams.csv").write_text("beam,az_deg,el_deg\n5,-30,0\n9,0,0\n40,38,0\n")
    with Bench(load_config(None, ROW | {"codebook": {"method": "stored", "directions": "beams.csv"}})) as bench:
        seen = []
        result = bench.sweep(strategy=lambda link: seen.append(link) or pick(link, step=1))
    assert (result.beam, seen[0].beams, seen[0].az_deg.tolist()) == (40, [5, 9, 40], [-30, 0, 38])
    assert seen[0].weights is None
    with pytest.raises(InputError, match="has ended"):
        seen[0].measure([5])


@pytest.mark.parametrize(
    ("function", "kind", "says"),
    [
        (lambda link: link.measure([0]) + {}["x"], BenchError, r"failed: KeyError: 'x' \(.*test_own_strategy.py:\d+\)"),
        (lambda link: exit(3), BenchError, "SystemExit: 3"),
        (lambda link: throw(asyncio.CancelledError), BenchError, "failed: .*CancelledError"),
        (lambda link: None, BenchError, "must return the beam to latch, but None is not a beam"),
        (lambda link: 8, InputError, "returned a beam that was refused: beam 8 is not in the codebook"),
        (lambda link: link.measure([[0, 1, 2]]), InputError, "asked for a beam that was refused"),
        (lambda link: link.measure(3), BenchError, "put a single beam in a list"),
    ],
)
def test_a_mistake_is_one_line_and_the_last_good_beam_comes_back(bench, function, kind, says):
    bench.select(2)
    with pytest.raises(kind, match=says) as caught:
        bench.sweep(strategy=function)
    assert "\n" not in str(caught.value) and "<lambda>" in str(caught.value)
    assert (bench.status().state, bench.status().beam) == ("latched", 2)
    assert bench.sweep(strategy=pick).beam == 6


def test_an_interrupt_that_the_function_raises_itself_ends_the_sweep():
    with Bench(load_config(None, ROW)) as bench, pytest.raises(BenchError, match="failed: KeyboardInterrupt"):
        bench.sweep(strategy=lambda link: throw(KeyboardInterrupt))


def test_threads_that_share_a_link_each_get_the_powers_of_their_own_beams(bench):
    def together(link):
        with ThreadPoolExecutor(8) as pool:
            found = list(pool.map(lambda count: link.measure([6] * count), range(1, 33)))
        assert list(map(len, found)) == list(range(1, 33))
        return 6

    assert bench.sweep(strategy=together).beam == 6


def test_the_function_s_own_exception_is_the_cause(bench):
    with pytest.raises(BenchError) as caught:
        bench.sweep(strategy=lambda link: 1 / 0)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_using_its_own_bench_is_refused_and_does_not_hang(bench):
    with pytest.raises(BenchError, match=r"use link\.measure"):
        bench.sweep(strategy=lambda link: bench.measure([0]))


def generator(link):
    yield


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"strategy": pick, "options": {"stpe": 3}}, "sounding.options: .*'stpe'.* takes step"),
        ({"strategy": lambda: 0}, "must take the link"),
        ({"strategy": generator}, "no yield"),
        ({"strategy": "nowhere.py:pick"}, "cannot load nowhere.py"),
        ({"strategy": "math:pick"}, "math has no function pick"),
        ({"strategy": ":"}, "malformed"),
        ({"strategy": pick, "feedback": "index"}, "needs the powers"),
    ],
)
def test_what_cannot_run_is_refused_before_anything_moves(bench, keys, says):
    with pytest.raises(InputError, match=says):
        bench.sweep(**keys)
    assert bench.status().error is None


@pytest.mark.parametrize("stop", ["abort", "safe"])
def test_it_can_be_stopped_while_it_thinks_even_if_it_catches_every_exception(bench, stop):
    is_thinking, may_go_on, has_ended = (threading.Event() for _ in range(3))

    def stubborn(link):
        link.measure([5])
        is_thinking.set()
        may_go_on.wait(100)
        try:
            while True:
                try:  # noqa: SIM105
                    link.measure([4])
                except Exception:
                    pass
        finally:
            has_ended.set()

    bench.select(2)
    with ThreadPoolExecutor(1) as pool:
        sweep = pool.submit(bench.sweep, strategy=stubborn)
        assert is_thinking.wait(100)
        getattr(bench.other, stop)()
        until(lambda: bench.other.status().operation is None)
        assert bench.other.status().beam == 2
        may_go_on.set()
        with pytest.raises(BenchError, match="aborted on request"):
            sweep.result()
    assert has_ended.wait(100) and bench.status().beam == 2


def test_thinking_has_a_deadline(bench):
    def slow(link):
        until(lambda: bench.other.status().error)
        return 0

    with pytest.raises(BenchError, match=r"neither measured nor returned for 0\.05 s; raise sounding\.think_s"):
        bench.sweep(strategy=slow, think_s=0.05)


def test_a_config_names_a_file_beside_it(cli, config):
    assert asked_for(cli("sweep --json -c", config).json["readings"]) == [0, 3, 6]
    assert asked_for(cli("sweep --json sounding.options.step=6 -c", config).json["readings"]) == [0, 6]
    ran = cli("sweep sounding.strategy=lab/mine.py:divide")
    assert (ran.status, ran.err.count("\n")) == (1, 1) and "ZeroDivisionError" in ran.err and "mine.py:12" in ran.err
    assert "write it as mine.py:NAME" in cli("sweep sounding.strategy=mine.py").err


def test_only_a_sweep_loads_the_file(cli, config):
    Path("lab/mine.py").write_text("import no_such_module")
    assert [cli(command, "-c", config).status for command in ("steer --az 0", "track --updates 1", "sweep")] == [
        0,
        0,
        2,
    ]


def test_a_module_and_an_installed_package(cli, config, monkeypatch):
    info = Path("site/acme_search-1.0.dist-info")
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-search\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[phasectl.strategies]\nskipper = acme_search:pick\n")
    Path("site/acme_search.py").write_text(MINE)
    monkeypatch.syspath_prepend("site")
    for name in ("acme_search:pick", "skipper"):
        assert asked_for(cli(f"sweep --json sounding.strategy={name} -c", config).json["readings"]) == [0, 3, 6]
    assert "did you mean skipper?" in cli("sweep sounding.strategy=skiper").err


def test_evaluate_scores_it(cli, config):
    score = cli("codebook evaluate --json --draws 20 -c", config).json
    assert score["probes"] == 4  # three beams, and the winner again
    assert score["rate"] == pytest.approx(np.log2(1 + 8000), abs=0.01)


def test_a_client_s_file_is_loaded_in_the_client_alone(cli, config, service):
    process, addresses = service("daemon daemon.bind=tcp://127.0.0.1:*")
    result = cli("sweep --json --connect", addresses["daemon"], "-c", config).json
    assert asked_for(result["readings"]) == list(range(0, 32, 3))

    with zmq.Context.instance().socket(zmq.REQ) as socket:
        socket.rcvtimeo, socket.linger = 60_000, 0
        socket.connect(addresses["daemon"])
        for op in ("sweep", "track", "check"):
            socket.send_json({"id": 1, "op": op, "sounding": {"strategy": str(Path("lab/mine.py:pick").absolute())}})
            assert ("loads no code" in socket.recv_json().get("error", "")) == (op == "sweep")
    assert [path.name for path in Path().glob("loaded-*")] == [f"loaded-{os.getpid()}"] != [f"loaded-{process.pid}"]


def test_a_daemon_runs_the_function_of_its_own_config(cli, config, service):
    process, addresses = service("daemon daemon.bind=tcp://127.0.0.1:* -c", config)
    assert [path.name for path in Path().glob("loaded-*")] == [f"loaded-{process.pid}"]
    assert asked_for(cli("sweep --json --connect", addresses["daemon"]).json["readings"]) == [0, 3, 6]


def test_a_client_that_dies_or_is_interrupted_while_it_thinks_frees_the_bench(daemon, spawn):
    served = daemon(ROW)
    client = served.client()
    client.select(2)
    script = (
        "import phasectl, sys, threading\n"
        "def hang(link):\n"
        "    print(link.measure([5]), flush=True)\n"
        "    threading.Event().wait()\n"
        "phasectl.Client(sys.argv[1]).sweep(strategy=hang)"
    )
    process = spawn(served.endpoint, script=script)
    assert process.stdout.readline().startswith("[")
    process.kill()
    assert "has gone" in until(lambda: client.status().error)

    def interrupted(link):
        link.measure([5])
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        client.sweep(strategy=interrupted)
    assert "has cancelled" in caught.value.__notes__[-1]
    until(lambda: client.status().operation is None)
    assert client.status().beam == 2
