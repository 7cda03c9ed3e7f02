"""Burke and Han's robust SQP method."""

from scipy_sqp_ext.methods.robust_sqp.algorithm import RobustSQP

__all__ = ["RobustSQP"]
