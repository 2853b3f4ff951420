"""The histories of a tour's legs and stays, as one flight."""

import math
from collections.abc import Sequence

import numpy as np

from lt_jax.transfers.orbit import ends
from lt_jax.transfers.orbit.outcome import OrbitOutcome
from lt_jax.transfers.orbit.spec import Endpoint, OrbitTransfer, Planet, State
from lt_jax.transfers.outcome import Variable, burning_intervals
from lt_jax.transfers.tour.calendar import visits_of
from lt_jax.transfers.verify import textbook

_STAY_STEP_DAYS, _LEAST_STAY_SAMPLES = 2.0, 9
_SHORTEST_STAY = 1e-8
"""The least non-dimensional gap between two legs that is a stay, and not integration error."""
_Columns = dict[str, np.ndarray]


def joined(
    spec: OrbitTransfer, legs: Sequence[OrbitOutcome], departures: Sequence[float]
) -> dict[str, Variable]:
    """The histories of all legs and stays, end to end, as the variables of a result.

    A stop is sampled twice, on arrival and on departure, as the velocity or the mass may jump
    there. During a stay about the Sun, the craft is where its body is.
    """
    labels: dict[str, Variable] = {}
    parts: list[_Columns] = []
    arrivals, revolutions = [], 0.0
    for k, (leg, day) in enumerate(zip(legs, departures, strict=True)):
        labels |= (own := leg.variables())
        part = {key: variable.values for key, variable in own.items()}
        part |= _steering(leg.history)
        if k and day > parts[-1]["time_days"][-1] + _SHORTEST_STAY * leg.leg.coordinates.clock_days:
            parts.append(_stay(spec, visits_of(spec)[k].place, parts[-1], day))
            parts[-1]["mass_kg"][:] = part["mass_kg"][0]
        elif k:
            day = parts[-1]["time_days"][-1]
        shifts = dict.fromkeys(("time_days", "eclipse_entry_days", "eclipse_exit_days"), day)
        for key, shift in (shifts | {"revolution": revolutions}).items():
            if key in part:
                part[key] = part[key] + shift
        if "eclipse_entry_days" in part:
            entries = np.interp(part["eclipse_entry_days"], part["time_days"], part["revolution"])
            part["eclipse_revolution"] = np.floor(entries + 1e-9).astype(int) + 1
        parts.append(part)
        revolutions = float(part["revolution"][-1])
        arrivals.append(sum(len(each["time_days"]) for each in parts) - 1)
    variables = {
        key: label._replace(values=np.concatenate([part[key] for part in parts if key in part]))
        for key, label in labels.items()
    }
    samples = np.array([0, *arrivals])
    variables["visit_sample"] = Variable(
        ("visit",), samples, "1", "index of the sample of the start, and of each arrival"
    )
    return variables


def arcs(variables: dict[str, Variable]) -> tuple[int, int]:
    """The numbers of burns and of coasts."""
    _, burning = burning_intervals(*(variables[key].values for key in ("time_days", "throttle")))
    begins = np.diff(burning.astype(int), prepend=-1) != 0
    return int(np.sum(begins & burning)), int(np.sum(begins & ~burning))


def _steering(history: _Columns) -> _Columns:
    """The thrust direction, pitch and yaw along a leg.

    The primer vector is zero at an end whose velocity is free, so the direction there is copied
    from the next sample.
    """
    length, rows = textbook.length(history["primer"]), np.arange(len(history["primer"]))
    for end, beside in ((0, 1), (-1, -2)):
        if length[end] < 1e-3 * length[beside]:
            rows[end] = rows[beside]
    return {key: history[key][rows] for key in ("thrust_direction", "pitch_deg", "yaw_deg")}


def _stay(spec: OrbitTransfer, body: Endpoint, before: _Columns, last_day: float) -> _Columns:
    """The samples of a stay at `body`, from the end of the leg `before` until `last_day`.

    Variables that do not follow from the body's motion keep their last value of that leg.
    """
    assert isinstance(body, Planet)
    first_day = before["time_days"][-1]
    count = max(_LEAST_STAY_SAMPLES, math.ceil((last_day - first_day) / _STAY_STEP_DAYS))
    days = np.linspace(first_day, last_day, count)
    stay = {
        k: np.repeat(x[-1:], count, 0) for k, x in before.items() if not k.startswith("eclipse")
    }
    position, velocity = np.stack([textbook.planet(spec, body, day) for day in days], 1)
    stay |= {"time_days": days, "position_km": position, "velocity_km_s": velocity}
    stay["throttle"], stay["switching_function"] = np.zeros((2, count))
    states = zip(position.tolist(), velocity.tolist(), strict=True)
    orbits = [ends.orbit_of(State(tuple(r), tuple(v)), spec.mu_km3_s2) for r, v in states]
    for key in orbits[0]._fields[2:]:
        values = np.array([getattr(orbit, key) for orbit in orbits], float)
        stay[key] = values % 360 if key.endswith("_deg") else values
    if spec.plant is not None:
        stay["power_kw"] = textbook.power_kw(spec, position, days) * np.ones(count)
        stay["thrust_n"], flow = textbook.engine(spec, position, days)
        speed = np.divide(stay["thrust_n"], flow, out=np.full(count, np.nan), where=flow > 0)
        stay["isp_s"] = np.where(flow > 0, speed / spec.plant.g0_m_s2, stay["isp_s"])
    return stay
