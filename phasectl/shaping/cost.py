"""The one figure that shaping lowers. It weighs the gain that is lost against the nulls and the sidelobes, in dB."""

from dataclasses import dataclass

import numpy as np

from phasectl.model.maths import Complexes, Reals, decibels, power

DEEP_ENOUGH = 10 ** (-80 / 10)
"""No gain is spent on making the nulls deeper than this."""

# How many dB of gain one dB of each kind is worth.
_NULL_WORTH = 0.05
SIDELOBE_WORTH = 1.0


@dataclass(frozen=True)
class Cost:
    """Judges element weights by their field towards the aim, the nulls and the sidelobes.

    Each of the three holds conjugated responses, so that a product with the weights is the field.
    """

    aim: Complexes
    nulls: Complexes
    sidelobes: Complexes
    ceiling: float
    """The amplitude that the sidelobes should stay under, as a share of the aim's."""
    has_fixed_power: bool
    """Whether the chain weights make up for any power that the beam lacks. Lowered gains are not made up for."""

    def sidelobe_fields(self, weights: Complexes) -> Complexes:
        fields: Complexes = self.sidelobes @ weights.astype(np.complex64)
        return fields

    def of(self, weights: Complexes) -> float:
        aim_power = power(self.aim @ weights)
        null_power = power(self.nulls @ weights).sum()
        beam_cost = self.of_beam(aim_power, power(weights).sum(), self.sidelobe_fields(weights))
        return float(beam_cost + self.of_nulls(aim_power, null_power))

    def of_beam(self, aim_power: Reals, total_power: Reals | float, sidelobe_fields: Complexes) -> Reals:
        """Return the part that is due to the gain and to the sidelobes, which are [..., direction]."""
        allowed = (self.ceiling * np.sqrt(aim_power + 1e-30)).astype(np.float32)
        excess = np.square(np.maximum(np.abs(sidelobe_fields) / allowed[..., None] - 1, 0))
        # The fourth powers follow the highest lobe, and still reward a move that lowers any other.
        overshoot = np.einsum("...d,...d->...", excess, excess, dtype=np.float64) ** 0.25
        gain = aim_power / (total_power + 1e-30) if self.has_fixed_power else aim_power
        return np.asarray(2 * SIDELOBE_WORTH * decibels(1 + overshoot) - decibels(gain))

    def of_nulls(self, aim_power: Reals, null_power: Reals | float) -> Reals:
        """Return the part that is due to the nulls, given the sum of their powers."""
        return _NULL_WORTH * decibels(1 + np.maximum(null_power, 0) / (aim_power + 1e-30) / DEEP_ENOUGH)
