"""What a shaped beam is asked to do, the directions in which that is judged, and the requests that are refused."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasectl.errors import CodedWarning, InputError
from phasectl.model.array import Array
from phasectl.model.array_model import unit_vectors
from phasectl.model.maths import Complexes, Reals, normalized, power
from phasectl.model.probes import Towards
from phasectl.warning_codes import WarningCode

MAX_NULLS = 32
MAX_SHIFTERS = 4096
MAX_SAMPLED_VALUES = 1 << 25
"""The most directions times elements over which sidelobes are held down. A 32x32 grid just fits."""
SIDELOBE_RANGE_DB = (10, 50)

_SAMPLES_A_LOBE = 6
_LEAST_APERTURE = 3.0  # in wavelengths; a small array's tapered sidelobes are narrower than its size suggests
_FLAT_DEPTH = 0.25  # in wavelengths
# These compare the array's responses in two directions, where 1 means that it cannot tell them apart.
_SAME_LOBE = 0.8
_ON_A_SLOPE = 0.07  # This is just over a full-gain beam's first sidelobe.
_ON_A_GRATING_LOBE = 0.4


@dataclass(frozen=True)
class Goal:
    """A beam towards `aim` with these `nulls`, and with no sidelobe over `sidelobes_db`, which is negative."""

    array: Array
    aim: Towards
    nulls: tuple[Towards, ...]
    sidelobes_db: float | None

    def check(self) -> None:
        """Raise an InputError for a goal that is too large, or that no words could meet."""
        array = self.array
        if array.shifters > MAX_SHIFTERS:
            raise InputError(f"shaping works on up to {MAX_SHIFTERS} phase shifters, and {array} has {array.shifters}")
        if not self.aim_response.any():
            raise InputError(f"array.responses shows that the array radiates nothing towards {describe(self.aim)}")
        if self.sidelobes_db is not None:
            self._check_sidelobes(-self.sidelobes_db)
        most = min(MAX_NULLS, array.elements - 1)
        if len(self.nulls) > most:
            raise InputError(f"{len(self.nulls)} nulls are too many for {array}; ask for at most {most}")
        for null in self.nulls:
            if not array.model.is_known(*null):
                raise InputError(
                    f"the null at {describe(null)} is outside the measured directions of array.responses, so it would "
                    "be a guess; measure the responses there"
                )
            if self._likeness(null) > _SAME_LOBE:
                raise InputError(
                    f"the null at {describe(null)} is at the top of the {self._lobe_at(null)} of a beam towards "
                    f"{describe(self.aim)}, so it would remove the beam too; move it further away"
                )

    def _check_sidelobes(self, depth_db: float) -> None:
        least_db, most_db = SIDELOBE_RANGE_DB
        if not least_db <= depth_db <= most_db:
            raise InputError(f"sidelobes_db: ask for {least_db} to {most_db} dB below the beam, and not {depth_db:g}")
        if len(self._sampled_deg) * self.array.elements > MAX_SAMPLED_VALUES:
            raise InputError(
                f"{self.array} is too large for a sidelobe level, whose limit is about that of a 32x32 grid at half a "
                "wavelength; ask only for nulls, or give a taper in board.gain_db"
            )

    def warnings(self) -> list[CodedWarning]:
        """Warn of each null that can be had only by pushing the beam aside."""
        warnings = []
        for null in self.nulls:
            lobe = self._lobe_at(null)
            if self._likeness(null) > (_ON_A_SLOPE if lobe == "main lobe" else _ON_A_GRATING_LOBE):
                text = f"the null at {describe(null)} is inside the {lobe}, so it costs gain and pushes the peak aside"
                warnings.append(CodedWarning(WarningCode.NULL_IN_MAIN_LOBE, text))
        return warnings

    @cached_property
    def aim_response(self) -> Complexes:
        return self.array.model.response(*self.aim)

    @cached_property
    def null_responses(self) -> Complexes:
        """The responses towards the nulls, as [null, element]."""
        if not self.nulls:
            return np.zeros((0, self.array.elements), np.complex128)
        return self.array.model.response(*np.array(self.nulls).T)

    def sidelobe_responses(self, widening: float) -> Complexes:
        """Return the responses outside the main lobe, as [direction, element] in single precision.

        The main lobe is taken to be `widening` times as wide as Taylor's ideal one for this sidelobe level. Grating
        lobes are left out as well, because no weights can lower one without lowering the beam.
        """
        if self.sidelobes_db is None:
            return np.zeros((0, self.array.elements), np.complex64)
        radius = widening * max(1.0, math.hypot(math.acosh(10 ** (-self.sidelobes_db / 20)) / math.pi, 0.5))
        angles_deg, responses = self._sampled_deg, self._sampled_responses
        strength = np.einsum("de,de->d", responses.view(np.float32), responses.view(np.float32))
        likeness = power(responses @ normalized(self.aim_response).conj().astype(np.complex64)) / (strength + 1e-30)
        is_outside = self._beamwidths_between(angles_deg, np.array(self.aim)) >= radius
        while (left := likeness * is_outside).max(initial=0) > _SAME_LOBE:
            is_outside &= self._beamwidths_between(angles_deg, angles_deg[left.argmax()]) >= radius
        return responses[is_outside]

    def _likeness(self, direction: Towards) -> float:
        response = normalized(self.array.model.response(*direction))
        return float(abs(np.vdot(response, normalized(self.aim_response))) ** 2)

    def _lobe_at(self, direction: Towards) -> str:
        is_near = self._beamwidths_between(np.array([direction]), np.array(self.aim))[0] < 1
        return "main lobe" if is_near else "grating lobe"

    def _beamwidths_between(self, angles_deg: Reals, centre_deg: Reals) -> Reals:
        """Return how far each direction is from a beam's centre, where a full-gain beam's first null is at about 1."""
        offsets = unit_vectors(*angles_deg.T) - unit_vectors(*centre_deg)
        squares: Reals = np.einsum("di,ij,dj->d", offsets, self._squared_aperture, offsets)
        return np.sqrt(np.abs(squares))

    @cached_property
    def _squared_aperture(self) -> Reals:
        """The positions' covariance, scaled so that a filled line gives the square of its length in wavelengths."""
        return np.asarray(12 * np.cov(self.array.model.positions.T, bias=True))

    @cached_property
    def _sampled_responses(self) -> Complexes:
        parts = np.array_split(self._sampled_deg, 1 + len(self._sampled_deg) // 1024)
        return np.concatenate([self.array.model.response(*part.T).astype(np.complex64) for part in parts])

    @cached_property
    def _sampled_deg(self) -> Reals:
        """Directions in front of the array, as [direction, (az, el)], which are close enough to catch every lobe."""
        model = self.array.model
        width, height, depth = np.sqrt(np.diag(self._squared_aperture))
        az_span, el_span = np.radians(np.clip(model.span_deg, -90, 90))
        # A flat array's lobes are evenly spaced in sine, which takes half as many samples as even steps in angle.
        is_flat = depth < _FLAT_DEPTH and not self.array.details.responses

        def along(span: Reals, aperture: float, in_sine: bool) -> Reals:
            low, high = np.sin(span) if in_sine else span
            count = math.ceil((high - low) * max(aperture, _LEAST_APERTURE) * _SAMPLES_A_LOBE) + 1
            steps = np.linspace(low, high, count)
            return np.arcsin(steps) if in_sine else steps

        rows = []
        for el in along(el_span, math.hypot(height, depth), is_flat):
            az = along(az_span, math.hypot(width, depth) * math.cos(el), is_flat)
            rows.append(np.stack([az, np.full_like(az, el)], axis=1))
        # A lobe that the horizon cuts off is highest right on it.
        rim = along(el_span, max(width, height), in_sine=False)
        rows += [np.stack([np.full_like(rim, az), rim], axis=1) for az in az_span]
        angles_deg = np.degrees(np.concatenate(rows))
        return np.asarray(angles_deg[model.is_known(*angles_deg.T)])


def describe(direction: Towards) -> str:
    return f"az {direction.az_deg:+.1f}, el {direction.el_deg:+.1f} deg"
