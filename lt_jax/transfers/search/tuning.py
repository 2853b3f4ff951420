"""The main constants of an orbit transfer's search. None changes what counts as converged."""

from lt_jax.control.flow.gauss import Collocation
from lt_jax.control.flow.options import Options

FEW_REVOLUTIONS = 12
"""Up to this many revolutions the guesses are random; above, the averaged problem gives one."""
SURVEYED_REVOLUTIONS = 36
"""Up to this many revolutions, random guesses are tried if averaging fails.

Beyond, few converge.
"""
LAPPED = 4
"""Beyond this many revolutions, the direct method chooses their whole number too."""
SMOOTHING = 0.1
"""The throttle's smoothing in a first solve. From 0.3, extremals with many burns merge."""
GRAZING = 0.3
"""In a search, jumps are regularised on passes shorter than this share of a central one."""
TIGHTER_GRAZING = (0.15, 0.07, 0.03)
"""The values of `GRAZING` through which the exact jumps are restored."""
GRAZING_LOSS = 1e-4
"""The regularisation of grazing passes is lessened while it may lose this share of the cost."""
GRAZING_RATIO = 0.7
"""One step multiplies the regularisation of grazing passes by no less than this."""
BLUR = 3.0
"""The `Cone.blur` of a wide penumbra.

With a Sun 20 times as large, the penumbra at GEO is about as wide as the umbra.
"""
BRIEF_EVALUATIONS = 10
"""The iteration limit of `shoot_briefly`: enough for a Newton iteration that starts near."""
MOST_CONTINUATION_SOLVES = 60
"""The most solves of a continuation. One that needs more has met a fold."""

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
"""The options of the averaged problem. Averaging errs by about 1e-3, so they are loose."""
AVERAGED_SPREADS = (0.0, 0.25), (0.2, 0.4, 0.6), tuple(n / 50 for n in range(32))
"""The spreads of the averaged problem's guesses about the estimate.

The three groups are tried at first, if the transfer is not easy, and if all else has failed.
"""
EASY_DELTA_V = 0.6
"""Below this share of the initial circular speed, a transfer seldom has a second optimum."""
SMALL_CIRCLE = 0.05
"""A search holds the free angle of a target's eccentricity or node vector shorter than this."""
SMALL_CIRCLE_SHARE = 0.25
"""A target's vector is a `SMALL_CIRCLE` only if it is also under this share of the start's."""
FIRST_SHARE = 0.1
"""The share of the way to the target at which a continuation in the target begins."""
SAME = 1e-3
"""Roughly solved extremals that agree to this are one."""
ROUGH = 3e-6
"""The tolerance of the residual while the revolutions are chosen. Payoffs are then good to 1e-8."""
ROUGH_STEP = 2e-9
"""The tolerance of an integration step while the revolutions are chosen."""
TOO_FINE = 9e-11
"""A tolerance below this is set by a place along an orbit, which `ROUGH` would not even see."""
FIRST_SHORT_PERIOD = 1 / 3
"""The first step in the strength of the short-period forces.

Resonant terms wrap round in phase if they are added at once.
"""
STRONG_SHORT_PERIOD = 0.2
"""Short-period forces that are worth this share of a revolution are included from the start.

They may change how many revolutions are needed. That happens in a low orbit, where they do not
resonate.
"""
RIVAL_REACH = 0.3
"""Short-period forces change the payoffs of neighbouring revolutions alike, to within this share.
"""

MOST_CORRECTIONS = 5
"""The most rounds in which the averaged target is corrected."""
SETTLED = 1e-3
"""The averaged target's corrections end once it moves by less than this share of the whole way."""

MOVED_REVOLUTIONS = (0.0, 0.25, -0.25, 0.5, 0.125, -0.125)
"""The revolutions added to the estimate, for the flights from whose ends a target is moved."""
MOVED_ALONE = 2
"""Under this many revolutions the estimate is poor, and random guesses are tried as well."""

DOUBTFUL_EXCESS = 0.05
"""The direct method also runs if an extremal exceeds the averaged optimum's cost by this share.

The cost of one revolution is allowed besides.
"""
LOSS = 2e-4
"""A penalty is narrowed, and `Leg.burn_bias` lowered, while it may lose this share of the cost."""
PENALTY_WIDTH = 0.06
"""The first width of a state constraint's penalty, as a share of the cost.

Errors grow along the constraint as the exponential of √(cost/width).
"""
MOST_NARROWINGS = 8
"""The most times that the width of a state constraint's penalty is halved."""
DRIFT_PENALTY_WIDTH = 0.2
"""The least width of a penalty, over the cost, while a node drifts.

A wait on a limit may then last most of the flight.
"""
LEVEL_SWITCHING = 0.03
"""A switching function that swings by less in a revolution favours no place for a burn."""
LESS_SMOOTHING = (0.03, 0.01)
"""The smoothings through which an averaged transfer to a drifting target is continued.

When it waits depends on the smoothing.
"""
LEAST_RAISE = 3e-3
"""The least relative change of size in the transfer from which a drifting node is approached."""
BURN_BIAS = 0.01
"""The `Leg.burn_bias` to which an averaged transfer between nearby circles is continued."""
BURN_BIAS_SMOOTHING = 0.0015
"""The smoothing that goes with `BURN_BIAS`. The averaged problem's nodes just resolve the two."""
NODE_STEP = 0.05
"""The angle in radians by which a drifting node is turned between two tests of the limits."""
ENGINE_BLUR = 0.03
"""During a search, a thruster's start is smoothed over this share of its power."""

LONGEST_LEAP = 8
"""The most whole revolutions added or dropped at once. From further, shooting seldom converges."""
MOST_WALK_SOLVES = 16
"""The most solves in the search over whole revolutions."""
AT_PEAK = 0.003
"""Within this share of a revolution of its best phase, the end has nothing to gain."""
STARTS = 64
"""The number of random guesses for least time."""
MANY_STARTS = 512
"""The number of random guesses for a fixed duration, with its many optima, or to list extremals."""
LAST_STARTS = 256
"""The number of random guesses to which a search goes on while new optima keep appearing."""
SCATTERED = 1e-5
"""The residual to which random guesses are solved."""
ROUND = 64
"""The number of random guesses between two decisions on whether to stop."""
FRUITLESS = 128
"""A multistart ends if less than one in so many guesses converges. The direct method is quicker."""
PROMISE = 5e-3
"""The direct method takes up an unfinished extremal that is cheaper than all others by this share.
"""
SCATTERED_ROUNDS = 4
"""The rounds of random starts of the direct method, if nothing else has reached the target."""
REPEATS = 5
"""A multistart ends once the extremals have been reached this many times each, on average."""
BEST_REPEATS = 4
"""A multistart for the best extremal alone also ends once that has been reached this many times.

A better one that is as easy to reach is then missed once in 16 times.
"""
AS_GOOD = 5e-5
"""Payoffs that differ by less than this count as the same best."""
MOST_FINISHED = 32
"""The most new extremals of one round of guesses that are solved exactly."""

SECONDS = 300.0
"""The default `search.max_seconds`: several times the longest success on the benchmark sets."""
REVOLUTIONS_IN_SECONDS = 500
"""The default time limit grows in proportion beyond this many revolutions, or `MANY_STARTS`."""
STATIONARY = 2e-3
"""H at a free end counts as zero below this share of its range, a tenth of a degree away."""
LEVEL = 1e-5
"""H at a free end also counts as zero if a whole revolution gains under this share of the cost."""
MOST_START_MOVES = 24
"""Enough for a free start point to go half way round its orbit, and to settle there."""
