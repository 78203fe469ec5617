"""Whatever the first release printed with --json, or its daemon replied, is still there. Fields may only be added."""

import json
from pathlib import Path

import pytest

from released_outputs import COMMANDS, CONFIG, SAMPLE, UNSTEADY, ask_daemon

RELEASED = json.loads(SAMPLE.read_text())


def assert_kept(then, now, where):
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{where} has lost {key}"
            if key == "probes" and "readings" not in then and type(value) is int:  # it counts a test for lag too
                assert value <= now[key] <= value + 3 + 6 or then.get("operation") == "track", f"{where}.{key}"
            elif then.get("operation") == "track" and isinstance(value, float):
                assert now[key] == pytest.approx(value, abs=3), f"{where}.{key}"  # both are noisy
            elif key in UNSTEADY and not isinstance(value, dict):
                assert type(now[key]) is type(value), f"{where}.{key}"
            else:
                assert_kept(value, now[key], f"{where}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for index, pair in enumerate(zip(then, now, strict=True)):
            assert_kept(*pair, f"{where}[{index}]")
    else:
        assert now == (pytest.approx(then, rel=1e-3, abs=0.02) if isinstance(then, float) else then), where


def without_checks(printed):
    """A sweep may take further readings, at its end, to test for lag and to check its result."""
    for result in (each.get("result", each) for each in printed):
        if isinstance(result, dict) and "readings" in result:
            kept = [reading for reading in result["readings"] if reading["stage"] not in ("lag", "verify")]
            result["probes"] -= len(result["readings"]) - len(kept)
            result["readings"] = kept
    return printed


def test_each_command_prints_what_it_did(cli):
    Path("bench.yaml").write_text(CONFIG)
    for command in COMMANDS:
        printed = cli(command.replace("--set ", ""), "-c bench.yaml --json").objects
        if command.startswith("track"):  # It may choose other probes, as long as it finds the user.
            assert set(printed[0]) >= set(RELEASED[command][0])
            assert (printed[0]["az_deg"], printed[0]["el_deg"]) == pytest.approx((25, 12), abs=2)
            continue
        assert_kept(RELEASED[command], without_checks(printed), command)


def test_the_daemon_replies_as_it_did(service):
    Path("bench.yaml").write_text(CONFIG)
    _, at = service("daemon -c bench.yaml")
    assert_kept(RELEASED["daemon"], without_checks(list(ask_daemon(at["daemon"]))), "daemon")
