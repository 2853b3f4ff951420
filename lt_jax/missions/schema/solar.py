"""`[power]` and `[thruster]` of an orbit transfer or a three-body mission."""

from collections.abc import Collection
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from lt_jax.astro.thrusters import MODELS, YEAR_DAYS, Curve, Plant, tabled
from lt_jax.missions.schema.base import BadKey, Section, Table
from lt_jax.missions.schema.spacecraft import LaunchedSpacecraft, Spacecraft
from lt_jax.missions.schema.values import Count, NonNegative, Positive, Real, is_some
from lt_jax.transfers.orbit.spec import Number

_Row = Annotated[tuple[Positive, ...], Field(min_length=3, max_length=3)]
_Law = Annotated[tuple[Real, ...], Field(min_length=5, max_length=5)]
_FORMS = (("model",), ("table",), ("efficiency", "isp_s"))
_LEAST_SHARE = 1e-3
"""The default `min_kw` of a thruster stated by its efficiency, as a share of the array's power."""
_UNBOUNDED = 1e4
"""The default `max_kw` of such a thruster, as a multiple of the array's power."""


class SolarPower(Section):
    """`[power]`: a solar array."""

    later_keys = ("kg_per_kw",)

    array_kw: Positive
    law: _Law | Literal["inverse-square", "constant"] = "inverse-square"
    bus_kw: NonNegative = 0.0
    loss_per_year: Annotated[NonNegative, Field(lt=1)] = 0.0
    kg_per_kw: NonNegative | None = None

    def health(self, age_days: Number) -> Number:
        """The share of its power that the array still gives at an age."""
        return (1 - self.loss_per_year) ** (age_days / YEAR_DAYS)

    def plant(
        self, thruster: "Thruster", duty_cycle: Number, g0_m_s2: Number, age_days: Number
    ) -> Plant:
        """The array, aged by `age_days`, and the thrusters in the solver's terms.

        A thruster's default range of power is taken from the new array.
        """
        named = {"inverse-square": (1.0, 0.0, 0.0, 0.0, 0.0), "constant": ()}
        law = named[self.law] if isinstance(self.law, str) else tuple(self.law)
        curve = thruster.curve(self.array_kw, g0_m_s2)
        sizes = self.array_kw * self.health(age_days), law, self.bus_kw, self.loss_per_year
        return Plant(*sizes, curve, thruster.count, duty_cycle, g0_m_s2)


class Thruster(Section):
    """`[thruster]`: a named model, a table, or an efficiency."""

    model: Literal["nstar", "bpt-4000", "next", "pps-5000", "aeps", "bit-3"] | None = None
    table: Annotated[tuple[_Row, ...], Field(max_length=40)] | None = None
    efficiency: Annotated[Positive, Field(le=1)] | None = None
    isp_s: Positive | None = None
    min_kw: NonNegative | None = None
    max_kw: Positive | None = None
    count: Annotated[Count, Field(ge=1, le=12)] = 1

    @classmethod
    def without_conflicts(cls, table: Table, keys: Collection[str]) -> Table:
        """Stating the thruster in another form drops the old form and its range of power."""
        form = next((form for form in _FORMS if set(form) & set(keys)), None)
        same = form is None or (form is _FORMS[-1] and "efficiency" in table)
        return table if same else {key: table[key] for key in table if key == "count"}

    def curve(self, array_kw: Number, g0_m_s2: Number) -> Curve:
        """The thrust and mass flow against power. Raises `BadKey` for keys that do not go together.

        It compares no numbers, as they may be JAX tracers.
        """
        given = [key for form in _FORMS for key in form[:1] if getattr(self, key) is not None]
        if self.isp_s is not None and given and given != ["efficiency"]:
            given.append("isp_s")
        if len(given) > 1:
            raise BadKey(f"thruster.{given[1]}", f"contradicts {given[0]}: give one or the other")
        if self.model is not None:
            curve = MODELS[self.model]
        elif self.table is not None:
            if len(self.table) < 2:
                raise BadKey("thruster.table", "needs two rows or more, each [kW, mN, s]")
            curve = tabled(*map(tuple, self.table))
        elif self.efficiency is not None and self.isp_s is not None:
            speed = self.isp_s * g0_m_s2
            thrust = 2e6 * self.efficiency / speed
            lines = ((0.0, slope, 0.0, 0.0, 0.0) for slope in (thrust, 1e3 * thrust / speed))
            curve = Curve(_LEAST_SHARE * array_kw, _UNBOUNDED * array_kw, *lines)  # type: ignore[arg-type]
        else:
            raise BadKey("thruster", "needs a model, a table, or both efficiency and isp_s")
        if is_some(self.min_kw):
            curve = curve._replace(min_kw=self.min_kw)
        return curve if self.max_kw is None else curve._replace(max_kw=self.max_kw)

    def check(self, curve: Curve) -> None:
        """Refuse a range of power that is empty, or beyond what the data cover."""
        if self.table and any(low[0] >= high[0] for low, high in pairwise(self.table)):
            raise BadKey("thruster.table", "its rows, each [kW, mN, s], must rise in power")
        if curve.min_kw >= curve.max_kw:
            raise BadKey("thruster.min_kw", f"is not below the largest power, {curve.max_kw:g} kW")
        known = MODELS[self.model] if self.model else tabled(*self.table) if self.table else curve
        for key in ("min_kw", "max_kw"):
            if not known.min_kw <= getattr(curve, key) <= known.max_kw:
                cause = f"is outside the thruster's data, {known.min_kw:g} to {known.max_kw:g} kW"
                raise BadKey(f"thruster.{key}", cause)
        if curve.table and any(mn * s * 9.80665 / 2e6 > kw for kw, mn, s in curve.table):
            raise BadKey("thruster.table", "has an efficiency over 1: each row is [kW, mN, s]")


def with_one_engine(table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
    """A mission's tables less the engine that the `keys` replace: a thrust, or a `[thruster]`."""
    if "spacecraft.thrust_n" in keys:
        table = {key: value for key, value in table.items() if key not in ("power", "thruster")}
    craft = table.get("spacecraft")
    if isinstance(craft, dict) and any(key.partition(".")[0] == "thruster" for key in keys):
        craft.pop("thrust_n", None)
        craft.pop("isp_s", None)
    return table


def plant_of(
    craft: Spacecraft | LaunchedSpacecraft,
    power: SolarPower | None,
    thruster: Thruster | None,
    g0_m_s2: Number,
) -> Plant | None:
    """The solar-electric engine, if there is one. It refuses an engine stated twice, or by half."""
    for key in ("thrust_n", "isp_s"):
        if (getattr(craft, key) is None) == (thruster is None):
            cause = "contradicts [thruster], which gives it" if thruster else "is missing"
            raise BadKey(f"spacecraft.{key}", cause)
    if power and thruster:
        return power.plant(thruster, craft.duty_cycle, g0_m_s2, craft.age_days)
    if power or thruster:
        given, lacking = ("power", "thruster") if power else ("thruster", "power")
        raise BadKey(given, f"needs the section [{lacking}]")
    return None


def typical_output(plant: Plant, distances_au: tuple[float, float]) -> tuple[float, float]:
    """The mean thrust in N and exhaust speed in km/s between two distances from the Sun.

    Raises `BadKey` if the power is too low to run the thruster anywhere between them.
    """
    power = plant.available_kw(np.geomspace(*distances_au, 16), 0.0) * np.ones(16)
    thrust, flow = plant.output(power)
    if not thrust.any():
        raise BadKey(
            "power.array_kw" if power.max() > 0 else "power.bus_kw",
            f"leaves at most {max(power.max(), 0):.3g} kW between the two ends, and the thruster "
            f"needs {plant.curve.min_kw:g} kW to run",
        )
    return float(thrust[thrust > 0].mean()), float(thrust.sum() / flow.sum() / 1e3)
