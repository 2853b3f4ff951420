"""Test a flight against Newton's law and its mission, in NumPy, km and seconds.

A spiral and a capture magnify an error so much that no integration repeats them from end to end.
So every step is tested by itself: the change of its state must be the integral of the forces, which
are stated here apart from the solver's. What all the steps and their joins miss is summed.
"""

import erfa
import numpy as np

from lt_jax._cached import cached_property
from lt_jax.astro.bodies import AU_KM, BODIES, DAY_S
from lt_jax.astro.frames import ICRS_TO_ECLIPTIC
from lt_jax.astro.time import tt
from lt_jax.transfers.cislunar.samples import NODES, Samples, weights
from lt_jax.transfers.cislunar.world import MASS, TIME
from lt_jax.transfers.orbit.spec import Orbit
from lt_jax.transfers.three_body import audit
from lt_jax.transfers.three_body.outcome import MISS_LIMIT_KM, MISS_LIMIT_M_S
from lt_jax.transfers.three_body.spec import (
    PRIMARIES,
    RADII_KM,
    About,
    End,
    ThreeBodyTransfer,
    seen_from,
)
from lt_jax.transfers.verify import textbook
from lt_jax.transfers.verify.textbook import length

ENDS = {"initial": 0, "target": -1}
"""The row of each end."""
_SKY_KM = 0.5
"""The solver's table of the Moon may be so far from its source."""
_KNOTS = 2000
"""The sky and the shadows are compared at about so many points."""
_ELEMENT_LIMITS = (0.01, 0.01, 0.01, 1e-6, 1e-4, 1e-4, 1e-4, 1e-4)
"""The largest miss of each field of an `Orbit`."""


class Flight:
    """Samples in physical units, a point to a row, from the Earth in inertial axes."""

    def __init__(self, transfer: ThreeBodyTransfer, samples: Samples) -> None:
        system, rows = transfer.system, Samples(*(x.reshape(-1, *x.shape[2:]) for x in samples))
        self.transfer, self.rows, self._steps = transfer, rows, len(samples.states)
        units = np.repeat([system.distance_km, system.speed_km_s], 3)
        self.position, self.velocity = np.hsplit(rows.states[:, :6] * units, 2)
        self.moon, self.moon_velocity = np.hsplit(rows.moon * units, 2)
        self.sun, self.days = rows.sun * system.distance_km, rows.states[:, TIME] * system.time_days
        self.mass_kg = rows.states[:, MASS] * transfer.spacecraft.mass_kg
        self.seconds = weights(samples.states[..., TIME]).ravel() * system.time_days * DAY_S
        """The weights of the samples in an integral over time."""

    @property
    def distances_km(self) -> np.ndarray:
        """The distance of each sample from the centres of the Earth and the Moon, as two rows."""
        return length(np.array([self.position, self.position - self.moon]))

    @cached_property
    def nearest_km(self) -> np.ndarray:
        """The least distances from both centres, on the polynomials through each step's samples."""
        between = np.vander(np.linspace(0, 1, 41), len(NODES)) @ np.linalg.inv(np.vander(NODES))
        return (self.distances_km.reshape(2, self._steps, -1) @ between.T).min(axis=(1, 2))

    def engine(self) -> tuple[np.ndarray, np.ndarray]:
        """The full thrust in N and flow in kg/s."""
        if (plant := self.transfer.plant) is None:
            return textbook.engine(seen_from(self.transfer, "earth"), self.position, self.days)
        away = length(self.position - self.sun) / AU_KM if plant.law else 1 + 0 * self.days
        return plant.output(plant.available_kw(away, self.days))

    @cached_property
    def misses(self) -> tuple[float, float, float]:
        """The corrections that all steps and joins need together: km, m/s and kg."""
        thrust, flow = (full * self.rows.throttle for full in self.engine())
        push = (thrust / self.mass_kg / 1e3)[:, None] * self.rows.direction
        found = []
        for values, rates in (
            (self.position, self.velocity),
            (1e3 * self.velocity, 1e3 * (self._pull() + push)),
            (self.mass_kg[:, None], -flow[:, None]),
        ):
            values, changes = (
                x.reshape(self._steps, -1, x.shape[1])
                for x in (values, rates * self.seconds[:, None])
            )
            within, between = (
                values[:, -1] - values[:, 0] - changes.sum(axis=1),
                values[1:, 0] - values[:-1, -1],
            )
            found.append(float(length(within).sum() + length(between).sum()))
        late = np.abs(np.diff(self.days.reshape(self._steps, -1)[:, [0, -1]].ravel())[1::2]).sum()
        return found[0] + late * DAY_S, found[1], found[2]

    def fault(self) -> str | None:
        """How the samples fail Newton's law in the mission's sky, if they do."""
        km, m_s, kg = self.misses
        if not (km < MISS_LIMIT_KM and m_s < MISS_LIMIT_M_S and kg < 1e-6 * self.mass_kg[0]):
            return (
                f"its steps need corrections of {km:.3g} km, {m_s:.3g} m/s and {kg:.3g} kg in all"
            )
        return self._sky_fault()

    def _pull(self) -> np.ndarray:
        """Every acceleration but the thrust, in km/s²."""
        transfer, position, moon = self.transfer, self.position, self.moon
        earth, lunar = (seen_from(transfer, body) for body in PRIMARIES)

        def towards(mu: float, offset: np.ndarray) -> np.ndarray:
            return mu * offset / length(offset)[:, None] ** 3

        total = towards(earth.mu_km3_s2, -position)
        total += towards(lunar.mu_km3_s2, moon - position) - towards(lunar.mu_km3_s2, moon)
        if transfer.ephemeris or transfer.sun_gravity:
            held, mu = (
                0 if transfer.ephemeris else transfer.system.mass_ratio * moon,
                BODIES["sun"].mu_km3_s2,
            )
            total += towards(mu, self.sun - position) - towards(mu, self.sun - held)
        if transfer.ephemeris:
            for rows in np.array_split(np.arange(len(total)), 1 + len(total) // 4000):
                at, days = position[rows], self.days[rows]
                total[rows] += textbook.perturbation(earth, at, days)
                total[rows] += textbook.perturbation(lunar, at - moon[rows], days)
        return total

    def _sky_fault(self) -> str | None:
        """How the Moon, the Sun or the light differ from the mission's, if they do."""
        transfer, dark = self.transfer, np.flatnonzero(self.rows.light < 1)
        rows = np.union1d(*(x[:: 1 + len(x) // _KNOTS] for x in (np.arange(len(self.days)), dark)))
        moon, sun = _sky(transfer, self.days[rows])
        if not length(moon - self.moon[rows]).max() < _SKY_KM:
            return "its Moon is not where the mission's is: does the ephemeris cover the flight?"
        if sun is not None and not length(sun - self.sun[rows]).max() < 1e4 * _SKY_KM:
            return "its Sun is not where the mission's is"
        light, least, most = self.rows.light[rows], 1.0, 1.0
        for centre, radius in zip((0 * moon, moon), RADII_KM, strict=True):
            if sun is not None and transfer.shadow != "none":
                low, high = audit.light_bounds(
                    transfer.shadow, self.position[rows] - centre, sun - centre, radius
                )
                least, most = least - 1 + low, np.minimum(most, high)
        throttle = self.rows.throttle
        if not np.all((light > least - 2e-3) & (light < most + 2e-3)):
            return "its light is not that of the mission's shadow"
        if not np.all((throttle > -1e-9) & (throttle < self.rows.light + 1e-6)):
            return "it uses more thrust than it has"
        return None

    def elements(self, row: int, body: str) -> Orbit:
        """The osculating orbit of a sample about a body, with the angles of the mission."""
        spec, lunar = seen_from(self.transfer, body), body == "moon"
        axes = textbook.equator_of(spec) if self.transfer.ephemeris else np.eye(3)
        r = axes @ (self.position[row] - lunar * self.moon[row])
        v = axes @ (self.velocity[row] - lunar * self.moon_velocity[row])
        h = np.cross(r, v)
        towards, node = np.cross(v, h) / spec.mu_km3_s2 - r / length(r), np.cross([0, 0, 1], h)
        p, e = h @ h / spec.mu_km3_s2, length(towards)

        def angle(first: np.ndarray, second: np.ndarray, about: np.ndarray = h) -> float:
            return (
                np.degrees(
                    np.arctan2(np.cross(first, second) @ about / length(about), first @ second)
                )
                % 360
            )

        node = node if length(node) > 1e-7 * length(h) else np.eye(3)[0]
        towards = towards if e > 1e-7 else node
        tilt = np.degrees(np.arctan2(np.hypot(*h[:2]), h[2]))
        angles = angle(np.eye(3)[0], node, np.eye(3)[2]), angle(node, towards), angle(towards, r)
        return Orbit(*map(float, (p / (1 + e), p / (1 - e), p / (1 - e**2), e, tilt, *angles)))

    def is_at(self, row: int, end: End) -> bool:
        """Whether a sample is at an end. A periodic orbit must have its phase."""
        if not isinstance(end, About):
            system = self.transfer.system
            state = self.rotating[row] * np.repeat([system.distance_km, system.speed_km_s], 3)
            return audit.is_at(system, end, state)
        found, wanted = np.array(self.elements(row, end.body)), np.array(end.orbit, float)
        if not end.radii_km[0] - 0.01 < found[0] < found[1] + 0.01 < end.radii_km[1] + 0.02:
            return False
        # An undefined angle is counted into the next.
        if min(found[4], 180 - found[4]) < 1e-5:
            wanted[5:7] = np.nan, wanted[6] + wanted[5] * np.sign(90 - found[4])
        if found[3] <= 1e-7:
            wanted[6:] = np.nan, wanted[7] + wanted[6]
        off = found - wanted
        off[4:] = (off[4:] + 180) % 360 - 180
        return not np.any(np.abs(off) > _ELEMENT_LIMITS) and bool(np.isfinite(found).all())

    @cached_property
    def axes(self) -> np.ndarray:
        """For each sample, the rows x, y and z of the frame that turns with the Moon."""
        x, z = (
            v / length(v)[:, None] for v in (self.moon, np.cross(self.moon, self.moon_velocity))
        )
        return np.stack([x, np.cross(z, x), z], axis=1)

    def turned(self, vectors: np.ndarray) -> np.ndarray:
        """A vector for each sample, in the `axes`."""
        return np.einsum("kij,kj->ki", self.axes, vectors)

    @cached_property
    def rotating(self) -> np.ndarray:
        """The states in the frame in which the Moon is at rest at a distance of 1, without unit."""
        system, distance = self.transfer.system, length(self.moon)[:, None]
        spin = np.cross(self.moon, self.moon_velocity) / distance**2
        growth = np.sum(self.moon * self.moon_velocity, axis=1)[:, None] / distance**2
        velocity = self.velocity - np.cross(spin, self.position) - growth * self.position
        vectors = self.position / distance, velocity * np.sqrt(distance / system.mu_km3_s2)
        turned = np.hstack([self.turned(each) for each in vectors])
        return turned - system.mass_ratio * np.eye(6)[0]


def _sky(transfer: ThreeBodyTransfer, days: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The Moon and the Sun from the Earth, from their sources. None for a Sun that is not read."""
    if (real := transfer.ephemeris) is None:
        turn = erfa.rz(-days / transfer.system.time_days, np.eye(3))
        moon = turn[:, :, 0] * transfer.system.distance_km
        if not transfer.needs_sun:
            return moon, None
        earth = np.eye(3)[0] * -transfer.system.mass_ratio * transfer.system.distance_km
        return moon, erfa.rxp(turn, audit.sun_at(transfer, days) - earth)
    if real.sources is None:
        spec = seen_from(transfer, "earth")
        return textbook.body(spec, "moon", days)[0], textbook.body(spec, "sun", days)[0]
    assert transfer.epoch is not None
    dates = sum(tt(transfer.epoch)) - erfa.DJ00 + transfer.launch_day + days
    earth, moon = (source(dates)[:, :3] @ ICRS_TO_ECLIPTIC for source in real.sources)
    return moon - earth, -earth
