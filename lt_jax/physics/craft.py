"""What a part is told of the spacecraft."""

from typing import NamedTuple

from jaxtyping import Array, Float

from lt_jax.astro.ephemeris import View

Number = float | Array
"""A parameter: a float, or a JAX scalar while it is traced."""
Scalar = Float[Array, ""]
Vector = Float[Array, "3"]


class Craft(NamedTuple):
    """The spacecraft at one instant, in the mission's axes. What no part reads costs nothing."""

    days: Scalar
    """The time since launch."""
    position_km: Vector
    velocity_km_s: Vector
    mass_kg: Scalar
    state: Float[Array, " n"]
    """The state vector in the leg's own coordinates and units."""
    phase: Scalar
    """The leg's independent variable as an angle: about one body, the true longitude."""
    sky: View | None = None
    """The Sun, the Moon and the Earth's orientation, where the mission has a date."""
    states: dict[str, Scalar] | None = None
    """The present value of each `State` among the user's parts, by its name."""
