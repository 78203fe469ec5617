"""Read one matrix of numbers from a NumPy or MATLAB file."""

import io
import math
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
lazy from scipy.io import loadmat, whosmat

from phasectl.errors import InputError

from .tables.table import MAX_TABLE_BYTES
from .text import read_bytes

type Shape = tuple[int, ...]

_MATLAB_NUMBERS = ("double", "single", "int", "uint")


def holds_arrays(start: bytes) -> bool:
    """Whether a file that starts with these bytes is a .npy or a .mat file."""
    return start.startswith((b"\x93NUMPY", b"MATLAB "))


def read_matrix(path: str, variable: str | None, variable_key: str, most_values: int) -> NDArray[np.float64]:
    """Return the file's matrix, or the one called `variable`, which the config sets with `variable_key`."""
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: this MATLAB file is of version 7.3; save it again with save(..., '-v7')")
    if data.startswith(b"MATLAB"):
        listed = _parsed(path, whosmat, data)
        shapes = {name: shape for name, shape, kind in listed if kind.startswith(_MATLAB_NUMBERS)}
        name = _chosen(path, shapes, variable, variable_key)
        _check_shape(path, shapes[name], most_values)  # It is compressed, so the file's size is no limit.
        matrix = _parsed(path, partial(loadmat, variable_names=[name]), data).get(name)
    elif variable is not None:
        raise InputError(f"{variable_key} would be ignored, because {path} holds only one array; remove it")
    else:
        matrix = _parsed(path, partial(np.load, allow_pickle=False), data)
    if not isinstance(matrix, np.ndarray) or matrix.dtype.kind not in "iuf":
        raise InputError(f"{path}: it must hold plain real numbers; for complex samples, save 20 log10 of their size")
    _check_shape(path, matrix.shape, most_values)
    return np.atleast_2d(matrix).astype(np.float64)


def _parsed(path: str, parse: Callable[[io.BytesIO], Any], data: bytes) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return parse(io.BytesIO(data))
    except Exception as error:  # NumPy and SciPy raise a dozen kinds of error for a damaged file.
        raise InputError(f"{path}: cannot read it ({str(error)[:100]}); save a plain matrix of numbers") from None


def _chosen(path: str, shapes: Mapping[str, Shape], variable: str | None, variable_key: str) -> str:
    matrices = [name for name, shape in shapes.items() if sum(size > 1 for size in shape) > 1]
    if variable is None and len(matrices) == 1:
        return matrices[0]
    if variable is not None and variable in shapes:
        return variable
    if not shapes:
        raise InputError(f"{path}: it holds no matrix of numbers; take the matrix out of any struct or cell array")
    listed = ", ".join(f"{name} ({_described(shape)})" for name, shape in list(shapes.items())[:10])
    raise InputError(f"{path}: it holds {listed}; set {variable_key} to the name of the one with the powers")


def _check_shape(path: str, shape: Shape, most_values: int) -> None:
    if not 1 <= len(shape) <= 2 or not math.prod(shape):
        raise InputError(f"{path}: its array is {_described(shape)}; save a matrix with one row for each sweep")
    if math.prod(shape) > most_values:
        raise InputError(f"{path}: its {_described(shape)} numbers are past the limit of {most_values:,}; use fewer")


def _described(shape: Shape) -> str:
    return " by ".join(map(str, shape)) or "a single number"
