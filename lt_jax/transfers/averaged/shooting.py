"""Solve many averaged missions at once, in one compiled program from guess to summary.

The unknowns are the initial costate and the duration. The costate and the residual are stated in
axes that are turned by the initial node, where one guess and one Jacobian serve every node.
"""

from types import ModuleType
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float

from lt_jax._types import Numeric
from lt_jax.control.runtime.implicit import frozen, moving_jvp, reversibly
from lt_jax.control.runtime.kernel import Kernel
from lt_jax.control.runtime.lockstep import either, in_turn_on_cpu, when
from lt_jax.control.runtime.undefined import nan_of, or_else
from lt_jax.control.shooting.newton import begin, find_root
from lt_jax.control.shooting.system import End, terminal_conditions
from lt_jax.transfers.averaged.case import Case, Numerics, eased
from lt_jax.transfers.averaged.figures import ROWS, figures_of
from lt_jax.transfers.averaged.flow import COSTATE, PHASE, STATE, fly
from lt_jax.transfers.leg import pose
from lt_jax.transfers.search.free_angles import towards
from lt_jax.transfers.search.seeds import AveragedSeed

_EVALUATIONS = 16
"""The most integrations of one root search. If it needs more, an easier problem is tried first."""
_LEAST_STRIDE = 1 / 40
"""The continuation gives up when its step falls below this share of the whole homotopy."""
_SMALL = 64
"""Arrays of up to this many numbers may differ between the cells of a batch."""


class Attempt(NamedTuple):
    """Where the solve of a cell starts. In a batch, each field has a first axis of cells."""

    seed: Float[Array, " 12"]
    """An `AveragedSeed`, of this cell or of a similar one."""
    jacobian: Float[Array, "8 8"]
    """A guess of the residual's Jacobian; NaN if it is to be computed."""
    evaluations: Numeric
    """The most integrations that the solve may take; zero skips the cell.

    If they are too few for one whole root search, the Jacobian is never computed anew, since the
    whole batch would wait for it.
    """


class Root(NamedTuple):
    """The result of solving one cell. In a batch, each field has a first axis of cells."""

    converged: Numeric
    seed: Float[Array, " 12"]
    jacobian: Float[Array, "8 8"]
    evaluations: Numeric
    figures: dict[str, Numeric]


class _Progress(NamedTuple):
    """The state of the continuation from an easy problem, at share 0, to the cell's own, at 1."""

    reached: Array
    """The share that has been solved; negative while none has."""
    goal: Array
    y: Array
    jacobian: Array
    evaluations: Array
    flight: tuple[Array, Array]


def turned(vector: Array, angle: ArrayLike) -> Array:
    """A vector over the state, with its eccentricity and node parts turned about the pole."""
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    v, f, g, h, k = vector[:5]
    pairs = cos * f - sin * g, sin * f + cos * g, cos * h - sin * k, sin * h + cos * k
    return jnp.hstack([v, *pairs, vector[5:]])


def path_of(case: Case, numerics: Numerics, y: Array, rows: int) -> Array:
    """Integrate from the unknowns `y`, and return `rows` points as `fly` does."""
    leg = numerics.applied(case.leg, y[-1])
    return fly(leg, turned(y[:-1], case.node), y[-1], numerics.steps, rows)


def _residual(y: Array, given: tuple[Case, Numerics], rows: int = ROWS) -> tuple[Array, tuple]:
    """The shooting residual in the turned axes.

    Beside it are returned the flight, and the same residual in the mission's axes.
    """
    (case, numerics), path = given, path_of(*given, y, rows)
    leg, last = numerics.applied(case.leg, y[-1]), path[-1]
    if case.small_circles:  # the best point of a small circle lies against the final costate
        aim = towards(leg, case.small_circles, -last[COSTATE], last[STATE], jnp)
        leg = leg._replace(end=aim)
    end = End(last[PHASE], jnp.hstack([last[STATE], last[COSTATE]]), jnp.zeros(0, bool))
    residual = terminal_conditions(pose(leg, averaged=True), end)
    residual = residual.at[-1].add(leg.fix_revolutions * (last[PHASE] - leg.span[1]))
    return turned(jnp.where(y[-1] > 0, residual, jnp.nan), -case.node), (path, residual)


def _jacobian(y: Array, given: tuple[Case, Numerics]) -> Array:
    return jax.jacfwd(lambda y: _residual(y, given, 1)[0])(y)


def _search(given: tuple[Case, Numerics], start: _Progress, most: Array, quick: bool) -> tuple:
    """Whether a root was found, the last state of the search, and the last flight."""
    tolerance = given[1].tolerance * jnp.minimum(start.y[-1], 1)

    def jacobian(y: Array, _: object) -> Array:
        if quick:
            return start.jacobian
        return when(most >= _EVALUATIONS, lambda: _jacobian(y, given), start.jacobian)

    first: tuple = start.y, begin(start.y, start.jacobian), start.flight
    search, flight = find_root(lambda y, _: _residual(y, given), jacobian, first, tolerance, most)
    return jnp.max(jnp.abs(search.residual)) <= tolerance, search, flight


def _solve(case: Case, numerics: Numerics, attempt: Attempt, quick: bool = False) -> Root:
    """Solve one cell: directly if that converges, or else by continuation from `eased`."""
    guess = AveragedSeed.of(attempt.seed)
    guess = guess._replace(circular=jnp.round(guess.circular))  # a seed may be interpolated
    case = case.ending_circular(guess.circular)

    def running(state: _Progress) -> Array:
        going = (state.reached < 1) & (state.goal - state.reached > _LEAST_STRIDE)
        return going & (state.evaluations < attempt.evaluations)

    def advance(state: _Progress) -> _Progress:
        most = _EVALUATIONS * jnp.where(state.goal == 0, 3, 1)  # nothing is easier to fall back on
        most = jnp.minimum(attempt.evaluations, most) * running(state)
        solved, search, flight = _search(eased(case, numerics, state.goal), state, most, quick)
        stride = jnp.where(state.reached < 0, 1 / 4, state.goal - state.reached)
        spent, further = state.evaluations + search.evaluations, state.goal + 2 * stride
        onwards = _Progress(
            state.goal, jnp.minimum(further, 1), search.y, search.jacobian, spent, flight
        )
        # With nothing solved, the goal goes from 1 to 0, and then to −1, which ends the loop.
        nearer = jnp.where(state.reached < 0, state.goal - 1, state.reached + stride / 3)
        return either(solved, onwards, state._replace(goal=nearer, evaluations=spent))

    one, blank = jnp.ones(()), (jnp.zeros((ROWS, PHASE + 1)), jnp.zeros_like(guess.unknowns))
    first = _Progress(-one, one, guess.unknowns, attempt.jacobian, 0 * one, blank)
    last = jax.lax.while_loop(running, advance, first)
    figures, leg = figures_of(case, numerics, *last.flight), case.leg
    rest = guess.circular, figures["revolutions"], leg.coordinates.scale, leg.mass_weight
    seed = jnp.hstack([last.y, *rest])
    return Root(last.reached == 1, seed, last.jacobian, last.evaluations, figures)


def is_small(leaf: Numeric) -> bool:
    """Whether a leaf of a `Case` is among the numbers that each cell of a batch has for itself."""
    return isinstance(leaf, float) or (eqx.is_inexact_array(leaf) and leaf.size <= _SMALL)


def numbers_of(case: Case, xp: ModuleType = np) -> Numeric:
    """The numbers of a case that may differ between cells (see `is_small`), as one vector."""
    return xp.hstack([xp.ravel(leaf) for leaf in jax.tree.leaves(case) if is_small(leaf)])


def with_numbers(case: Case, numbers: Array) -> Case:
    """The inverse of `numbers_of`. The tables of the sky and the like stay those of `case`."""
    small, large = eqx.partition(case, is_small)
    return eqx.combine(ravel_pytree(small)[1](numbers), large)


@Kernel
def solve_cells(
    case: Case, numerics: Numerics, numbers: Array, attempts: Attempt, quick: bool
) -> tuple:
    """The fields of a `Root` for each row of `numbers`, which stand in for those of `case`.

    The `quick` program holds no Jacobian, and so compiles far sooner. It serves attempts that have
    too few `evaluations` to compute one.
    """

    def cell(numbers: Array, attempt: Attempt) -> Root:
        solve = jax.jit(lambda: _solve(with_numbers(case, numbers), numerics, attempt, quick))
        blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), solve.eval_shape())
        return in_turn_on_cpu(lambda: when(attempt.evaluations > 0, solve, blank))

    return tuple(jax.vmap(cell)(numbers, attempts))


@eqx.filter_custom_jvp
def _implicit_root(case: Case, numerics: Numerics, y: Array) -> Array:
    """Return the root `y`, with its derivative by `case` from the implicit function theorem."""
    return y


@_implicit_root.def_jvp
def _implicit_root_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (case, numerics, _), y = primals, _implicit_root(*primals)
    change = moving_jvp(lambda case: _residual(y, (case, numerics), 1)[0], case, tangents[0])
    return y, -jnp.linalg.solve(_jacobian(y, (case, numerics)), change)


@Kernel
def solve_differentiably(case: Case, numerics: Numerics, attempt: Attempt) -> tuple:
    """Solve one cell. Returns whether it converged, and its figures, which are NaN if not.

    The figures can be differentiated by `case`, through the implicit function theorem.
    """
    fixed, numerics, attempt = frozen((case, numerics, attempt))
    root = in_turn_on_cpu(lambda: _solve(fixed, numerics, attempt))
    seed = AveragedSeed.of(root.seed)

    def figures(given: tuple[Case, Numerics, Array]) -> dict[str, Array]:
        return figures_of(*given[:2], *_residual(_implicit_root(*given), given[:2])[1])

    inputs = case.ending_circular(seed.circular), numerics, seed.unknowns
    found = reversibly(inputs, function=figures)
    return root.converged, or_else(root.converged, found, nan_of(case))
