"""What the search of one tour about the Sun shares: its units, its visits and its dynamics."""

import math
from dataclasses import dataclass, replace
from typing import Self

import jax
import numpy as np
from jaxtyping import Array

from lt_jax._cached import cached_property
from lt_jax.astro.bodies import AU_KM, DAY_S
from lt_jax.astro.tables import Table
from lt_jax.control.flow.gauss import Collocation
from lt_jax.control.flow.options import Options
from lt_jax.control.runtime.kernel import Kernel
from lt_jax.physics.coordinates.equinoctial import Equinoctial
from lt_jax.physics.pauses import Pauses
from lt_jax.transfers.leg import Leg, pose
from lt_jax.transfers.orbit import endpoints
from lt_jax.transfers.orbit.model import Model, covered
from lt_jax.transfers.orbit.spec import Orbit, OrbitTransfer, State
from lt_jax.transfers.search import tuning
from lt_jax.transfers.tour.legs import leg_spec
from lt_jax.transfers.tour.smoothing import OddThrottle
from lt_jax.transfers.tour.visits import Visits, local_axes, visits_in

_NEVER = (1e6, 2e6)
"""A forced coast, in days since launch, that no flight reaches.

A phase with no forced coast gets this one, so that all phases share one compiled flow.
"""
_ALWAYS = (0.0, 1e6)
"""A forced coast that covers any flight, for a phase without thrust."""
_DAYS = np.linspace(0, 1, 33)


@dataclass(frozen=True)
class Setting:
    """A tour about the Sun with its units: the astronomical unit, and the greatest launch mass."""

    spec: OrbitTransfer
    units: Equinoctial

    @classmethod
    def of(cls, spec: OrbitTransfer) -> Self:
        """The setting of a mission, in units chosen from its spacecraft and launcher."""
        mass, thrust, exhaust_speed = spec.spacecraft
        mass = max(mass, spec.stage.payload_kg(0.0)) if spec.stage else mass
        time_s = math.sqrt(AU_KM**3 / spec.mu_km3_s2)
        scale = thrust / mass / 1e3 * time_s**2 / AU_KM
        speed = exhaust_speed * time_s / AU_KM
        return cls(spec, Equinoctial(AU_KM, time_s, mass * 1.0, scale, speed, np.ones(3)))

    @cached_property
    def visits(self) -> Visits:
        """The start, the stops and the target."""
        return visits_in(self.units, self.spec)

    def model(self, leg: OrbitTransfer) -> Model:
        """The `Model` of one leg between two states, in the tour's units of length and time."""
        leg = leg._replace(pauses_days=leg.pauses_days or (_NEVER,))
        dates = leg.launch_day, leg.launch_day + (leg.duration_days or 0)
        if leg.environment.third_bodies:  # one table of each planet serves all legs and trials
            dates = covered(self.spec, self.spec.launch_day + 1.2 * (self.spec.duration_days or 0))
        first, last = (
            Orbit(*(None if x is None else float(x) for x in orbit))
            for orbit in endpoints.elements_of(leg, dates)
        )
        units = replace(self.units, mass_kg=leg.spacecraft.mass_kg)
        return Model(leg, units, dates, (first, last))

    @cached_property
    def _model(self) -> Model:
        """The `Model` of a placeholder leg, which gives the dynamics. Its ends are unused."""
        state = State((AU_KM, 0.0, 0.0), (0.0, self.units.speed_km_s, 0.0))
        return self.model(
            leg_spec(self.spec, (state, state), (0.0, _NEVER[0]), float(self.units.mass_kg))
        )

    @cached_property
    def _leg(self) -> Leg:
        return self._model.leg()

    def dynamics(
        self, smoothing: float, boost: float = 1.0, burns: bool | None = None
    ) -> OddThrottle:
        """The dynamics of a phase, with the throttle and the steps in the engine's thrust smoothed.

        The thrust acceleration is `boost` times the true one. `burns` is as in `Phase`.
        """
        leg = self._leg._replace(
            coordinates=replace(self._leg.coordinates, mass_kg=self.units.mass_kg / boost),
            engine=self._leg.engine.blurred(min(tuning.ENGINE_BLUR, 0.3 * smoothing)),
            smoothing=smoothing,
        )
        posed = pose(leg._replace(pauses=Pauses.of([_ALWAYS])) if burns is False else leg)
        return OddThrottle(posed.problem, posed.args, np.float64(burns is not None))

    @cached_property
    def most_revolutions(self) -> float:
        """An estimate of the most revolutions that any leg can make."""
        extremes, motions = self.visits.calendar.extremes(), []
        for visit, days in zip(self.visits.numbers, extremes, strict=True):
            rows = _states(visit.orbit, self.visits.calendar.launch[0] + days[0, 0] + 0 * _DAYS)
            position, velocity = np.linalg.norm(np.reshape(rows, (-1, 2, 3))[0], axis=1)
            inverse_axis = max(2 / position - velocity**2 / self.spec.mu_km3_s2, 0)
            motions.append(math.sqrt(self.spec.mu_km3_s2 * inverse_axis**3) * DAY_S / math.tau)
        longest = extremes[1:, 0, 1] - extremes[:-1, 1, 0]
        return float(np.max(longest * (np.array(motions[1:]) + motions[:-1]) / 2))

    @cached_property
    def options(self) -> Options:
        """The solver's options for the exact problem, which has no smoothing."""
        return replace(
            self._model.options(2 * self.most_revolutions),
            max_iterations=14,
            jacobian_solver=Collocation(rtol=1e-10, atol=1e-12),
        )

    def circular_excess(self, index: int, days: np.ndarray) -> np.ndarray:
        """The excess velocities at visit `index` of a craft on a prograde circular orbit.

        There is one for each of `days` after the epoch.
        """
        size = len(_DAYS)
        padded = np.resize(days, (-(-len(days) // size), size))
        rows = np.vstack([_states(self.visits.numbers[index].orbit, part) for part in padded])
        speeds = np.sqrt(self.spec.mu_km3_s2 / np.linalg.norm(rows[: len(days), :3], axis=1))
        return (speeds[:, None] * [0, 1, 0] - rows[: len(days), 3:]) / self.units.speed_km_s


@Kernel
def _states(orbit: Table, days: Array) -> Array:
    """Rows of a body's position, and of its velocity along its `local_axes`."""

    def state(day: Array) -> Array:
        row = orbit(day)
        return row.at[3:].set(local_axes(row[:3]) @ row[3:])

    return jax.vmap(state)(days)
