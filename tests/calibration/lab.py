"""A real array and its receiver, worked out here from the conventions alone."""

from pathlib import Path

import numpy as np

from phasectl import Bench, load_config

WAVELENGTH_MM = 299_792_458e3 / 28e9


def grid(columns, rows):
    """The positions of a half-wavelength grid, in wavelengths."""
    column, row = np.divmod(np.arange(columns * rows), rows)
    return np.c_[column / 2, row / 2, 0 * row]


def write_table(header, rows, path="table.csv"):
    Path(path).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path


class Lab:
    """Its attributes say what is wrong with it. `errors` is [chain, element], and is 0 where a chain feeds nothing."""

    def __init__(self, columns=4, rows=4, chains=1, bits=6, *, positions=None, chain_of=None, snr_db=30, seed=0):
        self.array = {"columns": columns, "rows": rows, "rf_chains": chains, "phase_bits": bits}
        self.positions = grid(columns, rows) if positions is None else positions.copy()
        count = len(self.positions)
        self.is_fed = np.ones((chains, count), bool) if chain_of is None else np.arange(chains)[:, None] == chain_of
        if positions is not None:
            listed = [[element, *place] for element, place in enumerate(positions * WAVELENGTH_MM)]
            if chain_of is not None:
                listed = [[*row, chain] for row, chain in zip(listed, chain_of, strict=True)]
            path = write_table("element,x_mm,y_mm,z_mm" + ",chain" * (chain_of is not None), listed, "elements.csv")
            self.array = {"positions": path, "rf_chains": chains, "phase_bits": bits}
        self.rng = rng = np.random.default_rng(seed)
        shape = (chains, count)
        self.errors = self.is_fed * 10 ** (rng.normal(0, 0.5, shape) / 20) * np.exp(2j * np.pi * rng.random(shape))
        self.states = np.tile(np.exp(2j * np.pi * np.arange(2**bits) / 2**bits), (*shape, 1))
        self.amplitude = 10 ** (snr_db / 20)
        self.direction = (0, 0)
        self.patterns = lambda az_deg: 1
        self.leakage = 0
        self.reading_of = lambda field: 20 * np.log10(abs(field))

    def bench(self, **settings):
        settings = {"array": self.array, "codebook": {"method": "steering", "beams": [4, 2]}} | settings
        return Bench(load_config(None, settings), receiver=self.measure)

    def coherent_bench(self, turn_rad=lambda: 0):
        self.reading_of = lambda field: complex(np.conj(field) * np.exp(1j * turn_rad()))  # IQ is a lead
        return self.bench(**{"receiver.coherent": True})

    def weights(self, words, baseband):
        padded = np.zeros(self.errors.shape, int)
        padded[self.is_fed] = np.concatenate(words)
        outputs = np.take_along_axis(self.states, padded[..., None], axis=2)[..., 0] * self.errors
        return np.array([complex(*pair) for pair in baseband]) @ outputs / np.sqrt(len(self.positions))

    def channel(self, az_deg, el_deg):
        az, el = np.radians([az_deg, el_deg])
        towards = [np.sin(az) * np.cos(el), np.sin(el), np.cos(az) * np.cos(el)]
        return np.exp(2j * np.pi * self.positions @ towards) * self.patterns(az_deg)

    def measure(self, request):
        field = np.vdot(self.channel(*self.direction), self.weights(request["words"], request["baseband"]))
        return self.reading_of(self.amplitude * (field + self.leakage) + complex(*self.rng.normal(0, 0.5**0.5, 2)))

    def loss_db(self, result, direction=None):
        """How far a latched beam is below a flawless array's, in its own direction unless another is given."""
        weights = self.weights(result.words, result.baseband)
        channel = self.channel(*(direction or (result.az_deg, result.el_deg)))
        return -20 * np.log10(abs(np.vdot(channel, weights)) / np.linalg.norm(channel) / np.linalg.norm(weights))

    def phase_error_deg(self, calibration):
        left = np.exp(1j * np.radians(np.concatenate(calibration.errors.phase_deg))) / self.errors[self.is_fed]
        return np.sqrt(np.mean(np.angle(left / (left / abs(left)).sum(), deg=True) ** 2))

    def at(self, az_deg, el_deg):
        """Move the receiver, and return its direction."""
        self.direction = (az_deg, el_deg)
        return self.direction


def bent_lattice():
    """Twenty elements whose mirror image is another array, in wavelengths."""
    column, row = np.divmod(np.arange(20), 4)
    x = 0.55 * (column + 0.5 * (row % 2))
    return np.c_[x, 0.48 * row, -0.1 * x**2]
