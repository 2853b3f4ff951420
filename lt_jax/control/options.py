"""Numerical settings of a solve."""

import diffrax
import equinox as eqx

from lt_jax.control.collocation import Collocation
from lt_jax.control.problem import Scalar, as_float


class Options(eqx.Module):
    """Numerical settings, for a problem scaled so that states and costates are near one.

    Attributes:
        tolerance: the largest shooting residual that counts as converged.
        step_tolerance: the local error of an integration step, absolute and relative.
        max_step: the longest step; by default an eighth of the whole span.
        min_step: a flow that needs a shorter step than this is given up as singular.
        max_iterations: the most flows that one root search may take.
        max_steps: the most steps in one flow. A solution's arrays have this length.
        solver: the diffrax solver of the flow, and of every derivative of a solution.
        jacobian_solver: the cheaper one that steers the root search, on the same steps.
    """

    tolerance: Scalar = eqx.field(default=1e-9, converter=as_float)
    step_tolerance: Scalar = eqx.field(default=1e-12, converter=as_float)
    max_step: Scalar = eqx.field(default=float("inf"), converter=as_float)
    min_step: Scalar = eqx.field(default=0.0, converter=as_float)
    max_iterations: Scalar = eqx.field(default=100, converter=as_float)
    max_steps: int = eqx.field(default=2048, static=True)
    solver: diffrax.AbstractSolver = Collocation()
    jacobian_solver: diffrax.AbstractSolver = Collocation(8, rtol=1e-4, atol=1e-7)
