from pathlib import Path

import pytest
import yaml

from phasectl import Config, InputError, load_config
from support import ROOT


def loaded(text):
    Path("bench.yaml").write_text(text, encoding="utf-8")
    return load_config("bench.yaml")


@pytest.mark.parametrize("text", ["28e9", "28.0e9", "2.8e+10", "28000000000", "28 GHz", "28000MHz", "'28e9'"])
def test_a_frequency_in_any_spelling(text):
    assert loaded(f"array: {{frequency_hz: {text}}}").array.frequency_hz == 28e9


def test_times_take_units_and_pyyaml_is_left_alone():
    assert loaded("sounding: {settle_s: 5 ms}").sounding.settle_s == 0.005
    assert yaml.safe_load("28e9") == "28e9"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("array:\n  rows: 0", "bench.yaml:2: array.rows: 0 is out of range; use 1 to 1024"),
        ("array: {colums: 4}", "unknown key array.colums; did you mean columns?"),
        ("arrays: {}", "did you mean array?"),
        ("array:\n  rows: 2\n  rows: 4", "bench.yaml:3: array.rows is repeated (first at bench.yaml:2); keep one"),
        ("array: {rows: 010}", "array.rows: 010 has a leading zero"),
        ("array: {rows: off}", "array.rows: off is not a number"),
        ("array: {rows: 2.5}", "not a whole number"),
        ("array: {rows: }", "an empty value"),
        ("array: {frequency_hz: 28}", "write 28 GHz or 28e9"),
        ("array: {frequency_hz: 28 mHz}", "unknown unit"),
        ("array: {spacing: [0,5, 0,5]}", "is not a list of 2"),
        ("array: {spacing: [0.005, 0.005]}", "in wavelengths"),
        ("array: {columns: 2, rows: 1}", "more chains than the 2 elements"),
        ("array: {columns: 1000, rows: 1000}", "past the limit"),
        ("array: 4", "is not a section"),
        ("sounding: {settle_s: 1:30}", "unknown unit"),
        ("sounding:\n  settle_s: 0,5", "decimals with a point"),
        ("sounding: {settle_s: .nan}", "not a number"),
        ("sounding: {feedback: powr}", "did you mean power?"),
        ("receiver: {coherent: on}", "write true or false"),
        ("receiver: {endpoint: 'tcp://a:1'}", "belongs to receiver.type zmq"),
        ("receiver: {type: zmq, endpoint: localhost}", "write it as tcp://"),
        ("board: {type: shift_register}", "board.bridge is missing"),
        ("codebook: {beams: [0, 4]}", "codebook.beams[0]: 0 is out of range"),
        ("codebook: {target_points: 20}", "past the limit"),
        ("simulation: {paths: a.csv}", "would be ignored"),
        ("simulation: {channel: paths}", "set simulation.paths"),
        ("array:\n\trows: 2", "bench.yaml:2: a tab"),
        ('codebook: {file: "C:\\new\\table.json"}', "single quotes"),
        ('codebook: {file: "C:\\Users\\x.json"}', "single quotes"),
        ("array: {rows: !!python/name:os.system x}", "not supported"),
        ("array: {}\n---\nsounding: {}", "second YAML document"),
        ("array: [", "not valid YAML"),
        ("a: " + "[" * 5000, "nested deeper"),
        ("a: &a [*a]", "names no anchor"),
        ("a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)), "in aliases"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_config_is_one_line_and_exit_2(cli, text, message):
    Path("bench.yaml").write_text(text)
    ran = cli("sweep -c bench.yaml")
    assert (ran.status, ran.out, len(ran.err.splitlines())) == (2, "", 1)
    assert message in ran.err


def test_paths_are_relative_to_where_they_were_written():
    Path("lab").mkdir()
    Path("lab/bench.yaml").write_text("simulation: {channel: paths, paths: data\\links.csv}")
    assert Path(load_config("lab/bench.yaml").simulation.paths) == Path.cwd() / "lab/data/links.csv"
    overridden = load_config("lab/bench.yaml", {"simulation.paths": Path("here.csv"), "codebook.beams": (2, 2)})
    assert (Path(overridden.simulation.paths), overridden.codebook.beams) == (Path.cwd() / "here.csv", (2, 2))


def test_an_empty_file_is_the_defaults_and_a_missing_one_is_an_error():
    assert loaded("# nothing\n") == Config()
    with pytest.raises(InputError, match=r"absent\.yaml: cannot read it: no such file"):
        load_config("absent.yaml")


CLEAR_LINK = {"simulation.seed": 3, "simulation.snr_db": 20}


def test_init_writes_the_defaults_with_a_clear_link_and_keeps_an_existing_file(cli):
    assert cli("init").status == 0
    assert load_config("bench.yaml") == load_config(None, CLEAR_LINK) == load_config(ROOT / "configs/first-sweep.yaml")
    Path("bench.yaml").write_text("mine")
    assert cli("init").status == 2
    assert Path("bench.yaml").read_text() == "mine"


def test_init_writes_what_it_is_told_and_nothing_that_is_wrong(cli):
    changes = {"array.rows": 4, "runs.file": "off", "daemon.bind": "tcp://127.0.0.1:*", "codebook.beams": [2, 2]}
    assert cli("init -c lab.yaml", *(f"{key}={value}".replace(" ", "") for key, value in changes.items())).status == 0
    assert load_config("lab.yaml") == load_config(None, CLEAR_LINK | changes)
    assert (cli("init array.rows=0").status, Path("bench.yaml").exists()) == (2, False)


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.name)
def test_every_example_config_sweeps(cli, request, path):
    if "link-tx" in path.name:  # It needs the far end's daemon.
        far = request.getfixturevalue("service")(
            "daemon daemon.bind=tcp://127.0.0.1:* -c", ROOT / "configs/sivers-link-rx.yaml", "runs.file=far.sqlite"
        )
        assert cli(f"sweep --json rx.connect={far[1]['daemon']} -c", path).json["rx"]["words"]
        return
    if "iio" in path.name:
        request.getfixturevalue("no_libiio")
    if "optimized" in path.name:
        request.getfixturevalue("short_designs")
    assert cli("sweep --json simulation.emulate=true runs.file=null -c", path).json["probes"] > 0


@pytest.mark.parametrize("text", ["", "# array: {rows: 4}\n", "---\n", "array:\nboard:\n"])
def test_an_empty_config_is_a_warning(cli, caplog, text):
    assert loaded(text) == Config()
    assert "bench.yaml: the config is empty" in caplog.text
    assert "warning: bench.yaml: the config is empty" in cli("steer --az 0 -c bench.yaml").err
    assert cli("codebook show -c bench.yaml --json").json["warning_codes"] == ["empty_config"]


def test_the_config_that_init_writes_is_not_empty(cli):
    cli("init")
    assert cli("steer --az 0 -c bench.yaml").err == ""


def test_a_sector_in_radians_is_a_warning(cli):
    shown = cli("codebook show --json codebook.method=steering codebook.sector.az_deg=[-1.05,1.05]")
    assert shown.json["warning_codes"] == ["radians"]
