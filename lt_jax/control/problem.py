"""An optimal-control problem, stated by its Hamiltonian."""

import copy
from collections.abc import Callable, Sequence
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, ArrayLike, Float

from lt_jax._types import Args, Numeric, PyTree, ValueOrFunction
from lt_jax.errors import InputError

Scalar = Float[Array, ""]
State = Float[Array, " n"]
Hamiltonian = Callable[[Numeric, Numeric, Numeric, Numeric, Args], Numeric]
StateFunction = Callable[[Numeric, Numeric, Args], Numeric]
ControlFunction = Callable[[Numeric, Numeric, Numeric, Args], Numeric]
Module = TypeVar("Module", bound=eqx.Module)
WHOLE_TURN = 6.283
"""An angle whose bounds are further apart than this is unbounded: it can make a whole turn."""


def as_float(value: ValueOrFunction) -> ValueOrFunction:
    """A float64 array, unless `value` is a function or None."""
    if value is None or callable(value):
        return value
    if isinstance(value, jax.Array) and value.dtype == jnp.float64 and not value.weak_type:
        return value
    try:
        return jax.device_put(np.asarray(value, np.float64))  # which, unlike jnp, compiles nothing
    except jax.errors.TracerArrayConversionError:
        return jnp.asarray(value, jnp.float64)


def replaced(module: Module, **fields: object) -> Module:
    """A copy of a module with some fields replaced. They are neither converted nor checked."""
    module = copy.copy(module)
    for name, value in fields.items():
        object.__setattr__(module, name, value)
    return module


class Gate(eqx.Module):
    """A region of time and state in which the engine is off, such as a shadow.

    It multiplies the throttle; or with `controls`, each of them that is not an angle.

    Attributes:
        function: `(t, x, args) -> scalar`. The engine may run where it is positive.
        fraction: `(t, x, args) -> scalar`, for a gate with a soft edge, such as a penumbra. It
            scales the throttle wherever `function` is below 1, and need only be smooth away from
            the edges at which `function` is 0 and 1. A soft gate has no costate jumps.
        depth: the share of the thrust that the gate removes; a continuation parameter.
        jumps: whether the costate jumps at an edge, as the maximum principle requires. If false,
            each edge is treated as a fixed time, which is simpler but not optimal.
        clock: the index of the state that is that time, if the independent variable is not.
        grazing: the jump is unbounded as a pass becomes tangent, so it is regularised: it falls
            smoothly to zero as |d function/dt| falls below this value. Zero leaves every jump
            exact. In a soft gate, the fraction's term in the costate equation falls likewise.
    """

    function: StateFunction
    fraction: StateFunction | None
    depth: Scalar
    jumps: Scalar
    grazing: Scalar
    clock: int | None = eqx.field(static=True)
    fades: bool = eqx.field(static=True)
    """Whether this is a soft gate with `grazing`.

    It is static, so other gates do not pay for it.
    """

    def __init__(
        self,
        function: StateFunction,
        *,
        fraction: StateFunction | None = None,
        depth: ArrayLike = 1.0,
        jumps: ArrayLike = True,
        grazing: ArrayLike = 0.0,
        clock: int | None = None,
    ) -> None:
        self.function, self.fraction, self.clock = function, fraction, clock
        self.depth, self.jumps, self.grazing = map(as_float, (depth, jumps, grazing))
        self.fades = fraction is not None and (isinstance(grazing, jax.Array) or bool(grazing))


class Switching(eqx.Module):
    """Makes the throttle a control: on where the switching function S = ∂H/∂throttle is positive.

    Attributes:
        smoothing: ρ in the throttle ½(1 + S/√(S² + ρ²)). Zero gives exact, located switches.
        scale: `(t, x, args) -> scalar`, the unit in which S is compared with ρ.
    """

    smoothing: Scalar
    scale: StateFunction | None

    def __init__(self, smoothing: ArrayLike = 0.0, *, scale: StateFunction | None = None) -> None:
        self.smoothing, self.scale = as_float(smoothing), scale

    def decision(self, value: Scalar, t: Scalar, args: Args) -> Scalar:
        """The event function of exact switches, from the `value` of S. By default it is S."""
        return value


class Departure(eqx.Module):
    """Free parameters that move the start, and that the solve chooses optimally.

    Attributes:
        function: `(q, t0, x0, args) -> (t, x)` moves the initial time and state by the free
            parameters q. A parameter that has no effect stays at zero.
        size: the length of q.
        guess: the q from which a search starts, or a function of `args`; zero by default.
    """

    function: Callable[[Numeric, Numeric, Numeric, Args], tuple[Numeric, Numeric]]
    size: int = eqx.field(static=True)
    guess: ValueOrFunction = eqx.field(default=None, converter=as_float)


class Box(eqx.Module):
    """Controls that each lie between two bounds, which may be infinite.

    `lower` and `upper` are vectors or functions of `args`. A number stands for every component.
    """

    lower: ValueOrFunction
    upper: ValueOrFunction
    boundless: bool = eqx.field(static=True)
    """Whether all bounds are known to be infinite, so that none needs an event."""
    turns: bool = eqx.field(static=True)
    """Whether all bounds are known to span a whole turn, so that an angle needs no event."""

    def __init__(self, lower: ValueOrFunction, upper: ValueOrFunction) -> None:
        self.lower, self.upper = as_float(lower), as_float(upper)
        known = not any(callable(x) or isinstance(x, Tracer) for x in (self.lower, self.upper))
        if known:
            low, high = np.atleast_1d(self.lower, self.upper)
            fit = low.ndim == high.ndim == 1 and len({low.size, high.size} - {1}) <= 1
            if not (fit and low.size and high.size and np.all(low <= high)):
                raise InputError(
                    "A `Box` takes two vectors of one length, with `lower` at most `upper`, "
                    f"but got {low} and {high}."
                )
        self.boundless = known and bool(np.isinf(np.hstack([low, high])).all())
        self.turns = known and bool(np.all(high - low > WHOLE_TURN))

    def bounds(self, args: Args) -> tuple[Array, Array]:
        """The vectors of lower and upper bounds, for these `args`."""
        given = jnp.atleast_1d(_resolve(self.lower, args), _resolve(self.upper, args))
        lower, upper = jnp.broadcast_arrays(*given)
        return lower, upper


class Ball(eqx.Module):
    """`size` controls whose norm is at most `radius`, a number or a function of `args`."""

    radius: ValueOrFunction
    size: int = eqx.field(static=True)

    def __init__(self, radius: ValueOrFunction, size: int) -> None:
        self.radius, self.size = as_float(radius), size
        known = not (callable(radius) or isinstance(self.radius, Tracer))
        if known and not (np.ndim(radius) == 0 and radius > 0):
            raise InputError(f"A `Ball`'s radius must be a positive number, not {radius!r}.")
        if not isinstance(size, int | np.integer) or size < 1:
            raise InputError(f"A `Ball`'s size is the number of controls, not {size!r}.")

    def bounds(self, args: Args) -> tuple[Array, Array]:
        """The lower and upper bounds of the smallest box that holds the ball."""
        upper = jnp.full(self.size, _resolve(self.radius, args))
        return -upper, upper


def _nothing(t: Scalar, x: State, args: Args) -> Scalar:
    return jnp.zeros(())


class Problem(eqx.Module):
    """Maximise `payoff` at the final time, less ∫ `running_cost` dt, subject to `terminal` = 0.

    Every function takes the `args` that are given to `solve`. Put there whatever is to be
    changed, batched or differentiated: a new value in `args` compiles nothing.

    Attributes:
        hamiltonian: `(t, x, costate, u, args) -> scalar`. With `controls`, u is their vector.
            Without, u is the throttle, in which H is affine, and H is already maximised over any
            other control. `t` is the independent variable: a time, or an angle with the time
            among the states.
        controls: a `Box` or a `Ball`, over which H is maximised.
        running_cost: `(t, x, u, args) -> scalar`, subtracted from H.
        constraints: functions `(t, x, args)`, each at least zero along the path.
        mixed_constraints: likewise functions `(t, x, u, args)`, which take the control.
        initial_state: a vector, or a function of `args`. A later phase of a `chain` has none.
        terminal: `(t, x, args) -> vector` of independent constraints. A component that is the
            constant zero is ignored, so that constraints can be switched off through `args`.
        terminal_limits: `(t, x, args) -> vector`, at least zero at the end.
        payoff: `(t, x, args) -> scalar`.
        final_time: a number, or None if it is free; or a function of `args`, which gives NaN
            where it is free.
        initial_time: a number or a function of `args`.
        gates: the regions in which the engine is off.
        switching: a `Switching` if the engine may be switched off by choice; else it is on.
        departure: a `Departure` if the start is partly free.
        simplify: `args -> args` with small, costly terms left out. Only the root search's
            approximate Jacobian uses it, so it changes no solution and no derivative.
        smooth: a promise that no `abs`, `where`, `max` or `clip` in H changes its branch along a
            path. Otherwise each is watched, and located as an event.
        link: set by `chain`; do not give it.
        parameters: set by the `free` of `solve`; do not give it.
    """

    hamiltonian: Hamiltonian
    initial_state: ValueOrFunction
    terminal: StateFunction
    payoff: StateFunction
    final_time: ValueOrFunction
    initial_time: ValueOrFunction
    gates: tuple[Gate, ...]
    switching: Switching | None
    departure: Departure | None
    simplify: Callable[[Args], Args] | None
    smooth: bool = eqx.field(static=True)
    controls: Box | Ball | None
    running_cost: ControlFunction | None
    constraints: tuple[StateFunction, ...]
    mixed_constraints: tuple[ControlFunction, ...]
    terminal_limits: StateFunction | None
    link: StateFunction | None
    parameters: PyTree

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        *,
        initial_state: ValueOrFunction = None,
        terminal: StateFunction | None = None,
        terminal_limits: StateFunction | None = None,
        payoff: StateFunction | None = None,
        controls: Box | Ball | None = None,
        running_cost: ControlFunction | None = None,
        constraints: Sequence[StateFunction] = (),
        mixed_constraints: Sequence[ControlFunction] = (),
        final_time: ValueOrFunction = None,
        initial_time: ValueOrFunction = 0.0,
        gates: Sequence[Gate] = (),
        switching: Switching | None = None,
        departure: Departure | None = None,
        simplify: Callable[[Args], Args] | None = None,
        smooth: bool = False,
        link: StateFunction | None = None,
        parameters: PyTree = None,
    ) -> None:
        optional = dict(terminal=terminal, payoff=payoff, running_cost=running_cost)
        optional |= dict(terminal_limits=terminal_limits)
        for name, given in dict(hamiltonian=hamiltonian, **optional).items():
            if not callable(given) and (given is not None or name not in optional):
                raise InputError(f"`{name}` must be a function, but it is {given!r}.")
        if not isinstance(gates, Sequence) or not all(isinstance(g, Gate) for g in gates):
            raise InputError("`gates` must be a list of `Gate`: try gates=[Gate(function)].")
        if not isinstance(constraints, Sequence) or not all(map(callable, constraints)):
            raise InputError("`constraints` must be a list of functions of (t, x, args).")
        mixed = mixed_constraints
        if not isinstance(mixed, Sequence) or not all(map(callable, mixed)):
            raise InputError("`mixed_constraints` must be a list of functions of (t, x, u, args).")
        if not isinstance(controls, Box | Ball | None):
            raise InputError(f"`controls` must be a `Box` or a `Ball`, but it is {controls!r}.")
        if controls is not None and switching is not None:
            raise InputError("`switching` is for a throttle; `controls` switch by themselves.")
        self.hamiltonian, self.running_cost = hamiltonian, running_cost
        self.terminal = _nothing if terminal is None else terminal
        self.payoff = _nothing if payoff is None else payoff
        self.controls, self.constraints = controls, tuple(constraints)
        self.mixed_constraints, self.terminal_limits = tuple(mixed), terminal_limits
        self.link, self.parameters = link, parameters
        self.initial_state = as_float(initial_state)
        self.initial_time, self.final_time = as_float(initial_time), as_float(final_time)
        self.gates, self.switching, self.departure = tuple(gates), switching, departure
        self.simplify, self.smooth = simplify, bool(smooth)

    def net_hamiltonian(
        self, t: Scalar, x: State, costate: State, u: ArrayLike, args: Args
    ) -> Scalar:
        """H less the running cost."""
        value = self.hamiltonian(t, x, costate, u, args)
        return value if self.running_cost is None else value - self.running_cost(t, x, u, args)

    def start(self, args: Args, departure: Array | None = None) -> tuple[Scalar, State]:
        """The initial time and state, moved by the `departure` parameters if there are any."""
        t, x = _resolve(self.initial_time, args), _resolve(self.initial_state, args)
        if self.departure is None or departure is None:
            return t, x
        t, x = self.departure.function(departure, t, x, args)
        return as_float(t), as_float(x)

    def linked(self, before: Array, args: Args) -> Array:
        """The initial state and time of a later phase as one vector, from the last phase's end."""
        assert self.link is not None
        return jnp.append(as_float(self.link(before[-1], before[:-1], args)), before[-1])

    def first_departure(self, args: Args) -> Array:
        """The `departure` parameters from which a search starts."""
        if self.departure is None or self.departure.guess is None:
            return as_float(np.zeros(self.departure.size if self.departure else 0))
        return _resolve(self.departure.guess, args)

    def final_limits(self, t: Scalar, x: State, args: Args) -> Array:
        """The `terminal_limits` as a vector, with 1 for any that is infinite."""
        return _limits([] if self.terminal_limits is None else [self.terminal_limits(t, x, args)])

    def path_limits(self, t: Scalar, x: State, args: Args) -> Array:
        """The `constraints` as one vector, with 1 for any that is infinite."""
        return _limits([each(t, x, args) for each in self.constraints])

    def mixed_limits(self, t: Scalar, x: State, u: ArrayLike, args: Args) -> Array:
        """The `mixed_constraints` as one vector, with 1 for any that is infinite."""
        return _limits([each(t, x, u, args) for each in self.mixed_constraints])

    def stated(self, x: ArrayLike) -> Numeric:
        """A state or a costate, less the entries that stand for free parameters."""
        return x if self.parameters is None else self.parameters.state(x)

    @property
    def is_constrained(self) -> bool:
        """Whether the problem has constraints along the path."""
        return bool(self.constraints or self.mixed_constraints)

    @property
    def may_end_freely(self) -> bool:
        """Whether the final time is among the unknowns."""
        return self.final_time is None or callable(self.final_time)

    def end(self, args: Args) -> Scalar:
        """The final time, or NaN if it is free."""
        return _resolve(as_float(jnp.nan) if self.final_time is None else self.final_time, args)


class Chain(eqx.Module):
    """A problem of several phases, made by `chain`. Each has a `link` to the one before it."""

    phases: tuple[Problem, ...]


def _same_state(t: Scalar, x: State, args: Args) -> State:
    return x


def chain(*phases: Problem, links: Sequence[StateFunction | None] | None = None) -> Chain:
    """A problem of several phases, for `solve`. They share its `args`, and their payoffs add.

    A later phase starts when and where the last ended, so it has no `initial_state`. Each
    `terminal` holds at the end of its phase, and each `final_time` is on one common clock.

    Args:
        phases: the problems, in order.
        links: for each junction None, or `(t, x, args) -> x`, from the state at the end of a phase
            to that at the start of the next, which may have another size.
    """
    if not phases or not all(isinstance(phase, Problem) for phase in phases):
        raise InputError("`chain` takes one `Problem` or more: chain(first, second, ...).")
    links = [None] * (len(phases) - 1) if links is None else links
    fits = isinstance(links, Sequence) and len(links) == len(phases) - 1
    if not (fits and all(link is None or callable(link) for link in links)):
        raise InputError(
            f"`links` must be a list with one entry for each of the {len(phases) - 1} junctions: "
            "a function of (t, x, args), or None."
        )
    for k, phase in enumerate(phases[1:], 1):
        timed = callable(phase.initial_time) or np.any(phase.initial_time)
        if phase.initial_state is not None or phase.departure is not None or timed:
            raise InputError(
                f"`phases[{k}]` starts when and where the last ended, so it takes no "
                "`initial_state`, `initial_time` or `departure`. Change the state with `links`."
            )
    pairs = zip(phases[1:], links, strict=True)
    return Chain((phases[0], *(replaced(each, link=link or _same_state) for each, link in pairs)))


def _limits(values: list) -> Array:
    if any(jnp.asarray(each).dtype == bool for each in values):
        raise InputError(
            "A constraint or a limit returned a comparison. Return the number that must be at "
            "least zero: `wall - x[0]`, not `x[0] <= wall`."
        )
    limits = jnp.hstack([jnp.zeros(0), *(jnp.ravel(as_float(each)) for each in values)])
    return jnp.where(limits == jnp.inf, 1, limits)


def _resolve(value: ValueOrFunction, args: Args) -> Numeric:
    return as_float(value(args)) if callable(value) else value
