"""The manual's examples run, it names every command and key, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path
from typing import get_args

import msgspec
import pytest

import phasectl
from phasectl.cli.main import app
from phasectl.hardware.registry import KINDS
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
    assert int(printed.split()[0]) == cli("sweep --json simulation.snr_db=20").json["beam"]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("(?m)^phasectl ", "".join(blocks(page, "sh")))],
    ids=lambda page: page.name,
)
def test_the_commands_of_a_page_run_in_order(cli, monkeypatch, page):
    shutil.copytree(ROOT / "configs", "configs")
    monkeypatch.setattr("phasectl.codebook.methods.ascent._WORK", 1e9)
    monkeypatch.setenv("PHASECTL_CACHE_DIR", "cache")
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


def test_the_manuals_strategy_runs(mocker):
    names = {}
    exec(example("docs/architecture.md", "def "), names)
    mocker.patch("phasectl.sounding.registry.Planner.start", lambda *_: names["every_other"](32))
    settings = {"channel": "fixed", "az_deg": 7, "el_deg": 10, "snr_db": 30}
    with phasectl.Bench(phasectl.load_config(None, {"simulation": settings})) as bench:
        result = bench.sweep()
    assert (result.beam, result.probes) == (18, 16)


def keys_of(hint):
    if isinstance(hint, type) and issubclass(hint, Settings):
        for kind in KINDS[hint].values() if hint in KINDS else [hint]:
            for field in msgspec.structs.fields(kind):
                yield from (field.name, *keys_of(field.type))
    for argument in get_args(hint):
        yield from keys_of(argument)


def test_the_manual_names_every_key_command_and_export():
    groups = [app, *(group.typer_instance for group in app.registered_groups)]
    commands = [command.name for group in groups for command in group.registered_commands]
    code = set(re.findall(r"\w+", " ".join(re.findall(r"`+([^`]+)`+", MANUAL))))
    assert {*keys_of(phasectl.Config), *commands, *phasectl.__all__} - code == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles], target
