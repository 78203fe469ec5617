"""Where the simulated user is: a new channel for each sweep, and motion and blockage between tracking updates."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from phasectl.model.array import Array, Sector
from phasectl.model.channels import Paths, random_paths, single_path
from phasectl.model.maths import Complexes, Reals, Stream
lazy from phasectl.readers.links import Links, read_links

from .settings import USUAL_MOTION_DEG, SimulationSettings

_TURN_RAD = 0.05
_MOST_AZ_DEG = 70.0


Direction = tuple[float, float]


class Walk:
    """Moves a path across one array's sector. It keeps roughly to its heading, and turns back at the edges."""

    def __init__(self, rng: np.random.Generator, sector: Sector) -> None:
        self._rng, self._sector = rng, sector
        self._heading = 1 + 0j

    def choose_heading(self) -> None:
        self._heading = complex(np.exp(2j * np.pi * self._rng.random()))

    def step(self, az_deg: Reals, el_deg: Reals, path: int, step_deg: float) -> tuple[Reals, Reals]:
        """Return these directions, with that of one path moved."""
        az_deg, el_deg = az_deg.copy(), el_deg.copy()
        self._heading *= np.exp(1j * self._rng.normal(0, _TURN_RAD))
        low, high = np.clip(self._sector.az_deg, -_MOST_AZ_DEG, _MOST_AZ_DEG)
        if (az_deg[path] - np.clip(az_deg[path], low, high)) * self._heading.real > 0:
            self._heading = -self._heading.conjugate()
        if (el_deg[path] - np.clip(el_deg[path], *self._sector.el_deg)) * self._heading.imag > 0:
            self._heading = self._heading.conjugate()
        el_rad = np.radians(el_deg[path])
        shrink = max(float(np.cos(el_rad)), 0.1)
        az_deg[path] += step_deg * self._heading.real / shrink
        el_deg[path] += step_deg * self._heading.imag
        return az_deg, el_deg


def element_pattern(az_deg: Reals, el_deg: Reals, exponent: float) -> Reals:
    """Return an element's amplitude in each direction, if its power goes as this power of the cosine."""
    az_rad, el_rad = np.radians(az_deg), np.radians(el_deg)
    cosine = np.cos(az_rad) * np.cos(el_rad)
    facing = np.maximum(cosine, 0)
    return np.asarray(facing ** (exponent / 2))


class Scene:
    """The channel that the simulated receiver has now, and the `warnings` of the path list that it comes from."""

    paths: Paths
    _strongest: int
    _updates: int

    def __init__(self, array: Array, settings: SimulationSettings, sector: Sector, links: Links | None = None) -> None:
        self._array, self._settings = array, settings
        if links is None and settings.paths:
            links = read_links(settings.paths)
        self.warnings = links.warnings if links else []
        self._channels = _channels(settings, sector, links, Stream.CHANNELS.generator(settings.seed))
        self._walk = Walk(Stream.MOTION.generator(settings.seed), sector)
        self._is_first = True
        self._place(next(self._channels))

    @property
    def direction_deg(self) -> Direction:
        """The azimuth and elevation of the strongest path in front of the array."""
        return float(self.paths.az_deg[self._strongest]), float(self.paths.el_deg[self._strongest])

    def begin(self, direction: Direction | None, arrival: Direction | None = None, has_turned: bool = False) -> None:
        """Move the user for a new sweep.

        An operator who names the receiver's direction has put it there, unless the config holds it elsewhere. A
        turntable always has.
        """
        if direction and (has_turned or self._settings.channel != "fixed"):
            self._place(single_path(*direction, arrival))
        elif not self._is_first:
            self._place(next(self._channels))
        self._is_first = False

    def keep_for_next_sweep(self) -> None:
        """Let the next sweep meet this channel, and not a new one."""
        self._is_first = True

    def update(self) -> None:
        """Take the next link of a path list, or else move the strongest path by one step."""
        updates, step_deg = self._updates + 1, self._settings.motion_deg
        if self._settings.paths and step_deg is None:
            self._place(next(self._channels))
        else:
            self._wander(USUAL_MOTION_DEG if step_deg is None else step_deg)
        self._updates = updates
        self._refresh()

    def _wander(self, step_deg: float) -> None:
        az_deg, el_deg = self._walk.step(self.paths.az_deg, self.paths.el_deg, self._strongest, step_deg)
        self.paths = replace(self.paths, az_deg=az_deg, el_deg=el_deg)

    def _place(self, paths: Paths) -> None:
        self.paths, self._updates = paths, 0
        self._strongest = int(np.argmax(np.abs(paths.in_front())))
        self._walk.choose_heading()
        self._refresh()

    def _refresh(self) -> None:
        pattern = element_pattern(self.paths.az_deg, self.paths.el_deg, self._settings.impairments.element_exponent)
        self.losses: Reals = pattern * self._blockage_losses()
        """What is left of each path's amplitude after the elements' pattern and any blockage."""
        self.channel: Complexes = self.paths.channel(self._array, self.losses)

    def _blockage_losses(self) -> Reals:
        losses, blockage = np.ones(len(self.paths.az_deg)), self._settings.blockage
        if blockage and self._updates % (blockage.after + blockage.updates) >= blockage.after:
            losses[self._strongest] = 10 ** (-blockage.loss_db / 20)
        return losses


def _channels(
    settings: SimulationSettings, sector: Sector, links: Links | None, rng: np.random.Generator
) -> Iterator[Paths]:
    if links is not None:
        return (links.at(sweep % len(links)) for sweep in itertools.count())
    if settings.channel == "fixed":
        return itertools.repeat(single_path(settings.az_deg or 0.0, settings.el_deg or 0.0))
    return (random_paths(rng, sector, settings.channel == "los") for _ in itertools.count())
