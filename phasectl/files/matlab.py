"""Write MATLAB .mat files."""

import io
from typing import Any

import numpy as np
from scipy.io import savemat


def encode_mat(variables: dict[str, Any]) -> bytes:
    """Return a .mat file. Integers become doubles, because MATLAB silently rounds arithmetic on integer types."""
    converted = dict(variables)
    for name, value in variables.items():
        if np.asarray(value).dtype.kind in "iu":  # signed or unsigned integers
            converted[name] = np.asarray(value, np.float64)
    buffer = io.BytesIO()
    savemat(buffer, converted, do_compression=True, oned_as="column")
    return buffer.getvalue()
