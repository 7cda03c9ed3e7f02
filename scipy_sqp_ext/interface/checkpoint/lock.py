"""Keeps a second live run off a checkpoint.

The lock is the operating system's, so it ends with the process. On POSIX it is a record lock,
because `flock`, which the usual libraries take, would live on in forked processes.
"""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

SUFFIX = ".in-use"
HELD_ELSEWHERE = (errno.EACCES, errno.EAGAIN)

# A record lock does not tell threads apart, and closing the file in any of them would release it.
_holders: dict[tuple[int, str], object] = {}


@contextmanager
def sole_use(checkpoint: str | os.PathLike[str]) -> Iterator[None]:
    """Hold the checkpoint's lock, or raise a `ValueError` if a live run has it."""
    path = Path(checkpoint).resolve()
    marker = Path(f"{path}{SUFFIX}")
    process, token = os.getpid(), object()
    key = (process, os.path.normcase(marker))
    descriptor = None
    try:
        try:
            if _holders.setdefault(key, token) is token:
                descriptor = _acquire(marker)
        except OSError as error:
            raise unwritable(path, error) from None
        if descriptor is None:
            raise ValueError(
                f"The checkpoint {path} is in use by another run. Wait for that run to end, or "
                "give each run its own path."
            )
        yield
    finally:
        if descriptor is not None and os.getpid() == process:
            _release(marker, descriptor)
        if _holders.get(key) is token:
            del _holders[key]


def unwritable(path: Path, error: OSError) -> OSError:
    """The error for a path at which no checkpoint can be made."""
    return type(error)(f"The checkpoint {path} cannot be written: {error.strerror}.")


def _acquire(marker: Path) -> int | None:
    """The open and locked marker, or None if another process holds it."""
    while True:
        descriptor = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
        except OSError as error:
            # Any other error is a file system without locks, which must not cost the run.
            if error.errno in HELD_ELSEWHERE:
                os.close(descriptor)
                return None
        # The last holder may have removed the file since it was opened.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), marker.stat()):
                return descriptor
        os.close(descriptor)


if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _release(marker: Path, descriptor: int) -> None:
        with suppress(OSError):
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        os.close(descriptor)
        with suppress(OSError):  # Windows refuses if the next run has already opened it.
            marker.unlink()

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _release(marker: Path, descriptor: int) -> None:
        with suppress(OSError):  # While still locked, or it might be the next run's.
            marker.unlink()
        os.close(descriptor)
