"""Where difference probes are evaluated."""

from scipy_sqp_ext.problem.workers.batch import OutOfTimeError
from scipy_sqp_ext.problem.workers.sharing import Workers

__all__ = ["OutOfTimeError", "Workers"]
