"""Beam patterns, against the phased-array-modeling package."""

import numpy as np
from phased_array import array_factor_uv, create_rectangular_array
from timing import faster, medians_s

from phasectl import design_codebook
from phasectl.model.patterns import gain_over_angles


def measure():
    codebook = design_codebook()
    az_deg, el_deg = np.linspace(-90, 90, 181), np.linspace(-45, 45, 91)
    az, el = np.radians(np.meshgrid(az_deg, el_deg, indexing="ij"))
    grid, found = create_rectangular_array(16, 8, 0.5, 0.5), {}

    def ours():
        found["ours"] = gain_over_angles(codebook.array, codebook.weights, az_deg, el_deg)

    def theirs():
        u, v = np.sin(az) * np.cos(el), np.sin(el)
        fields = [array_factor_uv(u, v, grid.x, grid.y, leads, 2 * np.pi) for leads in codebook.weights.conj()]
        found["theirs"] = np.abs(fields) ** 2 / 128

    faster("Patterns of 32 beams, 181x91 grid", *medians_s(3, ours, theirs), 10)
    np.testing.assert_allclose(found["ours"], found["theirs"], atol=1e-12)
