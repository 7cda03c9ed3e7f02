"""The checkpoint's container: arrays and a JSON header in an ``.npz`` file, with a digest."""

from __future__ import annotations

import hashlib
import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

FORMAT, VERSION = "scipy-sqp-ext checkpoint", 1

Arrays = dict[str, Any]


def refusal(path: Path, reason: str) -> ValueError:
    """The error for a file that a run must neither resume from nor overwrite."""
    return ValueError(
        f"The checkpoint {path} {reason}. It is left as it was: remove it, or give another path, "
        "to start afresh."
    )


def digest(arrays: Arrays) -> str:
    """SHA-256 of each array's name, shape and little-endian bytes, in order of name."""
    total = hashlib.sha256()
    for name in sorted(arrays):
        array = np.asarray(arrays[name])
        total.update(f"{name}{list(array.shape)}".encode())
        total.update(array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes())
    return total.hexdigest()


def check_writable(path: Path) -> None:
    """Fail now, and not after the first iteration has been paid for."""
    try:
        _draft(path).touch()
        _draft(path).unlink()
    except OSError as error:
        message = f"The checkpoint {path} cannot be written: {error.strerror}."
        raise type(error)(message) from None


def write(path: Path, header: dict[str, Any], arrays: Arrays) -> None:
    """Replace the file in one step, so that it is whole whenever the process dies."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
    arrays = {**arrays, "header": np.frombuffer(text.encode(), np.uint8)}
    arrays["digest"] = np.frombuffer(digest(arrays).encode(), np.uint8)
    try:
        with _draft(path).open("wb") as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        _draft(path).replace(path)
    finally:
        _draft(path).unlink(missing_ok=True)


def read(path: Path) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays of a file that is as it was written."""
    if not path.is_file():
        raise refusal(path, "is not a file")
    content = path.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
            }
        header = json.loads(arrays["header"].tobytes())
        kind, version = header["format"], header["version"]
    except Exception as error:  # Damage surfaces as any of a dozen kinds.
        detail = repr(error) if content else "it is empty"
        raise refusal(path, f"is damaged, or is not a checkpoint ({detail})") from None
    if (kind, version) != (FORMAT, VERSION):
        reason = f"is version {version} of the format {kind!r}, which this release cannot read"
        raise refusal(path, reason)
    if arrays.pop("digest", np.empty(0)).tobytes() != digest(arrays).encode():
        raise refusal(path, "is damaged (its content does not match its digest)")
    return header, arrays


def _draft(path: Path) -> Path:
    # One fixed name, so that killed runs do not leave a draft each.
    return path.with_name(path.name + ".partial")
