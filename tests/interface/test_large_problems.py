"""Sparse problems through `minimize`: the choice of storage, and all that must work with it."""

import pickle
from copy import copy
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from allocations import peak_of
from disc_problem import Spy, assert_same_run
from scipy_sqp_ext import ActiveSetSolver, eqp_sqp, fsqp, incomplete_sqp, report, sqp
from scipy_sqp_ext.testing import assert_solved, problems

LARGE = 2400  # variables: more than any dense matrix is made for
DENSE_BYTES = 8 * LARGE**2
each_method = pytest.mark.parametrize("solver", [sqp, incomplete_sqp, fsqp])
load = cache(problems.load)


def chain(links=LARGE // 2, hess=True, **changes):
    """A catenary, with these changes to its constraint."""
    arguments = load(f"catenary-{links}").arguments()
    rigid = copy(arguments["constraints"][0])
    vars(rigid).update(changes | ({} if hess else {"hess": None}))
    return arguments | {"constraints": rigid} | ({} if hess else {"hess": None})


def assert_hangs(result):
    assert result.success, result.message
    assert_allclose(result.x, load(f"catenary-{result.x.size // 2 - 1}").solution, atol=1e-6)


def test_a_few_links_in_compression_do_not_slow_a_long_chain():
    result = minimize(**chain(5000), method=sqp, options={"maxiter": 10})
    assert_hangs(result)


def in_discs(n):
    """Each pair of variables is drawn to (3, 4), and ends on the unit circle at (0.6, 0.8)."""
    target, pairs = np.resize([3.0, 4.0], n), sparse.kron(sparse.eye_array(n // 2), [[1, 1]], "csr")
    return {
        "fun": lambda x: np.sum((x - target) ** 2),
        "jac": lambda x: 2 * (x - target),
        "x0": np.zeros(n),
        "constraints": NonlinearConstraint(
            lambda x: pairs @ x**2, -np.inf, 1, lambda x: pairs * (2 * x)
        ),
    }


@each_method
@pytest.mark.parametrize("name", ["catenary-300", "isotonic-600", "film-20"])
@pytest.mark.parametrize("hessians", [True, False])
def test_the_families(name, solver, hessians):
    problem = load(name)
    arguments = problem.arguments()
    if not hessians:
        arguments = chain(300, hess=False) if "catenary" in name else arguments | {"hess": None}
    assert_solved(problem, minimize(**arguments, method=solver))


@each_method
def test_nothing_is_made_dense(solver):
    options = {"history": True, "check_derivatives": True}
    result, peak = peak_of(lambda: minimize(**chain(), method=solver, options=options))
    assert_hangs(result)
    assert "1204 active" in report(result)
    assert peak < DENSE_BYTES / 4


def test_fsqp_keeps_curved_inequalities():
    problem = in_discs(LARGE)
    problem["fun"] = spy = Spy(problem["fun"])
    result = minimize(**problem | {"x0": np.full(LARGE, -2.0)}, method=fsqp)
    assert result.success
    assert_allclose(result.x, np.resize([0.6, 0.8], LARGE), atol=1e-6)
    assert_allclose(result.shadow_prices[0], -4, rtol=1e-5)
    assert max(problem["constraints"].fun(x).max() for x in spy.points) <= 1


def shuffled(matrix):
    """The same matrix with each entry stored in two halves, out of order, and a new stored zero."""
    entries = matrix.tocoo()
    spare = int(abs(entries.data).sum() * 1e6) % matrix.shape[1]
    rows, columns = (
        np.r_[part, part[::-1], k] for part, k in zip(entries.coords, (0, spare), strict=True)
    )
    return sparse.coo_matrix(
        (np.r_[entries.data, entries.data[::-1], 0] / 2, (rows, columns)), matrix.shape
    )


@pytest.mark.parametrize(
    "form",
    [sparse.csc_matrix, sparse.lil_array, sparse.bsr_array, shuffled, sparse.csr_array.toarray],
)
def test_any_format_and_changing_patterns(form):
    plain = chain(150)["constraints"]
    changes = {
        "jac": lambda z: form(sparse.csr_array(plain.jac(z))),
        "hess": lambda z, v: form(sparse.csr_array(plain.hess(z, v))),
    }
    assert_hangs(minimize(**chain(150, **changes), method=sqp))


def test_dense_and_sparse_constraints_mixed_with_a_dependent_dense_row():
    n, problem = 400, in_discs(400)
    mean = np.full(n, 1 / n)
    constraints = [
        {"type": "eq", "fun": lambda x: mean @ x - 0.5, "jac": lambda x: mean},
        LinearConstraint(2 * mean, 1, 1),
        problem["constraints"],
    ]
    result = minimize(**problem | {"constraints": constraints}, method=sqp)
    assert result.success
    assert_allclose(result.x, np.resize([0, 1], n), atol=1e-3)


@pytest.mark.parametrize(("full", "option"), [(False, None), (True, None), (False, False)])
def test_arrays_are_sparse_if_they_are_mostly_zeros(full, option):
    n = 250
    rows = np.eye(n) + full * 0.01 / n
    states = []
    result = minimize(
        lambda x: x @ x,
        np.ones(n),
        jac=lambda x: 2 * x,
        constraints=LinearConstraint(rows, 0.5),
        method=sqp,
        callback=lambda x, state: states.append(state),
        options={"sparse": option},
    )
    assert_allclose(rows @ result.x, 0.5)
    assert sparse.issparse(states[0].jac[0]) == (option is None and not full)


def test_hessp_takes_far_fewer_products_than_there_are_variables():
    film = load("film-30")
    hessian = cache(lambda key: film.hess(np.frombuffer(key)))
    hessp = Spy(lambda z, p: hessian(z.tobytes()) @ p)
    result = minimize(**film.arguments() | {"hess": None}, hessp=hessp, method=sqp)
    assert_solved(film, result)
    assert 0 < len(hessp.points) < film.n / 2


def coupled_to_all(n):
    """Its Hessian is full. The minimiser is a closed form, by Sherman and Morrison."""
    target = np.linspace(0, 1, n)
    problem = {
        "fun": lambda x: np.sum((x - target) ** 2) + x.sum() ** 2 / n,
        "jac": lambda x: 2 * (x - target) + 2 * x.sum() / n,
        "x0": np.zeros(n),
    }
    return problem, target - target.mean() / 2


def test_a_full_hessian_gets_a_model_of_linear_size():
    problem, solution = coupled_to_all(LARGE)
    result, peak = peak_of(lambda: minimize(**problem, method=sqp))
    assert result.success
    assert_allclose(result.x, solution, atol=1e-6)
    assert peak < DENSE_BYTES / 4
    with pytest.warns(RuntimeWarning, match="hessp .* is not sparse"):
        minimize(**problem, hessp=lambda x, p: 2 * p + 2 * p.mean(), method=sqp)


def test_a_hessian_that_gains_entries_on_the_way():
    """Neighbours are coupled only once they are more than 0.1 apart, as none are at the start."""
    n, stiffness = 300, 100
    target = np.resize([1.0, -1.0], n)

    def stretch(x):
        return np.maximum(x[::2] - x[1::2] - 0.1, 0)

    result = minimize(
        lambda x: np.sum((x - target) ** 2) + stiffness * np.sum(stretch(x) ** 2),
        np.zeros(n),
        jac=lambda x: 2 * (x - target) + 2 * stiffness * np.kron(stretch(x), [1, -1]),
        method=sqp,
    )
    assert_allclose(result.x, target * (1 + 0.1 * stiffness) / (1 + 2 * stiffness))
    assert result.hess[0, 1] == pytest.approx(-2 * stiffness, rel=1e-4)


@pytest.mark.parametrize("scheme", [None, "3-point", "cs"])
@pytest.mark.parametrize("n", [100, LARGE])
def test_coloured_differences_are_few_and_inside_the_bounds(n, scheme):
    problem = in_discs(n)
    given = problem["constraints"]
    spy, pattern = Spy(given.fun), given.jac(np.ones(n))
    rows = NonlinearConstraint(spy, -np.inf, 1, finite_diff_jac_sparsity=pattern)
    upper = np.resize([0.28, np.inf, np.inf, np.inf], n)
    options = {"finite_diff": scheme, "workers": map}
    result = minimize(
        **problem | {"constraints": rows}, bounds=Bounds(0, upper), method=sqp, options=options
    )
    assert result.success
    assert_allclose(result.x, np.resize([0.28, 0.96, 0.6, 0.8], n), atol=1e-6)
    assert len(spy.points) < 20 * (result.nit + 2)
    assert all(((x.real >= 0) & (x.real <= upper)).all() for x in spy.points)


def test_second_differences_give_newtons_method():
    pattern = chain(300)["constraints"].jac(np.arange(602.0))
    result = minimize(
        **chain(300, False, jac="2-point", finite_diff_jac_sparsity=pattern), method=sqp
    )
    assert_hangs(result)
    exact = chain(300)["constraints"].hess(result.x, -result.shadow_prices[0]).toarray()
    assert_allclose(result.hess[1:300, 1:300], exact[1:300, 1:300], rtol=1e-2, atol=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"jac": lambda z: sparse.eye_array(3, 302)},
            r"Jacobian of constraints\[0\] must have shape",
        ),
        ({"jac": lambda z: 1j * sparse.eye_array(150, 302)}, "it is complex"),
        (
            {"jac": lambda z: sparse.csr_array(([1.0], [999], [0] + 150 * [1]), (150, 302))},
            "indices are out of range",
        ),
        ({"jac": "2-point", "finite_diff_jac_sparsity": np.ones((3, 302))}, "sparsity has 3 rows"),
        ({"jac": "2-point", "finite_diff_jac_sparsity": np.ones((150, 3))}, "sparsity must have"),
    ],
)
def test_bad_matrices_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        minimize(**chain(150, False, **changes), method=sqp)


def test_a_wrong_entry_is_found_among_millions():
    plain = chain()["constraints"]
    fault = sparse.coo_array(([0.5], ([700], [31])), (LARGE // 2, LARGE + 2))
    problem = chain(jac=lambda z: plain.jac(z) + fault)
    with pytest.raises(
        ValueError, match=r"\(row 700\) with respect to x\[31\] is wrong.* gives 0.5,"
    ):
        minimize(**problem, method=sqp, options={"check_derivatives": True})


@each_method
def test_an_infeasible_problem(solver):
    problem = in_discs(300)
    beyond = LinearConstraint(sparse.eye_array(1, 300), 2)
    result = minimize(**problem | {"constraints": [problem["constraints"], beyond]}, method=solver)
    assert result.status == 4


def test_a_large_result_and_a_warm_start_from_it():
    result = pickle.loads(pickle.dumps(minimize(**in_discs(LARGE), method=sqp)))
    ones = np.ones(LARGE)
    assert_allclose(result.hess @ ones, 10, rtol=1e-4)  # 2 from f, and 4 times 2 from the discs
    assert_allclose(ones @ result.hess, np.asarray(result.hess) @ ones)
    nearby = in_discs(LARGE) | {"x0": result.x * 1.001}
    again = minimize(**nearby, method=sqp, options={"warm_start": result})
    assert again.success
    assert again.qp_iterations <= 3


@pytest.mark.parametrize(
    "make", [lambda: chain(150), lambda: chain(150, False), lambda: in_discs(LARGE)]
)
@pytest.mark.parametrize("solver", [sqp, fsqp])
def test_a_checkpoint_resumes_to_the_same_bits(make, solver, tmp_path):
    saving = {"checkpoint": tmp_path / "run.npz"}
    assert minimize(**make(), method=solver, options=saving | {"maxiter": 1}).status == 9
    with np.load(saving["checkpoint"]) as file:
        assert "hess" not in file
    resumed = minimize(**make(), method=solver, options=saving)
    assert_same_run(resumed, minimize(**make(), method=solver))


@pytest.mark.parametrize("first", [True, False])
def test_a_checkpoint_of_one_storage_resumes_in_the_other(first, tmp_path):
    problem, path = load("isotonic-60"), tmp_path / "run.npz"
    problem.solve(sqp, checkpoint=path, sparse=first, maxiter=1)
    assert_solved(problem, problem.solve(sqp, checkpoint=path, sparse=not first))


def test_budgets():
    cut = minimize(**chain(150, False), method=sqp, options={"maxfev": 30})
    assert (cut.status, cut.nfev) == (10, 30)
    assert minimize(**chain(), method=sqp, options={"max_time": 1e-4}).status == 11


def test_max_memory_counts_the_fill():
    """The rows have as many entries either way, but only the scattered ones fill the factor."""
    n, starts = 4000, np.arange(0, 4 * 2000 + 1, 4)
    near = (2 * np.arange(2000)[:, None] + np.arange(4)) % n
    scattered = np.random.default_rng(0).integers(0, n, near.shape)

    def solve(columns):
        rows = sparse.csr_array((np.ones(columns.size), columns.ravel(), starts), (2000, n))
        problem = in_discs(n) | {"constraints": LinearConstraint(rows, ub=1)}
        return minimize(**problem, method=sqp, options={"max_memory": 0.025})

    assert solve(near).success
    with pytest.raises(ValueError, match=r"their factors .* max_memory"):
        solve(scattered)


def test_what_stays_dense_says_what_to_use():
    with pytest.raises(ValueError, match="use sqp, incomplete_sqp or fsqp"):
        minimize(**in_discs(100_000), method=eqp_sqp)
    with pytest.raises(ValueError, match="sparse cannot be true"):
        minimize(**in_discs(4), method=eqp_sqp, options={"sparse": True})


def test_a_users_own_solver_gets_arrays():
    class Recorder:
        def solve(self, qp, working_set=None):
            kinds.update({type(qp.hessian), type(qp.rows)})
            return ActiveSetSolver().solve(qp, working_set)

    kinds = set()
    assert minimize(**in_discs(220), method=sqp, options={"qp_solver": Recorder()}).success
    assert kinds == {np.ndarray}


def test_cvxopt_gets_sparse_matrices(monkeypatch):
    solvers = pytest.importorskip("cvxopt.solvers")
    kinds, solve = set(), solvers.qp
    monkeypatch.setattr(
        solvers,
        "qp",
        lambda *data, **options: kinds.add(type(data[2]).__name__) or solve(*data, **options),
    )
    problem = load("isotonic-600")
    assert_solved(problem, problem.solve(sqp, qp_solver="cvxopt"))
    assert kinds == {"spmatrix"}


def test_the_users_matrices_are_left_alone():
    rows = shuffled(sparse.eye_array(300, format="csr")).tocsc()
    before = rows.copy()
    minimize(**in_discs(300) | {"constraints": LinearConstraint(rows, ub=1)}, method=sqp)
    for part in ("data", "indices", "indptr"):
        assert_array_equal(getattr(rows, part), getattr(before, part))
