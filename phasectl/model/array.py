"""The array, which elements each of its chains feeds, and its directions. docs/conventions.md has the axes."""

import hashlib
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from msgspec import UNSET, Meta, UnsetType
from numpy.typing import ArrayLike, NDArray

from phasectl.errors import InputError
from phasectl_drivers.settings import Settings

from .array_model import ArrayModel, UniformGrid
from .layout import MAX_LISTED_ELEMENTS, Layout
from .maths import Complexes, Integers, Reals, axis_steering, in_radians, kron
lazy from .measured_array import MeasuredArray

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


_SAME_PLACE = 0.001  # in wavelengths
_CUT_WIDTH_DEG = 0.5


class Grid(Settings, frozen=True, kw_only=True):
    """The keys that every array has. `spacing` is horizontal then vertical, in wavelengths."""

    columns: Annotated[int, Meta(ge=1, le=1024)] = 16
    rows: Annotated[int, Meta(ge=1, le=1024)] = 8
    rf_chains: Annotated[int, Meta(ge=1, le=64)] = 4
    phase_bits: Annotated[int, Meta(ge=1, le=16)] = 6
    spacing: tuple[Spacing, Spacing] = (0.5, 0.5)
    frequency_hz: Annotated[float, Meta(ge=1e6, le=1e13, description="write 28 GHz or 28e9")] = 28e9

    @property
    def wavelength_mm(self) -> float:
        return 1e3 * SPEED_OF_LIGHT_M_S / self.frequency_hz


class Difference(NamedTuple):
    """The key in which two arrays differ, and what each has there."""

    key: str
    own: object
    other: object


class Array(Grid, frozen=True, kw_only=True, dict=True):
    """An array of any kind. With no `layout` it is a full, uniform grid, and every chain feeds every element.

    For an array that a table lists, `columns`, `rows` and `spacing` describe the half-wavelength grid that spans the
    same aperture. That grid has the same beamwidths, and gives psi its meaning.

    A beam has a word for each slot, as [chain, slot]. Without sub-arrays, slot m of every chain is element m. With
    them, a chain's slots are its own elements in order, and a chain with fewer than the others has unwired slots too.
    """

    layout: Layout | UnsetType = UNSET

    def __post_init__(self) -> None:
        if self.columns * self.rows > MAX_ELEMENTS:
            raise InputError(f"array: {self.columns} x {self.rows} is past the limit of {MAX_ELEMENTS} elements")
        if self.layout is not UNSET:
            self._check_layout(self.layout)
        if self.rf_chains > self.elements:
            raise InputError(
                f"array.rf_chains: {self.rf_chains} is more chains than the {self.elements} elements; "
                f"use at most {self.elements}"
            )

    def _check_layout(self, layout: Layout) -> None:
        for column, row in layout.absent:
            if column >= self.columns or row >= self.rows:
                raise InputError(
                    f"array.absent: [{column}, {row}] is not a [column, row] of the {self.columns}x{self.rows} grid; "
                    "indices start at 0"
                )
        if len(set(layout.absent)) < len(layout.absent):
            raise InputError("array.absent names a place twice; name each once")
        if layout.absent and not 0 < self.elements <= MAX_LISTED_ELEMENTS:
            raise InputError(f"array.absent leaves {self.elements} elements; it may leave 1 to {MAX_LISTED_ELEMENTS}")
        if layout.chains and (len(layout.chains) != self.elements or set(layout.chains) != set(range(self.rf_chains))):
            raise InputError(
                f"the sub-arrays must share the {self.elements} elements among all {self.rf_chains} chains"
            )

    @cached_property
    def details(self) -> Layout:
        """The layout, or an empty one."""
        return Layout() if self.layout is UNSET else self.layout

    @cached_property
    def elements(self) -> int:
        return self.details.listed_elements or self.columns * self.rows - len(self.details.absent)

    @cached_property
    def is_uniform(self) -> bool:
        """Whether the elements fill a uniform grid, so that a pattern can be worked out one axis at a time."""
        return not (self.details.absent or self.details.listed_elements)

    @cached_property
    def has_subarrays(self) -> bool:
        return bool(self.details.chains)

    @property
    def is_phase_only(self) -> bool:
        """Whether each element is fed by one shifter alone, so that words cannot change its amplitude."""
        return self.rf_chains == 1 or self.has_subarrays

    @cached_property
    def model(self) -> ArrayModel:
        return _model_of(self)

    @cached_property
    def grid_places(self) -> Integers:
        """The column and row of each element of a grid, as [element, axis]."""
        is_present = np.ones((self.columns, self.rows), np.bool_)
        for place in self.details.absent:
            is_present[place] = False
        return np.argwhere(is_present)

    @cached_property
    def feeds(self) -> Integers:
        """The element that each slot feeds, as [chain, slot], with -1 for an unwired slot."""
        if not self.has_subarrays:
            return np.broadcast_to(np.arange(self.elements), (self.rf_chains, self.elements))
        chains = np.array(self.details.chains)
        feeds = np.full((self.rf_chains, np.bincount(chains).max()), -1)
        for chain, slots in enumerate(feeds):
            own = np.flatnonzero(chains == chain)
            slots[: len(own)] = own
        return feeds

    @cached_property
    def is_wired(self) -> NDArray[np.bool_]:
        return self.feeds >= 0

    @cached_property
    def slots(self) -> Integers:
        """Where each phase shifter is in a beam's flattened words, in the order of the default wiring."""
        return np.flatnonzero(self.is_wired)

    @property
    def shifters(self) -> int:
        """The number of phase shifters: one for each element that each chain feeds."""
        return self.elements if self.has_subarrays else self.rf_chains * self.elements

    @cached_property
    def chain_sizes(self) -> tuple[int, ...]:
        """How many elements each chain feeds."""
        return tuple(self.is_wired.sum(axis=1).tolist())

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each slot the value of the element that it feeds: from [..., element] to [..., chain, slot]."""
        if not self.has_subarrays:
            return values[..., None, :]
        return np.asarray(values[..., self.feeds] * self.is_wired)

    def combine(self, outputs: Complexes | Reals, baseband: Complexes) -> Complexes:
        """Return F v, where `outputs` [..., chain, slot] is what each shifter does to its chain's signal."""
        if not self.has_subarrays:
            return np.asarray((baseband[..., None, :] @ outputs)[..., 0, :] / np.sqrt(self.elements))
        fed = (baseband[..., None] * outputs)[..., self.is_wired] / np.sqrt(self.elements)
        return np.asarray(fed[..., np.argsort(self.feeds[self.is_wired])])

    def listed(self, values: NDArray[Any]) -> list[list[Any]]:
        """Return values [chain, slot] as files and messages hold them: a list for each chain, of its own elements."""
        return [row[:size] for row, size in zip(values.tolist(), self.chain_sizes, strict=True)]

    def padded(self, lists: Sequence[Sequence[float]]) -> NDArray[Any]:
        """Undo `listed`. An unwired slot gets 0."""
        return np.array([[*row, *[0] * (self.feeds.shape[1] - len(row))] for row in lists])

    def at_frequency(self, frequency_hz: float) -> Array:
        """Return the same antenna at another frequency, where its elements are more or fewer wavelengths apart."""
        ratio = frequency_hz / self.frequency_hz
        spacing = (self.spacing[0] * ratio, self.spacing[1] * ratio)
        return msgspec.structs.replace(self, frequency_hz=frequency_hz, spacing=spacing)

    def without_responses(self) -> Array:
        """Return the array for a file that need only recognize it, and so can do without a large table."""
        if self.details.responses is None:
            return self
        layout = msgspec.structs.replace(self.details, responses=self.details.responses.without_values())
        return msgspec.structs.replace(self, layout=layout)

    @cached_property
    def fingerprint(self) -> str:
        """A short hash of the layout, which is empty for a plain grid."""
        if self.layout is UNSET:
            return ""
        responses = self.layout.responses
        parts = (self.layout.absent, self.layout.positions_mm, self.layout.chains, responses and responses.digest)
        return hashlib.sha256(msgspec.json.encode(parts)).hexdigest()[:8]

    def first_difference(self, other: Array) -> Difference | None:
        """Return the first way in which the two differ so much that they are not the same antenna, or None.

        Codebooks and calibrations are both checked here, so a new key that describes the antenna is added only here.
        """
        are_grids = self.is_uniform and other.is_uniform
        for key in ("columns", "rows", "rf_chains") if are_grids else ("rf_chains",):
            if getattr(self, key) != getattr(other, key):
                return Difference(key, getattr(self, key), getattr(other, key))
        if are_grids and not np.allclose(self.spacing, other.spacing, rtol=DRIFT_TOLERANCE):
            return Difference("spacing", self.spacing, other.spacing)

        digests = [array.details.responses and array.details.responses.digest for array in (self, other)]
        if digests[0] != digests[1]:
            key = "responses"
        elif not (are_grids or digests[0] or self._has_positions_of(other)):
            key = "positions" if self.details.positions_mm or other.details.positions_mm else "absent"
        elif self.details.chains != other.details.chains:
            key = "subarrays"
        else:
            return None
        own, theirs = (
            f"of ({array}; {array.frequency_hz / 1e9:g} GHz; layout {array.fingerprint or 'none'})"
            for array in (self, other)
        )
        return Difference(key, own, theirs)

    def _has_positions_of(self, other: Array) -> bool:
        if self.elements != other.elements:
            return False
        own, theirs = (array.model.positions - array.model.positions.mean(axis=0) for array in (self, other))
        return bool(np.abs(own - theirs).max() <= DRIFT_TOLERANCE * np.abs(own).max() + _SAME_PLACE)

    def __str__(self) -> str:
        layout, shape = self.details, f"{self.columns}x{self.rows}"
        if layout.listed_elements:
            shape = f"{self.elements} {'measured' if layout.responses else 'placed'} elements"
        elif layout.absent:
            shape += f" less {len(layout.absent)}"
        chains = f"{self.rf_chains} {'sub-array' if self.has_subarrays else 'chain'}{'s' * (self.rf_chains > 1)}"
        return f"{shape}, {chains}, {self.phase_bits}-bit"


def _model_of(array: Array) -> ArrayModel:
    if array.is_uniform:
        return UniformGrid(array.columns, array.rows, array.spacing)
    if array.details.listed_elements:
        return listed_model(array.details, array.frequency_hz)
    return ArrayModel(np.pad(array.grid_places * array.spacing, [(0, 0), (0, 1)]))


@lru_cache(4)  # Fitting measured responses takes a while, and a config's array is copied several times.
def listed_model(layout: Layout, frequency_hz: float) -> ArrayModel:
    """Return the model of an array whose elements a table lists."""
    positions_m = np.array(layout.positions_mm) / 1e3
    if layout.responses is None:
        return ArrayModel(positions_m * frequency_hz / SPEED_OF_LIGHT_M_S)

    measured_hz = layout.responses.frequency_hz
    known = positions_m * measured_hz / SPEED_OF_LIGHT_M_S if layout.positions_mm else None
    return MeasuredArray(layout.responses, known, frequency_hz / measured_hz)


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
    az, el = in_radians(az_deg, el_deg)
    return 2 * np.pi * array.spacing[0] * np.sin(az) * np.cos(el), 2 * np.pi * array.spacing[1] * np.sin(el)


def to_angles(array: Array, psi_h: ArrayLike, psi_v: ArrayLike) -> tuple[Reals, Reals]:
    """Return the azimuth and elevation in degrees. A psi that no direction has gives the horizon beside it."""
    el = np.arcsin(np.clip(np.asarray(psi_v) / (2 * np.pi * array.spacing[1]), -1, 1))
    sin_az = np.asarray(psi_h) / (2 * np.pi * array.spacing[0] * np.cos(el))
    return np.degrees(np.arcsin(np.clip(sin_az, -1, 1))), np.degrees(el)


def off_broadside(array: Array, psi_h: Reals, psi_v: Reals) -> Reals:
    """Return the sine of the angle off broadside. Above 1, no direction has that psi."""
    u, v = psi_h / (2 * np.pi * array.spacing[0]), psi_v / (2 * np.pi * array.spacing[1])
    return np.asarray(np.hypot(u, v))


def psi_bounds(array: Array, sector: Sector) -> Reals:
    """Return the box around the sector, as [axis][low, high], cut to one period where the array has grating lobes."""
    el_deg = [*sector.el_deg, float(np.clip(0, *sector.el_deg))]
    psi = to_psi(array, np.array(sector.az_deg)[:, None], el_deg)
    low, high = np.min(psi, axis=(1, 2)), np.max(psi, axis=(1, 2))
    half = np.minimum((high - low) / 2, np.pi)
    return np.stack([(low + high) / 2 - half, (low + high) / 2 + half], axis=1)


def steering(array: Array, psi_h: ArrayLike, psi_v: ArrayLike) -> Complexes:
    """Return the paper's d(psi_h, psi_v), as [..., element]. Only a uniform grid has one past the horizon."""
    if not array.is_uniform:
        return array.model.response(*to_angles(array, psi_h, psi_v))
    return kron(axis_steering(array.columns, psi_h), axis_steering(array.rows, psi_v))


def known_part_of(sector: Sector, span_deg: Reals) -> Sector:
    """Return the sector cut down to the angles that were measured, which are [axis, (lowest, highest)]."""
    edges = []
    for wanted, (low, high) in zip((sector.az_deg, sector.el_deg), np.clip(span_deg, -90, 90).tolist(), strict=True):
        if high - low < _CUT_WIDTH_DEG:  # A sector cannot be empty, so it hugs the cut.
            on_cut = float(np.clip((low + high) / 2, -89.99, 89.99))
            edges.append((on_cut - 0.001, on_cut + 0.001))
        elif max(wanted[0], low) < min(wanted[1], high):
            edges.append((max(wanted[0], low), min(wanted[1], high)))
        else:
            edges.append(wanted)
    return Sector(az_deg=edges[0], el_deg=edges[1])


def beamwidths_psi(array: Array) -> Reals:
    """Return the distance in psi from a full-gain beam's peak to its first null, along each axis."""
    return np.asarray(2 * np.pi / np.array([array.columns, array.rows]))


def describe_lists(array: Array) -> str:
    """Say how many values a file must hold for each chain, for an error message."""
    sizes = array.chain_sizes if len(set(array.chain_sizes)) > 1 else array.chain_sizes[:1]
    return f"{array.rf_chains} lists of {', '.join(map(str, sizes))}"


def describe_element(array: Array, element: int) -> str:
    if array.details.listed_elements:
        return f"element {element}"
    return "element {} (column {}, row {})".format(element, *array.grid_places[element])


def mirror_order(array: Array, axis: int) -> Integers | None:
    """Return the element that takes each one's place when the array is mirrored in x (axis 0) or in y (axis 1).

    Return None if no wiring can mirror this array, because its mirror image is another array.
    """
    if array.has_subarrays or array.details.responses:
        return None
    if array.is_uniform:
        return np.flip(np.arange(array.elements).reshape(array.columns, array.rows), axis).ravel()
    places = array.model.positions - array.model.positions.mean(axis=0)
    mirrored = places * np.where(np.arange(3) == axis, -1, 1)
    nearest = np.array([np.square(places - place).sum(axis=1).argmin() for place in mirrored])
    return nearest if np.abs(places[nearest] - mirrored).max() < 10 * _SAME_PLACE else None


def position_of(array: Array, chain: Integers, element: Integers) -> Integers:
    if array.has_subarrays:
        return np.asarray(np.argsort(array.feeds[array.is_wired])[element])
    return chain * array.elements + element


def shifter_at(array: Array, position: int) -> tuple[int, int]:
    """Return the chain and the element of the phase shifter at this position."""
    chain, slot = divmod(int(array.slots[position]), array.feeds.shape[1])
    return chain, int(array.feeds[chain, slot])
