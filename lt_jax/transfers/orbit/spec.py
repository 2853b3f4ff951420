"""An orbit transfer as its user states it, in physical units.

These are plain named tuples, and so JAX pytrees: a number may be a tracer when a solved
transfer is differentiated. They hold input that has already been validated.
"""

from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from lt_jax.astro.launchers import Launcher
from lt_jax.astro.thrusters import Plant

if TYPE_CHECKING:
    from lt_jax.astro.atmosphere import Exponential, Msis
    from lt_jax.astro.icgem import GravityModel
    from lt_jax.astro.sources import Source
    from lt_jax.physics.parts import Part
    from lt_jax.transfers.tour.spec import Itinerary

Number = Any
"""A float, or a JAX scalar."""


class Spacecraft(NamedTuple):
    """A spacecraft with one engine. Beside a `Plant`, the thrust and the speed are typical ones."""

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


def is_circular(orbit: Orbit) -> bool:
    """Whether the orbit is stated to have no eccentricity."""
    eccentricity = axis_and_eccentricity(orbit)[1]
    return eccentricity is not None and bool(abs(eccentricity) < 1e-12)


def stated_angles(orbit: Orbit) -> Orbit:
    """Take as zero an angle that has no meaning, since others are counted from it."""
    if orbit.inclination_deg in (0, 180) and orbit.raan_deg is None:
        orbit = orbit._replace(raan_deg=0.0)
    return orbit._replace(argp_deg=0.0) if is_circular(orbit) and orbit.argp_deg is None else orbit


class State(NamedTuple):
    """A position and a velocity. As a target, a rendezvous."""

    position_km: tuple[Number, Number, Number]
    velocity_km_s: tuple[Number, Number, Number]


class Planet(NamedTuple):
    """A body about the Sun, left or met with an excess speed in the best direction."""

    name: str
    v_inf_km_s: Number = 0.0
    at_most: bool = False
    """Whether the excess speed is a bound."""
    source: "Source | None" = None
    """Of its positions; by default pyerfa's series."""


class Energy(NamedTuple):
    """An orbit of which the energy is given, as C3 = −μ/a, and perhaps the plane."""

    c3_km2_s2: Number
    inclination_deg: Number | None = None
    raan_deg: Number | None = None


Endpoint = Orbit | State | Planet | Energy


def is_aimed(target: Endpoint) -> bool:
    """Whether it fixes a place or a node, which a coast moves towards or away from."""
    if isinstance(target, Orbit):
        return target.raan_deg is not None or target.true_anomaly_deg is not None
    return not isinstance(target, Energy)


class Drift(NamedTuple):
    """How a target's angles move, in degrees a day: the node about `pole`, and the mean anomaly."""

    node: Number = 0.0
    periapsis: Number = 0.0
    motion: Number = 0.0
    pole: tuple[Number, ...] = (0.0, 0.0, 1.0)


class Limits(NamedTuple):
    """Radii that the path bends to keep to."""

    min_periapsis_km: Number | None = None
    min_distance_km: Number | None = None
    max_distance_km: Number | None = None


class Operating(NamedTuple):
    """Limits on where the thrust points, on how fast it turns, and on how briefly it switches."""

    sun_angle_deg: tuple[Number, ...] | None = None
    max_off_track_deg: Number | None = None
    max_slew_deg_h: Number | None = None
    min_burn_minutes: Number | None = None
    min_coast_minutes: Number | None = None

    @property
    def given(self) -> list[str]:
        """The names of the limits that are set."""
        return [name for name, value in self._asdict().items() if value is not None]

    @property
    def pointing(self) -> "Operating":
        """Only the limits on the direction, under which an exact extremal exists."""
        return Operating(self.sun_angle_deg, self.max_off_track_deg)


class NetMass(NamedTuple):
    """What is taken from the final mass to give the net mass."""

    array_kg: Number = 0.0
    tank_fraction: Number = 0.0
    """The tank's mass as a share of the propellant that is spent."""
    is_objective: bool = False

    def of(self, final_kg: Number, propellant_kg: Number) -> Number:
        """The net mass in kg."""
        return final_kg - self.array_kg - self.tank_fraction * propellant_kg


class Window(NamedTuple):
    """The launch days, the designs and the durations from which the best are to be chosen."""

    ranges: dict[str, tuple[float, float]]
    """The least and the most of `launch_day`, of dotted keys of the design, and of
    `duration_days`, in that order. Any of them may be absent."""
    on: Callable[..., "OrbitTransfer"]
    """The transfer for a value from each range, given by its name. It may raise `InputError`."""

    def __repr__(self) -> str:
        return f"Window({self.ranges})"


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
    method: Literal["auto", "indirect", "direct"] = "auto"


class OrbitTransfer(NamedTuple):
    """Everything that defines a transfer about one central body."""

    central_body: str
    mu_km3_s2: Number
    body_radius_km: Number
    spacecraft: Spacecraft
    initial: Endpoint
    target: Endpoint
    objective: Literal["time", "propellant"] = "time"
    revolutions: Number | Literal["best-whole", "free"] = "free"
    coast: bool = False
    duration_days: Number | None = None
    epoch: datetime | None = None
    """With its time zone."""
    launch_day: Number = 0.0
    frame: Literal["gcrs", "of-date", "equator"] = "gcrs"
    """The last two are the body's equator at launch. The Sun's frame is the ecliptic of J2000."""
    environment: Environment = Environment()
    selection: Selection = Selection()
    parts: "tuple[Part, ...]" = ()
    """The user's own. An engine or an end replaces the mission's; forces and limits are added."""
    pauses_days: tuple[tuple[Number, Number], ...] = ()
    """The forced coasts, since launch."""
    dry_mass_kg: Number = 0.0
    mean_ends: tuple[bool, bool] = (False, False)
    """Whether the elements of the start, and of the target, are free of J2's short-period terms."""
    drift: Drift | None = None
    """Of a target that moves while the duration is free. Its angles are those at launch."""
    limits: Limits = Limits()
    plant: Plant | None = None
    stage: Launcher | None = None
    """The launcher, if the excess speed is chosen. The spacecraft's mass is that at the bound."""
    window: Window | None = None
    """With one, the other fields are those of its first launch day and its longest duration."""
    lasting: "Callable[[Number], OrbitTransfer] | None" = None
    """Where a transfer of least time may coast to spare its tank: that of least propellant in so
    many days."""
    averaged: bool = False
    """Whether the motion is averaged over each revolution, and no exact transfer is sought."""
    itinerary: "Itinerary | None" = None
    """With one, the mission is a tour, and is solved in `transfers/tour`."""
    array_health: Number = 1.0
    """The power of the plant's array at the start, as a share of that when it was new."""
    frame_day: Number | None = None
    """The day after the epoch whose equator gives the axes, if that is not the launch day."""
    net: NetMass | None = None
    design: tuple[tuple[str, float], ...] = ()
    """The dotted keys that are being optimised, each with the value that it has here."""
    operating: Operating = Operating()

    @property
    def axes_day(self) -> Number:
        """The day after the epoch whose equator gives the axes, in a frame of date."""
        return self.launch_day if self.frame_day is None else self.frame_day

    @property
    def needs_sky(self) -> bool:
        """Whether a built-in part reads the Sun, the Moon or the central body's orientation."""
        stated = self.environment
        lit = stated.radiation_area_m2 is not None or bool(self.plant and self.plant.law)
        wanted = stated.shadow != "none" or stated.gravity or stated.third_bodies or lit
        return bool(wanted or self.operating.sun_angle_deg) and self.central_body != "sun"

    @property
    def reads_ephemerides(self) -> bool:
        """Whether it must end by the last date, since the flight reads the sky or a body's path."""
        pulled = bool(self.environment.third_bodies)
        return self.needs_sky or pulled or isinstance(self.target, Planet)
