"""A run's dataclasses as JSON and arrays, and back, without running any code of theirs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from scipy_sqp_ext.interface.archive import Arrays
from scipy_sqp_ext.problem.point import UNKNOWN

Classes = Mapping[str, type]
SEQUENCES = {"list": list, "tuple": tuple}


class OtherLayoutError(Exception):
    """The snapshot has classes or fields that this release lacks, or the reverse."""


def freeze(root: Any, classes: Classes) -> tuple[Any, Arrays]:
    """A tree for JSON, and copies of the arrays that it names.

    An object that is reached twice is stored once, because the run may rely on a change to it
    showing in both places.
    """
    arrays: Arrays = {}
    seen: dict[int, str] = {id(UNKNOWN): "unknown"}

    def visit(value: Any, name: str) -> Any:
        kind = type(value).__name__
        if isinstance(value, np.generic):
            arrays[name] = np.array(value)
            return {"scalar": name}
        if value is None or type(value) in (bool, int, float, str):
            return value
        if kind in SEQUENCES:
            return {kind: [visit(item, f"{name}.{i}") for i, item in enumerate(value)]}
        if id(value) in seen:
            return {"same": seen[id(value)]}
        seen[id(value)] = name
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            arrays[name] = value.copy(order="A")
            return {"array": name}
        if not is_dataclass(value) or classes.get(kind) is not type(value):
            raise TypeError(f"A checkpoint cannot store {name}, which is a {kind}.")
        parts = {f.name: visit(getattr(value, f.name), f"{name}.{f.name}") for f in fields(value)}
        return {"object": [name, kind, parts]}

    return visit(root, "state"), arrays


def thaw(tree: Any, arrays: Arrays, classes: Classes) -> Any:
    """The inverse of `freeze`."""
    seen: dict[str, Any] = {"unknown": UNKNOWN}

    def visit(node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        ((tag, content),) = node.items()
        if tag in SEQUENCES:
            return SEQUENCES[tag](map(visit, content))
        if tag == "scalar":
            return arrays[content][()]
        if tag == "same":
            return seen[content]
        if tag == "array":
            return seen.setdefault(content, arrays[content].copy(order="A"))
        name, kind, parts = content
        cls = classes.get(kind)
        if not is_dataclass(cls) or list(parts) != [f.name for f in fields(cls)]:
            raise OtherLayoutError(kind)
        seen[name] = object.__new__(classes[kind])
        for field, part in parts.items():
            object.__setattr__(seen[name], field, visit(part))
        return seen[name]

    return visit(tree)
