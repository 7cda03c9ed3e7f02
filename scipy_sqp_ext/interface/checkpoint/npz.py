"""Uncompressed ``.npz`` files, written without copies and read without trusting them.

`numpy.load` allocates what a header claims and inflates what is compressed, so a small file can
take all memory. Here the arrays together are never larger than the file.
"""

from __future__ import annotations

import io
import math
import os
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

CHUNK = 2**16  # bytes
LARGEST_DIRECTORY = 2**21  # bytes, enough for 20,000 arrays
MAGIC = np.lib.format.magic(1, 0)
NUMBERS = "biufc"  # the kinds of dtype that can be read
DESCRIPTION = re.compile(
    rb"\{'descr': '([<>|][%b]\d\d?)', 'fortran_order': (True|False), "
    rb"'shape': \(([\d, ]{0,200})\), \} *\n" % NUMBERS.encode()
)


class DamageError(Exception):
    """Says what is wrong with a file."""


def write(file: IO[bytes], arrays: Mapping[str, Any]) -> None:
    """As `numpy.savez`, which would copy up to 16 MiB of each array."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, value in arrays.items():
            array = np.asarray(value)
            description = np.lib.format.header_data_from_array_1_0(array)
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, description)
                for chunk in chunks(array.T if description["fortran_order"] else array):
                    member.write(chunk)


def chunks(array: NDArray[Any]) -> Iterator[bytes]:
    """The array's bytes in C order, a few at a time."""
    flat = array.reshape(-1) if array.flags.c_contiguous else array.flat
    step = CHUNK // array.itemsize
    return (flat[start : start + step].tobytes() for start in range(0, array.size, step))


class Reader:
    """An open file whose table of contents is plausible."""

    def __init__(self, archive: zipfile.ZipFile, size: int) -> None:
        self._archive, members = archive, archive.infolist()
        self.members = {member.filename.removesuffix(".npy"): member for member in members}
        if len(self.members) < len(members):
            raise DamageError("two arrays have the same name")
        if any(member.compress_type != zipfile.ZIP_STORED for member in members):
            raise DamageError("it is compressed")
        if sum(max(member.file_size, member.compress_size) for member in members) > size:
            raise DamageError("its arrays claim more bytes than it has")

    def verify(self) -> None:
        """Test every member's checksum, so that a large damaged file is never loaded."""
        for member in self.members.values():
            with self._archive.open(member) as stream:
                while stream.read(CHUNK):
                    pass

    def load(self, name: str) -> NDArray[Any]:
        """One array, in the machine's byte order."""
        with self._archive.open(self.members[name]) as stream:
            magic, length = stream.read(len(MAGIC)), int.from_bytes(stream.read(2), "little")
            match = DESCRIPTION.fullmatch(stream.read(length)) if magic == MAGIC else None
            if match is None:
                raise DamageError(f"{name!r:.80} is not an array of numbers")
            dtype = np.dtype(match[1].decode())
            shape = [int(size) for size in re.findall(rb"\d+", match[3])]
            size = math.prod(shape) * dtype.itemsize
            if size != self.members[name].file_size - stream.tell():
                raise DamageError(f"{name!r:.80} is not of the size that it claims")
            content = np.empty(size, np.uint8)
            for start in range(0, size, CHUNK):
                content.data[start : start + CHUNK] = stream.read(CHUNK)
        array = content.view(dtype).reshape(shape, order="F" if match[2] == b"True" else "C")
        return array.astype(dtype.newbyteorder("="), copy=False)


@contextmanager
def opened(path: Path) -> Iterator[Reader]:
    """Open a file. Damage surfaces, here or in the block, as any of a dozen kinds of exception."""
    with _Rationed(io.FileIO(path)) as file:
        size = os.fstat(file.fileno()).st_size
        if not size:
            raise DamageError("it is empty")
        with zipfile.ZipFile(file) as archive:
            yield Reader(archive, size)


class _Rationed(io.BufferedReader):
    """`zipfile` reads the table of contents at once, and builds ten times its size in objects."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > LARGEST_DIRECTORY:
            raise DamageError("its table of contents is too long")
        return super().read(size)
