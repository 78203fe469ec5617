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
            if key in UNSTEADY and not isinstance(value, dict):
                assert type(now[key]) is type(value), f"{where}.{key}"
            else:
                assert_kept(value, now[key], f"{where}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for index, pair in enumerate(zip(then, now, strict=True)):
            assert_kept(*pair, f"{where}[{index}]")
    else:
        assert now == (pytest.approx(then, rel=1e-3, abs=0.02) if isinstance(then, float) else then), where


def test_each_command_prints_what_it_did(cli):
    Path("bench.yaml").write_text(CONFIG)
    for command in COMMANDS:
        printed = cli(command.replace("--set ", ""), "-c bench.yaml --json").objects
        assert_kept(RELEASED[command], printed, command)


def test_the_daemon_replies_as_it_did(service):
    Path("bench.yaml").write_text(CONFIG)
    _, at = service("daemon -c bench.yaml")
    assert_kept(RELEASED["daemon"], list(ask_daemon(at["daemon"])), "daemon")
