"""The mass that a launcher sends off at an excess speed. This module imports no JAX."""

import math
from typing import NamedTuple

from lt_jax._types import Numeric


class Stage(NamedTuple):
    """An upper stage that leaves a circular parking orbit in one impulse."""

    mass_kg: Numeric
    parking_speed_km_s: Numeric
    exhaust_speed_km_s: Numeric
    dropped_mass_kg: Numeric

    def payload_kg(self, v_inf_km_s: Numeric) -> Numeric:
        """The mass sent off at an excess speed, by the rocket equation."""
        impulse = (v_inf_km_s**2 + 2 * self.parking_speed_km_s**2) ** 0.5 - self.parking_speed_km_s
        ratio = math.e ** (-impulse / self.exhaust_speed_km_s)  # `math.exp` takes no tracer
        return self.mass_kg * ratio - self.dropped_mass_kg


class Performance(NamedTuple):
    """A launcher as it is sold: its load as a polynomial in C3, the square of the excess speed."""

    coefficients: tuple[Numeric, ...]
    """In kg and km²/s², lowest power first."""

    def payload_kg(self, v_inf_km_s: Numeric) -> Numeric:
        """The mass sent off at an excess speed."""
        return sum(c * v_inf_km_s ** (2 * k) for k, c in enumerate(self.coefficients))


Launcher = Stage | Performance
