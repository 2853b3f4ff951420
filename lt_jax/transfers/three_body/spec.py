"""A three-body transfer as its user states it. This module imports no JAX."""

from datetime import datetime
from typing import TYPE_CHECKING, Literal, NamedTuple

from lt_jax.astro.bodies import BODIES, DAY_S
from lt_jax.transfers.orbit.spec import (
    Environment,
    Orbit,
    OrbitTransfer,
    Spacecraft,
    axis_and_eccentricity,
)

if TYPE_CHECKING:
    from lt_jax.astro.icgem import GravityModel
    from lt_jax.astro.sources import Spk
    from lt_jax.astro.thrusters import Plant
    from lt_jax.physics.parts import Part

PRIMARIES = ("earth", "moon")
RADII_KM = tuple(BODIES[name].radius_km for name in PRIMARIES)
MAX_DAYS = 180.0
"""The longest duration of a transfer that is shot in one piece."""
MAX_SEGMENTED_DAYS = 1500.0
"""The longest of one that is flown in segments."""
SEGMENTED = "an end about a body, the ephemeris model, a [thruster] or a flight of over 180 days"
"""What only a flight in segments has, as a refusal names it."""


class OnOrbit(NamedTuple):
    """A point of a periodic orbit, in the units of the `System`."""

    state: tuple[float, ...]
    """The position and the velocity at phase 0."""
    period: float
    jacobi: float
    phase: float | None = None
    """The share of a period from `state` to the point; None if it is free."""
    fitting: tuple[tuple[float, float], ...] = ()
    """Where several members of a family fit, the period and the Jacobi constant of each."""


class About(NamedTuple):
    """An orbit about the Earth or the Moon, by osculating elements of which any may be free."""

    body: Literal["earth", "moon"]
    orbit: Orbit
    radii_km: tuple[float, float]
    """The least periapsis and the largest apoapsis that a free shape may take."""

    @property
    def lowest_km(self) -> float:
        """The radius of the periapsis; with a free shape, the one radius that is given."""
        axis, e = axis_and_eccentricity(self.orbit)
        return min(filter(None, self.orbit[:3])) if None in (axis, e) else axis * (1 - e)


End = str | OnOrbit | About | tuple[float, ...]
"""A libration point, "L1" to "L5"; a periodic orbit; an orbit about one body; or a state, in the
`System`'s units."""


class Ephemeris(NamedTuple):
    """What the real sky adds to a three-body transfer."""

    environment: Environment
    """The forces of an orbit transfer about the Earth."""
    lunar_gravity: "GravityModel | None" = None
    sources: "tuple[Spk, Spk] | None" = None
    """The Earth and the Moon in an SPK file. Without it they come from pyerfa."""


class System(NamedTuple):
    """The Earth and the Moon on circles. Their distance and their rate of turning are the units."""

    mass_ratio: float = 0.012150585
    distance_km: float = 384400.0
    mu_km3_s2: float = 403503.2355
    """The gravitational parameter of the two bodies together."""

    @property
    def speed_km_s(self) -> float:
        """The unit of speed."""
        return (self.mu_km3_s2 / self.distance_km) ** 0.5

    @property
    def time_days(self) -> float:
        """The unit of time."""
        return self.distance_km / self.speed_km_s / DAY_S

    @property
    def acceleration_m_s2(self) -> float:
        """The unit of acceleration."""
        return 1e3 * self.mu_km3_s2 / self.distance_km**2


class ThreeBodyTransfer(NamedTuple):
    """Everything that defines a transfer in the rotating frame of the Earth and the Moon."""

    spacecraft: Spacecraft
    initial: End
    target: End
    duration_days: float | None = None
    """The time of flight. If it is given the propellant is minimised, and otherwise the time."""
    method: Literal["direct", "indirect"] = "direct"
    optimiser: Literal["slp", "gradient"] = "slp"
    segments: int | None = None
    burns: int | None = None
    """The most burns. This and `segments` are None for as many as pay."""
    min_altitude_km: float = 0.0
    acceleration_bounds_m_s2: tuple[float, ...] | None = None
    exhaust_speed_bounds_km_s: tuple[float, ...] | None = None
    sun_gravity: bool = False
    shadow: Literal["none", "cylinder", "cone"] = "none"
    epoch: datetime | None = None
    launch_day: float = 0.0
    system: System = System()
    starts: int = 32
    seed: int = 0
    certify: bool = True
    parts: "tuple[Part, ...]" = ()
    """The user's own forces, limits or engine."""
    max_seconds: float | None = None
    """The time after which the search stops, not counting compiling. None is no limit."""
    ephemeris: Ephemeris | None = None
    """None for the circular model."""
    plant: "Plant | None" = None
    """A solar-electric engine. `spacecraft` then holds its output at the start."""
    method_stated: bool = False
    """Whether the mission names its `method`. A flight in segments otherwise takes the better."""

    @property
    def needs_sun(self) -> bool:
        """Whether the circular model reads the Sun's place."""
        return self.sun_gravity or self.shadow != "none" or bool(self.plant and self.plant.law)

    @property
    def needs_segments(self) -> bool:
        """Whether it has what only a flight in segments models."""
        about = any(isinstance(end, About) for end in (self.initial, self.target))
        return bool(about or self.ephemeris or self.plant or (self.duration_days or 0) > MAX_DAYS)


def seen_from(transfer: ThreeBodyTransfer, body: str) -> OrbitTransfer:
    """The engine, and the forces of one body, as an orbit transfer about it with no ends."""
    stated = Environment()
    if (real := transfer.ephemeris) is not None:
        stated = real.environment if body == "earth" else Environment(gravity=real.lunar_gravity)
    share = transfer.system.mass_ratio if body == "moon" else 1 - transfer.system.mass_ratio
    return OrbitTransfer(
        body,
        share * transfer.system.mu_km3_s2,
        BODIES[body].radius_km,
        transfer.spacecraft,
        Orbit(),
        Orbit(),
        epoch=transfer.epoch,
        launch_day=transfer.launch_day,
        environment=stated._replace(third_bodies=()),
        plant=transfer.plant,
    )
