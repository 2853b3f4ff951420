"""`[search]`, for each kind of mission that has one."""

import math
from collections.abc import Collection
from typing import Annotated

from pydantic import Field

from lt_jax.astro.bodies import AU_KM
from lt_jax.missions.schema.base import BadKey, Section, Table
from lt_jax.missions.schema.transfer import MAX_REVOLUTIONS
from lt_jax.missions.schema.values import Count, NonNegative, Positive
from lt_jax.transfers.orbit.spec import OrbitTransfer, Selection

MAX_STARTS = 10_000


class OrbitSearch(Section):
    """`[search]`: which local optima are acceptable, and how long to look for them."""

    min_thrust_distance_km: Positive | None = None
    min_thrust_distance_au: Positive | None = None
    max_thrust_distance_km: Positive | None = None
    max_thrust_distance_au: Positive | None = None
    min_revolutions: Annotated[NonNegative, Field(le=MAX_REVOLUTIONS)] | None = None
    max_revolutions: Positive | None = None
    starts: Annotated[Count, Field(ge=1, le=MAX_STARTS)] | None = None
    seed: Annotated[Count, Field(lt=2**32)] = 0
    max_seconds: Positive | None = None
    certify: bool | None = None
    """Whether to test second-order optimality. By default a solve does, and a sweep does not."""

    later_keys = ("max_seconds", "certify")

    @classmethod
    def without_conflicts(cls, table: Table, keys: Collection[str]) -> Table:
        """A distance in one unit replaces the same in the other."""
        stems = {key[:-3] for key in keys if key.endswith(("_km", "_au"))}
        return {key: value for key, value in table.items() if key[:-3] not in stems}

    def resolve(self) -> Selection:
        """The section in the solver's terms."""
        return Selection(
            self._distance_km("min_thrust_distance"),
            self._distance_km("max_thrust_distance"),
            self.min_revolutions,
            self.max_revolutions,
            self.starts,
            self.seed,
            self.max_seconds,
            self.certify is not False,
        )

    def check(self, transfer: OrbitTransfer) -> None:
        """Refuse ranges that no solution of the transfer could lie in."""
        nearest, farthest, fewest, most, *_ = self.resolve()
        if farthest is not None and farthest <= transfer.body_radius_km:
            raise BadKey(
                "search.max_thrust_distance_km", "is inside the central body; is it in au?"
            )
        if (nearest or 0) > (farthest or math.inf):
            raise BadKey("search", "min_thrust_distance is above max_thrust_distance")
        if (fewest or 0) > (most or math.inf):
            raise BadKey("search.min_revolutions", "is above max_revolutions")
        fixed = transfer.revolutions
        if not isinstance(fixed, str) and not (fewest or 0) <= fixed <= (most or math.inf):
            raise BadKey("transfer.revolutions", "is outside the range that [search] allows")

    def _distance_km(self, stem: str) -> float | None:
        km, au = getattr(self, f"{stem}_km"), getattr(self, f"{stem}_au")
        if km is not None and au is not None:
            raise BadKey(f"search.{stem}_au", f"contradicts {stem}_km: give one of them")
        return km if au is None else au * AU_KM


class ThreeBodySearch(Section):
    """`[search]`: how long to look."""

    starts: Annotated[Count, Field(ge=1, le=1000)] = 32
    seed: Annotated[Count, Field(lt=2**32)] = 0
    max_seconds: Positive | None = None
    certify: bool | None = None

    later_keys = ("max_seconds", "certify")
