"""MATLAB .mat files."""

import io
from typing import Any

import numpy as np
from scipy.io import savemat


def encode_mat(variables: dict[str, Any]) -> bytes:
    """Integers become doubles, because MATLAB's arithmetic on integer types rounds without a word."""
    buffer = io.BytesIO()
    doubles = {
        name: np.asarray(value, np.float64) if np.asarray(value).dtype.kind in "iu" else value
        for name, value in variables.items()
    }
    savemat(buffer, doubles, do_compression=True, oned_as="column")  # type: ignore[arg-type]
    return buffer.getvalue()
