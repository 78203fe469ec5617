"""The manual's examples run, it names every command and key, and its links lead somewhere."""

import math
import re
import shlex
import shutil
from pathlib import Path
from typing import get_args

import msgspec
import numpy as np
import pytest

import phasectl
from phasectl.bench.config.array_section import ArraySection
from phasectl.bench.operations.table import REQUESTS
from phasectl.cli.commands import application
from phasectl.hardware.registry import KINDS
from phasectl.sounding.registry import STRATEGIES
from phasectl_drivers.settings import Settings
from support import ROOT, Whole, blocks, example

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MANUAL = "".join(page.read_text(encoding="utf-8") for page in PAGES)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


def test_the_readmes_python_does_what_the_command_does(cli, capsys):
    exec(example("README.md", "import phasectl"), {})
    printed = capsys.readouterr().out
    assert int(printed.split()[0]) == cli("sweep --json simulation.snr_db=20 simulation.seed=3").json["beam"]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("(?m)^phasectl ", "".join(blocks(page, "sh")))],
    ids=lambda page: page.name,
)
def test_the_commands_of_a_page_run_in_order(cli, short_designs, page):
    shutil.copytree(ROOT / "configs", "configs")
    for line in re.findall(r"(?m)^phasectl (.*)", "".join(blocks(page, "sh"))):
        ran = cli(*(Whole(word) for word in shlex.split(line, comments=True) if word != "--set"))
        assert ran.status == 0, (line, ran)


@pages_with("yaml")
def test_the_configs_of_a_page_load(page):
    for block in blocks(page, "yaml"):
        Path("bench.yaml").write_text(block)
        assert phasectl.load_config("bench.yaml") != phasectl.Config()


def test_the_manuals_codebook_file_loads():
    Path("beams.json").write_text(example("docs/codebooks.md", "phasectl-codebook"))
    assert phasectl.load_codebook("beams.json").az_deg == pytest.approx([30])


def install_example(marker, module, registry, monkeypatch):
    """Write an example of the guide as a module, and register it with the guide's own line."""
    Path(f"{module}.py").write_text(example("docs/extending.md", marker))
    monkeypatch.syspath_prepend(Path.cwd())
    name, place = re.search(rf'"(\w+)": "phasectl[\w.]+\.({module}:\w+)"', MANUAL).groups()
    monkeypatch.setitem(registry._places, name, place)


def test_the_manuals_strategy_runs(cli, monkeypatch):
    install_example("def every_other", "every_other", STRATEGIES, monkeypatch)
    user = "simulation.channel=fixed simulation.az_deg=7 simulation.el_deg=10 simulation.snr_db=30"
    result = cli("sweep --json sounding.strategy=every_other", user).json
    assert result["beam"] == 18
    assert [reading["beam"] for reading in result["readings"][:17]] == [*range(0, 32, 2), 18]
    assert (result["warnings"], result["beam_power_db"][19], len(result["beam_power_db"])) == ([], None, 32)
    assert cli("codebook evaluate --json --draws 5 sounding.strategy=every_other").json["probes"] >= 17
    assert "needs the powers" in cli("sweep sounding.strategy=every_other sounding.feedback=index").err


def test_the_manuals_operation_runs_and_is_recorded(cli, monkeypatch):
    install_example("class Listen", "listen", REQUESTS, monkeypatch)
    names = {"Result": phasectl.Result}
    exec(example("docs/extending.md", "def listen(self"), names)
    monkeypatch.setattr(phasectl.Bench, "listen", names["listen"], raising=False)
    settings = {"runs.file": "runs.sqlite", "simulation.channel": "fixed", "simulation.snr_db": 60}
    with phasectl.Bench(phasectl.load_config(None, settings)) as bench:
        result = bench.listen(0, count=3)
    assert result.power_db == pytest.approx(60 + 10 * math.log10(128), abs=0.01)
    run = cli("runs show 1 --json").json
    assert (run["operation"], run["state"], len(run["readings"])) == ("listen", "done", 3)


def test_the_strategy_imports_of_the_first_release_still_work():
    from phasectl.sounding.selection import select, winner_of
    from phasectl.sounding.strategy import Measure, Outcome, Readings

    assert Measure([0, 1], "sweep").beams == [0, 1]
    assert Outcome(winner_of(select([Readings(np.array([1.0, 5.0]))], resound_ratio=1))).choice == 1


def test_the_manual_names_only_source_files_that_exist():
    named = set(re.findall(r"`((?:phasectl|drivers|tests)/[\w/.]+)`", MANUAL))
    assert len(named) > 20
    assert [path for path in named if not (ROOT / path).exists()] == []


def keys_of(hint):
    if isinstance(hint, type) and issubclass(hint, Settings):
        for kind in KINDS[hint].values() if hint in KINDS else [hint]:
            for field in msgspec.structs.fields(kind):
                yield from (field.encode_name, *keys_of(field.type))
    for argument in get_args(hint):
        yield from keys_of(argument)


def test_the_manual_names_every_key_command_and_export():
    app = application()
    groups = [app, *(group.typer_instance for group in app.registered_groups)]
    commands = [command.name for group in groups for command in group.registered_commands]
    code = set(re.findall(r"\w+", " ".join(re.findall(r"`+([^`]+)`+", MANUAL))))
    assert {*keys_of(phasectl.Config), *keys_of(ArraySection), *commands, *phasectl.__all__} - code == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles], target
