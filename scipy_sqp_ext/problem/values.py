"""Turning whatever the user's code returns into clean arrays, or saying why it cannot be done."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from scipy_sqp_ext._typing import Matrix, Vector

FLOAT = np.dtype(float)
EPSILON = float(np.finfo(float).eps)
SHORT_PRECISIONS: dict[object, float] = {np.dtype("f4"): 2.0**-23, np.dtype("f2"): 2.0**-10}


def as_real(value: Any, name: str) -> Vector:
    """`value` as a float64 array, which may share its memory."""
    if type(value) is np.ndarray and value.dtype is FLOAT:
        return value
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 1e300):
        return np.array(value, float)
    if isinstance(value, LinearOperator):
        value = value @ np.eye(value.shape[1])
    elif hasattr(value, "toarray"):
        value = value.toarray()
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and any(entry is None for entry in array.flat):
            raise TypeError("it is or contains None")
        if array.dtype.kind == "c":
            if array.imag.any():
                raise TypeError("it is complex")
            array = array.real
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must consist of real numbers, but {error}.") from None


def as_vector(value: Any, size: int | None, name: str) -> Vector:
    """`value` flattened, after a check that it has `size` entries."""
    array = as_real(value, name)
    if size is not None and array.size != size:
        entries = "be a scalar" if size == 1 else f"have {size} entries"
        raise ValueError(f"{name} must {entries}, but its shape is {array.shape}.")
    return array.ravel()


def as_matrix(value: Any, shape: tuple[int, int], name: str) -> Matrix:
    """`value` in the given shape. Axes of length one may be missing or extra."""
    array = as_real(value, name)
    if array.shape == shape:
        return array
    if array.size == shape[0] * shape[1] and (min(shape) <= 1 or array.squeeze().shape == shape):
        return array.reshape(shape)
    raise ValueError(f"{name} must have shape {shape}, but its shape is {array.shape}.")


def precision_of(value: Any) -> float:
    """The rounding unit of the type that `value` was computed in."""
    if isinstance(value, list | tuple):
        return max(map(precision_of, value), default=EPSILON)
    return SHORT_PRECISIONS.get(getattr(value, "dtype", None), EPSILON)
