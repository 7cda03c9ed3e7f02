"""What each remedy is worth: the runs that needed it, and those of them that are lost without it.

python tests/support/remedy_losses.py [--count 2000]
"""

import argparse
import warnings
from functools import partial, wraps
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize

import scipy_sqp_ext
from generated_problems import judge
from scipy_sqp_ext.loop import iteration
from scipy_sqp_ext.testing import assess, problems, variations

METHODS = ("sqp", "fsqp", "incomplete_sqp")
RECIPES = ("plain", "no-derivatives", "moved=0", "noise=1e-9,no-derivatives", "nan=0.1")
FIRST_SEED = 1_000_000  # beyond those that the tests use


def solves(problem, method):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = minimize(**problem.arguments(), method=method)
        return result.success and assess(problem, result).solved


def solves_generated(seed, method):
    return judge(seed, method).verdict == "solved"


def trials(count):
    """Functions that say whether a method solves one problem."""
    for name in problems.names("everyday"):
        for recipe in ("plain", "moved=0", "moved=1"):
            yield partial(solves, variations.vary(problems.load(name), recipe))
    for name in problems.names("standard"):
        for recipe in RECIPES:
            yield partial(solves, variations.vary(problems.load(name), recipe))
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        yield partial(solves_generated, seed)


def outcome(trial, method):
    """Whether the problem was solved, and the result."""
    results = []

    @wraps(method)
    def recording(*arguments, **options):
        results.append(method(*arguments, **options))
        return results[0]

    return trial(recording), results[0] if results else None


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=2000, help="of generated problems")
    methods = [getattr(scipy_sqp_ext, name) for name in METHODS]
    runs = [(trial, method) for trial in trials(parser.parse_args().count) for method in methods]
    solved = [(run, result) for run in runs for ok, result in [outcome(*run)] if ok]
    print(f"{len(solved)} of {len(runs)} runs are solved.")
    for remedy in iteration.REMEDIES:
        needed = [(run, result) for run, result in solved if remedy.__name__ in result.remedies]
        others = [other for other in iteration.REMEDIES if other is not remedy]
        with patch.object(iteration, "REMEDIES", others):
            pairs = [(result, *outcome(*run)) for run, result in needed]
        ratios = [without.nfev / result.nfev for result, ok, without in pairs if ok]
        calls = f", calls {np.exp(np.log(ratios).mean()):.2f} times" if ratios else ""
        print(f"{remedy.__name__}: used {len(needed)}, lost {len(pairs) - len(ratios)}{calls}")


if __name__ == "__main__":
    main()
