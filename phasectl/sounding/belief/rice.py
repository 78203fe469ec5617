"""The Rice distribution: what a power meter reads of a steady field with noise added."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def rice_density(amplitude: Any, field: NDArray[Any], noise_power: NDArray[Any]) -> NDArray[Any]:
    """Return the probability density of the power `amplitude` squared, for a field of this amplitude in such noise.

    The Bessel function in it is approximated to 4%, which saves loading scipy for every sweep.
    """
    inverse = 1 / noise_power
    z = 2 * amplitude * field * inverse
    bessel_squared = 2 * np.pi * z - 1.8 + 2.8 / (1 + z * (1.6 + 3 * z))
    # Very small numbers are slow to compute with, and are as good as zero here.
    exponent = np.minimum(np.square(amplitude - field) * inverse, 50)
    return np.asarray(np.exp(-exponent) * inverse / np.sqrt(bessel_squared))
