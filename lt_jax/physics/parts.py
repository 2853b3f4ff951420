"""The parts that a user may bring."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from types import CodeType, FunctionType
from typing import TypeGuard

import equinox as eqx
import numpy as np

from lt_jax.errors import InputError
from lt_jax.physics.craft import Craft
from lt_jax.physics.ends import End
from lt_jax.physics.engines import Engine
from lt_jax.physics.forces import Force
from lt_jax.physics.forces.function import FunctionForce
from lt_jax.physics.limits import Limit
from lt_jax.physics.states import State

Part = Force | Engine | End | Limit | State


def is_constraint(part: Part) -> TypeGuard[Limit]:
    """Whether a part is a limit with a `clearance`, which is held as a state constraint."""
    return isinstance(part, Limit) and part.defines("clearance")


def states_of(parts: Sequence[Part]) -> tuple[State, ...]:
    """The states that the parts add, in the order of their names."""
    return tuple(sorted((p for p in parts if isinstance(p, State)), key=lambda part: part.name))


def reads_craft(part: Part) -> bool:
    """Whether a part is evaluated at points of the path, and so may read the sky."""
    return isinstance(part, Force | Engine | End | State) or is_constraint(part)


def checked_parts(accelerations: Sequence[Callable], parts: Sequence[Part]) -> tuple[Part, ...]:
    """A user's parts, after the `accelerations` as forces. Raises `InputError` for a bad one."""
    if not all(map(callable, accelerations)):
        raise InputError("each acceleration must be a function (t_s, position, velocity, mass)")
    for part in parts:
        if not isinstance(part, Part):
            kinds = "Force, an Engine, an End, a Limit or a State"
            slip = ": call it to make one" if isinstance(part, type) else ""
            raise InputError(f"a part is a {kinds}, got {part!r}{slip}")
        if isinstance(part, Limit) and not (part.defines("clearance") or part.defines("fault")):
            raise InputError(f"{type(part).__name__} must define `clearance` or `fault`")
        if isinstance(part, State):
            _check_state(part)
    names = [part.name for part in states_of(parts)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two states among the parts have the name {twice[0]!r}")
    for kind in (Engine, End):
        if sum(isinstance(part, kind) for part in parts) > 1:
            raise InputError(f"a transfer has one {kind.__name__}, but `parts` holds more")
    return (*map(FunctionForce, accelerations), *parts)


def _check_state(part: State) -> None:
    kind, name = type(part).__name__, getattr(part, "name", None)
    if not (isinstance(name, str) and name.isidentifier()):
        raise InputError(f'{kind} needs a name of letters and digits, as in name = "dose"')
    finite = all(isinstance(x, Real) and math.isfinite(x) for x in (part.initial, part.scale))
    if not (finite and part.scale > 0):
        raise InputError(f"{kind} needs one finite `initial` value, and a `scale` above 0")


def described(value: object, depth: int = 3) -> str:
    """Text that changes with a part's numbers and with its code, and is the same in every process.

    It follows the names that the code reads, to a few levels, but not into installed packages.
    """
    if isinstance(value, CodeType):
        return value.co_code.hex() + described((value.co_names, value.co_consts), depth)
    if isinstance(value, FunctionType | type) and not (depth and _is_users(value)):
        return value.__qualname__
    if isinstance(value, FunctionType):
        read = [value.__globals__.get(name) for name in value.__code__.co_names]
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        return described((value.__code__, value.__defaults__, read, held), depth - 1)
    if isinstance(value, type):
        members = (item for base in filter(_is_users, value.__mro__) for item in vars(base).items())
        return described([x for name, x in members if not name.startswith("__")], depth - 1)
    if isinstance(value, eqx.Module | partial):
        given = (value.func, value.args, value.keywords) if isinstance(value, partial) else ()
        return described((type(value), vars(value), given), depth)
    if isinstance(value, tuple | list | dict):
        items = value.items() if isinstance(value, dict) else value
        return f"({','.join(described(item, depth) for item in items)})"
    if eqx.is_array_like(value) or isinstance(value, str):
        return str(np.asarray(value).tolist())
    wrapped = getattr(value, "__wrapped__", None) or getattr(value, "method", None)
    return described(wrapped, depth) if callable(wrapped) else type(value).__qualname__


def _is_users(code: FunctionType | type) -> bool:
    package = (code.__module__ or "").partition(".")[0]
    file = getattr(sys.modules.get(code.__module__), "__file__", None) or ""
    return not (package in {"lt_jax", *sys.stdlib_module_names} or "site-packages" in file)


def check_at_launch(parts: Sequence[Part], launch: Callable[[], Craft]) -> None:
    """Refuse by name a part that fails at launch, or gives the wrong kind of value."""
    craft = launch() if any(map(reads_craft, parts)) else None
    for part in parts:
        name = type(part).__name__
        if isinstance(part, Force) and (found := _value(part.acceleration, craft).shape) != (3,):
            raise InputError(f"the acceleration of {name} must have shape (3,), not {found}")
        if isinstance(part, End) and not 1 <= (size := _value(part.miss, craft).size) <= 6:
            raise InputError(f"{name}.miss must return 1 to 6 numbers, not {size}")
        if is_constraint(part) and (shape := _value(part.clearance, craft).shape):
            raise InputError(f"{name}.clearance must return one number, not the shape {shape}")
        if isinstance(part, State) and (shape := _value(part.rate, craft).shape):
            raise InputError(f"{name}.rate must return one number, not the shape {shape}")
        if isinstance(part, Engine):
            output = _value(part.output, craft)
            if output.shape != (2,) or not (output > 0).all():
                raise InputError(
                    f"{name}.output must return a positive thrust and flow, but gave {output}"
                )


def _value(method: Callable[[Craft], object], craft: Craft | None) -> np.ndarray:
    assert craft is not None
    name = method.__qualname__
    try:
        value = np.asarray(method(craft), float)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        sky = f"holds {', '.join(craft.sky.bodies)}" if craft.sky else "needs an `epoch`"
        hint = f" (`craft.sky` {sky})" * isinstance(error, AttributeError | KeyError)
        if craft.states and isinstance(error, KeyError):
            hint += f" (`craft.states` holds {', '.join(craft.states)})"
        elif craft.states is None and "'NoneType' object is not subscriptable" in str(error):
            hint += " (`craft.states` needs a State among the parts)"
        raise InputError(f"{name} failed at launch with {error!r}{hint}") from error
    if not np.isfinite(value).all():
        raise InputError(f"{name} must return finite numbers, but at launch gave {value}")
    return value
