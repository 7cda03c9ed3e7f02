import pytest
from hypothesis import HealthCheck, settings

import scipy_sqp_ext

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

METHODS = [name for name in scipy_sqp_ext.__all__ if name.endswith("sqp") and "slsqp" not in name]
FEASIBLE_METHODS = [name for name in METHODS if name in ("fsqp", "eqp_sqp")]


@pytest.fixture(params=METHODS)
def method(request):
    return getattr(scipy_sqp_ext, request.param)


@pytest.fixture(params=FEASIBLE_METHODS)
def feasible_method(request):
    return getattr(scipy_sqp_ext, request.param)


@pytest.fixture(params=["active-set", "cvxopt"])
def qp_solver(request):
    return request.param
