"""All the user's functions as one model, which workers may share out."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from scipy_sqp_ext._kernels.stencils import strays
from scipy_sqp_ext._typing import Matrix, Vector
from scipy_sqp_ext.problem.functions import Function, Group, Job
from scipy_sqp_ext.problem.order import CallOrder
from scipy_sqp_ext.problem.values import EPSILON, as_vector, precision_of, refuse_booleans
from scipy_sqp_ext.problem.workers import Workers

Limits = dict[Group, tuple[Vector, Vector]]


class Model(CallOrder):
    """The objective and the groups of nonlinear constraints.

    Attributes
    ----------
    recalled : set of bytes
        The points whose values came from a checkpoint, and which no call has vouched for.
    """

    objective: Group
    groups: list[Group]

    def __init__(
        self,
        objective: Function,
        constraints: Sequence[Function],
        x0: Vector,
        workers: Workers,
        objective_first: bool,
        resuming: bool = False,
    ) -> None:
        super().__init__(Group([objective], x0.size), objective_first, EPSILON)
        self.constraints, self.workers = constraints, workers
        self.recalled: set[bytes] = set()
        key = x0.tobytes()
        if objective_first and not resuming and any(f.fun is not None for f in constraints):
            self.precision = self.objective.first_call(x0, key)
        first_values = self._count_rows(constraints, x0)

        nonlinear = [f for f in constraints if f.fun is not None and f.size]
        given = [f for f in nonlinear if callable(f.jac)]
        members = ([given] if given else []) + [[f] for f in nonlinear if not callable(f.jac)]
        self.groups = [Group(part, x0.size, i, len(members)) for i, part in enumerate(members)]
        self.shares_state = None if self.groups else False
        for group in () if resuming else self.groups:
            parts = [first_values[member.name] for member in group.members]
            group.remember(key, np.concatenate(parts) if parts[1:] else parts[0])
            group.last = key

    def _count_rows(self, constraints: Sequence[Function], x0: Vector) -> dict[str, Vector]:
        """Only a call tells how many rows a function has."""
        first_values, start = {}, 0
        for function in constraints:
            if function.fun is not None:
                value = function.fun(x0.copy(), *function.args)
                refuse_booleans(value, function.name)
                self.precision = max(self.precision, precision_of(value))
                values = as_vector(value, None, f"The value of {function.name}").copy()
                first_values[function.name], function.size = values, values.size
                if function.sparsity is not None and function.sparsity.shape[0] != values.size:
                    raise ValueError(
                        f"{function.name} has {values.size} values, but its "
                        f"finite_diff_jac_sparsity has {function.sparsity.shape[0]} rows."
                    )
            function.start = start
            if not isinstance(function.lower, float):  # A dict's limits are plain numbers.
                function.check_limits()
            start += function.size
        return first_values

    def at_each(self, groups: Sequence[Group], points: Matrix, limits: Limits | None) -> Matrix:
        """The groups' values side by side, at each row of `points`.

        The objective, if it is among them, is the first. With `limits` it is called last, and
        only where those groups are within them. Elsewhere its value is NaN.
        """
        objective = self.objective
        rows = [group for group in groups if group is not objective]
        has_objective = len(rows) < len(groups)
        if self.is_parallel(groups):
            is_split = not all(map(self._is_sent, groups))
            if is_split and has_objective and self.objective_first and self.shares_state is None:
                self.test_order(points)  # Its values are remembered, so no objective is wasted.
            return self._in_parallel(rows, has_objective, points, limits)
        return self.in_turn(rows, has_objective, np.ascontiguousarray(points), limits)

    def is_parallel(self, groups: Sequence[Group]) -> bool:
        """Whether the workers take any of these. A model with shared state goes whole or not."""
        if self.workers.is_serial:
            return False
        if self.shares_state:
            return self._is_sent(self.objective, *self.groups)
        return any(map(self._is_sent, groups))

    def _is_sent(self, *groups: Group) -> bool:
        return self.workers.accept(Job(groups), self.objective.deadline)

    def _in_parallel(
        self, rows: list[Group], has_objective: bool, points: Matrix, limits: Limits | None
    ) -> Matrix:
        leads = self.shares_state or (has_objective and limits is None)
        groups = [self.objective] * bool(leads) + rows
        sent = [group for group in groups if self._is_sent(group)]
        found = self._share_out(sent, points)
        found |= {g: self.at_each([g], points, None) for g in groups if g not in found}
        if has_objective and not leads:
            inside = np.ones(len(points), bool)
            for group, (lower, upper) in (limits or {}).items():
                inside[strays(np.ascontiguousarray(found[group]), lower, upper)] = False
            found[self.objective] = np.full((len(points), 1), math.nan)
            found[self.objective][inside] = (
                self._share_out([self.objective], points[inside])[self.objective]
                if self._is_sent(self.objective)
                else self.at_each([self.objective], points[inside], None)
            )
        return np.hstack([found[group] for group in [self.objective] * has_objective + rows])

    def _share_out(self, groups: list[Group], points: Matrix) -> dict[Group, Matrix]:
        """The groups' values, from the workers where they are not in hand."""
        found = {group: np.empty((len(points), group.size)) for group in groups}
        missing = []
        for i, x in enumerate(points):
            known = [group.memory.get(x.tobytes()) for group in groups]
            if any(values is None for values in known):
                missing.append(i)
                continue
            for group, values in zip(groups, known, strict=True):
                found[group][i] = values
        for group in groups:
            group.check_budget(len(missing))
        ends = np.cumsum([group.size for group in groups])[:-1]

        def keep(index: int, result: Vector) -> None:
            i = missing[index]
            for group, values in zip(groups, np.split(result, ends), strict=True):
                found[group][i], group.count, group.last = values, group.count + 1, b""
                group.remember(points[i].tobytes(), values)

        if missing:
            task, objective = Job(tuple(groups)).task, self.objective
            objective.as_caller(self.workers.map, task, points[missing], objective.deadline, keep)
        return found

    def imaginary_parts(self, groups: Sequence[Group], points: Matrix) -> Matrix:
        """The groups' imaginary parts side by side, at each row of complex `points`."""
        led = bool(self.shares_state) and self.objective not in groups
        job, objective = Job((self.objective,) * led + tuple(groups)), self.objective
        for group in job.groups:
            group.check_budget(len(points))
            group.count, group.last = group.count + len(points), b""
        workers = self.workers if self._is_sent(*job.groups) else Workers()
        parts = objective.as_caller(workers.map, job.task, points, objective.deadline)
        return np.array(parts).reshape(len(points), -1)[:, int(led) :]
