"""Turning whatever the user's code returns into clean arrays, or saying why it cannot be done."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.linalg.sparse import Sparse, as_csr

FLOAT, INTEGER, BOOLEAN = np.dtype(float), np.dtype(int), np.dtype(bool)
EPSILON = float(np.finfo(float).eps)
SHORT_PRECISIONS: dict[object, float] = {np.dtype("f4"): 2.0**-23, np.dtype("f2"): 2.0**-10}
SHORT_PRECISIONS[np.dtype("c8")] = SHORT_PRECISIONS[np.dtype("f4")]


def as_real(value: Any, name: str) -> Vector:
    """`value` as a float64 array, which may share its memory."""
    if type(value) is np.ndarray and (value.dtype is FLOAT or value.dtype is INTEGER):
        return value if value.dtype is FLOAT else value.astype(FLOAT)
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 1e300):
        return np.array(value, float)
    if isinstance(value, LinearOperator):
        value = columns_of(value)
    elif hasattr(value, "toarray"):
        value = value.toarray()
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and any(entry is None for entry in array.flat):
            raise TypeError("it is or contains None")
        if array.dtype.kind == "c":
            if not _is_real_but_for_rounding(array):
                raise TypeError("it is complex")
            array = array.real
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must consist of real numbers, but {error}.") from None


def columns_of(operator: LinearOperator, before_each: Callable[[], object] = object) -> Any:
    """The operator as an array. It is handed vectors, as SciPy hands it, and never columns."""
    columns = []
    for i in range(operator.shape[1]):
        before_each()
        columns.append(operator.matvec(np.eye(1, operator.shape[1], i)[0]))
    return np.array(columns).T


def _is_real_but_for_rounding(array: Any) -> bool:
    """A value may be near zero because its terms cancel, so it counts as one at least."""
    size = np.abs(array.real).max(initial=1.0)
    return not (np.abs(array.imag) > math.sqrt(np.finfo(array.dtype).eps) * size).any()


def refuse_booleans(value: Any, name: str) -> None:
    """A comparison has no slopes, and both of its values satisfy ``fun(x) >= 0``."""
    if _is_double(value):
        return
    entries = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(v, bool) or _dtype_of(v) is BOOLEAN for v in entries):
        raise ValueError(
            f"{name} returns True or False, but it must return a number that says by how much "
            "the constraint holds. Write `x[0] >= 2` as {'type': 'ineq', 'fun': lambda x: x[0] - 2}"
            ", and `x[0] == 2` as the same with 'type': 'eq'."
        )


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


def as_stored(value: Any, shape: tuple[int, int], name: str) -> Matrix | Sparse:
    """Like `as_matrix`, but a sparse matrix stays sparse."""
    if not issparse(value) or (value.shape != shape and min(shape) <= 1):
        return as_matrix(value, shape, name)
    if value.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, but its shape is {value.shape}.")
    if value.dtype != FLOAT:
        value = value.tocsr(copy=True)
        value.data = as_real(value.data, name)
    try:
        return as_csr(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a usable sparse matrix: {error}.") from None


def precision_of(value: Any) -> float:
    """The rounding unit of the type that `value` was computed in."""
    if _is_double(value):
        return EPSILON
    if isinstance(value, list | tuple):
        return max(map(precision_of, value), default=EPSILON)
    return SHORT_PRECISIONS.get(_dtype_of(value), EPSILON)


def _is_double(value: Any) -> bool:
    """The usual case, which needs no closer look."""
    return isinstance(value, float) or getattr(value, "dtype", None) is FLOAT


def _dtype_of(value: Any) -> object:
    """NumPy's name for the type of the entries. PyTorch's tensors have types of their own."""
    dtype = getattr(value, "dtype", None)
    return dtype if dtype is None or isinstance(dtype, np.dtype) else np.asarray(value).dtype
