"""A tour's engine, forced coasts and launcher as small tables, for the linear model.

Every kind of engine and launcher then shares that model's compiled program.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.ndimage import gaussian_filter1d

from lt_jax.physics.coordinates.equinoctial import Equinoctial
from lt_jax.physics.craft import Number, Scalar, Vector
from lt_jax.transfers.orbit.spec import OrbitTransfer, Planet

_ROWS = 512
_LOG_DISTANCES = np.linspace(-3.0, 4.0, _ROWS)
"""The logarithms of the distances from the Sun at which thrust is tabulated: 0.05 to 55 au."""


class Propulsion(NamedTuple):
    """Evenly spaced tables of thrust, running time and launch mass, in the tour's units."""

    thrusts: np.ndarray
    """The thrust at each of `_LOG_DISTANCES`: a column at launch, and one at `last_clock`."""
    running_times: np.ndarray
    """The time since launch that lies outside forced coasts, at times from 0 to `last_clock`."""
    last_clock: Number
    masses: np.ndarray
    """The launch mass, at squares of the excess speed from 0 to the square of `fastest`."""
    fastest: Number

    @classmethod
    def of(cls, spec: OrbitTransfer, units: Equinoctial, last_day: float) -> Self:
        """Tabulate a mission's engine, forced coasts and launcher, from launch to `last_day`."""
        assert spec.itinerary is not None
        thrusts, days = np.ones((_ROWS, 2)), np.linspace(0, last_day, _ROWS)
        if (plant := spec.plant) is not None:
            power = plant.available_kw(np.exp(_LOG_DISTANCES)[:, None], days[[0, -1]]) * thrusts
            # A step where a thruster starts would stall the descent.
            thrusts = gaussian_filter1d(plant.output(power)[0] / spec.spacecraft.thrust_n, 1.5, 0)
        paused = sum(days.clip(*pause) - pause[0] for pause in spec.itinerary.pauses_days)
        fastest = (spec.initial.v_inf_km_s if isinstance(spec.initial, Planet) else 0) or 1.0
        masses = np.ones(_ROWS)
        if spec.stage is not None:
            masses *= (
                spec.stage.payload_kg(fastest * np.linspace(0, 1, _ROWS) ** 0.5) / units.mass_kg
            )
        clocks = (days - paused) / units.clock_days, last_day / units.clock_days
        return cls(thrusts, *clocks, masses, fastest / units.speed_km_s)

    def thrust(self, distances: Array, clocks: Array) -> Array:
        """The acceleration of the full thrust on unit mass."""
        shares = (jnp.log(distances) - _LOG_DISTANCES[0]) / np.ptp(_LOG_DISTANCES)
        new, old = (_interpolated(column, jnp.clip(shares, 0, 1)) for column in self.thrusts.T)
        return new + (old - new) * jnp.clip(clocks / self.last_clock, 0, 1)

    def running_time(self, clocks: Array) -> Array:
        """The time outside forced coasts, from launch until each of `clocks`."""
        return _interpolated(self.running_times, clocks / self.last_clock)

    def launch_mass(self, excess: Vector) -> Scalar:
        """The mass that the launcher delivers at an excess velocity."""
        return _interpolated(self.masses, excess @ excess / self.fastest**2)


def _interpolated(table: np.ndarray, shares: Array) -> Array:
    """Interpolate a table linearly at shares of its length, and extrapolate beyond its ends."""
    places, rows = shares * (_ROWS - 1), jnp.asarray(table)
    index = jnp.clip(jnp.floor(places).astype(int), 0, _ROWS - 2)
    return rows[index] + (places - index) * (rows[index + 1] - rows[index])
