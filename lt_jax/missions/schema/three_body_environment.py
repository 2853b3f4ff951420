"""`[environment]` of a three-body mission: the circular model, or the real sky."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from lt_jax.astro import icgem
from lt_jax.astro.sources import spk_source
from lt_jax.errors import InputError
from lt_jax.missions.schema.base import BadKey
from lt_jax.missions.schema.environment import Environment
from lt_jax.missions.schema.values import Count, File
from lt_jax.transfers.three_body.spec import Ephemeris

_LUNAR = ("lunar_gravity_degree", "lunar_gravity_order", "lunar_gravity_file")
_OF_THE_EPHEMERIS = (
    *("ephemeris_file", "gravity_degree", "gravity_order", "gravity_file", *_LUNAR),
    *("ut1_minus_utc_s", "polar_motion_arcsec"),
)
_EARTH_ID, _MOON_ID = 399, 301


class ThreeBodyEnvironment(Environment):
    """`[environment]`."""

    later_keys = (*Environment.later_keys, "model", *_LUNAR)

    model: Literal["circular", "ephemeris"] = "circular"
    lunar_gravity_degree: Annotated[Count, Field(le=icgem.MAX_DEGREE)] = 0
    lunar_gravity_order: Count | None = None
    lunar_gravity_file: File | None = None

    def dated_keys(self) -> list[str]:
        return ["environment.model"] * (self.model == "ephemeris") + super().dated_keys()

    def check(self) -> None:
        """Refuse what the model does not have."""
        real = self.model == "ephemeris"
        for key, value in self.model_dump(exclude={"shadow", "third_bodies", "model"}).items():
            if value != type(self).model_fields[key].default and not (
                real and key in _OF_THE_EPHEMERIS
            ):
                hint = ' without environment.model = "ephemeris"' * (key in _OF_THE_EPHEMERIS)
                raise BadKey(f"environment.{key}", f"is not modelled in a three-body mission{hint}")
        if set(self.third_bodies) - {"sun", *("earth", "moon") * real}:
            cause = 'can only be ["sun"]: the Earth and the Moon always act'
            raise BadKey("environment.third_bodies", cause)

    def ephemeris(self, epoch: datetime | None) -> Ephemeris | None:
        """The solver's form of the real sky, with its files read; None for the circular model."""
        if self.model == "circular":
            return None
        earth = self.model_copy(update={"ephemeris_file": None, "third_bodies": ()})
        given = {
            key.removeprefix("lunar_"): getattr(self, key)
            for key in _LUNAR
            if key in self.model_fields_set
        }
        try:
            lunar = Environment(**given).field("moon", epoch)
        except BadKey as error:
            key, cause = (text.replace("gravity_", "lunar_gravity_") for text in error.args)
            raise BadKey(key, cause) from None
        sources = None
        if (file := self.ephemeris_file) is not None:
            try:
                sources = spk_source(file, _EARTH_ID), spk_source(file, _MOON_ID)
            except InputError as error:
                raise BadKey("environment.ephemeris_file", str(error)) from None
        return Ephemeris(earth.resolve("earth", epoch), lunar, sources)
