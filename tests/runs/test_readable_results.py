"""Results as plain data, and as a person reads them at a prompt or in a notebook."""

import json
import time
from html.parser import HTMLParser
from pathlib import Path

import msgspec
import pandas
import pytest

import phasectl
from phasectl import Bench, Result, load_config
from support import example

SMALL = {
    "array": {"columns": 4, "rows": 2, "rf_chains": 1},
    "codebook": {"method": "steering", "beams": [4, 2]},
    "simulation": {"channel": "fixed", "az_deg": 20, "el_deg": 10, "snr_db": 40},
}


@pytest.fixture
def bench(cleanup):
    return cleanup(Bench(load_config(None, SMALL | {"positioner.type": "simulated"})))


class Page(HTMLParser):
    """The tags and the pieces of text that a browser would find."""

    def __init__(self, shown):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(shown._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.append(dict(attributes).get("role", tag))

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_a_results_dict_is_what_the_command_prints(cli, bench):
    Path("bench.yaml").write_text(json.dumps(SMALL))
    printed, fields = cli("sweep -c bench.yaml --json").json, bench.sweep().to_dict()
    assert list(fields) == list(printed)
    for unsteady in ("utc_s", "elapsed_s", "timing"):
        del fields[unsteady], printed[unsteady]
    assert fields == printed


def test_results_go_into_pandas(bench):
    results = [bench.sweep(), bench.steer(-10, 5), bench.select(3)]
    table = pandas.DataFrame([result.to_dict() for result in results])
    assert table.power_db.dtype == table.az_deg.dtype == table.utc_s.dtype == float
    assert (table.az_deg[1], table.beam[2], list(table.beam.isna())) == (-10, 3, [False, True, False])
    assert pandas.Series(results[0].to_dict()).probes == len(results[0].readings)
    results[0].to_dict()["words"][0].clear()
    assert len(results[0].words[0]) == 8


def test_every_update_of_tracking_has_its_time(cli):
    before_s = time.time()
    times_s = [line["utc_s"] for line in cli("track --updates 3 --interval 0 --json").objects]
    assert before_s - 1 < times_s[0] < times_s[1] < times_s[2] < time.time() + 1


def test_an_older_daemons_result_has_no_time():
    sample = json.loads((Path(__file__).parents[1] / "samples/released-outputs.json").read_text())
    result = msgspec.convert(sample["daemon"][1]["result"], Result)
    assert result.utc_s is None
    assert f"latched beam {result.beam} " in repr(result)
    assert str(result.beam) in Page(result).texts


def test_a_result_is_short_and_shows_its_warnings_as_text(bench):
    result = bench.sweep()
    assert repr(result).startswith(f"<Result: latched beam {result.beam} at az ")
    assert "\n" not in repr(result) and len(repr(result)) < 200
    assert "alert" not in Page(result).tags
    result.warnings = ["the file <b>a & b</b>.csv is odd"]
    assert repr(result).endswith("\n  warning: the file <b>a & b</b>.csv is odd>")
    page = Page(result)
    assert result.warnings[0] in page.texts
    assert page.tags.index("alert") < page.tags.index("table")


def test_a_failed_check_says_so_first(bench):
    checkup = bench.check(20, 10)
    assert repr(checkup).startswith("<Checkup: passed; ")
    assert list(pandas.DataFrame(checkup.to_dict()["findings"]).step) == [each.step for each in checkup.findings]
    checkup.ok, checkup.findings[0].status, checkup.findings[0].detail = False, "failed", "no <port>"
    assert repr(checkup).startswith("<Checkup: FAILED; steps: 1 failed")
    assert "no <port>" in repr(checkup) and "no <port>" in Page(checkup).texts


def test_a_status_and_a_calibration_are_data_too(bench):
    calibration = bench.calibrate(20, 10)
    phasectl.save_calibration(calibration, "cal.json")
    assert calibration.to_dict() == json.loads(Path("cal.json").read_text())
    assert "0 of 8 shifters dead" in repr(calibration) and len(repr(calibration)) < 300
    bench.select(2)
    status = bench.status()
    assert (status.to_dict()["beam"], status.to_dict()["calibration"]) == (2, calibration.digest)
    assert repr(status).startswith("<Status: latched beam 2 at ")


def test_a_scans_arrays_become_lists(bench):
    scan = bench.pattern(range(-60, 61, 10), beams=[2, 4])
    scan.power_db[1, 0, 0] = float("nan")
    fields = json.loads(json.dumps(scan.to_dict(), allow_nan=False))
    assert (fields["power_db"][0][3], fields["power_db"][1][0]) == ([scan.power_db[0, 3, 0]], [None])
    assert list(pandas.DataFrame(fields["beams"]).beam) == [2, 4]
    assert repr(scan).startswith("<PatternScan: 2 beams; az -60.0 to +60.0 deg at 13 angles; el +0.0 deg")
    assert Page(scan).tags.count("tr") == 3


def test_a_scan_of_elements_gives_pairs(cleanup):
    more = {"positioner.type": "simulated", "receiver.coherent": True}
    scan = cleanup(Bench(load_config(None, SMALL | more))).pattern([0, 20], elements=True)
    assert complex(*scan.to_dict()["responses"][5][1][0]) == scan.responses[5, 1, 0]
    assert "8 elements" in repr(scan) and "table" not in Page(scan).tags


def test_the_manuals_example_gives_a_table_and_a_picture():
    names = {}
    exec(example("docs/python.md", "to_dict()"), names)
    assert list(names["table"].beam) == [result.beam for result in names["results"]]
    assert Path("sweep.png").read_bytes().startswith(b"\x89PNG")
