"""A path list is read in the units that it states, and a mistake that its numbers show is named."""

import math
from pathlib import Path

import numpy as np
import pytest

from phasectl import InputError
from phasectl.model.array import Array
from phasectl.readers.links import read_links
from support import ROOT, response, shared

HEADER = "link,gain_db,phase_deg,az_deg,el_deg\n"
THREE = "desk,-70,0,20,-10\ndoor,-76,40,-38,5\nrack,-78,10,-12,-18\n"
PATHS = "simulation.channel=paths simulation.paths=p.csv simulation.snr_db=30"


def links_of(text):
    Path("p.csv").write_text(text, encoding="utf-8")
    return read_links("p.csv")


def codes(links):
    return [warning.code for warning in links.warnings]


@pytest.mark.parametrize(
    "text",
    [
        "Link,Gain (dB),Phase (deg),Azimuth (deg),Elevation (deg)\n7,-20,90,-30,10",
        "User ID;Path loss [dB];Phase [°];AoD;ZoD\n7;20;90;330;80",
        "link,magnitude (linear),phase_rad,az_rad,el_rad\n7,0.1,1.570796,-0.523599,0.174533",
        "link,Power (mW),phase,az,Zenith (rad)\n7,0.01,90,-30,1.396263",
        "Link,Gain,Phase,Az,El\n-,dB,rad,deg,deg\n7,-20,1.570796,-30,10",
        HEADER + ",dB,deg,deg,deg\n7,-20 dB,90°,-30°,10°",
        "," + HEADER + "0,7,-20,90,-30,10",
        "# " + HEADER + "7,-20,90,-30,10",
        "Link,Gain,Phase,Azimuth,Elevation\n" + HEADER + "7,-20,90,-30,10",
        "| link | gain_db | phase_deg | az_deg | el_deg |\n|---|---|---|---|---|\n| 7 | -20 | 90 | -30 | 10 |",
        HEADER + "#no space after the mark\n7,-20,90,-30,10\n" + HEADER,
    ],
)
def test_one_path_in_many_forms(text):
    links = links_of(text)
    path = links["7"]
    assert (*path.coefficient, *path.az_deg, *path.el_deg) == pytest.approx((0.1j, -30, 10), abs=1e-4)
    assert links.warnings == []


def test_numpys_default_output():
    np.savetxt("p.csv", [[1, -20, 90, -30, 10]], header="link gain_db phase_deg az_deg el_deg")
    assert read_links("p.csv").at(0).az_deg == [-30]


@pytest.mark.parametrize(
    "rows",
    [
        "Total,-224,50,-30,-23",
        "Sum:,-224,,,",
        "Average,-74.7,16.7,-10,-7.67",
        "min,-78,0,-38,-18\nmax,-70,40,20,5",
        ",-224,50,-30,-23",
        "Grand Total,-224,50,-30,-23",
        "Exported on Monday",
        "rack,-inf,0,0,0",
    ],
)
def test_a_summary_row_is_passed_over_and_named(rows):
    links = links_of(HEADER + THREE + rows)
    assert (list(links), codes(links)) == (["desk", "door", "rack"], ["skipped_rows"])
    assert "line 5" in links.warnings[0].text


def test_a_link_called_by_its_number_is_no_comment():
    assert list(links_of(HEADER + "#1,-70,0,20,9,\n#2,-70,0,30,9")) == ["#1", "#2"]


def test_subtotals_are_passed_over():
    links = links_of(HEADER + "a,-70,0,20,9\na,-80,9,30,1\na Total,-150,9,50,10\nb,-60,5,-9,8\nb Total,-60,5,-9,8")
    assert list(links) == ["a", "b"]


@pytest.mark.parametrize(("name", "warned"), [("Max", []), ("Summit", []), ("Total", ["total_row"])])
def test_a_link_with_the_name_of_a_statistic_is_kept(name, warned):
    links = links_of(f"{HEADER}{THREE}{name},-70,25,33,2")
    assert (links[name].az_deg, codes(links)) == ([33], warned)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (HEADER + "a,-70,0,0.698,-0.175", "radians"),
        (HEADER + "a,-70,0.31,20,0\nb,-70,-2.87,-40,9\nc,-70,1.12,5,9", "radians"),
        (HEADER.replace("phase_deg", "phase_rad") + "a,-70,135,20,0", "degrees"),
        (HEADER + "a,-70,10,15,82\na,-84,200,-30,86", "zenith"),
        (HEADER + "a,0.9,10,15,8\na,0.02,200,-30,8", "gain_unit"),
        (HEADER + "a,95,10,15,8\na,110,200,-30,8", "gain_sign"),
        (HEADER + "".join(f"a,-70,0,{az_deg},0\n" for az_deg in range(10, 180, 20)), "azimuth_origin"),
        (HEADER + "a,-70,0,20,0\nb,-70,0,200,0", "behind"),
    ],
)
def test_a_mistake_that_the_numbers_show(text, code):
    assert codes(links_of(text)) == [code]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + "a,-70,0,20,95", "p.csv:2: el_deg is 95, .* zenith"),
        (HEADER.replace("az_deg", "az_rad") + "a,-70,0,20,5", "are they degrees"),
        (HEADER + "-,dB,deg,rad,deg\na,-70,0,20,5", "p.csv:2: the unit of az_deg"),
        (HEADER + "a,-70,0,0.3 rad,5", "p.csv:2: az_deg is '0.3 rad'"),
        (HEADER + THREE + "link,gain_db,phase_deg,el_deg,az_deg\n", "p.csv:5: a second header"),
        (HEADER + THREE + "hall;-70;0;20;5", "p.csv:5: the cells are not separated"),
        ("link,gain,phase,Az,Azimuth,el\na,-70,0,20,30,5", "both 'Az' and 'Azimuth'"),
        (HEADER + ",-70,0,20,-10\n" + THREE, "p.csv:2: link is empty"),
        ("\n", "the file is empty"),
    ],
)
def test_a_contradiction_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        links_of(text)


def test_sound_files_raise_no_warning():
    assert links_of(HEADER + "a,0,0,5,0\nb,-3,0,2.5,-1").warnings == []
    assert read_links(ROOT / "configs/links.csv").warnings == []
    munich = read_links(shared("data/munich_paths.csv"))
    assert (len(munich), munich.warnings) == (412, [])


def test_every_command_that_reads_the_list_passes_its_warning_on(cli, monkeypatch):
    monkeypatch.setattr("phasectl.codebook.methods.ascent._WORK", 1e8)
    links_of(HEADER + THREE + "hall,-70,0,9,9\nyard,-71,140,170,0")
    small = "array.columns=4 array.rows=2 array.rf_chains=1 codebook.beams=4 --json"
    assert "'yard'" in cli("sweep", PATHS, small).json["warnings"][0]
    scored = cli("codebook compare dft steering --draws 10", PATHS, small)
    assert [score["warning_codes"] for score in scored.objects] == [["behind"]] * 2
    assert (scored.err.count("'yard'"), scored.objects[0]["columns"]["az_deg"]) == (1, "'az_deg'")
    designed = cli("codebook design -o site.json codebook.method=optimized codebook.paths=p.csv", small)
    assert designed.json["warning_codes"][0] == "behind"


def test_a_table_of_many_blocks_keeps_its_rows_and_lines(monkeypatch):
    monkeypatch.setattr("phasectl.files.tables.table._BLOCK_CELLS", 10)
    monkeypatch.setattr("phasectl.model.channels._BATCH_WEIGHTS", 1)
    rows = "".join(f"{'ab'[k % 2]},0,0,{k},10\n" for k in range(21))
    links = links_of(HEADER + rows + "Mean,0,0,10,10")
    expected = sum(response(16, 8, az_deg, 10) for az_deg in range(1, 21, 2))
    assert list(links) == ["a", "b"]
    assert links["b"].channel(Array()) == pytest.approx(expected * math.sqrt(128) / np.linalg.norm(expected))
    with pytest.raises(InputError, match=r"p\.csv:23: el_deg is 'x'"):
        links_of(HEADER + rows + "a,0,0,0,x")


def test_a_row_past_its_limit_is_refused(monkeypatch):
    monkeypatch.setattr("phasectl.files.tables.rows._MAX_ROW_CHARACTERS", 100_000)
    with pytest.raises(InputError, match="past the limit"):
        links_of("10," * 40_000)
