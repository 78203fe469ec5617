"""Channel vectors h, scaled so that |h|^2 = M: the paper's random models and lists of paths."""

from dataclasses import dataclass

import numpy as np

from .array import Array, Sector, steering, to_psi
from .maths import Complexes, Reals

RICEAN_K_DB = 13.5
SCATTERED_PATHS = 3
_BATCH_WEIGHTS = 1 << 22


@dataclass(frozen=True, eq=False)
class Paths:
    """The propagation paths of one link, along the last axis. Any axes before it count further links."""

    coefficient: Complexes
    az_deg: Reals
    el_deg: Reals
    rx_az_deg: Reals | None = None
    rx_el_deg: Reals | None = None
    """Where each path arrives from, as a receiving array sees it, if there is one."""

    def in_front(self) -> Complexes:
        """Return the coefficients, with 0 for a path behind either array, which would otherwise alias to the front."""
        is_in_front = np.abs(self.az_deg) < 90
        if self.rx_az_deg is not None:
            is_in_front &= np.abs(self.rx_az_deg) < 90
        return np.asarray(self.coefficient * is_in_front)

    def channel(self, array: Array, losses: Reals | float = 1.0) -> Complexes:
        """Return the channel vector h. `losses` scale each path's amplitude after h has been normalized."""
        in_front = self.in_front()
        psi_h, psi_v = to_psi(array, self.az_deg, self.el_deg)
        clear, lossy = sum_of_paths(array, np.stack([in_front, in_front * losses]), psi_h, psi_v)
        norm = np.linalg.norm(clear, axis=-1, keepdims=True)
        return np.asarray(lossy * np.sqrt(array.elements) / np.maximum(norm, 1e-300))


def sum_of_paths(array: Array, coefficient: Complexes, psi_h: Reals, psi_v: Reals) -> Complexes:
    """Sum coefficient * d(psi) over the last axis. Paths are taken a few at a time to bound the memory."""
    count = psi_h.shape[-1]
    step = max(8, _BATCH_WEIGHTS * count // (psi_h.size * array.elements))
    total = np.zeros((*coefficient.shape[:-1], array.elements), np.complex128)
    for start in range(0, count, step):
        some = slice(start, start + step)
        total += (coefficient[..., None, some] @ steering(array, psi_h[..., some], psi_v[..., some]))[..., 0, :]
    return total


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    """Draw circular complex Gaussian numbers with unit variance."""
    return np.asarray((rng.standard_normal((*shape, 2)) * np.sqrt(0.5)).view(np.complex128)[..., 0])


def single_path(az_deg: float, el_deg: float, arrival_deg: tuple[float, float] | None = None) -> Paths:
    # A path at exactly 90 degrees would count as behind the array.
    edge_deg = np.nextafter(90.0, 0.0)
    angles_deg = np.clip([az_deg, el_deg, *(arrival_deg or ())], -edge_deg, edge_deg)
    return Paths(np.ones(1, np.complex128), *angles_deg[:, None])


def random_paths(rng: np.random.Generator, sector: Sector, los: bool, draws: tuple[int, ...] = ()) -> Paths:
    """Draw paths from the paper's model, with every direction uniform in angle over the sector."""
    scale = np.full(SCATTERED_PATHS, np.sqrt(1 / SCATTERED_PATHS))
    if los:
        scale = np.append(10 ** (RICEAN_K_DB / 20), scale)
    shape = (*draws, len(scale))
    coefficient = complex_normal(rng, shape)
    coefficient *= scale
    return Paths(coefficient, rng.uniform(*sector.az_deg, shape), rng.uniform(*sector.el_deg, shape))
