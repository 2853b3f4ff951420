"""An orbit transfer as its user states it, in physical units.

These are plain named tuples, and so JAX pytrees: a number may be a tracer when a solved
transfer is differentiated. They hold input that has already been validated.
"""

from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from lt_jax.astro.atmosphere import Exponential, Msis
    from lt_jax.astro.icgem import GravityModel
    from lt_jax.physics.parts import Part

Number = Any
"""A float, or a JAX scalar."""


class Spacecraft(NamedTuple):
    """A spacecraft with one engine of constant thrust."""

    mass_kg: Number
    thrust_n: Number
    exhaust_speed_km_s: Number


class Orbit(NamedTuple):
    """Classical elements, of which `None` are free.

    At most two of the first four are given. A start has two of them and all the angles, but
    its true anomaly may be free.
    """

    periapsis_radius_km: Number | None = None
    apoapsis_radius_km: Number | None = None
    semi_major_axis_km: Number | None = None
    eccentricity: Number | None = None
    inclination_deg: Number | None = None
    raan_deg: Number | None = None
    argp_deg: Number | None = None
    true_anomaly_deg: Number | None = None


def axis_and_eccentricity(orbit: Orbit) -> tuple[Any, Any]:
    """From any two elements of size and shape; with fewer, None for what they leave free."""
    low, high, axis, eccentricity = orbit[:4]
    if low is not None and high is not None:
        return (low + high) / 2, (high - low) / (high + low)
    radius, side = (low, -1) if low is not None else (high, 1)
    if radius is not None and axis is not None:
        return axis, side * (radius / axis - 1)
    if radius is not None and eccentricity is not None:
        return radius / (1 + side * eccentricity), eccentricity
    return axis, eccentricity


class State(NamedTuple):
    """A position and a velocity. As a target, a rendezvous."""

    position_km: tuple[Number, Number, Number]
    velocity_km_s: tuple[Number, Number, Number]


class Planet(NamedTuple):
    """A planet, left with an excess speed in the best direction, or met at arrival."""

    name: str
    v_inf_km_s: Number = 0.0


class Environment(NamedTuple):
    """What acts on the spacecraft besides the central point mass."""

    shadow: Literal["none", "cylinder", "cone"] = "none"
    shadow_jumps: bool = True
    gravity: "GravityModel | None" = None
    """Already cut to the degree and order wanted."""
    third_bodies: tuple[str, ...] = ()
    ut1_minus_utc_s: Number = 0.0
    polar_motion_arcsec: tuple[Number, Number] = (0.0, 0.0)
    air: "Exponential | Msis | None" = None
    drag_area_m2: Number = 0.0
    """Times the drag coefficient."""
    radiation_area_m2: Number | None = None
    """Times the reflectivity."""

    @property
    def j2_km2(self) -> float:
        """J2 times the square of its reference radius."""
        if self.gravity is None or self.gravity.degree < 2:
            return 0.0
        return float(-(5**0.5) * self.gravity.c[2, 0] * self.gravity.radius_km**2)


class Selection(NamedTuple):
    """Which local optima are acceptable, and how long to look. These are not path constraints."""

    min_thrust_distance_km: float | None = None
    max_thrust_distance_km: float | None = None
    min_revolutions: float | None = None
    max_revolutions: float | None = None
    starts: int | None = None
    seed: int = 0
    max_seconds: float | None = None
    certify: bool = True


class OrbitTransfer(NamedTuple):
    """Everything that defines a transfer about one central body."""

    central_body: str
    mu_km3_s2: Number
    body_radius_km: Number
    spacecraft: Spacecraft
    initial: Orbit | State | Planet
    target: Orbit | State | Planet
    objective: Literal["time", "propellant"] = "time"
    revolutions: Number | Literal["best-whole", "free"] = "free"
    coast: bool = False
    duration_days: Number | None = None
    epoch: datetime | None = None
    """With its time zone."""
    launch_day: Number = 0.0
    frame: Literal["gcrs", "of-date"] = "gcrs"
    """About the Earth. The Sun's frame is the ecliptic of J2000."""
    environment: Environment = Environment()
    selection: Selection = Selection()
    parts: "tuple[Part, ...]" = ()
    """The user's own. An engine or an end replaces the mission's; forces and limits are added."""
    pauses_days: tuple[tuple[Number, Number], ...] = ()
    """The forced coasts, since launch."""
    dry_mass_kg: Number = 0.0
    mean_ends: tuple[bool, bool] = (False, False)
    """Whether the elements of the start, and of the target, are free of J2's short-period terms."""
