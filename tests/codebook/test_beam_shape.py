import subprocess
import sys

import numpy as np
import pytest
from scipy.signal.windows import chebwin

from phasectl import InputError
from phasectl.model.array import Array
from phasectl.model.shapes import beam_shapes


def responses(columns, rows, spacing, az_deg, el_deg):
    az, el = np.radians(az_deg)[..., None], np.radians(el_deg)[..., None]
    column, row = np.divmod(np.arange(columns * rows), rows)
    return np.exp(2j * np.pi * (spacing[0] * column * np.sin(az) * np.cos(el) + spacing[1] * row * np.sin(el)))


def shape(columns, rows=1, az_deg=0.0, el_deg=0.0, spacing=(0.5, 0.5), taper=1.0):
    array = Array(columns=columns, rows=rows, rf_chains=1, spacing=spacing)
    weights = taper * responses(columns, rows, spacing, az_deg, el_deg)
    return beam_shapes(array, weights[None], [(az_deg, el_deg)])[0]


@pytest.mark.parametrize(("count", "spacing"), [(64, 0.5), (200, 0.3), (1024, 0.5)])
@pytest.mark.parametrize("az_deg", [0, 30, -50])
def test_the_textbook_uniform_line(count, spacing, az_deg):
    found = shape(count, az_deg=az_deg, spacing=(spacing, 0.5))
    textbook_deg = np.degrees(0.886 / (count * spacing)) / np.cos(np.radians(az_deg))
    assert found.az_beamwidth_deg == pytest.approx(textbook_deg, rel=0.002)
    assert found.sidelobe_db == pytest.approx(-13.26, abs=0.015)
    assert (found.peak_gain_db, found.peak_az_deg) == pytest.approx((0, az_deg), abs=0.005)
    assert found.el_beamwidth_deg is None


def test_each_axis_has_its_own_beamwidth():
    found = shape(128, 32, el_deg=40)
    broadened_deg = np.degrees(0.886 / np.array([64, 16])) / np.cos(np.radians(40))
    assert [found.az_beamwidth_deg, found.el_beamwidth_deg] == pytest.approx(broadened_deg, rel=0.003)
    assert shape(1, 32, el_deg=40).az_beamwidth_deg is None


@pytest.mark.parametrize("count", [1, 2, 16])
def test_a_half_wavelength_line_has_twice_its_count_for_directivity(count):
    assert shape(count, az_deg=20).directivity_dbi == pytest.approx(10 * np.log10(2 * count))


@pytest.mark.parametrize("spacing", [(0.5, 0.5), (0.3, 0.8), (1.4, 0.1)])
def test_directivity_and_peak_gain_match_brute_force(spacing):
    taper = np.random.default_rng(1).normal(size=(15, 2)) @ [1, 1j]
    angles_deg = np.arange(-89.8, 90, 0.4)
    az_deg, el_deg = np.meshgrid(angles_deg, angles_deg)
    intensity = np.abs(responses(5, 3, spacing, az_deg, el_deg).conj() @ taper) ** 2
    radiated = np.sum(intensity * np.cos(np.radians(el_deg))) * np.radians(0.4) ** 2
    found = shape(5, 3, spacing=spacing, taper=taper)
    assert found.directivity_dbi == pytest.approx(10 * np.log10(4 * np.pi * intensity.max() / radiated), abs=0.01)
    assert found.peak_gain == pytest.approx(intensity.max() / 15 / np.sum(np.abs(taper) ** 2), rel=0.002)


@pytest.mark.filterwarnings("ignore:This window is not suitable")
@pytest.mark.parametrize("level_db", [20, 30, 60])
def test_a_chebyshev_taper_has_its_sidelobe_level(level_db):
    assert shape(24, az_deg=15, taper=chebwin(24, level_db)).sidelobe_db == pytest.approx(-level_db, abs=0.01)
    planar = np.kron(chebwin(16, level_db + 5), chebwin(12, level_db))
    assert shape(16, 12, 10, -5, taper=planar).sidelobe_db == pytest.approx(-level_db, abs=0.01)


def test_figures_that_do_not_exist_are_none():
    assert shape(5, taper=np.array([1, 4, 6, 4, 1])).sidelobe_db is None
    assert shape(2, 2).sidelobe_db is None
    assert shape(8, az_deg=75).az_beamwidth_deg is None
    for isotropic in (shape(1), shape(4, 4, taper=np.eye(16)[5])):
        assert (isotropic.az_beamwidth_deg, isotropic.el_beamwidth_deg, isotropic.sidelobe_db) == (None, None, None)


@pytest.mark.parametrize("spacing", [0.8, 1.0, 10])
def test_a_grating_lobe_is_a_sidelobe_and_the_aimed_lobe_is_the_main_one(spacing):
    found = shape(32, 4, az_deg=50, spacing=(spacing, 0.5))
    assert (found.sidelobe_db, found.peak_az_deg) == pytest.approx((0, 50), abs=0.01)
    assert found.az_beamwidth_deg == pytest.approx(np.degrees(0.886 / (32 * spacing)) / np.cos(np.radians(50)), 0.01)


@pytest.mark.parametrize("rows", [1, 4])
def test_the_skirt_of_a_grating_lobe_counts_at_its_height_on_the_horizon(rows):
    psi = np.pi * (1 - np.sin(np.radians(60)))
    at_horizon_db = 20 * np.log10(np.sin(8 * psi / 2) / (8 * np.sin(psi / 2)))
    assert shape(8, rows, az_deg=60).sidelobe_db == pytest.approx(at_horizon_db, abs=0.01)


def test_a_fan_beam_that_fades_towards_the_horizon_is_not_its_own_sidelobe():
    taper = np.repeat(chebwin(16, 50), 2)
    assert shape(16, 2, az_deg=25, spacing=(0.5, 0.4), taper=taper).sidelobe_db == pytest.approx(-50, abs=0.05)


def test_ripple_belongs_to_a_flat_topped_beam():
    # Three beams side by side, with dips between them that are deeper than half power.
    offsets = np.arange(32) - 15.5
    angles_deg = np.linspace(0, 90, 90_001)
    cosines = np.cos(np.pi * np.outer(np.sin(np.radians(angles_deg)), offsets))
    for separation in np.arange(1.0, 2.5, 0.02):
        taper = (1 + 2 * np.cos(2 * np.pi * offsets * separation / 32)) * chebwin(32, 46) ** 0.3
        gain = np.abs(cosines @ taper) ** 2
        gain /= gain.max()
        edge = np.flatnonzero(gain >= 0.5)[-1]
        if gain[:edge].min() < 0.4:
            break
    assert 0.26 < gain[:edge].min() < 0.4
    first_null = edge + np.flatnonzero(np.diff(gain[edge:]) > 0)[0]
    found = shape(32, taper=taper)
    assert found.az_beamwidth_deg == pytest.approx(2 * angles_deg[edge], abs=0.02)
    assert found.sidelobe_db == pytest.approx(10 * np.log10(gain[first_null:].max()), abs=0.01)


def test_weights_that_radiate_nothing_are_refused():
    with pytest.raises(InputError, match="all zero"):
        shape(4, taper=0)


def test_no_heavy_library_is_imported():
    script = "import sys, phasectl.model.beam_shape; sys.exit('scipy' in sys.modules or 'matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
