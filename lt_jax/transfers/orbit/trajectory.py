"""Sample a solved transfer in physical units."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from lt_jax.astro import elements
from lt_jax.control.flow.dynamics import Dynamics, Mode, Point, split
from lt_jax.control.flow.kinks import Branches
from lt_jax.control.runtime.rewriting.fusion import fused
from lt_jax.control.shooting.solution import Solution
from lt_jax.physics.coordinates.equinoctial import MASS, slow_elements
from lt_jax.physics.ends.planet import Launch
from lt_jax.physics.engines.constant import ConstantEngine
from lt_jax.physics.engines.solar_electric import SolarElectric
from lt_jax.physics.states import PREFIX
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit.ends import state_at
from lt_jax.transfers.sampling import WIDTH, Samples, sample


def _wrapped(degrees: Array) -> Array:
    """`degrees % 360`, by arithmetic that is vectorised."""
    rest = degrees - 360 * jnp.floor(degrees / 360)
    return jnp.where(rest < 0, rest + 360, rest)


def classical(leg: Leg, longitude: Array, x: Array) -> dict[str, Array]:
    """The classical elements, in the mission's units and axes."""
    turned = leg.coordinates.axes[2] < 0  # type: ignore[attr-defined]
    axis, eccentricity, *angles = elements.to_classical(slow_elements(x), longitude)
    # The search leaves a circular or equatorial target a little off, at an angle that is noise.
    inclination, raan, argp, anomaly = map(jnp.degrees, angles)
    raan, argp = jnp.where(turned, 180 - raan, raan), jnp.where(turned, argp + 180, argp)
    flat = inclination < 1e-5
    raan, argp = jnp.where(flat, 0, raan), argp + flat * jnp.where(turned, -raan, raan)
    circular = eccentricity < 1e-7
    argp, anomaly = jnp.where(circular, 0, argp), anomaly + circular * argp
    return {
        "semi_major_axis_km": axis * leg.coordinates.length_km,
        "eccentricity": eccentricity,
        "inclination_deg": jnp.where(turned, 180 - inclination, inclination),
        "raan_deg": _wrapped(raan),
        "argp_deg": _wrapped(argp),
        "true_anomaly_deg": _wrapped(anomaly),
    }


def _limited(
    dynamics: Dynamics, s: Array, z: Point, throttle: Array, mode: Mode
) -> tuple[Array, Array, Array]:
    """The primer turned to the thrust, the free primer, and that one's component along the thrust.

    Each kink is held on its branch in `mode`, so that the two samples of a jump show its two sides.
    """
    leg: Leg = dynamics.args

    def vectors(s: Array, x: Array, costate: Array, throttle: Array) -> Array:
        steering, best = leg.steered(s, x, costate, throttle)
        lead = leg.smooth(lambda: leg.lead.at(s) if leg.lead else jnp.zeros(4))
        free, worth = steering.primer_for(best.gain) - lead[:3], best.gain * steering.rate - lead[3]
        return jnp.hstack([best.length * best.direction, free, worth])

    given, held = (s, *split(z), throttle), mode[dynamics.kink_events]
    found = Branches(vectors, given, held).value if leg.branches else vectors(*given)
    return found[:3], found[3:6], found[6]


@fused
def describe(dynamics: Dynamics, s: Array, z: Point, mode: Mode) -> dict[str, Array]:
    """All that is known of one point."""
    leg: Leg = dynamics.args
    (x, costate), throttle = split(z), dynamics.throttle(s, z, mode)
    craft, (hamiltonian, primer) = leg.craft(s, x), leg.optimum(s, x, costate, throttle)
    limited, worth = {}, None
    if leg.pointing or leg.lead:
        primer, limited["free_primer"], worth = _limited(dynamics, s, z, throttle, mode)
    length, (thrust_n, flow_kg_s) = jnp.sqrt(primer @ primer + 1e-300), leg.engine.output(craft)
    worth = length if worth is None else worth
    exhaust_speed = thrust_n / flow_kg_s / 1e3 / leg.coordinates.speed_km_s
    swing, hamiltonian = leg.end.swing(s, x), hamiltonian - leg.penalty(s, x)
    engine = {"thrust_n": thrust_n, "exhaust_speed_km_s": thrust_n / flow_kg_s / 1e3}
    if isinstance(leg.engine, SolarElectric):
        engine["power_kw"] = leg.engine.power_kw(craft)
    clearances = [each.clearance(craft) for each in leg.constraints]
    return {
        **({"clearances": jnp.stack(clearances)} if clearances else {}),
        **({} if isinstance(leg.engine, ConstantEngine) else engine),
        **limited,
        **{PREFIX + name: value for name, value in (craft.states or {}).items()},
        **classical(leg, craft.phase, x),
        **({} if swing is None else {"end_gain": hamiltonian - costate @ swing}),
        "time_days": craft.days,
        "revolution": (craft.phase - leg.start.phase) / (2 * jnp.pi),
        "mass_kg": craft.mass_kg,
        "position_km": craft.position_km,
        "velocity_km_s": craft.velocity_km_s,
        "throttle": throttle,
        "primer": primer,
        "thrust_direction": primer @ leg.coordinates.steering_axes(craft) / length,
        "pitch_deg": jnp.degrees(jnp.arctan2(primer[0], primer[1])),
        "yaw_deg": jnp.degrees(jnp.arcsin(jnp.clip(primer[2] / length, -1, 1))),
        "switching_function": worth / x[MASS] - costate[MASS] / exhaust_speed,
        "hamiltonian": hamiltonian,
    }


def end_gain(samples: Samples) -> np.ndarray:
    """The slope of the payoff, were the flight to end at each sample: H, unless the end moves."""
    return samples.get("end_gain", samples["hamiltonian"])


def leaves_against_primer(solution: Solution) -> bool:
    """That is the worse of two roots, unless the excess speed is more than is wanted."""
    leg: Leg = solution.dynamics.args
    if not isinstance(leg.start, Launch) or getattr(leg.start, "inside", False):
        return False
    first = sample(describe, solution, np.zeros(1, int), np.zeros((1, WIDTH)))
    planet = np.asarray(state_at(leg.coordinates, leg.span[0], leg.start.state)[1])
    return bool((first["velocity_km_s"][0, 0] - planet) @ first["thrust_direction"][0, 0] <= 0)


def mesh_revolutions(solution: Solution) -> np.ndarray:
    """The revolutions flown at the ends of the steps."""
    leg = solution.dynamics.args
    times = np.asarray(solution.mesh.times)[: int(solution.mesh.count) + 1]
    return (times - leg.span[0]) / leg.coordinates.revolution


def history(solution: Solution, *, first: float = -np.inf, last: float = np.inf) -> Samples:
    """The steps between two revolutions, at 60 or more samples a revolution and 2,000 in all.

    A switch or the edge of a shadow is sampled twice, once from each side. "step" is the step of
    the mesh in which each sample lies.
    """
    ends = mesh_revolutions(solution)
    chosen = np.flatnonzero((ends[1:] > first) & (ends[:-1] < last))
    if chosen.size == 0:
        start = sample(describe, solution, np.zeros(1, int), np.zeros((1, WIDTH)))
        return {key: values[0, :1] for key, values in start.items()} | {"step": np.zeros(1, int)}
    lengths = np.diff(ends)[chosen]
    pieces = np.maximum(np.ceil(lengths * max(4, 128 / lengths.sum())), 1).astype(int)
    steps = np.repeat(chosen, pieces)
    piece = np.arange(len(steps)) - np.searchsorted(steps, steps)
    places = (piece[:, None] + np.linspace(0, 1, WIDTH)) / np.repeat(pieces, pieces)[:, None]
    keep = np.ones(places.shape, bool)
    keep[:-1, -1] = (np.diff(steps) > 0) & (np.asarray(solution.mesh.events)[steps[:-1]] >= 0)
    samples = sample(describe, solution, steps, places, keep=keep)
    samples["step"] = np.repeat(steps, keep.sum(axis=1))
    if chosen[0] == 0:
        samples["time_days"][0] = samples["revolution"][0] = 0
    # Round-off must not make time run back across a switch.
    after = np.cumsum(keep.sum(axis=1))[:-1][keep[:-1, -1]]
    samples["time_days"][after - 1] = samples["time_days"][after]
    samples["time_days"] = np.maximum.accumulate(np.maximum(samples["time_days"], 0))
    return samples


def at_revolutions(solution: Solution, revolutions: ArrayLike) -> Samples:
    """Samples at a vector of fractional revolutions since the start."""
    wanted, ends = np.asarray(revolutions, float), mesh_revolutions(solution)
    steps = np.clip(np.searchsorted(ends, wanted, side="right") - 1, 0, len(ends) - 2)
    places = (wanted - ends[steps]) / np.maximum(np.diff(ends)[steps], 1e-300)
    # Neighbours in one step share a row.
    order = np.argsort(steps, kind="stable")
    column = (np.arange(len(order)) - np.searchsorted(steps[order], steps[order])) % WIDTH
    row = np.cumsum(column == 0) - 1
    grid = np.zeros((row[-1] + 1, WIDTH))
    grid[row, column] = places[order]
    samples, back = sample(describe, solution, steps[order][column == 0], grid), np.argsort(order)
    return {key: values[row[back], column[back]] for key, values in samples.items()}
