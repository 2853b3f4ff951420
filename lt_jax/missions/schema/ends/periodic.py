"""The keys of a three-body end that state a periodic orbit."""

from collections.abc import Callable
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from lt_jax.astro.families import Fits
from lt_jax.errors import InputError
from lt_jax.missions.schema.base import BadKey, Section
from lt_jax.missions.schema.values import Count, Positive, Real
from lt_jax.transfers.three_body.spec import RADII_KM, OnOrbit, System

FAMILY_KEYS = ("orbit", "branch", "period_days", "jacobi", "member")
_NRHO_DAYS = 29.530589 * 2 / 9
_NEEDS = {"halo": ("point", "branch"), "lyapunov": ("point",), "dro": (), "nrho": ()}


class PeriodicKeys(Section):
    """A part of `[initial]` and `[target]`."""

    later_keys: ClassVar[tuple[str, ...]] = (*FAMILY_KEYS, "periodic", "phase")

    point: Literal["L1", "L2", "L3", "L4", "L5"] | None = None
    orbit: Literal["halo", "lyapunov", "dro", "nrho"] | None = None
    branch: Literal["north", "south"] | None = None
    period_days: Positive | None = None
    jacobi: Real | None = None
    member: Annotated[Count, Field(ge=1)] | None = None
    periodic: bool = False
    phase: Annotated[Real, Field(ge=0, le=1)] | Literal["free"] | None = None

    def of_family(self, name: str, system: System, find: Callable[..., Fits]) -> OnOrbit:
        """The member that the keys ask for; `name` is the section's."""
        assert self.orbit is not None
        for key in ("point", "branch"):
            if (getattr(self, key) is None) == (key in _NEEDS[self.orbit]):
                cause = "is missing for" if getattr(self, key) is None else "does not go with"
                raise BadKey(f"{name}.{key}", f'{cause} orbit = "{self.orbit}"')
        sizes = [key for key in ("period_days", "jacobi") if getattr(self, key) is not None]
        if len(sizes) != (self.orbit != "nrho"):
            cause = "is the 9:2 one, of a set size" if self.orbit == "nrho" else "needs one"
            raise BadKey(f"{name}.orbit", f"{cause}: period_days or jacobi")
        if self.point in ("L4", "L5"):
            raise BadKey(f"{name}.point", f"the {self.orbit} orbits are about L1, L2 or L3")
        key, family = (
            f"{name}.{(*sizes, 'orbit')[0]}",
            "halo" if self.orbit == "nrho" else self.orbit,
        )
        by, unit = ("period", system.time_days) if self.jacobi is None else ("jacobi", 1.0)
        value = (self.period_days or _NRHO_DAYS) if self.jacobi is None else self.jacobi
        radii = tuple(radius / system.distance_km for radius in RADII_KM)
        try:
            found, span = find(
                family, self.point or "L2", by, value / unit, system.mass_ratio, radii
            )
        except InputError as error:
            raise BadKey(key, str(error)) from None
        if not found:
            raise BadKey(
                key, f"is outside the family's {unit * span[0]:.5g} to {unit * span[1]:.5g}"
            )
        if (member := self.member or 1) > len(found):
            raise BadKey(f"{name}.member", f"only {len(found)} of the family fit")
        (x, y, z, *velocity), period, jacobi = found[member - 1]
        state = x, y, z * (1 if self.branch == "north" else -1) + 0.0, *velocity
        others = tuple(each[1:] for each in found) * (len(found) > 1)
        return OnOrbit(state, period, jacobi, self._phase, others)

    def through(self, key: str, state: tuple[float, ...], system: System) -> OnOrbit:
        """The orbit through about a state."""
        from lt_jax.astro.periodic import through

        try:
            return OnOrbit(*through(tuple(state), system.mass_ratio), self._phase)
        except InputError as error:
            raise BadKey(key, str(error)) from None

    def choice(self, name: str, end: object, system: System) -> list[str]:
        """A warning where several members fit and none was named."""
        if not (isinstance(end, OnOrbit) and end.fitting and self.member is None):
            return []
        rows = (
            f"{k} has {period * system.time_days:.4g} days and a Jacobi constant of {jacobi:.5g}"
            for k, (period, jacobi) in enumerate(end.fitting, 1)
        )
        return [
            f"{name}: several orbits fit, and the first is taken; {name}.member = {', '.join(rows)}"
        ]

    @property
    def _phase(self) -> float | None:
        return None if isinstance(self.phase, str) else self.phase
