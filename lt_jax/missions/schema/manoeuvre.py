"""`[manoeuvre]` of a battery mission."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from lt_jax.missions.schema.base import BadKey, Section
from lt_jax.missions.schema.values import NonNegative, Real

_LARGE = 0.03


class Manoeuvre(Section):
    """`[manoeuvre]`: the change of radius, over the initial one, and of plane; and the shadow."""

    delta_r: Annotated[Real, Field(gt=-1)] = 0.0
    delta_i_rad: Real = 0.0
    shadow_width_deg: NonNegative

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.delta_r == self.delta_i_rad == 0:
            raise BadKey("delta_r", "is zero and so is delta_i_rad: there is nothing to do")
        if abs(self.delta_i_rad) > math.pi / 2:
            raise BadKey("delta_i_rad", "is far too large for the linear model; is it in degrees?")
        if self.shadow_width_deg >= 360:
            raise BadKey("shadow_width_deg", "leaves no sunlight, so the manoeuvre is infeasible")
        return self

    def warnings(self) -> list[str]:
        """A warning if the manoeuvre is large for the linear model."""
        size = math.hypot(self.delta_r, self.delta_i_rad)
        if size <= _LARGE:
            return []
        return [
            f"manoeuvre: a size of {size:.3g} is large for the linear model, see "
            "check.relative_miss; delta_r is a share of the radius, and delta_i_rad is in radians"
        ]
