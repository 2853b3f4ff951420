"""A mission as the averaged model solves it, and the numerical settings of that solve."""

import math
from dataclasses import replace
from typing import NamedTuple, Self

from lt_jax._types import Numeric
from lt_jax.control.runtime.lockstep import either
from lt_jax.control.runtime.threads import untraced
from lt_jax.errors import InputError
from lt_jax.physics.craft import Number, Scalar
from lt_jax.physics.ends.orbit import OrbitEnd
from lt_jax.physics.forces.true_height import AtTrueHeight
from lt_jax.physics.parts import states_of
from lt_jax.transfers.averaged.hamiltonian import Resolution
from lt_jax.transfers.leg import Leg
from lt_jax.transfers.orbit.mean import bulge_of, mean_start
from lt_jax.transfers.orbit.model import Model
from lt_jax.transfers.orbit.spec import OrbitTransfer
from lt_jax.transfers.search import free_angles, tuning
from lt_jax.transfers.search.seeds import node_of


class Bounds(NamedTuple):
    """The limits on an answer. The averaged model tests them, and does not constrain its path."""

    min_periapsis_km: Number
    min_distance_km: Number
    max_distance_km: Number
    dry_mass_kg: Number
    fewest_revolutions: Number
    most_revolutions: Number


class Case(NamedTuple):
    """One cell of a map, or one mission. Its numbers may be traced."""

    leg: Leg
    node: Number
    """The angle about the pole, in radians, by which the axes of the unknowns are turned."""
    bounds: Bounds
    body_radius_km: Number
    free_start: Number
    """Whether the point of departure is chosen: 0.0 or 1.0."""
    free_end: Number
    """Whether the point of arrival is chosen. If not, the revolutions are whole or are given."""
    small_circles: tuple[str, ...]
    """Those of the target's "shape" and "plane" whose size is fixed and small, at a free angle.

    The allowed eccentricity or node vectors then form a small circle: see `free_angles`.
    """

    def ending_circular(self, circular: Number) -> Self:
        """The case with a circular final orbit if `circular` is 1.0, as `OrbitEnd.circularised`."""
        if not isinstance(end := self.leg.end, OrbitEnd):
            return self
        return self._replace(leg=self.leg._replace(end=either(circular, end.circularised(), end)))


class Numerics(NamedTuple):
    """The settings that all cells of a map share. Only a change of `nodes` compiles anew."""

    nodes: int
    stagger: Number = 0.0
    """The offset of the first node, in spacings of the nodes. See `Resolution`."""
    steps: Number = 32.0
    smoothing: Number = tuning.SMOOTHING
    """The smoothing of the throttle.

    A solar-electric engine's thresholds are smoothed in proportion.
    """
    tolerance: Number = 1e-4
    """The tolerance of the residual, as a share of the non-dimensional duration.

    The cost is corrected to first order for the remaining miss, by the costate, so its error is
    about the square of this tolerance.
    """

    def applied(self, leg: Leg, duration: Scalar) -> Leg:
        """The leg with these settings, for a flight of a non-dimensional `duration`."""
        step_days, blur = duration * leg.coordinates.clock_days / self.steps, self.smoothing / 5
        resolution = Resolution(self.nodes, self.stagger, step_days / 4, blur)
        engine = leg.engine.blurred(blur)
        return leg.smoothed(self.smoothing)._replace(engine=engine, resolution=resolution)


def eased(case: Case, numerics: Numerics, share: Scalar) -> tuple[Case, Numerics]:
    """The problem at `share` of the way along a homotopy from an easy problem to the given one.

    The easy problem, at 0, has no shadow and a strongly smoothed throttle.
    """
    smoothing = numerics.smoothing * (tuning.SMOOTHING / numerics.smoothing) ** (1 - share)
    leg = case.leg.shadow and case.leg.shaded(strength=share * case.leg.shadow.strength)
    return case._replace(leg=leg or case.leg), numerics._replace(smoothing=smoothing)


def case_of(model: Model, spec: OrbitTransfer | None = None) -> Case:
    """The case of the model's own mission, or of a nearby `spec`, which may be traced."""
    if states_of(model.spec.parts):
        raise InputError('the averaged model takes no State: use transfer.model = "exact"')
    small = tuple(untraced(lambda: free_angles.small_circles(model.leg())))
    model = model if spec is None else model.scaled_for(spec)
    leg, spec = model.leg(spec).secular(), spec or model.spec
    if spec.environment.j2_km2:
        bulge = bulge_of(spec)
        leg = leg._replace(
            forces=tuple(AtTrueHeight(each, bulge) if each.steep else each for each in leg.forces)
        )
    if leg.pauses:  # every row is read, so the table is cut as a traced one is
        rows = 1 << (len(spec.pauses_days) - 1).bit_length()
        leg = leg._replace(pauses=replace(leg.pauses, days=leg.pauses.days[:rows]))
    fixed: Numeric = not isinstance(spec.revolutions, str) and spec.revolutions
    leg = leg._replace(
        start=mean_start(spec, leg),
        end=leg.end.secular(),
        revolutions=fixed * 1.0,
        fix_revolutions=float(fixed is not False),
        burn_bias=None,
    )
    stated = *spec.limits, spec.dry_mass_kg, *spec.selection[2:4]
    unbounded = 0.0, 0.0, math.inf, 0.0, 0.0, math.inf
    bounds = Bounds(*(b if a is None else a * 1.0 for a, b in zip(stated, unbounded, strict=True)))
    freedoms = float(model.free_start), float(model.free_end)
    return Case(leg, node_of(model, spec), bounds, spec.body_radius_km * 1.0, *freedoms, small)
