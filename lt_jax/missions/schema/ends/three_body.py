"""`[initial]` and `[target]` of a three-body mission."""

import math
from collections.abc import Callable, Collection
from typing import Annotated, Any

from pydantic import BeforeValidator

from lt_jax.astro.families import Fits
from lt_jax.missions.schema.base import BadKey
from lt_jax.missions.schema.ends.about import ELEMENT_KEYS, AboutKeys
from lt_jax.missions.schema.ends.orbit import OrbitEnd
from lt_jax.missions.schema.ends.periodic import FAMILY_KEYS, PeriodicKeys
from lt_jax.missions.schema.values import Real, Vector, listed
from lt_jax.transfers.three_body.spec import PRIMARIES, RADII_KM, End, System

_FORMS = (("point",), ("state",), ("position_km", "velocity_km_s"))
_FARTHEST = 10.0
"""In units of the Moon's distance and of its speed: more than this is a slip of unit."""


class ThreeBodyEnd(AboutKeys, PeriodicKeys):
    """`[initial]` or `[target]`: a libration point, a periodic orbit, elements or a state."""

    later_keys = (*PeriodicKeys.later_keys, "about", *ELEMENT_KEYS)

    state: Annotated[tuple[Real, ...], BeforeValidator(listed)] | None = None
    position_km: Vector | None = None
    velocity_km_s: Vector | None = None

    @classmethod
    def without_conflicts(cls, table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
        """One way of stating the end replaces the others."""
        about = {"about", *ELEMENT_KEYS}
        if "about" in keys or ("about" in table and about & set(keys)):
            kept = {key: table[key] for key in table if key in about}
            return OrbitEnd.without_conflicts(kept, set(keys) - {"about"})
        if {"orbit", "point", "state", "position_km", "velocity_km_s"} & set(keys):
            table = {key: value for key, value in table.items() if key not in about}
        others = (
            {"period_days", "jacobi", "member"} if {"period_days", "jacobi"} & set(keys) else set()
        )
        if "orbit" in keys:
            others = set(table) - {"phase"}
        elif any(set(form) & set(keys) for form in _FORMS["orbit" in table :]):
            others = {key for form in _FORMS if not set(form) & set(keys) for key in form}
            others |= {*FAMILY_KEYS, *(("periodic", "phase") if "point" in keys else ())}
        return {key: value for key, value in table.items() if key not in others}

    def resolve(
        self, name: str, system: System, altitude_km: float, find: Callable[..., Fits]
    ) -> End:
        """The solver's form; `name` is the section's."""
        given = tuple(key for form in _FORMS for key in form if getattr(self, key) is not None)
        if self.about is not None:
            others = (*given, *FAMILY_KEYS, "periodic", "phase")
            if extra := [key for key in others if getattr(self, key) not in (None, False)]:
                raise BadKey(f"{name}.{extra[0]}", "contradicts about: give the orbit's elements")
            return self.about_body(name, altitude_km)
        if stray := [key for key in ELEMENT_KEYS if getattr(self, key) is not None]:
            raise BadKey(f"{name}.{stray[0]}", 'needs about = "earth" or "moon"')
        if self.orbit is not None:
            if extra := [key for key in given if key != "point"]:
                raise BadKey(f"{name}.{extra[0]}", "contradicts orbit: give one or the other")
            return self.of_family(name, system, find)
        if stray := [key for key in FAMILY_KEYS if getattr(self, key) is not None]:
            raise BadKey(f"{name}.{stray[0]}", "needs an orbit")
        if (self.periodic and self.point) or (self.phase is not None and not self.periodic):
            raise BadKey(name, "periodic = true goes with a state, and phase with a periodic orbit")
        if given not in _FORMS:
            got = f", not {' with '.join(given)}" if given else ""
            raise BadKey(
                name,
                f"give point, or orbit, or about, or state, or position_km and velocity_km_s{got}",
            )
        if self.point is not None:
            return self.point
        key, state = f"{name}.{given[0]}", self._state(name, system)
        if max(map(abs, state)) > _FARTHEST:
            hint = "state has no unit: for km give position_km and velocity_km_s"
            raise BadKey(key, f"is far outside the system; {hint if self.state else 'is it in m?'}")
        for place, (body, radius_km) in enumerate(zip(PRIMARIES, RADII_KM, strict=True)):
            distance_km = (
                math.dist(state[:3], (place - system.mass_ratio, 0, 0)) * system.distance_km
            )
            if distance_km <= radius_km + altitude_km:
                where = "inside" if distance_km <= radius_km else "below min_altitude_km over"
                cause = f"is {where} the {body.title()}; positions count from the barycentre"
                raise BadKey(key, cause)
        return self.through(key, state, system) if self.periodic else state

    def _state(self, name: str, system: System) -> tuple[float, ...]:
        if self.position_km is not None and self.velocity_km_s is not None:
            position = (part / system.distance_km for part in self.position_km)
            return *position, *(part / system.speed_km_s for part in self.velocity_km_s)
        match self.state:
            case (x, y, vx, vy):
                return x, y, 0.0, vx, vy, 0.0
            case (_, _, _, _, _, _):
                return self.state
        raise BadKey(f"{name}.state", "is [x, y, z, vx, vy, vz], or in the plane [x, y, vx, vy]")
