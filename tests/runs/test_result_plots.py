"""What `plot` draws for each kind of result, as read back from the figure."""

from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from phasectl import Bench, InputError, load_config

SMALL = {
    "array": {"columns": 8, "rows": 4, "rf_chains": 1},
    "codebook": {"method": "steering", "beams": [4, 2]},
    "simulation": {"channel": "fixed", "az_deg": 20, "el_deg": 10, "snr_db": 30},
}
RX = {"array": {"columns": 4, "rows": 2, "rf_chains": 1}, "codebook": {"method": "steering", "beams": [4, 2]}}


@pytest.fixture
def bench_with(cleanup):
    return lambda more=None: cleanup(Bench(load_config(None, SMALL | (more or {}))))


def points(axes, label):
    (line,) = (each for each in axes.lines if each.get_label() == label)
    return line.get_xydata().tolist()


def test_a_sweep_is_drawn_shown_and_saved_without_changing_the_users_style(bench_with):
    result = bench_with().sweep()
    with matplotlib.rc_context({"font.size": 14}):
        figure = result.plot("sweep.pdf")
        assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
        assert matplotlib.rcParams["font.size"] == 14
    assert Path("sweep.pdf").read_bytes().startswith(b"%PDF")
    beams, readings = figure.axes[:2]
    assert f"[{result.beam}]" in [text.get_text() for text in beams.texts]
    assert points(readings, "sweep")[:8] == [[place, each.power_db] for place, each in enumerate(result.readings[:8])]
    assert figure.get_supxlabel() == ""
    result.warnings, result.warning_codes = ["the sweep is flat"], ["flat"]
    assert result.plot().get_supxlabel() == "1 warning: flat"


def test_an_adaptive_search_shows_where_each_end_probed(bench_with):
    result = bench_with({"rx": RX, "simulation.rx_az_deg": -30}).sweep(strategy="adaptive")
    tx, rx = result.plot().axes[:2]
    first = result.readings[0]
    assert [first.az_deg, first.el_deg] in tx.collections[0].get_offsets().tolist()
    assert [first.rx.az_deg, first.rx.el_deg] in rx.collections[0].get_offsets().tolist()
    assert points(rx, "latched") == [[result.rx.az_deg, result.rx.el_deg]]
    assert points(rx, "simulated user")[0][0] == pytest.approx(-30)


def test_a_steer_shows_its_direction_its_nulls_and_its_words(bench_with):
    result = bench_with().steer(20, 5, nulls=[(-20, 0)])
    direction, words = result.plot().axes
    assert (points(direction, "latched"), points(direction, "null")) == ([[20, 5]], [[-20, 0]])
    assert [word for _, word in points(words, "chain 0")] == result.words[0]


def test_stored_beams_with_no_direction_are_drawn_by_number(bench_with):
    bench = bench_with({"codebook": {"method": "stored", "beams": 6}})
    result = bench.sweep()
    assert np.array_equal(result.plot().axes[0].lines[0].get_ydata(), result.beam_power_db)
    with pytest.raises(InputError, match="no readings to draw"):
        bench.select(2).plot()


@pytest.mark.parametrize(
    ("path", "cause"), [("a.gif", "end the name in .png"), (3, "name of a .png"), ("no/a.png", "no/a")]
)
def test_a_bad_file_name_is_refused(bench_with, path, cause):
    with pytest.raises(InputError, match=cause):
        bench_with().steer(0).plot(path)


def test_a_scan_returns_its_figure(bench_with):
    scan = bench_with({"positioner.type": "simulated"}).pattern(range(-60, 61, 10), beams=[2])
    drawn_db = [power_db for _, power_db in points(scan.plot().axes[0], "measured")]
    assert drawn_db == pytest.approx(scan.power_db[0, :, 0] - scan.power_db.max())
