"""Channel vectors h, scaled so that |h|^2 = M: the paper's random models and lists of paths."""

import unicodedata
from dataclasses import dataclass

import numpy as np

from .errors import InputError
from .files.table import read_table
from .files.text import PathLike
from .geometry import Array, Complexes, Reals, Sector, from_polar, steering, to_psi

RICEAN_K_DB = 13.5
SCATTERED_PATHS = 3


@dataclass(frozen=True, eq=False)
class Paths:
    """The paths of one link, or of many along leading axes."""

    coefficient: Complexes
    az_deg: Reals
    el_deg: Reals

    def channel(self, array: Array, losses: Reals | float = 1.0) -> Complexes:
        """`losses` scale each path's amplitude after h has been normalized."""
        # A path that leaves behind the array would otherwise alias to the front.
        in_front = self.coefficient * (np.abs(self.az_deg) < 90)
        responses = steering(array, *to_psi(array, self.az_deg, self.el_deg))
        norm = np.linalg.norm((in_front[..., None, :] @ responses)[..., 0, :], axis=-1, keepdims=True)
        lossy = ((in_front * losses)[..., None, :] @ responses)[..., 0, :]
        return np.asarray(lossy * np.sqrt(array.elements) / np.maximum(norm, 1e-300))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    """CN(0, 1)."""
    return np.asarray((rng.standard_normal((*shape, 2)) * np.sqrt(0.5)).view(np.complex128)[..., 0])


def single_path(az_deg: float, el_deg: float) -> Paths:
    edge_deg = np.nextafter(90.0, 0.0)
    return Paths(np.ones(1, np.complex128), np.clip([az_deg], -edge_deg, edge_deg), np.array([el_deg]))


def random_paths(rng: np.random.Generator, sector: Sector, los: bool, draws: tuple[int, ...] = ()) -> Paths:
    """The paper's model, with every direction uniform in angle over the sector."""
    scale = np.full(SCATTERED_PATHS, np.sqrt(1 / SCATTERED_PATHS))
    if los:
        scale = np.append(10 ** (RICEAN_K_DB / 20), scale)
    shape = (*draws, len(scale))
    coefficient = complex_normal(rng, shape)
    coefficient *= scale
    return Paths(coefficient, rng.uniform(*sector.az_deg, shape), rng.uniform(*sector.el_deg, shape))


def read_links(path: PathLike) -> dict[str, Paths]:
    """The links of a path list, in the order in which they first appear."""
    table = read_table(path, ["link", "gain_db", "phase_deg", "az_deg", "el_deg"])
    gain_db = table.numbers("gain_db", -1000, 1000)
    coefficient = from_polar(gain_db, table.numbers("phase_deg"))
    az_deg = table.numbers("az_deg", -360, 360)
    az_deg = np.where(np.abs(az_deg) > 180, az_deg - np.copysign(360, az_deg), az_deg)
    el_deg = table.numbers("el_deg", -90, 90)
    if not np.any(np.abs(az_deg) < 90):
        raise InputError(f"{path}: every path leaves behind the array; az_deg is from broadside, within +-90")
    rows: dict[str, list[int]] = {}
    spellings: dict[str, str] = {}
    for row, link in enumerate(table.texts("link")):
        if (first := spellings.setdefault(unicodedata.normalize("NFKC", link).casefold(), link)) != link:
            raise table.error(row, f"the link {link!r} is {first!r} above; spell it alike, or give it another name")
        rows.setdefault(link, []).append(row)
    return {link: Paths(coefficient[at], az_deg[at], el_deg[at]) for link, at in rows.items()}
