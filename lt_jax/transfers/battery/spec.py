"""A power-limited transfer as its user states it. The values have already been validated."""

from typing import Literal, NamedTuple

MAX_ARCS = 16
Programme = Literal["best", "three-arc", "two-arc"]


class Scale(NamedTuple):
    """What turns the non-dimensional answer into kilometres and masses."""

    radius_km: float
    time_unit_s: float
    """The time in which the initial orbit turns through one radian."""
    source_kg_per_kw: float | None = None
    mass_kg: float | None = None


class BatteryTransfer(NamedTuple):
    """A change of radius, as a share of the initial one, and of inclination."""

    delta_r: float
    delta_i_rad: float
    shadow_width_deg: float
    epsilon: float
    """The thruster's specific mass over the source's."""
    eta: float
    """The mass of a battery that stores one radian of the source's output, over the source's mass.
    """
    programme: Programme = "best"
    max_arcs: int = 6
    scale: Scale | None = None
