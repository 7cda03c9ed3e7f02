"""The feasible method whose subproblems have only equalities."""

from scipy_sqp_ext.methods.eqp_sqp.algorithm import EqualitySQP

__all__ = ["EqualitySQP"]
