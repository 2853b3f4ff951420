"""Read the order of arcs and touch points off a collocated phase, and start their shooting."""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lt_jax.control.direct.radau.arcs import Contact, contacts, sides
from lt_jax.control.direct.radau.bolza import Bolza
from lt_jax.control.direct.radau.elements import WEIGHTS, Table
from lt_jax.control.direct.radau.program import in_blocks
from lt_jax.control.direct.radau.refinement import values_at, within
from lt_jax.control.direct.radau.setting import Setting
from lt_jax.control.flow.dynamics import Dynamics, split
from lt_jax.control.flow.steering.held import HIGHEST, Arc, Form, Held, tangency
from lt_jax.control.flow.steering.traits import is_round, traits_of
from lt_jax.control.runtime.kernel import Kernel

_ROUNDING = 1e-9
_LEVEL = 1e-2
"""At an end, the rate of a constraint is zero if it is below this share of its largest."""


class Stretch(NamedTuple):
    """An arc: where it begins and ends, as shares of the span, and what it holds."""

    first: float
    last: float
    side: tuple[int, ...]
    active: tuple[int, ...]
    """The indices of the constraints that are active on the arc."""


class Plan(NamedTuple):
    """One reading of a collocated path as a sequence of arcs, which are cut at touch points too."""

    stretches: tuple[Stretch, ...]
    touches: tuple[tuple[int, float], ...]
    """The points at which the path touches a state constraint without staying on it.

    Each is the index of its `Contact`, and its time as a share of the phase's duration.
    """


@Kernel
def _read(bolza: Bolza, t: Array, z: Array, w: Array) -> tuple[Array, ...]:
    """At each point: the coordinates of `Held`, their bounds, and each constraint's `tangency`.

    Also its first two derivatives in time, under this control and under another.
    """
    dynamics = bolza.dynamics
    problem, bounds = dynamics.problem, bolza.chart.bounds

    def at(t: Array, z: Array, w: Array) -> tuple[Array, ...]:
        (x, costate), u = split(z), bolza.control(w)

        def levels(t: Array, x: Array) -> Array:
            return tangency(dynamics, t, x)

        def rates(costate: Array, u: Array) -> Array:
            rate = jax.grad(problem.hamiltonian, 2)(t, x, costate, u, dynamics.args)
            return jax.jvp(levels, (t, x), (1 + 0 * t, rate))[1]

        other = costate + jnp.cos(1 + np.arange(x.size)), 0.63 * u + 0.27 * dynamics.sample_control
        probes = jax.vmap(rates)(*map(jnp.stack, zip((costate, u), other, strict=True)))
        if is_round(problem.controls):
            own = jnp.linalg.norm(u)[None], jnp.zeros(1), bolza.chart.upper[:1]
            return *own, levels(t, x), probes
        return w[bolza.steering :], *bounds, levels(t, x), probes

    return jax.vmap(at)(t, z, w)


@Kernel
def _tried(dynamics: Dynamics, form: Form, t: Array, z: Array, tails: Array, *arc: Array) -> tuple:
    """At each sample: the point of `Held`, its flow's Jacobian, and w after one Newton step.

    Also returns by how much that step, which starts from further away, misses the equations.
    """

    def at(t: Array, z: Array, tails: Array, arc: Arc) -> tuple[Array, ...]:
        held = Held(dynamics.problem, dynamics.args, form, arc)
        z = held.jumped(t, z, tails)
        mode = held.events(t, z) > 0
        far = Held(held.problem, held.args, form, arc._replace(near=1.1 * arc.near + 0.01))
        v = far.coordinates(t, z, mode)
        miss = jnp.abs(held.equations(t, z, mode, v)).sum() / (1 + jnp.abs(z).sum())
        return z, jax.jacfwd(held.vector_field, 1)(t, z, mode), v, miss

    return jax.vmap(at)(t, z, tails, Arc(*arc))


class Structure:
    """A collocated phase, in the terms of `Held`."""

    def __init__(self, setting: Setting, table: Table) -> None:
        self.setting, self.table, self.contacts = setting, table, contacts(setting, table)
        self.t0, t1 = table.head[setting.layout.states :][:2]
        self.span, self.middles = t1 - self.t0, within(table.shares, np.array([0.5]))
        w, lower, upper, self.levels, probes = self._values(self.middles)[2]
        self.sides, self.spans = sides(w, lower, upper), upper - lower
        self.w = np.unwrap(w, axis=0) if setting.angles.any() else w
        steered = np.abs(probes[:, 0] - probes[:, 1]) > _ROUNDING * np.abs(probes).sum(axis=1)
        seen = np.vstack([steered.any(axis=0), np.ones(steered.shape[-1], bool)])
        self.orders = (*(1 + seen.argmax(axis=0)).tolist(), *[0] * setting.layout.mixed)
        self.affine = setting.bolza.affine[setting.bolza.steering :]
        if is_round(setting.bolza.dynamics.problem.controls):
            self.affine = ~np.array(traits_of(setting.bolza.dynamics).curved)

    def _values(self, shares: np.ndarray) -> tuple:
        """The times, the points, and what `_read` gives."""
        values, t = values_at(self.setting.layout, self.table, shares), self.t0 + self.span * shares
        z = np.hstack([values.state, values.costate])
        return t, z, in_blocks(functools.partial(_read, self.setting.bolza), t, z, values.control)

    def singular(self, stretch: Stretch) -> np.ndarray:
        """For each coordinate: whether H is affine in it, and yet nothing holds it."""
        return self.affine & (np.array(stretch.side) == 0) & (not stretch.active)

    def plan(self, brief: float) -> Plan:
        """Read the arcs, taking a contact or a blurred junction under `brief` for a point."""
        active, touches = np.zeros((self.table.count, len(self.orders)), bool), []
        intervals = list(itertools.pairwise(self.table.shares.tolist()))
        for k, contact in enumerate(self.contacts):
            order = self.orders[contact.limit]
            first, last = contact.pressed if order > 1 else contact.shares[[0, -1]]
            if last - first < brief and (order > 1 or (order and min(first, 1 - last) < brief / 4)):
                share = np.average(contact.shares, weights=contact.pushes)
                near_end = min(share, 1 - share) < brief / 4
                touches.append((k, float(np.round(share) if near_end else share)))
            else:
                edges = self.table.shares
                active[(edges[1:] >= first) & (edges[:-1] < last), contact.limit] = True
        stretches = _merged(
            [
                Stretch(*edges, tuple(side.tolist()), tuple(np.flatnonzero(limits).tolist()))
                for edges, side, limits in zip(intervals, self.sides, active, strict=True)
            ]
        )

        def length(stretch: Stretch) -> float:
            """An arc's length, counted tenfold unless it may be a blurred junction.

            A junction blurs into controls that nothing holds, or that too many constraints do.
            """
            odd = self.singular(stretch).any() or len(stretch.active) > stretch.side.count(0)
            return (stretch.last - stretch.first) * (1 if odd else 10)

        while len(stretches) > 1 and length(least := min(stretches, key=length)) < brief:
            stretches.remove(least)
            stretches = _merged(stretches)
        for _, share in touches:
            stretches = [part for stretch in stretches for part in _cut(stretch, share)]
        return Plan(tuple(stretches), tuple(touches))

    def form(self, plan: Plan) -> Form:
        """The `Form` of a plan, taken to be linear until `of_arcs` has tested that."""
        return Form(self.orders, any(self.singular(x).any() for x in plan.stretches), linear=True)

    def tails(self, contact: Contact, shares: np.ndarray, *, whole: bool = False) -> np.ndarray:
        """The first and second integrals of a contact's multiplier, from each share on.

        The result is (share, 2, constraint).
        """
        ahead = self.span * (contact.shares[None] - shares[:, None])
        pushes = np.where((ahead > 0) | whole, contact.pushes[None], 0)
        tails = np.zeros((shares.size, 2, len(self.orders)))
        tails[:, 0, contact.limit] = pushes.sum(axis=1)
        tails[:, 1, contact.limit] = (pushes * ahead).sum(axis=1) * (self.orders[contact.limit] > 1)
        return tails[..., : np.count_nonzero(self.orders)]

    def within(self, stretch: Stretch) -> list[Contact]:
        """The contacts with the constraints that are active on an arc."""
        held = (each for each in self.contacts if each.limit in stretch.active)
        return [x for x in held if x.shares[0] < stretch.last and x.shares[-1] > stretch.first]

    def is_level(self, contact: Contact, share: float) -> bool:
        """Whether the rate of a constraint that is touched at an end is zero there."""
        rates = np.abs(self.levels[:, 1, contact.limit])
        return self.orders[contact.limit] > 1 and rates[-int(share)] < _LEVEL * rates.max()

    def sample(self, plan: Plan, owners: np.ndarray, shares: np.ndarray) -> tuple[Arc, list]:
        """At these shares of the span, on these stretches: the arcs, and what `_tried` gives."""
        t, z, (w, *_) = self._values(shares)
        form, count = self.form(plan), len(self.orders)
        slots = max(min(count, 1), *(len(stretch.active) for stretch in plan.stretches))
        active, tails = np.zeros((t.size, slots, count)), np.zeros((t.size, 2, form.pure))
        weights = self._densities(shares)
        levels = np.minimum(np.array(self.orders, int), HIGHEST) - 1
        for k, stretch in enumerate(plan.stretches):
            own = owners == k
            active[own, : len(stretch.active)] = np.eye(count)[list(stretch.active)]
            for contact in self.within(stretch):
                tails[own] += self.tails(contact, shares[own])
        weights[:, : form.pure] = tails[:, levels[: form.pure], np.arange(form.pure)]
        side = np.array([stretch.side for stretch in plan.stretches], float)[owners]
        singular = np.array(list(map(self.singular, plan.stretches)))[owners]
        arc = Arc(side, singular, active, np.hstack([w, (active @ weights[..., None])[..., 0]]))
        tried = functools.partial(_tried, self.setting.bolza.dynamics, form)
        return arc, in_blocks(tried, t, z, tails, *arc)

    def _densities(self, shares: np.ndarray) -> np.ndarray:
        """Each constraint's multiplier per unit time, at these shares of the span."""
        pushes = self.setting.layout.parts(self.table.rows)[3][:, 1] / WEIGHTS[1]
        pushes = pushes / (self.span * np.diff(self.table.shares)[:, None])
        return pushes[np.clip(np.searchsorted(self.table.shares, shares) - 1, 0, len(pushes) - 1)]


def _merged(stretches: list[Stretch]) -> list[Stretch]:
    """The arcs with equal neighbours joined, and each gap shared between the two beside it."""
    groups = [list(own) for _, own in itertools.groupby(stretches, lambda each: each[2:])]
    edges = [0.0, *((a[-1].last + b[0].first) / 2 for a, b in itertools.pairwise(groups)), 1.0]
    pairs = zip(itertools.pairwise(edges), groups, strict=True)
    return [Stretch(*own, *group[0][2:]) for own, group in pairs]


def _cut(stretch: Stretch, share: float) -> list[Stretch]:
    if stretch.first < share < stretch.last:
        return [stretch._replace(last=share), stretch._replace(first=share)]
    return [stretch]
