"""What to try when a run halts. A remedy acts and returns true, or else leaves the run alone."""

from __future__ import annotations

from scipy_sqp_ext.loop.remedies.calibration import calibrate_steps
from scipy_sqp_ext.loop.remedies.central import central_differences, forward_differences
from scipy_sqp_ext.loop.remedies.lower_point import move_to_lower_point
from scipy_sqp_ext.loop.remedies.newton import difference_the_hessian
from scipy_sqp_ext.loop.remedies.noise import allow_for_noise
from scipy_sqp_ext.loop.remedies.recalled import forget_recalled_values
from scipy_sqp_ext.loop.remedies.restarts import drop_exact_hessian, rescale_and_restart
from scipy_sqp_ext.loop.remedies.restoration import restore_feasibility
from scipy_sqp_ext.loop.remedies.sampling import sample_gradients

REMEDIES = (
    forget_recalled_values,
    allow_for_noise,
    sample_gradients,
    central_differences,
    forward_differences,
    restore_feasibility,
    calibrate_steps,
    rescale_and_restart,
    difference_the_hessian,
    drop_exact_hessian,
    move_to_lower_point,
)
