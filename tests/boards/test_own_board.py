"""A lab's own class as the board. The lab here shares no code with phasectl, and works its own array's physics out."""

import json
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import phasectl
from phasectl import Bench, BenchError, Client, load_config
from support import ANY_PORT, Whole, example, until

LAB = """
import numpy as np

USER_AZ_DEG = 22
ERRORS_RAD = np.zeros(8)
held = {"words": None, "gain_db": np.zeros(8)}


class Board:
    identity = "lab unit 7"

    def __init__(self, port="none", errors=False):
        print("opening", port)
        if errors:
            ERRORS_RAD[:] = np.random.default_rng(1).uniform(-3, 3, 8)

    def set_words(self, words):
        held["words"] = words[0]

    def set_gains(self, gain_db):
        held["gain_db"] = gain_db[0]


def power_db():
    lag = 2 * np.pi * held["words"] / 64 + ERRORS_RAD - np.pi * np.sin(np.radians(USER_AZ_DEG)) * np.arange(8)
    return 20 * np.log10(abs(np.sum(10 ** (held["gain_db"] / 20) * np.exp(1j * lag))) + 0.01)
"""
ARRAY = {"array": {"columns": 8, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": 8}}
BENCH = """
array: {columns: 8, rows: 1, rf_chains: 1}
codebook: {method: steering, beams: 8}
board: {type: python, file: lab.py, class: Board, options: {port: COM4}}
receiver: {type: python, file: lab.py, function: power_db}
"""


@pytest.fixture
def lab():
    Path("lab.py").write_text(LAB)
    Path("bench.yaml").write_text(BENCH)


class Recording:
    def __init__(self):
        self.calls = []

    def set_words(self, words):
        self.calls.append(words.tolist())

    def make_safe(self):
        self.calls.append("safe")

    def close(self):
        self.calls.append("close")


@pytest.mark.parametrize("strategy", ["exhaustive", "halving", "hierarchical", "refine"])
def test_every_strategy_finds_the_user(cli, lab, strategy):
    result = cli("sweep -c bench.yaml --json", f"sounding.strategy={strategy}").json
    assert result["az_deg"] == pytest.approx(22, abs=1.5)
    assert not result["simulated"]


@pytest.mark.usefixtures("virtual_clock")
def test_calibrate_check_track_and_a_dry_run_work(cli, lab):
    flawed = "-c bench.yaml --json board.options.errors=true"
    assert cli("calibrate --az 22 -o cal.json", flawed).status == 0
    assert phasectl.load_calibration("cal.json").board == "lab unit 7"
    tracked = cli("track --updates 2 --interval 0 --calibration cal.json", flawed).objects
    assert tracked[-1]["power_db"] == pytest.approx(20 * np.log10(8), abs=0.2)
    assert cli("check --az 22 --calibration cal.json", flawed).json["ok"]
    assert cli("steer --az 30 --dry-run --json -c bench.yaml").json["data"] == "0 16 32 48 0 16 32 48"


def test_a_daemon_drives_it(lab, service):
    _, addresses = service("daemon -c bench.yaml", f"daemon.bind={ANY_PORT}")
    with Client(addresses["daemon"]) as client:
        assert client.sweep().az_deg == pytest.approx(22, abs=1.5)
        assert client.status().board == "lab unit 7"


def test_an_object_gets_words_with_the_flips_and_the_sense_applied():
    board = Recording()
    settings = {"array": {"columns": 2, "rows": 2, "rf_chains": 1}, "board": {"phase_sense": "lead", "flip_rows": True}}
    with Bench(load_config(None, settings), board=board) as bench:
        assert bench.steer(0, 30).words == [[0, 16, 0, 16]]
    assert board.calls == [[[48, 0, 48, 0]], "close"]


def test_options_arrive_as_they_were_written():
    Path("lab.py").write_text(
        "import json, pathlib\nclass Board:\n"
        "    def __init__(self, **options): pathlib.Path('got.json').write_text(json.dumps(options))\n"
        "    def set_words(self, words): pass\n"
    )
    options = "{port: COM4, n: 9600, hz: 28e9, serial: '0123', id: 007, pin: '12', on: off, fast: true, a: [0x10, ~]}"
    Path("bench.yaml").write_text(BENCH.replace("{port: COM4}", options))
    with Bench(load_config("bench.yaml")) as bench:
        bench.steer(0)
    assert Path("got.json").read_text() == json.dumps(
        {"port": "COM4", "n": 9600, "hz": 28e9, "serial": "0123", "id": "007", "pin": "12", "on": "off"}
        | {"fast": True, "a": [16, None]}
    )


@pytest.mark.parametrize(
    ("source", "status", "says"),
    [
        ("import vendor_sdk", 2, "No module named 'vendor_sdk' ("),
        ("class Board(:", 2, "lab.py:1)"),
        ("class Other: pass", 2, "has no class Board"),
        ("class Board:\n def __init__(self, port): pass", 2, "has no method set_words"),
        ("class Board:\n def __init__(self, com): pass", 2, "unexpected keyword argument 'port'; Board takes com"),
        ("class Board(dict):\n def set_words(self, w): raise OSError('no\\nreply')", 1, "OSError: "),
        ("class Board(dict):\n def set_words(self, w): raise SystemExit(0)", 1, "failed in set_words"),
        ("class Board(dict):\n def set_words(self, w): return False", 1, "returned False"),
        ("class Board(dict):\n async def set_words(self, w): pass", 1, "is async"),
    ],
)
def test_a_mistake_in_the_class_is_one_clear_line(cli, lab, source, status, says):
    Path("lab.py").write_text(source)
    ran = cli("steer --az 0 -c bench.yaml")
    assert (ran.status, ran.err.count("\n"), ran.out) == (status, 1, "")
    assert says in ran.err


def test_any_fault_makes_the_board_safe():
    board = Recording()
    with Bench(load_config(None, ARRAY), board=board, receiver=lambda: 1 / 0) as bench:
        with pytest.raises(BenchError, match=r"ZeroDivisionError.*make_safe has switched it off"):
            bench.sweep()
        assert (board.calls[-1], bench.status().state) == ("safe", "safe")
        assert bench.steer(0).words == [[0] * 8]


def test_a_method_that_hangs_meets_the_deadline_and_cannot_leave_the_transmitter_on():
    board, let_go = Recording(), threading.Event()
    board.set_words = lambda words: let_go.wait(100) and board.calls.append("late beam")
    own = {"type": "python", "class": "unused:Board", "timeout_s": 0.3}
    with Bench(load_config(None, ARRAY | {"board": own}), board=board) as bench:
        with pytest.raises(BenchError, match=r"did not return from set_words within 0.3 s.*switched it off"):
            bench.steer(0)
        with pytest.raises(BenchError, match="has still not returned from set_words"):
            bench.steer(10)
        let_go.set()
        until(lambda: board.calls[-2:] == ["late beam", "safe"])
        assert bench.status().state == "safe"


@pytest.mark.parametrize("place", ["import", "constructor", "close"])
def test_the_command_ends_though_the_code_hangs_for_good(lab, spawn, place):
    Path("lab.py").write_text(
        f"import threading\ndef at(place):\n if place == {place!r}: threading.Event().wait()\nat('import')\n"
        "class Board:\n def __init__(self, port): at('constructor')\n def set_words(self, words): pass\n"
        " def close(self): at('close')\n"
    )
    process = spawn("steer --az 0 -c bench.yaml board.timeout_s=1 board.open_timeout_s=1")
    _, errors = process.communicate(timeout=60)
    assert process.returncode == 1
    assert "did not return from" in errors and place in errors


def test_a_failed_board_is_built_again_for_the_next_operation():
    built = []

    class Flaky(Recording):
        def __init__(self):
            super().__init__()
            built.append(self)

        def set_words(self, words):
            if self is built[0]:
                raise OSError("unplugged")

    with Bench(load_config(None, ARRAY), board=Flaky) as bench:
        with pytest.raises(BenchError, match="unplugged"):
            bench.steer(0)
        bench.steer(0)
    assert [each.calls for each in built] == [["safe", "close"], ["close"]]


def install(folder, name, entry_points, source=""):
    """Lay a package out as pip would."""
    info = folder / f"{name}-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(entry_points)
    (folder / f"{name}.py").write_text(source)


@pytest.fixture
def site(tmp_path, monkeypatch):
    folder = tmp_path / "site"
    both = "[phasectl.boards]\nacme = acme_lab:Board\n[phasectl.receivers]\nacme = acme_lab:power_db\n"
    install(folder, "acme_lab", both, LAB)
    install(folder, "broken", "[phasectl.boards]\nbroken = broken:Board\nsimulated = broken:Board", "1 / 0")
    install(folder, "damaged", "[phasectl.boards]\nthis is no entry point")
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=";" if sys.platform == "win32" else ":")
    monkeypatch.syspath_prepend(folder)
    yield folder
    sys.modules.pop("acme_lab", None)


def test_an_installed_package_offers_a_board_and_a_receiver(lab, site, spawn):
    process = spawn("sweep --json -c bench.yaml", Whole("board={type: acme}"), Whole("receiver={type: acme}"))
    out, errors = process.communicate(timeout=60)
    assert json.loads(out)["az_deg"] == pytest.approx(22, abs=1.5), errors


def test_a_broken_package_breaks_only_its_own_board(cli, site):
    ran = cli("steer --az 0 array.rf_chains=1 board.type=broken")
    assert (ran.status, "cannot load broken: ZeroDivisionError" in ran.err) == (2, True)
    assert cli("steer --az 0 array.rf_chains=1 board.type=simulated").status == 0
    assert "did you mean acme?" in cli("steer --az 0 board.type=acne").err
    assert "put it under board.options" in cli("steer --az 0 board.type=acme board.port=COM4").err
    install(site, "rival", "[phasectl.boards]\nacme = rival:Board")
    assert "offered by both acme_lab and rival" in cli("steer --az 0 board.type=acme").err


def test_a_built_in_board_never_waits_for_a_search_of_the_installed_packages():
    script = "import sys, phasectl; phasectl.Bench(phasectl.load_config(None, {'board.type': 'simulated'})).steer(0); "
    ran = subprocess.run([sys.executable, "-c", script + "print(*sys.modules)"], capture_output=True, text=True)
    assert "phasectl.bench.bench" in ran.stdout.split() and "importlib.metadata" not in ran.stdout.split()


def test_a_receiver_class_is_built_once_with_its_options_and_closed(cli):
    Path("meter.py").write_text(
        "class Meter:\n def __init__(self, best): self.best = best; note('open ')\n"
        " def measure(self, request): return -abs(request['beam'] - self.best)\n"
        " def close(self): note('close')\n"
        "def note(text):\n with open('log', 'a') as file: file.write(text)\n"
    )
    receiver = "receiver.type=python receiver.file=meter.py receiver.class=Meter receiver.options.best=5"
    assert cli("sweep --json", receiver).json["beam"] == 5
    assert Path("log").read_text() == "open close"


def findings(checkup):
    return {finding.step: finding.status for finding in checkup.findings}


def test_the_driver_check_passes_a_sound_class_and_reads_each_beam_back():
    class Sound(Recording):
        identity = "unit 1"

    checkup = phasectl.check_driver(Sound, load_config(None, ARRAY), latched=lambda board: board.calls[-1])
    assert checkup.ok
    assert {step for step, status in findings(checkup).items() if status != "ok"} == {"select_beam", "bad index"}


def test_the_driver_check_finds_the_mistakes_that_would_give_a_wrong_beam():
    class Careless:
        held = previous = 0

        def select_beam(self, index):
            self.held, self.previous = self.previous, index % 64

        def makeSafe(self):
            pass

    config = load_config(None, {"codebook": {"method": "stored", "beams": 64}})
    found = findings(phasectl.check_driver(Careless, config, latched=lambda board: board.held))
    assert (found["class"], found["select_beam"], found["bad index"]) == ("warning", "failed", "failed")


def test_the_guides_class_passes_the_check_at_its_first_and_last_step(cli, mocker):
    """Against a stand-in for the guide's imaginary board, which answers each line with OK."""
    port = mocker.patch("serial.Serial").return_value
    port.readline.side_effect = lambda: b"SN 17\n" if port.write.call_args.args[0] == b"ID?\n" else b"OK\n"
    Path("bench.yaml").write_text(example("docs/boards/own.md", "file: lab.py"))
    Path("lab.py").write_text(example("docs/boards/own.md", "def set_words"))
    assert cli("steer --az 30 -c bench.yaml").status == 0
    assert port.write.call_args.args == (b"PHASE 0 16 32 48 0 16 32 48\n",)
    Path("lab.py").write_text(example("docs/boards/own.md", "def make_safe"))
    statuses = {each["step"]: each["status"] for each in cli("check --driver --json -c bench.yaml").json["findings"]}
    assert (statuses["open"], statuses["set_words"], statuses["make_safe"], statuses["reopen"]) == ("ok",) * 4
