"""Measuring what a call allocates."""

import tracemalloc


def peak_of(call):
    """What the call returns, and the most bytes that it held at once."""
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
