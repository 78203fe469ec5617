"""A calibration corrects the beam that was meant, so that no phase is rounded twice.

What the array radiates is worked out here, from the words that are sent and the errors that the test chose.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from phasectl import Bench, design_codebook, load_codebook, load_config, save_codebook
from phasectl.bench.ends.resolver import BeamResolver
from phasectl.codebook.unrounded import unrounded_beams
from phasectl.model.probes import Towards
from phasectl.sounding.belief.path_search import SearchTools
from phasectl.sounding.strategies.beam_tree import beam_tree
from support import ROOT, response

COLUMNS, ROWS, ELEMENTS = 12, 8, 96
SECTOR = {"az_deg": [-50, 50], "el_deg": [-30, 30]}
USERS = np.array([response(COLUMNS, ROWS, az, el) for az in range(-48, 49, 4) for el in range(-28, 29, 4)])
METHODS = ["steering", "dft", "song", "hur_style", "alkhateeb", "alkhateeb_centred", "optimized"]


class Flawed:
    """An array whose every shifter has its own lag, of up to `most_deg`, and a config that knows them."""

    def __init__(self, bits=1, method="steering", chains=1, most_deg=180, **array):
        self.bits = bits
        self.lag_deg = np.random.default_rng(1).uniform(-most_deg, most_deg, (chains, ELEMENTS)).round(2)
        rows = [f"{chain},{element},{lag} deg\n" for (chain, element), lag in np.ndenumerate(self.lag_deg)]
        Path("errors.csv").write_text("chain,element,lag_deg\n" + "".join(rows))
        self.keys = {
            "array": {"columns": COLUMNS, "rows": ROWS, "rf_chains": chains, "phase_bits": bits, **array},
            "codebook": {"method": method, "beams": [6, 3], "sector": SECTOR, "target_points": 4},
        }

    def plain(self, **more):
        return load_config(None, self.keys | more)

    def calibrated(self, **more):
        return self.plain(calibration={"file": "errors.csv"}, **more)

    def corrected(self, **more):
        return BeamResolver.of(self.calibrated(**more)).corrected

    def radiated(self, beams):
        fields = np.exp(1j * (2 * np.pi * beams.words / 2**self.bits + np.radians(self.lag_deg)))
        weights = np.sum(beams.baseband[..., None] * fields, axis=-2)
        return weights / np.linalg.norm(weights, axis=-1, keepdims=True)

    def gain_db(self, beam, az_deg, el_deg):
        towards = response(COLUMNS, ROWS, az_deg, el_deg)
        return 20 * np.log10(abs(np.vdot(towards, self.radiated(beam))) / np.linalg.norm(towards))


def coverage_db(weights):
    return 10 * np.log10(np.mean(np.abs(USERS.conj() @ weights.T).max(axis=1) ** 2))


def one_rounding_db(bits):
    """The loss of phases that are spread evenly over one step."""
    return -20 * np.log10(np.sinc(1 / 2**bits))


@pytest.mark.parametrize(("bits", "chains"), [(1, 1), (2, 1), (3, 1), (6, 1), (1, 2), (2, 4)])
def test_a_steering_codebook_is_as_good_as_steer(bits, chains):
    array = Flawed(bits, chains=chains)
    resolver, losses_db = BeamResolver.of(array.calibrated()), []
    for number, aim in enumerate(zip(resolver.codebook.az_deg, resolver.codebook.el_deg, strict=True)):
        selected, steered = (array.gain_db(resolver.beam_for(choice), *aim) for choice in (number, Towards(*aim)))
        assert selected > -one_rounding_db(bits) - 0.5
        losses_db.append(steered - selected)
    assert np.mean(losses_db) < 0.1 * one_rounding_db(bits)
    assert resolver.warnings == []


@pytest.mark.parametrize("bits", [1, 2])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_covers_as_well_as_on_a_flawless_array(short_designs, method, bits):
    array = Flawed(bits, method)
    loss_db = coverage_db(design_codebook(array.plain()).weights) - coverage_db(array.radiated(array.corrected()))
    assert loss_db < 0.3 * one_rounding_db(bits)


@pytest.mark.parametrize(("bits", "chains"), [(1, 1), (3, 1), (1, 2)])
@pytest.mark.parametrize("method", ["steering", "song", "optimized"])
def test_a_calibration_with_no_errors_changes_no_beam(short_designs, method, bits, chains):
    array = Flawed(bits, method, chains, most_deg=0)
    nominal, sent = design_codebook(array.plain()), array.corrected()
    assert np.abs(np.sum(nominal.weights.conj() * array.radiated(sent), axis=1)) == pytest.approx(1, abs=1e-4)
    assert np.array_equal(nominal.az_deg, sent.az_deg)
    plain, calibrated = (BeamResolver.of(config) for config in (array.plain(), array.calibrated()))
    for aim in Towards(13, 7), Towards(-31, 0), Towards(40, -22):
        assert array.gain_db(calibrated.beam_for(aim), *aim) > array.gain_db(plain.beam_for(aim), *aim) - 1e-3


@pytest.mark.parametrize("method", ["steering", "optimized"])
def test_one_bit_beams_point_at_their_labels_and_not_at_the_mirror_image(short_designs, method):
    array = Flawed(1, method)
    sent = array.corrected()
    for beam in (sent[number] for number in range(len(sent)) if abs(sent.az_deg[number]) > 12):
        assert array.gain_db(beam, beam.az_deg, beam.el_deg) > array.gain_db(beam, -beam.az_deg, -beam.el_deg) + 2


@pytest.mark.parametrize("method", ["steering", "song", "optimized"])
def test_sub_arrays(short_designs, method):
    array = Flawed(1, method, rf_chains=2, subarrays=[2, 1])
    Path("errors.csv").write_text("element,lag_deg\n" + "".join(f"{m},{x}\n" for m, x in enumerate(array.lag_deg[0])))
    sent = array.corrected()
    fields = (sent.baseband[..., None] * np.exp(1j * np.pi * sent.words)).reshape(len(sent), ELEMENTS)
    weights = fields * np.exp(1j * np.radians(array.lag_deg)) / np.linalg.norm(fields, axis=1, keepdims=True)
    assert coverage_db(weights) > coverage_db(design_codebook(array.plain()).weights) - 1


@pytest.mark.parametrize("method", ["song", "optimized"])
def test_a_new_design_the_cache_a_file_and_a_loaded_codebook_agree(short_designs, monkeypatch, method):
    monkeypatch.setenv("PHASECTL_CACHE_DIR", "cache")
    array = Flawed(1, method)
    new = array.corrected().words
    save_codebook(design_codebook(array.plain()), "beams.json")
    assert json.loads(Path("beams.json").read_text())["version"] == 1
    assert np.array_equal(array.corrected().words, new)
    assert np.array_equal(array.corrected(codebook={"file": "beams.json"}).words, new)
    with Bench(array.calibrated(codebook={"method": "dft"})) as bench:
        bench.load_codebook(load_codebook("beams.json"))
        assert bench.select(5).words == new[5].tolist()


@pytest.mark.parametrize("name", ["codebook-1.json", "codebook-2.json"])
def test_the_files_of_earlier_releases_have_unrounded_beams(name):
    codebook = load_codebook(ROOT / "tests/samples" / name)
    matches = np.abs(np.sum(np.array(unrounded_beams(codebook)).conj() * codebook.weights, axis=1))
    assert ((matches > 0.95) & (matches < 1 - 1e-6)).all()


def test_a_codebook_with_fewer_bits_and_a_drifted_spacing_is_still_known():
    save_codebook(design_codebook(Flawed(1, spacing=[0.501, 0.5]).plain()), "beams.json")
    array = Flawed(2)
    sent = array.corrected(codebook={"file": "beams.json"})
    assert array.gain_db(sent[4], sent.az_deg[4], sent.el_deg[4]) > -1.2


@pytest.mark.parametrize("method", ["steering", "optimized"])
def test_a_beam_that_was_edited_is_not_replaced(short_designs, method):
    array = Flawed(1, method)
    designed = design_codebook(array.plain())
    words = designed.words.copy()
    words[3, 0, 17] ^= 1
    save_codebook(replace(designed, words=words), "beams.json")
    unknown = [beam is None for beam in unrounded_beams(load_codebook("beams.json"))]
    assert np.flatnonzero(unknown).tolist() == [3]
    with Bench(array.calibrated(codebook={"file": "beams.json"})) as bench:
        result = bench.select(3)
    assert "1 of the codebook's 18 beams" in result.warnings[result.warning_codes.index("rounded_twice")]
    # Each word is the user's own, less the error, with one phase added to them all.
    turns = np.exp(1j * (np.pi * (np.array(result.words[0]) - words[3, 0]) + np.radians(array.lag_deg[0])))
    assert np.diff(np.sort(np.angle(turns)), append=np.angle(turns).min() + 2 * np.pi).max() >= np.pi


@pytest.mark.parametrize(
    "facts",
    [
        {"method": "imported"},
        {"method": ["song"]},
        {"method": "song", "candidate": -1},
        {"method": "song", "target_points": 60},
        {"method": "steering", "guard_band": "wide"},
        {"method": "steering", "designed_for": {"columns": 3}},
        {"method": "steering", "designed_for": {"phase_bits": 99}},
    ],
)
def test_a_design_that_does_not_give_the_words_is_not_believed(facts):
    codebook = replace(design_codebook(Flawed().plain()), design=facts)
    assert all(beam is None for beam in unrounded_beams(codebook))


def test_damaged_unrounded_beams_are_refused(cli):
    save_codebook(design_codebook(Flawed().plain()), "beams.json")
    Path("beams.json").write_text(json.dumps(json.loads(Path("beams.json").read_text()) | {"unrounded": {"a": "AAAA"}}))
    assert "must hold the 96 weights of a beam" in cli("codebook show beams.json").err


def test_the_beams_that_strategies_make_are_rounded_once_and_known_as_they_radiate():
    array = Flawed()
    resolver = BeamResolver.of(array.calibrated())
    context = resolver.radiated.sweep_context
    assert context.codebook.weights == pytest.approx(array.radiated(resolver.corrected))
    designer = context.derived(SearchTools).designer
    probes = [*designer.scouts, *designer.wide]
    for probe in probes:
        assert probe.weights == pytest.approx(array.radiated(resolver.beam_for(probe.beam)))
    for beam in [probe.beam for probe in probes] + [node.beam for node in beam_tree(context.codebook)]:
        assert 20 * np.log10(abs(np.vdot(beam.unrounded, array.radiated(resolver.beam_for(beam))))) > -4.4
