"""A direct problem as a function of one bounded vector, with its gradients by reverse mode.

The vector holds the controls, the inner nodes as shares of the duration, the duration, and the
parameters. Moving a node so changes only its two steps, which keeps the problem well conditioned.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.optimize import isotonic_regression

from lt_jax.control.direct.problem import ControlTable, DirectProblem, fly
from lt_jax.control.direct.worst import POINTS, worst_values
from lt_jax.control.kernel import Kernel
from lt_jax.errors import InputError

_TOUCHING = 1e-6
_CAPACITY = 64
"""Tables are padded to this many steps, doubled as needed, so that most share one compilation."""


def capacity(steps: int) -> int:
    """To which a table of so many steps is padded."""
    return max(_CAPACITY, 1 << (steps - 1).bit_length())


class Point(NamedTuple):
    """The unknowns, and there as rows the payoff, the terminal constraints and the worst points."""

    unknowns: np.ndarray
    values: np.ndarray
    gradients: np.ndarray
    adjoints: np.ndarray
    """The gradients with respect to the state, (row, node, state)."""
    states: np.ndarray
    limits: int = 0
    """How many of the last rows need only be at least 0."""

    def misses(self, values: np.ndarray) -> np.ndarray:
        """By how much values like its own break each constraint."""
        return np.where(self.is_limit, np.minimum(values[1:], 0), values[1:])

    @property
    def is_limit(self) -> np.ndarray:
        """For each constraint."""
        return np.arange(len(self.values) - 1)[::-1] < self.limits

    def binding(self, values: np.ndarray) -> np.ndarray:
        """Which constraints hold as equations."""
        return ~self.is_limit | (values[1:] < _TOUCHING)

    @property
    def finite(self) -> bool:
        """Whether the flow and its gradients could be computed."""
        return bool(np.isfinite(self.values).all() and np.isfinite(self.gradients).all())

    @property
    def violation(self) -> float:
        """The largest miss of a constraint."""
        return float(np.abs(self.misses(self.values)).max(initial=0.0))


class Transcription:
    """The finite problem for tables shaped like one guess."""

    def __init__(self, problem: DirectProblem, args: Any, guess: ControlTable) -> None:
        times, controls, parameters = _checked(guess)
        self.shape, self.initial_time = controls.shape, times[0]
        self.nodes = slice(controls.size, controls.size + len(controls) - 1)
        self.duration = self.nodes.stop
        self.parameters = slice(self.duration + 1, None)

        duration = times[-1] - times[0]
        shares = (times[1:-1] - times[0]) / duration
        final_time = (times[0], np.inf) if problem.final_time is None else problem.final_time
        ends = np.broadcast_to(np.asarray(final_time, float), 2) - times[0]
        if not ends[1] > 0:
            raise InputError(f"final_time must be after the table's start, {times[0]:g}")
        self.lower, self.upper = np.hstack(
            [
                _bounds("control_bounds", problem.control_bounds, controls.shape),
                _bounds("", (0, 1) if problem.free_times else (shares, shares), shares.shape),
                _bounds("final_time", np.maximum(ends, 0), (1,)),
                _bounds("parameter_bounds", problem.parameter_bounds, parameters.shape),
            ]
        )
        self.start = self.project(np.hstack([controls.ravel(), shares, duration, parameters]))

        size = np.maximum(1.0, np.abs(self.start))
        size[self.nodes], size[self.duration] = 1 / len(controls), self.start[self.duration] / 2
        self.scale = np.minimum(size, self.upper - self.lower)
        """How far each unknown can move before the problem looks different; 0 if it is fixed."""

        # What only the optimiser reads is kept out of the compiled program's signature.
        model = replace(
            problem, final_time=None, control_bounds=None, parameter_bounds=None, free_times=True
        )
        self._model = jax.tree.map(_traceable, (model, args))
        self._limits = POINTS * len(problem.constraints)
        self._padding = capacity(len(controls)) - len(controls)

    def table(self, unknowns: np.ndarray) -> ControlTable:
        """The control that a vector stands for."""
        times = self.initial_time + unknowns[self.duration] * self.shares(unknowns)
        controls = unknowns[: self.nodes.start].reshape(self.shape)
        return ControlTable(times, controls, unknowns[self.parameters])

    def shares(self, unknowns: np.ndarray) -> np.ndarray:
        """Every node's share of the duration, from 0 to 1."""
        return np.concatenate([[0.0], unknowns[self.nodes], [1.0]])

    def scaled(self, step: np.ndarray) -> np.ndarray:
        """A step in units of each unknown's scale."""
        return step / np.where(self.scale > 0, self.scale, 1.0)

    def project(self, unknowns: np.ndarray) -> np.ndarray:
        """The nearest vector within the bounds whose nodes are in order."""
        unknowns = unknowns.copy()
        if (np.diff(unknowns[self.nodes]) < 0).any():
            unknowns[self.nodes] = isotonic_regression(unknowns[self.nodes]).x
        return np.clip(unknowns, self.lower, self.upper)

    def interior(self, unknowns: np.ndarray) -> np.ndarray:
        """Which unknowns can move both ways: off their bounds, and next to no vanished step."""
        margin = 1e-9 * self.scale
        free = (unknowns > self.lower + margin) & (unknowns < self.upper - margin)
        opened = np.diff(self.shares(unknowns)) > 1e-9
        free[self.nodes] &= opened[:-1] & opened[1:]
        return free

    def values(self, unknowns: np.ndarray) -> np.ndarray:
        """The payoff, then the terminal constraints: one flow."""
        return np.asarray(_values(*self._model, *self._padded(unknowns)))

    def linearise(self, unknowns: np.ndarray) -> Point:
        """The values with their gradients: one flow, and one reverse pass for all the rows."""
        found = _linearisation(*self._model, *self._padded(unknowns))
        values, states, by_time, by_control, by_parameter, adjoints = map(np.asarray, found)
        steps = self.shape[0]
        by_time = by_time[:, : steps + 1]
        gradients = [
            by_control[:, :steps].reshape(len(values), -1),
            by_time[:, 1:-1] * unknowns[self.duration],
            by_time @ self.shares(unknowns)[:, None],
            by_parameter,
        ]
        nodes = adjoints[:, : steps + 1], states[: steps + 1]
        return Point(unknowns, values, np.hstack(gradients), *nodes, self._limits)

    def lagrangian(self, multipliers: np.ndarray, args: Any) -> Array:
        """At the guess, as a function of `args` that JAX can differentiate."""
        values = _values(self._model[0], jax.tree.map(_traceable, args), *self._padded(self.start))
        return values @ np.append(1.0, multipliers)

    def _padded(self, unknowns: np.ndarray) -> tuple[ControlTable, np.int64]:
        times, controls, parameters = self.table(unknowns)
        times = np.concatenate([times, np.zeros(self._padding)])
        controls = np.concatenate([controls, np.zeros((self._padding, self.shape[1]))])
        return ControlTable(times, controls, parameters), np.int64(self.shape[0])


def _traceable(leaf: Any) -> Any:
    """Numbers as arrays, so that a new value compiles nothing."""
    numeric = isinstance(leaf, float) or eqx.is_inexact_array(leaf)
    return jnp.asarray(leaf, float) if numeric and not jnp.iscomplexobj(leaf) else leaf


def _checked(guess: ControlTable) -> list[np.ndarray]:
    if not isinstance(guess, ControlTable):
        raise InputError(f"a guess is a ControlTable, got {type(guess).__name__}")
    times, controls, parameters = parts = [np.asarray(part, float) for part in guess]
    if controls.ndim != 2 or times.shape != (len(controls) + 1,) or parameters.ndim != 1:
        raise InputError(
            "a ControlTable has times (steps + 1,), controls (steps, controls) and parameters "
            f"(parameters,), got {times.shape}, {controls.shape} and {parameters.shape}"
        )
    if not all(np.isfinite(part).all() for part in parts):
        raise InputError("the guess has values that are not finite")
    if (np.diff(times) < 0).any() or times[-1] == times[0]:
        raise InputError("the guess's times must not decrease, and must span some time")
    return parts


def _bounds(name: str, pair: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        lower, upper = (np.broadcast_to(np.asarray(end, float), shape).ravel() for end in pair)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be (lower, upper), each broadcastable to {shape}") from None
    if not (lower <= upper).all():
        raise InputError(f"{name} has a lower bound above its upper bound")
    return np.stack([lower, upper])


def _ends(
    problem: DirectProblem, args: Any, table: ControlTable, steps: Array, kicks: Any
) -> tuple[Array, Array]:
    states = fly(problem, table, args, steps, kicks)
    end = table.times[steps], states[-1], table.parameters, args
    payoff = jnp.asarray(problem.payoff(*end), float)
    if payoff.shape != ():
        raise InputError(f"payoff must return a scalar, got shape {payoff.shape}")
    terminal = jnp.zeros(0) if problem.terminal is None else jnp.asarray(problem.terminal(*end))
    limits = worst_values(problem, args, table, steps, states)
    return jnp.hstack([payoff, jnp.ravel(terminal), limits]), states


@Kernel
def _values(problem: DirectProblem, args: Any, table: ControlTable, steps: Array) -> Array:
    return _ends(problem, args, table, steps, 0.0)[0]


@Kernel
def _linearisation(problem: DirectProblem, args: Any, table: ControlTable, steps: Array) -> Any:
    kicks = jnp.zeros((len(table.times), len(problem.start(table.parameters, args))))
    values, pull_back, states = jax.vjp(
        lambda table, kicks: _ends(problem, args, table, steps, kicks), table, kicks, has_aux=True
    )
    by_table, adjoints = jax.vmap(pull_back)(jnp.eye(len(values)))
    return values, states, *by_table, adjoints
