"""The upper triangle of a sparse KKT matrix, by columns, and the test of a working set."""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, fabs

from .arrays cimport entries, read, size_of, vector, write
from .blas cimport larger, require
from .compressed cimport CSR, csr

cnp.import_array()


cdef class Triangle:
    """``[[H + diag(d[:n]), A'], [A, -diag(d[n:])]]``, with each column's diagonal entry last.

    Where d is infinite, the variable or the row is left out: its entries are stored as zeros, so
    one pattern serves every working set. `data` is regularised, but `residual` is not.
    """

    cdef readonly object indptr, indices, data
    cdef object exact, kept
    cdef cnp.int64_t* starts
    cdef cnp.int64_t* places
    cdef Py_ssize_t n, total

    def __init__(self, hessian, rows):
        cdef CSR h = csr(hessian), a = csr(rows)
        require(h.m == h.n == a.n)
        cdef Py_ssize_t j, k, size = 0, n = h.n, total = h.n + a.m
        self.n, self.total = n, total
        for j in range(n):
            for k in range(h.starts[j], h.starts[j + 1]):
                size += h.columns[k] < j
        size += a.starts[a.m] + total
        self.indptr, self.indices = np.zeros(total + 1, np.int64), np.empty(size, np.int64)
        self.data, self.exact, self.kept = np.zeros(size), np.zeros(total), np.ones(total)
        self.starts = <cnp.int64_t*>cnp.PyArray_DATA(self.indptr)
        self.places = <cnp.int64_t*>cnp.PyArray_DATA(self.indices)
        size = 0
        for j in range(total):
            if j < n:
                for k in range(h.starts[j], h.starts[j + 1]):
                    if h.columns[k] < j:
                        self.places[size] = h.columns[k]
                        size += 1
            else:
                for k in range(a.starts[j - n], a.starts[j - n + 1]):
                    self.places[size] = a.columns[k]
                    size += 1
            self.places[size] = j
            size += 1
            self.starts[j + 1] = size

    def fits(self, hessian, rows):
        """Whether these matrices, whose rows are sorted, have just this pattern."""
        cdef CSR h = csr(hessian), a = csr(rows)
        cdef const CSR* block
        cdef Py_ssize_t i, j, k, p
        if not (h.m == h.n == a.n == self.n and h.n + a.m == self.total):
            return False
        for j in range(self.total):
            block, i, p = &h if j < self.n else &a, j if j < self.n else j - self.n, self.starts[j]
            for k in range(block.starts[i], block.starts[i + 1]):
                if block.columns[k] >= j:
                    break
                if block.columns[k] != self.places[p]:
                    return False
                p += 1
            if p != self.starts[j + 1] - 1:
                return False
        return True

    def load(self, hessian, rows, diagonal, double shift, double full, double slight):
        """Take the values of matrices that it `fits`, with `shift` added to the Hessian.

        The regularisation is `slight` for a row whose d is not zero, and otherwise `full`.
        """
        cdef CSR h = csr(hessian), a = csr(rows)
        cdef const double* d = read(diagonal, self.total)
        cdef double* out = entries(self.data)
        cdef double* exact = entries(self.exact)
        cdef double* kept = entries(self.kept)
        cdef Py_ssize_t j, k, p, last, n = self.n
        cdef double own
        require(h.m == n and a.m == self.total - n)
        for j in range(self.total):
            kept[j], last = d[j] < INFINITY, self.starts[j + 1] - 1
            if j < n:
                k = h.starts[j]
                for p in range(self.starts[j], last):
                    out[p] = h.values[k] * kept[j] * kept[self.places[p]]
                    k += 1
                own = h.values[k] if k < h.starts[j + 1] and h.columns[k] == j else 0
                exact[j] = own + d[j] + shift if kept[j] else 1
                out[last] = exact[j] + full
            else:
                k = a.starts[j - n]
                for p in range(self.starts[j], last):
                    out[p] = a.values[k] * kept[j] * kept[self.places[p]]
                    k += 1
                exact[j] = -d[j] if kept[j] else -1
                out[last] = exact[j] - (slight if d[j] else full)

    def regularisation(self):
        """What `data` has on its diagonal beyond the true matrix."""
        return self.data[self.indptr[1:] - 1] - self.exact

    def residual(self, right, solution, double dual_weight, double primal_weight):
        """``right - K @ solution`` with each block times its weight, and its largest size."""
        cdef const double* b = read(right, self.total)
        cdef const double* x = read(solution, self.total)
        cdef const double* values = entries(self.data)
        cdef const double* exact = entries(self.exact)
        result = vector(self.total)
        cdef double* out = entries(result)
        cdef Py_ssize_t i, j, p
        cdef double total, own, most = 0, check = 0
        for j in range(self.total):
            own = x[j]
            total = exact[j] * own
            for p in range(self.starts[j], self.starts[j + 1] - 1):
                i = self.places[p]
                total += values[p] * x[i]
                out[i] -= values[p] * own
            out[j] = b[j] - total
        for j in range(self.total):
            out[j] *= dual_weight if j < self.n else primal_weight
            most = larger(most, fabs(out[j]))
            check += out[j]
        return result, most if fabs(check) < INFINITY else INFINITY


def exchange(sides, values, multipliers, lower, upper, double allowed, double force):
    """The working set that the minimiser on `sides` asks for, and the numbers of changes.

    A constraint enters if it is violated by more than `allowed`, and leaves if its multiplier
    has the wrong sign by more than `force`. A smaller such multiplier is set to zero.
    """
    cdef Py_ssize_t j, total = size_of(values), entered = 0, left = 0
    cdef const double* v = read(values, total)
    cdef const double* low = read(lower, total)
    cdef const double* high = read(upper, total)
    cdef double* y = write(multipliers, total)
    result = np.array(sides, np.int8)
    require(result.shape == (total,))
    cdef signed char* new = <signed char*>cnp.PyArray_DATA(result)
    for j in range(total):
        if low[j] == high[j]:
            continue
        if new[j] == 0:
            new[j] = 1 if v[j] < low[j] - allowed else -1 if v[j] > high[j] + allowed else 0
            entered += new[j] != 0
        elif new[j] * y[j] < 0:
            if fabs(y[j]) > force:
                new[j] = 0
                left += 1
            y[j] = 0
    return result, entered, left
