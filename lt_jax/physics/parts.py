"""The parts that a user may bring."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from lt_jax.errors import InputError
from lt_jax.physics.craft import Craft
from lt_jax.physics.ends import End
from lt_jax.physics.engines import Engine
from lt_jax.physics.forces import Force
from lt_jax.physics.forces.function import FunctionForce
from lt_jax.physics.limits import Limit

Part = Force | Engine | End | Limit


def checked_parts(accelerations: Sequence[Callable], parts: Sequence[Part]) -> tuple[Part, ...]:
    """The parts, and the functions as forces; or an `InputError`."""
    if not all(map(callable, accelerations)):
        raise InputError("each acceleration must be a function (t_s, position, velocity, mass)")
    for part in parts:
        if not isinstance(part, Part):
            slip = ": call it to make one" if isinstance(part, type) else ""
            raise InputError(f"a part is a Force, an Engine, an End or a Limit, got {part!r}{slip}")
    for kind in (Engine, End):
        if sum(isinstance(part, kind) for part in parts) > 1:
            raise InputError(f"a transfer has one {kind.__name__}, but `parts` holds more")
    return (*map(FunctionForce, accelerations), *parts)


def check_shapes(parts: Sequence[Part], craft: Callable[[], Craft]) -> None:
    """Refuse by name a part whose method returns the wrong shape."""

    def shape(method: Callable[[Craft], object]) -> tuple[int, ...]:
        return jax.eval_shape(lambda: jnp.asarray(method(craft()))).shape

    for part in parts:
        name = type(part).__name__
        if isinstance(part, Force) and (found := shape(part.acceleration)) != (3,):
            raise InputError(f"the acceleration of {name} must have shape (3,), not {found}")
        if isinstance(part, Engine) and (found := shape(part.output)) != (2,):
            raise InputError(f"{name}.output must return a thrust and a flow, not shape {found}")
        if isinstance(part, End) and not 1 <= np.prod(found := shape(part.miss)) <= 6:
            raise InputError(f"{name}.miss must return 1 to 6 numbers, not shape {found}")
