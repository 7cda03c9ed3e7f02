"""Functions and derivatives that are written with other array libraries."""

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from scipy.optimize import minimize

from scipy_sqp_ext import sqp

SOLUTION = [1, 4.7429996, 3.8211499, 1.3794083]  # Hock and Schittkowski's problem 71


class Tensor:
    """As PyTorch's are: its `dtype` is not NumPy's, and its `values` is a method."""

    dtype = "single"

    def __init__(self, entries):
        self._entries = np.asarray(entries)

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self._entries, dtype)

    def __iter__(self):
        return map(Tensor, self._entries)

    def values(self):
        raise NotImplementedError


def hs71(convert, derivatives):
    def written(f):
        return {"fun": convert(f), "jac": convert(autograd.grad(f)) if derivatives else None}

    return written(lambda x: x[0] * x[3] * anp.sum(x[:3]) + x[2]) | {
        "x0": [1, 5, 5, 1],
        "bounds": [(1, 5)] * 4,
        "constraints": [
            {"type": "ineq", **written(lambda x: anp.prod(x) - 25)},
            {"type": "eq", **written(lambda x: anp.sum(x**2) - 40)},
        ],
    }


def single(f):
    return lambda x: np.float32(f(x.astype(np.float32)))


@pytest.mark.parametrize(("convert", "error"), [(lambda f: f, 1e-5), (single, 2e-3)])
def test_autograd(method, convert, error):
    result = minimize(**hs71(convert, True), method=method)
    assert result.success
    assert result.x == pytest.approx(SOLUTION, abs=error)


@pytest.mark.parametrize("derivatives", [True, False])
def test_a_tensors_precision_is_noticed(derivatives):
    tensors = hs71(lambda f: lambda x: Tensor(single(f)(x)), derivatives)
    result = minimize(**tensors | {"bounds": Tensor([(1, 5)] * 4)}, method=sqp)
    assert result.x == pytest.approx(SOLUTION, abs=2e-3)
    assert result.x.tobytes() == minimize(**hs71(single, derivatives), method=sqp).x.tobytes()


def test_a_tensor_of_booleans_is_refused():
    comparison = {"type": "ineq", "fun": lambda x: Tensor(x >= 2)}
    with pytest.raises(ValueError, match="returns True or False"):
        minimize(lambda x: x @ x, [3], method=sqp, constraints=comparison)
