import json
from pathlib import Path

import numpy as np
import pytest

from phasectl import Codebook, InputError, design_codebook, load_config
from phasectl.codebook import design as designer
from phasectl.codebook import registry
from phasectl.codebook.methods import ascent
from phasectl.codebook.methods.designer import Designer
from phasectl.codebook.methods.objective import GridUsers, ListedUsers, Objective
from phasectl.codebook.settings import CodebookSettings
from phasectl.model.array import Array
from phasectl.model.channels import complex_normal
from phasectl.model.factorize import factorize
from phasectl.model.maths import normalized
from phasectl.model.quantize import matching_pursuit
from phasectl.readers.links import read_links
from support import response, shared, weights_of

METHODS = ["song", "optimized", "hur_style", "alkhateeb", "alkhateeb_centred", "dft", "steering"]


def stored_weights(path, bits=6):
    return np.array([weights_of(beam, bits) for beam in json.loads(Path(path).read_text())["beams"]])


def array_flags(columns, rows, chains, bits):
    return f"array.columns={columns} array.rows={rows} array.rf_chains={chains} array.phase_bits={bits}"


@pytest.fixture
def hasty(monkeypatch, tmp_path):
    """A small budget, and a cache that the other tests do not see."""
    monkeypatch.setattr(ascent, "_WORK", 5e8)
    monkeypatch.setenv("PHASECTL_CACHE_DIR", str(tmp_path / "cache"))


@pytest.mark.parametrize(
    ("array", "beams", "objective", "floors"),
    [
        ((12, 6, 4, 6), 64, "rate", {"mean": 0.66, "worst": 0.25}),
        ((16, 8, 4, 6), 32, "rate", {"rate": 5.10}),
        ((16, 8, 4, 6), 32, "worst", {"worst": 0.135}),
        ((24, 12, 4, 6), 32, "worst", {"worst": 0.065}),
        ((16, 8, 1, 6), 32, "rate", {"rate": 4.78}),
        ((16, 8, 2, 2), 32, "rate", {"rate": 4.90}),
    ],
)
@pytest.mark.figures
def test_optimized_beats_its_floors_with_the_stored_words(cli, array, beams, objective, floors):
    settings = f"codebook.method=optimized codebook.beams={beams} codebook.objective={objective}"
    shown = cli("codebook design -o beams.json --json", array_flags(*array), settings).json
    columns, rows, _, bits = array
    weights = stored_weights("beams.json", bits)
    across = np.exp(-1j * np.outer((np.arange(240) - 119.5) / 120 * np.pi, range(columns)))
    up = np.exp(-1j * np.outer(range(rows), (np.arange(120) - 59.5) / 60 * np.pi / np.sqrt(2)))
    gain = np.max(np.abs(across @ weights.reshape(beams, columns, rows) @ up) ** 2, axis=0) / (columns * rows)
    reached = {"mean": gain.mean(), "worst": gain.min(), "rate": np.log2(1 + columns * rows * gain).mean()}
    assert np.linalg.norm(weights, axis=1) == pytest.approx(1)
    for name, floor in floors.items():
        assert reached[name] >= floor
        assert shown["design"]["coverage_in_psi"][name] == pytest.approx(reached[name])


@pytest.mark.figures
def test_a_site_codebook_gains_on_links_that_it_never_saw(cli):
    munich = shared("data/munich_paths.csv")
    header, *rows = munich.read_text().splitlines()
    Path("half.csv").write_text("\n".join([header, *(row for row in rows if int(row.split(",")[0]) % 2 == 0)]))
    unseen = np.array([link.channel(Array()) for name, link in read_links(munich).items() if int(name) % 2])
    cli("codebook design -o song.json")
    ran = cli("codebook design -o site.json --json codebook.method=optimized codebook.paths=half.csv")
    song, site = (
        np.log2(1 + np.max(np.abs(unseen.conj() @ stored_weights(path).T) ** 2, axis=1)).mean()
        for path in ("song.json", "site.json")
    )
    assert site - song >= 1.3
    assert ran.json["design"]["held_out"]["rate"] == pytest.approx(site, abs=0.3)
    assert "uncovered" in ran.err
    assert "held-out" in cli("codebook show site.json").out


@pytest.mark.parametrize("kind", ["rate", "worst"])
def test_the_gradient_matches_finite_differences(kind):
    rng = np.random.default_rng(0)
    weights, step = complex_normal(rng, (2, 3, 6))
    grid = GridUsers(Array(columns=3, rows=2), np.linspace(-3, 3, 9), np.linspace(-2, 2, 5))
    for users in (grid, ListedUsers(normalized(complex_normal(rng, (20, 6))))):
        objective = Objective(users, kind, 4)
        slope = (objective(weights + 1e-3 * step)[0] - objective(weights - 1e-3 * step)[0]) / 2e-3
        assert np.vdot(objective(weights)[1], step).real == pytest.approx(slope, abs=1e-3)


@pytest.mark.parametrize(("chains", "bits", "share"), [(2, 6, 0.1), (2, 2, 0.9), (3, 3, 0.6), (1, 1, 0.95)])
def test_factorizing_loses_less_than_matching_pursuit(chains, bits, share):
    targets = normalized(complex_normal(np.random.default_rng(0), (20, 32)))

    def loss(words, baseband):
        beams = [{"words": w, "baseband": np.c_[v.real, v.imag]} for w, v in zip(words, baseband, strict=True)]
        return 1 - np.abs(np.sum(np.array([weights_of(beam, bits) for beam in beams]) * targets.conj(), axis=1)) ** 2

    ours, greedy = (
        loss(*factorize(Array(columns=targets.shape[1], rows=1, rf_chains=chains, phase_bits=bits), targets)),
        loss(*matching_pursuit(targets, chains, bits)[:2]),
    )
    assert np.all(ours <= greedy + 1e-9)
    assert 0 <= ours.mean() <= share * greedy.mean()


@pytest.mark.parametrize(
    ("method", "mean"),
    [("hur_style", 0.446), ("alkhateeb", 0.407), ("alkhateeb_centred", 0.571), ("dft", 0.512), ("steering", 0.546)],
)
def test_the_baselines_match_an_independent_calculation(cli, method, mean):
    shown = cli(f"codebook show --json codebook.method={method} codebook.beams=[8,8]", array_flags(12, 6, 4, 6)).json
    assert shown["mean_gain"] == pytest.approx(mean, abs=0.004)


def test_dft_and_steering_words_by_hand():
    line = {"array": {"columns": 4, "rows": 1, "rf_chains": 1, "phase_bits": 3}, "codebook.beams": 4}
    dft, steering = (design_codebook(load_config(None, line | {"codebook.method": m})) for m in ("dft", "steering"))
    assert dft.words[:, 0].tolist() == [[0, 6, 4, 2], [0, 0, 0, 0], [0, 2, 4, 6], [0, 4, 0, 4]]
    assert steering.words[:, 0].tolist() == [[0, 5, 2, 7], [0, 7, 6, 5], [0, 1, 2, 3], [0, 3, 6, 1]]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("array", [(8, 1, 1, 6), (1, 8, 2, 3), (1, 1, 1, 1), (3, 2, 6, 1)])
@pytest.mark.usefixtures("virtual_clock")
def test_every_method_gives_true_words_on_odd_arrays(cli, hasty, method, array):
    assert cli(f"codebook design -o beams.json codebook.method={method}", array_flags(*array)).status == 0
    weights = stored_weights("beams.json", array[3])
    assert np.linalg.norm(weights, axis=1) == pytest.approx(1)
    assert cli("sweep --json codebook.file=beams.json").json["beam"] in range(len(weights))


@pytest.mark.parametrize("method", ["song", "optimized", "steering"])
def test_the_beams_go_where_the_sector_is(hasty, method):
    sector = {"az_deg": [10, 50], "el_deg": [-30, -5]}
    codebook = design_codebook(load_config(None, {"codebook": {"method": method, "beams": 16, "sector": sector}}))
    inside, mirrored = (np.max(np.abs(codebook.weights @ response(16, 8, az, -15).conj()) ** 2) for az in (30, -30))
    assert inside > 0.5 > 0.05 > mirrored


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("codebook.beams=0", "out of range"),
        ("codebook.beams=[100,100]", "limit of 4096 beams"),
        ("array.rows=1 codebook.beams=[8,4]", "use [8, 1]"),
        ("codebook.target_phases=16", "limit of 20000"),
        ("array.columns=128 array.rows=128 codebook.beams=4096", "words"),
        ("array.columns=64 array.rows=64 codebook.beams=512 codebook.method=optimized", "weights"),
        ("codebook.paths=links.csv", "would be ignored"),
        ("codebook.sector.az_deg=[10,10]", "is empty"),
    ],
)
def test_impossible_settings_are_refused(cli, flags, reason):
    ran = cli("codebook design -o beams.json", flags)
    assert (ran.status, Path("beams.json").exists()) == (2, False)
    assert reason in ran.err


def test_a_design_is_cached_and_a_damaged_entry_is_designed_again_alike(hasty, mocker):
    config = load_config(None, {"array": {"columns": 6, "rows": 3}, "codebook": {"method": "optimized", "beams": 5}})
    designs, reported = mocker.spy(designer, "design"), []
    first = designer.load_or_design(config.array, config.codebook, reported.append)
    assert (design_codebook(config).digest, designs.call_count) == (first.digest, 1)
    assert reported == sorted(reported)
    assert reported[0] < 0.1 < reported[-1] == 1
    (entry,) = Path("cache").iterdir()
    whole = entry.read_bytes()
    for count, damaged in enumerate([whole[:100], whole.replace(b"[[", b"[[1", 1), b"\xff"], start=2):
        entry.write_bytes(damaged)
        assert (design_codebook(config).digest, designs.call_count) == (first.digest, count)


def test_the_cache_follows_the_content_of_a_path_list(hasty):
    def az_of_design(az_deg):
        Path("links.csv").write_text(
            "link,gain_db,phase_deg,az_deg,el_deg\n" + "".join(f"{n},0,0,{az_deg},0\n" for n in range(4))
        )
        config = load_config(None, {"codebook": {"method": "optimized", "beams": 1, "paths": "links.csv"}})
        return design_codebook(config).az_deg[0]

    assert (az_of_design(20), az_of_design(-40)) == pytest.approx((20, -40), abs=1)


def test_a_cache_that_cannot_be_written_is_no_error(monkeypatch):
    Path("file").write_text("")
    monkeypatch.setenv("PHASECTL_CACHE_DIR", "file/cache")
    assert len(design_codebook()) == 32


@pytest.mark.parametrize("method", ["dft", "steering", "hur_style"])
def test_a_beam_aimed_past_the_horizon_reports_a_direction_that_it_serves(method):
    settings = {"array.columns": 12, "array.rows": 6, "codebook.beams": [8, 8], "codebook.method": method}
    codebook = design_codebook(load_config(None, settings))
    everywhere = np.array([response(12, 6, az, el) for az in range(-90, 91, 3) for el in range(-90, 91, 3)])
    reported = np.array([response(12, 6, az, el) for az, el in zip(codebook.az_deg, codebook.el_deg, strict=True)])
    peaks = (abs(everywhere.conj() @ codebook.weights.T) ** 2).max(axis=0)
    assert (abs((reported.conj() * codebook.weights).sum(axis=1)) ** 2 > 0.8 * peaks).all()


def _broadside(array, settings, progress):
    words = np.zeros((1, array.rf_chains, array.elements), int)
    return Codebook(array, words, np.full((1, array.rf_chains), 1 / array.rf_chains), np.zeros(1), np.zeros(1))


BROADSIDE = Designer(_broadside)


def test_a_method_needs_only_its_designer_and_its_line_in_the_registry(monkeypatch):
    monkeypatch.setitem(registry.METHODS, "broadside", registry.Method(f"{__name__}:BROADSIDE"))
    settings = CodebookSettings(method="broadside")
    tiled = load_config(None, {"array": {"columns": 4, "rows": 2, "rf_chains": 2, "subarrays": [2, 1]}}).array
    assert designer.load_or_design(tiled, settings).words.tolist() == [[[0] * 4] * 2]
    with pytest.raises(InputError, match="has no formula"):
        designer.design_again(tiled, settings, None)
    with pytest.raises(InputError, match="ignored by method broadside; set method to optimized"):
        CodebookSettings(method="broadside", paths="links.csv")


def test_an_unknown_method_is_refused_in_a_config_and_in_python():
    with pytest.raises(InputError, match=r"codebook.method: sogn is not a choice; did you mean song\?"):
        load_config(None, {"codebook.method": "sogn"})
    with pytest.raises(InputError, match=r"use one of song, .*, stored"):
        CodebookSettings(method="sogn")
