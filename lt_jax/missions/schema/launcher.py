"""`[launcher]` of an orbit transfer."""

from lt_jax.astro.bodies import BODIES
from lt_jax.astro.launchers import Stage
from lt_jax.missions.schema.base import BadKey, Section
from lt_jax.missions.schema.values import NonNegative, Positive
from lt_jax.transfers.orbit.spec import Number, Planet


class Launcher(Section):
    """`[launcher]`: an upper stage that leaves a circular parking orbit in one impulse."""

    mass_kg: Positive
    parking_radius_km: Positive
    isp_s: Positive
    dropped_mass_kg: NonNegative = 0.0

    def stage(self, planet: Planet, g0_m_s2: Number) -> Stage:
        """The solver's form."""
        speed = (BODIES[planet.name].mu_km3_s2 / self.parking_radius_km) ** 0.5
        return Stage(self.mass_kg, speed, g0_m_s2 * self.isp_s / 1e3, self.dropped_mass_kg)

    def check(self, planet: Planet, g0_m_s2: float) -> None:
        """Refuse a parking orbit inside the planet, and a burn that leaves nothing."""
        if self.parking_radius_km <= BODIES[planet.name].radius_km:
            raise BadKey("launcher.parking_radius_km", "is inside the planet; is it an altitude?")
        if self.stage(planet, g0_m_s2).payload_kg(planet.v_inf_km_s) <= 0:
            raise BadKey(
                "launcher",
                f"not enough mass: at an excess speed of {planet.v_inf_km_s:g} km/s "
                "the burn and dropped_mass_kg leave nothing for the spacecraft",
            )
