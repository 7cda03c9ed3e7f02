"""Where difference probes are evaluated."""

from scipy_sqp_ext.problem.workers.sharing import Workers

__all__ = ["Workers"]
