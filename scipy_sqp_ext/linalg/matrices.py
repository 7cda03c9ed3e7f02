"""The operations on matrices. Each result is stored as its argument, or `like`, is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import dgemm

from scipy_sqp_ext._kernels import csr
from scipy_sqp_ext._kernels.points import multiply
from scipy_sqp_ext._typing import Mask, Matrix, Vector
from scipy_sqp_ext.linalg import sparse
from scipy_sqp_ext.linalg.sparse import Sparse

times = multiply
"""matrix @ x"""


def is_sparse(matrix: Matrix | Sparse) -> bool:
    """Whether it is anything but an array."""
    return type(matrix) is not np.ndarray


def as_array(matrix: Matrix | Sparse) -> Matrix:
    """The matrix itself if it is dense, and otherwise a dense copy."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def entries(matrix: Matrix | Sparse) -> Matrix:
    """All the entries that it stores."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def transposed_times(matrix: Matrix, weights: Vector) -> Vector:
    """The weighted sum of the rows."""
    return (
        csr.combination(np.ascontiguousarray(weights), matrix)
        if is_sparse(matrix)
        else weights @ matrix
    )


def absolute_times(matrix: Matrix, x: Vector) -> Vector:
    """|matrix| @ |x|: the size of the terms in each row."""
    return abs(matrix) @ np.abs(x)


def row_maxima(matrix: Matrix, sizes: Vector | float = 1.0) -> Vector:
    """Each row's largest magnitude, with the columns multiplied by `sizes`."""
    if is_sparse(matrix):
        return csr.row_maxima(matrix, np.full(matrix.shape[1], sizes))
    return np.abs(matrix * sizes).max(axis=1, initial=0)


def row_norms(matrix: Matrix, sizes: Vector | float = 1.0) -> Vector:
    """Each row's 2-norm, likewise."""
    if is_sparse(matrix):
        squares = sparse.with_entries(matrix, entries(matrix) ** 2)
        return np.sqrt(csr.product(squares, np.full(matrix.shape[1], sizes) ** 2))
    return np.linalg.norm(matrix * sizes, axis=1)


def column_maxima(matrix: Matrix) -> Vector:
    """Each column's largest magnitude."""
    if is_sparse(matrix):
        return row_maxima(sparse.transpose(matrix))
    return np.abs(matrix).max(axis=0, initial=0)


def finite_rows(matrix: Matrix) -> Mask:
    """The rows without NaN or infinity."""
    if is_sparse(matrix):
        return np.isfinite(csr.product(matrix, np.zeros(matrix.shape[1])))
    return np.asarray(np.isfinite(matrix).all(axis=1))


def scaled(matrix: Matrix, rows: Vector, columns: Vector) -> Matrix:
    """A new matrix, with its rows and columns multiplied by these factors."""
    if is_sparse(matrix):
        return sparse.scaled(matrix, rows, columns)
    result = matrix * columns
    result *= rows[:, None]
    return result


def gram(matrix: Matrix) -> Matrix:
    """The product ``matrix.T @ matrix``, of a dense matrix."""
    return np.ascontiguousarray(dgemm(1.0, matrix.T, matrix.T, trans_b=True))


def stacked(parts: Sequence[Matrix]) -> Matrix:
    """The matrices, one below another."""
    return (
        sparse.stacked(parts, parts[0].shape[1]) if is_sparse(parts[0]) else np.concatenate(parts)
    )


def diagonal(values: Vector, like: Matrix) -> Matrix:
    """A diagonal matrix."""
    return sparse.diagonal_matrix(values) if is_sparse(like) else np.diag(values)


def unit_rows(variables: Sequence[int], like: Matrix) -> Matrix:
    """The normals of these variables' bounds."""
    if is_sparse(like):
        starts = np.arange(len(variables) + 1)
        return sparse.from_parts(np.ones(len(variables)), variables, starts, like.shape[1])
    rows = np.zeros((len(variables), like.shape[1]))
    rows[np.arange(len(variables)), variables] = 1
    return rows
