"""The manual's walk through an experiment runs as it is written, and so do its other examples for researchers."""

import csv
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from support import ROOT, Whole, blocks, example

PAGE = "docs/research.md"


@pytest.fixture
def commands(cli):
    """Save the page's files, and return a function for each of its commands."""
    for block in blocks(PAGE):
        if name := re.match(r"# (\w+\.\w+)\n", block):
            Path(name[1]).write_text(block)

    def command(line):
        words = [Whole(word) for word in shlex.split(line)[1:] if word != "--set"]
        return lambda *more: cli(*words, *more)

    return [command(line) for line in blocks(PAGE, "shell")]


def test_the_walk(commands, capsys):
    record, evaluate, experiment = commands
    assert len(Path("mine.py").read_text().splitlines()) <= 10
    assert record().status == 0

    ours, mine = evaluate("--json").objects
    assert (ours["sweeps"], ours["best_share"], mine["silent_errors"]) == (60, 1, 0)
    assert 16 + 7 < mine["probes"] < ours["probes"] / 2 and mine["mean_loss_db"] < 0.1 and mine["warned_share"] < 0.5

    assert experiment().status == 0
    rows = list(csv.DictReader(Path("results.csv").read_text().splitlines()))
    assert len(rows) == 2 * 4 * 20 and Path("results.png").read_bytes().startswith(b"\x89PNG")
    users = {(row["repeat"], row["true_az_deg"]) for row in rows}
    assert len(users) == len({az_deg for _, az_deg in users}) == 20  # Every point has met the same twenty.

    exec(example(PAGE, "import pandas"), {})
    assert "mine.py:zoom" in capsys.readouterr().out and Path("zoom.png").exists()


def test_the_learned_strategy_finds_users_that_it_has_not_seen(cli, commands):
    pytest.importorskip("sklearn")
    cli("sweep -c bench.yaml --repeat 120 sounding.verify=false runs.file=runs.sqlite simulation.seed=1")
    strategy = Whole(f"sounding.strategy={ROOT / 'examples/learned_strategy.py'}:pick")
    results = cli("sweep --json -c bench.yaml --repeat 30 sounding.options.runs=runs.sqlite", strategy).objects
    assert np.median([result["truth"]["loss_db"] for result in results]) < 0.3
    assert all(result["warnings"] for result in results if result["truth"]["loss_db"] > 3)
    assert min(sum(reading["stage"] == "sweep" for reading in each["readings"]) for each in results) == 13 + 4


def test_the_manuals_measurement_prints_three_powers(capsys):
    exec(example("docs/own-strategies.md", "bench.measure"), {})
    assert len(capsys.readouterr().out.strip("[] \n").split()) == 3
