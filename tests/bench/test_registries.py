"""Every entry of every registry is what its name says, and what is in none is refused."""

import subprocess
import sys

import msgspec
import pytest

from phasectl import Bench, InputError, load_config
from phasectl.bench.operations.operation import Completed, Operation
from phasectl.bench.operations.table import REQUESTS
from phasectl.hardware.registry import KINDS
from phasectl.sounding.registry import STRATEGIES
from support import simulation


@pytest.mark.parametrize("registry", [REQUESTS, *KINDS.values()])
def test_each_class_is_tagged_with_its_name(registry):
    assert [kind.__struct_config__.tag for kind in registry.values()] == list(registry)


def test_each_operation_has_its_own_work_and_a_method():
    operations = {name: kind for name, kind in REQUESTS.items() if issubclass(kind, Operation)}
    assert len(operations) >= 7
    steps_of_a_method = {"plan_scan": "pattern", "scan_point": "pattern", "client_sweep": "sweep"}
    operations = {name: kind for name, kind in operations.items() if name not in ("plan_sweeps", "turn")}  # a command's
    assert [name for name, kind in operations.items() if kind.run is Operation.run] == []
    assert [name for name in operations if not hasattr(Bench, steps_of_a_method.get(name, name))] == []


def test_an_operation_that_is_not_in_the_table_is_refused_and_moves_nothing():
    with Bench() as bench:
        with pytest.raises(InputError, match="'listen' is not a request; use one of sweep, track"):
            bench._call(object, "listen")
        assert not simulation(bench).radiated().any()


def test_a_request_for_a_daemon_is_refused_by_a_local_bench():
    with Bench() as bench, pytest.raises(InputError, match="only a daemon"):
        bench._call(str, "hold", lease_s=1)


@pytest.mark.parametrize("call", [lambda bench: bench.track(), lambda bench: bench.calibrate(0)])
def test_what_needs_powers_is_refused_before_anything_moves_or_is_recorded(call, tmp_path):
    with Bench(load_config(None, {"sounding.feedback": "index", "runs.file": "runs.sqlite"})) as bench:
        with pytest.raises(InputError, match="index hides the powers"):
            call(bench)
        assert not simulation(bench).radiated().any()
    assert not (tmp_path / "runs.sqlite").exists()


def test_an_unknown_strategy_is_refused_in_a_config_and_in_a_call():
    with pytest.raises(InputError, match=r"sounding.strategy: refin is not a choice; did you mean refine\?"):
        load_config(None, {"sounding.strategy": "refin"})
    with Bench() as bench, pytest.raises(InputError, match=", ".join(STRATEGIES)):
        bench.sweep(strategy="refin")


def test_a_choice_is_imported_only_when_it_is_asked_for():
    script = "import sys, phasectl; phasectl.Bench().sweep(); print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "phasectl.sounding.strategies.exhaustive" in imported
    assert not [name for name in imported if name.endswith(("scpi.receiver", "hierarchical", "operations.check"))]


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [
        ("--help", ("numpy", "pydantic", "rich.console", "phasectl.api")),
        ("sweep", ("matplotlib", "aiohttp", "openpyxl", "tables.table", "positioners.turntable", "safety.watchdog")),
    ],
)
def test_a_command_leaves_alone_the_lazy_imports_that_it_does_not_need(command, unwanted):
    script = f"import sys; from phasectl.cli.main import run; assert run([{command!r}]) == 0; print(*sys.modules)"
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    imported = said.splitlines()[-1].split()
    assert "phasectl.cli.commands" in imported
    assert not [name for name in imported if name.endswith(unwanted)]


def test_checking_a_config_imports_no_codebook_method():
    config = {"codebook": {"method": "optimized", "paths": "links.csv"}}
    script = f"import sys, phasectl; phasectl.load_config(None, {config}); print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "phasectl.codebook.registry" in imported
    assert not [name for name in imported if name.endswith(("methods.optimized", "methods.song", "scipy"))]


class Scan(msgspec.Struct):
    az_deg: list[float]
    power_db: list[float]
    warnings: list[str]
    warning_codes: list[str]
    run: int | None = None


class ScanAzimuth(Operation, kw_only=True, tag="scan"):
    def run(self, runner):
        return Completed(Scan([-5.0, 5.0], [1.0, 2.0], [], []))


def test_a_report_of_a_new_kind_gets_the_benchs_warnings_and_can_be_listed_shown_and_exported(cli, monkeypatch):
    monkeypatch.setitem(REQUESTS._places, "scan", f"{__name__}:ScanAzimuth")
    with Bench() as bench:
        assert bench._call(Scan, "scan", label="lost").warning_codes == ["label_dropped"]
    with Bench(load_config(None, {"runs.file": "runs.sqlite"})) as bench:
        bench._call(Scan, "scan")
    assert "az_deg: [-5.0, 5.0]" in cli("runs show 1").out
    assert [cli(f"runs {command}").status for command in ("list", "export -o a.csv", "export -o a.mat")] == [0] * 3
