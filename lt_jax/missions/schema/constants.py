"""`[constants]`."""

from typing import Annotated

from pydantic import Field

from lt_jax.astro.bodies import BODIES, G0_M_S2
from lt_jax.missions.schema.base import BadKey, Section
from lt_jax.missions.schema.values import Positive, Real
from lt_jax.transfers.three_body.spec import System

_USUAL = System()


class Constants(Section):
    """`[constants]`: overrides of physical constants. A kind adds its own in a subclass."""

    g0_m_s2: Annotated[Real, Field(gt=9, lt=11)] = G0_M_S2


class OrbitConstants(Constants):
    """`[constants]`, with those of the central body."""

    mu_km3_s2: Positive | None = None
    body_radius_km: Positive | None = None

    def check(self, central_body: str) -> None:
        """Refuse a constant so far above its usual value that it must be in the wrong unit."""
        usual = BODIES[central_body]
        for key, value in (("mu_km3_s2", usual.mu_km3_s2), ("body_radius_km", usual.radius_km)):
            given = getattr(self, key)
            if given is not None and given > 500 * value:
                cause = f"{given:g} is far above the usual {value:.10g}; is it in metres?"
                raise BadKey(f"constants.{key}", cause)


class SystemConstants(Constants):
    """`[constants]`, with those of the Earth and the Moon."""

    mass_ratio: Annotated[Real, Field(ge=1e-3, le=0.5)] = _USUAL.mass_ratio
    distance_km: Annotated[Real, Field(ge=2e5, le=1e6)] = _USUAL.distance_km
    mu_km3_s2: Annotated[Real, Field(ge=1e5, le=1e6)] = _USUAL.mu_km3_s2
