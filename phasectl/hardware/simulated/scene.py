"""Where the simulated user is: a new channel for each sweep, and motion and blockage between tracking updates."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from phasectl.model.array import Array, Sector
from phasectl.model.channels import Links, Paths, random_paths, read_links, single_path
from phasectl.model.maths import Complexes, Reals, Stream

from .settings import USUAL_MOTION_DEG, SimulationSettings

_TURN_RAD = 0.05
_MOST_AZ_DEG = 70.0


class Scene:
    """The channel that the simulated receiver has now, and the `warnings` of the path list that it comes from."""

    paths: Paths
    _heading: complex
    _strongest: int
    _updates: int

    def __init__(self, array: Array, settings: SimulationSettings, sector: Sector) -> None:
        self._array, self._settings, self._sector = array, settings, sector
        links = read_links(settings.paths) if settings.paths else None
        self.warnings = links.warnings if links else []
        self._channels = _channels(settings, sector, links, Stream.CHANNELS.generator(settings.seed))
        self._walk = Stream.MOTION.generator(settings.seed)
        self._is_first = True
        self._place(next(self._channels))

    @property
    def direction_deg(self) -> tuple[float, float]:
        """The azimuth and elevation of the strongest path in front of the array."""
        return float(self.paths.az_deg[self._strongest]), float(self.paths.el_deg[self._strongest])

    def begin(self, direction: tuple[float, float] | None) -> None:
        """Move the user for a new sweep.

        An operator who names the receiver's direction has put it there, unless the config holds it elsewhere.
        """
        if direction and self._settings.channel != "fixed":
            self._place(single_path(*direction))
        elif not self._is_first:
            self._place(next(self._channels))
        self._is_first = False

    def update(self) -> None:
        """Take the next link of a path list, or else move the strongest path by one step."""
        updates = self._updates + 1
        if self._settings.paths and self._settings.motion_deg is None:
            self._place(next(self._channels))
        else:
            self._wander()
        self._updates = updates
        self._refresh()

    def _wander(self) -> None:
        """The path keeps roughly to its heading, and turns back at the sector's edges."""
        sector = self._sector
        step_deg = USUAL_MOTION_DEG if self._settings.motion_deg is None else self._settings.motion_deg
        az_deg, el_deg = self.paths.az_deg.copy(), self.paths.el_deg.copy()
        self._heading *= np.exp(1j * self._walk.normal(0, _TURN_RAD))
        low, high = np.clip(sector.az_deg, -_MOST_AZ_DEG, _MOST_AZ_DEG)
        if (az_deg[self._strongest] - np.clip(az_deg[self._strongest], low, high)) * self._heading.real > 0:
            self._heading = -self._heading.conjugate()
        if (el_deg[self._strongest] - np.clip(el_deg[self._strongest], *sector.el_deg)) * self._heading.imag > 0:
            self._heading = self._heading.conjugate()
        shrink = max(np.cos(np.radians(el_deg[self._strongest])), 0.1)
        az_deg[self._strongest] += step_deg * self._heading.real / shrink
        el_deg[self._strongest] += step_deg * self._heading.imag
        self.paths = replace(self.paths, az_deg=az_deg, el_deg=el_deg)

    def _place(self, paths: Paths) -> None:
        self.paths, self._updates = paths, 0
        self._strongest = int(np.argmax(np.abs(paths.coefficient) * (np.abs(paths.az_deg) < 90)))
        self._heading = complex(np.exp(2j * np.pi * self._walk.random()))
        self._refresh()

    def _refresh(self) -> None:
        settings, paths = self._settings, self.paths
        facing = np.maximum(np.cos(np.radians(paths.az_deg)) * np.cos(np.radians(paths.el_deg)), 0)
        losses = facing ** (settings.impairments.element_exponent / 2)
        blockage = settings.blockage
        if blockage and self._updates % (blockage.after + blockage.updates) >= blockage.after:
            losses[self._strongest] *= 10 ** (-blockage.loss_db / 20)
        self.losses: Reals = losses
        """What is left of each path's amplitude after the elements' pattern and any blockage."""
        self.channel: Complexes = paths.channel(self._array, losses)


def _channels(
    settings: SimulationSettings, sector: Sector, links: Links | None, rng: np.random.Generator
) -> Iterator[Paths]:
    if links is not None:
        return (links.at(sweep % len(links)) for sweep in itertools.count())
    if settings.channel == "fixed":
        return itertools.repeat(single_path(settings.az_deg or 0.0, settings.el_deg or 0.0))
    return (random_paths(rng, sector, settings.channel == "los") for _ in itertools.count())
