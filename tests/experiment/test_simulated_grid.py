"""Experiments on the simulated bench, against `phasectl sweep --repeat` and sums done by hand."""

import math
import os
import shutil
import signal
from pathlib import Path

import pytest
from experiments import ALONE, ROW, RUN, table, timeless, write_plan

from support import ROOT, example, until

GRID = {"sounding.strategy": ["exhaustive", "refine"], "simulation.snr_db": [5, 20]}
MINE = """
def pick(link, step=1):
    chosen = link.beams[::step]
    return chosen[link.measure(chosen).argmax()]
"""
PAUSING = """
import itertools, time
from pathlib import Path

PAUSE, calls = Path(__file__).with_name("pause_after"), itertools.count()

def pick(link):
    if next(calls) >= (int(PAUSE.read_text()) if PAUSE.exists() else 99):
        while PAUSE.exists():
            time.sleep(0.01)
    return link.beams[link.measure(link.beams).argmax()]
"""


def test_each_point_is_what_a_repeated_sweep_gives_and_all_meet_the_same_channels(cli):
    write_plan(GRID, repeat=3)
    summary, rows = cli(ALONE, "--json simulation.seed=4").json, table()
    assert list(rows[0])[:3] == [*GRID, "repeat"]
    assert (summary["files"], summary["measured"], len(rows)) == (["out.csv", "out.png"], 12, 12)
    for place, point in enumerate(summary["points"]):
        own, settings = rows[3 * place : 3 * place + 3], [f"{key}={point[key]}" for key in GRID]
        swept = cli("sweep -c bench.yaml --repeat 3 --json simulation.seed=4", *settings).objects
        assert [(float(row["power_db"]), int(row["probes"]), float(row["loss_db"])) for row in own] == [
            (each["power_db"], each["probes"], each["truth"]["loss_db"]) for each in swept
        ]
        losses = [each["truth"]["loss_db"] for each in swept]
        mean = sum(losses) / 3
        half_width = 4.3027 * math.sqrt(sum((loss - mean) ** 2 for loss in losses) / 2 / 3)  # from a table of t
        assert point["loss_db"] == pytest.approx({"mean": mean, "ci95": half_width, "count": 3}, rel=1e-4, abs=1e-9)
    assert len({(row["repeat"], row["true_az_deg"]) for row in rows}) == len({row["true_az_deg"] for row in rows}) == 3


def test_repeat_k_meets_link_k_of_a_file_that_is_relative_to_the_plan(cli):
    Path("site").mkdir()
    Path("site/links.csv").write_text("link,az_deg,el_deg,gain_db,phase_deg\n0,-20,0,0,0\n1,35,0,0,0\n")
    Path("site/plan.yaml").write_text("vary: {simulation.paths: [links.csv], sounding.average: [1, 2]}\nrepeat: 2")
    assert cli("experiment site/plan.yaml -o out.csv --workers 1 simulation.channel=paths").status == 0
    assert [(row["simulation.paths"], float(row["true_az_deg"])) for row in table()] == [
        ("links.csv", az_deg) for az_deg in (-20, 35, -20, 35)
    ]


def test_repeat_k_meets_recorded_sweep_k_with_our_strategy_and_with_a_labs(cli):
    powers_db = [(-60, -30, -50, -45), (-31, -60, -55, -58)]
    lines = [f"{sweep},{beam},{each}" for sweep, row in enumerate(powers_db) for beam, each in enumerate(row)]
    Path("sweeps.csv").write_text("\n".join(["sweep,beam,power_db", *lines]))
    Path("mine.py").write_text(MINE)
    sections = [{"strategy": "exhaustive"}, {"strategy": "mine.py:pick", "options": {"step": 2}}]
    write_plan(
        {"sounding": sections}, {"simulation": {"recording": "sweeps.csv"}, "sounding": {"verify": False}}, repeat=2
    )
    assert cli(ALONE, "--plot out.svg").status == 0
    assert [(row["beam"], round(float(row["loss_db"]))) for row in table()] == [("1", 0), ("0", 0), ("2", 20), ("0", 0)]
    assert table()[2]["sounding"] == "{strategy: mine.py:pick, options: {step: 2}}"
    assert all(words in Path("out.svg").read_text() for words in ("mine.py:pick, step 2", "Loss to best beam (dB)"))
    write_plan({"position": [0]}, {"simulation": {"recording": "sweeps.csv"}})
    assert "cannot be put in another position" in cli(RUN, "--restart").err
    assert "is also read by this bench" in cli(RUN, "runs.file=sweeps.csv").err
    assert "the table would replace it" in cli("experiment plan.yaml -o sweeps.csv --restart").err


def test_the_configs_options_go_to_its_own_strategy_alone_and_its_code_may_not_change(cli):
    Path("plans").mkdir()
    Path("mine.py").write_text(MINE)
    sounding = {"strategy": "mine.py:pick", "options": {"step": 8}, "verify": False}
    write_plan({}, ROW | {"sounding": sounding, "simulation": {"channel": "fixed", "az_deg": 22, "snr_db": 30}})
    Path("plans/plan.yaml").write_text("vary: {sounding.strategy: [exhaustive, '../mine.py:pick']}")
    command = "experiment plans/plan.yaml -c bench.yaml -o out.csv --workers 1"
    assert cli(command).status == 0
    assert [(row["sounding.strategy"], row["beam"]) for row in table()] == [
        ("exhaustive", "5"),
        ("../mine.py:pick", "0"),
    ]
    Path("mine.py").write_text(MINE.replace("argmax", "argmin"))
    assert "differed in the file mine.py" in cli(command).err


def test_a_link_has_the_receiving_ends_columns_and_lists_can_be_values(cli):
    write_plan({"rx.codebook.beams": [[2, 1], [4, 1]]}, ROW | {"rx": ROW, "simulation": {"snr_db": 20}})
    assert cli(ALONE).status == 0
    swept, row = cli("sweep -c bench.yaml --json rx.codebook.beams=[4,1]").json, table()[1]
    assert (row["rx.codebook.beams"], int(row["rx_beam"])) == ("[4, 1]", swept["rx"]["beam"])
    assert float(row["true_rx_az_deg"]) == swept["truth"]["rx_az_deg"]


def test_the_position_places_the_simulated_user(cli):
    write_plan({"sounding.average": [1, 2], "position.az_deg": [-40, 20]}, repeat=2)
    assert cli(ALONE, "simulation.snr_db=30").status == 0
    assert [float(row["true_az_deg"]) for row in table()] == [-40] * 4 + [20] * 4
    assert all(abs(float(row["az_deg"]) - float(row["position.az_deg"])) < 8 for row in table())


def is_alive(pid):
    stat = Path(f"/proc/{pid}/stat")
    try:
        return stat.read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="finds the workers through /proc")
def test_killed_and_interrupted_workers_give_the_table_of_one_undisturbed_process(cli, spawn):
    Path("mine.py").write_text(PAUSING)
    bench = ROW | {"sounding": {"strategy": "mine.py:pick", "verify": False}}
    write_plan({"simulation.snr_db": [5, 10, 20]}, bench, repeat=6, shuffle=3)
    assert cli("experiment plan.yaml -o whole.csv --workers 1").status == 0
    journal = Path("out.csv.journal")
    for stop, status, sweeps in ((signal.SIGKILL, -signal.SIGKILL, 2), (signal.SIGINT, 130, 4)):
        Path("pause_after").write_text(str(sweeps))
        process = spawn(RUN, "--workers 2")
        until(lambda rows=2 * sweeps: journal.exists() and journal.read_bytes().count(b"\n") == 1 + rows)
        workers = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        os.kill(process.pid, stop)
        process.wait()
        Path("pause_after").unlink()
        said = process.communicate()[1]
        assert (process.returncode, "Traceback" in said, len(workers) >= 2) == (status, False, True)
        until(lambda workers=workers: not any(map(is_alive, workers)))
    assert ("8 of 18 sweeps are kept" in said, len(table())) == (True, 8)
    with journal.open("a") as file:
        file.write('{"point":1,"rep')
    assert cli(RUN, "--workers 2 --json").json["measured"] == 10
    assert timeless() == timeless("whole.csv")


def test_a_resumed_simulation_records_each_sweep_once(cli, monkeypatch):
    def stop_at_five(done, total):
        if done == 5:
            raise KeyboardInterrupt

    write_plan({"simulation.snr_db": [5, 20]}, repeat=4)
    assert "one sweep at a time" in cli("experiment plan.yaml -o whole.csv runs.file=whole.sqlite").err
    with monkeypatch.context() as patch:
        patch.setattr("phasectl.cli.experiment.progress_printer", lambda _: stop_at_five)
        assert (cli(RUN, "runs.file=runs.sqlite").status, len(table())) == (130, 5)
    assert cli(RUN, "runs.file=runs.sqlite").status == 0
    assert timeless() == timeless("whole.csv")
    runs = cli("runs list --json").objects
    assert [(str(run["run"]), str(run["power_db"])) for run in runs] == [
        (row["run"], row["power_db"]) for row in table()
    ]
    assert runs[5]["label"] == "experiment, repeat 1: simulation.snr_db=20"


def test_a_finished_experiment_is_redrawn_and_nothing_is_overwritten_unasked(cli):
    write_plan({"simulation.snr_db": [10]}, repeat=2)
    for name in ("out.csv", "out.png"):
        Path(name).write_text("mine")
        assert f"{name} exists already" in cli(RUN).err
        assert Path(name).read_text() == "mine"
        Path(name).unlink()
    assert cli(RUN).status == 0
    first = Path("out.csv").read_bytes()
    Path("out.csv").write_bytes(first + b"my note")
    again = cli(RUN, "--json --plot out.pdf --show confidence")
    assert (again.json["measured"], again.json["files"], "left as it is" in again.err) == (0, ["out.pdf"], True)
    assert Path("out.csv").read_bytes().endswith(b"my note") and Path("out.pdf").read_bytes().startswith(b"%PDF")
    Path("out.csv").unlink()
    printed = cli(RUN).out.splitlines()
    assert Path("out.csv").read_bytes() == first
    low, high = sorted(int(row["probes"]) for row in table())
    assert f"{(low + high) / 2:.2f} +/- {12.7062 * (high - low) / 2:.2f}" in printed[1]
    assert "differed in the config's simulation" in cli(RUN, "simulation.seed=1").err
    write_plan({"simulation.snr_db": [11]}, repeat=3)
    assert "differed in vary and repeat" in cli(RUN).err
    assert (cli(RUN, "--restart --json").json["measured"], len(table())) == (3, 3)


def test_journal_version_1_is_gone_on_from(cli):
    write_plan({"simulation.snr_db": [10, 20]}, repeat=2)
    shutil.copy(ROOT / "tests/samples/experiment-1.journal", "out.csv.journal")
    assert cli(ALONE, "--json").json["measured"] == 1
    assert [row["order"] for row in table()] == ["0", "1", "2", "3"]
    assert table()[0]["utc_s"] == "1799464401.8406537"


def test_the_manual_shows_the_plan_that_it_runs():
    assert example("docs/experiments.md", "vary:") == (ROOT / "configs/plans/strategies.yaml").read_text()
