"""A solved and checked orbit transfer."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from lt_jax._cached import cached_property
from lt_jax.control.certificate.verdict import Certificate
from lt_jax.control.continuation.outer import payoff_slope
from lt_jax.control.flow.options import Options
from lt_jax.control.shooting.extremal import extremal, unknowns
from lt_jax.control.shooting.solution import Solution
from lt_jax.errors import InputError
from lt_jax.physics.coordinates.equinoctial import CLOCK, MASS, Equinoctial
from lt_jax.physics.ends.planet import BoundedLaunch, Encounter
from lt_jax.physics.limits import first_fault
from lt_jax.physics.limits.physical import least_radius_km, periapsis_km
from lt_jax.physics.limits.selection import thrust_distances
from lt_jax.transfers.leg import Leg, pose
from lt_jax.transfers.orbit import histories, operations, optimality, trajectory
from lt_jax.transfers.orbit.check import Check, check
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.spec import OrbitTransfer, Planet
from lt_jax.transfers.outcome import Variable, burning_intervals
from lt_jax.transfers.sampling import Samples
from lt_jax.transfers.search import bending, refine, schedule, seeds
from lt_jax.transfers.search.direct.stage import priced_payoff
from lt_jax.transfers.search.moves import is_direct, leg_of, shoot
from lt_jax.transfers.verify import audit, textbook

_NUDGE = 3e-5
"""The change over which a slope is taken: in days, for a date or a duration."""


class Figures(NamedTuple):
    """The numbers of an optimum, as JAX scalars; NaN unless `converged`."""

    converged: Array
    duration_days: Array
    propellant_kg: Array
    final_mass_kg: Array
    delta_v_km_s: Array
    revolutions: Array


def figures(solution: Solution, leg: Leg, xp: ModuleType = jnp) -> Figures:
    """The numbers of a solution of `leg`, by JAX or by NumPy."""
    x, units = xp.asarray(solution.final_state), cast(Equinoctial, leg.coordinates)
    flown = (xp.asarray(solution.final_time) - leg.span[0]) / units.revolution
    first = xp.asarray(solution.mesh.points)[0, MASS] if leg.start.freedoms else 1.0
    return Figures(
        xp.asarray(solution.converged),
        x[CLOCK] * units.clock_days,
        (first - x[MASS]) * units.mass_kg,
        x[MASS] * units.mass_kg,
        xp.log(first / x[MASS]) * units.exhaust_speed * units.speed_km_s
        + (np.nan if leg.engine.branches else 0.0),
        xp.where(leg.fix_revolutions, leg.revolutions, flown),
    )


def _mass_cost(spec: OrbitTransfer, final_kg: float, propellant_kg: float) -> float:
    """What a transfer of least propellant is ranked by."""
    if spec.net and spec.net.is_objective:
        return -spec.net.of(final_kg, propellant_kg)
    return -final_kg if spec.stage else propellant_kg


@dataclass(frozen=True, eq=False)
class OrbitOutcome:
    """An extremal of an orbit transfer, or a flight of the direct method, in physical units."""

    model: Model
    solution: Solution
    strategy: str
    """The name of the way by which it was found."""
    estimate_excess: float | None = None
    """The share by which it costs more than the search's own estimate, if there was one."""
    gain: float = 0.0
    """Of a direct answer, the share of the cost that a better table may still save."""
    limits_cost: dict[str, float] = field(default_factory=dict)
    """The keys of the summary that compare it with the optimum under no limits on the thrust."""

    @cached_property
    def leg(self) -> Leg:
        """The numbers of the problem that was solved."""
        return leg_of(self.solution)

    @cached_property
    def history(self) -> Samples:
        """The whole trajectory, sampled."""
        return trajectory.history(self.solution)

    @cached_property
    def check(self) -> Check:
        """What an independent flight and the audit find."""
        return check(self.model, self.solution, self.history)

    @cached_property
    def certificate(self) -> Certificate | None:
        """None if the mission wants none."""
        wanted = self.model.spec.selection.certify
        return optimality.certificate_of(self.model, self.solution) if wanted else None

    @cached_property
    def grazing_loss(self) -> float:
        """The most that regularised jumps cost, as a share."""
        return optimality.grazing_loss(self.model, self.solution, self.history, self._eclipses())

    @property
    def refuted(self) -> bool:
        """Whether it is known to be no optimum."""
        return self.certificate is not None and self.certificate.status == "refuted"

    @property
    def cost(self) -> float:
        """Days or kilograms. Less the net mass if that is the objective, and less the kilograms
        that arrive where a launcher's load is traded."""
        found = figures(self.solution, self.leg, np)
        if self.leg.time_weight:
            return float(found.duration_days)
        return _mass_cost(self.model.spec, float(found.final_mass_kg), float(found.propellant_kg))

    @property
    def presses_on_bounds(self) -> bool:
        """Whether the mission bounds an excess speed, and more of each would pay."""
        spec, gains = self.model.spec, []
        if isinstance(self.leg.start, BoundedLaunch):
            gains.append(
                not self.leg.start.inside and optimality.speed_gain(self.solution, self.history) > 0
            )
        if (
            isinstance(spec.target, Planet)
            and spec.target.at_most
            and isinstance(self.leg.end, Encounter)
        ):
            body = textbook.planet(spec, spec.target, self.history["time_days"][-1])[1]
            along = (self.history["velocity_km_s"][-1] - body) @ self.history["thrust_direction"][
                -1
            ]
            gains.append(not self.leg.end.inside and along < 0)
        return bool(gains) and all(gains) and not spec.stage

    @property
    def launches_too_fast(self) -> bool:
        """Whether the launch is at a bound on its excess speed, though less may pay."""
        start = self.leg.start
        if not isinstance(start, BoundedLaunch) or start.inside:
            return False
        return optimality.speed_gain(self.solution, self.history) < 0

    @property
    def seed(self) -> np.ndarray:
        """The unknowns, in a form that carries over to a neighbouring mission."""
        return seeds.pack(self.model, self.solution)

    def at_revolutions(self, revolutions: ArrayLike) -> Samples:
        """The stored histories, at a vector of fractional revolutions since the start."""
        return trajectory.at_revolutions(self.solution, revolutions)

    def fault(self) -> str | None:
        """Why this extremal is no answer to its mission, if it is not."""
        fault = audit.number_fault(self.history) or first_fault(self.model.limits, self.history)
        return self.check.fault if fault is None else fault

    def summary(self) -> dict[str, Any]:
        """The JSON object of `lt-jax solve --json`."""
        history, eclipses = self.history, self._eclipses()
        numbers = {k: float(v) for k, v in figures(self.solution, self.leg, np)._asdict().items()}
        if numbers["revolutions"] % 1 == 0:
            numbers["revolutions"] = int(numbers["revolutions"])
        _, burning = burning_intervals(history["time_days"], history["throttle"])
        first_of_arc = np.diff(burning.astype(int), prepend=-1) != 0
        (low, high), radius = thrust_distances(history), self.model.spec.body_radius_km
        if "exhaust_speed_km_s" in history:
            spent = -np.log(history["mass_kg"])
            numbers["delta_v_km_s"] = float(np.trapezoid(history["exhaust_speed_km_s"], spent))
        losses = {
            "grazing_loss_bound": self.grazing_loss,
            "limit_loss_bound": bending.loss_bound(self.solution, history),
            "schedule_loss_bound": schedule.loss_bound(self.solution, history),
        }
        if direct := is_direct(self.solution):
            losses["gap_estimate"] = float(self.gain + sum(losses.values()))
        return numbers | {
            **self._of_the_design(numbers),
            **self.limits_cost,
            "converged": True,
            "model": "exact",
            "method": "direct" if direct else "indirect",
            "strategy": self.strategy,
            **({} if self.estimate_excess is None else {"estimate_excess": self.estimate_excess}),
            **self._of_the_ends(),
            **operations.summary(self.model.spec, history, eclipses, self.at_revolutions),
            **({"optimality": self.certificate.summary()} if self.certificate else {}),
            "transversality_met": optimality.meets_transversality(
                self.model, self.solution, history
            ),
            "burn_arcs": int(np.sum(first_of_arc & burning)),
            "coast_arcs": int(np.sum(first_of_arc & ~burning)),
            "min_thrust_distance_km": low,
            "max_thrust_distance_km": high,
            "min_altitude_km": least_radius_km(history) - radius,
            "min_periapsis_altitude_km": float(periapsis_km(history).min() - radius),
            "shadow_days": float(np.sum(np.diff(history["time_days"][eclipses]))),
            "shadow_revolutions": _ranges(history["revolution"][eclipses]),
            "grazing_fade": refine.grazing(self.leg),
            **losses,
            "initial_true_anomaly_deg": float(history["true_anomaly_deg"][0].round(9) % 360),
            **histories.final_orbits(self.model.spec, history),
            "check": {
                "position_miss_km": self.check.position_miss_km,
                "velocity_miss_m_s": self.check.velocity_miss_m_s,
                "shadow_miss_s": self.check.shadow_miss_s,
                "passed": self.check.fault is None,
            },
        }

    def variables(self) -> dict[str, Variable]:
        """The histories, and the table of eclipses if there are any."""
        return histories.variables(self.model, self.leg, self.history, self._eclipses())

    def vary(self, spec: OrbitTransfer) -> Figures:
        """The same local optimum of a nearby transfer, whose numbers may be traced."""
        if is_direct(self.solution):
            raise InputError(
                "vary follows an exact extremal, and this is an answer of the direct method: solve "
                "each mission with this result as its guess"
            )
        leg = seeds.carry_over(self.model, self.leg, spec)
        dynamics = pose(leg)
        start = unknowns(dynamics, self.solution.guess)
        return figures(extremal(dynamics, self.solution.options, *start), leg)

    def slope(self, moved: Callable[[float], OrbitTransfer]) -> float:
        """The change in the optimal `cost` for each unit by which a number of the mission grows.

        `moved` gives the transfer in which it has grown by so many units. A unit should change the
        flight about as much as a day does. The slope is NaN if no nudged transfer can be flown.
        """
        if self.leg.time_weight:
            return self._slope_of(moved, lambda _, days: days)
        return self._slope_of(
            moved, lambda spec, kg: _mass_cost(spec, kg, spec.spacecraft.mass_kg - kg)
        )

    def _slope_of(
        self, moved: Callable[[float], OrbitTransfer], cost: Callable[[OrbitTransfer, float], float]
    ) -> float:
        """The slope of `cost`, a function of the transfer and its optimum: the least duration in
        days, or the most final mass in kg."""
        leg, solution = self.leg, self.solution
        specs = {by: moved(by) for by in (-_NUDGE, 0.0, _NUDGE)}
        legs = {by: seeds.carry_over(self.model, leg, spec) for by, spec in specs.items()}

        def value(by: float, payoff: float) -> float:
            units = cast(Equinoctial, legs[by].coordinates)
            unit = -units.clock_days if leg.time_weight else units.mass_kg / units.exhaust_speed
            return float(cost(specs[by], float(payoff * unit)))

        if is_direct(solution):
            less, more = (value(by, priced_payoff(solution, legs[by])) for by in (-_NUDGE, _NUDGE))
            return (more - less) / (2 * _NUDGE)
        hamiltonian = float(self.at_revolutions([leg.revolutions])["hamiltonian"][0])

        def nudged(by: float, once: Options) -> Solution:
            # With a burn bias or a penalty in H, the costates misprice a miss, so none is left.
            options = solution.options if leg.burn_bias or leg.penalties else once
            return shoot(legs[by], solution.guess, options)

        return payoff_slope(solution, nudged, hamiltonian, _NUDGE, value)

    def _of_the_design(self, numbers: dict[str, float]) -> dict[str, float | dict[str, float]]:
        """The net mass and the values that were optimised, where the mission has them."""
        spec = self.model.spec
        found: dict[str, float | dict[str, float]] = {}
        if spec.net:
            found["net_mass_kg"] = spec.net.of(numbers["final_mass_kg"], numbers["propellant_kg"])
        return found | ({"design": dict(spec.design)} if spec.design else {})

    def _of_the_ends(self) -> dict[str, float]:
        """The day of launch, the excess speeds at bodies, and the longitude of arrival."""
        spec, history = self.model.spec, self.history
        found = {"launch_day": float(spec.launch_day)} if spec.epoch else {}
        if spec.stage:
            found["launch_mass_kg"] = float(history["mass_kg"][0])
        for k, name in ((0, "departure"), (-1, "arrival"))[: 2 - bool(self.model.own_end)]:
            if isinstance((spec.initial, spec.target)[k], Planet):
                found[f"{name}_v_inf_km_s"] = round(audit.excess_speed(spec, history, k), 6)
        if spec.epoch and spec.central_body == "earth":
            days = spec.launch_day + float(history["time_days"][-1])
            with contextlib.suppress(InputError):  # past the last date
                found["final_longitude_deg"] = textbook.longitude_deg(
                    spec, history["position_km"][-1], days
                )
        return found

    def _eclipses(self) -> np.ndarray:
        """The first and last sample of each pass through the shadow, penumbra included."""
        if not (edges := self.leg.shadow_edges):
            return np.zeros((0, 2), int)
        dark = ~np.asarray(self.solution.mesh.modes)[self.history["step"], edges - 1]
        passes = np.flatnonzero(np.diff(dark, prepend=False, append=False)).reshape(-1, 2)
        passes[:, 1] -= 1
        return passes[np.diff(self.history["time_days"][passes])[:, 0] > 0]


def _ranges(passes: np.ndarray) -> list[list[int]]:
    """The revolutions that passes touch, counted from 1, as inclusive ranges."""
    ranges: list[list[int]] = []
    for entry, leaving in passes:
        first, last = math.floor(entry + 1e-9) + 1, math.ceil(leaving - 1e-9)
        if ranges and first <= ranges[-1][1] + 1:
            ranges[-1][1] = last
        else:
            ranges.append([first, last])
    return ranges
