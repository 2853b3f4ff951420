"""A three-body transfer in the units of its system: what both methods take as `args`.

The state is the position and the velocity in the rotating frame, then the share m of the mass
that is spent. The design is the initial acceleration a₀ and the exhaust speed c₀. With the
throttle δ, which includes the lit fraction, the engine gives δ a₀/(1 − m), and m' = δ a₀/c₀.
"""

from datetime import timedelta
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lt_jax.astro import shadow, three_body
from lt_jax.astro.bodies import BODIES
from lt_jax.astro.shadow import Scalar, Vector
from lt_jax.astro.tables import Table
from lt_jax.astro.time import LAST_DATE
from lt_jax.transfers.three_body.spec import MAX_DAYS, RADII_KM, End, System, ThreeBodyTransfer

SPENT = 6
_WALL_KM = 50.0
"""A cylinder's wall is spread over this far to either side, so that a flow has gradients."""


class Sun(eqx.Module):
    """The Sun in the rotating frame."""

    table: Table
    launch_day: Any
    time_days: Any
    distance_km: Any
    mass: Any
    """Zero if only its light matters."""
    radius: Any


class Model(eqx.Module):
    """The numbers of one transfer; a new value compiles nothing."""

    mass_ratio: Any
    radii: Float[Array, "2"]
    floors: Float[Array, "2"]
    """How near the centres of the Earth and the Moon the path may come."""
    initial: Float[Array, "6"]
    target: Float[Array, "6"]
    design: Float[Array, "2"]
    prices: Float[Array, "2"]
    """The cost of a unit of time and of spent mass. One is zero; either cost is about a time."""
    sun: Sun | None
    shadow: str = eqx.field(static=True)
    depth: Any = 1.0
    """For the indirect method, the share of the thrust that a shadow takes."""
    both_discs: bool = eqx.field(default=False, static=True)
    """For the indirect method, whether the two bodies may be on the Sun's disc together."""

    def cost(self, t: Scalar, x: Array) -> Scalar:
        """What is minimised."""
        return self.prices[0] * t + self.prices[1] * x[SPENT]

    def sun_position(self, t: Scalar) -> Vector:
        """From the barycentre."""
        assert self.sun is not None
        from_earth = self.sun.table(self.sun.launch_day + t * self.sun.time_days)
        return from_earth / self.sun.distance_km + three_body.centres(self.mass_ratio)[0]

    def drift(self, t: Scalar, x: Array) -> Vector:
        """The acceleration with the engine off."""
        natural = three_body.acceleration(x[:3], x[3:6], self.mass_ratio, self.radii)
        if self.sun is None:
            return natural
        return natural + three_body.solar_tide(x[:3], self.sun_position(t), self.sun.mass)

    def shadow_edges(self, t: Scalar, position: Vector) -> list[Scalar]:
        """For the Earth and the Moon: 0 where the light is gone, and 1 where it is whole."""
        assert self.sun is not None
        sun, edges = self.sun_position(t), []
        for centre, radius in zip(three_body.centres(self.mass_ratio), self.radii, strict=True):
            view = position - centre, sun - centre, radius
            if self.shadow == "cone":
                edges.append(shadow.cone_coordinate(*view, self.sun.radius))
            else:
                outside = shadow.cylinder_gate(*view) * jnp.linalg.norm(view[0])
                edges.append((1 + outside * self.sun.distance_km / _WALL_KM) / 2)
        return edges

    def shadow_edge(self, t: Scalar, position: Vector) -> Scalar:
        """That of the deeper shadow."""
        return jnp.minimum(*self.shadow_edges(t, position))

    def light_behind_one(self, t: Scalar, position: Vector) -> Scalar:
        """The lit fraction in the deeper cone: exact unless both bodies are on the Sun's disc."""
        assert self.sun is not None
        by_earth = jnp.less(*self.shadow_edges(t, position))
        earth, moon = three_body.centres(self.mass_ratio)
        centre = jnp.where(by_earth, earth, moon)
        sun = self.sun_position(t) - centre
        radius = jnp.where(by_earth, self.radii[0], self.radii[1])
        return shadow.lit_fraction(position - centre, sun, radius, self.sun.radius)

    def partial_light(self, t: Scalar, position: Vector) -> Scalar:
        """The lit fraction; right everywhere, but dear."""
        assert self.sun is not None
        if self.shadow == "cylinder":
            share = jnp.clip(self.shadow_edge(t, position), 0, 1)
            return share**2 * (3 - 2 * share)
        centres = three_body.centres(self.mass_ratio)
        return shadow.lit_fraction_behind_two(
            position, self.sun_position(t), centres, self.radii, self.sun.radius
        )

    def light(self, t: Scalar, position: Vector) -> Scalar:
        """The lit fraction, which scales the thrust."""
        if self.shadow == "none":
            return jnp.ones(())
        lit = self.shadow_edge(t, position) >= 1
        return jax.lax.cond(lit, lambda: jnp.ones(()), lambda: self.partial_light(t, position))


def design_units(system: System) -> np.ndarray:
    """Of the acceleration in m/s², and of the exhaust speed in km/s."""
    return np.array([system.acceleration_m_s2, system.speed_km_s])


def design_bounds(transfer: ThreeBodyTransfer) -> np.ndarray:
    """The least and the greatest design; both the spacecraft's own where it is not optimised."""
    given = transfer.acceleration_bounds_m_s2, transfer.exhaust_speed_bounds_km_s
    pairs = [pair or (own, own) for pair, own in zip(given, _own_design(transfer), strict=True)]
    return np.transpose(pairs) / design_units(transfer.system)


def longest_days(transfer: ThreeBodyTransfer) -> float:
    """How long the transfer may last: the Sun's table must cover it."""
    if transfer.epoch is None or not _needs_sun(transfer):
        return MAX_DAYS
    left = (LAST_DATE - transfer.epoch) / timedelta(days=1) - transfer.launch_day
    return min(MAX_DAYS, left)


def model_of(transfer: ThreeBodyTransfer) -> Model:
    """The transfer in the units of its system."""
    system = transfer.system
    design = np.clip(_own_design(transfer) / design_units(system), *design_bounds(transfer))
    radii = np.array(RADII_KM) / system.distance_km
    model = Model(
        system.mass_ratio,
        jnp.asarray(radii),
        jnp.asarray(radii + transfer.min_altitude_km / system.distance_km),
        _state(transfer.initial, system),
        _state(transfer.target, system),
        jnp.asarray(design),
        jnp.asarray([1.0, 0.0] if transfer.duration_days is None else [0, design[1] / design[0]]),
        _sun(transfer) if _needs_sun(transfer) else None,
        transfer.shadow,
    )
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), model)


def _needs_sun(transfer: ThreeBodyTransfer) -> bool:
    return transfer.sun_gravity or transfer.shadow != "none"


def _own_design(transfer: ThreeBodyTransfer) -> np.ndarray:
    craft = transfer.spacecraft
    return np.array([craft.thrust_n / craft.mass_kg, craft.exhaust_speed_km_s])


def _state(end: End, system: System) -> Array:
    if isinstance(end, str):
        return jnp.asarray(np.pad(three_body.libration_point(end, system.mass_ratio), (0, 3)))
    return jnp.asarray(end, float)


def _sun(transfer: ThreeBodyTransfer) -> Sun:
    assert transfer.epoch is not None
    system, first, sun = transfer.system, transfer.launch_day, BODIES["sun"]
    return Sun(
        three_body.sun_table(transfer.epoch, first, first + longest_days(transfer)),
        first,
        system.time_days,
        system.distance_km,
        transfer.sun_gravity * sun.mu_km3_s2 / system.mu_km3_s2,
        sun.radius_km / system.distance_km,
    )
