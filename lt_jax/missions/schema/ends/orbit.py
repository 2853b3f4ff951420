"""`[initial]` and `[target]` of an orbit transfer: the ways of stating an orbit."""

from collections.abc import Collection
from importlib import import_module
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from lt_jax.astro.bodies import AU_KM, GEO_RADIUS_KM
from lt_jax.astro.kepler import true_anomaly
from lt_jax.missions.schema.base import BadKey, Section, Table
from lt_jax.missions.schema.values import Epoch, File, NonNegative, Positive, Real, Vector, number
from lt_jax.transfers.orbit.spec import (
    Endpoint,
    Energy,
    Number,
    Orbit,
    Planet,
    State,
    axis_and_eccentricity,
)

SIZE_KEYS = {
    "periapsis_radius_km": ("periapsis_radius_km", "periapsis_altitude_km", "periapsis_radius_au"),
    "apoapsis_radius_km": ("apoapsis_radius_km", "apoapsis_altitude_km", "apoapsis_radius_au"),
    "semi_major_axis_km": ("semi_major_axis_km", "semi_major_axis_au"),
    "eccentricity": ("eccentricity",),
}
"""Each element of size or shape, and the keys that can state it."""

_SIZES = tuple(key for keys in SIZE_KEYS.values() for key in keys)
_ANGLES = ("inclination_deg", "raan_deg", "argp_deg", "true_anomaly_deg")
_STATE = ("position_km", "velocity_km_s")
_ANOMALIES = ("true_anomaly_deg", "mean_anomaly_deg")
_NODES = ("raan_deg", "local_time_h")
_PLANE = ("inclination_deg", "raan_deg")
_SPEEDS = ("v_inf_km_s", "max_v_inf_km_s")
_ELEMENTS = (*_SIZES, *_ANGLES, "mean_anomaly_deg", "local_time_h")
_GEO, _ENERGY = ("orbit", "longitude_deg"), ("c3_km2_s2",)
_BODIES = ("planet",), ("spk_file", "naif_id")
_FORMS = (_GEO, *_BODIES, _STATE, ("file", "object"), _ENERGY, _ELEMENTS)

_Free = Literal["free"]
_Inclination = Annotated[Real, Field(ge=0, le=180)]
_Angle = Annotated[Real, Field(ge=-720, le=720)]
_Planet = Literal["mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune"]


class OrbitEnd(Section):
    """One end of a transfer: a named orbit, a body, a state, a file, an energy, or elements."""

    later_keys = (
        *("file", "object", "elements", "mean_anomaly_deg", "epoch", "longitude_deg"),
        *("local_time_h", "c3_km2_s2", "max_v_inf_km_s", "spk_file", "naif_id"),
        "max_declination_deg",
    )

    orbit: Literal["geo"] | None = None
    planet: _Planet | None = None
    v_inf_km_s: NonNegative | None = None
    position_km: Vector | None = None
    velocity_km_s: Vector | None = None
    periapsis_radius_km: Positive | _Free | None = None
    periapsis_altitude_km: Real | _Free | None = None
    periapsis_radius_au: Positive | _Free | None = None
    apoapsis_radius_km: Positive | _Free | None = None
    apoapsis_altitude_km: Real | _Free | None = None
    apoapsis_radius_au: Positive | _Free | None = None
    semi_major_axis_km: Positive | _Free | None = None
    semi_major_axis_au: Positive | _Free | None = None
    eccentricity: NonNegative | _Free | None = None
    inclination_deg: _Inclination | Literal["free", "sun-synchronous"] | None = None
    raan_deg: _Angle | _Free | None = None
    argp_deg: _Angle | _Free | None = None
    true_anomaly_deg: _Angle | _Free | None = None
    mean_anomaly_deg: _Angle | None = None
    elements: Literal["osculating", "mean"] = "osculating"
    file: File | None = None
    object: Annotated[str, BeforeValidator(str)] | None = None
    epoch: Epoch | None = None
    longitude_deg: Annotated[Real, Field(ge=-360, le=360)] | None = None
    local_time_h: Annotated[Real, Field(ge=0, le=24)] | None = None
    c3_km2_s2: Annotated[NonNegative, Field(le=900)] | None = None
    max_v_inf_km_s: NonNegative | None = None
    spk_file: File | None = None
    naif_id: Annotated[int, Field(gt=-(2**31), lt=2**31), BeforeValidator(number)] | None = None
    max_declination_deg: Annotated[NonNegative, Field(le=90)] | None = None

    @classmethod
    def without_conflicts(cls, table: Table, keys: Collection[str]) -> Table:
        """Drop the other forms of an orbit, and the other keys for an element being set."""
        form = next((form for form in _FORMS if set(form) & set(keys)), None)
        twins = (_SPEEDS, _NODES, _ANOMALIES)
        replaced = {key for same in twins if set(same) & set(keys) for key in same}
        if form is None or ("c3_km2_s2" in table and set(keys) <= set(_PLANE)):
            return {key: value for key, value in table.items() if key not in replaced}
        if "orbit" in table and form is _FORMS[-1]:
            table = _geo_elements(keys) | table
        elements = [same for same in SIZE_KEYS.values() if set(same) & set(keys)]
        replaced |= {key for other in _FORMS if other is not form for key in other}
        replaced |= set(_SIZES) if len(elements) >= 2 else {k for same in elements for k in same}
        if form is _ELEMENTS and not elements:  # so that it is refused, and not lost
            replaced.discard("longitude_deg")
        if form not in (_STATE, _ELEMENTS):
            replaced.add("epoch")
        if form not in _BODIES and ("epoch" in replaced or "epoch" not in table):
            replaced |= {*_SPEEDS, "max_declination_deg"}
        replaced |= {"elements"} if form in _FORMS[1:-1] else set()
        return {key: value for key, value in table.items() if key not in replaced}

    def given(self, keys: Collection[str]) -> list[str]:
        """Those of the keys that have a value."""
        return [key for key in keys if getattr(self, key) is not None]

    def fixed(self, keys: Collection[str]) -> list[str]:
        """Those of the keys that have a number."""
        return [key for key in self.given(keys) if not isinstance(getattr(self, key), str)]

    def dated_keys(self) -> list[str]:
        """The given keys that make this end depend on the date, not counting `file`."""
        return self.given(("spk_file", "planet", "longitude_deg", "local_time_h", "epoch"))

    def body(self, name: str) -> Planet:
        """This end as a body of that name, with the excess speed that its keys give."""
        speed = next((getattr(self, key) for key in self.given(_SPEEDS)), 0.0)
        return Planet(name, speed, at_most=self.max_v_inf_km_s is not None)

    def resolve(self, section: str, body_radius_km: Number) -> Endpoint:
        """This end in the solver's terms. Raises `BadKey` for keys that do not go together.

        `section` is "initial" or "target". No numbers are compared, as they may be JAX tracers. An
        end that moves is propagated to its date later, by `moving.placed`.
        """
        forms = [given[0] for form in _FORMS if (given := self.given(form))]
        if self.c3_km2_s2 is not None and set(self.given(_ELEMENTS)) <= set(_PLANE):
            forms = [key for key in forms if key not in _PLANE]
        placed = self.given(("orbit", "planet", "spk_file", "file", "c3_km2_s2"))
        dated = [*placed[:1], *self.given(["epoch"])]
        if self.longitude_deg is not None and self.given(_ELEMENTS):
            raise BadKey(
                f"{section}.longitude_deg", f'needs {section}.orbit = "geo", and no elements'
            )
        for keys in (forms, self.given(_SPEEDS), self.given(_NODES), dated):
            if len(keys) > 1:
                raise BadKey(
                    f"{section}.{keys[1]}", f"contradicts {keys[0]}: give one or the other"
                )
        for key, needed in (("longitude_deg", "orbit"), ("naif_id", "spk_file")):
            if self.given([key]) and not self.given([needed]):
                raise BadKey(f"{section}.{key}", f"needs {section}.{needed}")
        if (speeds := self.given(_SPEEDS)) and not self.given(("planet", "spk_file", "epoch")):
            raise BadKey(f"{section}.{speeds[0]}", "needs a planet, or another body about the Sun")
        if self.elements == "mean" and (other := self.given(("planet", *_STATE, "file", *_ENERGY))):
            raise BadKey(f"{section}.elements", f"does not go with {other[0]}: remove it")
        if self.file is not None:
            return State((0, 0, 0), (0, 0, 0))
        if self.object is not None:
            raise BadKey(f"{section}.object", "needs a file")
        if self.orbit is not None:
            return _completed(Orbit(**_geo_elements(())), section)
        if self.planet is not None or self.spk_file is not None:
            return self.body(self.planet or "the body")
        if self.c3_km2_s2 is not None:
            return Energy(self.c3_km2_s2, **{key: getattr(self, key) for key in self.fixed(_PLANE)})
        if self.position_km is not None and self.velocity_km_s is not None:
            (x, y, z), (u, v, w) = self.position_km, self.velocity_km_s
            return State((x, y, z), (u, v, w))
        if self.given(_STATE):
            raise BadKey(section, "a state needs both position_km and velocity_km_s")
        return _completed(self._elements(section, body_radius_km), section)

    def elements_of(self, section: str, body_radius_km: Number) -> Orbit:
        """The elements that have a number. The others are None."""
        sizes = {}
        for element, keys in SIZE_KEYS.items():
            if len(given := self.given(keys)) > 1:
                raise BadKey(f"{section}.{given[1]}", f"contradicts {given[0]}: give one of them")
            for key in self.fixed(keys):
                value = getattr(self, key) * (AU_KM if key.endswith("_au") else 1.0)
                sizes[element] = value + body_radius_km if "altitude" in key else value
        if len(sizes) > 2:
            keys_given = ", ".join(self.fixed(_SIZES))
            raise BadKey(
                section, f"{keys_given} contradict: two of them fix the size and shape of an orbit"
            )
        return Orbit(**sizes, **{key: getattr(self, key) for key in self.fixed(_ANGLES)})

    def _elements(self, section: str, body_radius_km: Number) -> Orbit:
        orbit = self.elements_of(section, body_radius_km)
        free = [key for key in _SIZES + _ANGLES[:3] if _is_free(getattr(self, key))]
        if section == "initial" and free:
            raise BadKey(f"initial.{free[0]}", "cannot be free: only true_anomaly_deg can")
        if section == "initial":
            orbit = orbit._replace(**dict.fromkeys(set(_ANGLES) - set(self.given(_ANGLES)), 0.0))
        if self.mean_anomaly_deg is not None:
            orbit = orbit._replace(true_anomaly_deg=self._true_anomaly(section, orbit))
        if self.elements == "mean" and section == "initial" and orbit.true_anomaly_deg is None:
            raise BadKey("initial.true_anomaly_deg", 'cannot be free with elements = "mean"')
        phased = self.elements == "mean" and orbit.true_anomaly_deg is not None
        lacking = [key for key in _ANGLES if getattr(orbit, key) is None]
        lacking = [
            key for key in lacking if key not in self.given([key]) or _is_free(getattr(self, key))
        ]
        if phased and self.epoch is None and (len(self.fixed(_SIZES)) < 2 or lacking):
            raise BadKey(f"{section}.elements", "with an anomaly, all six mean ones are needed")
        return orbit

    def _true_anomaly(self, section: str, orbit: Orbit) -> Number:
        key, e = f"{section}.mean_anomaly_deg", axis_and_eccentricity(orbit)[1]
        if self.true_anomaly_deg is not None:
            raise BadKey(key, "contradicts true_anomaly_deg: give one of them")
        if e is None:
            raise BadKey(key, "needs the eccentricity, or two elements that fix it")
        assert self.mean_anomaly_deg is not None
        mean = self.mean_anomaly_deg * (np.pi / 180)
        xp = np if isinstance(mean + e, float) else import_module("jax.numpy")
        with np.errstate(invalid="ignore"):  # an impossible eccentricity is refused later
            return true_anomaly(mean, e, xp) * (180 / np.pi)


def _is_free(value: object) -> bool:
    return isinstance(value, str) and value == "free"


def _geo_elements(keys: Collection[str]) -> dict[str, object]:
    """The geostationary orbit's elements: its apsides if `keys` name one, or else a and e."""
    if any("apsis" in key for key in keys):
        sizes = dict.fromkeys(("periapsis_radius_km", "apoapsis_radius_km"), GEO_RADIUS_KM)
    else:
        sizes = {"semi_major_axis_km": GEO_RADIUS_KM, "eccentricity": 0.0}
    return sizes | {"inclination_deg": 0.0}


def _completed(orbit: Orbit, section: str) -> Orbit:
    if section == "target":
        if all(element is None for element in orbit):
            raise BadKey("target", 'fixes nothing: give orbit = "geo", elements, or a state')
        return orbit
    if sum(size is not None for size in orbit[:4]) < 2:
        raise BadKey(
            "initial",
            "needs the periapsis and the apoapsis (as radii or altitudes), or "
            "semi_major_axis_km and eccentricity, or a state, or a planet",
        )
    named = orbit.raan_deg is None
    return orbit._replace(raan_deg=0.0, argp_deg=0.0, true_anomaly_deg=0.0) if named else orbit
