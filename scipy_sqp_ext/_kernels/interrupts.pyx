"""How Ctrl-C and a run's deadline reach a long computation in a kernel."""

from contextvars import ContextVar
from time import monotonic

from cpython.exc cimport PyErr_CheckSignals

# Each thread has its own, and a nested run sets and resets it.
cdef object DEADLINE = ContextVar("deadline", default=float("inf"))


class OutOfTimeError(Exception):
    """Raised instead of an evaluation, or of more work on a QP, after `max_time`."""


cdef class Deadline:
    """In this `with` block, QPs raise `OutOfTimeError` after `when`, a `time.monotonic`."""

    cdef object when, token

    def __init__(self, when):
        self.when = when

    def __enter__(self):
        self.token = DEADLINE.set(self.when)

    def __exit__(self, *raised):
        DEADLINE.reset(self.token)


def seconds_left():
    """The time to the deadline. Raises `OutOfTimeError` if there is none left."""
    left = DEADLINE.get() - monotonic()
    if left < 0:
        raise OutOfTimeError
    return left


cdef int poll() except -1 nogil:
    """Run Python's signal handlers, and look at the clock. This waits for the GIL."""
    with gil:
        PyErr_CheckSignals()
        seconds_left()
    return 0
