"""How a Hamiltonian depends on its controls, found from its derivatives at random points.

The parameters are random too, so that the answer holds for every value of `args`. What this
overlooks cannot give a wrong solution, as `path_checks` tests the control along each path.
"""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import Array

from lt_jax._types import Numeric, PyTree
from lt_jax.control.flow.dynamics import Dynamics
from lt_jax.control.problem import Ball, Box
from lt_jax.control.runtime.kernel import Kernel, flatten, kinds_of, on_host

TINY = 1e-30
"""A control this near to zero shows one side of a kink there."""
_PROBES = 36
_ROUNDING = 1e-9
_ALONE, _FAR = 1e40, 1e12


class Traits(NamedTuple):
    """How H depends on its controls. A tuple has an entry for each, or one for a `Ball`'s norm."""

    kinked: tuple[bool, ...]
    """Whether H has a corner where the control is zero, as with `abs` or a norm."""
    curved: tuple[bool, ...]
    """Whether H is other than affine in the control on each side of zero."""
    periodic: tuple[bool, ...]
    """Whether the control is an angle, in which H is periodic."""
    quadratic: bool
    """Whether H is at most quadratic in the curved controls."""
    coupled: bool
    """Whether the best curved controls depend on the other controls."""
    explicit: bool
    """Whether H is affine in the costate, so that no control has been maximised over yet."""
    homogeneous: bool
    """Whether H is proportional to the size of the costate."""


def is_round(controls: Box | Ball | None) -> bool:
    """Whether these controls are a `Ball` of two or more, and so have a direction."""
    return isinstance(controls, Ball) and controls.size > 1


def traits_of(dynamics: Dynamics) -> Traits:
    """The `Traits` of a problem, which are found once for all problems of its structure."""
    leaves, structure = flatten((dynamics,))
    return _traits(structure, kinds_of(leaves))


@functools.lru_cache(256)
def _traits(structure: PyTreeDef, kinds: tuple) -> Traits:
    with ThreadPoolExecutor(1) as pool:  # no trace is under way in a new thread
        return pool.submit(_probe, structure, kinds).result()


@Kernel
def _expansion(dynamics: Dynamics, t: Array, z: Array, u: Array) -> tuple[Array, ...]:
    def slopes(u: Array) -> tuple[Array, tuple]:
        def stated(u: Array, costate: Array) -> Array:
            control = u.reshape(dynamics.sample_control.shape)
            return dynamics.problem.net_hamiltonian(t, z[0], costate, control, dynamics.args)

        value, (slope, rates) = jax.value_and_grad(stated, (0, 1))(u, z[1])
        return slope, (value, slope, rates)

    hessian, (value, slope, rates) = jax.jacfwd(slopes, has_aux=True)(u)
    return value, slope, hessian, rates


def _probe(structure: PyTreeDef, kinds: tuple) -> Traits:
    random, found = np.random.default_rng(0), []
    for k in range(_PROBES):
        leaves = [_random_leaf(random, *kind) for kind in kinds]
        (dynamics,) = jax.tree.unflatten(structure, leaves)
        states, size = dynamics.sizes
        # Most are positive and under one, which is within the domain of most functions.
        # The last are large, for what vanishes near one, such as exp(−2500 / temperature).
        signs, decades = (1, -1) if k % 3 == 2 else (1,), 3 * (k >= 2 * _PROBES // 3)
        t, z, *controls = (
            random.uniform(0.1, 0.9 + 2 * (k % 2), shape)
            * random.choice(signs, shape)
            * 10 ** random.uniform(0, decades, shape)
            for shape in ((), (2, states), size, size)
        )
        with np.errstate(all="ignore"):
            found.append(whole := _at_point(dynamics, np.asarray(t), z, *controls))
            if dynamics.problem.controls is not None and not whole[-2]:
                # In mixed units one term hides the rest, and may bend only near zero or far off.
                small = 10.0 ** -(4 * (k // (states + 1) % 4))
                z = np.stack([small * z[0], _ALONE * (np.arange(states) == k % (states + 1))])
                near = controls[0] * (1 if is_round(dynamics.problem.controls) else small)
                alone = _at_point(dynamics, np.asarray(small * t), z, near, _FAR * controls[1])
                found.append((*alone[:-2], *whole[-2:]))
    seen: list[np.ndarray] = [np.any(each, axis=0) for each in zip(*found, strict=True)]
    kinked, curved, aperiodic, changes, mixed, implicit, uneven = seen
    return Traits(
        kinked=tuple(kinked.tolist()),
        curved=tuple(curved.tolist()),
        periodic=tuple((curved & ~aperiodic).tolist()),
        quadratic=not changes[np.ix_(curved, curved)].any(),
        coupled=bool(mixed[np.ix_(curved, ~curved)].any()),
        explicit=not implicit,
        homogeneous=not uneven,
    )


def _random_leaf(random: np.random.Generator, shape: object, kind: Any) -> Any:
    if not isinstance(shape, tuple):
        return kind
    real = np.issubdtype(kind, np.floating)
    return (random.uniform(0.2, 1.5, shape) if real else np.ones(shape)).astype(kind)


def _at_point(
    dynamics: Dynamics, t: Numeric, z: Numeric, u: np.ndarray, other: np.ndarray
) -> tuple:
    """The evidence that one point gives for each trait. A NaN counts as none."""

    def at(u: np.ndarray, costate: np.ndarray = z[1]) -> PyTree:
        return on_host(_expansion(dynamics, t, np.stack([z[0], costate]), u))

    def differ(a: Numeric, b: Numeric, scale: Numeric = 0) -> Numeric:
        return np.abs(a - b) > _ROUNDING * (np.abs(a) + np.abs(b) + scale)

    value, slope, hessian, _ = at(u)
    # Not along the costate itself, in which a maximised H is often linear.
    implicit = differ(at(u, z[1] - z[0])[3], at(u, z[1] + z[0])[3]).any()
    uneven = differ(at(u, 2 * z[1])[0], 2 * value)
    if is_round(dynamics.problem.controls):
        axes = u[None] / np.linalg.norm(u)
        zeros, moved = 0 * u[None], other[0] * u[None]
    else:
        axes = np.eye(u.size)
        zeros, moved = u * (1 - axes), np.where(axes, other, u)
    scale = np.abs(axes) @ np.abs(slope)
    left, right, further = (
        np.array([at(zero + side * axis)[1] @ axis for zero, axis in zip(zeros, axes, strict=True)])
        for side in (-TINY, TINY, 2 * TINY)
    )
    # At a pole, as of a logarithm, or at a cusp, the slope still changes beside zero.
    kinked = differ(left, right, scale) & (abs(right - further) < 1e-3 * abs(right - left))
    bend, turned = axes @ hessian @ axes.T, [at(u + 2 * np.pi * axis) for axis in axes]
    aperiodic = [
        differ(new, value, size) | differ(rise @ axis, slope @ axis, size)
        for (new, rise, *_), axis, size in zip(
            turned, axes, scale + abs(np.diag(bend)), strict=True
        )
    ]
    mixed = differ(bend, 0, scale)
    changes = [differ(axes @ at(w)[2] @ axes.T, bend, scale).any(axis=0) for w in moved]
    return kinked, np.diag(mixed), aperiodic, changes, mixed, implicit, uneven
