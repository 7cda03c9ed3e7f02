from scipy_sqp_ext._kernels.factor import Factor

class DualActiveSet(Factor):
    def solve(self, resolution: float) -> int: ...
