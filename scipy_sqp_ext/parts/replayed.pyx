"""The quasi-Newton model that most methods use."""

cimport cython
cimport numpy as cnp
from libc.string cimport memcpy, memmove

from scipy_sqp_ext._kernels.arrays cimport copied, identity, inside, scratch, size_of, write
from scipy_sqp_ext._kernels.blas cimport require
from scipy_sqp_ext._kernels.point cimport Point
from scipy_sqp_ext._kernels.points cimport largest
from scipy_sqp_ext._kernels.secant cimport Products, fit_diagonal, measure_pair, replay

from scipy_sqp_ext.parts.hessian import DAMPING, LEAST_FIRST_SCALE, update_in_place

cnp.import_array()

cdef int MEMORY = 40  # pairs
cdef int SLIDING_UP_TO = 20  # with more variables than this, that is too short to forget from
cdef double CAUTION = 0.7  # too little curvature costs a shorter step; too much costs iterations
cdef double FLATTENING = 0.3  # what a pair without positive curvature multiplies the level by
cdef double COLLAPSE = 30  # after this fall in the forces, the pairs describe another Lagrangian
cdef int DIAGONAL_PAIRS = 3, DIAGONAL_SHARPNESS = 6  # for these four, see `fit_diagonal`
cdef double DIAGONAL_DECAY = 0.5, DIAGONAL_REACH = 1e3
cdef double LEAST_GAIN = 0.1, GREATEST_GAIN = 1e3  # of a rank-one update: see `replay`


cpdef double next_level(double level, double ss, double sy) except? -1:
    """The curvature to assume where nothing better is known, after a pair with these products."""
    return CAUTION * sy / ss if sy > <double>LEAST_FIRST_SCALE * ss * level else FLATTENING * level


cpdef fitted_diagonal(pairs, int count, double level, bint is_fitted):
    """Each variable's curvature: `level`, corrected by the latest pairs if `is_fitted`."""
    cdef int used = DIAGONAL_PAIRS if is_fitted else 0
    return fit_diagonal(
        pairs, count, used, level, DIAGONAL_DECAY, DIAGONAL_SHARPNESS, DIAGONAL_REACH
    )


@cython.auto_pickle(True)  # for `copy`
@cython.dataclasses.dataclass
cdef class ReplayedSecant:
    """A quasi-Newton matrix that is rebuilt at each step on a better first guess.

    BFGS is slow to forget its first matrix, which is chosen when least is known. Here the recent
    pairs are replayed, as in limited-memory methods, on a diagonal fitted to the latest of them.
    Each gets a damped BFGS update. A large problem that outlasts the memory goes on in place.

    A model that `uses_sr1` takes the symmetric rank-one update where that is safely positive
    definite, and believes the diagonal of the first pair alone, which any diagonal can fit.
    `force` is the largest multiplier or slope that has gone into the pairs.
    """

    matrix: object
    pairs: object
    uses_sr1: cython.bint
    count: cython.int = 0
    level: cython.double = 1.0
    replaying: cython.bint = True
    force: cython.double = 1.0

    @staticmethod
    def identity(int n, bint uses_sr1=True):
        """The model before any step."""
        cdef cnp.npy_intp[3] shape = [min(MEMORY, 2 * n + 10), 2, n]
        return ReplayedSecant(identity(n), cnp.PyArray_ZEROS(3, shape, cnp.NPY_DOUBLE, 0), uses_sr1)

    def update(self, problem, Point old not None, Point new not None, multipliers, working_set):
        """Remember the step, and rebuild the matrix."""
        cdef Py_ssize_t n = size_of(old.x), room = len(self.pairs)
        cdef double* pairs = write(self.pairs, room * 2 * n)
        require(0 <= self.count <= room > 0)
        pair = scratch(2 * n)
        cdef Products of = measure_pair(old, new, multipliers, inside(pair))
        if not of.ss > 0:
            return
        cdef double force = max(largest(multipliers), largest(new.gradient), 1.0)
        if self.replaying and self.force > COLLAPSE * force:
            self.count, self.level, self.force = 0, 1.0, force
        self.force = max(self.force, force)
        if self.count == room:
            self.replaying &= n <= SLIDING_UP_TO
            self.count -= 1
            memmove(pairs, pairs + 2 * n, self.count * 2 * n * sizeof(double))
        if not self.replaying:
            s, y = copied(inside(pair), n), copied(inside(pair) + n, n)
            update_in_place(self.matrix, s, y, DAMPING, adopted=not self.count)
            return
        memcpy(pairs + self.count * 2 * n, inside(pair), 2 * n * sizeof(double))
        self.count += 1
        self.level = next_level(self.level, of.ss, of.sy)
        start = fitted_diagonal(self.pairs, self.count, self.level, self.uses_sr1 or self.count > 1)
        cdef double greatest_gain = GREATEST_GAIN if self.uses_sr1 else 0
        replay(self.matrix, start, self.pairs, self.count, DAMPING, LEAST_GAIN, greatest_gain)

    def adopt(self, matrix):
        """Start from the model that an earlier run ended with, and update it in place."""
        self.matrix, self.replaying = matrix, False
