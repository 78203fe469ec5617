"""The manual's examples run, and its links lead somewhere."""

import re

import pytest

from support import ROOT, example

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_the_readmes_python_does_what_the_command_does(cli, capsys):
    exec(example("README.md", "import phasectl"), {})
    printed = capsys.readouterr().out
    assert int(printed.split()[0]) == cli("sweep --json simulation.snr_db=20").json["beam"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
