"""Refuse a planet as a third body where the flight starts, stops or ends at that planet."""

import math

from lt_jax.astro.bodies import BODIES
from lt_jax.missions.schema.base import BadKey
from lt_jax.transfers.orbit.spec import Endpoint, OrbitTransfer, Planet, State


def check_pulls(spec: OrbitTransfer, end: Endpoint, day: float | None) -> None:
    """Test one place of a flight about the Sun, on its day since launch if that is known.

    By patched conics the craft is at the planet's very centre, where the pull is infinite.
    """
    for name in spec.environment.third_bodies if spec.central_body == "sun" else ():
        visited = isinstance(end, Planet) and end.name == name
        if isinstance(end, State) and day is not None:
            from lt_jax.transfers.verify import textbook

            place = textbook.body(spec, name, day)[0]
            sphere_km = math.hypot(*place) * (BODIES[name].mu_km3_s2 / spec.mu_km3_s2) ** 0.4
            visited = math.dist(place, end.position_km) < sphere_km / 10
        if visited:
            raise BadKey(
                "environment.third_bodies",
                f"cannot hold {name}, which the flight visits: the patched conic there stands for "
                "its pull",
            )
