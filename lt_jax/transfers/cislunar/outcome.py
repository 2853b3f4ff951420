"""A solved flight in segments: its check, its summary and its histories."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lt_jax._cached import cached_property
from lt_jax._types import Json
from lt_jax.astro.bodies import DAY_S
from lt_jax.control.certificate.verdict import inconclusive
from lt_jax.transfers.cislunar import ballistic, histories, seeds
from lt_jax.transfers.cislunar.check import ENDS, Flight
from lt_jax.transfers.cislunar.samples import POINTS, sampled
from lt_jax.transfers.cislunar.search import EXACT, Attempt
from lt_jax.transfers.cislunar.world import MASS, TIME
from lt_jax.transfers.orbit.operations import dates
from lt_jax.transfers.orbit.outcome import Figures
from lt_jax.transfers.outcome import Variable
from lt_jax.transfers.three_body.outcome import runs_of
from lt_jax.transfers.three_body.spec import (
    PRIMARIES,
    RADII_KM,
    About,
    End,
    OnOrbit,
    ThreeBodyTransfer,
    seen_from,
)
from lt_jax.transfers.three_body.varied import varied


@dataclass(frozen=True)
class SegmentedOutcome:
    """The solver's flight, and the samples that check it and supply every figure."""

    transfer: ThreeBodyTransfer
    attempt: Attempt
    ends: np.ndarray
    """The parameters of both ends, with the phase on a periodic orbit."""
    coasts: dict[str, Flight]
    """In the real sky, the ballistic path of each periodic end."""
    exact: bool
    """Whether the search aimed at the tolerance of an extremal."""

    @cached_property
    def flight(self) -> Flight:
        """The samples in physical units."""
        return Flight(self.transfer, sampled(self.attempt.chain, self.attempt.ascent.flown))

    @property
    def cost(self) -> float:
        """Days, or kilograms of propellant if the duration is given."""
        return self.duration_days if self.transfer.duration_days is None else self.propellant_kg

    @property
    def duration_days(self) -> float:
        """The time from departure to arrival."""
        return float(self.flight.days[-1])

    @property
    def propellant_kg(self) -> float:
        """The propellant that has been spent on arrival."""
        return float(self.transfer.spacecraft.mass_kg - self.flight.mass_kg[-1])

    @property
    def smoothing(self) -> float:
        """That of the throttle; 0 if it is on or off."""
        return float(self.attempt.chain.task.world.smoothing)

    @property
    def is_extremal(self) -> bool:
        """Whether the maximum principle holds to the solver's tolerance."""
        return self.exact and self.smoothing == 0 and self.attempt.ascent.gain < 100 * EXACT**2

    @property
    def seed(self) -> np.ndarray:
        """The vector that serves a neighbouring transfer as its guess."""
        chain, flown = self.attempt.chain, self.attempt.ascent.flown
        nodes = chain.path(flown, nodes=True)._replace(ends=self.ends)
        return seeds.pack(seeds.in_rotating_frame(chain.task.world, nodes), self.smoothing)

    @cached_property
    def slopes(self) -> np.ndarray:
        """The cost's derivatives by acceleration (m/s²), exhaust speed (km/s) and fixed days."""
        (mass_kg, thrust_n, speed), days = self.transfer.spacecraft, self.transfer.system.time_days
        gains = self.flight.seconds @ self.flight.rows.by_design / days / DAY_S
        later = self.attempt.chain.gain_by_delay(self.attempt.ascent.flown)
        timed = self.transfer.duration_days is not None
        return (
            -self._per_payoff * np.append(gains, timed * later) / [thrust_n / mass_kg, speed, days]
        )

    def vary(self, transfer: ThreeBodyTransfer) -> Figures:
        """The same local optimum of a nearby transfer, whose spacecraft may be traced."""
        from lt_jax.transfers.cislunar.solve import solve

        return varied(transfer, partial(solve, guess=self.seed))

    def fault(self) -> str | None:
        """Why the transfer is not acceptable, if it is not."""
        transfer, flight = self.transfer, self.flight
        floors = np.add(RADII_KM, transfer.min_altitude_km)
        for body, nearest, floor in zip(PRIMARIES, flight.nearest_km, floors, strict=True):
            if not nearest >= floor:
                return (
                    f"the path passes {nearest:.0f} km from the centre of the {body.title()}, "
                    f"where {floor:.0f} km is the least allowed"
                )
        if found := flight.fault():
            return found
        first = flight.days[0], flight.mass_kg[0] / transfer.spacecraft.mass_kg - 1
        late = self.duration_days / (transfer.duration_days or self.duration_days) - 1
        if not np.abs([*first, late]).max() < 1e-8:
            return "it does not have the mission's dates or mass"
        for name, row in ENDS.items():
            if name in self.coasts and (found := ballistic.fault(self.coasts[name], flight, name)):
                return f"the coast of its {name} orbit: {found}"
            if name not in self.coasts and not flight.is_at(row, self._met(name)):
                return f"it is not at the mission's {name} state"
        return None

    def summary(self) -> Json:
        """The JSON object of `lt-jax solve --json`."""
        transfer, flight = self.transfer, self.flight
        (mass_kg, thrust_n, speed), rows = transfer.spacecraft, flight.rows
        cost = "duration_days" if transfer.duration_days is None else "propellant_kg"
        burning = np.append(False, rows.throttle.reshape(-1, POINTS).mean(axis=1) > 1e-3)
        dark = rows.light.reshape(-1, POINTS).mean(axis=1).repeat(POINTS) < 1 - 1e-12
        revolution = histories.turn_of(flight, flight.position) / (2 * np.pi)
        untested = inconclusive("a flight in segments has no second-order test")
        body = transfer.target.body if isinstance(transfer.target, About) else "earth"
        return {
            "converged": True,
            "method": "indirect" if self.is_extremal else "direct",
            **({"model": "ephemeris"} if transfer.ephemeris else {}),
            **({"optimality": untested.summary()} if transfer.certify else {}),
            **({} if self.is_extremal else {"gap_estimate": self._gap}),
            "duration_days": self.duration_days,
            **dates(seen_from(transfer, "earth"), self.duration_days),
            "propellant_kg": self.propellant_kg,
            "final_mass_kg": mass_kg - self.propellant_kg,
            "delta_v_km_s": float(
                flight.seconds @ (flight.engine()[0] * rows.throttle / flight.mass_kg) / 1e3
            ),
            "revolutions": float(revolution[-1]),
            "burn_arcs": int(np.sum(burning[1:] & ~burning[:-1])),
            "shadow_days": float(flight.seconds @ dark / DAY_S),
            "shadow_revolutions": runs_of(revolution[dark]),
            "min_lit_fraction": float(rows.light.min().clip(0)),
            "closest_earth_km": float(flight.nearest_km[0]),
            "closest_moon_km": float(flight.nearest_km[1]),
            "acceleration_m_s2": thrust_n / mass_kg,
            "exhaust_speed_km_s": speed,
            "sensitivities": {
                f"{cost}_per_acceleration_m_s2": float(self.slopes[0]),
                f"{cost}_per_exhaust_speed_km_s": float(self.slopes[1]),
            },
            **{
                f"{name}_periodic_orbit": {
                    "phase": end.phase,
                    "period_days": end.period * transfer.system.time_days,
                    "jacobi": end.jacobi,
                }
                for name in ENDS
                if isinstance(end := self._met(name), OnOrbit)
            },
            **(
                {"initial_orbit": self._orbit(0, transfer.initial.body)}
                if isinstance(transfer.initial, About)
                else {}
            ),
            "final_orbit": self._orbit(-1, body),
            "check": {
                "position_miss_km": flight.misses[0],
                "velocity_miss_m_s": flight.misses[1],
                "passed": True,
            },
        }

    def variables(self) -> dict[str, Variable]:
        """The histories, and the orbits of the ends."""
        return histories.variables(self.flight, self.coasts)

    def _met(self, name: str) -> End:
        """An end, with the phase at which a periodic orbit is met."""
        end, phase = getattr(self.transfer, name), self.ends[ENDS[name], 0] / (2 * np.pi)
        return end._replace(phase=float(phase % 1)) if isinstance(end, OnOrbit) else end

    def _orbit(self, row: int, body: str) -> Json:
        orbit = self.flight.elements(row, body)._asdict()
        bound = {
            key: x for key, x in orbit.items() if orbit["eccentricity"] < 1 or "apoapsis" not in key
        }
        return {"about": body, **bound}

    @property
    def _per_payoff(self) -> float:
        """The cost of a unit of the payoff, in days or kilograms."""
        weights = self.attempt.chain.task.payoff
        if self.transfer.duration_days is None:
            return -self.transfer.system.time_days / weights[TIME]
        return self.transfer.spacecraft.mass_kg / weights[MASS]

    @property
    def _gap(self) -> float:
        """The share of the cost that Newton's next step foresees, and the smoothing may lose."""
        chain, (flown, _, _, gain, _) = self.attempt
        reward = abs(flown.payoff - chain.task.payoff @ flown.point.nodes[-1])
        left = min(gain, 1.0) * chain.scales.efforts.sum() + reward * (self.smoothing > 0)
        return float(left * self._per_payoff / max(self.cost, 1e-300))
