"""States that a user's parts add."""

import jax.numpy as jnp
import numpy as np
import pytest

import lt_jax as lt

MISSION = lt.Mission.load("gto-geo", {"spacecraft.thrust_n": 3.0, "search.certify": False})


def flux(radius_km, xp):
    return 1e3 * xp.exp(-(((radius_km - 15_000) / 8_000) ** 2))


class Dose(lt.State):
    name = "dose"

    def rate(self, craft):
        return flux(jnp.linalg.norm(craft.position_km), jnp)


class Degrading(lt.Engine):
    loss_per_rad: float

    def output(self, craft):
        thrust_n = 3.0 * jnp.exp(-self.loss_per_rad * craft.states["dose"])
        return thrust_n, thrust_n / 20e3


def solved(loss_per_rad, initial=0.0, guess=None):
    parts = [Degrading(loss_per_rad), Dose(initial=initial, scale=1e3)]
    return MISSION.solve(guess=guess, parts=parts)


@pytest.fixture(scope="module")
def degraded():
    return solved(2e-4)


@pytest.mark.slow
def test_a_state_is_the_integral_of_its_rate_and_acts_on_the_engine(degraded):
    data = degraded.dataset
    rates = flux(np.linalg.norm(data.position_km.values, axis=1), np)
    dose = data.state_dose.values
    assert dose[0] == 0
    assert dose[-1] == pytest.approx(np.trapezoid(rates, data.time_days.values), rel=2e-3)
    assert data.thrust_n.values == pytest.approx(3.0 * np.exp(-2e-4 * dose))
    assert data.thrust_n.values[-1] < 2.5


@pytest.mark.slow
def test_the_costate_of_a_state_is_the_slope_of_the_optimum(degraded):
    less, more = (solved(2e-4, initial, degraded).duration_days for initial in (-5.0, 5.0))
    outcome = degraded.solution
    price = -float(outcome.solution.guess.costate[-1]) * outcome.leg.coordinates.clock_days / 1e3
    assert (more - less) / 10 == pytest.approx(price, rel=1e-3)


@pytest.mark.slow
def test_the_optimum_avoids_a_dose_only_if_it_does_harm(degraded):
    harmless = solved(0.0)
    assert abs(harmless.solution.solution.guess.costate[-1]) < 1e-7
    days, dose = (harmless.dataset[key].values for key in ("time_days", "state_dose"))
    # The same orbits in the same order, at a share k of the thrust, take dt/k and gather dD/k.
    # With k = exp(-cD), that gives k = 1 - cD in the dose D of the harmless flight.
    unaware = np.trapezoid(1 / (1 - 2e-4 * dose), days)
    assert harmless.duration_days < degraded.duration_days < unaware


@pytest.mark.slow
def test_a_flight_with_a_state_is_not_replanned(degraded):
    with pytest.raises(lt.InputError, match="State of your own"):
        degraded.replan(1.0)


class Nameless(lt.State):
    def rate(self, craft):
        return 1.0


class Vector(lt.State):
    name = "vector"

    def rate(self, craft):
        return craft.position_km


@pytest.mark.parametrize(
    ("changes", "parts", "words"),
    [
        ({}, [Nameless()], "Nameless needs a name"),
        ({}, [Dose(), Dose()], "two states .* 'dose'"),
        ({}, [Dose(scale=0.0)], "`scale` above 0"),
        ({}, [Dose(initial=float("nan"))], "finite `initial`"),
        ({}, [Vector()], "Vector.rate must return one number"),
        ({}, [Degrading(0.0)], "needs a State among the parts"),
        ({"transfer.model": "averaged"}, [Dose()], 'transfer.model = "exact"'),
    ],
)
def test_a_bad_state_is_refused_by_name(changes, parts, words):
    with pytest.raises(lt.InputError, match=words):
        MISSION.set(changes).solve(parts=parts)
