"""Complete readings from a daemon, which may be an older one."""

import json
import shutil
from pathlib import Path

import pytest

from phasectl import InputError
from phasectl.bench.operations import table
from phasectl.bench.requests import Request
from phasectl.daemon import protocol, service
from support import ROOT

SMALL = {"array.rf_chains": 1, "codebook.method": "steering", "simulation.snr_db": 30}


def test_a_run_of_any_size_comes_in_pages(cli, daemon, monkeypatch):
    served = daemon(SMALL)
    client = served.client()
    client.sweep(), client.select(1)
    monkeypatch.setattr(service, "PAGE_BYTES", 2000)
    remote = f"--connect {served.endpoint} daemon.timeout_s=60"
    local = cli("runs show 1 --complete").json
    assert cli("runs show 1 --complete", remote).json == local
    assert cli("runs export -o near.json").status == cli("runs export -o far.json", remote).status == 0
    assert json.loads(Path("far.json").read_text()) == json.loads(Path("near.json").read_text())

    page = client._call(dict, "get_run", run=1, complete=True, first_reading=5)
    assert 5 < page["next_reading"] < 12
    assert page["readings"] == local["readings"][5 : page["next_reading"]]
    assert client._call(dict, "get_run", run=1, complete=True, with_files=True) == local
    with pytest.raises(InputError, match="send complete: true too"):
        client._call(dict, "get_run", run=1, first_reading=5)
    assert "has no run 9" in cli("runs show 9 --complete", remote).err

    monkeypatch.setattr(protocol, "MAX_REQUEST_BYTES", 16_000)
    with pytest.raises(InputError, match="too large to send; ask for it in pages"):
        client._call(dict, "get_run", run=1, complete=True)


def test_an_older_daemon_is_sent_no_new_field_unasked_and_its_runs_have_nulls(cli, daemon, monkeypatch):
    class OlderGetRun(Request, kw_only=True, tag="get_run"):
        run: int
        with_files: bool = False

    def read_request(header, data, read=protocol.read_request):
        heard.update(json.loads(data))
        with monkeypatch.context() as patch:
            patch.setattr(
                protocol, "request_class", lambda op: OlderGetRun if op == "get_run" else table.request_class(op)
            )
            read(header, data)
        return read(header, data)

    shutil.copy(ROOT / "tests/samples/runs-3.sqlite", "runs.sqlite")
    heard, remote = set(), f"--connect {daemon(SMALL).endpoint} daemon.timeout_s=60"
    monkeypatch.setattr(protocol, "read_request", read_request)
    assert cli("runs show 1 --json", remote).json == cli("runs show 1 --json").json
    assert cli("runs export -o runs.csv", remote).status == 0
    assert "with_files" in heard and not heard & {"complete", "first_reading"}
    assert cli("runs show 1 --complete", remote).json == cli("runs show 1 --complete").json
    assert cli("runs export -o runs.json", remote).status == 0
