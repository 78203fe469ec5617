"""Standard output holds results alone, whatever a lab's code prints and whoever stops reading."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from phasectl import Bench, BenchError, load_config

LAB = "receiver.type=python receiver.file=lab/radio.py receiver.function=read codebook.method=steering"


def write_lab(text, **neighbours):
    Path("lab").mkdir()
    for name, source in {"radio": text, **neighbours}.items():
        Path(f"lab/{name}.py").write_text(source)


def test_a_users_file_runs_as_a_script_would_and_prints_only_to_standard_error(spawn):
    source = """
from __future__ import annotations
import argparse, atexit, dataclasses, os, subprocess, sys
import levels

argparse.ArgumentParser().parse_args()
atexit.register(print, "radio closed")
print("radio opened", os.path.basename(__file__))
subprocess.run([sys.executable, "-c", "print('firmware loaded')"])

@dataclasses.dataclass
class Radio:
    offset_db: float = 2.0

def read():
    import late
    os.write(1, b"O")
    return late.as_array(levels.DB + Radio().offset_db)

if __name__ == "__main__":
    raise SystemExit("the demonstration must not run")
"""
    write_lab(source, levels="DB = -42.0", late="from numpy import atleast_1d as as_array")
    out, err = spawn("sweep --json", LAB).communicate(timeout=60)
    assert json.loads(out)["power_db"] == pytest.approx(-40)
    assert all(text in err for text in ("radio opened radio.py", "firmware loaded", "OOO", "radio closed"))


@pytest.mark.parametrize(
    ("source", "status", "words"),
    [
        ("import sys\nsys.exit('no radio')", 2, "SystemExit: no radio"),
        ("def read(:\n", 2, "radio.py:1"),
        ("import no_such_driver", 2, "no_such_driver' ("),
        ("import sys\ndef read():\n    sys.exit(3)", 1, "radio.py:3"),
        ("def read():\n    raise KeyboardInterrupt", 1, "KeyboardInterrupt"),
        ("def read():\n    raise OSError('overflow\\n\\udcff in the buffer')", 1, "in the buffer"),
    ],
)
def test_whatever_a_users_file_raises_is_one_line_that_says_where(cli, monkeypatch, source, status, words):
    monkeypatch.setattr(sys, "path", list(sys.path))
    write_lab(source)
    ran = cli("sweep --json", LAB)
    assert (ran.status, ran.out, ran.err.count("\n"), words in ran.err) == (status, "", 1, True)


def test_a_function_that_exits_does_not_end_the_receiver():
    answers = iter([sys.exit])
    with Bench(load_config(), receiver=lambda: next(answers, lambda: -3.0)()) as bench:
        with pytest.raises(BenchError, match="SystemExit"):
            bench.sweep()
        assert bench.sweep().power_db == pytest.approx(-3)


def into_a_closed_pipe(command, *more, errors_too=False):
    reader, writer = os.pipe()
    os.close(reader)
    words = [sys.executable, "-m", "phasectl", *command.split(), *more]
    try:
        errors = writer if errors_too else subprocess.PIPE
        return subprocess.run(words, stdout=writer, stderr=errors, text=True, timeout=120)
    finally:
        os.close(writer)


@pytest.mark.parametrize(
    "command", ["sweep", "sweep --repeat 1000000 --json", "track --interval 0", "sweep --dry-run", "codebook show"]
)
def test_a_reader_that_has_gone_is_no_error(command):
    ran = into_a_closed_pipe(command, "--set", "simulation.snr_db=30", "--set", "simulation.seed=1")
    assert (ran.returncode, ran.stderr) == (0, "")


def test_a_closed_pipe_hides_no_failure_and_survives_warnings():
    assert into_a_closed_pipe("--help").returncode == 0
    assert into_a_closed_pipe("sweep --set simulation.snr_db=-90", errors_too=True).returncode == 0
    mirrored = "check --az 25 --el 20 --no-elements --set simulation.wired.flip_rows=true --set array.rf_chains=1"
    assert into_a_closed_pipe(mirrored).returncode == 1


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_output_onto_a_full_disk_is_an_error_that_leaves_the_amplifiers_off():
    config = Path(__file__).parents[2] / "configs/stingray-tx.yaml"
    command = [sys.executable, "-m", "phasectl", "steer", "--az", "5", "-c", config, "--set", "simulation.emulate=true"]
    with Path("/dev/full").open("w") as full:
        ran = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert ran.returncode == 1
    assert ran.stderr == (
        "error: cannot write to standard output: No space left on device; the amplifiers are pinched off\n"
    )


@pytest.mark.parametrize(("error", "words"), [(MemoryError(), "out of memory"), (KeyError("x"), "please report it")])
def test_an_unforeseen_failure_is_one_line(cli, mocker, monkeypatch, error, words):
    monkeypatch.delenv("PHASECTL_DEBUG")
    mocker.patch("phasectl.Bench.sweep", side_effect=error)
    ran = cli("sweep")
    assert (ran.status, ran.err.count("\n"), words in ran.err) == (1, 1, True)


def test_too_many_readings_are_refused_at_once_with_the_figure(cli):
    ran = cli("sweep codebook.method=steering codebook.beams=[32,32] sounding.average=10000")
    assert (ran.status, "20,480,000 readings" in ran.err) == (2, True)


def test_a_sweep_warns_of_labels_that_contradict_the_beams(cli):
    beams = [{"words": [[0, 16, 32, 48] * 2], "baseband": [[1, 0]], "az_deg": -30, "el_deg": 0}]  # they point at +30
    array = {"columns": 8, "rows": 1, "rf_chains": 1, "phase_bits": 6}
    Path("b.json").write_text(json.dumps({"format": "phasectl-codebook", "version": 1, "array": array, "beams": beams}))
    assert cli("select 0 --json codebook.file=b.json").json["warning_codes"] == ["labels"]
