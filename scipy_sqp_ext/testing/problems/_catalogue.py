"""Problems and sets of problems by name."""

import re
from collections.abc import Callable, Iterable

from .._names import unknown
from .._problem import Problem
from . import _everyday, _hock_schittkowski, _pathological, _schittkowski
from ._cutest import cutest, cutest_names
from ._families import control, convex, discretised, portfolio, truss, wide
from ._sparse import catenary, film, isotonic

_FIXED = _hock_schittkowski.BUILDERS | _pathological.BUILDERS
_FAMILIES: dict[str, Callable[[int], Problem]] = {
    family.__name__: family
    for family in (truss, portfolio, control, discretised, convex, wide, catenary, film, isotonic)
}
_SMALL_FAMILIES = ["truss-10", "truss-25", "portfolio-50", "control-20", "discretised-200"]
_SETS: dict[str, Callable[[], list[str]]] = {
    "standard": lambda: [*_FIXED, *_SMALL_FAMILIES],
    "hs": lambda: list(_hock_schittkowski.BUILDERS),
    "lawrence-tits": lambda: [f"HS{k}" for k in (12, 29, 30, 31, 33, 34, 43, 66, 84, 93, 113, 117)],
    "boggs-tolle-kearsley": lambda: [
        *(f"HS{k}" for k in (72, 84, 93, 100, 101, 104, 106, 108, 110, 113)),
        *_schittkowski.BUILDERS,
    ],
    "murray-prieto": lambda: [
        *(f"truss-{bars}" for bars in range(100, 151, 10)),
        *(f"portfolio-{assets}" for assets in (100, 200, 300)),
        *(f"control-{steps}" for steps in (40, 50, 60)),
        *(f"wide-{rows}" for rows in (500, 1000, 2000)),
    ],
    "burke-han": lambda: [name for name in _FIXED if name.startswith("burke-han-")],
    "everyday": lambda: list(_everyday.BUILDERS),
    "trusses": lambda: [f"truss-{bars}" for bars in (10, 25, 50, 75, 100)],
    "large": lambda: ["truss-100", "portfolio-500", "control-100", "discretised-10000"],
    "sparse": lambda: ["catenary-5000", "film-100", "isotonic-10000"],
    "cutest-hs": lambda: _from_cutest(r"HS\d+"),
    "cutest-small": lambda: _from_cutest(".*", ptype="ln", maxdim=20, maxcon=100),
}
SET_NAMES = tuple(_SETS)


def _from_cutest(pattern: str, **criteria: object) -> list[str]:
    found = [name for name in cutest_names(**criteria) if re.fullmatch(pattern, name)]
    return [f"cutest:{name}" for name in found]


def names(collection: str = "standard") -> list[str]:
    """Return the names of the problems in a set, for `load`.

    Parameters
    ----------
    collection : str
        ``"standard"`` (every smooth fixed problem, and a small member of each family), ``"hs"``,
        ``"lawrence-tits"``, ``"boggs-tolle-kearsley"``, ``"murray-prieto"``, ``"burke-han"``,
        ``"everyday"``, ``"trusses"``, ``"large"``, ``"sparse"``, or with optiprofiler
        ``"cutest-hs"`` and ``"cutest-small"``.
    """
    if collection not in _SETS:
        raise unknown("set", collection, _SETS)
    return _SETS[collection]()


def expand(problems: Iterable[Problem | str]) -> list[Problem | str]:
    """Replace each set by its members, and drop the repeats where sets overlap."""
    members: list[Problem | str] = []
    for each in problems:
        if not isinstance(each, Problem | str):
            raise TypeError(f"`problems` must hold Problems and names, not {each!r}.")
        members.extend(_SETS[each]() if isinstance(each, str) and each in _SETS else [each])
    return list(dict.fromkeys(members))


def load(name: str) -> Problem:
    """Return a problem by name.

    Parameters
    ----------
    name : str
        One of ``names()``, such as ``"HS71"``; a family with a size, such as ``"truss-50"``,
        ``"portfolio-200"``, ``"control-30"`` or ``"discretised-10000"``; or a CUTEst problem,
        such as ``"cutest:ROSENBR"``.
    """
    if not isinstance(name, str):
        raise TypeError(f"`name` must be a string such as 'HS71', not {name!r}.")
    if builder := (_FIXED | _everyday.BUILDERS | _schittkowski.BUILDERS).get(name):
        return builder()
    if name.startswith("cutest:"):
        return cutest(name.removeprefix("cutest:"))
    family, _, size = name.partition("-")
    if family in _FAMILIES and size.isdecimal():
        return _FAMILIES[family](int(size))
    hint = f"Names look like 'HS71', 'truss-50' or 'cutest:ROSENBR'; sets are {', '.join(_SETS)}."
    raise unknown("problem", name, [*names(), *_everyday.BUILDERS, *_SETS], hint)
