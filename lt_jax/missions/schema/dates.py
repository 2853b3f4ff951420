"""`epoch` and `launch_day`, which stand above the first section."""

from collections.abc import Mapping, Sequence

from lt_jax.astro.time import check_dates
from lt_jax.errors import InputError
from lt_jax.missions.schema.base import BadKey, MissionFile
from lt_jax.missions.schema.values import Epoch, Real


class DatedMissionFile(MissionFile):
    """A mission that may depend on the date."""

    epoch: Epoch | None = None
    launch_day: Real = 0.0

    def check_dates(
        self, dated_keys: Sequence[str], days: Mapping[str, float | list[float]]
    ) -> None:
        """If there are `dated_keys`, refuse a missing epoch and a date beyond the ephemerides.

        `days` holds the days after the epoch that must be covered, under the key that an error
        names.
        """
        if not dated_keys:
            return
        if self.epoch is None:
            cause = "needs a date: give epoch = YYYY-MM-DD above the first section"
            raise BadKey(dated_keys[0], cause)
        for key, day in {"epoch": 0.0, **days}.items():
            try:
                check_dates(self.epoch, day)
            except InputError as error:
                raise BadKey(key, str(error)) from None
