"""The checkpoint's container: arrays and a JSON header in an ``.npz`` file, with a digest."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from scipy_sqp_ext.interface.checkpoint import core, npz
from scipy_sqp_ext.interface.checkpoint.lock import unwritable
from scipy_sqp_ext.interface.checkpoint.npz import DamageError

FORMAT, VERSION = "scipy-sqp-ext checkpoint", core.DENSE  # unless the header names another
LARGEST_HEADER = 2**22  # bytes; a constraint object takes about 25
DEEPEST_HEADER = 64
LONGEST_DETAIL = 200  # characters of what a file says, or makes a library say, in a message

Arrays = dict[str, Any]


def refusal(path: Path, reason: str) -> ValueError:
    """The error for a file that a run must neither resume from nor overwrite."""
    return ValueError(
        f"The checkpoint {path} {reason}. It is left as it was: remove it, or give another path, "
        "to start afresh."
    )


def damaged(path: Path, error: Exception) -> ValueError:
    """The refusal of a file in which `error` was found."""
    detail = str(error) if isinstance(error, DamageError) else f"{type(error).__name__}: {error}"
    return refusal(path, f"is damaged, or is not a checkpoint ({detail[:LONGEST_DETAIL]})")


def digest(arrays: Arrays) -> str:
    """SHA-256 of each array's name, shape and little-endian bytes, in order of name."""
    total = hashlib.sha256()
    for name in sorted(arrays):
        array = np.asarray(arrays[name])
        total.update(f"{name}{list(array.shape)}".encode())
        for chunk in npz.chunks(array.astype(array.dtype.newbyteorder("<"), copy=False)):
            total.update(chunk)
    return total.hexdigest()


def check_writable(path: Path) -> None:
    """Fail now, and not after the first iteration has been paid for."""
    try:
        _draft(path).touch()
        _draft(path).unlink()
    except OSError as error:
        raise unwritable(path, error) from None


def write(path: Path, header: dict[str, Any], arrays: Arrays) -> None:
    """Replace the file in one step, so that it is whole whenever the process dies."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
    arrays = {**arrays, "header": np.frombuffer(text.encode(), np.uint8)}
    arrays["digest"] = np.frombuffer(digest(arrays).encode(), np.uint8)
    try:
        with _draft(path).open("wb") as file:
            npz.write(file, arrays)
            file.flush()
            os.fsync(file.fileno())
        _draft(path).replace(path)
    finally:
        _draft(path).unlink(missing_ok=True)


def read(path: Path) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays of a file that is as it was written, and has a sound core."""
    if not path.is_file():
        raise refusal(path, "is not a file")
    try:
        with npz.opened(path) as file:
            header = _header_of(file)
            kind, version = header["format"], header["version"]
            if kind == FORMAT and version in (core.DENSE, core.SPARSE):
                return header, _arrays_of(file, header)
    except (PermissionError, MemoryError):  # These say nothing against the file.
        raise
    except Exception as error:  # Damage surfaces as any of a dozen kinds.
        raise damaged(path, error) from None
    what = f"version {version} of the format {kind!r}"[:LONGEST_DETAIL]
    raise refusal(path, f"is {what}, which this release cannot read")


def _header_of(file: npz.Reader) -> dict[str, Any]:
    if "header" not in file.members:
        raise DamageError("it lacks 'header'")
    if file.members["header"].file_size > LARGEST_HEADER:
        raise DamageError("its header is too long")
    text = file.load("header").tobytes()
    if _depth(text) > DEEPEST_HEADER:  # The parser, and whatever walks its result, recurse.
        raise DamageError("its header is nested too deeply")
    header = json.loads(text.decode())
    if not (isinstance(header, dict) and header.keys() >= {"format", "version"}):
        raise DamageError("its header names no format and version")
    return header


def _depth(text: bytes) -> int:
    """How deeply the brackets of JSON nest."""
    codes = np.frombuffer(text.replace(rb"\\", b"").replace(rb"\"", b""), np.uint8)
    codes = codes[~np.logical_xor.accumulate(codes == ord('"'))]  # what is outside strings
    steps = np.zeros(256, np.int8)
    steps[list(b"[{")], steps[list(b"]}")] = 1, -1
    return int(steps[codes].cumsum(dtype=np.int32).max(initial=0))


def _arrays_of(file: npz.Reader, header: dict[str, Any]) -> Arrays:
    file.verify()
    arrays = {name: file.load(name) for name in file.members}
    if arrays.pop("digest", np.empty(0)).tobytes() != digest(arrays).encode():
        raise DamageError("its content does not match its digest")
    core.check(header, arrays)
    return arrays


def _draft(path: Path) -> Path:
    # One fixed name, so that killed runs do not leave a draft each.
    return path.with_name(path.name + ".partial")
