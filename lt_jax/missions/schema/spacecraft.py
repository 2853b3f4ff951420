"""`[spacecraft]`."""

from lt_jax.missions.schema.base import Section
from lt_jax.missions.schema.values import Positive


class Spacecraft(Section):
    """`[spacecraft]`: one engine of constant thrust."""

    mass_kg: Positive
    thrust_n: Positive
    isp_s: Positive


class LaunchedSpacecraft(Section):
    """`[spacecraft]`, whose mass a launcher may give."""

    mass_kg: Positive | None = None
    thrust_n: Positive
    isp_s: Positive


class BatterySpacecraft(Section):
    """`[spacecraft]`: its initial mass. How that is shared is the answer."""

    mass_kg: Positive


def engine_warnings(mass_kg: float, thrust_n: float, isp_s: float) -> list[str]:
    """Legal values that are more probably slips of unit."""
    found = []
    if thrust_n / mass_kg > 0.1:
        found.append(
            f"spacecraft.thrust_n: {thrust_n:g} N on {mass_kg:g} kg is not low thrust; is it in mN?"
        )
    if isp_s < 50:
        found.append(f"spacecraft.isp_s: {isp_s:g} s is very low; is it an exhaust speed in km/s?")
    if isp_s > 15000:
        found.append(f"spacecraft.isp_s: {isp_s:g} s is very high; is it an exhaust speed in m/s?")
    return found
