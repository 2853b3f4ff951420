"""One leg of a tour, restated as a single transfer so that it is checked and certified like one."""

from lt_jax.astro.atmosphere import Msis
from lt_jax.astro.thrusters import YEAR_DAYS
from lt_jax.transfers.orbit.spec import Endpoint, OrbitTransfer
from lt_jax.transfers.tour.spec import Range, Stop


def leg_spec(
    tour: OrbitTransfer,
    ends: tuple[Endpoint, Endpoint],
    days: Range,
    mass_kg: float,
    coasts: tuple[float, float] = (0.0, 0.0),
) -> OrbitTransfer:
    """The transfer of least propellant between two days since the launch of the `tour`.

    `coasts` are the days without thrust at its beginning and at its end. The leg counts time from
    its own departure, so the tour's forced coasts, the array's age and the date of the atmosphere
    are shifted to match.
    """
    assert tour.itinerary is not None
    (first, last), plant, environment = days, tour.plant, tour.environment
    pauses = [(a - first, b - first) for a, b in tour.itinerary.pauses_days if a < last]
    # A final coast runs on, so that no edge lies on the end.
    pauses += [(0.0, coasts[0]), (last - first - coasts[1], last - first + coasts[1])]
    if plant is not None:
        aged = plant.array_kw * (1 - plant.loss_per_year) ** (first / YEAR_DAYS)
        plant = plant._replace(array_kw=aged)
    if isinstance(air := environment.air, Msis):
        environment = environment._replace(air=air._replace(launch=air.launch + first))
    if tour.frame != "gcrs" and tour.frame_day is None:  # every leg keeps the axes of the launch
        tour = tour._replace(frame_day=tour.launch_day)
    return tour._replace(
        spacecraft=tour.spacecraft._replace(mass_kg=mass_kg),
        initial=ends[0],
        target=ends[1],
        duration_days=last - first,
        launch_day=tour.launch_day + first,
        environment=environment,
        pauses_days=_merged(pauses),
        dry_mass_kg=0.0,
        mean_ends=(False, False),
        plant=plant,
        stage=None,
        window=None,
        itinerary=None,
        net=None,
    )


def leg_between(tour: OrbitTransfer, left: Stop, right: Stop, mass_kg: float) -> OrbitTransfer:
    """The transfer about a planet from the arrival at one visit to that at the next.

    It begins with the shortest stay, since a leg may coast on for any longer one.
    """
    coasts = left.stay_days[0] + left.coast_after_days, right.coast_before_days
    own = leg_spec(tour, (left.place, right.place), (left.days[0], right.days[0]), mass_kg, coasts)
    return own._replace(mean_ends=(left.is_mean, right.is_mean))


def _merged(pauses: list[Range]) -> tuple[Range, ...]:
    """The forced coasts cut off at day 0 and sorted, with those that overlap or touch joined."""
    merged: list[Range] = []
    for first, last in sorted((max(a, 0.0), b) for a, b in pauses if b > max(a, 0.0)):
        if merged and first <= merged[-1][1]:
            first, last = merged[-1][0], max(last, merged.pop()[1])
        merged.append((first, last))
    return tuple(merged)
