"""`replace_slsqp` under libraries that name SLSQP themselves. They need the extra `ecosystem`."""

import numpy as np
import pytest

from scipy_sqp_ext import replace_slsqp, sqp

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def run_replaced(work):
    """What `work` returns, after a check that it called our method, with success."""
    results = []

    def spy(*arguments, **keywords):
        results.append(sqp(*arguments, **keywords))
        return results[-1]

    with replace_slsqp(spy):
        answer = work()
    assert [result.success for result in results] == [True]
    return answer


def test_openmdao(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    om = pytest.importorskip("openmdao.api")
    problem = om.Problem(reports=False)
    equations = ["f = (x - 3)**2 + (y - 4)**2", "disc = x**2 + y**2"]
    problem.model.add_subsystem("model", om.ExecComp(equations, do_coloring=False), promotes=["*"])
    problem.model.add_design_var("x", lower=-5, upper=5)
    problem.model.add_design_var("y", lower=-5, upper=5)
    problem.model.add_objective("f")
    problem.model.add_constraint("disc", upper=1)
    problem.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
    problem.setup()
    run_replaced(problem.run_driver)
    found = [problem.get_val(name).item() for name in ("x", "y", "f")]
    assert found == pytest.approx([0.6, 0.8, 16], abs=1e-6)


def test_a_garch_fit_of_arch():
    arch = pytest.importorskip("arch")
    returns, variance = [], 1.0
    for shock in np.random.default_rng(0).standard_normal(1000):
        returns.append(shock * variance**0.5)
        variance = 0.1 + 0.15 * returns[-1] ** 2 + 0.75 * variance
    model = arch.arch_model(np.array(returns))
    ours, theirs = run_replaced(lambda: model.fit(disp="off")), model.fit(disp="off", tol=1e-10)
    assert ours.convergence_flag == 0
    assert ours.loglikelihood == pytest.approx(theirs.loglikelihood, abs=1e-5)
    assert ours.params.to_numpy() == pytest.approx(theirs.params.to_numpy(), abs=1e-3)


def test_an_l1_fit_of_statsmodels():
    models = pytest.importorskip("statsmodels.discrete.discrete_model")
    rng = np.random.default_rng(0)
    x = rng.standard_normal((200, 4))
    y = (x @ [2, -1, 0, 0] + rng.logistic(size=200) > 0).astype(float)
    fit = run_replaced(lambda: models.Logit(y, x).fit_regularized(alpha=15, disp=False))
    # The score balances the penalty where a coefficient is nonzero, and is less where it is zero.
    score = x.T @ (y - 1 / (1 + np.exp(-x @ fit.params)))
    assert fit.mle_retvals["converged"]
    assert score[:2] == pytest.approx([15, -15], abs=1e-3)
    assert list(fit.params[2:]) == [0, 0]
    assert (np.abs(score[2:]) < 15).all()
