"""The planar array and its directions. docs/conventions.md has the axes."""

from typing import Annotated

import numpy as np
from msgspec import Meta
from numpy.typing import ArrayLike

from phasectl.errors import InputError
from phasectl_drivers.settings import Settings

from .maths import Complexes, Reals

Azimuth = Annotated[float, Meta(ge=-90, le=90)]
Elevation = Azimuth
MIN_SPACING, MAX_SPACING = 0.05, 10
Spacing = Annotated[
    float,
    Meta(ge=MIN_SPACING, le=MAX_SPACING, description="it is in wavelengths; for millimetres, use array.spacing_mm"),
]

SPEED_OF_LIGHT_M_S = 299_792_458
MAX_ELEMENTS = 16384
DRIFT_TOLERANCE = 0.0025
"""How far a frequency, and so a spacing in wavelengths, may drift. That moves a beam at 60 degrees by 0.25."""


class Array(Settings, frozen=True, kw_only=True):
    """A uniform planar array. `spacing` is horizontal then vertical, in wavelengths."""

    columns: Annotated[int, Meta(ge=1, le=1024)] = 16
    rows: Annotated[int, Meta(ge=1, le=1024)] = 8
    rf_chains: Annotated[int, Meta(ge=1, le=64)] = 4
    phase_bits: Annotated[int, Meta(ge=1, le=16)] = 6
    spacing: tuple[Spacing, Spacing] = (0.5, 0.5)
    frequency_hz: Annotated[float, Meta(ge=1e6, le=1e13, description="write 28 GHz or 28e9")] = 28e9

    def __post_init__(self) -> None:
        if self.elements > MAX_ELEMENTS:
            raise InputError(f"array: {self.columns} x {self.rows} is past the limit of {MAX_ELEMENTS} elements")
        if self.rf_chains > self.elements:
            raise InputError(
                f"array.rf_chains: {self.rf_chains} is more chains than the {self.elements} elements; "
                f"use at most {self.elements}"
            )

    @property
    def elements(self) -> int:
        return self.columns * self.rows

    @property
    def shifters(self) -> int:
        """The number of phase shifters: one for each element of each chain."""
        return self.rf_chains * self.elements

    @property
    def wavelength_mm(self) -> float:
        return 1e3 * SPEED_OF_LIGHT_M_S / self.frequency_hz

    def first_difference(self, other: "Array") -> str | None:
        """Return the first key in which the two differ so much that they are not the same antenna, or None.

        Codebooks and calibrations are both checked here, so a new key that describes the antenna is added only here.
        """
        for key in ("columns", "rows", "rf_chains"):
            if getattr(self, key) != getattr(other, key):
                return key
        if not np.allclose(self.spacing, other.spacing, rtol=DRIFT_TOLERANCE):
            return "spacing"
        return None

    def __str__(self) -> str:
        chains = "1 chain" if self.rf_chains == 1 else f"{self.rf_chains} chains"
        return f"{self.columns}x{self.rows}, {chains}, {self.phase_bits}-bit"


class Sector(Settings, frozen=True, kw_only=True):
    """The directions that a codebook should cover."""

    az_deg: tuple[Azimuth, Azimuth] = (-90.0, 90.0)
    el_deg: tuple[Elevation, Elevation] = (-45.0, 45.0)

    def __post_init__(self) -> None:
        for key, (low, high) in (("az_deg", self.az_deg), ("el_deg", self.el_deg)):
            if low >= high:
                raise InputError(f"codebook.sector.{key}: [{low:g}, {high:g}] is empty; write [lowest, highest]")


def to_psi(array: Array, az_deg: ArrayLike, el_deg: ArrayLike) -> tuple[Reals, Reals]:
    """Return the phase lag from one column to the next and from one row to the next, in radians."""
    az, el = np.broadcast_arrays(np.radians(az_deg), np.radians(el_deg))
    return 2 * np.pi * array.spacing[0] * np.sin(az) * np.cos(el), 2 * np.pi * array.spacing[1] * np.sin(el)


def to_angles(array: Array, psi_h: ArrayLike, psi_v: ArrayLike) -> tuple[Reals, Reals]:
    """Return the azimuth and elevation in degrees. A psi that no direction has gives the horizon beside it."""
    el = np.arcsin(np.clip(np.asarray(psi_v) / (2 * np.pi * array.spacing[1]), -1, 1))
    sin_az = np.asarray(psi_h) / (2 * np.pi * array.spacing[0] * np.cos(el))
    return np.degrees(np.arcsin(np.clip(sin_az, -1, 1))), np.degrees(el)


def off_broadside(array: Array, psi_h: Reals, psi_v: Reals) -> Reals:
    """Return the sine of the angle off broadside. Above 1, no direction has that psi."""
    return np.asarray(np.hypot(psi_h / (2 * np.pi * array.spacing[0]), psi_v / (2 * np.pi * array.spacing[1])))


def psi_bounds(array: Array, sector: Sector) -> Reals:
    """Return the box around the sector, as [axis][low, high], cut to one period where the array has grating lobes."""
    el_deg = [*sector.el_deg, float(np.clip(0, *sector.el_deg))]
    psi = to_psi(array, np.array(sector.az_deg)[:, None], el_deg)
    low, high = np.min(psi, axis=(1, 2)), np.max(psi, axis=(1, 2))
    half = np.minimum((high - low) / 2, np.pi)
    return np.stack([(low + high) / 2 - half, (low + high) / 2 + half], axis=1)


def axis_steering(count: int, psi: ArrayLike) -> Complexes:
    """Return the unit-norm responses of a line of elements, as [..., element]."""
    phases = np.asarray(psi, dtype=np.float64)[..., None] * np.arange(count)
    return np.asarray(np.exp(1j * phases) / np.sqrt(count))


def kron(horizontal: Complexes, vertical: Complexes) -> Complexes:
    """Return the weights [..., column * rows + row] from weights along each axis."""
    product = horizontal[..., :, None] * vertical[..., None, :]
    return product.reshape(*product.shape[:-2], horizontal.shape[-1] * vertical.shape[-1])


def steering(array: Array, psi_h: ArrayLike, psi_v: ArrayLike) -> Complexes:
    """Return the paper's d(psi_h, psi_v), as [..., element]."""
    return kron(axis_steering(array.columns, psi_h), axis_steering(array.rows, psi_v))
