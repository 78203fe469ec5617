"""What follows from the directions of a set of beams, whoever holds their words."""

import numpy as np

from .maths import Reals


class BeamDirections:
    """A base for a set of beams that has a direction for each, with NaN where it is unknown."""

    az_deg: Reals
    el_deg: Reals

    @property
    def has_directions(self) -> bool:
        return not np.isnan(self.az_deg).all()

    def direction_at(self, place: int) -> tuple[float, float] | tuple[None, None]:
        """Return the azimuth and elevation of the beam at this place in `numbers`."""
        if np.isnan(self.az_deg[place]):
            return None, None
        return float(self.az_deg[place]), float(self.el_deg[place])

    def angles_from_deg(self, az_deg: float, el_deg: float) -> Reals:
        """Return the angle between this direction and each beam's, which is infinite for a beam that has none."""
        az, el = np.radians([az_deg, el_deg])
        beam_az, beam_el = np.radians([self.az_deg, self.el_deg])
        cosine = np.sin(el) * np.sin(beam_el) + np.cos(el) * np.cos(beam_el) * np.cos(az - beam_az)
        angles_rad = np.arccos(np.clip(cosine, -1, 1))
        angles_deg: Reals = np.degrees(angles_rad)
        return np.nan_to_num(angles_deg, nan=np.inf)

    def nearest(self, az_deg: float, el_deg: float) -> int:
        """Return the place, in `numbers`, of the beam that points closest to this direction."""
        return int(self.angles_from_deg(az_deg, el_deg).argmin())

    def neighbours(self, place: int) -> list[int]:
        """Return the places of the nearest beam to the left, to the right, above and below the one at this place.

        Where its direction is unknown, they are the beams before and after it.
        """
        if np.isnan(self.az_deg[place]):
            return [other for other in (place - 1, place + 1) if 0 <= other < len(self.az_deg)]
        angles_deg = self.angles_from_deg(self.az_deg[place], self.el_deg[place])
        angles_deg[place] = np.inf
        across = (self.az_deg - self.az_deg[place] + 180) % 360 - 180
        up = self.el_deg - self.el_deg[place]
        sides = (across < -abs(up), across > abs(up), (up > 0) & (up >= abs(across)), (up < 0) & (-up >= abs(across)))
        same_direction = (across == 0) & (up == 0)
        found = []
        for is_on_side in (*sides, same_direction):
            candidates_deg = np.where(is_on_side, angles_deg, np.inf)
            if np.isfinite(candidates_deg.min()):
                found.append(int(candidates_deg.argmin()))
        return found
