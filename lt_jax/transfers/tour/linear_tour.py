"""A whole tour in the linear model, and the local minimisation of its cost.

The parameters are the dates, in radians of a circular orbit at 1 au, and then for each visit its
excess velocities on arrival and on departure. Each start descends by the Levenberg-Marquardt
method, with the bounds as penalties, and a batch of starts is one compiled program.

A leg's *lead* is the angle by which it gets ahead of the mean motion of its two ends. It picks the
leg's number of revolutions.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax._types import Numeric
from lt_jax.astro.bodies import DAY_S
from lt_jax.astro.tables import joined
from lt_jax.control.runtime.kernel import Kernel
from lt_jax.control.runtime.lockstep import either, in_turn_on_cpu
from lt_jax.physics.coordinates.equinoctial import Equinoctial
from lt_jax.physics.craft import Number, Scalar
from lt_jax.transfers.tour import linear
from lt_jax.transfers.tour.propulsion import Propulsion
from lt_jax.transfers.tour.setting import Setting
from lt_jax.transfers.tour.visits import SPEED_ROWS, Aim, Visit

_SETTLED = 1e-5
"""A descent ends with a step that gains less than this share of the cost."""
_FUEL_SHARE = 0.9
"""The delta-v of least propellant, as a share of that of least energy."""
_EASY_THROTTLE = 0.85
"""The mean throttle above which a leg's cost is raised, as the engine may not fly it."""
_THROTTLE_PRICE = 10.0
"""The weight w in the factor 1 + w (throttle − `_EASY_THROTTLE`)² on such a leg's cost."""
_BALLISTIC = 2e-3
"""The delta-v below which a leg's cost is smoothed, since it has a corner at zero."""
_PENALTY = 1e3
"""The weight w of the penalty w d²/2 on a bound that is violated by d."""
_DATE_DAMPING, _SPEED_DAMPING = 0.05, 5.0


class Guess(NamedTuple):
    """An optimum of the linear model. Arrays have a row for each leg."""

    cost: Numeric
    """The delta-v of all legs, plus the penalties and the launch mass that is lost, as a delta-v.
    """
    parameters: Numeric
    crossings: linear.Crossing
    paths: Numeric
    """Each leg's `Linear.path`."""
    delta_v: Numeric
    masses: Numeric
    """The mass at the departure and at the arrival of each leg."""
    throttles: Numeric
    """Each leg's mean throttle, as ∫ u² / ∫ u. Above 1 the engine cannot fly the linear leg."""


class LinearTour(eqx.Module):
    """The linear model of a tour.

    The number of legs is padded to a power of two, so that tours of similar size share a compiled
    program.
    """

    units: Equinoctial
    propulsion: Propulsion
    visits: Visit
    """All visits as one: their ephemerides are `joined`, and other arrays have an axis of visits.
    """
    legs: Numeric
    """The index of the visit that each leg leaves."""
    counted: np.ndarray
    """1 for a leg of the tour, and 0 for padding."""
    coasts: Numeric
    mass_changes: Numeric
    """The change of mass at the stop that ends each leg."""
    date_rows: np.ndarray
    bounds: np.ndarray
    last: np.ndarray
    """The index of the target among the visits."""
    aim: Aim | None
    """The target, if it is an orbit with free elements.

    Its six parameters are then its five elements and its true longitude, not excess velocities.
    """
    nodes: int = eqx.field(static=True)

    @property
    def dates(self) -> int:
        """The number of dates, which come first among the parameters."""
        return 3 + 2 * len(self.legs)

    @property
    def days(self) -> Number:
        """The unit of the dates, in days."""
        return self.units.time_s / DAY_S

    def visit(self, index: Array | int) -> Visit:
        """The visit with this index."""
        shared = self.visits.orbit.coefficients
        return jax.tree.map(lambda rows: rows if rows is shared else rows[index], self.visits)

    def inputs(self) -> Array:
        """For each leg, the indices of the parameters on which it depends.

        They are the launch day, its own two dates and its two excess velocities, and with an `aim`
        three more.
        """
        k = self.legs[:, None]
        speeds = self.dates + 6 * k + np.arange(3, 12 if self.aim else 9)[None]
        return jnp.hstack([0 * k, 2 * k + 2, 2 * k + 3, speeds])

    def one_leg(
        self, inputs: Array, index: Array, coasts: Array, lead: Scalar
    ) -> tuple[linear.Linear, linear.Crossing, Scalar]:
        """Solve one leg from its `inputs`. Returns the solution, its ends and its actual lead.

        The leg takes the number of revolutions that brings its lead nearest to `lead` radians.
        """
        units, days = self.units, (inputs[0] + inputs[1:3]) * self.days

        def end(visit: Array, day: Scalar, excess: Array) -> tuple[Array, Scalar]:
            return self.visit(visit).point(units, day, excess)

        aimed = (index + np.arange(2) == self.last) & (self.aim is not None)
        excesses = inputs[3:9].reshape(2, 3) * ~aimed[:, None]
        elements, longitudes = jax.vmap(end)(index + np.arange(2), days, excesses)
        if self.aim:
            elements = jnp.where(aimed[:, None], inputs[None, 6:11], elements)
            longitudes = jnp.where(aimed, inputs[11], longitudes)
        roundness = jnp.maximum(1 - elements[:, 1] ** 2 - elements[:, 2] ** 2, 1e-9)
        speeds = jax.lax.stop_gradient(elements[:, 0] * jnp.sqrt(roundness))
        natural = (inputs[2] - inputs[1]) * jnp.mean(speeds) ** 3
        angle = (longitudes[1] - longitudes[0]) % math.tau
        angle += math.tau * jnp.maximum(jnp.round((natural + lead - angle) / math.tau), 0)
        longitudes = longitudes[0] + angle * np.arange(2)
        crossing = linear.Crossing(elements, longitudes, inputs[1:3] * units.scale, coasts)
        return (
            linear.solved(units, self.propulsion, crossing, self.nodes),
            crossing,
            angle - natural,
        )

    def evaluated(self, parameters: Array, leads: Array) -> tuple[Scalar, tuple]:
        """The cost without the bounds' penalties, and beside it the `Guess`, leads and stiffnesses.

        A leg's stiffness approximates the Hessian of its cost by its `Linear.miss`.
        """
        units = self.units
        legs, crossings, leads = jax.vmap(self.one_leg)(
            parameters[self.inputs()], self.legs, self.coasts, leads
        )
        sent = self.propulsion.launch_mass(parameters[self.dates + 3 : self.dates + 6])

        def burn(mass: Scalar, row: tuple[Scalar, Scalar]) -> tuple[Scalar, Array]:
            left = mass * jnp.exp(-_FUEL_SHARE * row[0] / units.exhaust_speed)
            return jnp.maximum(left + row[1], 0.02), jnp.stack([mass, left])

        # A poor start must not gain by burning its mass away.
        spent = jax.lax.stop_gradient(jnp.minimum(legs.delta_v, units.exhaust_speed / 2))
        masses = jax.lax.scan(burn, sent, (spent, self.mass_changes))[1]
        throttles = jnp.mean(masses, 1) * legs.energy / legs.delta_v

        def costs(size: Scalar) -> Array:
            excess = jnp.maximum(size * throttles - _EASY_THROTTLE, 0)
            delta_v = jnp.hypot(size * legs.delta_v, _BALLISTIC)
            return self.counted * _FUEL_SHARE * delta_v * (1 + _THROTTLE_PRICE * excess**2)

        each, growth = jax.jvp(costs, (jnp.ones(()),), (jnp.ones(()),))
        cost = jnp.sum(each) - units.exhaust_speed * jnp.log(sent)
        guess = Guess(cost, parameters, crossings, legs.path, legs.delta_v, masses, throttles)
        stiffness = (growth / legs.energy)[:, None, None] * legs.inverse_gramian
        return cost, (guess, leads, stiffness)

    def speed_rows(self, parameters: Array) -> tuple[Array, Array]:
        """Each visit's constraints on its velocities, and their Jacobian by its six parameters."""
        launch, day = self.visit(0), jax.lax.stop_gradient(parameters[0]) * self.days

        def own(six: Array, orbital_speed: Scalar, is_last: Array) -> tuple[Array, Array]:
            # Only a launch has a bound that depends on where its body is.
            visit = eqx.tree_at(lambda each: each.orbital_speed, launch, orbital_speed)
            rows = visit.speed_rows(day, six[:3], six[3:])
            if self.aim:
                miss = self.aim.miss(self.units, six[:5], self.units.scale * six[5])
                rows = jnp.append(rows, jnp.where(is_last, miss, 0))
            return rows, rows

        sixes = parameters[self.dates :].reshape(-1, 6)
        given = sixes, self.visits.orbital_speed, np.arange(len(sixes)) == self.last
        return jax.vmap(jax.jacfwd(own, has_aux=True))(*given)[::-1]

    def expanded(self, parameters: Array, leads: Array) -> "_Expansion":
        """The quadratic model of the cost about `parameters`, with the Gauss-Newton Hessian."""
        (cost, (guess, leads, stiffness)), gradient = jax.value_and_grad(
            self.evaluated, has_aux=True
        )(parameters, leads)
        places, misses = self.inputs(), jax.jacfwd(lambda *leg: self.one_leg(*leg)[0].miss)
        slopes = jax.vmap(misses)(parameters[places], self.legs, self.coasts, leads)
        blocks = jnp.einsum("lia,lij,ljb->lab", slopes, stiffness, slopes)
        empty = jnp.zeros((parameters.size,) * 2)
        curvature = empty.at[places[:, :, None], places[:, None, :]].add(blocks)
        speeds, slopes = self.speed_rows(parameters)
        rows = jnp.append(self.date_rows @ parameters[: self.dates], speeds)
        cost += _PENALTY * jnp.sum((rows - jnp.clip(rows, *self.bounds.T)) ** 2) / 2
        sound = jnp.isfinite(cost + jnp.sum(gradient) + jnp.sum(blocks)) & jnp.all(
            guess.delta_v > 0
        )
        guess = guess._replace(cost=jnp.where(sound, cost, jnp.inf))
        return _Expansion(guess, leads, gradient, curvature, rows, slopes)

    def step(self, here: "_Expansion", damping: Scalar) -> Array:
        """The damped step to the quadratic model's minimum, with penalties on violated bounds."""
        speeds = here.gradient.size - self.dates
        metric = np.repeat([_DATE_DAMPING, _SPEED_DAMPING], [self.dates, speeds])
        curvature = here.curvature + damping * np.diag(metric)
        (lower, upper), dated = self.bounds.T, len(self.date_rows)
        own = self.dates + np.arange(speeds).reshape(-1, 6)

        def revised(_: Array, change: Array) -> Array:
            moved = jnp.einsum("vri,vi->vr", here.slopes, change[own])
            rows = here.rows + jnp.append(self.date_rows @ change[: self.dates], moved)
            weights = _PENALTY * ((rows <= lower) | (rows >= upper))
            forces = weights * (here.rows - jnp.clip(rows, lower, upper))
            weight, force = (each[dated:].reshape(moved.shape) for each in (weights, forces))
            of_dates = (self.date_rows.T * weights[None, :dated]) @ self.date_rows
            blocks = jnp.einsum("vri,vr,vrj->vij", here.slopes, weight, here.slopes)
            matrix = curvature.at[: self.dates, : self.dates].add(of_dates)
            matrix = matrix.at[own[:, :, None], own[:, None, :]].add(blocks)
            of_speeds = jnp.einsum("vri,vr->vi", here.slopes, force)
            pushed = here.gradient + jnp.append(forces[:dated] @ self.date_rows, of_speeds)
            return -jnp.linalg.solve(matrix, pushed)

        return jax.lax.fori_loop(0, 3, revised, 0 * here.gradient)


class _Expansion(NamedTuple):
    """The cost to second order, and the constraints to first order, about one point."""

    guess: Guess
    leads: Array
    gradient: Array
    curvature: Array
    rows: Array
    """The values of all constraints: those on the dates, and then those of each visit."""
    slopes: Array
    """The Jacobian of each visit's constraints by its six parameters."""


@Kernel
def descended(model: LinearTour, parameters: Array, leads: Array, steps: Array) -> tuple:
    """Minimise the cost from a batch of starts, each in at most its number of `steps`.

    Returns the leaves of their `Guess`, and their leads.
    """

    def descend(parameters: Array, leads: Array, steps: Array) -> tuple:
        def attempt(carry: tuple) -> tuple:
            left, here, trial, damping = carry
            there = model.expanded(trial, here.leads)
            gain = jnp.where(left == steps, jnp.inf, here.guess.cost - there.guess.cost)
            settled = (gain > 0) & (gain < _SETTLED * there.guess.cost) & (damping < 1)
            here = either(gain > 0, there, here)
            damping = jnp.clip(damping * jnp.where(gain > 0, 0.3, 5), 1e-4, 1e6)
            left = jnp.where(settled | jnp.isinf(here.guess.cost), 0, left - 1)
            return left, here, here.guess.parameters + model.step(here, damping), damping

        shapes = jax.eval_shape(model.expanded, parameters, leads)
        blank = jax.tree.map(lambda x: jnp.zeros(x.shape), shapes)._replace(leads=leads)
        first = steps, blank, parameters, jnp.ones(())
        last = jax.lax.while_loop(lambda carry: carry[0] > 0, attempt, first)[1]
        return jax.tree.leaves(last.guess), last.leads

    return jax.vmap(lambda *start: in_turn_on_cpu(lambda: descend(*start)))(
        parameters, leads, steps
    )


def linear_tour(setting: Setting) -> LinearTour:
    """Build the linear model of a tour, with its arrays padded to a power of two legs."""
    units, visits, calendar = setting.units, setting.visits, setting.visits.calendar
    legs = len(calendar.visits) - 1
    more = max(2, 1 << (legs - 1).bit_length()) - legs
    index = np.pad(np.arange(legs), (0, more))
    stops = [calendar.visits[k : k + 2] for k in index]
    coasts = [(left.coast_after_days, right.coast_before_days) for left, right in stops]
    date_rows, date_bounds = calendar.rows()
    unbounded = np.full((more, 2), [-np.inf, np.inf])
    date_bounds = np.vstack([date_bounds / (units.time_s / DAY_S), *[unbounded] * 5])
    speed_bounds = np.concatenate([visits.speed_bounds, unbounded[:, None].repeat(SPEED_ROWS, 1)])
    speed_bounds = np.pad(speed_bounds, [(0, 0), (0, 6 * bool(visits.aim)), (0, 0)])
    orbits, *numbers = zip(
        *(vars(x).values() for x in visits.numbers + visits.numbers[-1:] * more), strict=True
    )
    return LinearTour(
        units,
        Propulsion.of(setting.spec, units, calendar.visits[-1].days[1]),
        Visit(joined(orbits), *jax.device_put([np.array(each) for each in numbers])),
        index,
        1.0 * (np.arange(legs + more) < legs),
        np.array(coasts) / units.clock_days,
        np.array([right.mass_change_kg for _, right in stops]) / units.mass_kg,
        np.pad(date_rows, [(0, 5 * more), (0, 2 * more)]),
        np.vstack([date_bounds, *speed_bounds]),
        np.array(legs),
        visits.aim,
        32 if setting.most_revolutions < 4 else 128,
    )
