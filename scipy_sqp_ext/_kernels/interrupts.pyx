"""How Ctrl-C and a run's deadline reach a long computation in a kernel."""

from contextvars import ContextVar
from time import monotonic

from cpython.exc cimport PyErr_CheckSignals

# By `time.monotonic`. Each thread has its own, and a nested run sets and resets it.
DEADLINE = ContextVar("deadline", default=float("inf"))


class OutOfTimeError(Exception):
    """Raised instead of an evaluation, or of more work on a QP, after `max_time`."""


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
