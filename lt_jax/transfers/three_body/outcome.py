"""A solved three-body transfer: its check, its summary and its histories."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Array

from lt_jax._cached import cached_property
from lt_jax._types import Json, Numeric
from lt_jax.astro import elements
from lt_jax.astro.three_body import centres
from lt_jax.control.certificate.verdict import Certificate, certify, inconclusive
from lt_jax.control.direct.tables.problem import ControlTable
from lt_jax.control.direct.tables.solve import DirectSolution
from lt_jax.control.runtime.kernel import Kernel
from lt_jax.control.shooting.solution import Solution
from lt_jax.physics.coordinates.rotating import SPENT
from lt_jax.physics.limits import Limit, first_fault
from lt_jax.physics.limits.physical import MassLeft
from lt_jax.transfers.outcome import Variable
from lt_jax.transfers.search import bending
from lt_jax.transfers.three_body import audit, indirect, seeds, tables
from lt_jax.transfers.three_body.flight import Flight, turned
from lt_jax.transfers.three_body.model import Model, design_bounds, design_units, track
from lt_jax.transfers.three_body.spec import PRIMARIES, RADII_KM, OnOrbit, ThreeBodyTransfer

MISS_LIMIT_KM, MISS_LIMIT_M_S = 1.0, 0.01


@dataclass(frozen=True)
class ThreeBodyOutcome:
    """The solver's solution, and the flight that checks it and supplies every figure."""

    transfer: ThreeBodyTransfer
    model: Model
    solution: DirectSolution | Solution
    flight: Flight
    parameters: np.ndarray
    """The design (initial acceleration and exhaust speed), then the free phases."""
    sensitivities: np.ndarray
    """The derivatives of the payoff by the design, in the model's units."""
    gap: float | None = None
    """For a direct solution, the share of the cost that the continuous optimum near it may save."""

    @property
    def cost(self) -> float:
        """Days, or kilograms of propellant if the duration is given."""
        return self.duration_days if self.transfer.duration_days is None else self.propellant_kg

    @property
    def duration_days(self) -> float:
        """The time from departure to arrival."""
        return float(self.flight.times[-1] * self.transfer.system.time_days)

    @property
    def propellant_kg(self) -> float:
        """The propellant that has been spent on arrival."""
        return float(self.flight.states[-1, SPENT] * self.transfer.spacecraft.mass_kg)

    @property
    def seed(self) -> np.ndarray:
        """The vector that serves a neighbouring transfer as its guess, for either method."""
        solution, flight = self.solution, self.flight
        direct = isinstance(solution, DirectSolution)
        costate = solution.costates[0] if direct else solution.guess.costate  # type: ignore[union-attr]
        controls = np.column_stack([flight.throttle, tables.local_angles(flight.direction)])
        return seeds.pack(
            np.asarray(costate), ControlTable(flight.times, controls[1:], self.parameters)
        )

    @cached_property
    def slopes(self) -> np.ndarray:
        """The cost's derivatives by acceleration (m/s²), exhaust speed (km/s) and fixed days."""
        transfer, solution, design = self.transfer, self.solution, self.model.design
        units = np.append(design_units(transfer.system), transfer.system.time_days)
        if transfer.duration_days is None:
            return -units[2] * np.append(self.sensitivities, 0) / units
        later = (
            solution.by_final_time
            if isinstance(solution, DirectSolution)
            else indirect.final_hamiltonian(solution)
        )
        unit = transfer.spacecraft.mass_kg * float(design[0] / design[1])
        return -unit * np.append(self.sensitivities, later) / units

    def vary(self, transfer: ThreeBodyTransfer) -> Any:
        """The same local optimum of a nearby transfer, whose spacecraft may be traced."""
        from lt_jax.transfers.three_body.solve import solve
        from lt_jax.transfers.three_body.varied import varied

        return varied(transfer._replace(certify=False), partial(solve, guess=self.seed))

    @cached_property
    def certificate(self) -> Certificate | None:
        """The result of the second-order test; None if the mission does not ask for it."""
        if not self.transfer.certify:
            return None
        if isinstance(self.solution, DirectSolution):
            return inconclusive("a table of controls is no extremal; the indirect method's is")
        if self.solution.dynamics.args.penalties:
            return inconclusive(bending.NO_CERTIFICATE)
        found = certify(self.solution)
        if found.status == "certified" and np.ptp(design_bounds(self.transfer), axis=0).any():
            return inconclusive("it is optimal for this design, but the design is not tested")
        return found

    @property
    def refuted(self) -> bool:
        """Whether the certificate shows that this extremal is no optimum."""
        return self.certificate is not None and self.certificate.status == "refuted"

    def fault(self) -> str | None:
        """Why the transfer is not acceptable, if it is not."""
        floors = np.add(RADII_KM, self.transfer.min_altitude_km)
        for body, nearest, floor in zip(PRIMARIES, self._nearest_km, floors, strict=True):
            if not nearest >= floor:
                return (
                    f"the path passes {nearest:.0f} km from the centre of the {body.title()}, "
                    f"where {floor:.0f} km is the least allowed"
                )
        history = {name: variable.values for name, variable in self.variables().items()}
        own = [part for part in self.transfer.parts if isinstance(part, Limit)]
        if (fault := first_fault([MassLeft(), *own], history)) is not None:
            return fault
        position_km, velocity_m_s = self._miss
        if not (position_km < MISS_LIMIT_KM and velocity_m_s < MISS_LIMIT_M_S):
            return (
                f"flown again, the control misses by {position_km:.3g} km, {velocity_m_s:.3g} m/s"
            )
        # A design that is not optimised is the spacecraft's own, whatever the solver took.
        mass_kg, thrust_n, speed = (transfer := self.transfer).spacecraft
        bounds = transfer.acceleration_bounds_m_s2, transfer.exhaust_speed_bounds_km_s
        chosen, free = self.parameters[:2] * design_units(transfer.system), list(map(bool, bounds))
        met = {name: end._replace(phase=phase % 1) for name, (end, phase) in self._orbits.items()}
        transfer = transfer._replace(**met)  # type: ignore[arg-type]
        design = np.where(free, chosen, [thrust_n / mass_kg, speed])
        found = audit.fault(transfer, history, design, self.model.leg)
        return found and f"it is not the mission's: {found}"

    def summary(self) -> Json:
        """The JSON object of `lt-jax solve --json`."""
        transfer, flight = self.transfer, self.flight
        mass_kg, days = transfer.spacecraft.mass_kg, transfer.system.time_days
        units = design_units(transfer.system)
        acceleration, exhaust_speed = (self.parameters[:2] * units).tolist()
        cost = "duration_days" if transfer.duration_days is None else "propellant_kg"
        by_acceleration, by_speed, _ = self.slopes.tolist()
        burning = np.append(False, flight.throttle * flight.light > 0)
        return {
            "converged": True,
            "method": transfer.method,
            **({"optimality": self.certificate.summary()} if self.certificate else {}),
            **({} if self.gap is None else {"gap_estimate": float(self.gap)}),
            **self._limit_loss(),
            "duration_days": self.duration_days,
            "propellant_kg": self.propellant_kg,
            "final_mass_kg": mass_kg - self.propellant_kg,
            "delta_v_km_s": float(-exhaust_speed * np.log1p(-flight.states[-1, SPENT])),
            "revolutions": float(self._revolution[-1]),
            "burn_arcs": int(np.sum(burning[1:] & ~burning[:-1])),
            "shadow_days": float(_time_below(flight.times, flight.edge - 1) * days),
            "shadow_revolutions": runs_of(self._revolution[flight.edge < 1]),
            "min_lit_fraction": float(flight.light.min()),
            "closest_earth_km": float(self._nearest_km[0]),
            "closest_moon_km": float(self._nearest_km[1]),
            "acceleration_m_s2": acceleration,
            "exhaust_speed_km_s": exhaust_speed,
            "sensitivities": {
                f"{cost}_per_acceleration_m_s2": by_acceleration,
                f"{cost}_per_exhaust_speed_km_s": by_speed,
            },
            **{
                f"{name}_periodic_orbit": {
                    "phase": float(phase % 1),
                    "period_days": end.period * days,
                    "jacobi": end.jacobi,
                }
                for name, (end, phase) in self._orbits.items()
            },
            "final_orbit": self._final_orbit(),
            "check": dict(zip(("position_miss_km", "velocity_miss_m_s"), self._miss, strict=True))
            | {"passed": True},
        }

    def variables(self) -> dict[str, Variable]:
        """The histories; and of a direct solution, the control table and the iterations."""
        flight, system = self.flight, self.transfer.system
        position, length = flight.states[:, :3], system.distance_km
        angle, elevation = np.degrees(tables.local_angles(flight.direction)).T
        mass_kg = (1 - flight.states[:, SPENT]) * self.transfer.spacecraft.mass_kg
        rows = {
            "time_days": (flight.times * system.time_days, "days", "time since departure"),
            "position_km": (position * length, "km", "from the barycentre, rotating frame"),
            "velocity_km_s": (flight.states[:, 3:6] * system.speed_km_s, "km/s", "rotating frame"),
            "mass_kg": (mass_kg, "kg", "mass"),
            "throttle": (flight.throttle * flight.light, "1", "share of the full thrust"),
            "thrust_direction": (turned(flight.direction, self._bearing), "1", "rotating frame"),
            "angle_deg": (angle, "deg", "of the thrust from the radius vector"),
            "elevation_deg": (elevation, "deg", "of the thrust above the Moon's orbital plane"),
            "lit_fraction": (flight.light, "1", "share of the Sun's disc that is seen"),
            "revolution": (self._revolution, "1", "about the Earth, inertial frame"),
            "frame_angle_deg": (np.degrees(flight.times), "deg", "turn of the rotating frame"),
            "inertial_position_km": (
                turned(position, flight.times) * length,
                "km",
                "from the barycentre, in the axes of the rotating frame at departure",
            ),
        }
        if self.model.leg.sky is not None:
            rows["sun_position_km"] = flight.sun, "km", "rotating frame"
        bodies = {
            "body": (np.array(PRIMARIES), "1", "name"),
            "body_position_km": (self._centres * length, "km", "rotating frame"),
        }
        found = along("sample", rows) | along("body", bodies)
        for name, (end, _) in self._orbits.items():
            row = track(end, system)[:, :3] * length, "km", "the periodic orbit, rotating frame"
            found |= along("phase", {f"{name}_orbit_km": row})
        if isinstance(self.solution, DirectSolution):
            found |= self._direct_variables(self.solution)
        return found

    def _limit_loss(self) -> dict[str, float]:
        if isinstance(self.solution, DirectSolution) or not self.solution.dynamics.args.penalties:
            return {}
        path = indirect.path(self.model, self.flight)
        return {"limit_loss_bound": bending.loss_bound(self.solution, path)}

    def _direct_variables(self, solution: DirectSolution) -> dict[str, Variable]:
        table, history = tables.without_vanished_steps(solution.table), solution.history
        days = table.times * self.transfer.system.time_days
        direction = tables.local_direction(table.controls[:, 1:])
        angle, elevation = np.degrees(tables.local_angles(direction)).T
        steps = {
            "step_start_days": (days[:-1], "days", "start of the step"),
            "step_end_days": (days[1:], "days", "end of the step"),
            "step_throttle": (table.controls[:, 0], "1", "1 for a burn, 0 for a coast"),
            "step_angle_deg": (angle, "deg", "of the thrust from the radius vector"),
            "step_elevation_deg": (elevation, "deg", "above the Moon's orbital plane"),
        }
        unit = "days" if self.transfer.duration_days is None else "kg"
        iterations = {
            "iteration_cost": (history.payoff * self.cost / solution.payoff, unit, "cost"),
            "iteration_miss": (history.violation, "1", "largest terminal constraint"),
            "iteration_step": (history.step, "1", "largest scaled change of an unknown"),
        }
        return along("step", steps) | along("iteration", iterations)

    @cached_property
    def _orbits(self) -> dict[str, tuple[OnOrbit, Numeric]]:
        """The periodic orbit of each end that has one, with the phase at which it is met."""
        ends = {"initial": self.transfer.initial, "target": self.transfer.target}
        return {
            name: (end, end.phase if phase is None else phase)
            for (name, end), phase in zip(
                ends.items(), self.model.phases(self.parameters), strict=True
            )
            if isinstance(end, OnOrbit)
        }

    @cached_property
    def _centres(self) -> np.ndarray:
        return centres(self.transfer.system.mass_ratio)

    @cached_property
    def _nearest_km(self) -> np.ndarray:
        offsets = self.flight.states[:, None, :3] - self._centres
        return np.linalg.norm(offsets, axis=2).min(axis=0) * self.transfer.system.distance_km

    @cached_property
    def _miss(self) -> list[float]:
        system, miss = (
            self.transfer.system,
            self.flight.states[-1, :6] - np.array(self.model.target),
        )
        units = system.distance_km, 1e3 * system.speed_km_s
        return (np.linalg.norm(miss.reshape(2, 3), axis=1) * units).tolist()

    @cached_property
    def _bearing(self) -> np.ndarray:
        """The angle of the radius vector from the Earth, in the rotating frame."""
        x, y, _ = (self.flight.states[:, :3] - self._centres[0]).T
        return np.unwrap(np.arctan2(y, x))

    @cached_property
    def _revolution(self) -> np.ndarray:
        return (self._bearing - self._bearing[0] + self.flight.times) / (2 * np.pi)

    def _final_orbit(self) -> dict[str, float]:
        """The final osculating orbit about the Earth, with its inclination to the Moon's plane."""
        system, final = self.transfer.system, self.flight.states[-1]
        position = final[:3] - self._centres[0]
        orbit = _classical(
            position, final[3:6] + np.cross([0, 0, 1], position), 1 - system.mass_ratio
        )
        return {
            "semi_major_axis_km": float(orbit.semi_major_axis) * system.distance_km,
            "eccentricity": float(orbit.eccentricity),
            "inclination_deg": float(np.degrees(orbit.inclination)),
        }


@Kernel
def _classical(position: Array, velocity: Array, mu: float) -> elements.Classical:
    return elements.to_classical(*elements.from_cartesian(position, velocity, mu))


def along(dimension: str, rows: dict[str, tuple[np.ndarray, str, str]]) -> dict[str, Variable]:
    """Variables along a dimension, from their values, units and descriptions."""
    return {name: Variable((dimension, "axis")[: row[0].ndim], *row) for name, row in rows.items()}


def runs_of(revolutions: np.ndarray) -> list[list[int]]:
    """The first and the last number, from 1, of each run of revolutions that have a sample."""
    numbers = np.unique(np.abs(revolutions).astype(int) + 1)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return [[int(run[0]), int(run[-1])] for run in runs if run.size]


def _time_below(times: np.ndarray, values: np.ndarray) -> float:
    """For how long a sampled function is negative, taken as linear between its samples."""
    low, high = np.sort([values[:-1], values[1:]], axis=0)
    return float(np.diff(times) @ np.clip(-low / np.maximum(high - low, 1e-300), 0, 1))
