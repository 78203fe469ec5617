from pathlib import Path

import numpy as np
import pytest

import phasectl
from phasectl.cli import evaluate
from phasectl.evaluation.calibrated import measured_beams
from support import ROOT, response

LINE = "array.columns=16 array.rows=1 array.rf_chains=1 array.phase_bits=12 codebook.method=steering codebook.beams=3"


@pytest.mark.parametrize("command", ["show", "design -o beams.json", "evaluate --draws 10"])
def test_each_gain_is_given_in_db_too(cli, command):
    found, text = cli("codebook", command, "--json").json, cli("codebook", command).out
    for name in ("mean_gain", "p5_gain", "worst_gain"):
        assert found[f"{name}_db"] == pytest.approx(10 * np.log10(found[name]))
        assert f"{found[name]:.3f} ({found[f'{name}_db']:.1f} dB)" in text
    assert f"{found['shape']['worst_sidelobe_db']:.1f} dB" in text


def test_show_gives_the_textbook_figures_of_a_line(cli):
    row = cli("codebook show", LINE).out.splitlines()[-2]
    assert row.split() == ["1", "0.0", "0.0", "0.0", "6.4", "-", "-13.1", "15.1"]
    listed = cli("codebook show --json", LINE).json
    alone = cli("codebook show --beam 2 --json", LINE).json
    assert listed["beam_shapes"][2].items() <= alone.items()
    assert (alone["el_beamwidth_deg"], listed["shape"]["median_el_beamwidth_deg"]) == (None, None)


def test_only_show_gives_the_shapes_of_a_very_large_codebook(cli, monkeypatch):
    monkeypatch.setattr("phasectl.codebook.figures._MOST_SUMMARIZED_BEAMS", 2)
    assert cli("codebook design -o beams.json --json", LINE).json["shape"] is None
    assert "left out" in cli("codebook evaluate --draws 10", LINE).out
    assert cli("codebook show --json", LINE).json["shape"]["worst_sidelobe_db"] < -10


def test_compare_says_which_directions_it_measured_over(cli):
    in_angle, in_psi = (cli("codebook compare song --draws 10 --grid", grid).out for grid in ("angle", "psi"))
    assert "0.073 (-11.3 dB)" in in_angle and "uniform in angle over az -90 to 90, el -45 to 45 deg" in in_angle
    assert "0.080 (-11.0 dB)" in in_psi and "uniform in psi" in in_psi


def test_compare_names_the_objective_of_an_optimized_codebook(cli, monkeypatch):
    monkeypatch.setattr("phasectl.codebook.methods.ascent._WORK", 1e8)
    monkeypatch.setenv("PHASECTL_CACHE_DIR", "cache")
    assert "for codebook.objective rate" in cli("codebook compare optimized --draws 10", LINE).out


def test_compare_plots_the_gains_that_it_prints(cli, mocker):
    drawn = mocker.spy(evaluate, "comparison_figure")
    scores = cli("codebook compare song steering --draws 10 --json --plot cdf.png").objects
    assert Path("cdf.png").read_bytes().startswith(b"\x89PNG")
    for score, line in zip(scores, drawn.spy_return.axes[0].lines, strict=True):
        at_0_and_5_percent = np.interp([0, 5], line.get_ydata(), line.get_xdata())
        assert at_0_and_5_percent == pytest.approx([score["worst_gain_db"], score["p5_gain_db"]])
    assert cli("codebook compare song --plot cdf.jpg").status == 2


def test_the_calibrated_patterns_predict_what_the_simulated_bench_reads():
    scene = {"channel": "fixed", "az_deg": 20, "el_deg": 10, "snr_db": 70}
    scene["impairments"] = {"gain_db": 1, "phase_deg": 180, "chain_phase_deg": 180, "dead": [3]}
    array = {"columns": 4, "rows": 4, "rf_chains": 2}
    config = phasectl.load_config(None, {"array": array, "codebook.beams": [4, 2], "simulation": scene})
    with phasectl.Bench(config) as bench:
        uncorrected = bench.sweep()
        calibration = bench.calibrate(20, 10)
        corrected = bench.sweep(calibration=calibration)
    measured = measured_beams(phasectl.design_codebook(config), calibration, config)

    def read_db(result):
        return np.array([reading.power_db for reading in result.readings[:8]])

    def predicted_db(weights):
        return 20 * np.log10(np.abs(weights @ response(4, 4, 20, 10).conj()))

    assert np.std(read_db(corrected) - predicted_db(measured.corrected)) < 0.1
    # Uncorrected beams differ a little in their total power, which the patterns leave out.
    assert np.std(read_db(uncorrected) - predicted_db(measured.uncorrected)) < 1.5
    assert np.std(read_db(uncorrected) - predicted_db(measured.corrected)) > 5


@pytest.mark.parametrize("view", ["all", "pattern", "cuts", "coverage"])
def test_plot_takes_a_calibration_only_for_its_own_array(cli, view):
    config = ["-c", ROOT / "configs/uncalibrated.yaml", "array.rows=4 array.rf_chains=1"]
    assert cli("calibrate --az 0 -o cal.json", *config).status == 0
    assert "cal.json describes" in cli("codebook plot --calibration cal.json -o a.svg --view", view, *config).out
    assert "ncorrected" in Path("a.svg").read_text()
    refused = cli("codebook plot --calibration cal.json -o b.svg")
    assert (refused.status, "array.columns 8" in refused.err, Path("b.svg").exists()) == (2, True, False)
