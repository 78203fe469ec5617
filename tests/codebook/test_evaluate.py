import csv
from pathlib import Path

import numpy as np
import pytest

from phasectl import design_codebook
from phasectl.evaluation.rate import Draws, exhaustive_rate
from support import ROOT, response


def test_the_rate_in_one_direction_by_hand(cli):
    gain = np.max(np.abs(design_codebook().weights @ response(16, 8, 20, 10).conj()) ** 2)
    fixed = "simulation.channel=fixed simulation.az_deg=20 simulation.el_deg=10 simulation.snr_db=20"
    score = cli("codebook evaluate --json --draws 50", fixed).json
    assert (score["rate"], score["probes"]) == (pytest.approx(np.log2(1 + 100 * 128 * gain)), 33)


def test_the_rate_matches_a_plain_loop_of_the_sounding_rule():
    rng, amplitudes, rates, probes = np.random.default_rng(5), np.array([1.5, 1.0, 0.2]), [], []
    for _ in range(20_000):
        first, second = np.abs(amplitudes + rng.normal(0, 0.5**0.5, (2, 3, 2)) @ [1, 1j]) ** 2
        again = max(first) < 2 * sorted(first)[-2]
        rates.append(np.log2(1 + amplitudes[np.argmax(first + again * second)] ** 2))
        probes.append(4 + 3 * again)
    found = exhaustive_rate(np.eye(3), Draws(amplitudes[None] + 0j, 20_000), 0, 2, False, 0)
    assert found.rate == pytest.approx(np.mean(rates), abs=0.015)
    assert found.probes == pytest.approx(np.mean(probes), abs=0.05)
    assert found.rate_ci95 == pytest.approx(1.96 * np.std(rates) / 20_000**0.5, rel=0.05)


def test_meeting_the_same_links_again_does_not_narrow_the_interval(cli):
    few, many = (
        cli(f"codebook evaluate --json --draws {n} -c", ROOT / "configs/paths.yaml").json for n in (300, 30_000)
    )
    assert many["rate_ci95"] == pytest.approx(few["rate_ci95"], rel=0.2)


def test_compare_sets_methods_and_files_side_by_side(cli):
    cli("codebook design -o beams.json")
    song, file, steering = cli("codebook compare song beams.json steering --json --draws 2000").objects
    assert song | {"name": "beams.json"} == file
    assert song["rate"] == pytest.approx(4.85, abs=0.05)
    assert steering["mean_gain"] > song["mean_gain"] > song["worst_gain"] > 10 * steering["worst_gain"]
    assert cli("codebook compare --draws 10").out.split()[3:7] == ["mean", "5th", "pct", "worst"]
    assert "neither a file nor a method" in cli("codebook compare sonng").err


@pytest.mark.figures
def test_one_command_makes_the_papers_results(cli):
    gains = cli("codebook paper -o out --json --draws 300").objects
    assert [gain["paper"] for gain in gains] == [0.553, 0.467, 0.397, 0.440]
    assert [gain["mean_gain"] for gain in gains] == pytest.approx([0.565, 0.53, 0.446, 0.41], abs=0.006)
    assert len(list(Path("out").glob("*.png"))) == 4
    rows = list(csv.DictReader(Path("out/rates.csv").read_text().splitlines()))
    at_0_db = {
        row["method"]: float(row["rate"])
        for row in rows
        if (row["channel"], row["rows"], row["snr_db"]) == ("los", "8", "0")
    }
    assert (len(rows), max(at_0_db, key=at_0_db.get)) == (2 * 4 * 5 * 7, "song")


@pytest.mark.parametrize(
    ("name", "view", "magic"),
    [("a.png", "all", b"\x89PNG"), ("a.svg", "cuts", b"<svg"), ("a.PDF", "coverage", b"%PDF")],
)
def test_plots(cli, name, view, magic):
    assert cli(f"codebook plot -o {name} --view {view} array.rows=1").status == 0
    assert magic in Path(name).read_bytes()[:400]
    assert cli("codebook plot -o a.jpg").status == cli("codebook plot -o a.png --beam 99").status == 2
