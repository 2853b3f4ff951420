"""A solved and checked tour."""

import math
from dataclasses import dataclass, field

import numpy as np

from lt_jax._cached import cached_property
from lt_jax._types import Json
from lt_jax.control.certificate.verdict import Certificate
from lt_jax.physics.limits.physical import MassLeft
from lt_jax.transfers.orbit import operations
from lt_jax.transfers.orbit.outcome import OrbitOutcome
from lt_jax.transfers.orbit.spec import OrbitTransfer, Planet
from lt_jax.transfers.outcome import Variable
from lt_jax.transfers.tour import check, histories
from lt_jax.transfers.tour.calendar import visits_of
from lt_jax.transfers.verify.audit import points_of

_SUMMED = ("propellant_kg", "delta_v_km_s", "revolutions", "shadow_days")
"""The keys of a tour's summary that are sums over its legs.

The next three tuples list those that are the least, the greatest, and the last leg's value.
"""
_LEAST = ("min_thrust_distance_km", "min_altitude_km", "min_periapsis_altitude_km")
_MOST = (
    *("max_thrust_distance_km", "longest_eclipse_minutes", "max_slew_deg_h", "grazing_fade"),
    *("grazing_loss_bound", "limit_loss_bound", "schedule_loss_bound"),
    "estimate_excess",
)
_OF_THE_LAST = ("final_longitude_deg", "final_orbit", "final_mean_orbit")
"""The keys of a tour's summary that are copied from its last leg."""


@dataclass(frozen=True, eq=False)
class TourOutcome:
    """The legs of a tour, each an extremal between the states at its ends."""

    spec: OrbitTransfer
    """The mission, with the launch day that was chosen."""
    legs: list[OrbitOutcome]
    seed: np.ndarray
    strategy: str
    ends_certificate: Certificate
    """Whether the dates and the states at the stops are the best nearby."""
    estimate_excess: float | None = None
    """The share by which this tour costs more than the best found with a smoothed throttle."""
    gap_estimate: float | None = None
    """For a tour with scheduled burns, the share of the propellant that the optimum may save."""
    assist_gains_kg: dict[int, float] = field(default_factory=dict)
    """For each assist, by its index among the stops: the final mass gained over a tour without it.
    """

    @property
    def cost(self) -> float:
        """The propellant in kg; or minus the final mass, if a launcher sets the initial mass."""
        return -self.final_mass_kg if self.spec.stage else self.propellant_kg

    @property
    def propellant_kg(self) -> float:
        """The propellant of all legs together."""
        return sum(float(np.ptp(leg.history["mass_kg"])) for leg in self.legs)

    @property
    def final_mass_kg(self) -> float:
        """The mass on arrival at the target."""
        return float(self.legs[-1].history["mass_kg"][-1])

    @cached_property
    def departures(self) -> list[float]:
        """The day on which each leg begins, since launch."""
        return [float(leg.model.spec.launch_day - self.spec.launch_day) for leg in self.legs]

    @cached_property
    def passages(self) -> list[check.Passage]:
        """The craft's state at the start, at each stop and at the target."""
        ends = np.array([points_of(leg.history)[[0, -1]] for leg in self.legs])
        ends[..., 7] += np.array(self.departures)[:, None]
        pairs = np.vstack([ends[0, :1], *ends, ends[-1, 1:]]).reshape(-1, 2, 8)
        visits = zip(visits_of(self.spec), pairs, strict=True)
        return [check.Passage.of(self.spec, *each) for each in visits]

    def fault(self) -> str | None:
        """Why this tour fails its check; None if it passes."""
        for number, leg in enumerate(self.legs, start=1):
            if (fault := leg.fault()) is not None:
                return f"on leg {number}, {fault}"
        if self.spec.central_body == "sun" and (fault := check.fault(self.spec, self.passages)):
            return fault
        masses = np.hstack([leg.history["mass_kg"] for leg in self.legs])
        return MassLeft(self.spec.dry_mass_kg).fault({"mass_kg": masses})

    @cached_property
    def certificate(self) -> Certificate | None:
        """The second-order verdict: on the dates and stops, then on each leg between fixed ends."""
        if not self.spec.selection.certify:
            return None
        if self.ends_certificate.status != "certified":
            return self.ends_certificate
        for number, leg in enumerate(self.legs, start=1):
            if (
                leg.history["throttle"].any()
                and (own := leg.certificate)
                and own.status != "certified"
            ):
                return Certificate(own.status, f"on leg {number}, {own.reason}")
        return self.ends_certificate

    def summary(self) -> Json:
        """The JSON object of `lt-jax solve --json`."""
        spec, (launch, *_, arrival) = self.spec, self.passages
        legs = [_uncertified(leg).summary() for leg in self.legs]

        def joined(keys: tuple[str, ...], join: np.ufunc) -> Json:
            found = {key: [leg[key] for leg in legs if key in leg] for key in keys}
            return {key: float(join.reduce(values)) for key, values in found.items() if values}

        burns, coasts = histories.arcs(self.variables())
        estimates = [leg.get("gap_estimate") for leg in legs] + [self.gap_estimate]
        gaps = [gap for gap in estimates if gap is not None]
        checks = [leg["check"] for leg in legs]
        misses = {key: max(each[key] for each in checks) for key in checks[0] if key != "passed"}
        return {
            "converged": True,
            "duration_days": float(arrival.days[0]),
            "final_mass_kg": self.final_mass_kg,
            **joined(_SUMMED, np.add),
            **(
                {"net_mass_kg": spec.net.of(self.final_mass_kg, self.propellant_kg)}
                if spec.net
                else {}
            ),
            "model": "exact",
            "method": "direct" if gaps else "indirect",
            "strategy": self.strategy,
            **({"launch_day": float(spec.launch_day)} if spec.epoch else {}),
            **({"launch_mass_kg": float(launch.masses_kg[0])} if spec.stage else {}),
            **{
                f"{name}_v_inf_km_s": round(float(passage.speeds_km_s[0]), 6)
                for name, end, passage in (
                    ("departure", spec.initial, launch),
                    ("arrival", spec.target, arrival),
                )
                if isinstance(end, Planet)
            },
            **operations.dates(spec, float(arrival.days[0])),
            **operations.departure(spec, self.legs[0].history["velocity_km_s"][0]),
            "stops": [self._stop(k) for k in range(len(self.legs) - 1)],
            **({"optimality": self.certificate.summary()} if self.certificate else {}),
            "transversality_met": all(leg["transversality_met"] for leg in legs),
            "burn_arcs": burns,
            "coast_arcs": coasts,
            **joined(_LEAST, np.fmin),
            **joined(_MOST, np.fmax),
            **({"gap_estimate": max(gaps)} if gaps else {}),
            **({"estimate_excess": self.estimate_excess} if self.estimate_excess else {}),
            **{key: legs[-1][key] for key in _OF_THE_LAST if key in legs[-1]},
            "check": misses | {"passed": self.fault() is None},
        }

    def variables(self) -> dict[str, Variable]:
        """The histories of the whole flight, the eclipses, and the table of the stops."""
        return self._variables

    @cached_property
    def _variables(self) -> dict[str, Variable]:
        return histories.joined(self.spec, self.legs, self.departures)

    def _stop(self, index: int) -> Json:
        """One row of the summary's table."""
        assert self.spec.itinerary is not None
        stop, passage = self.spec.itinerary.stops[index], self.passages[index + 1]
        day = float(np.clip(passage.days[0], *stop.days))
        row: Json = {"name": stop.name or f"stop {index + 1}", "action": stop.action, "day": day}
        if utc := operations.dates(self.spec, day).get("arrival_utc"):
            row["utc"] = utc
        row["stay_days"] = float(np.clip(np.ptp(passage.days), *stop.stay_days))
        row["mass_kg"] = float(passage.masses_kg[0])
        row["v_inf_km_s"] = round(float(passage.speeds_km_s[0]), 6) * (stop.action != "rendezvous")
        if stop.action == "gravity-assist":
            assert isinstance(stop.place, Planet)
            row["altitude_km"] = round(float(passage.altitude_km(stop.place.name)), 3)
            row["turn_deg"] = math.degrees(passage.turn)
        if index in self.assist_gains_kg:
            row["gain_kg"] = self.assist_gains_kg[index]
        return row


def _uncertified(leg: OrbitOutcome) -> OrbitOutcome:
    """A copy of a leg whose summary skips the certificate. It shares the history and the check."""
    spec = leg.model.spec
    spec = spec._replace(selection=spec.selection._replace(certify=False))
    bare = OrbitOutcome(
        leg.model._replace(spec=spec), leg.solution, leg.strategy, leg.estimate_excess, leg.gain
    )
    vars(bare).update(history=leg.history, check=leg.check)
    return bare
