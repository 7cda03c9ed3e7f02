"""The audit: SLSQP answers every call as usual, and each of its successes is then put in doubt."""

import os
import sysconfig
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from traceback import walk_stack
from types import FrameType
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy.optimize import OptimizeResult, minimize

from scipy_sqp_ext import replace_slsqp, sqp

from ..interface.arguments import read_bounds
from ..interface.diversion import Call, diverted
from ..interface.options import SLSQP_FTOL
from ._isolation import unnoticed
from ._problem import Array, Problem
from ._refute import UncheckedError, refute
from ._text import printable

LEAST_SECONDS, TIMES_SLSQP = 10.0, 50  # what the check of one call may take
PATIENCE = 2  # times that, before a silent copy of the process is ended
MOST_SHOWN = 3  # false successes for each place
LIBRARIES = (
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib", "scripts")),
    os.path.dirname(os.path.dirname(__file__)) + os.sep,
    os.path.dirname(scipy.__file__) + os.sep,
    "<frozen",
)


class Entry(NamedTuple):
    """One call. `outcome` is "stands", "false", "failed" or "unchecked"."""

    place: str
    outcome: str
    size: float = 0.0
    remark: str = ""


class Audit:
    """Collects an `Entry` for each call of SLSQP in this process."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self._folder, self._process = os.getcwd(), os.getpid()
        self._hopeless: dict[str, str] = {}

    def watching(self) -> AbstractContextManager[None]:
        """Return the block in which calls are audited, in every thread."""
        minimize(lambda x: x @ x, [1.0], method=sqp)  # Each copy would load the solver anew.
        return diverted(self._handle, everywhere=True)

    def _handle(self, call: Call) -> OptimizeResult:
        if os.getpid() != self._process:  # Nobody would read its entries.
            return call.run_slsqp()
        # An iterator can be read only once.
        given = {k: list(v) if isinstance(v, Iterator) else v for k, v in call.given.items()}
        call, place = replace(call, given=given), self._place(call.caller)
        started = time.monotonic()
        try:
            result = call.run_slsqp()
        except Exception:
            self.entries.append(Entry(place, "failed"))
            raise
        seconds = max(LEAST_SECONDS, TIMES_SLSQP * (time.monotonic() - started))
        verdict = self._judge(place, call, result, seconds) if result.success else ("failed",)
        self.entries.append(Entry(place, *verdict))
        return result

    def _judge(self, place: str, call: Call, result: OptimizeResult, seconds: float) -> Any:
        if place not in self._hopeless:
            try:
                return unnoticed(partial(_check, call, result, seconds), PATIENCE * seconds)
            except OSError as error:
                self._hopeless[place] = str(error)
        return "unchecked", 0.0, self._hopeless[place]

    def _place(self, caller: FrameType) -> str:
        """The line that calls SLSQP and, if that is a library's, the user's line that led there."""
        lines = [(frame.f_code.co_filename, line) for frame, line in walk_stack(caller)]
        origin = next((each for each in lines if not _is_library(each[0])), lines[0])
        names = [f"{self._short(file)}:{line}" for file, line in dict.fromkeys([lines[0], origin])]
        return ", from ".join(names)

    def _short(self, file: str) -> str:
        return file.rpartition(f"site-packages{os.sep}")[2].removeprefix(self._folder + os.sep)


def _is_library(file: str) -> bool:
    return file.startswith(LIBRARIES) or f"{os.sep}site-packages{os.sep}" in file


def _check(call: Call, result: OptimizeResult, seconds: float) -> tuple[str, float, str]:
    """Judge a success, and bring the model back to where SLSQP left it."""
    with replace_slsqp("SLSQP"), np.errstate(all="ignore"):
        try:
            arguments = call.arguments()
            ftol = float(arguments["options"].get("ftol", SLSQP_FTOL))
            found = refute(_as_problem(arguments), result, ftol, seconds)
        except UncheckedError as error:
            return "unchecked", 0.0, str(error)
        except Exception as error:
            return "unchecked", 0.0, f"the check met {error!r}"
        finally:
            with suppress(Exception):
                _repeat(call, result)
    return ("stands", 0.0, "") if found is None else ("false", float(found[0]), found[1])


def _repeat(call: Call, result: OptimizeResult) -> None:
    """The same run makes the same last calls, so it leaves the same in the model and its files."""
    again = replace(call, given=call.given | {"callback": None}).run_slsqp()
    if not np.array_equal(again.x, result.x):
        problem = _as_problem(call.arguments())
        for part in (problem, *problem.constraints):
            if hasattr(part, "fun"):
                part.fun(np.array(result.x, float))


def _as_problem(arguments: dict[str, Any]) -> Problem:
    fun, jac, args = arguments["fun"], arguments.get("jac", False), arguments.get("args", ())
    args = args if isinstance(args, tuple) else (args,)
    x0 = np.array(arguments["x0"], float).ravel()

    def value(x: Array) -> Any:
        return fun(x, *args)[0] if jac is True else fun(x, *args)

    def slope(x: Array) -> Any:
        return fun(x, *args)[1] if jac is True else jac(x, *args)

    return Problem(
        "the call",
        value,
        x0,
        jac=slope if jac is True or callable(jac) else None,
        bounds=zip(*read_bounds(arguments.get("bounds"), x0.size), strict=True),
        constraints=arguments.get("constraints"),
    )


def summary(entries: Iterable[Entry]) -> str:
    """Return the report: the totals, and then each place, those with false successes first."""
    by_place: dict[str, list[Entry]] = {}
    for entry in entries:
        by_place.setdefault(entry.place, []).append(entry)
    if not by_place:
        return "SLSQP was not called."
    places = sorted(by_place.values(), key=lambda calls: all(e.outcome != "false" for e in calls))
    everything = [entry for calls in places for entry in calls]
    lines = [f"SLSQP was called from {_count(len(places), 'place')}: {_tally(everything)}."]
    for calls in places:
        lines.append(f"{calls[0].place}: {_tally(calls)}")
        false = [(k, entry) for k, entry in enumerate(calls, 1) if entry.outcome == "false"]
        false.sort(key=lambda each: -each[1].size)
        lines += [f"    call {k}: {entry.remark}" for k, entry in false[:MOST_SHOWN]]
        if false[MOST_SHOWN:]:
            lines.append(f"    and {len(false) - MOST_SHOWN} more")
        reasons = dict.fromkeys(entry.remark for entry in calls if entry.outcome == "unchecked")
        lines += [f"    not checked: {reason}" for reason in list(reasons)[:MOST_SHOWN]]
    return "\n".join(map(printable, lines))


def _tally(entries: list[Entry]) -> str:
    counts = Counter(entry.outcome for entry in entries)
    parts = [_count(len(entries), "call"), _count(counts["false"], "false success", "es")]
    if counts["failed"]:
        parts.append(_count(counts["failed"], "reported failure"))
    if counts["unchecked"]:
        parts.append(f"{counts['unchecked']} not checked")
    return ", ".join(parts)


def _count(number: int, noun: str, plural: str = "s") -> str:
    return f"{number} {noun}{'' if number == 1 else plural}"
