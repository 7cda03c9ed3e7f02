"""A run's dataclasses as JSON and arrays, and back, without running any code of theirs."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from scipy_sqp_ext.interface.checkpoint.archive import Arrays
from scipy_sqp_ext.interface.checkpoint.npz import NUMBERS, DamageError
from scipy_sqp_ext.linalg.sparse import Sparse, as_csr, from_parts
from scipy_sqp_ext.problem.point import UNKNOWN, Point

Classes = Mapping[str, type]
SEQUENCES = {"list": list, "tuple": tuple}
SPARSE_PARTS = ("data", "indices", "indptr")


class OtherLayoutError(Exception):
    """The snapshot has classes or fields that this release lacks, or the reverse."""


def freeze(root: Any, classes: Classes) -> tuple[Any, Arrays]:
    """A tree for JSON, and copies of the arrays that it names.

    An object that is reached twice is stored once, because the run may rely on a change to it
    showing in both places.
    """
    freezer = _Freezer(classes)
    content = {"root": freezer.visit(root, "state")}
    content["layout"] = {name: _layout(array) for name, array in freezer.arrays.items()}
    return {**content, "seal": _seal(content)}, freezer.arrays


def thaw(tree: Any, arrays: Arrays, classes: Classes) -> Any:
    """The inverse of `freeze`. Raises a `DamageError` unless given what that returned."""
    _check(tree, arrays)
    return _Thawer(arrays, classes).visit(tree["root"])


# These are classes because a recursive closure is a reference cycle, which would keep each
# iteration's arrays until the next garbage collection.
class _Freezer:
    def __init__(self, classes: Classes) -> None:
        self.classes = classes
        self.arrays: Arrays = {}
        self.seen: dict[int, str] = {id(UNKNOWN): "unknown"}

    def visit(self, value: Any, name: str) -> Any:
        kind, visit = type(value).__name__, self.visit
        if isinstance(value, np.generic):
            self.arrays[name] = np.array(value)
            return {"scalar": name}
        if value is None or type(value) in (bool, int, float, str):
            return value
        if kind in SEQUENCES:
            return {kind: [visit(item, f"{name}.{i}") for i, item in enumerate(value)]}
        if id(value) in self.seen:
            return {"same": self.seen[id(value)]}
        self.seen[id(value)] = name
        if isinstance(value, np.ndarray) and value.dtype.kind in NUMBERS:
            self.arrays[name] = value.copy(order="A")
            return {"array": name}
        if isinstance(value, csr_array):
            for part in SPARSE_PARTS:
                self.arrays[f"{name}.{part}"] = getattr(value, part).copy()
            return {"sparse": [name, int(value.shape[1])]}
        if self.classes.get(kind) is not type(value):
            raise TypeError(f"A checkpoint cannot store {name}, which is a {kind}.")
        parts = {f: visit(getattr(value, f), f"{name}.{f}") for f in _fields_of(type(value))}
        return {"object": [name, kind, parts]}


class _Thawer:
    def __init__(self, arrays: Arrays, classes: Classes) -> None:
        self.arrays, self.classes = arrays, classes
        self.seen: dict[str, Any] = {"unknown": UNKNOWN}

    def visit(self, node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        ((tag, content),) = node.items()
        if tag in SEQUENCES:
            return SEQUENCES[tag](map(self.visit, content))
        if tag == "scalar":
            return self.arrays[content][()]
        if tag == "same":
            return self.seen[content]
        if tag == "array":
            return self.seen.setdefault(content, self.arrays[content].copy(order="A"))
        if tag == "sparse":
            name, width = content
            return self.seen.setdefault(name, self._sparse(name, width))
        name, kind, parts = content
        cls: Any = self.classes.get(kind)
        if cls is None or list(parts) != _fields_of(cls):
            raise OtherLayoutError(kind)
        thing: Any = cls.__new__(cls)
        self.seen[name] = thing
        for field, part in parts.items():
            object.__setattr__(thing, field, self.visit(part))
        return thing

    def _sparse(self, name: str, width: int) -> Sparse:
        entries, columns, starts = (self.arrays[f"{name}.{part}"] for part in SPARSE_PARTS)
        try:
            return as_csr(from_parts(entries, columns, starts, width))
        except ValueError as error:
            raise DamageError(f"{name!r} is no sparse matrix: {error}") from None


def _fields_of(cls: type) -> list[str]:
    return list(Point.FIELDS) if cls is Point else [field.name for field in fields(cls)]


def _check(tree: dict[str, Any], arrays: Arrays) -> None:
    """The kernels trust the shapes of a run's arrays, and only the writer knew what they were."""
    if "seal" not in tree:
        raise OtherLayoutError("seal")
    if tree["seal"] != _seal({key: part for key, part in tree.items() if key != "seal"}):
        raise DamageError("its snapshot has been changed")
    for name, layout in tree["layout"].items():
        if name not in arrays:
            raise DamageError(f"it lacks {name!r}")
        if _layout(arrays[name]) != layout:
            raise DamageError(f"{name!r} is {_layout(arrays[name])}, not {layout}")


def _layout(array: Any) -> str:
    return f"{array.dtype.name}{list(array.shape)}{' by columns' * np.isfortran(array)}"


def _seal(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()
