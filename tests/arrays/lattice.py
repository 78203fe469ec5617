"""A bent triangular lattice of 30 elements, and its responses, worked out here from the conventions alone."""

from pathlib import Path

import numpy as np

FREQUENCY_HZ = 60e9
WAVELENGTH_MM = 299_792_458e3 / FREQUENCY_HZ


def lattice_mm(columns=6, rows=5):
    column, row = np.divmod(np.arange(columns * rows), rows)
    x = 0.55 * (column + 0.5 * (row % 2))
    x -= x.mean()
    return WAVELENGTH_MM * np.c_[x, 0.55 * 0.866 * row, -0.6 * x**2 / columns]


def plane_wave(positions_mm, az_deg, el_deg):
    az, el = np.radians(az_deg), np.radians(el_deg)
    x, y, z = positions_mm.T / WAVELENGTH_MM
    return np.exp(2j * np.pi * (x * np.sin(az) * np.cos(el) + y * np.sin(el) + z * np.cos(az) * np.cos(el)))


class RealArray:
    """The lattice with feeds of any length, uneven gains and coupling, mounted 40 mm off the turntable's axis."""

    def __init__(self, positions_mm=None, seed=0):
        rng = np.random.default_rng(seed)
        self.positions_mm = (lattice_mm() if positions_mm is None else positions_mm) + np.array([40, -10, 25])
        count = len(self.positions_mm)
        apart = np.linalg.norm(self.positions_mm[:, None] - self.positions_mm, axis=2) / WAVELENGTH_MM
        self.coupling = np.eye(count) + 0.12 * np.exp(-2j * np.pi * apart) * ((apart > 0) & (apart < 0.7))
        self.feeds = 10 ** (rng.normal(0, 1.5, count) / 20) * np.exp(2j * np.pi * rng.random(count))

    def __call__(self, az_deg, el_deg):
        pattern = (0.05 + np.cos(np.radians(az_deg)) * np.cos(np.radians(el_deg))) ** 0.7
        return 0.01 * pattern * self.feeds * (self.coupling @ plane_wave(self.positions_mm, az_deg, el_deg))


def write_positions(positions_mm, chains=None, path="elements.csv"):
    rows = [f"{element},{x:.4f},{y:.4f},{z:.4f}" for element, (x, y, z) in enumerate(positions_mm)]
    if chains is not None:
        rows = [f"{row},{chain}" for row, chain in zip(rows, chains, strict=True)]
    Path(path).write_text("\n".join(["element,x_mm,y_mm,z_mm" + ",chain" * (chains is not None), *rows]) + "\n")
    return f"array.positions={path} array.frequency_hz={FREQUENCY_HZ:g}"


def write_responses(response, azimuths_deg, elevations_deg, spoil=lambda values: values, path="responses.csv"):
    """`spoil` may change each direction's values, or return None to leave the direction out."""
    rows = ["element,az_deg,el_deg,gain_db,phase_deg"]
    for az_deg in azimuths_deg:
        for el_deg in elevations_deg:
            values = spoil(response(az_deg, el_deg))
            for element, value in enumerate(() if values is None else values):
                rows.append(
                    f"{element},{az_deg},{el_deg},{20 * np.log10(abs(value)):.3f},{np.angle(value, deg=True):.2f}"
                )
    Path(path).write_text("\n".join(rows) + "\n")
    return f"array.responses={path} array.frequency_hz={FREQUENCY_HZ:g}"


def radiated(beam, bits=6, chains=None):
    """c = F v of a beam as JSON gives it. With sub-arrays, each list of words is for that chain's own elements."""
    weights = 0j if chains is None else np.zeros(len(chains), complex)
    for chain, (words, pair) in enumerate(zip(beam["words"], beam["baseband"], strict=True)):
        own = complex(*pair) * np.exp(2j * np.pi * np.array(words) / 2**bits)
        if chains is None:
            weights = weights + own
        else:
            weights[np.array(chains) == chain] = own
    return weights / np.sqrt(len(weights))


def loss_to_best_phases_db(weights, response):
    return 20 * np.log10(abs(response).sum() / np.sqrt(len(response)) / abs(np.vdot(response, weights)))
