"""The simulated air between two arrays."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from phasectl.model.array import Array, Sector
from phasectl.model.channels import Paths, single_path
from phasectl.model.maths import Complexes, Reals, Stream, decibels
from phasectl.model.pair_channel import PairChannel, with_random_arrivals
from phasectl_drivers.clock import Clock
lazy from phasectl.readers.links import read_links

from .air import Air
from .scene import Direction, Scene, Walk
from .settings import SimulationSettings


class SimulatedEnd(Protocol):
    """An array in the simulated air. It may be in this process, or behind another daemon."""

    @property
    def known_array(self) -> Array | None:
        """Its elements, or None for a front end that is known only by its beams."""

    @property
    def sector(self) -> Sector: ...

    @property
    def changed_s(self) -> float:
        """When its beam last changed, by the bench's clock."""

    def fields_towards(self, az_deg: Reals, el_deg: Reals) -> Complexes:
        """Return the amplitude of its present beam in each direction, against that of one isotropic element."""


class LinkScene(Scene):
    """A scene whose paths have a direction at each end."""

    link: PairChannel

    def __init__(self, tx: SimulatedEnd, rx: SimulatedEnd, settings: SimulationSettings) -> None:
        self._arrays, self._rx_sector = (tx.known_array, rx.known_array), rx.sector
        self._arrivals = Stream.ARRIVALS.generator(settings.seed)
        self._rx_walk = Walk(self._arrivals, rx.sector)
        links = None
        if settings.paths:
            links = read_links(settings.paths, with_arrivals=True)
        super().__init__(tx.known_array or Array(), settings, tx.sector, links)

    @property
    def rx_direction_deg(self) -> Direction:
        """Where the strongest path arrives from."""
        assert self.paths.rx_az_deg is not None and self.paths.rx_el_deg is not None
        return float(self.paths.rx_az_deg[self._strongest]), float(self.paths.rx_el_deg[self._strongest])

    def _place(self, paths: Paths) -> None:
        if paths.rx_az_deg is None and self._settings.channel == "fixed":
            paths = single_path(paths.az_deg[0], paths.el_deg[0], self._settings.fixed_arrival_deg)
        elif paths.rx_az_deg is None:
            paths = with_random_arrivals(paths, self._arrivals, self._rx_sector)
        self._rx_walk.choose_heading()
        super()._place(paths)

    def _wander(self, step_deg: float) -> None:
        super()._wander(step_deg)
        assert self.paths.rx_az_deg is not None and self.paths.rx_el_deg is not None
        az_deg, el_deg = self._rx_walk.step(self.paths.rx_az_deg, self.paths.rx_el_deg, self._strongest, step_deg)
        self.paths = replace(self.paths, rx_az_deg=az_deg, rx_el_deg=el_deg)

    def _refresh(self) -> None:
        self.losses = self._blockage_losses()  # Each end applies its own elements' pattern.
        self.link = PairChannel(self.paths, *self._arrays)


class LinkWorld:
    """The scene and the receiver of a simulated link. `ends` returns the two arrays as they are now."""

    def __init__(
        self, ends: Callable[[], tuple[SimulatedEnd, SimulatedEnd]], simulation: SimulationSettings, clock: Clock
    ) -> None:
        self._ends = ends
        self.scene = LinkScene(*ends(), simulation)
        self.air = Air(simulation, self.scene, self.heard, lambda: max(end.changed_s for end in ends()), clock)

    def heard(self) -> complex:
        """Return the field after the receiver's combiner, before the link's gain and the noise."""
        (tx, rx), paths = self._ends(), self.scene.paths
        assert paths.rx_az_deg is not None and paths.rx_el_deg is not None
        through_both = tx.fields_towards(paths.az_deg, paths.el_deg) * rx.fields_towards(
            paths.rx_az_deg, paths.rx_el_deg
        )
        return complex(np.sum(self.scene.link.shares * self.scene.losses * through_both))

    def loss_to_ideal_db(self) -> float | None:
        """Return how much weaker the latched pair is than the channel's largest singular value."""
        best_gain = self.scene.link.best_gain
        return None if best_gain is None else float(decibels(best_gain) - decibels(abs(self.heard()) ** 2))
