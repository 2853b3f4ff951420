"""`[power]` of a battery mission."""

from collections.abc import Collection
from typing import Self

from pydantic import model_validator

from lt_jax.missions.schema.base import BadKey, Section, Table
from lt_jax.missions.schema.values import NonNegative, Positive

_ALTERNATIVES = {"epsilon": "thruster_kg_per_kw", "eta": "battery_kg_per_kwh"}


class Power(Section):
    """`[power]`: thruster and battery against the source, as ratios or as specific masses."""

    epsilon: NonNegative | None = None
    eta: NonNegative | None = None
    source_kg_per_kw: Positive | None = None
    thruster_kg_per_kw: NonNegative | None = None
    battery_kg_per_kwh: NonNegative | None = None

    @classmethod
    def without_conflicts(cls, table: Table, keys: Collection[str]) -> Table:
        """A ratio and its specific mass replace each other."""
        other = _ALTERNATIVES | {mass: ratio for ratio, mass in _ALTERNATIVES.items()}
        return {key: value for key, value in table.items() if other.get(key) not in keys}

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        for ratio, mass in _ALTERNATIVES.items():
            if getattr(self, ratio) is None and getattr(self, mass) is None:
                raise BadKey(ratio, f"is missing; give it, or {mass}")
            if getattr(self, ratio) is not None and getattr(self, mass) is not None:
                raise BadKey(mass, f"says the same as {ratio}: give one of them")
            if getattr(self, mass) is not None and self.source_kg_per_kw is None:
                raise BadKey("source_kg_per_kw", f"is missing, and {mass} needs it")
        if not any(getattr(self, key) for pair in _ALTERNATIVES.items() for key in pair):
            raise BadKey(
                "epsilon", "and eta are both zero: ever shorter arcs gain, so there is no optimum"
            )
        return self
