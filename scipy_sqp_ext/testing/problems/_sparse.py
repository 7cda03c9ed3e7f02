"""Problems of any size whose Jacobians and Hessians are sparse matrices."""

import numpy as np
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    brentq,
    isotonic_regression,
)

from .._problem import Array, Problem
from ._families import _require_size

SPAN = 0.7  # of the chain's length
FILM_HEIGHT = 0.3


def _differences(size: int) -> sparse.csr_array:
    """The matrix that takes each entry of a vector from the next."""
    return sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size), format="csr")


def catenary(links: int = 1000) -> Problem:
    """Return a chain of rigid links that hangs between two hooks.

    The matrices are banded, and each link is a nonlinear equality. The optimum follows from the
    balance of forces: the horizontal tension is the same in every link.

    Parameters
    ----------
    links : int
        The variables are the two coordinates of the ``links + 1`` joints.
    """
    _require_size("links", links, 3)
    joints, step = links + 1, _differences(links + 1)
    weights = np.append(np.zeros(joints), np.full(joints, 1 / links))

    def spans(z: Array) -> Array:
        return np.diff(z.reshape(2, joints))

    def jacobian(z: Array) -> sparse.csr_array:
        return sparse.hstack([step * (2 * links * part[:, None]) for part in spans(z)], "csr")

    def hessian(z: Array, v: Array) -> sparse.csr_array:
        return sparse.block_diag(2 * [step.T @ (step * (2 * links * v[:, None]))], "csr")

    def hanging(tension: float) -> Array:
        angles = np.arctan((np.arange(links) - (links - 1) / 2) / links / tension)
        return np.pad(np.cumsum([np.cos(angles), np.sin(angles)], axis=1), [(0, 0), (1, 0)]) / links

    solution = hanging(brentq(lambda h: hanging(h)[0, -1] - SPAN, 1e-3, 1e3, xtol=1e-15)).ravel()
    along = np.linspace(0, 1, joints)
    x0 = np.append(SPAN * along, along * (along - 1))
    is_hook = np.tile(along % 1 == 0, 2)
    rigid = NonlinearConstraint(
        lambda z: links * (spans(z) ** 2).sum(axis=0), 1 / links, 1 / links, jacobian, hessian
    )
    return Problem(
        f"catenary-{links}",
        lambda z: weights @ z,
        x0,
        jac=lambda z: weights,
        hess=lambda z: sparse.csr_array((2 * joints, 2 * joints)),
        bounds=Bounds(np.where(is_hook, x0, -np.inf), np.where(is_hook, x0, np.inf)),
        constraints=rigid,
        optimum=float(weights @ solution),
        solution=solution,
        source="The balance of forces at each joint.",
    )


def isotonic(points: int = 1000, seed: int = 0) -> Problem:
    """Return the rising sequence that is nearest to noisy data.

    Most of its linear inequalities are active, in long runs.

    Parameters
    ----------
    points : int
        The number of variables.
    seed : int
        Draws the noise.
    """
    _require_size("points", points, 2)
    data = np.sin(np.linspace(0, 2, points)) + np.random.default_rng(seed).normal(0, 0.1, points)
    solution = isotonic_regression(data).x
    return Problem(
        f"isotonic-{points}",
        lambda x: np.mean((x - data) ** 2),
        np.zeros(points),
        jac=lambda x: 2 * (x - data) / points,
        hess=lambda x: sparse.diags_array(np.full(points, 2 / points)),
        constraints=LinearConstraint(_differences(points), 0, np.inf),
        optimum=np.mean((solution - data) ** 2),
        solution=solution,
        source="scipy.optimize.isotonic_regression, which pools adjacent violators.",
    )


def film(side: int = 30) -> Problem:
    """Return the surface of least area over a square frame and a dome.

    It has bounds only, on a mesh whose factors fill in.

    Parameters
    ----------
    side : int
        The variables are the heights at ``side**2`` points.
    """
    _require_size("side", side, 3)
    s, t = np.meshgrid(*2 * [np.linspace(-1, 1, side)])
    is_frame = (np.maximum(np.abs(s), np.abs(t)) == 1).ravel()
    floor = np.where(is_frame, 0, FILM_HEIGHT - (s**2 + t**2).ravel())
    slope, first = _differences(side) * ((side - 1) / 2), sparse.eye_array(side - 1, side)
    across, down = sparse.kron(first, slope, "csr"), sparse.kron(slope, first, "csr")
    both, cells = sparse.vstack([across, down], "csr"), (side - 1) ** 2

    def areas(z: Array) -> Array:
        return np.sqrt(1 + (across @ z) ** 2 + (down @ z) ** 2)

    def hessian(z: Array) -> sparse.csr_array:
        area = areas(z)[:, None]
        tilt = across * (across @ z)[:, None] + down * (down @ z)[:, None]
        return (both.T @ (both / np.tile(area, (2, 1))) - tilt.T @ (tilt / area**3)) / cells

    return Problem(
        f"film-{side}",
        lambda z: areas(z).mean(),
        floor.clip(min=0),
        jac=lambda z: both.T @ (both @ z / np.tile(areas(z), 2)) / cells,
        hess=hessian,
        bounds=Bounds(floor, np.where(is_frame, 0, np.inf)),
    )
