"""A solved power-limited transfer: its summary and its histories."""

from dataclasses import dataclass

import numpy as np

from lt_jax._types import Json
from lt_jax.transfers.battery.flight import Flight
from lt_jax.transfers.battery.linear import Steering
from lt_jax.transfers.battery.schedule import NEGLIGIBLE, PERIOD, Schedule
from lt_jax.transfers.battery.spec import MAX_ARCS, Scale
from lt_jax.transfers.outcome import Variable


@dataclass(frozen=True)
class BatteryOutcome:
    """The `Outcome` of a power-limited transfer. Its `cost` is Je, as in `Schedule.cost`."""

    cost: float
    schedule: Schedule
    steering: Steering
    flight: Flight
    scale: Scale | None
    report: Json

    @property
    def seed(self) -> np.ndarray:
        """The ends of the arcs, padded with arcs of no length."""
        ends = self.schedule.arcs.ravel()
        return np.pad(ends, (0, 2 * MAX_ARCS - ends.size), constant_values=PERIOD)

    def summary(self) -> Json:
        """The JSON object of `lt-jax solve --json`."""
        return self.report

    def variables(self) -> dict[str, Variable]:
        """The histories over the revolution; dimensional too if the orbit's radius is known."""
        schedule, (time, piece, position, _) = self.schedule, self.flight
        throttle = schedule.throttle[piece]
        thrust = throttle[:, None] * self.steering.acceleration(time) + 0.0  # turns −0 into 0
        stored = np.interp(time, schedule.edges, np.append(0, schedule.stored))
        charge = 0.5 + (stored / schedule.capacity if schedule.capacity > NEGLIGIBLE else 0 * time)
        histories = {
            "time_rad": (time, "rad", "time, as the angle turned by the initial orbit"),
            "throttle": (throttle, "1", "1 where the thruster runs"),
            "lit": (schedule.lit[piece], "1", "0 in the shadow"),
            "charge": (np.clip(charge, 0, 1), "1", "charge over capacity; 1/2 with no battery"),
            "acceleration": (thrust, "1", "thrust acceleration over the initial gravity"),
            "radius_change": (np.linalg.norm(position, axis=1) - 1, "1", "r/r0 - 1, as flown"),
            "height": (position[:, 2], "1", "distance from the initial plane over r0, as flown"),
        }
        if self.scale is not None:
            length, unit = self.scale.radius_km, self.scale.time_unit_s
            histories |= {
                "time_s": (time * unit, "s", "time"),
                "acceleration_m_s2": (thrust * 1e3 * length / unit**2, "m/s2", "thrust over mass"),
            }
        components = np.array(["radial", "transverse", "normal"])
        return {
            "component": Variable(("component",), components, "1", "axis of the orbital frame"),
            "arcs_rad": Variable(("arc", "end"), schedule.arcs, "rad", "start and end of each arc"),
        } | {
            name: Variable(("sample", "component")[: values.ndim], values, units, description)
            for name, (values, units, description) in histories.items()
        }
