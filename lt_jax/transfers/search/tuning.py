"""The numbers that the search is tuned by. None changes what counts as converged."""

from lt_jax.control.collocation import Collocation
from lt_jax.control.options import Options

FEW_REVOLUTIONS = 12
"""Up to this, guesses are scattered; above it, the averaged problem gives the guess."""
SURVEYED_REVOLUTIONS = 36
"""Up to this, scattered guesses are the last resort. Beyond, almost none converges."""
SMOOTHING = 0.1
"""The throttle's smoothing in a first solve. From 0.3, extremals with many burns merge."""
GRAZING = 0.3
"""While a search goes on, jumps fade on passes shorter than this share of a central one."""
TIGHTER_GRAZING = (0.15, 0.07, 0.03)
"""The steps by which they are restored."""
BRIEF_EVALUATIONS = 10
"""A Newton iteration that starts near enough is done by then."""
MOST_CONTINUATION_SOLVES = 60
"""A continuation that needs more has met a fold."""

AVERAGED = Options(
    tolerance=1e-5,
    step_tolerance=1e-6,
    max_step=1.0,
    min_step=2e-4,
    max_iterations=60,
    max_steps=512,
    solver=Collocation(8, rtol=1e-7, atol=1e-7),
    jacobian_solver=Collocation(4, rtol=1e-2, atol=1e-6),
)
"""Averaging errs by about 1e-3, so there is no use in solving it more closely."""
EASY_DELTA_V = 0.6
"""Below this share of the initial circular speed, a transfer seldom has a second optimum."""
FIRST_SHARE = 0.1
"""Of the way to the target, for the nearest target of a continuation."""
SAME = 1e-3
"""Roughly solved extremals that agree to this are one."""

MOST_WALK_SOLVES = 14
"""Leaps of up to 8 revolutions reach the best whole number in fewer."""
STARTS, MANY_STARTS, LAST_STARTS = 64, 512, 256
"""Scattered guesses: for least time; in a fixed duration, which has more optima; after a failure."""
ROUND = 64
"""Guesses between two looks at whether to stop."""
REPEATS = 5
"""A survey ends once the extremals have been reached this many times each, on average."""
MOST_FINISHED = 96
"""The extremals of a survey that are solved exactly."""

SECONDS = 300.0
"""The default `search.max_seconds`: several times the longest success on the benchmark sets."""
REVOLUTIONS_IN_SECONDS = 500
"""The default grows in proportion beyond so many revolutions, or beyond `MANY_STARTS`."""
