"""A progress bar on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")
WIDTH = 30


def with_progress(items: Iterable[T], total: int) -> Iterator[T]:
    """Pass the items through, redrawing a bar with the count and the time left."""
    start = time.monotonic()

    def draw(done: int) -> None:
        spent = time.monotonic() - start
        left = f", about {spent * (total - done) / done:.0f} s left" if 0 < done < total else ""
        bar = "#" * (WIDTH * done // total)
        line = f"[{bar:.<{WIDTH}}] {done}/{total}, {spent:.0f} s{left}"
        print(f"\r{line:<75}", end="", file=sys.stderr, flush=True)

    try:
        draw(0)
        for done, item in enumerate(items, 1):
            draw(done)
            yield item
    finally:
        print(file=sys.stderr)
