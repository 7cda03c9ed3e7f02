"""The operations on matrices. Each result is stored as its argument, or `like`, is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import dgemm

from scipy_sqp_ext._kernels.points import multiply
from scipy_sqp_ext._typing import Mask, Matrix, Vector

times = multiply
"""matrix @ x"""


def transposed_times(matrix: Matrix, weights: Vector) -> Vector:
    """The weighted sum of the rows."""
    return weights @ matrix


def absolute_times(matrix: Matrix, x: Vector) -> Vector:
    """|matrix| @ |x|: the size of the terms in each row."""
    return np.abs(matrix) @ np.abs(x)


def row_maxima(matrix: Matrix, sizes: Vector | float = 1.0) -> Vector:
    """Each row's largest magnitude, with the columns multiplied by `sizes`."""
    return np.abs(matrix * sizes).max(axis=1, initial=0)


def row_norms(matrix: Matrix, sizes: Vector | float = 1.0) -> Vector:
    """Each row's 2-norm, likewise."""
    return np.linalg.norm(matrix * sizes, axis=1)


def column_maxima(matrix: Matrix) -> Vector:
    """Each column's largest magnitude."""
    return np.abs(matrix).max(axis=0, initial=0)


def finite_rows(matrix: Matrix) -> Mask:
    """The rows without NaN or infinity."""
    return np.asarray(np.isfinite(matrix).all(axis=1))


def scaled(matrix: Matrix, rows: Vector, columns: Vector) -> Matrix:
    """A new matrix, with its rows and columns multiplied by these factors."""
    result = matrix * columns
    result *= rows[:, None]
    return result


def gram(matrix: Matrix) -> Matrix:
    """The product ``matrix.T @ matrix``."""
    return np.ascontiguousarray(dgemm(1.0, matrix.T, matrix.T, trans_b=True))


def stacked(parts: Sequence[Matrix]) -> Matrix:
    """The matrices, one below another."""
    return np.concatenate(parts)


def diagonal(entries: Vector, like: Matrix) -> Matrix:
    """A diagonal matrix."""
    return np.diag(entries)


def unit_rows(variables: Sequence[int], like: Matrix) -> Matrix:
    """The normals of these variables' bounds."""
    rows = np.zeros((len(variables), like.shape[1]))
    rows[np.arange(len(variables)), variables] = 1
    return rows
