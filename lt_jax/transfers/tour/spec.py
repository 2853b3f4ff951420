"""The stops of a mission as its user states them, in physical units. This module imports no JAX."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from lt_jax.transfers.orbit.spec import Endpoint

Range = tuple[float, float]
"""A lower and an upper bound. They are equal for a value that is fixed."""
Action = Literal["rendezvous", "flyby", "gravity-assist"]


class Stop(NamedTuple):
    """One visit between the start and the target."""

    place: "Endpoint"
    """The body or orbit that is visited.

    A `Planet` moves with the date. Any other kind of end is stated for the stop's first day.
    """
    action: Action = "rendezvous"
    days: Range = (0.0, math.inf)
    """The range of the day of arrival, since launch."""
    stay_days: Range = (0.0, 0.0)
    speeds_km_s: Range = (0.0, math.inf)
    """The excess speed of a flyby or an assist, relative to the body."""
    min_altitude_km: float = 0.0
    """The least periapsis altitude of a gravity assist."""
    mass_change_kg: float = 0.0
    coast_before_days: float = 0.0
    coast_after_days: float = 0.0
    is_mean: bool = False
    """Whether the elements of `place` are free of J2's short-period terms."""
    name: str = ""


class Itinerary(NamedTuple):
    """What a tour states beyond a single transfer."""

    stops: tuple[Stop, ...]
    coasts_days: tuple[float, float]
    """The lengths of the forced coasts after launch and before the final arrival."""
    pauses_days: tuple[Range, ...]
    """The other forced coasts of `[transfer]`, in days since launch."""
    max_declination_deg: float = 90.0
    """The bound on the launch asymptote's declination, north or south of the planet's equator."""
    place_on: "Callable[[int, float], Endpoint] | None" = None
    """About a planet, the place of a stop, counted from 1, or then of the target, on any day."""

    def __repr__(self) -> str:
        return f"Itinerary{self[:-1]}"
