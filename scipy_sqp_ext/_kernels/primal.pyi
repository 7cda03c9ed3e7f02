from scipy_sqp_ext._kernels.factor import Factor

SECTION_6: tuple[float, int, float]

class PrimalActiveSet(Factor):
    steps: int
    stopped_early: bool
    def solve(self, resolution: float, ceiling: float, share: float, steps_off: bool) -> int: ...
