"""Escape to an energy, and capture from one, where the last revolutions are no spiral."""

import math
from collections.abc import Iterator
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.control.kernel import Kernel, on_host
from lt_jax.control.solution import Guess, Solution
from lt_jax.physics.coordinates.equinoctial import CLOCK, Equinoctial
from lt_jax.physics.ends import Start
from lt_jax.physics.ends.energy import Approach
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.outcome import Progress
from lt_jax.transfers.search import averaged, refine, tuning
from lt_jax.transfers.search.moves import leg_of, morph, rough, towards
from lt_jax.transfers.search.task import Task

_DISTANCE, _CLIMB = 0.879, 0.684
"""At zero energy on a long spiral under tangential thrust: r √(acceleration/μ), and the
flight-path angle."""


def opened(model: Model, bound: Solution, leg: Leg, progress: Progress) -> Solution:
    """From the transfer to a large orbit, raise the energy of its end."""
    progress("raising the energy of the target")
    near = replace(bound, options=rough(bound.options))
    smoothing = None if leg.smoothing is None else tuning.SMOOTHING
    easy = refine.searching(model, leg_of(near))._replace(fix_revolutions=0.0, smoothing=smoothing)
    near = morph(near, easy._replace(dither=leg.dither))
    size = np.asarray(easy.end.inverse_size)  # type: ignore[attr-defined]
    for share in (0.6, 0.3, 0.1, 0.0):
        near = morph(near, end=replace(leg.end, inverse_size=share * size), min_step=0.002)  # type: ignore[call-arg]
    return refine.polish(model, morph(near, end=leg.end, min_step=0.002), progress)


def captured(task: Task) -> Iterator[Solution]:
    """Brake along the velocity from a parabola, and move the target from where that leads."""
    model, start = task.model, task.leg.start
    if not isinstance(start, Approach):
        return
    task.progress("braking from a parabola")
    parabola, units = replace(start, inverse_axis=0.0), task.leg.coordinates
    leg = averaged.plain(model, task.leg)._replace(start=parabola, end=task.leg.end)
    leg = refine.without_phase(refine.searching(model, leg).scaled(0.0))
    revolutions = task.estimate[1] + (1 / units.scale * start.state[0] ** 4) / (8 * math.pi)
    for turn in (0.0, 0.25, 0.5, 0.75):
        departure = np.array(
            [math.log(_DISTANCE / units.scale**0.5), -_CLIMB, math.tau * turn, 0, 0]
        )
        guess = Guess(on_host(_braking(parabola, departure, units)), departure=departure)
        leg = leg._replace(revolutions=turn + max(0.9 * revolutions, 0.1))
        near = towards(leg, guess, rough(model.options(2 * revolutions)))
        near = morph(near, start=start, first_step=0.1, min_step=0.002)
        near = averaged.for_leg(near, task.leg)
        yield refine.polish(model, refine.on_phase(model, near, task.leg), task.progress)


@Kernel
def _braking(start: Start, departure: Array, units: Equinoctial) -> Array:
    """The costate is along the gradient of 1/a, with a primer of unit length."""
    phase, x = start.moved(departure, units)
    slope = jax.grad(lambda x: x[0] ** 2 * (1 - x[1] ** 2 - x[2] ** 2) / 2)(x)
    speed = jnp.linalg.norm(units.craft(units.scale * phase, x).velocity_km_s) / units.speed_km_s
    return (slope / speed).at[CLOCK].set(-1)
