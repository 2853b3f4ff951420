"""The user's own forces and engine, evaluated for the audit.

They have no second statement, so the audit takes them at their word. It adds them to its own
account of the built-in forces, which are then still tested.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.control.runtime.kernel import Kernel
from lt_jax.control.runtime.rewriting.fusion import fused
from lt_jax.physics.engines import Engine
from lt_jax.physics.forces import Force
from lt_jax.physics.parts import Part
from lt_jax.physics.states import State
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.verify.flight import Point, craft_at

_BLOCK = 128
"""The points in one compiled call. It is fixed, so that their total number compiles nothing."""


class OwnOutput(NamedTuple):
    """What the user's parts give at some points."""

    acceleration_km_s2: np.ndarray
    """The sum of the user's forces; zero if there are none."""
    engine: np.ndarray | None
    """The full thrust in N and then the flow in kg/s; None if the engine is the mission's."""


def has_own_physics(parts: Sequence[Part]) -> bool:
    """Whether any of the user's parts is a force, an engine or a state."""
    return any(isinstance(part, Force | Engine | State) for part in parts)


def own_output(leg: Leg, parts: Sequence[Part], points: np.ndarray) -> OwnOutput:
    """Evaluate the user's `parts` at an array of `Point`s, in the leg's coordinates and sky."""
    shape, rows = points.shape[:-1], points.reshape(-1, points.shape[-1])
    if not has_own_physics(parts):
        return OwnOutput(np.zeros((*shape, 3)), None)
    # The leg's copies of the user's forces come last, and have the strength that was solved for.
    built_in = len(leg.forces) - sum(isinstance(part, Force) for part in parts)
    own = leg._replace(forces=leg.forces[built_in:], shadow=None, pauses=None, penalties=())
    blocks = np.pad(rows, [(0, -len(rows) % _BLOCK), (0, 0)], "edge")
    blocks = blocks.reshape(-1, _BLOCK, rows.shape[1])
    values = np.vstack([_outputs(own, block) for block in blocks])[: len(rows)].reshape(*shape, 5)
    has_engine = any(isinstance(part, Engine) for part in parts)
    return OwnOutput(values[..., :3], np.moveaxis(values[..., 3:], -1, 0) if has_engine else None)


@Kernel
def _outputs(leg: Leg, points: Array) -> Array:
    return jax.vmap(_output, (None, 0))(leg, points)


@fused
def _output(leg: Leg, point: Point) -> Array:
    craft = craft_at(leg, point)
    push = leg.push(craft)
    return jnp.hstack([jnp.zeros(3) if push is None else push, *leg.engine.output(craft)])
