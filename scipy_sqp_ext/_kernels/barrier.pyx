"""The vector work of the interior-point method in `qp.sparse.interior`.

Each finite limit of an inequality is a side, with a slack s > 0 and a force z > 0. Constraints
are numbered as in a `QP`. A row with a compliance c has the value ``row @ x + c * multiplier``.
"""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt

from .arrays cimport entries, read, vector
from .blas cimport larger
from .compressed cimport CSR, add_row, csr, row_times

cnp.import_array()

cdef double TINY = 1e-30  # the least s, z, or z / s of a row, whose reciprocal goes into the matrix


cdef struct Side:
    Py_ssize_t j
    double sign, limit, s, z, ds, dz, miss, wanted


cdef class Iterate:
    """A primal-dual point. `measure` must follow each change to it.

    Attributes
    ----------
    violation, imbalance : float
        The largest violation of a limit, and the largest entry of the Lagrangian's gradient.
    gap : float
        Each multiplier times its distance from its limit, and each entry of that gradient
        times x, summed in size. It bounds the error in the objective. What the limits' own
        error, the `resolution`, can explain of the violations is left out.
    gain : float
        The terms of the objective's change from x = 0, summed in size.
    mu : float
        The mean of s z.
    demand, pull : float
        The multipliers times their limits, and the 1-norm of the constraints' net force. No
        feasible x has all entries below demand / pull.
    length, spread : float
        The max-norm and the 1-norm of x.
    bending, strongest : float
        The max-norms of the Hessian times x, and of the multipliers.
    """

    cdef readonly object x, multipliers
    cdef readonly Py_ssize_t count
    cdef readonly double violation, imbalance, gap, gain, mu, demand, pull, length, spread, bending
    cdef readonly double strongest
    cdef object alive, pool, side_pool, step
    cdef CSR a
    cdef double resolution
    cdef Py_ssize_t n, total
    cdef Side* sides
    cdef const double* g
    cdef const double* low
    cdef const double* high
    cdef const double* compliance
    cdef double* y
    cdef double* values
    cdef double* residual
    cdef double* stiffness
    cdef double* push
    cdef double* rates

    def __init__(self, gradient, rows, lower, upper, compliance, double resolution):
        self.a, self.resolution = csr(rows), resolution
        cdef Py_ssize_t j, k = 0, n = self.a.n, total = self.a.n + self.a.m
        self.n, self.total, self.g = n, total, read(gradient, n)
        self.low, self.high = read(lower, total), read(upper, total)
        self.compliance = read(compliance, total)
        self.alive = gradient, rows.data, rows.indices, rows.indptr, lower, upper, compliance
        self.x, self.multipliers, self.pool = np.zeros(n), np.zeros(total), np.zeros(5 * total)
        self.y, self.values = entries(self.multipliers), entries(self.pool)
        self.residual, self.stiffness = self.values + total, self.values + 2 * total
        self.push, self.rates = self.values + 3 * total, self.values + 4 * total
        for j in range(total):
            if self.low[j] != self.high[j]:
                self.count += (self.low[j] > -INFINITY) + (self.high[j] < INFINITY)
        self.side_pool = np.zeros(self.count * sizeof(Side) // sizeof(double) + 1)
        self.sides = <Side*>entries(self.side_pool)
        for j in range(total):
            if self.low[j] != self.high[j] and self.low[j] > -INFINITY:
                self.sides[k].j, self.sides[k].sign, self.sides[k].limit = j, 1, self.low[j]
                k += 1
            if self.low[j] != self.high[j] and self.high[j] < INFINITY:
                self.sides[k].j, self.sides[k].sign, self.sides[k].limit = j, -1, self.high[j]
                k += 1

    def place(self, x, multipliers):
        """Move to a point that need not be interior. `centre` makes it so."""
        cdef const double* new = read(x, self.n)
        cdef const double* y = read(multipliers, self.total)
        cdef Py_ssize_t j, k
        cdef Side* side
        for j in range(self.n):
            entries(self.x)[j] = self.low[j] if self.low[j] == self.high[j] else new[j]
        for j in range(self.total):
            self.y[j] = y[j] if self.low[j] == self.high[j] else 0
        for k in range(self.count):
            side = self.sides + k
            side.s, side.z = 0, larger(side.sign * y[side.j], 0)

    def centre(self, double mu, double ratio):
        """Make s z = mu on each side, and keep s - z / ratio at what `place` gave."""
        cdef Py_ssize_t k
        cdef Side* side
        cdef double t, root
        for k in range(self.count):
            side = self.sides + k
            t = side.sign * (self.values[side.j] - side.limit) - side.z / ratio
            root = sqrt(t * t + 4 * mu / ratio)
            side.s = (t + root) / 2 if t > 0 else 2 * mu / ratio / (root - t)
            side.z = mu / side.s

    def measure(self, curved):
        """Find the residuals, given the Hessian times x."""
        cdef const double* hx = read(curved, self.n)
        cdef const double* x = entries(self.x)
        cdef double* y = self.y
        cdef double* v = self.values
        cdef double* r = self.residual
        cdef Py_ssize_t j, k, n = self.n
        cdef Side* side
        cdef double slack, violation = 0, imbalance = 0, gap = 0, gain = 0, products = 0
        cdef double demand = 0, pull = 0, length = 0, spread = 0, bending = 0, energy = 0
        cdef double strongest = 0, breach = 0
        for k in range(self.count):
            y[self.sides[k].j] = 0
        for k in range(self.count):
            y[self.sides[k].j] += self.sides[k].sign * self.sides[k].z
        for j in range(n):
            v[j], r[j] = x[j], -y[j]
        for j in range(n, self.total):
            v[j] = row_times(&self.a, j - n, x) + self.compliance[j] * y[j]
            add_row(&self.a, j - n, -y[j], r)
        for j in range(n):
            if self.low[j] == self.high[j]:
                y[j] += r[j] + hx[j] + self.g[j]
                r[j] = -hx[j] - self.g[j]
            pull += fabs(r[j])
            r[j] += hx[j] + self.g[j]
            imbalance, bending = larger(imbalance, fabs(r[j])), larger(bending, fabs(hx[j]))
            length = larger(length, fabs(x[j]))
            spread += fabs(x[j])
            gap += fabs(r[j] * x[j])
            energy += hx[j] * x[j]
        for j in range(self.total):
            violation = larger(violation, larger(self.low[j] - v[j], v[j] - self.high[j]))
            if y[j] != 0:
                slack = self.low[j] if y[j] > 0 else self.high[j]
                if self.low[j] < v[j] < self.high[j]:
                    gap += fabs(y[j] * (v[j] - slack))
                else:
                    breach += fabs(y[j]) * (fabs(v[j] - slack) - self.resolution)
                gain += fabs(y[j] * slack)
                demand += y[j] * slack
                strongest = larger(strongest, fabs(y[j]))
        for k in range(self.count):
            side = self.sides + k
            side.miss = side.sign * (v[side.j] - side.limit) - side.s
            products += side.s * side.z
        self.violation, self.imbalance = violation, imbalance
        gap += larger(0, breach)
        self.gap, self.gain, self.demand, self.pull = gap, gain + fabs(energy), demand, pull
        self.length, self.spread, self.bending = length, spread, bending
        self.mu, self.strongest = products / self.count if self.count else 0, strongest

    def lagrangian_gradient(self):
        """As of the last `measure`."""
        return self.pool[self.total : self.total + self.n].copy()

    def diagonal(self):
        """What the barrier adds to the KKT matrix. See `kkt.Triangle`."""
        result = vector(self.total)
        cdef double* out = entries(result)
        cdef double* w = self.stiffness
        cdef Py_ssize_t j, k
        for j in range(self.total):
            w[j] = INFINITY if self.low[j] == self.high[j] else 0
        for k in range(self.count):
            w[self.sides[k].j] += larger(self.sides[k].z / self.sides[k].s, TINY)
        for j in range(self.total):
            out[j] = w[j] if j < self.n else 1 / w[j] + self.compliance[j]
        return result

    def right_side(self, double target, double second_order):
        """For Newton's step to s z = target, less this share of the last step's ds dz."""
        result = vector(self.total)
        cdef double* out = entries(result)
        cdef double* push = self.push
        cdef Py_ssize_t j, k
        cdef Side* side
        for j in range(self.total):
            push[j] = 0
        for k in range(self.count):
            side = self.sides + k
            side.wanted = target - side.s * side.z - second_order * side.ds * side.dz
            push[side.j] += side.sign * (side.wanted - side.z * side.miss) / side.s
        for j in range(self.n):
            out[j] = push[j] - self.residual[j] if self.stiffness[j] < INFINITY else 0
        for j in range(self.n, self.total):
            if self.stiffness[j] == INFINITY:
                out[j] = self.low[j] - self.values[j]
            else:
                out[j] = push[j] / self.stiffness[j] if self.stiffness[j] else 0
        return result

    def aim(self, solution):
        """Adopt the solution for the last right side. Returns the longest primal and dual steps."""
        cdef const double* p = read(solution, self.total)
        cdef Py_ssize_t j, k
        cdef Side* side
        cdef double rate, primal = 0, dual = 0
        self.step = solution
        for k in range(self.count):
            side = self.sides + k
            j = side.j
            rate = p[j] if j < self.n else (self.push[j] + p[j]) / self.stiffness[j]
            side.ds = side.sign * rate + side.miss
            side.dz = (side.wanted - side.z * side.ds) / side.s
            if -side.ds > primal * side.s:
                primal = -side.ds / side.s
            if -side.dz > dual * side.z:
                dual = -side.dz / side.z
        return 1 / primal, 1 / dual

    def mu_after(self, double primal, double dual):
        """The mean of s z after steps of these lengths."""
        cdef Py_ssize_t k
        cdef Side* side
        cdef double total = 0
        for k in range(self.count):
            side = self.sides + k
            total += (side.s + primal * side.ds) * (side.z + dual * side.dz)
        return total / self.count if self.count else 0.0

    def advance(self, double primal, double dual):
        """Take steps of these lengths."""
        cdef const double* p = read(self.step, self.total)
        cdef Py_ssize_t j, k
        for j in range(self.n):
            entries(self.x)[j] += primal * p[j]
        for j in range(self.n, self.total):
            self.y[j] -= dual * p[j]
        for k in range(self.count):
            self.sides[k].s += primal * self.sides[k].ds
            self.sides[k].z += dual * self.sides[k].dz

    def leap(self, double least_share):
        """Take the whole step, and reflect each slack and force that it makes negative.

        Any s z that is then below this share of the mean is raised to it.
        """
        cdef Py_ssize_t k
        cdef Side* side
        cdef double slacks = 0, forces = 0, least = 0
        self.advance(1, 1)
        for k in range(self.count):
            side = self.sides + k
            side.s, side.z = larger(fabs(side.s), TINY), larger(fabs(side.z), TINY)
            slacks, forces = slacks + side.s, forces + side.z
            least += least_share * side.s * side.z / self.count
        for k in range(self.count):
            side = self.sides + k
            if side.s * side.z >= least:
                continue
            if side.s * forces < side.z * slacks:
                side.z = larger(side.z, sqrt(least * forces / slacks))
                side.s = least / side.z
            else:
                side.s = larger(side.s, sqrt(least * slacks / forces))
                side.z = least / side.s

    def working_set(self):
        """The sides whose slack shrank faster than their force in the last step (Tapia)."""
        result = np.zeros(self.total, np.int8)
        cdef signed char* out = <signed char*>cnp.PyArray_DATA(result)
        cdef Py_ssize_t j, k
        cdef Side* side
        for j in range(self.total):
            out[j] = self.low[j] == self.high[j]
        for k in range(self.count):
            side = self.sides + k
            if side.ds * side.z < side.dz * side.s and side.sign * self.y[side.j] > 0:
                out[side.j] = <signed char>side.sign
        return result
