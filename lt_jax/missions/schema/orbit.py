"""`[orbit]` of a battery mission."""

from lt_jax.astro.bodies import BODIES
from lt_jax.missions.schema.base import BadKey, Section
from lt_jax.missions.schema.values import Positive


class CircularOrbit(Section):
    """`[orbit]`: the initial circular orbit."""

    radius_km: Positive

    def check(self, central_body: str, delta_r: float) -> None:
        """Refuse a start, or a target `delta_r` away from it, that is inside the body."""
        surface = BODIES[central_body].radius_km
        if self.radius_km <= surface:
            raise BadKey("orbit.radius_km", f"is inside the {central_body}; is it an altitude?")
        if self.radius_km * (1 + delta_r) <= surface:
            raise BadKey("manoeuvre.delta_r", f"puts the target inside the {central_body}")
