"""Writing a run to a checkpoint, and going on from one.

A file holds a run twice. The core is in the user's units, and keeps its meaning in every release.
The snapshot is the loop's own state, which only the release that wrote it can use.
"""

from __future__ import annotations

import math
import os
import sys
import warnings
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_sqp_ext import linalg
from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.interface.checkpoint import archive, core, snapshot, witnesses
from scipy_sqp_ext.interface.checkpoint.archive import Arrays
from scipy_sqp_ext.interface.checkpoint.npz import DamageError
from scipy_sqp_ext.interface.result import hessian_of
from scipy_sqp_ext.linalg.sparse import as_csr, diagonal_matrix
from scipy_sqp_ext.loop import run as run_module
from scipy_sqp_ext.loop.case import WarmStart
from scipy_sqp_ext.loop.run import Run
from scipy_sqp_ext.methods.bundle import model as bundle_model
from scipy_sqp_ext.parts import exact_hessian, hessian, replayed, sparse_hessian
from scipy_sqp_ext.parts.method import Method
from scipy_sqp_ext.problem import second_derivatives
from scipy_sqp_ext.problem.differences import scheme
from scipy_sqp_ext.problem.functions import Group
from scipy_sqp_ext.problem.point import Point
from scipy_sqp_ext.problem.problem import Problem
from scipy_sqp_ext.qp.counting import CountingSolver

# What a run changes in its `Problem`, and in its `Model`.
LEARNT = ("scale", "f_scale", "pinned", "differences", "lowest")
ORDER = ("shares_state", "objective_first")
HISTORY = ("x", "fun", "nit", "nfev", "njev", "constr_violation", "optimality")


class Checkpoint:
    """Writes a run to a file, and resumes from it."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        name: str,
        method: Method[Any, Any],
        problem: Problem,
        solver: CountingSolver,
        history: list[OptimizeResult],
    ) -> None:
        self.path = Path(path)
        self.name, self.problem, self.solver, self.history = name, problem, solver, history
        self.classes = _storable_classes(method)
        self.version = core.SPARSE if problem.storage.is_sparse else core.DENSE
        self.identity = _identity(problem, self.version)
        self.settings = _settings(problem, method)
        self.saved = archive.read(self.path) if self.path.exists() else None
        archive.check_writable(self.path)

    def save(self, run: Run) -> None:
        """Write the state at an iterate."""
        problem, state, point = self.problem, run.state, run.state.point
        learnt = [getattr(problem, name) for name in LEARNT]
        order = [getattr(problem.model, name) for name in ORDER]
        self.saved = None  # So that two copies of the run are never held at once.
        tree, arrays = snapshot.freeze([run, learnt, order], self.classes)
        arrays |= {
            "x": point.raw_x,
            "fun": point.raw_f,
            "constr": point.raw[problem.n :],
            "multipliers": state.multipliers * problem.f_scale / problem.scale,
            "working_set": state.working_set.copy(),
        }
        if self.version == core.DENSE:
            arrays["hess"] = hessian_of(problem, state)
        else:
            units = problem.f_scale / problem.scale[: problem.n] ** 2
            arrays["hess.diagonal"] = state.hessian.matrix.diagonal() * units
        self._hold(run.nit, tree, arrays)
        self.save_evaluations()

    def _hold_start(self) -> None:
        """A core at x0 and no snapshot, for a run that ends before its first iterate."""
        problem, key = self.problem, self.problem.x0.tobytes()
        values = np.full(problem.m, math.nan)
        for group in problem.groups:
            values[group.rows] = group.memory.get(key, math.nan)
        arrays = {
            "x": problem.x0,
            "fun": problem.objective.memory.get(key, [math.nan])[0],
            "constr": values,
            "multipliers": np.zeros(problem.n + problem.m),
            "working_set": np.zeros(problem.n + problem.m, np.int8),
        }
        if self.version == core.DENSE:
            arrays["hess"] = np.eye(problem.n)
        else:
            arrays["hess.diagonal"] = np.ones(problem.n)
        self._hold(0, {}, arrays)

    def _hold(self, nit: int, tree: dict[str, Any], arrays: Arrays) -> None:
        problem = self.problem
        arrays["units"] = np.append(problem.f_scale, problem.scale[problem.n :])
        for key in HISTORY:
            arrays[f"history.{key}"] = np.array([iterate[key] for iterate in self.history])
        header = {
            "version": self.version,
            "method": self.name,
            "problem": self.identity,
            "nit": nit,
            "njev": problem.njev if tree else 0,
            "nhev": problem.nhev if tree else 0,
            "qp_iterations": self.solver.iterations if tree else 0,
            "precision": problem.differences.precision,
            "settings": self.settings,
            "snapshot": tree,
        }
        self.saved = header, arrays

    def save_evaluations(self) -> None:
        """Write the last state with all values known by now, so that none is paid for twice."""
        if self.saved is None and not self.path.exists():
            self._hold_start()
        if self.saved is None:  # An interrupt came in the middle of `save`.
            return
        header, arrays = self.saved
        problem = self.problem
        groups = [problem.objective, *(problem.groups if self._is_ours(header) else ())]
        for label, group in zip(_labels(problem), groups, strict=False):
            arrays[f"{label}.x"], arrays[f"{label}.values"] = _memory_of(group, problem.n)
            arrays[f"{label}.count"] = group.count
        try:
            archive.write(self.path, header, {k: v for k, v in arrays.items() if k != "header"})
        except OSError as error:  # A full disk must not cost the run as well.
            message = f"The checkpoint {self.path} could not be written: {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=1)

    def resume(self) -> Run | tuple[WarmStart | None, int]:
        """Put the problem as the file has it, and return the run.

        If the snapshot is of no use, the problem's start is moved to the last iterate instead,
        and a warm start is returned with the number of iterations so far.
        """
        assert self.saved is not None
        header, arrays = self.saved
        problem, model = self.problem, self.problem.model
        self._refuse_another_run(header, arrays["x"])
        thawed = self._thawed(header, arrays) if self._is_ours(header) else None
        _recall(problem.objective, "objective", arrays)
        if not (thawed and witnesses.vouch_for(problem, arrays["x"], thawed[0].state.point)):
            if change := witnesses.change_at_iterate(problem, arrays):
                raise archive.refusal(self.path, f"belongs to another problem: {change}")
            if thawed:  # The functions have changed, although not at the iterate.
                model.forget([problem.objective, *problem.groups])
            thawed, model.recalled = None, set(problem.objective.memory)

        problem.njev, problem.nhev = header["njev"], header["nhev"]
        self.solver.iterations = header["qp_iterations"]
        for x, *numbers in zip(*(arrays[f"history.{key}"] for key in HISTORY), strict=True):
            values = [x.copy(), *(number.item() for number in numbers)]
            self.history.append(OptimizeResult(zip(HISTORY, values, strict=True)))
        if thawed:
            run, learnt, order = thawed
            for owner, names, values in ((problem, LEARNT, learnt), (model, ORDER, order)):
                for name, value in zip(names, values, strict=True):
                    setattr(owner, name, value)
            problem.set_units(problem.scale, problem.f_scale)
            problem.latest, problem.storage.is_untried = run.state.point, False
            if not linalg.is_sparse(run.state.point.jacobian):
                problem.make_dense()
            return run
        problem.x0 = arrays["x"]
        problem.differences.precision = model.precision = header["precision"]
        is_whole = header["version"] == core.DENSE
        model_hessian = (
            arrays["hess"] if is_whole else diagonal_matrix(np.abs(arrays["hess.diagonal"]))
        )
        warm = WarmStart(model_hessian, arrays["multipliers"], arrays["working_set"].copy())
        return warm if header["nit"] else None, header["nit"]

    def _is_ours(self, header: dict[str, Any]) -> bool:
        return header["settings"] == self.settings

    def _thawed(self, header: dict[str, Any], arrays: Arrays) -> Any:
        """The snapshot's content, or None. The constraints get their remembered values."""
        problem = self.problem
        try:
            for label, group in zip(_labels(problem)[1:], problem.groups, strict=True):
                core.check_evaluations(arrays, label, problem.n, group.size)
                _recall(group, label, arrays)
            return snapshot.thaw(header["snapshot"], arrays, self.classes)
        except snapshot.OtherLayoutError:
            return None
        except DamageError as error:
            raise archive.damaged(self.path, error) from None

    def _refuse_another_run(self, header: dict[str, Any], x: Vector) -> None:
        if header["method"] != self.name:
            reason = f"was written by the method {header['method']}, not {self.name}"
            raise archive.refusal(self.path, reason)
        problem = self.problem
        differences = [
            f"it differs in {part}"
            for part, ours in _identity(problem, header["version"]).items()
            if header["problem"][part] != ours
        ]
        if (
            not differences
            and ((x < problem.lower[: x.size]) | (x > problem.upper[: x.size])).any()
        ):
            differences.append("its last iterate is outside the bounds")
        if differences:
            raise archive.refusal(self.path, f"belongs to another problem: {differences[0]}")


def _storable_classes(method: Method[Any, Any]) -> snapshot.Classes:
    """The dataclasses that the loop and the method's file define or import, by name."""
    modules = (
        run_module,
        hessian,
        replayed,
        exact_hessian,
        sparse_hessian,
        second_derivatives,
        scheme,
        bundle_model,
        sys.modules[type(method).__module__],
    )
    known = (value for module in modules for value in vars(module).values())
    classes = {cls.__name__: cls for cls in known if isinstance(cls, type) and is_dataclass(cls)}
    return {**classes, "Point": Point}


def _identity(problem: Problem, version: int) -> dict[str, Any]:
    """All that is known of a problem without a call."""
    n = problem.n

    def digest(*arrays: Any) -> str:
        return archive.digest({str(i): array + 0.0 for i, array in enumerate(arrays)})

    linear = []
    for _, matrix in problem.linear:
        if version == core.DENSE:
            linear.append(linalg.as_array(matrix))
        else:
            nonzeros = as_csr(matrix)
            nonzeros.eliminate_zeros()
            linear += [nonzeros.data, nonzeros.indices, nonzeros.indptr]
    return {
        "the number of variables": n,
        "the constraints' sizes": [function.size for function in problem.constraints],
        "the bounds": digest(problem.lower[:n], problem.upper[:n]),
        "the constraints' limits": digest(problem.lower[n:], problem.upper[n:]),
        "the linear constraints": digest(*linear),
        "x0": digest(problem.x0),
    }


def _settings(problem: Problem, method: Method[Any, Any]) -> str:
    """What must be the same for a snapshot to be the state of this run."""
    groups = (problem.objective, *problem.groups)
    steps = (problem.differences.absolute, problem.differences.relative)
    return repr(
        [
            sys.modules["scipy_sqp_ext"].__version__,
            LEARNT,
            {f.name: getattr(method, f.name) for f in fields(method) if f.name != "qp"},
            [(group.scheme, [member.name for member in group.members]) for group in groups],
            problem.has_hessians,
            problem.storage.is_sparse,
            [None if step is None else step.tolist() for step in steps],
        ]
    )


def _labels(problem: Problem) -> list[str]:
    return ["objective", *(f"state.rows{i}" for i in range(len(problem.groups)))]


def _memory_of(group: Group, n: int) -> tuple[Matrix, Matrix]:
    points = np.frombuffer(b"".join(group.memory)).reshape(-1, n)
    return points, np.array(list(group.memory.values())).reshape(-1, group.size)


def _recall(group: Group, label: str, arrays: Arrays) -> None:
    group.count, group.memory = int(arrays[f"{label}.count"]), {}
    for x, values in zip(arrays[f"{label}.x"], arrays[f"{label}.values"], strict=True):
        group.remember(x.tobytes(), values)
