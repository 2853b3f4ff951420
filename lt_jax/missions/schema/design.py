"""`[design]` of a three-body mission."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from lt_jax.errors import InputError
from lt_jax.missions.schema.base import Section
from lt_jax.missions.schema.values import Positive, listed


def _in_order(pair: tuple[float, ...]) -> tuple[float, ...]:
    if pair[0] > pair[1]:
        raise InputError("is [least, greatest], but the first is the greater")
    return pair


_Bounds = Annotated[
    tuple[Positive, ...],
    Field(min_length=2, max_length=2),
    BeforeValidator(listed),
    AfterValidator(_in_order),
]


class Design(Section):
    """`[design]`: the bounds of what is optimised, in place of the spacecraft's own value."""

    acceleration_m_s2: _Bounds | None = None
    exhaust_speed_km_s: _Bounds | None = None
