"""The numbers of an averaged transfer's summary, computed inside the compiled solve."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.astro.elements import safe_atan2, safe_hypot
from lt_jax.astro.kepler import mean_anomaly
from lt_jax.astro.shadow_arc import dark_arc
from lt_jax.control.runtime.rewriting.fusion import fused
from lt_jax.physics.coordinates.equinoctial import CLOCK, MASS, Equinoctial
from lt_jax.transfers.averaged.case import Case, Numerics
from lt_jax.transfers.averaged.flow import COSTATE, PHASE, STATE
from lt_jax.transfers.averaged.hamiltonian import around_orbit
from lt_jax.transfers.leg import Leg, payoff

ROWS = 65
"""The number of points of a flight from which its extremes and its time in shadow are taken."""
FAULTS = (
    "",
    'the flight is too short to average, at under two revolutions: use transfer.model = "exact"',
    "the averaged optimum passes through the central body",
    "the averaged optimum goes below the floor in [limits], and that model bends no path",
    "the averaged optimum goes above the ceiling in [limits], and that model bends no path",
    "the tank is too small for the averaged optimum: lower spacecraft.dry_mass_kg",
    "the revolutions of the averaged optimum are outside what [search] allows",
)
"""The reasons to reject an extremal, indexed by its figure "fault"."""
_SLACK = 1e-4
_UNSOFTENED = 1e-9


def figures_of(case: Case, numerics: Numerics, path: Array, residual: Array) -> dict[str, Array]:
    """The summary's figures, from a flight and its final residual in the mission's axes."""
    leg, last = case.leg, path[-1]
    units, x = cast(Equinoctial, leg.coordinates), last[STATE]
    spent = payoff(path[0, PHASE], path[0, STATE], leg) - payoff(last[PHASE], x, leg)
    at_ends = _hamiltonians(case, numerics, path)
    prices = last[COSTATE] - jax.grad(payoff, 1)(last[PHASE], x, leg)
    gain = prices @ residual[:-1] - jnp.mean(at_ends[1, 1]) * residual[-1]
    share = 1 - (gain + _gain_within_revolutions(case, at_ends[:, 0], last)) / spent
    longer = jnp.where(leg.fix_duration, leg.duration / x[CLOCK], share)
    mass, flown = 1 - share * (1 - x[MASS]), (last[PHASE] - leg.span[0]) / units.revolution
    points = jax.vmap(describe, (None, 0))(numerics.applied(leg, x[CLOCK]), path[:, STATE])
    days, speeds = points["time_days"], points["exhaust_speed_km_s"]
    low, high = points["periapsis_radius_km"], points["apoapsis_radius_km"]
    flown = jnp.where(leg.fix_revolutions, leg.revolutions, flown)
    return {
        "duration_days": longer * days[-1],
        "propellant_kg": (1 - mass) * units.mass_kg,
        "final_mass_kg": mass * units.mass_kg,
        "delta_v_km_s": jnp.trapezoid(speeds, -jnp.log(1 - share * (1 - path[:, MASS]))),
        "revolutions": flown,
        "min_periapsis_altitude_km": low.min() - case.body_radius_km,
        "max_apoapsis_altitude_km": high.max() - case.body_radius_km,
        "shadow_days": jnp.trapezoid(points["shadow_share"], days),
        "longest_eclipse_minutes": points["eclipse_minutes"].max(),
        "fault": _fault(case, low, high, mass * units.mass_kg, flown),
    }


def _fault(case: Case, low: Array, high: Array, mass_kg: Array, revolutions: Array) -> Array:
    """The index in `FAULTS` of the first bound that the flight breaks, or 0.

    Where the initial or the final orbit is already past a bound, the path may go as far.
    """
    bounds = case.bounds

    def passes(values: Array, floor: Array) -> Array:
        floor = jnp.min(jnp.stack([floor, values[0], values[-1]]))
        return values.min() < floor - _SLACK * jnp.abs(floor)

    broken = [
        ~(revolutions >= 2),
        passes(low, jnp.asarray(case.body_radius_km)),
        passes(low, jnp.maximum(bounds.min_periapsis_km, bounds.min_distance_km)),
        passes(-high, -jnp.asarray(bounds.max_distance_km)),
        ~(mass_kg > bounds.dry_mass_kg),
        (revolutions < bounds.fewest_revolutions) | (revolutions > bounds.most_revolutions),
    ]
    return jnp.select(broken, list(np.arange(1.0, len(FAULTS))), 0.0)


@fused
def describe(leg: Leg, x: Array) -> dict[str, Array]:
    """The apsides, exhaust speed and eclipse (penumbra included) of the mean orbit `x`."""
    units = cast(Equinoctial, leg.coordinates)
    craft, e, p = leg.craft(jnp.zeros(()), x), safe_hypot(x[1], x[2]), x[0] ** -2
    share, middle = jnp.zeros(()), jnp.zeros(())
    if leg.shadow and craft.sky:
        arc = dark_arc(*leg.shadow.geometry(units, x, craft.sky, True), _UNSOFTENED)
        first, last = (mean_anomaly(end - safe_atan2(x[2], x[1]), e, jnp) for end in arc)
        share = (last - first) / (2 * np.pi)
        share, middle = share - jnp.floor(share + 0.25), (arc.entry + arc.exit) / 2
    thrust_n, flow_kg_s = leg.engine.output(craft)
    period_s = 2 * np.pi * units.time_s * jnp.sqrt(p / (1 - e**2)) ** 3
    return {
        "time_days": craft.days,
        "periapsis_radius_km": units.length_km * p / (1 + e),
        "apoapsis_radius_km": units.length_km * p / (1 - e),
        "exhaust_speed_km_s": jnp.asarray(thrust_n / flow_kg_s / 1e3),
        "shadow_share": share,
        "eclipse_minutes": share * period_s / 60,
        "eclipse_longitude": middle,
    }


def _hamiltonians(case: Case, numerics: Numerics, path: Array) -> Array:
    """H at the nodes of the first and the last revolution: without the forces, and with them."""
    leg = numerics._replace(stagger=0.0).applied(case.leg, path[-1, CLOCK])

    def at(point: Array, strength: Array) -> Array:
        pushed = leg._replace(forces=leg.scaled(strength).forces)
        return around_orbit(point[STATE], point[COSTATE], pushed)

    return jax.vmap(jax.vmap(at, (None, 0)), (0, None))(path[np.array([0, -1])], jnp.arange(2.0))


def _gain_within_revolutions(case: Case, hamiltonians: Array, last: Array) -> Array:
    """What the exact payoff gains over the averaged one, by where the flight starts and ends.

    The exact payoff grows with the final longitude at the rate H, and the averaged one at the mean
    of H. So they differ by W(end) − W(start), where W is the integral of H less its mean, with a
    mean of zero. The forces are left out of H here, since the ends are mean orbits.
    """
    leg, count = case.leg, hamiltonians.shape[1]
    swing = hamiltonians - hamiltonians.mean(axis=1, keepdims=True)
    integrals = (jnp.cumsum(swing, axis=1) - swing / 2) * (leg.coordinates.revolution / count)
    at_start, at_end = integrals - integrals.mean(axis=1, keepdims=True)
    apart = np.arange(count)[:, None] - np.arange(count) + leg.revolutions * count
    # Linear interpolation round the orbit, to the point of arrival for each point of departure.
    weights = jnp.maximum(1 - jnp.abs((apart + count / 2) % count - count / 2), 0)
    gains = jnp.where(case.free_end, _peak(at_end), weights @ at_end) - at_start
    return jnp.where(case.free_start, _peak(gains), gains[0])


def _peak(values: Array) -> Array:
    """The largest value of a periodic function, by a parabola through its three best samples."""
    before, best, after = values[(jnp.argmax(values) + np.arange(-1, 2)) % values.size]
    bend = 2 * best - before - after
    return best + (after - before) ** 2 / (8 * jnp.where(bend > 0, bend, 1))
