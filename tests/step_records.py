"""Running a method while recording what each of its steps saw and did, in scaled units."""

from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import pytest


def record_steps(kind, run):
    """The result of `run()`, and a record of each step that the class `kind` completed."""
    steps, step = [], kind.step

    def recorded(self, problem, state, direction):
        before = deepcopy(state)
        stop = step(self, problem, state, direction)
        if stop is None:
            after = deepcopy(state)
            moved = np.linalg.norm(after.point.x - before.point.x)
            steps.append(
                SimpleNamespace(
                    problem=problem, before=before, direction=direction, after=after, moved=moved
                )
            )
        return stop

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kind, "step", recorded)
        return run(), steps
