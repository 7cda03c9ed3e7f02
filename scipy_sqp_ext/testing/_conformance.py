"""A conformance suite for the author of any custom method."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ._checks import FOR_ALL, FOR_FEASIBLE_METHODS, SECONDS_PER_SOLVE, Check, Subject
from ._names import find_method, unknown
from ._problem import Method
from ._watch import OutOfTime


def _run(check: Check, method: Method, /, **options: Any) -> None:
    subject = Subject(find_method(method), options)
    try:
        # Warnings are the concern of one check, and must not fail the others.
        with warnings.catch_warnings(action="ignore"), np.errstate():
            check(subject)
    except OutOfTime:
        raise AssertionError(f"{check.__doc__} But a solve took {SECONDS_PER_SOLVE} s.") from None
    except Exception as error:
        detail = error if isinstance(error, AssertionError) else f"it raised {error!r}"
        raise AssertionError(f"{check.__doc__} But {detail}") from error


def method_checks(*, feasible: bool = False) -> dict[str, Callable[..., None]]:
    """Return the checks of `check_method` by name, to run as separate tests.

    Parameters
    ----------
    feasible : bool
        Whether to include those for methods that keep the inequalities.

    Returns
    -------
    dict
        Each value is called as ``check(method, **options)``, and raises AssertionError.
    """
    checks = FOR_ALL + FOR_FEASIBLE_METHODS if feasible else FOR_ALL
    return {check.__name__: partial(_run, check) for check in checks}


def complaints(
    method: Method, feasible: bool, options: Mapping[str, Any], skip: Iterable[str]
) -> Iterator[tuple[str, str | None]]:
    """Yield each check's name, with what went wrong or None."""
    method, known = find_method(method), method_checks(feasible=True)
    skip = [skip] if isinstance(skip, str) else list(skip)
    for name in skip:
        if name not in known:
            raise unknown("check", name, known)
    for name, check in method_checks(feasible=feasible).items():
        if name not in skip:
            try:
                check(method, **options)
            except AssertionError as error:
                yield name, str(error)
            else:
                yield name, None


def check_method(
    method: Method,
    *,
    feasible: bool = False,
    options: Mapping[str, Any] | None = None,
    skip: Iterable[str] = (),
) -> None:
    """Check that a method follows SciPy's convention and keeps this package's promises.

    Parameters
    ----------
    method : callable or str
        Anything that `minimize` takes as ``method=``, or the name of one of ours.
    feasible : bool
        Whether the method claims to keep the inequalities.
    options : dict, optional
        Passed to the method in every solve.
    skip : list of str
        Checks to leave out, by their names in `method_checks`.

    Raises
    ------
    AssertionError
        Lists every check that failed, and how.
    """
    __tracebackhide__ = True
    found = complaints(method, feasible, options or {}, skip)
    failures = [f"{name}: {complaint}" for name, complaint in found if complaint]
    if failures:
        raise AssertionError("\n  ".join(["The method failed these checks:", *failures]))
