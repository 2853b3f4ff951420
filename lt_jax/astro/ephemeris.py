"""Where the Sun, the Moon and the planets are, and how the Earth is turned, from pyerfa.

Positions are geometric and in km. Axes are those of the ICRS (about the Earth, the GCRS), but
about the Sun those of the J2000 ecliptic.
"""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Self

import equinox as eqx
import erfa
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from lt_jax._types import Numeric, PyTree
from lt_jax.astro import rotation
from lt_jax.astro.bodies import AU_KM, DAY_S
from lt_jax.astro.frames import ICRS_TO_ECLIPTIC, SPIN_RAD_S
from lt_jax.astro.tables import Table, tabulate
from lt_jax.astro.time import tt, ut1
from lt_jax.control.runtime.kernel import Kernel
from lt_jax.errors import InputError

if TYPE_CHECKING:
    from lt_jax.astro.sources import Spk

Vector = Float[Array, "3"]

PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune")
SEEN_FROM = {"earth": ("sun", "moon"), "moon": ("sun", "earth"), "mars": ("sun",)}
_RADIANS_A_DAY = {"earth": SPIN_RAD_S * DAY_S} | {
    k: np.radians(v) for k, v in rotation.DEG_A_DAY.items()
}


class View(NamedTuple):
    """The sky at one instant."""

    bodies: dict[str, Vector]
    """Positions from the central body: "sun"; "moon" from the Earth, or "earth" from the Moon; and
    from the Sun, the planets that are third bodies."""
    orientation: tuple[PyTree, ...]
    """The body's orientation: the rotation to the GCRS, the pole, the spin, and the polar motion.
    """

    def height(self, position: Vector) -> Array:
        """The part of a vector along the body's axis of rotation."""
        to_gcrs, pole, *_ = self.orientation
        return _tilt(pole, _apply(to_gcrs, position))[2]

    def earth_fixed(self, position: Vector) -> Vector:
        """Turn a vector from the sky's axes into those of the body: of the Earth, the ITRS."""
        to_gcrs, pole, angle, wobble = self.orientation
        x, y, z = _spin(angle, _tilt(pole, _apply(to_gcrs, position)))
        # Polar motion is under 3e-6 rad, so its square is left out.
        xp, yp = wobble
        return jnp.stack([x + xp * z, y - yp * z, z - xp * x + yp * y])


class Sky(eqx.Module):
    """All that a force model needs to know of the date, in one table. Made by `sky_about`."""

    table: Table
    to_gcrs: Float[Array, "3 3"]
    """The rotation to the GCRS from the axes in which the sky is seen."""
    rotation_at_epoch: Float[Array, ""]
    polar_motion: tuple[Numeric, Numeric]
    central_body: str = eqx.field(static=True)

    def __call__(self, day: ArrayLike) -> View:
        """The sky `day` days after the epoch. Unused parts of it cost nothing once compiled."""
        row = self.table(day)
        bodies = {
            name: _apply(self.to_gcrs.T, row[3 * k : 3 * k + 3])
            for k, name in enumerate(SEEN_FROM[self.central_body])
        }
        angle = self.rotation_at_epoch + _RADIANS_A_DAY[self.central_body] * day + row[-2]
        return View(bodies, (self.to_gcrs, row[-4:-2], angle, self.polar_motion))

    def of_date(self, day: ArrayLike) -> Self:
        """This sky in the axes of its body's true equator of `day`, held fixed."""
        return replace(self, to_gcrs=_axes_of_date(self.table, day * 1.0))


class PlanetSky(eqx.Module):
    """Some planets as seen from the Sun, each by its `planet_table`."""

    tables: dict[str, Table]

    def __call__(self, day: ArrayLike) -> View:
        """The sky `day` days after the epoch."""
        places = {name: table(day)[:3] for name, table in self.tables.items()}
        return View({"sun": jnp.zeros(3), **places}, ())


@Kernel
def _axes_of_date(table: Table, day: Array) -> Float[Array, "3 3"]:
    row = table(day)
    return jax.vmap(lambda axis: jnp.stack(_spin(row[-1], _tilt(row[-4:-2], axis))))(jnp.eye(3))


def sky_about(
    central_body: str,
    epoch: datetime,
    first_day: float,
    last_day: float,
    *,
    ut1_minus_utc_s: ArrayLike = 0.0,
    polar_motion_arcsec: tuple[ArrayLike, ArrayLike] = (0.0, 0.0),
    sources: "tuple[Spk, Spk] | None" = None,
) -> Sky:
    """The sky about "earth", "moon" or "mars" between two days after the epoch.

    UT1 − UTC is its value at the epoch. It and the polar motion may be traced. About the Earth,
    `sources` are the Earth and the Moon in an SPK file, which replace pyerfa's where it has them.
    """
    if central_body not in SEEN_FROM:
        raise InputError(f"no sky about {central_body!r}; choose from {', '.join(SEEN_FROM)}")
    sampler = _SKY_SAMPLERS[central_body] if sources is None else _FromFile(*sources)
    table = tabulate(sampler, epoch, first_day, last_day)
    turned = erfa.era00(*ut1(epoch)) + SPIN_RAD_S * ut1_minus_utc_s
    if central_body != "earth":
        turned = _RADIANS_A_DAY[central_body] * (sum(tt(epoch)) - erfa.DJ00) % (2 * np.pi)
    x, y = (erfa.DAS2R * angle for angle in polar_motion_arcsec)
    return Sky(table, jax.device_put(np.eye(3)), turned, (x, y), central_body)


def planet_table(name: str, epoch: datetime, first_day: float, last_day: float) -> Table:
    """A planet's heliocentric position (km) and velocity (km/s) in the J2000 ecliptic."""
    if name not in PLANETS:
        raise InputError(f"unknown planet {name!r}; choose from {', '.join(PLANETS)}")
    return tabulate(_PLANET_SAMPLERS[name], epoch, first_day, last_day)


def _apply(matrix: Float[Array, "3 3"], vector: Vector) -> Vector:
    """`matrix @ vector` written out, since a 3 by 3 `dot` does not fuse with its neighbours."""
    return matrix[:, 0] * vector[0] + matrix[:, 1] * vector[1] + matrix[:, 2] * vector[2]


def _tilt(pole: Float[Array, "2"], vector: Vector) -> tuple[Array, Array, Array]:
    """Turn the axes by the shortest way that takes z to the pole (X, Y, √(1 − X² − Y²))."""
    (px, py), (x, y, z) = pole, vector
    pz = jnp.sqrt(1 - px**2 - py**2)
    along = px * x + py * y + pz * z
    shift = (along + z) / (1 + pz)
    return x - px * shift, y - py * shift, along


def _spin(angle: Array, vector: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
    """Turn the axes about z."""
    (x, y, z), cos, sin = vector, jnp.cos(angle), jnp.sin(angle)
    return cos * x + sin * y, cos * y - sin * x, z


def _heliocentric(name: str, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if name == "earth":
        state = erfa.ufunc.epv00(erfa.DJ00, days)[0]
    else:
        state = erfa.ufunc.plan94(erfa.DJ00, days, PLANETS.index(name) + 1)[0]
    return state["p"] * AU_KM, state["v"] * (AU_KM / DAY_S)


def _sample_planet(name: str, days: np.ndarray) -> np.ndarray:
    return np.hstack([vector @ ICRS_TO_ECLIPTIC.T for vector in _heliocentric(name, days)])


def _sample_sky(central_body: str, days: np.ndarray) -> np.ndarray:
    if central_body == "mars":
        return np.column_stack([-_heliocentric("mars", days)[0], *_sample_turning("mars", days)])
    sun = -_heliocentric("earth", days)[0]
    moon = erfa.moon98(erfa.DJ00, days)["p"] * AU_KM
    if central_body == "moon":
        return np.column_stack([sun - moon, -moon, *_sample_turning("moon", days)])
    return np.column_stack([sun, moon, *_sample_orientation(days)])


@dataclass(frozen=True)
class _FromFile:
    """The sampler of the sky about the Earth, with the Sun and the Moon of an SPK file."""

    earth: "Spk"
    moon: "Spk"

    def __call__(self, days: np.ndarray) -> np.ndarray:
        rows, (first, last) = _sample_sky("earth", days), self.moon.span
        if (inside := (first <= days) & (days <= last)).any():
            earth, moon = (
                source(days[inside])[:, :3] @ ICRS_TO_ECLIPTIC for source in (self.earth, self.moon)
            )
            rows[inside, :6] = np.hstack([-earth, moon - earth])
        return rows


def _sample_turning(body: str, days: np.ndarray) -> tuple[np.ndarray, ...]:
    """Like `_sample_orientation`, with the equator's node for the equinox."""
    node, tilt, meridian = rotation.angles(body, days)
    return np.sin(tilt) * np.sin(node), -np.sin(tilt) * np.cos(node), node + meridian, node


def _sample_orientation(days: np.ndarray) -> tuple[np.ndarray, ...]:
    """The pole's X and Y, and the spins after `_tilt` to the origin of rotation and the equinox.

    IAU 2006 precession, with the 2000B nutation: 15 times as quick as 2000A, and within 3 mas.
    """
    to_true = erfa.pn06(erfa.DJ00, days, *erfa.nut00b(erfa.DJ00, days))[-1]
    x, y = erfa.bpn2xy(to_true)
    s = erfa.s06(erfa.DJ00, days, x, y)
    return x, y, erfa.sp00(erfa.DJ00, days) - s, erfa.eors(to_true, s) - s


_SKY_SAMPLERS = {name: partial(_sample_sky, name) for name in SEEN_FROM}
_PLANET_SAMPLERS = {name: partial(_sample_planet, name) for name in PLANETS}
