"""Pickle results of the installed release, which every later one must still take.

    python tests/data/make_results.py

Run it with a release that changes the result's fields, and never replace an earlier file.
"""

import pickle
import runpy
from pathlib import Path

from scipy.optimize import minimize

import scipy_sqp_ext

PROBLEM = runpy.run_path(str(Path(__file__).with_name("make_checkpoint.py")))["PROBLEM"]

if __name__ == "__main__":
    results = {
        "solved": minimize(**PROBLEM, options={"history": True}),
        "cut short": minimize(**PROBLEM, options={"maxiter": 2}),
        "no gradient": minimize(**PROBLEM, options={"maxfev": 1}),
    }
    path = Path(__file__).with_name(f"results-{scipy_sqp_ext.__version__}.pickle")
    path.write_bytes(pickle.dumps(results, protocol=4))
