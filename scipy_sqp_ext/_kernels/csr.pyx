"""Operations on CSR arrays that SciPy lacks, or does slowly. None drops a stored zero."""

import numpy as np

from libc.math cimport fabs, frexp, ldexp, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy
from numpy cimport import_array

from .arrays cimport entries, read, vector
from .blas cimport larger, require
from .compressed cimport CSR, add_row, csr, integers, row_times

import_array()

cdef enum:
    STRIDE = 8  # entries of an array that are tested for zero at once


def product(matrix, x):
    """matrix @ x"""
    cdef CSR a = csr(matrix)
    cdef const double* right = read(x, a.n)
    result = vector(a.m)
    cdef double* out = entries(result)
    cdef Py_ssize_t j
    for j in range(a.m):
        out[j] = row_times(&a, j, right)
    return result


def combination(weights, matrix):
    """weights @ matrix"""
    cdef CSR a = csr(matrix)
    cdef const double* w = read(weights, a.m)
    result = np.zeros(a.n)
    cdef double* out = entries(result)
    cdef Py_ssize_t j
    for j in range(a.m):
        if w[j] != 0:
            add_row(&a, j, w[j], out)
    return result


def row_maxima(matrix, columns):
    """The largest size in each row of ``matrix * columns``."""
    cdef CSR a = csr(matrix)
    cdef const double* factors = read(columns, a.n)
    result = vector(a.m)
    cdef Py_ssize_t j, k
    cdef double most
    for j in range(a.m):
        most = 0
        for k in range(a.starts[j], a.starts[j + 1]):
            most = larger(most, fabs(a.values[k] * factors[a.columns[k]]))
        entries(result)[j] = most
    return result


def scaled_entries(matrix, rows, columns):
    """The stored entries of ``rows[:, None] * matrix * columns``. A zero factor hides a NaN."""
    cdef CSR a = csr(matrix)
    cdef const double* left = read(rows, a.m)
    cdef const double* right = read(columns, a.n)
    result = vector(a.starts[a.m])
    cdef double* out = entries(result)
    cdef Py_ssize_t j, k
    cdef double factor
    for j in range(a.m):
        for k in range(a.starts[j], a.starts[j + 1]):
            factor = right[a.columns[k]]
            out[k] = a.values[k] * factor * left[j] if factor != 0 and left[j] != 0 else 0
    return result


def merged(first, second):
    """The entries, columns and row starts of the sum of two matrices with sorted rows."""
    cdef CSR a = csr(first), b = csr(second)
    require(a.m == b.m and a.n == b.n)
    cdef Py_ssize_t j, p, q, k = 0, most = <Py_ssize_t>a.starts[a.m] + b.starts[b.m]
    values, columns, starts = vector(most), np.empty(most, np.int32), np.zeros(a.m + 1, np.int32)
    cdef double* out = entries(values)
    cdef int* where = <int*>integers(columns, most)
    cdef int* ends = <int*>integers(starts, a.m + 1) + 1
    cdef int left, right
    for j in range(a.m):
        p, q = a.starts[j], b.starts[j]
        while p < a.starts[j + 1] or q < b.starts[j + 1]:
            left = a.columns[p] if p < a.starts[j + 1] else a.n
            right = b.columns[q] if q < b.starts[j + 1] else a.n
            where[k], out[k] = min(left, right), 0
            if left <= right:
                out[k] += a.values[p]
                p += 1
            if right <= left:
                out[k] += b.values[q]
                q += 1
            k += 1
        ends[j] = k
    return values[:k].copy(), columns[:k].copy(), starts


def is_dominant(matrix):
    """Whether Gershgorin's discs show a symmetric matrix to be positive semidefinite."""
    cdef CSR a = csr(matrix)
    cdef Py_ssize_t j, k
    cdef double own, others
    for j in range(a.m):
        own = others = 0
        for k in range(a.starts[j], a.starts[j + 1]):
            if a.columns[k] == j:
                own = a.values[k]
            else:
                others += fabs(a.values[k])
        if not own * (1 + 1e-13) >= others:
            return False
    return True


def equilibrium(hessian, rows, int passes):
    """Powers of two that bring each row of the KKT matrix to about unit size (Ruiz, 2001)."""
    cdef CSR h = csr(hessian), a = csr(rows)
    require(h.m == h.n == a.n)
    cdef Py_ssize_t i, j, k, n = h.n, total = h.n + a.m
    result, work = np.ones(total), vector(total)
    cdef double* factors = entries(result)
    cdef double* most = entries(work)
    cdef double size
    cdef int exponent
    for _ in range(passes):
        for j in range(n):
            size = 0
            for k in range(h.starts[j], h.starts[j + 1]):
                size = larger(size, fabs(h.values[k]) * factors[h.columns[k]])
            most[j] = size * factors[j]
        for j in range(a.m):
            most[n + j] = 0
            for k in range(a.starts[j], a.starts[j + 1]):
                i = a.columns[k]
                size = fabs(a.values[k]) * factors[i] * factors[n + j]
                most[i], most[n + j] = larger(most[i], size), larger(most[n + j], size)
        for j in range(total):
            if most[j] > 0:
                factors[j] /= sqrt(most[j])
    for j in range(total):
        frexp(factors[j], &exponent)
        factors[j] = ldexp(0.5, exponent)
    return result


def factor_entries(pattern):
    """The entries of the factor L of a symmetric pattern in its given order.

    Row j of L is the part of the elimination tree that the entries of row j reach.
    """
    cdef CSR a = csr(pattern)
    require(a.m == a.n)
    work = np.full(2 * a.n, -1, np.int32)
    cdef int* parent = <int*>integers(work, 2 * a.n)
    cdef int* visited = parent + a.n
    cdef int i, j, k
    cdef double found = 0
    with nogil:
        for j in range(a.n):
            for k in range(a.starts[j], a.starts[j + 1]):
                i = a.columns[k]
                while i < j and visited[i] != j:
                    if parent[i] < 0:
                        parent[i] = j
                    visited[i] = j
                    found += 1
                    i = parent[i]
    return found


def nonzeros(array, Py_ssize_t most):
    """The entries, columns and row starts of a C-ordered array. None if it has more than `most`."""
    cdef Py_ssize_t m, n, i, j, first, k = 0
    m, n = array.shape
    cdef const double* row = read(array, m * n)
    most = min(most, m * n)
    values, columns = vector(most + n), np.empty(most + n, np.int32)
    starts = np.zeros(m + 1, np.int32)
    cdef double* out = entries(values)
    cdef int* where = <int*>integers(columns, most + n)
    cdef int* ends = <int*>integers(starts, m + 1) + 1
    cdef uint64_t bits, word
    for j in range(m):
        first = 0
        while first < n:
            bits = first + STRIDE > n
            for i in range(0 if bits else STRIDE):
                memcpy(&word, row + first + i, sizeof(word))
                bits |= word
            for i in range(first, min(first + STRIDE, n) if bits else first):
                out[k], where[k] = row[i], i
                k += row[i] != 0
            first += STRIDE
        if k > most:
            return None
        ends[j], row = k, row + n
    return values[:k].copy(), columns[:k].copy(), starts


def is_canonical(columns, starts, Py_ssize_t width):
    """Whether each row's columns rise. Raises an error if the indices describe no matrix."""
    cdef Py_ssize_t j, k, m = len(starts) - 1, size = len(columns)
    cdef const int* where = integers(columns, size)
    cdef const int* first = integers(starts, m + 1)
    cdef bint rises = True, is_sound = m >= 0 and first[0] == 0 and first[m] == size
    for j in range(m):
        is_sound &= first[j] <= first[j + 1]
    for j in range(m if is_sound else 0):
        for k in range(first[j], first[j + 1]):
            is_sound &= 0 <= where[k] < width
            rises &= k == first[j] or where[k - 1] < where[k]
    if not is_sound:
        raise ValueError("its indices are out of range")
    return rises


def transposed(values, columns, starts, Py_ssize_t width):
    """The entries, columns and row starts of the transpose. Its rows come out sorted."""
    cdef Py_ssize_t j, k, p, m = len(starts) - 1, size = len(columns)
    cdef const double* old = read(values, size)
    cdef const int* where = integers(columns, size)
    cdef const int* first = integers(starts, m + 1)
    result = vector(size), np.empty(size, np.int32), np.zeros(width + 2, np.int32)
    cdef double* new = entries(result[0])
    cdef int* rows = <int*>integers(result[1], size)
    cdef int* free = <int*>integers(result[2], width + 2) + 1
    for k in range(size):
        free[where[k] + 1] += 1
    for j in range(width):
        free[j + 1] += free[j]
    for j in range(m):
        for k in range(first[j], first[j + 1]):
            p = free[where[k]]
            new[p], rows[p] = old[k], j
            free[where[k]] += 1
    return result[0], result[1], result[2][:width + 1]


def colours(pattern, by_columns):
    """A colour for each column, such that no row has two entries of one colour.

    Each column in turn takes the first that is free (Curtis, Powell and Reid, 1974).
    `by_columns` is the transposed pattern.
    """
    cdef CSR a = csr(pattern), t = csr(by_columns)
    require(a.m == t.n and a.n == t.m)
    result, work = np.full(a.n, -1, np.int32), np.full(a.n + 1, -1, np.int32)
    cdef int* colour = <int*>integers(result, a.n)
    cdef int* barred_for = <int*>integers(work, a.n + 1) + 1
    cdef int i, j, k, p
    with nogil:
        for i in range(a.n):
            for k in range(t.starts[i], t.starts[i + 1]):
                j = t.columns[k]
                for p in range(a.starts[j], a.starts[j + 1]):
                    barred_for[colour[a.columns[p]]] = i
            k = 0
            while barred_for[k] == i:
                k += 1
            colour[i] = k
    return result
